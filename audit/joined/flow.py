"""The power flow of the joined grid, under the controls that each operator has stored.

A substation's tap changer holds its low side where the DSO's dispatch has it, as far as its range
allows. All else in a feeder stays as dispatched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...grids.ac.admittance import Complexes, Switching, phasors, sum_at
from ...grids.grid import Bools, Floats
from ...grids.outages import running_generators
from ...scenarios.case import DsoCase, TsoCase
from ..delivered import Delivered
from ..flows import OutagePowerFlow, demand_mva, switching_of
from ..states import States
from ..substation import SubstationTaps
from .grid import Attachment, JoinedGrid

# Taps, and flows that depend on the voltage, have come to rest when they move less than this.
AT_REST_PU = 1e-6
MOST_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class JoinedFlow:
    """Arrays are [state, element] of the joined grid. `states` are the TSO's, with what its
    generators really give. Where a state has not `converged`, its voltages are only a guess.
    """

    states: States
    converged: Bools
    voltage: Complexes
    switching: Switching
    demand_mva: Complexes


class JoinedSystem:
    """`feeders` are the DSOs whose grids and dispatches are known; the rest draw `delivered`."""

    def __init__(
        self, tso: TsoCase, feeders: Sequence[tuple[DsoCase, States]], delivered: Delivered
    ) -> None:
        self.tso, self.delivered = tso, delivered
        self.joined = JoinedGrid.of(tso, [case for case, _ in feeders])
        attached = [each.interface for each in self.joined.attachments]
        self.is_attached = np.isin(np.arange(len(tso.interfaces)), attached)
        self.interface_buses = [interface.bus for interface in tso.interfaces]
        self._power_flow = OutagePowerFlow(self.joined.grid)
        self.roles = self._power_flow.roles
        self._dispatches = [own.take(np.lexsort((own.period, own.scenario))) for _, own in feeders]

    def solve(self, states: States) -> JoinedFlow:
        grid, count = self.joined.grid, len(self.tso.network.grid.buses)
        rows = states.scenario * self.tso.horizon.periods + states.period
        feeders = [
            _Feeder(attachment, dispatch.take(rows))
            for attachment, dispatch in zip(self.joined.attachments, self._dispatches, strict=True)
        ]
        switching, own = Switching.of(grid, len(states)), switching_of(self.tso.network, states)
        switching.closed[:, : own.closed.shape[1]] = own.closed
        switching.ratio[:, : own.ratio.shape[1]] = own.ratio
        voltage, fixed_mva = np.zeros((2, len(states), len(grid.buses)), dtype=complex)
        voltage[:, :count] = phasors(states.vm_pu, states.va_deg)
        no_flow = 0 * states.interface_mw
        alone = replace(states, interface_mw=no_flow, interface_mvar=no_flow)
        fixed_mva[:, :count] = demand_mva(self.tso.network, self.tso.interfaces, alone)
        for feeder in feeders:
            feeder.start(voltage, fixed_mva)
        running = running_generators(self.tso.network.grid, states.outage)
        output = (states.generator_mw + 1j * states.generator_mvar) * running
        generated = sum_at(grid.generators.bus, output, len(grid.buses))
        voltage, rounds = np.where(self.roles.live, voltage, 1.0), 0
        while True:
            for feeder in feeders:
                feeder.set_taps(switching)
            drawn = self._unattached_mva(states, voltage)
            demand = fixed_mva + sum_at(self.interface_buses, drawn, len(grid.buses))
            supply_pu = np.asarray((generated - demand) / grid.base_mva, dtype=np.complex128)
            found = self._power_flow.solve(switching, running, supply_pu, voltage)
            voltage = np.where(found.converged[:, None], found.voltage, voltage)
            moves = [np.abs(self._unattached_mva(states, voltage) - drawn) / grid.base_mva]
            moves += [feeder.follow(voltage) for feeder in feeders]
            moving = found.converged & (np.hstack(moves).max(axis=1, initial=0.0) > AT_REST_PU)
            if not moving.any() or (rounds := rounds + 1) == MOST_ROUNDS:
                break
        converged = found.converged & ~moving
        extra = np.where(converged[:, None], found.extra * grid.base_mva, 0j)
        solved = self._with_output(states, running, extra)
        return JoinedFlow(solved, converged, voltage, switching, demand)

    def _unattached_mva(self, states: States, voltage: Complexes) -> Complexes:
        vm_pu = np.abs(voltage[:, self.interface_buses])
        return self.delivered.at(states, vm_pu) * ~self.is_attached

    def _with_output(self, states: States, running: Bools, extra_mva: Complexes) -> States:
        """A bus's generators share what it gives beyond the plan, by the room that each has."""
        generators = self.joined.grid.generators

        def raised(planned: Floats, extra: Floats, low: Floats, high: Floats) -> Floats:
            wanted = extra[:, generators.bus]
            room = np.where(wanted > 0, high - planned, planned - low).clip(1e-9, 1e9)
            room = room * running
            total = sum_at(generators.bus, room, extra.shape[1])[:, generators.bus]
            return planned + wanted * room / np.where(total > 0, total, 1.0)

        mw = raised(states.generator_mw, extra_mva.real, generators.p_min_mw, generators.p_max_mw)
        mvar = raised(
            states.generator_mvar, extra_mva.imag, generators.q_min_mvar, generators.q_max_mvar
        )
        return replace(states, generator_mw=mw, generator_mvar=mvar)


class _Feeder:
    """One DSO's dispatch for each of the TSO's states, and where its taps stand in them."""

    def __init__(self, attachment: Attachment, dispatch: States) -> None:
        self.at, self.dispatch, self.network = attachment, dispatch, attachment.case.network
        self.taps, self.tap_ratio = SubstationTaps.of(self.network), dispatch.tap_ratio

    def start(self, voltage: Complexes, demand: Complexes) -> None:
        """Write its first voltages and its demand into the joined grid's arrays."""
        generators, dispatch, buses = self.network.grid.generators, self.dispatch, self.at.buses
        top, own = generators.bus[0], phasors(dispatch.vm_pu, dispatch.va_deg)
        supplied = voltage[:, [buses[top]]]
        rise = supplied / own[:, [top]]
        self.tap_ratio = self.taps.undo(dispatch.tap_ratio, np.abs(rise))
        voltage[:, buses] = own * (rise / np.abs(rise) if len(self.taps.columns) else rise)
        voltage[:, [buses[top]]] = supplied
        output = (dispatch.generator_mw + 1j * dispatch.generator_mvar) * generators.in_service
        generated = sum_at(generators.bus[1:], output[:, 1:], len(buses))
        demand[:, buses] += (
            demand_mva(self.network, (), dispatch) - generated
        ) * self.at.case.copies

    def set_taps(self, switching: Switching) -> None:
        branches = [tap.branch for tap in self.network.tap_changers]
        switching.ratio[:, self.at.branches[branches]] = self.tap_ratio

    def follow(self, voltage: Complexes) -> Floats:
        """Turn the taps against what their low side is off; returns [state, tap] how far."""
        low_side, before = self.taps.low_side_bus, self.tap_ratio
        rise = np.abs(voltage[:, self.at.buses[low_side]]) / self.dispatch.vm_pu[:, low_side]
        self.tap_ratio = self.taps.undo(before, rise)
        return np.abs(self.tap_ratio - before)
