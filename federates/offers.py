"""Offers of either power, as the coordinator and an operator's client check them."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ..operators.roles import ActiveOffer, Offers, ReactiveOffer
from ..schemas import checks
from ..schemas.codec import ProtocolError
from ..schemas.control import Day, Grant, Setpoints, Task
from ..schemas.market import (
    ActiveCost,
    ActiveRange,
    Quantity,
    ReactiveCost,
    ReactiveRange,
    Series,
    Setpoint,
)

Offer: TypeAlias = ActiveOffer | ReactiveOffer


def offer_of(offered: Any, cost: Any) -> Offer:
    """A range and a cost, which must be of the same power."""
    return (ActiveOffer if offered.quantity == "p" else ReactiveOffer)(offered, cost)


def offers_in(grant: Grant) -> Offers:
    return Offers(
        {name: ActiveOffer(offer.range, offer.cost) for name, offer in grant.active.items()},
        {name: ReactiveOffer(offer.range, offer.cost) for name, offer in grant.reactive.items()},
    )


def check_offer(offer: Offer, day: Day) -> None:
    checks.check_range(offer.range, day)
    checks.check_cost(offer.cost, day)
    checks.check_span(offer.range, offer.cost)


def check_setpoints(
    answer: Setpoints, task: Task, offers: Iterable[Mapping[str, Offer]], day: Day
) -> None:
    stages = answer.stages
    if task == "assess" and stages not in ((), ("p",), ("q",), ("p", "q")):
        raise ProtocolError("inconsistent", "'stages' must be [], [p], [q] or [p, q]")
    ranges: dict[str, list[ActiveRange | ReactiveRange]] = {name: [] for name in answer.setpoints}
    for by_dso in offers:
        for name, offer in by_dso.items():
            if name not in ranges:
                raise ProtocolError("wrong_length", f"there is no setpoint for {name}")
            ranges[name].append(offer.range)
    for name, setpoint in answer.setpoints.items():
        checks.check_setpoint(name[:64], setpoint, ranges[name], day)


def baseline_offer(quantity: Quantity, first: ActiveRange | ReactiveRange) -> Offer:
    """An offer of nothing but the baseline."""
    p, q = first.p_base_mw, first.q_base_mvar
    free = ((0.0, 0.0, 0.0),) * len(p)
    if quantity == "p":
        return ActiveOffer(
            ActiveRange(p_base_mw=p, p_min_mw=p, p_max_mw=p, q_base_mvar=q),
            ActiveCost(p_mw=tuple((flow,) * 3 for flow in p), cost_eur=free),
        )
    return ReactiveOffer(
        ReactiveRange(q_base_mvar=q, q_min_mvar=q, q_max_mvar=q, p_base_mw=p),
        ReactiveCost(q_mvar=tuple((flow,) * 3 for flow in q), cost_eur=free),
    )


def fixed_offer(quantity: Quantity, setpoint: Setpoint, cost_eur: Series, periods: slice) -> Offer:
    """An offer of nothing but a setpoint that is already agreed, at the price that it has."""
    p, q = setpoint.p_mw[periods], setpoint.q_mvar[periods]
    offer = baseline_offer(
        quantity, ActiveRange(p_base_mw=p, p_min_mw=p, p_max_mw=p, q_base_mvar=q)
    )
    priced = offer.cost.model_copy(
        update={"cost_eur": tuple((eur,) * 3 for eur in cost_eur[periods])}
    )
    return offer_of(offer.range, priced)
