"""Power flows as the generators' own controls would leave them, with no operator acting.

Generators share the imbalance and the losses in proportion to their headroom in that direction,
and hold their voltage until they reach a reactive limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..grid import Bools, Floats, Grid, Ints
from ..powerflow import BusRoles, estimate_angles_deg, share_reactive_power
from .admittance import Complexes, Switching, phasors, sum_at
from .newton import Newton, PerState, Problem

_SWITCHING_TOLERANCE_PU = 1e-7
# A bus may leave its reactive limit this often. After that it stays, so switching cannot cycle.
_RELEASES = 2


@dataclass(frozen=True, eq=False)
class PlannedControls(PerState):
    """Per state: net demand and voltage setpoints by bus, and planned output by generator.

    `generator_mvar` counts only for generators that hold no voltage.
    """

    demand_mva: Complexes
    vm_set_pu: Floats
    generator_mw: Floats
    generator_mvar: Floats
    closed: Bools
    ratio: Floats


@dataclass(frozen=True, eq=False)
class BalancedFlow(PerState):
    """`at_limit` is +1 or -1 at a bus whose generators are at their reactive maximum or minimum.

    A state with no solution has NaN voltages, and a dispatch that balances without losses.
    """

    converged: Bools
    voltage: Complexes
    generator_mw: Floats
    generator_mvar: Floats
    at_limit: Ints


class Balancer:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._roles = roles = BusRoles.of(grid)
        generators, count = grid.generators, len(grid.buses)
        self._running = generators.in_service & roles.live[generators.bus]
        # One slack per island, however many reference buses it has.
        references = np.flatnonzero(roles.is_reference)[::-1]
        slack_of_island = np.full(count, -1)
        slack_of_island[roles.island[references]] = references
        self._slack_of = np.where(roles.live, slack_of_island[roles.island], -1)
        sharing = np.isin(np.arange(count), generators.bus[self._running])
        self._newton = Newton(grid, np.where(sharing, self._slack_of, -1), roles.live)
        self._q_min = self._by_bus(generators.q_min_mvar) / grid.base_mva
        self._q_max = self._by_bus(generators.q_max_mvar) / grid.base_mva
        self._flat = phasors(np.ones(count), estimate_angles_deg(grid, roles, np.zeros(count)))

    def solve(self, controls: PlannedControls, near: BalancedFlow | None = None) -> BalancedFlow:
        """`near` holds a close solution for each state, such as the one before an outage."""
        shape = controls.demand_mva.shape
        voltage, at_limit = np.tile(self._flat, (shape[0], 1)), np.zeros(shape, dtype=np.int64)
        if near is not None:
            voltage[near.converged] = near.voltage[near.converged]
            at_limit[near.converged] = near.at_limit[near.converged]
        flow = self._solve_from(controls, voltage, at_limit, one_at_a_time=False)
        # Switching many buses at once can overshoot into a collapse that is not real.
        again = np.flatnonzero(~flow.converged)
        if len(again):
            buses = self._grid.buses
            own = phasors(np.where(buses.vm_pu > 0, buses.vm_pu, 1), buses.va_deg)
            voltage, free = np.tile(own, (len(again), 1)), np.zeros_like(at_limit[again])
            flow.put(again, self._solve_from(controls.take(again), voltage, free, True))
        return flow

    def _solve_from(
        self, controls: PlannedControls, voltage: Complexes, at_limit: Ints, one_at_a_time: bool
    ) -> BalancedFlow:
        regulating, base_mva = self._roles.holds_voltage, self._grid.base_mva
        up, down = self._shares(controls.generator_mw)
        fixed_mvar = self._by_bus(controls.generator_mvar) * ~regulating
        output = self._by_bus(controls.generator_mw) + 1j * fixed_mvar
        whole = Problem(
            admittance=self._newton.matrix.entries(Switching(controls.closed, controls.ratio)),
            injection=(output - controls.demand_mva) / base_mva,
            start=voltage,
            holds_voltage=regulating & (at_limit == 0),
            share_up=self._by_bus(up),
            share_down=self._by_bus(down),
        )
        extra = np.zeros_like(voltage)
        converged, releases = np.zeros(len(voltage), dtype=bool), np.zeros_like(at_limit)
        rows = np.arange(len(voltage))
        while len(rows):
            part, limit, vm_set = whole.take(rows), at_limit[rows], controls.vm_set_pu[rows]
            fixed_q = 1j * np.where(limit > 0, self._q_max, np.where(limit < 0, self._q_min, 0))
            holds, start = regulating & (limit == 0), voltage[rows]
            start = np.where(holds, start * vm_set / np.abs(start), start)
            found = self._newton.solve(
                replace(part, injection=part.injection + fixed_q, start=start, holds_voltage=holds)
            )
            voltage[rows], extra[rows] = found.voltage, found.extra + fixed_q
            converged[rows] = found.converged
            at_limit[rows] = self._limits_reached(found.extra.imag, holds, one_at_a_time) + limit
            passed = limit * (np.abs(found.voltage) - vm_set) > _SWITCHING_TOLERANCE_PU
            released = passed & (releases[rows] < _RELEASES) & (self._q_min < self._q_max)
            releases[rows] += released
            at_limit[rows] *= ~released
            rows = rows[found.converged & (at_limit[rows] != limit).any(axis=1)]
        needed = np.where(converged[:, None], extra.real, -whole.injection.real) * base_mva
        slack = self._island_total(needed, self._slack_of)[:, self._grid.generators.bus]
        shared_mvar = share_reactive_power(self._grid, np.nan_to_num(extra.imag) * base_mva)
        regulates = regulating[self._grid.generators.bus] & converged[:, None]
        return BalancedFlow(
            converged=converged,
            voltage=voltage,
            generator_mw=(controls.generator_mw + slack * np.where(slack >= 0, up, down))
            * self._running,
            generator_mvar=np.where(regulates, shared_mvar, controls.generator_mvar)
            * self._running,
            at_limit=at_limit,
        )

    def _limits_reached(self, q_pu: Floats, holds: Bools, one_at_a_time: bool) -> Ints:
        beyond = np.where(holds, np.nan_to_num(q_pu - q_pu.clip(self._q_min, self._q_max)), 0)
        reached = np.abs(beyond) > _SWITCHING_TOLERANCE_PU
        if one_at_a_time:
            reached &= np.abs(beyond) == np.abs(beyond).max(axis=1, keepdims=True)
        return np.sign(beyond).astype(np.int64) * reached

    def _shares(self, generator_mw: Floats) -> tuple[Floats, Floats]:
        """Each generator's part of a rise, and of a fall, in its island's output."""
        generators = self._grid.generators
        island = self._slack_of[generators.bus]
        shares = []
        for room in (generators.p_max_mw - generator_mw, generator_mw - generators.p_min_mw):
            # An unlimited generator takes all; where no one has room, all go past their limit.
            weight = np.where(self._running, room.clip(0, 1e12), 0)
            weight = np.where(self._island_total(weight, island) > 0, weight, self._running)
            shares.append(weight / np.where(self._running, self._island_total(weight, island), 1))
        return shares[0], shares[1]

    def _island_total(self, values: Floats, island: Ints) -> Floats:
        # Dead buses, marked -1, add up in a place of their own at the end.
        return sum_at(island, values, len(self._slack_of) + 1)[:, island]

    def _by_bus(self, values: Floats) -> Floats:
        running = np.where(self._running, values, 0)
        return sum_at(self._grid.generators.bus, running, len(self._slack_of))
