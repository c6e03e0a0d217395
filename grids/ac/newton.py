"""Newton's method on the power balance, for many states of one grid at once.

All states share one sparsity pattern. A bus has two unknowns, angle and magnitude. At a reference
bus the angle is given, and the slack power takes its place; any set of buses may share that power.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid import Bools, Floats, Grid, Ints
from .admittance import BusAdmittance, Complexes, times
from .factors import Factors

TOLERANCE_PU = 1e-9
MAX_ITERATIONS = 30
# Give up on a state once this many steps in a row have not bettered its smallest mismatch.
_PATIENCE = 4
# Admittance entries per batch: enough to spread the overhead, few enough to stay in the cache.
_BATCH_ENTRIES = 40_000


@dataclass(frozen=True, eq=False)
class PerState:
    """Arrays that all have one row per state."""

    def take(self, rows: Ints | Bools) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def put(self, rows: Ints, part: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)


@dataclass(frozen=True, eq=False)
class Problem(PerState):
    """Arrays are [state, bus] in p.u., but for the `BusAdmittance.entries`.

    A bus that `holds_voltage` keeps the magnitude of `start`, and its reactive power is free.
    Each bus injects its share of its slack's power: `share_up` if that is positive.
    """

    admittance: Complexes
    injection: Complexes
    start: Complexes
    holds_voltage: Bools
    share_up: Floats
    share_down: Floats


@dataclass(frozen=True, eq=False)
class Solution(PerState):
    """`extra` is what each bus injects beyond the problem's: slack and free reactive power."""

    voltage: Complexes
    extra: Complexes
    converged: Bools
    iterations: Ints


class Newton:
    """`slack_of` is the reference bus whose power each bus may share, or -1; a reference names
    itself. Buses that are not `live` are left out, and keep their start.
    """

    def __init__(self, grid: Grid, slack_of: Ints, live: Bools) -> None:
        self.matrix = matrix = BusAdmittance(grid)
        self.batch_size = max(1, _BATCH_ENTRIES // len(matrix.rows))
        self._live = live
        self._is_reference = slack_of == np.arange(len(live))
        self._sharing = np.flatnonzero(slack_of >= 0)
        self._slack_of = slack_of[self._sharing]
        self._place = 2 * _elimination_ranks(matrix, self._is_reference)
        # The Jacobian's entries, in the order in which `_jacobian` lists their values.
        row, column = self._place[matrix.rows], self._place[matrix.columns]
        rows = np.concatenate([row, row + 1, row, row + 1, self._place[self._sharing]])
        columns = np.concatenate(
            [column, column, column + 1, column + 1, self._place[self._slack_of]]
        )
        order = np.lexsort((rows, columns))
        by_given_angle = np.flatnonzero(np.tile(self._is_reference[matrix.columns], 2))
        self._order = order = order[~np.isin(order, by_given_angle)]
        starts = np.searchsorted(columns[order], np.arange(2 * len(live) + 1))
        self._factors, self._bus_at = Factors(rows[order], starts), np.argsort(self._place)

    def solve(self, problem: Problem) -> Solution:
        count, buses = problem.start.shape
        solution = Solution(
            np.full((count, buses), np.nan, dtype=complex),
            np.full((count, buses), np.nan, dtype=complex),
            np.zeros(count, dtype=bool),
            np.zeros(count, dtype=np.int64),
        )
        with np.errstate(all="ignore"):
            for first in range(0, count, self.batch_size):
                rows = np.arange(first, min(first + self.batch_size, count))
                self._iterate(problem.take(rows), rows, solution)
        return solution

    def _iterate(self, problem: Problem, rows: Ints, solution: Solution) -> None:
        voltage = problem.start
        slack = np.zeros((len(rows), len(self._sharing)))
        # Very stiff branches put a floor of rounding error under the mismatch.
        tolerance = TOLERANCE_PU + 1e-14 * np.abs(problem.admittance).max(axis=1)
        best, stalled = np.full(len(rows), np.inf), np.zeros(len(rows), dtype=int)
        for iteration in range(MAX_ITERATIONS + 1):
            terms = self.matrix.power_terms(problem.admittance, voltage)
            power = self.matrix.by_bus(terms)
            extra = (power - problem.injection) * self._live
            up, down = problem.share_up[:, self._sharing], problem.share_down[:, self._sharing]
            share = np.where(slack >= 0, up, down)
            mismatch = extra.copy()
            mismatch.real[:, self._sharing] -= share * slack
            mismatch.imag[problem.holds_voltage] = 0
            worst = np.abs(mismatch).max(axis=1)
            done = worst < tolerance
            solution.iterations[rows] = iteration
            solution.converged[rows[done]] = True
            solution.voltage[rows[done]], solution.extra[rows[done]] = voltage[done], extra[done]
            stalled = np.where(worst < best, 0, stalled + 1) if iteration else stalled
            best = np.minimum(best, worst) if iteration else best
            going = ~done & np.isfinite(worst) & (stalled < _PATIENCE)
            if not going.any():
                return
            if not going.all():
                problem = problem.take(going)
                rows, voltage, slack, share = (
                    rows[going],
                    voltage[going],
                    slack[going],
                    share[going],
                )
                terms, power, mismatch = terms[going], power[going], mismatch[going]
                tolerance, best, stalled = tolerance[going], best[going], stalled[going]
            values = self._jacobian(terms, power, share, problem.holds_voltage)
            step = -self._factors.solve(values, mismatch.take(self._bus_at, axis=1).view(float))
            turn, stretch = step.take(self._place, axis=1), step.take(self._place + 1, axis=1)
            slack = slack + turn[:, self._slack_of]
            stretch[problem.holds_voltage], turn[:, self._is_reference] = 0, 0
            voltage = times(voltage, (1 + stretch) * np.exp(1j * turn))

    def _jacobian(self, terms: Complexes, power: Complexes, share: Floats, held: Bools) -> Floats:
        """By angle and by relative magnitude. What is fixed gets a row of the identity."""
        matrix, diagonal, live = self.matrix, self.matrix.diagonal, self._live
        if not live.all():
            terms, power = terms * live[matrix.rows], power * live
        free, count = ~held & live, len(matrix.rows)
        free_row = free.take(matrix.rows, axis=1)
        values = np.empty((len(terms), 4 * count + share.shape[1]))
        *blocks, by_slack = np.split(values, count * np.arange(1, 5), axis=1)
        p_by_angle, q_by_angle, p_by_magnitude, q_by_magnitude = blocks
        p_by_angle[:], p_by_magnitude[:], by_slack[:] = terms.imag, terms.real, -share
        np.multiply(-p_by_magnitude, free_row, out=q_by_angle)
        np.multiply(p_by_angle, free_row, out=q_by_magnitude)
        p_by_angle[:, diagonal] += np.where(live, -power.imag, 1.0)
        q_by_angle[:, diagonal] += power.real * free
        p_by_magnitude[:, diagonal] += power.real
        q_by_magnitude[:, diagonal] += np.where(free, power.imag, 1.0)
        return values.take(self._order, axis=1)


def _elimination_ranks(matrix: BusAdmittance, last: Bools) -> Ints:
    """Each bus's turn in a minimum-degree order, found once so that no step has to."""
    weights = np.where(matrix.rows == matrix.columns, len(matrix.rows), -1.0)
    pattern = sparse.csc_array((weights, (matrix.rows, matrix.columns)))
    turn = splu(pattern, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    return np.argsort(np.lexsort((turn, last)))
