"""What a plan settled with each DSO, as the day that is then operated takes it over."""

from typing import Any

from ..federates.offers import Offer
from ..scenarios.federation import Federation, Member
from ..schemas.control import DayAhead
from ..schemas.market import Delivery, DispatchFlows, Quantity, Setpoint
from .record import RunRecord
from .tables.pricing import order_price_eur


def day_ahead_terms(record: RunRecord, federation: Federation) -> dict[str, DayAhead]:
    return {member.name: _day_ahead(record, member) for member in federation.dsos}


def _day_ahead(record: RunRecord, member: Member) -> DayAhead:
    name, day = member.name, record.terms.day
    delivery, setpoint = record.deliveries.get(name), _expected_setpoint(record, member.name)
    operates = delivery and (member.kind == "builtin" or delivery.operates)
    # A remote DSO runs on its own machine, which has neither the plan nor the day's inputs.
    absent = not operates or member.kind == "remote"
    offers = {quantity: record.traded_offer(name, quantity) for quantity in ("p", "q")}
    first = record.offers.active.get(name) or record.offers.reactive.get(name)

    def price_eur(quantity: Quantity) -> list[float]:
        offer = offers[quantity]
        return order_price_eur(offer, setpoint, day.period_hours) if offer else [0.0] * day.periods

    return DayAhead.model_validate(
        {
            "setpoint": setpoint,
            "active": _for_one_scenario(offers["p"]),
            "reactive": _for_one_scenario(offers["q"]),
            "p_eur": price_eur("p"),
            "q_eur": price_eur("q"),
            "reoffers": not absent and bool(first and first.by_scenario),
            "absent": absent,
            "delivery": _expected_delivery(record, delivery) if absent and delivery else None,
        }
    )


def _expected_setpoint(record: RunRecord, dso: str) -> Setpoint:
    """A spread belongs to the plan's scenarios, and none of those is the one that comes."""
    setpoint = record.setpoints[dso]
    changes: dict[str, Any] = {"p_spread_mw": None, "q_spread_mvar": None}
    if reserved := setpoint.p_reserved:
        changes["p_reserved"] = reserved.model_copy(update={"shift_mw": None})
    return setpoint.model_copy(update=changes)


def _for_one_scenario(offer: Offer | None) -> dict[str, Any] | None:
    return offer and {
        "range": offer.range.model_copy(update={"firmness": None, "by_scenario": None}),
        "cost": offer.cost.model_copy(update={"by_scenario": None}),
    }


def _expected_delivery(record: RunRecord, delivery: Delivery) -> Delivery:
    def expected(flows: DispatchFlows) -> dict[str, Any]:
        tables = {
            key: (record.expected(getattr(flows, key)),) for key in ("p_mw", "q_mvar", "v_pu")
        }
        return tables | {"dispatch_cost_eur": (record.mean(flows.dispatch_cost_eur),)}

    return Delivery(
        **expected(delivery),
        deviation_cost_eur=(record.mean(delivery.deviation_cost_eur),),
        uncoordinated=delivery.uncoordinated and DispatchFlows(**expected(delivery.uncoordinated)),
    )
