"""Checking one whole answer against its grant, as the coordinator will check its parts."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from ..schemas.checks import check_confirmation, check_delivery
from ..schemas.codec import Message, ProtocolError
from ..schemas.control import Day, Grant, Setpoints, body_of
from ..schemas.market import Confirmation, Delivery
from .offers import Offer, check_offer, check_setpoints, offer_of, offers_in
from .steps import ANSWER_TYPES, quantity_of

Answer: TypeAlias = Offer | Setpoints | Delivery | Confirmation


def check_answer(answer: Answer, grant: Grant, day: Day) -> None:
    day = grant.now.day if grant.now else day
    if isinstance(answer, Delivery):
        check_delivery(answer, day)
    elif isinstance(answer, Setpoints):
        offers = offers_in(grant)
        check_setpoints(answer, grant.task, (offers.active, offers.reactive), day)
    elif isinstance(answer, Confirmation):
        check_confirmation(answer)
    else:
        check_offer(answer, day)


def read_answer(grant: Grant, parts: Mapping[str, Message], day: Day) -> Any:
    """The checked answer in `parts`, which has a message of each type that answers the grant."""
    quantity = quantity_of(grant.task)
    for kind in parts.keys() & {"range", "cost"}:
        if parts[kind].body.get("quantity") != quantity:
            raise ProtocolError("out_of_turn", f"the '{kind}' needs quantity '{quantity}'")
    bodies: list[Any] = [body_of(parts[kind]) for kind in ANSWER_TYPES[grant.task]]
    answer = offer_of(*bodies) if len(bodies) == 2 else bodies[0]
    check_answer(answer, grant, day)
    return answer
