"""A feeder's dispatch at other interface voltages, by the power flow that judges a run."""

from dataclasses import replace

import numpy as np

from ....audit.flows import demand_mva, plain_power_flow, switching_of
from ....audit.states import States
from ....audit.substation import SubstationTaps
from ....grids.ac.admittance import Complexes, branch_flows, phasors, sum_at
from ....grids.ac.newton import Newton
from ....grids.grid import Floats, Ints
from ....grids.powerflow import BusRoles
from ....scenarios.case import Network
from ..taps import reach_pu

AT_REST = 1e-9
MOST_ROUNDS = 30


class NlpResponse:
    """The substation's taps hold their low side, and all else stays as in `dispatch`."""

    def __init__(self, network: Network, dispatch: States) -> None:
        grid, generators = network.grid, network.grid.generators
        self.network, self.dispatch, self.top = network, dispatch, int(generators.bus[0])
        self.taps = SubstationTaps.of(network)
        roles = BusRoles.of(grid)
        self.roles = replace(roles, holds_voltage=roles.is_reference)
        self.newton = Newton(grid, roles.own_slacks, roles.live)
        output = (dispatch.generator_mw + 1j * dispatch.generator_mvar) * generators.in_service
        generated = sum_at(generators.bus[1:], output[:, 1:], len(grid.buses))
        self.supply_pu = (generated - demand_mva(network, (), dispatch)) / grid.base_mva
        ratio = dispatch.tap_ratio[:, self.taps.columns]
        self.reach_pu = reach_pu(self.taps, ratio, dispatch.vm_pu[:, self.top])

    def mva(self, periods: Ints, v_pu: Floats) -> Complexes:
        return self._solve(periods, v_pu)[2]

    def excess(self, periods: Ints, v_pu: Floats) -> Floats:
        grid, live = self.network.grid, self.roles.live
        buses, tso = grid.buses, grid.generators
        states, voltage, mva = self._solve(periods, v_pu)
        with np.errstate(invalid="ignore"):
            flows = branch_flows(grid, switching_of(self.network, states), voltage * live)
        loading_mva, vm_pu = flows.loading(self.network.flow_limit) * grid.base_mva, np.abs(voltage)
        at_interface = [
            tso.p_min_mw[0] - mva.real,
            mva.real - tso.p_max_mw[0],
            tso.q_min_mvar[0] - mva.imag,
            mva.imag - tso.q_max_mvar[0],
        ]
        excess = [
            np.maximum(buses.vm_min_pu - vm_pu, vm_pu - buses.vm_max_pu)[:, live],
            loading_mva / grid.branches.rating_mva - 1,
            np.transpose(at_interface) / grid.base_mva,
        ]
        return np.nan_to_num(np.hstack(excess).max(axis=1), nan=np.inf)

    def _solve(self, periods: Ints, v_pu: Floats) -> tuple[States, Complexes, Complexes]:
        """The taps' positions, the voltages and the interface flow; NaN with no solution."""
        dispatch, low_side = self.dispatch.take(periods), self.taps.low_side_bus
        rise = (v_pu / dispatch.vm_pu[:, self.top])[:, None]
        voltage = np.where(self.roles.live, phasors(dispatch.vm_pu, dispatch.va_deg), 1.0)
        voltage[:, [self.top]] *= rise
        ratio, rounds = self.taps.undo(dispatch.tap_ratio, rise), 0
        while True:
            states = replace(dispatch, tap_ratio=ratio)
            switching, supply_pu = switching_of(self.network, states), self.supply_pu[periods]
            found = plain_power_flow(self.newton, self.roles, switching, supply_pu, voltage)
            voltage = np.where(found.converged[:, None], found.voltage, voltage)
            ratio = self.taps.undo(ratio, np.abs(voltage[:, low_side]) / states.vm_pu[:, low_side])
            moved = np.abs(ratio - states.tap_ratio).max(initial=0.0)
            if moved < AT_REST or (rounds := rounds + 1) == MOST_ROUNDS:
                break
        solved = np.where(found.converged, 1.0, np.nan)
        mva = found.extra[:, self.top] * self.network.grid.base_mva
        return states, voltage * solved[:, None], mva * solved
