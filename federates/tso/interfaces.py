"""What the DSOs' offers mean for the TSO's interfaces, as [period, interface] arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ...grids.grid import Floats
from ...scenarios.case import TsoCase
from ...schemas.checks import band_of
from ...schemas.market import Quantity
from ..roles import Offers
from .curves import Curve


@dataclass(frozen=True, eq=False)
class Flows:
    mw: Floats
    mvar: Floats

    def of(self, quantity: Quantity) -> Floats:
        return self.mw if quantity == "p" else self.mvar

    def with_(self, quantity: Quantity, flow: Floats) -> "Flows":
        return replace(self, mw=flow) if quantity == "p" else replace(self, mvar=flow)


def baseline_flows(case: TsoCase, offers: Offers, stages: tuple[Quantity, ...] = ()) -> Flows:
    """The flows before any trade, from each DSO's first offer, or its fallback if it made none."""
    in_order = (offers.active, offers.reactive)[:: -1 if stages == ("q", "p") else 1]
    mw, mvar = np.zeros((2, case.horizon.periods, len(case.interfaces)))
    for index, interface in enumerate(case.interfaces):
        mw[:, index], mvar[:, index] = interface.fallback_mw, interface.fallback_mvar
        for offered in reversed(in_order):
            if interface.dso in offered:
                offer = offered[interface.dso].range
                mw[:, index], mvar[:, index] = offer.p_base_mw, offer.q_base_mvar
    return Flows(mw, mvar)


def offered_curves(case: TsoCase, offers: Offers, quantity: Quantity) -> tuple[Curve | None, ...]:
    """None where a DSO made no offer. A TSO that buys no flexibility sees only the baseline."""
    curves: list[Curve | None] = []
    for interface in case.interfaces:
        active, reactive = offers.active.get(interface.dso), offers.reactive.get(interface.dso)
        if quantity == "p" and active:
            band, curve = (
                band_of(active.range),
                Curve.through(active.cost.p_mw, active.cost.cost_eur),
            )
        elif quantity == "q" and reactive:
            cost = reactive.cost
            band, curve = band_of(reactive.range), Curve.through(cost.q_mvar, cost.cost_eur)
        else:
            curves.append(None)
            continue
        ends = (band.low, band.high) if case.dso_flexibility else (band.base, band.base)
        curves.append(curve.between(*np.array(ends)))
    return tuple(curves)


def into_range(flow: Floats, curves: tuple[Curve | None, ...]) -> Floats:
    inside = flow.copy()
    for index, curve in enumerate(curves):
        if curve is not None:
            inside[:, index] = np.clip(flow[:, index], curve.lowest, curve.highest)
    return inside


def payments_eur(flow: Floats, curves: tuple[Curve | None, ...]) -> Floats:
    paid = np.zeros_like(flow)
    for index, curve in enumerate(curves):
        if curve is not None:
            paid[:, index] = curve.cost_eur(flow[:, index])
    return paid
