"""Newton's method on the power balance, for many states of one grid at once.

All states share one sparsity pattern, and each step factorises their Jacobians as a single
block-diagonal matrix. A bus has two unknowns, angle and magnitude. At a reference bus the
angle is given, and the slack power takes its place; any set of buses may share that power.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid import Bools, Floats, Grid, Ints
from .admittance import BusAdmittance, Complexes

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
        self._by_angle = np.flatnonzero(~self._is_reference[matrix.columns])
        angle_row, angle_column = row[self._by_angle], column[self._by_angle]
        rows = np.concatenate([angle_row, angle_row + 1, row, row + 1, self._place[self._sharing]])
        columns = np.concatenate(
            [angle_column, angle_column, column + 1, column + 1, self._place[self._slack_of]]
        )
        self._order = np.lexsort((rows, columns))
        self._rows = rows[self._order].astype(np.int32)
        self._column_starts = np.searchsorted(columns[self._order], np.arange(2 * len(live)))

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
            turn, stretch = self._step(values, mismatch)
            slack = slack + turn[:, self._slack_of]
            voltage = voltage * (1 + stretch) * np.exp(1j * turn * ~self._is_reference)

    def _jacobian(self, terms: Complexes, power: Complexes, share: Floats, held: Bools) -> Floats:
        """By angle and by relative magnitude. What is fixed gets a row of the identity."""
        matrix, diagonal = self.matrix, self.matrix.diagonal
        terms = terms * (self._live[matrix.rows] & self._live[matrix.columns])
        by_angle, by_magnitude = -1j * terms, terms
        by_angle[:, diagonal] += np.where(self._live, 1j * power, 1.0)
        by_magnitude[:, diagonal] += power * self._live
        free = ~held & self._live
        free_row = free[:, matrix.rows]
        by_magnitude *= free[:, matrix.columns]
        reactive_by_magnitude = by_magnitude.imag * free_row
        reactive_by_magnitude[:, diagonal] += ~free
        parts = (
            by_angle.real[:, self._by_angle],
            (by_angle.imag * free_row)[:, self._by_angle],
            by_magnitude.real,
            reactive_by_magnitude,
            -share,
        )
        return np.hstack(parts)[:, self._order]

    def _step(self, values: Floats, mismatch: Complexes) -> tuple[Floats, Floats]:
        wanted = np.empty((len(values), len(self._column_starts)))
        wanted[:, self._place], wanted[:, self._place + 1] = -mismatch.real, -mismatch.imag
        step = self._solve_blocks(values, wanted)
        return step[:, self._place], step[:, self._place + 1]

    def _solve_blocks(self, values: Floats, wanted: Floats) -> Floats:
        count, size = wanted.shape
        block = np.arange(count, dtype=np.int32)[:, None]
        rows = (self._rows + block * size).ravel()
        starts = np.append(self._column_starts + block * len(self._rows), values.size)
        shape = (wanted.size, wanted.size)
        jacobian = sparse.csc_array((values.flatten(), rows, starts.astype(np.int32)), shape=shape)
        jacobian.eliminate_zeros()
        try:
            factors = splu(jacobian, "NATURAL", diag_pivot_thresh=0.001, relax=1, panel_size=1)
        except RuntimeError:
            # One singular state must not take the others with it.
            if count == 1:
                return np.full_like(wanted, np.nan)
            halves = (slice(count // 2), slice(count // 2, None))
            return np.vstack([self._solve_blocks(values[h], wanted[h]) for h in halves])
        return factors.solve(wanted.ravel()).reshape(wanted.shape)


def _elimination_ranks(matrix: BusAdmittance, last: Bools) -> Ints:
    """Each bus's turn in a minimum-degree order, found once so that no step has to."""
    weights = np.where(matrix.rows == matrix.columns, len(matrix.rows), -1.0)
    pattern = sparse.csc_array((weights, (matrix.rows, matrix.columns)))
    turn = splu(pattern, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    return np.argsort(np.lexsort((turn, last)))
