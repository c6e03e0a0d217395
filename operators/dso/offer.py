"""What a DSO offers in one stage, whichever way it was worked out, and its messages."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...audit.outcomes import Effort
from ...grids.grid import Floats
from ...schemas.market import (
    ActiveCost,
    ActiveRange,
    Firmness,
    Quantity,
    ReactiveCost,
    ReactiveRange,
    Shift,
    ShiftPrice,
)
from ..roles import ActiveOffer, ReactiveOffer
from .exploration import Exploration


@dataclass(frozen=True, eq=False)
class Envelope:
    """The limits of the flow's free part, and the shifts that come on top of it."""

    free_lowest: Floats
    free_highest: Floats
    shifts: tuple[Shift, ...]
    prices: tuple[ShiftPrice, ...]


@dataclass(frozen=True, eq=False)
class Offer:
    """For all of a DSO's feeders, per period; `flows` and `costs_eur` are the curve's points.

    `other` is the other power, at which the offer holds. `explorations` are by scenario.
    """

    quantity: Quantity
    base: Floats
    lowest: Floats
    highest: Floats
    other: Floats
    flows: list[Floats]
    costs_eur: list[Floats]
    explorations: Sequence[Exploration]
    effort: dict[str, Effort]
    envelope: Envelope | None = None
    firmness: Firmness | None = None
    by_scenario: Sequence["Offer"] = ()
    reserve_eur_per_mw_h: float | None = None


def active_offer(offer: Offer) -> ActiveOffer:
    envelope, own = offer.envelope, [active_offer(each) for each in offer.by_scenario]
    return ActiveOffer(
        ActiveRange(
            p_base_mw=offer.base.tolist(),
            p_min_mw=offer.lowest.tolist(),
            p_max_mw=offer.highest.tolist(),
            q_base_mvar=offer.other.tolist(),
            p_free_min_mw=envelope and envelope.free_lowest.tolist(),
            p_free_max_mw=envelope and envelope.free_highest.tolist(),
            shifts=envelope and envelope.shifts,
            firmness=offer.firmness,
            by_scenario=tuple(each.range for each in own) or None,
        ),
        ActiveCost(
            p_mw=tuple(flows.tolist() for flows in offer.flows),
            cost_eur=tuple(costs.tolist() for costs in offer.costs_eur),
            shifts=envelope and envelope.prices,
            by_scenario=tuple(each.cost for each in own) or None,
            reserve_eur_per_mw_h=offer.reserve_eur_per_mw_h,
        ),
    )


def reactive_offer(offer: Offer) -> ReactiveOffer:
    own = [reactive_offer(each) for each in offer.by_scenario]
    return ReactiveOffer(
        ReactiveRange(
            q_base_mvar=offer.base.tolist(),
            q_min_mvar=offer.lowest.tolist(),
            q_max_mvar=offer.highest.tolist(),
            p_base_mw=offer.other.tolist(),
            firmness=offer.firmness,
            by_scenario=tuple(each.range for each in own) or None,
        ),
        ReactiveCost(
            q_mvar=tuple(flows.tolist() for flows in offer.flows),
            cost_eur=tuple(costs.tolist() for costs in offer.costs_eur),
            by_scenario=tuple(each.cost for each in own) or None,
        ),
    )
