"""The coordinator's checks of one whole answer, for answers that no coordinator sees."""

from collections.abc import Mapping
from typing import Any

from ..federates.offers import check_offer, check_setpoints
from ..federates.steps import quantity_of
from ..operators.roles import ActiveOffer, ReactiveOffer
from ..schemas.checks import check_delivery
from ..schemas.codec import Envelope, ProtocolError
from ..schemas.control import Day, Grant, body_of


def checked_answer(grant: Grant, parts: Mapping[str, Envelope], day: Day) -> Any:
    """The offer, setpoints or delivery; `parts` has every type that answers the grant."""
    quantity = quantity_of(grant.task)
    for kind in parts.keys() & {"range", "cost"}:
        if parts[kind].body.get("quantity") != quantity:
            raise ProtocolError("out_of_turn", f"the '{kind}' needs quantity '{quantity}'")
    bodies: dict[str, Any] = {kind: body_of(part) for kind, part in parts.items()}
    if "delivery" in bodies:
        check_delivery(bodies["delivery"], day)
        return bodies["delivery"]
    if "setpoint" in bodies:
        active = {name: ActiveOffer(o.range, o.cost) for name, o in grant.active.items()}
        reactive = {name: ReactiveOffer(o.range, o.cost) for name, o in grant.reactive.items()}
        check_setpoints(bodies["setpoint"], grant.task, (active, reactive), day)
        return bodies["setpoint"]
    offer = (ActiveOffer if quantity == "p" else ReactiveOffer)(bodies["range"], bodies["cost"])
    check_offer(offer, day)
    return offer
