"""From a grant to the right method of a `Dso` or `Tso`, and from its result to checked bodies."""

from collections.abc import Mapping
from typing import Any, TypeGuard, TypeVar

from ...operators.roles import ActiveOffer, Assessment, ConfirmingTso, Dso, ReactiveOffer, Tso
from ...schemas.codec import ProtocolError
from ...schemas.control import Day, Grant, Setpoints
from ...schemas.market import Body, Confirmation, Delivery
from ..answers import check_answer
from ..offers import offers_in
from ..steps import quantity_of

Result = TypeVar("Result")


def answer_as_dso(dso: Dso, day: Day, grant: Grant) -> tuple[Body, ...]:
    operates, dso = _operates(dso), _at(dso, grant)
    if grant.task == "offer_p":
        offer = _returned(dso.offer_p(grant.agreed), ActiveOffer, grant.task)
    elif grant.task == "offer_q":
        offer = _returned(dso.offer_q(grant.agreed), ReactiveOffer, grant.task)
    elif grant.task == "dispatch" and grant.agreed is not None:
        delivery = _returned(dso.dispatch(grant.agreed), Delivery, grant.task)
        check_answer(delivery, grant, day)
        operates = operates and delivery.operates is not False and not grant.now
        return (delivery.model_copy(update={"operates": operates or None}),)
    else:
        raise ProtocolError("out_of_turn", f"a DSO cannot answer this grant of '{grant.task}'")
    if {offer.range.quantity, offer.cost.quantity} != {quantity_of(grant.task)}:
        raise ProtocolError("out_of_turn", f"{grant.task} returned the other power's range or cost")
    check_answer(offer, grant, day)
    return offer.range, offer.cost


def answer_as_tso(tso: Tso, day: Day, grant: Grant) -> tuple[Body, ...]:
    offers, tso = offers_in(grant), _at(tso, grant)
    if grant.task == "confirm":
        if not _confirms(tso):
            raise ProtocolError("out_of_turn", "it is granted 'confirm', but has no such method")
        confirmation = tso.confirm(grant.stages, offers, grant.deliveries or {})
        check_answer(_returned(confirmation, Confirmation, grant.task), grant, day)
        return (confirmation,)
    if grant.task == "assess":
        assessment = _returned(tso.assess(offers), Assessment, grant.task)
        setpoints, stages = assessment.setpoints, assessment.stages
    else:
        setpoints, stages = tso.procure(quantity_of(grant.task), grant.stages, offers), None
    answer = Setpoints(
        setpoints=dict(_returned(setpoints, Mapping, "procure")),
        stages=stages,
        confirms=_confirms(tso) or None,
    )
    check_answer(answer, grant, day)
    return (answer,)


def _operates(operator: object) -> bool:
    return callable(getattr(operator, "operate", None))


def _at(operator: Any, grant: Grant) -> Any:
    """In an operated day, an operator makes the one that acts for it in that period."""
    if grant.now is None:
        return operator
    if not _operates(operator):
        raise ProtocolError("out_of_turn", "the day is being operated, and it has no `operate`")
    return operator.operate(grant.now)


def _confirms(tso: object) -> TypeGuard[ConfirmingTso]:
    """A TSO written for 1.0 may have some other attribute of that name."""
    return callable(getattr(tso, "confirm", None))


def _returned(value: Result, expected: type, method: str) -> Result:
    if not isinstance(value, expected):
        raise ProtocolError(
            "malformed", f"{method} returned {type(value).__name__}, not {expected.__name__}"
        )
    return value
