"""What the DSOs' offers mean for the TSO's interfaces, as [period, interface] arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ....audit.states import NORMAL, States
from ....grids.ac.admittance import Complexes
from ....grids.grid import Floats
from ....scenarios.case import TsoCase
from ....schemas.market import Quantity, Reservation, Setpoint
from ...roles import ActiveOffer, Offers, ReactiveOffer
from .supply import Supply

# None where a DSO made no offer.
Supplies: TypeAlias = tuple[Supply | None, ...]


@dataclass(frozen=True, eq=False)
class Flows:
    """The setpoints, and what each scenario's flow is above them: [scenario, period, interface].

    `shift_mw` has, by interface, the [shift, period] parts of the active power. `reserved` has,
    by power and interface, the reservations of those that are ordered by scenario.
    """

    mw: Floats
    mvar: Floats
    spread_mw: Floats
    spread_mvar: Floats
    shift_mw: Mapping[int, Floats] = field(default_factory=dict)
    reserved: Mapping[tuple[Quantity, int], Reservation] = field(default_factory=dict)

    @staticmethod
    def by_scenario(mw: Floats, mvar: Floats) -> "Flows":
        """Flows of each scenario's own, as [scenario, period, interface]."""
        return Flows(np.zeros_like(mw[0]), np.zeros_like(mvar[0]), mw, mvar)

    def of(self, quantity: Quantity) -> Floats:
        return self.mw if quantity == "p" else self.mvar

    def spread(self, quantity: Quantity) -> Floats:
        return self.spread_mw if quantity == "p" else self.spread_mvar

    def in_scenarios(self, quantity: Quantity) -> Floats:
        return self.of(quantity) + self.spread(quantity)

    def moved(self, quantity: Quantity, flow: Floats, spread: Floats) -> "Flows":
        if quantity == "q":
            return replace(self, mvar=flow, spread_mvar=spread)
        return replace(self, mw=flow, spread_mw=spread)

    @property
    def mva(self) -> Complexes:
        """[scenario, period, interface]: each scenario's MW + j MVAr."""
        return self.in_scenarios("p") + 1j * self.in_scenarios("q")


def baseline_flows(case: TsoCase, offers: Offers, stages: tuple[Quantity, ...] = ()) -> Flows:
    """The flows before any trade, from each DSO's first offer, or its fallback if it made none."""
    in_order = (offers.active, offers.reactive)[:: -1 if stages == ("q", "p") else 1]
    shape = (case.horizon.periods, len(case.interfaces))
    mw, mvar = np.zeros((2, *shape))
    spread_mw, spread_mvar = np.zeros((2, len(case.horizon.scenarios), *shape))
    for index, interface in enumerate(case.interfaces):
        mw[:, index], mvar[:, index] = interface.fallback_mw, interface.fallback_mvar
        ranges = [each[interface.dso].range for each in in_order if interface.dso in each]
        if ranges:
            mw[:, index], mvar[:, index] = ranges[0].p_base_mw, ranges[0].q_base_mvar
        if ranges and (firmness := ranges[0].firmness):
            spread_mw[:, :, index] = firmness.p_spread_mw or 0.0
            spread_mvar[:, :, index] = firmness.q_spread_mvar or 0.0
    return Flows(mw, mvar, spread_mw, spread_mvar)


def with_offered_spread(case: TsoCase, flows: Flows, offers: Offers, quantity: Quantity) -> Flows:
    """A power's own offer has the last word on its spread."""
    spread = flows.spread(quantity).copy()
    for index, offer in enumerate(offers_of(case, offers, quantity)):
        if offer and (firmness := offer.range.firmness):
            spread[:, :, index] = firmness.spread(quantity) or 0.0
    return flows.moved(quantity, flows.of(quantity), spread)


def setpoints(case: TsoCase, flows: Flows, states: States) -> dict[str, Setpoint]:
    """V* is the expected voltage of the normal state."""
    horizon = case.horizon
    shape = (len(horizon.scenarios), horizon.periods, -1)
    vm_pu = states.vm_pu[states.outage == NORMAL].reshape(shape)
    expected_pu = np.tensordot(horizon.probabilities, vm_pu, axes=1)

    by_outage = states.vm_pu.reshape(*shape[:2], -1, vm_pu.shape[2])
    lowest_pu, highest_pu = by_outage.min(axis=(0, 2)), by_outage.max(axis=(0, 2))

    def stated(spread: Floats) -> tuple[tuple[float, ...], ...] | None:
        return spread.tolist() if spread.any() else None

    return {
        interface.dso: Setpoint(
            p_mw=flows.mw[:, index].tolist(),
            q_mvar=flows.mvar[:, index].tolist(),
            v_pu=expected_pu[:, interface.bus].tolist(),
            p_shift_mw=flows.shift_mw[index].tolist() if index in flows.shift_mw else None,
            p_spread_mw=stated(flows.spread_mw[:, :, index]),
            q_spread_mvar=stated(flows.spread_mvar[:, :, index]),
            v_min_pu=lowest_pu[:, interface.bus].tolist(),
            v_max_pu=highest_pu[:, interface.bus].tolist(),
            p_reserved=flows.reserved.get(("p", index)),
            q_reserved=flows.reserved.get(("q", index)),
        )
        for index, interface in enumerate(case.interfaces)
    }


def offers_of(
    case: TsoCase, offers: Offers, quantity: Quantity
) -> list[ActiveOffer | ReactiveOffer | None]:
    by_dso = offers.active if quantity == "p" else offers.reactive
    return [by_dso.get(interface.dso) for interface in case.interfaces]
