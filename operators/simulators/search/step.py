"""One step of the search: a quadratic programme on measured sensitivities, for the whole day.

Its variables are, block by block: each control's move, its parts above and below the schedule,
the flows' gaps, their sizes and how far promised ones pass their tolerance, each period's excess
over the limits, and the reservoirs' energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import piqp
from scipy import sparse

from ....grids.ac.admittance import Complexes
from ....grids.grid import Floats
from .controls import VOLTAGE
from .cuts import Cuts
from .objective import Objective
from .probe import FLOWS, TOLERANCE, Iterate

# In widths: what an interior-point method leaves between a value and its bound.
_DUST = 1e-7
_IDLE = 1e-6
_FIRST_CUTS = 12
_MOST_ROUNDS = 8
# Holding a flow can cost a million times a control's price. PIQP then may need a larger unit.
_COST_UNITS = (1.0, 1e2, 1e4, 1e6)
EXCESS_PRICE = 1e5


@dataclass(frozen=True, eq=False)
class LocalModel:
    """Per period, the `slopes` of a sample's rows, and the objective's `curvature` around `centre`.

    Both are per width of a control. With `repairs`, the least excess comes before the objective.
    """

    objective: Objective
    size_mva: float
    centre: Floats
    slopes: Sequence[Complexes]
    curvature: Floats
    repairs: bool

    @property
    def unit_eur(self) -> float:
        return self.objective.dearest_eur * self.size_mva

    def merit(self, values: Floats, flows: Floats, excess: Floats) -> Floats:
        """Per period, in `unit_eur`."""
        return (
            self.objective.at(values, flows) / self.unit_eur + self.repairs * EXCESS_PRICE * excess
        )


@dataclass(frozen=True, eq=False)
class Step:
    """`merit` is the local model's forecast. `weights` are, per period, each row's multiplier."""

    values: Floats
    merit: Floats
    weights: list[Floats]


def best_step(local: LocalModel, iterate: Iterate, low: Floats, high: Floats) -> Step | None:
    """The best values within `low` and `high`, if the local model is taken through `iterate`."""
    programme = _Programme(local, iterate, low, high)
    has_directions = False
    for _ in range(_MOST_ROUNDS):
        if not programme.solve():
            return None
        if programme.add_passed_cuts():
            continue
        if not programme.charges_and_discharges():
            return programme.step()
        programme.choose_directions(idle_too=has_directions)
        has_directions = True
    return None if programme.charges_and_discharges() else programme.step()


class _Programme:
    def __init__(self, local: LocalModel, iterate: Iterate, low: Floats, high: Floats) -> None:
        self.local, self.iterate, self.table = local, iterate, local.objective.table
        self.low, self.high = low, high
        periods, columns = iterate.values.shape
        self.is_promised = local.objective.steep > 0
        counts = [columns] * 3 + [
            FLOWS,
            FLOWS,
            self.is_promised.sum(),
            1,
            len(self.table.reservoirs),
        ]
        edges = np.cumsum([0, *counts]) * periods
        blocks = [np.arange(start, end).reshape(periods, -1) for start, end in pairwise(edges)]
        self.move, self.above, self.below = blocks[:3]
        self.gap, self.size, self.beyond, self.excess, self.energy = blocks[3:]
        self.x = np.zeros(edges[-1])
        reach = np.maximum(high - iterate.values, iterate.values - low) / self.table.width
        self.cuts = [
            Cuts.around(*each) for each in zip(iterate.samples, local.slopes, reach, strict=True)
        ]
        # What is within the tolerance may stay, so that no move at all is always possible.
        self.room = [
            np.where(cuts.room > -TOLERANCE, np.maximum(cuts.room, 0.0), cuts.room)
            for cuts in self.cuts
        ]
        self.used = [np.arange(len(cuts.room)) < _FIRST_CUTS + columns for cuts in self.cuts]
        self.flow_slopes = np.array([each[:FLOWS].real for each in local.slopes]) / local.size_mva
        self.lower, self.upper = self._bounds()
        self.cost, self.equations = self._cost(), self._equations()

    def _bounds(self) -> tuple[Floats, Floats]:
        table, values = self.table, self.iterate.values
        lower, upper = np.full(len(self.x), -np.inf), np.full(len(self.x), np.inf)
        low, high = ((each - table.neutral) / table.width for each in (self.low, self.high))
        lower[self.above], upper[self.above] = np.maximum(low, 0.0), np.maximum(high, 0.0)
        lower[self.below], upper[self.below] = np.maximum(-high, 0.0), np.maximum(-low, 0.0)
        lower[self.excess], upper[self.excess] = 0.0, np.inf if self.local.repairs else 0.0
        is_held = np.broadcast_to(self.local.objective.hold > 0, (len(values), FLOWS))
        lower[self.size[~is_held]] = upper[self.size[~is_held]] = 0.0
        for energy, (column, store) in zip(self.energy.T, table.reservoirs.items(), strict=True):
            unit_mwh = table.width[column] * table.period_hours
            lower[energy] = (store.min_mwh - store.initial_mwh) / unit_mwh
            upper[energy] = (store.max_mwh - store.initial_mwh) / unit_mwh
            lower[energy[-1]] = upper[energy[-1]] = table.owed_mwh.get(column, 0.0) / unit_mwh
        return lower, upper

    def _cost(self) -> tuple[sparse.csc_matrix, Floats]:
        local, objective, width = self.local, self.local.objective, self.table.width
        linear, squares = np.zeros((2, len(self.x)))
        linear[self.above], linear[self.below] = (price * width for price in objective.prices)
        linear[self.gap], linear[self.size] = (
            objective.linear * local.size_mva,
            objective.hold * local.size_mva,
        )
        squares[self.gap] = 2 * objective.square * local.size_mva**2
        squares[self.beyond] = 2 * objective.steep[self.is_promised] * local.size_mva**2
        voltage, pull = (
            self.move[:, VOLTAGE],
            2 * (objective.voltage_square or 0.0) * width[VOLTAGE],
        )
        squares[voltage] = pull * width[VOLTAGE]
        linear[voltage] = pull * (self.iterate.values[:, VOLTAGE] - objective.voltage_pu)
        linear, squares = linear / local.unit_eur, squares / local.unit_eur
        linear[self.excess] = EXCESS_PRICE
        offset = (self.iterate.values - local.centre) / width
        linear[self.move] += np.einsum("tij,tj->ti", local.curvature, offset)
        everything = np.arange(len(self.x))
        entries = [
            (everything, everything, squares),
            (self.move[:, :, None], self.move[:, None, :], local.curvature),
        ]
        return self._matrix(len(self.x), entries), linear

    def _equations(self) -> tuple[sparse.csc_matrix, Floats]:
        """The flows' rows come first, for their multipliers."""
        table, objective = self.table, self.local.objective
        flows = np.arange(self.gap.size).reshape(self.gap.shape)
        parts = flows.size + self.move
        balances = flows.size + parts.size + np.arange(self.energy.size).reshape(self.energy.shape)
        stores = list(table.reservoirs)
        lost_above, lost_below = (share[stores] for share in table.losses)
        entries = [
            (flows[:, :, None], self.move[:, None, :], self.flow_slopes),
            (flows, self.gap, -1.0),
            (parts, self.move, -1.0),
            (parts, self.above, 1.0),
            (parts, self.below, -1.0),
            (balances, self.energy, -1.0),
            (balances[1:], self.energy[:-1], 1.0),
            (balances, self.above[:, stores], 1 - lost_above),
            (balances, self.below[:, stores], -1 - lost_below),
        ]
        sides = [
            (objective.target - self.iterate.flows) / self.local.size_mva,
            (self.iterate.values - table.neutral) / table.width,
            np.zeros(self.energy.shape),
        ]
        right = np.concatenate([side.ravel() for side in sides])
        return self._matrix(len(right), entries), right

    def _inequalities(self) -> tuple[sparse.csc_matrix, Floats]:
        """The cuts come first, for their multipliers."""
        entries, rooms, count = [], [], 0
        for period, (cuts, used) in enumerate(zip(self.cuts, self.used, strict=True)):
            rows = count + np.arange(used.sum())
            entries.append((rows[:, None], self.move[period], cuts.slopes[used]))
            entries.append((rows, self.excess[period], -1.0))
            rooms.append(self.room[period][used])
            count += len(rows)
        held = self.local.objective.hold > 0
        for sign in (1.0, -1.0):
            rows = count + np.arange(self.gap[:, held].size)
            entries.append((rows, self.gap[:, held].ravel(), sign))
            entries.append((rows, self.size[:, held].ravel(), -1.0))
            rooms.append(np.zeros(len(rows)))
            count += len(rows)
        rows = count + np.arange(self.beyond.size)
        entries.append((rows, self.size[:, self.is_promised].ravel(), 1.0))
        entries.append((rows, self.beyond.ravel(), -1.0))
        tolerance = self.local.objective.tolerance / self.local.size_mva
        rooms.append(np.full(len(rows), tolerance))
        return self._matrix(count + len(rows), entries), np.concatenate(rooms)

    def _matrix(self, rows: int, entries: Sequence[tuple]) -> sparse.csc_matrix:
        spread = [np.broadcast_arrays(*entry) for entry in entries]
        row, column, value = (
            np.concatenate([each[k].ravel() for each in spread]) for k in range(3)
        )
        kept = value != 0
        return sparse.csc_matrix((value[kept], (row[kept], column[kept])), (rows, len(self.x)))

    def solve(self) -> bool:
        return any(map(self._solve_in, _COST_UNITS))

    def _solve_in(self, cost_unit: float) -> bool:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = 1e-8
        solver.settings.eps_duality_gap_abs = 1e-7
        solver.settings.max_iter = 100
        cuts, room = self._inequalities()
        cost = self.cost[0] / cost_unit, self.cost[1] / cost_unit
        solver.setup(*cost, *self.equations, cuts, None, room, self.lower, self.upper)
        if solver.solve() != piqp.PIQP_SOLVED:
            return False
        result = solver.result
        self.x, self.y, self.z = np.array(result.x), result.y * cost_unit, result.z_u * cost_unit
        self.solved_with = [used.copy() for used in self.used]
        return True

    def add_passed_cuts(self) -> bool:
        added = False
        for period, (cuts, used) in enumerate(zip(self.cuts, self.used, strict=True)):
            passed = cuts.slopes @ self.x[self.move[period]] - self.room[period]
            passed = np.where(used, 0.0, passed - self.x[self.excess[period]])
            worst = np.argsort(-passed, kind="stable")[:_FIRST_CUTS]
            worst = worst[passed[worst] > TOLERANCE / 10]
            used[worst], added = True, added or len(worst) > 0
        return added

    def charges_and_discharges(self) -> bool:
        """Whether a store charges and discharges at once, which wastes energy on paper only."""
        both = np.minimum(self.x[self.above], self.x[self.below])
        return bool((both[:, sum(self.table.losses) > 0] > _IDLE).any())

    def choose_directions(self, idle_too: bool) -> None:
        """A store keeps the direction that it has now, so that no move at all stays possible."""
        above, below, (lost_above, lost_below) = (
            self.x[self.above],
            self.x[self.below],
            self.table.losses,
        )
        now = (self.iterate.values - self.table.neutral) / self.table.width
        gains = above * (1 - lost_above) - below * (1 + lost_below)
        charges = np.where(np.abs(now) > _IDLE, now, gains) >= 0
        decided = (lost_above + lost_below > 0) & (idle_too | (np.minimum(above, below) > _IDLE))
        barred = np.where(charges, self.below, self.above)[decided]
        self.upper[barred] = self.lower[barred]

    def step(self) -> Step:
        local, iterate, table = self.local, self.iterate, self.table
        values = iterate.values + self.x[self.move] * table.width
        for mark in (iterate.values, table.neutral, self.low, self.high):
            values = np.where(np.abs(values - mark) < _DUST * table.width, mark, values)
        values = np.clip(values, self.low, self.high)
        flows = local.objective.target + self.x[self.gap] * local.size_mva
        offset = (values - local.centre) / table.width
        bend = np.einsum("ti,tij,tj->t", offset, local.curvature, offset) / 2
        weights, first = [], 0
        for period, (cuts, used) in enumerate(zip(self.cuts, self.solved_with, strict=True)):
            scale = iterate.samples[period].scale
            per_cut = self.z[first : first + used.sum()] * cuts.signs[used]
            weights.append(np.bincount(cuts.rows[used], per_cut, len(scale)) / scale)
            weights[-1][:FLOWS] = self.y[period * FLOWS : (period + 1) * FLOWS] / local.size_mva
            first += len(per_cut)
        return Step(values, local.merit(values, flows, self.x[self.excess][:, 0]) + bend, weights)
