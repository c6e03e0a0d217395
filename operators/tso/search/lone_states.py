"""Work on outage states apart from their normal states, in parts that other cores can take.

The parts depend on the problem alone, so the results do not depend on the number of cores.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from ....audit.outcomes import Effort
from ....audit.states import NORMAL, States
from ....grids.grid import Bools, Floats, Ints
from ....opf.solvers import Solver
from ....scenarios.case import TsoCase
from ...planning.effort import effort_of
from ...planning.workers import Task, Workers
from ..grid_model import Softness
from .free_correction import correct_for_free
from .problem import Problem

Result = TypeVar("Result")

# The search for free corrections holds about 1 kB for each of these.
BUS_STATES_PER_PART = 300_000
# The copies of this many parts' states exist at one time.
PARTS_AT_ONCE = 64


@dataclass(frozen=True)
class Spread:
    """Where parts run. `label` is for errors, and `activity` for the progress display."""

    workers: Workers
    label: str
    activity: str


def count_parts(case: TsoCase) -> int:
    """Of one scenario's outages."""
    states = case.horizon.periods * len(case.outages)
    return max(1, -(-states * len(case.network.grid.buses) // BUS_STATES_PER_PART))


@dataclass
class LoneStates:
    """Each method yields a part's rows with their results."""

    solver: str
    spread: Spread | None
    effort: Effort = field(default_factory=Effort)

    def correct_for_free(
        self, problem: Problem, rows: Ints, known: States, has_point: Bools, centred: States | None
    ) -> Iterator[tuple[Ints, States, Bools]]:
        def job(part: Ints) -> Callable[[], tuple[States, Bools]]:
            return partial(correct_for_free, *problem.only(part, known), has_point[part], centred)

        size = max(1, BUS_STATES_PER_PART // len(problem.day.case.network.grid.buses))
        for part, result in self._each(job, rows, size, "outages"):
            yield part, *result

    def solve(
        self, problem: Problem, rows: Ints, known: States, first: Softness
    ) -> Iterator[tuple[Ints, States, Floats]]:
        def job(part: Ints) -> Callable[[], tuple[States, Floats, Effort]]:
            return partial(_solve, *problem.only(part, known), self.solver, first)

        parts = self._each(job, rows, problem.states_per_nlp, "hard outages")
        for part, (states, excess_pu, effort) in parts:
            self.effort += effort
            yield part, states, excess_pu

    def _each(
        self, job: Callable[[Ints], Callable[[], Result]], rows: Ints, size: int, what: str
    ) -> Iterator[tuple[Ints, Result]]:
        # Hard outages lie side by side, so each part takes every n-th.
        count = -(-len(rows) // size)
        parts: Sequence[Ints] = [rows[first::count] for first in range(count)]
        if self.spread is None:
            yield from ((part, job(part)()) for part in parts)
            return
        spread, done = self.spread, 0
        for first in range(0, count, PARTS_AT_ONCE):
            some = parts[first : first + PARTS_AT_ONCE]
            tasks = [Task(spread.label, job(part), len(part)) for part in some]
            activity = f"{spread.activity}: {what}"
            yield from zip(some, spread.workers.map(tasks, activity, done, len(rows)), strict=True)
            done += sum(map(len, some))


def _solve(
    problem: Problem, known: States, solver_name: str, first: Softness
) -> tuple[States, Floats, Effort]:
    solver, rows = Solver(solver_name), np.flatnonzero(problem.day.outage != NORMAL)
    return *problem.solve(rows, known, solver, first), effort_of(solver)
