"""What a run has agreed so far, built from its messages alone.

The coordinator keeps one as it goes. The same messages read from the journal give the same
ledger, which is how a run is resumed and how its results are read.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

from ...schemas import checks
from ...schemas.codec import COORDINATOR, Message, ProtocolError, fits
from ...schemas.control import (
    FINISH,
    JOIN,
    Closed,
    Day,
    Role,
    Setpoints,
    Task,
    Terms,
    as_wire,
    parse,
)
from ...schemas.market import (
    STAGES,
    Body,
    Confirmation,
    Delivery,
    Quantity,
    Setpoint,
)
from ..offers import Offer, baseline_offer, offer_of
from ..steps import ANSWER_TYPES, ANSWERS, Step, quantity_of, role_of, tasks_of
from . import refusals


@dataclass(frozen=True)
class AnswerPart:
    """One message of an answer."""

    message: Message
    body: Body


@dataclass(frozen=True)
class LeftOut:
    step: str
    reason: str


class Ledger:
    """`step` is None while members join, and again once `finished`."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.roles: dict[str, Role] = {terms.tso: "tso"}
        self.roles.update((name, "dso") for name in terms.dsos)
        self.step: Step | None = None
        self.finished = False
        self.closed_steps: list[str] = []
        self.stages = STAGES[terms.order]
        self.offers: dict[Quantity, dict[str, Offer]] = {}
        self.setpoints: Mapping[str, Setpoint] = {}
        self.deliveries: dict[str, Delivery] = {}
        self.confirmation: Confirmation | None = None
        self.too_large_to_confirm = False
        self.left_out: dict[str, LeftOut] = {}
        self.waiting_for = set(self.roles)
        self._position = -1
        self._tso_confirms = False
        self._parts: dict[str, dict[str, AnswerPart]] = {}
        self._later_answers: dict[tuple[str, str, int], AnswerPart] = {}
        self._answers: dict[str, dict[str, tuple[AnswerPart, ...]]] = {JOIN: {}}
        # Bodies are passed on as they came, so that fields unknown here still arrive.
        self._setpoint_bodies: Mapping[str, Any] = {}
        self._delivery_bodies: Mapping[str, Any] = {}
        self._offer_bodies: dict[Quantity, dict[str, Mapping[str, Any]]] = {}

    @property
    def step_name(self) -> str:
        return self.step.name if self.step else FINISH if self.finished else JOIN

    @property
    def day(self) -> Day:
        """The periods and scenarios that the open step's answers cover."""
        return self.terms.day

    @property
    def turn(self) -> int:
        return len(self.closed_steps)

    def recover(self, messages: Iterable[Message], run: str) -> None:
        """Catch up with a journal, which also holds messages that were lost or refused."""
        for message in messages:
            if message.to != COORDINATOR or (message.run != run and message.type != JOIN):
                continue
            try:
                if message.type == "closed" and message.sender == COORDINATOR:
                    self.close(message)
                elif message.type == JOIN:
                    self.join(message)
                elif message.type in ANSWERS:
                    self.accept(message, keep_later_answers=True)
            except ProtocolError:
                continue

    def join(self, message: Message) -> None:
        role = self.roles.get(message.sender)
        if message.body.get("role") != role:
            raise ProtocolError("wrong_sender", f"{message.sender} must join as '{role}'")
        if self.step_name == JOIN:
            self.waiting_for.discard(message.sender)

    def accept(self, message: Message, keep_later_answers: bool = False) -> None:
        """Take one part of an answer. A repeat does nothing, and the first whole answer counts.

        The coordinator may never have heard the journal's first answer, so `keep_later_answers`
        holds on to later ones until the step's `closed` says which it took.
        """
        sender = message.sender
        refusals.refuse_wrong_role(message, self.roles)
        for part in self._answers.get(message.step, {}).get(sender, ()):
            if part.message.type == message.type and not keep_later_answers:
                refusals.refuse_changed_answer(message, part.message)
                return
        step = refusals.refuse_late_or_early_message(message, self.step, self.step_name)
        body = refusals.refuse_invalid_body(
            message, step, self.terms, self.day, self.offers.values()
        )
        part = AnswerPart(message, body)
        if keep_later_answers:
            self._later_answers[sender, message.type, message.sequence] = part
        if sender not in self.waiting_for:
            return
        parts = self._parts.setdefault(sender, {})
        parts[message.type] = part
        if len(parts) == len(ANSWER_TYPES[step.task]):
            del self._parts[sender]
            answer = tuple(parts[kind] for kind in ANSWER_TYPES[step.task])
            if len(answer) == 2:
                offer = _offer_of(answer)
                checks.check_span(offer.range, offer.cost)
            self._answers[step.name][sender] = answer
            self.waiting_for.remove(sender)

    def closing(self, left_out: Mapping[str, str]) -> Closed:
        answers = self._answers[self.step_name]
        return Closed(
            answers={
                name: tuple(part.message.sequence for part in answers[name])
                for name in self.roles
                if name in answers and name not in left_out
            },
            left_out=dict(left_out),
        )

    def close(self, message: Message) -> bool:
        """Apply the coordinator's record of the open step, if that is what this is."""
        if self.finished or message.step != self.step_name:
            return False
        closed = parse(Closed, message.body)
        answers = self._answers_in(closed)
        if answers is None:
            return False
        self._answers[message.step] = answers
        self.closed_steps.append(message.step)
        if self.step is not None:
            self._enter(self.step, answers)
        self._position += 1
        for name, reason in closed.left_out.items():
            self.left_out[name] = LeftOut(message.step, reason)
        if any(self._was_relied_on(name) for name in closed.left_out):
            self._start_over()
        self._withdraw_flexibility()
        self._open_next()
        return True

    def grant_for(self, name: str) -> dict[str, Any]:
        """The body of a `grant` of the open step."""
        assert self.step is not None
        body: dict[str, Any] = {"task": self.step.task, "turn": self.step.turn}
        if self.roles[name] == "dso":
            return body | {"agreed": self._setpoint_bodies[name] if self.setpoints else None}
        return body | self._tso_inputs(self.step.task)

    def first_offer(self, dso: str) -> Offer | None:
        """The one that holds the DSO's baseline from before anything was bought."""
        return next(iter(self.offers.values()), {}).get(dso)

    def _tso_inputs(self, task: Task) -> dict[str, Any]:
        active, reactive = (self._offer_bodies.get(quantity, {}) for quantity in ("p", "q"))
        inputs = {"stages": self.stages, "active": active, "reactive": reactive}
        return inputs | {"deliveries": self._delivery_bodies} if task == "confirm" else inputs

    def _answers_in(self, closed: Closed) -> dict[str, tuple[AnswerPart, ...]] | None:
        if not closed.left_out.keys() <= set(self.terms.dsos):
            return None
        if self.step is None:
            return {}
        taken, answers = self._answers[self.step.name], {}
        for name in self._asked(self.step):
            if name in closed.left_out:
                continue
            sequences = closed.answers.get(name, ())
            kinds = ANSWER_TYPES[self.step.task]
            if name in taken and sequences == tuple(p.message.sequence for p in taken[name]):
                answers[name] = taken[name]
                continue
            keys = [(name, *pair) for pair in zip(kinds, sequences, strict=False)]
            if len(keys) != len(kinds) or not all(key in self._later_answers for key in keys):
                return None
            answers[name] = tuple(self._later_answers[key] for key in keys)
        return answers

    def _enter(self, step: Step, answers: Mapping[str, tuple[AnswerPart, ...]]) -> None:
        if step.task == "dispatch":
            self.deliveries = {name: cast(Delivery, a[0].body) for name, a in answers.items()}
            self._delivery_bodies = {name: a[0].message.body for name, a in answers.items()}
        elif step.task == "confirm":
            self.confirmation = cast(Confirmation, answers[self.terms.tso][0].body)
        elif role_of(step.task) == "tso":
            body = cast(Setpoints, answers[self.terms.tso][0].body)
            self.setpoints, self._tso_confirms = body.setpoints, bool(body.confirms)
            self._setpoint_bodies = answers[self.terms.tso][0].message.body["setpoints"]
            if step.task == "assess":
                self.stages = body.stages or ()
        else:
            quantity = quantity_of(step.task)
            self.offers[quantity] = {name: _offer_of(answer) for name, answer in answers.items()}
            self._offer_bodies[quantity] = {
                name: {part.message.type: part.message.body for part in answer}
                for name, answer in answers.items()
            }

    def _was_relied_on(self, dso: str) -> bool:
        offer, setpoint = self.first_offer(dso), self.setpoints.get(dso)
        if offer is None or setpoint is None:
            return False
        base = offer.range.p_base_mw + offer.range.q_base_mvar
        moves = zip(setpoint.p_mw + setpoint.q_mvar, base, strict=True)
        return any(abs(planned - usual) > checks.TOLERANCE for planned, usual in moves)

    def _start_over(self) -> None:
        """What was bought from a silent DSO will not come, so only the first offers are kept."""
        for quantity in list(self.offers)[1:]:
            del self.offers[quantity], self._offer_bodies[quantity]
        self.setpoints, self.deliveries = {}, {}
        self.stages = STAGES[self.terms.order]
        self._position = 1

    def _withdraw_flexibility(self) -> None:
        for name in self.left_out:
            first = self.first_offer(name)
            if first is None:
                continue
            for quantity in self.offers:
                self._put_offer(name, baseline_offer(quantity, first.range))

    def _put_offer(self, name: str, offer: Offer) -> None:
        """An offer that the coordinator makes on a DSO's behalf."""
        quantity, bodies = (
            offer.range.quantity,
            {"range": as_wire(offer.range), "cost": as_wire(offer.cost)},
        )
        self.offers[quantity][name], self._offer_bodies[quantity][name] = offer, bodies

    def _open_next(self) -> None:
        self._parts, self._later_answers = {}, {}
        self.step = self._next_step()
        self.finished = self.step is None
        self.waiting_for = set(self._asked(self.step) if self.step else ())
        if self.step:
            self._answers[self.step.name] = {}

    def _next_step(self) -> Step | None:
        tasks = self._tasks()
        if self._position == len(tasks):
            return None
        task = tasks[self._position]
        before = sum(name.partition("#")[0] == task for name in self.closed_steps)
        return Step(f"{task}#{before + 1}" if before else task, task, self.turn)

    def _tasks(self) -> tuple[Task, ...]:
        # With no delivery there is nothing to confirm.
        confirms = self._tso_confirms and bool(self.deliveries)
        if confirms and self.confirmation is None:
            # The five steps are done, and a grant that cannot be sent must not undo them.
            self.too_large_to_confirm = not fits(COORDINATOR, self._tso_inputs("confirm"))
        return tasks_of(self.terms.order, self.stages, confirms and not self.too_large_to_confirm)

    def _asked(self, step: Step) -> list[str]:
        names = [self.terms.tso] if role_of(step.task) == "tso" else self.terms.dsos
        return [name for name in names if name not in self.left_out]


def _offer_of(answer: tuple[AnswerPart, ...]) -> Offer:
    return offer_of(*(cast(Any, part.body) for part in answer))
