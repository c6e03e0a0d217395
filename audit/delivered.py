"""What the DSOs' dispatches ask of the TSO's grid: their flows, and the voltages that they bear."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..grids.ac.admittance import Complexes
from ..grids.grid import Floats
from ..scenarios.case import TsoCase
from ..schemas.market import Delivery, DispatchFlows
from .states import States


@dataclass(frozen=True, eq=False)
class Delivered:
    """Arrays are [scenario, period, interface], and powers are MW + j MVAr.

    `mva` flows at the voltage `v_pu`, and changes by `mva_per_pu` between the two limits.
    """

    mva: Complexes
    mva_per_pu: Complexes
    v_pu: Floats
    v_min_pu: Floats
    v_max_pu: Floats

    @staticmethod
    def of(case: TsoCase, by_dso: Mapping[str, DispatchFlows], otherwise: Complexes) -> "Delivered":
        """A DSO that is absent draws the flows in `otherwise`, at any voltage."""
        mva, slope, v_pu = otherwise.copy(), np.zeros_like(otherwise), np.ones(otherwise.shape)
        low, high = -np.inf * v_pu, np.inf * v_pu
        for index, interface in enumerate(case.interfaces):
            if flows := by_dso.get(interface.dso):
                mva[..., index] = np.array(flows.p_mw) + 1j * np.array(flows.q_mvar)
                v_pu[..., index] = flows.v_pu
            if flows and (band := flows.voltage_band):
                low[..., index], high[..., index] = band.min_pu, band.max_pu
                slope[..., index] = np.array(band.mw_per_pu or 0.0)
                slope[..., index] += 1j * np.array(band.mvar_per_pu or 0.0)
        return Delivered(mva, slope, v_pu, low, high)

    def at(self, states: States, vm_pu: Floats) -> Complexes:
        """The flows in these states at these interface voltages, both [state, interface]."""
        when = states.scenario, states.period
        return self.mva[when] + self.mva_per_pu[when] * (vm_pu - self.v_pu[when])

    @staticmethod
    def uncoordinated(
        case: TsoCase, deliveries: Mapping[str, Delivery], baselines: Complexes
    ) -> "Delivered":
        """What each DSO would do for itself. Its baseline stands in where it does not say."""
        own = {dso: each.uncoordinated for dso, each in deliveries.items() if each.uncoordinated}
        return Delivered.of(case, own, baselines)
