"""A solver's tally as the record that results store."""

from ...audit.outcomes import Effort
from ...opf.solvers import Solver


def effort_of(solver: Solver) -> Effort:
    return Effort(solves=solver.solves, iterations=solver.iterations, seconds=solver.seconds)
