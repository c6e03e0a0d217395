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

    `generator_mvar` counts only for generators that hold no voltage. A generator that is not
    `running` gives nothing and holds no voltage; it may be the slack. `reach_mw` caps the headroom
    by which they share an imbalance.
    """

    demand_mva: Complexes
    vm_set_pu: Floats
    generator_mw: Floats
    generator_mvar: Floats
    running: Bools
    reach_mw: Floats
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
        self._connected = generators.in_service & roles.live[generators.bus]
        # One slack per island, however many reference buses it has.
        references = np.flatnonzero(roles.is_reference)[::-1]
        slack_of_island = np.full(count, -1)
        slack_of_island[roles.island[references]] = references
        self._slack_of = np.where(roles.live, slack_of_island[roles.island], -1)
        sharing = np.isin(np.arange(count), generators.bus[self._connected])
        self._newton = Newton(grid, np.where(sharing, self._slack_of, -1), roles.live)
        self._flat = phasors(np.ones(count), estimate_angles_deg(grid, roles, np.zeros(count)))

    def solve(self, controls: PlannedControls, near: BalancedFlow | None = None) -> BalancedFlow:
        """`near` holds a close solution for each state, such as the one before an outage."""
        controls = replace(controls, running=controls.running & self._connected)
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
        generators, base_mva, running = self._grid.generators, self._grid.base_mva, controls.running

        def by_bus(values: Floats | float) -> Floats:
            return sum_at(generators.bus, np.where(running, values, 0.0), len(self._slack_of))

        regulating = self._roles.holds_voltage & (by_bus(1.0) > 0)
        q_min, q_max = (
            by_bus(q) / base_mva for q in (generators.q_min_mvar, generators.q_max_mvar)
        )
        at_limit = at_limit * regulating
        up, down = self._shares(controls)
        output = by_bus(controls.generator_mw) + 1j * by_bus(controls.generator_mvar) * ~regulating
        whole = Problem(
            admittance=self._newton.matrix.entries(Switching(controls.closed, controls.ratio)),
            injection=(output - controls.demand_mva) / base_mva,
            start=voltage,
            holds_voltage=regulating & (at_limit == 0),
            share_up=by_bus(up),
            share_down=by_bus(down),
        )
        extra = np.zeros_like(voltage)
        converged, releases = np.zeros(len(voltage), dtype=bool), np.zeros_like(at_limit)
        rows = np.arange(len(voltage))
        while len(rows):
            part, limit, vm_set = whole.take(rows), at_limit[rows], controls.vm_set_pu[rows]
            low, high = q_min[rows], q_max[rows]
            fixed_q = 1j * np.where(limit > 0, high, np.where(limit < 0, low, 0))
            holds, start = regulating[rows] & (limit == 0), voltage[rows]
            start = np.where(holds, start * vm_set / np.abs(start), start)
            found = self._newton.solve(
                replace(part, injection=part.injection + fixed_q, start=start, holds_voltage=holds)
            )
            voltage[rows], extra[rows] = found.voltage, found.extra + fixed_q
            converged[rows] = found.converged
            beyond = np.nan_to_num(found.extra.imag - found.extra.imag.clip(low, high))
            at_limit[rows] = _limits_reached(np.where(holds, beyond, 0), one_at_a_time) + limit
            passed = limit * (np.abs(found.voltage) - vm_set) > _SWITCHING_TOLERANCE_PU
            released = passed & (releases[rows] < _RELEASES) & (low < high)
            releases[rows] += released
            at_limit[rows] *= ~released
            rows = rows[found.converged & (at_limit[rows] != limit).any(axis=1)]
        needed = np.where(converged[:, None], extra.real, -whole.injection.real) * base_mva
        slack = self._island_total(needed, self._slack_of)[:, generators.bus]
        bus_mvar = np.nan_to_num(extra.imag) * base_mva
        shared_mvar = share_reactive_power(self._grid, bus_mvar, running)
        regulates = regulating[:, generators.bus] & converged[:, None]
        return BalancedFlow(
            converged=converged,
            voltage=voltage,
            generator_mw=(controls.generator_mw + slack * np.where(slack >= 0, up, down)) * running,
            generator_mvar=np.where(regulates, shared_mvar, controls.generator_mvar) * running,
            at_limit=at_limit,
        )

    def _shares(self, controls: PlannedControls) -> tuple[Floats, Floats]:
        """Each generator's part of a rise, and of a fall, in its island's output."""
        generators, generator_mw = self._grid.generators, controls.generator_mw
        running, reach_mw = controls.running, np.minimum(controls.reach_mw, 1e12)
        island = self._slack_of[generators.bus]
        shares = []
        for room in (generators.p_max_mw - generator_mw, generator_mw - generators.p_min_mw):
            # An unlimited generator takes all; where no one has room, all go past their limit.
            weight = np.where(running, room.clip(0, reach_mw), 0)
            weight = np.where(self._island_total(weight, island) > 0, weight, running)
            shares.append(weight / np.where(running, self._island_total(weight, island), 1))
        return shares[0], shares[1]

    def _island_total(self, values: Floats, island: Ints) -> Floats:
        # Dead buses, marked -1, add up in a place of their own at the end.
        return sum_at(island, values, len(self._slack_of) + 1)[:, island]


def _limits_reached(beyond_pu: Floats, one_at_a_time: bool) -> Ints:
    reached = np.abs(beyond_pu) > _SWITCHING_TOLERANCE_PU
    if one_at_a_time:
        reached &= np.abs(beyond_pu) == np.abs(beyond_pu).max(axis=1, keepdims=True)
    return np.sign(beyond_pu).astype(np.int64) * reached
