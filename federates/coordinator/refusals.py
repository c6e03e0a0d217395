"""The messages that the coordinator refuses. Each function raises a ProtocolError or passes.

The broker has refused what is malformed, too large or forged before it comes here.
"""

from collections.abc import Iterable, Mapping

from ...schemas import checks
from ...schemas.codec import Message, ProtocolError
from ...schemas.control import JOIN, Day, Role, Setpoints, Terms, body_of
from ...schemas.market import (
    ActiveCost,
    ActiveRange,
    Body,
    Confirmation,
    Delivery,
    ReactiveCost,
    ReactiveRange,
)
from ..offers import Offer, check_setpoints
from ..steps import ANSWER_TYPES, TSO_ANSWERS, Step, quantity_of


def refuse_outsider(message: Message, roles: Mapping[str, Role], run: str) -> None:
    if message.sender not in roles:
        raise ProtocolError("wrong_sender", f"{message.sender} takes no part in this run")
    if message.run != run and (message.run or message.type != JOIN):
        raise ProtocolError("wrong_run", f"this is run {run}, not '{message.run}'")


def refuse_wrong_role(answer: Message, roles: Mapping[str, Role]) -> None:
    role = "tso" if answer.type in TSO_ANSWERS else "dso"
    if roles.get(answer.sender) != role:
        raise ProtocolError("wrong_sender", f"only a {role.upper()} sends '{answer.type}'")


def refuse_changed_answer(answer: Message, accepted: Message) -> None:
    if answer.body != accepted.body:
        raise ProtocolError("already_answered", f"another '{answer.type}' stands for {answer.step}")


def refuse_late_or_early_message(answer: Message, step: Step | None, step_name: str) -> Step:
    """Only the open step takes answers, and only of its own types. Returns that step."""
    if step is None or answer.step != step.name or answer.type not in ANSWER_TYPES[step.task]:
        raise ProtocolError(
            "out_of_turn",
            f"'{answer.type}' for step '{answer.step}' came during step '{step_name}'",
        )
    return step


def refuse_invalid_body(
    answer: Message, step: Step, terms: Terms, day: Day, offers: Iterable[Mapping[str, Offer]]
) -> Body:
    """Returns the typed body. Setpoints must lie within the `offers` of each power."""
    if answer.type in ("range", "cost"):
        expected = quantity_of(step.task)
        if answer.body.get("quantity") != expected:
            raise ProtocolError("out_of_turn", f"step '{step.name}' needs quantity '{expected}'")
    body = body_of(answer)
    if isinstance(body, ActiveRange | ReactiveRange):
        checks.check_range(body, day)
    elif isinstance(body, ActiveCost | ReactiveCost):
        checks.check_cost(body, day)
    elif isinstance(body, Delivery):
        checks.check_delivery(body, day)
    elif isinstance(body, Confirmation):
        checks.check_confirmation(body)
    elif isinstance(body, Setpoints):
        for name in body.setpoints.keys() - terms.dsos:
            raise ProtocolError("inconsistent", f"there is no DSO {name[:64]!r}")
        check_setpoints(body, step.task, offers, day)
    return body
