"""A solver's tally as the record that results store."""

from ...opf.solvers import Solver
from ...scenarios.outcomes import Effort


def effort_of(solver: Solver) -> Effort:
    return Effort(solves=solver.solves, iterations=solver.iterations, seconds=solver.seconds)
