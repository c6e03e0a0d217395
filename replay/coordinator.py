"""Giving a live coordinator the operators' recorded answers, and comparing what it decides.

The coordinator is a state machine, so it needs neither sockets nor a real clock.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ..federates.coordinator.state_machine import Coordinator
from ..schemas.codec import COORDINATOR, EVERYONE, Message, decode, encode
from ..schemas.control import FINISH, JOIN, Terms
from .comparison.differences import Comparison
from .recording import Recording

# A message of the coordinator by step, type and receiver.
_Sent = dict[tuple[str, str, str], Message]


class _SimulatedBus:
    """Stands in for the broker, and for a launcher that knows who will never answer."""

    def __init__(self, terms: Terms, run: str) -> None:
        self.sent: _Sent = {}
        self.coordinator = Coordinator(terms, run, monitor=self)
        self._silent: dict[str, str] = {}
        self._now = 0.0
        self._carry(self.coordinator.tick(self._now))

    def is_computing(self, name: str) -> bool:
        return False

    def given_up(self) -> Mapping[str, str]:
        return self._silent

    def tell(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._carry(self.coordinator.receive(message, self._now))

    def give_up_waiting(self) -> None:
        self._silent = dict.fromkeys(self.coordinator.ledger.waiting_for, "was silent")
        self._now += 2 * self.coordinator.heartbeat_s
        self._carry(self.coordinator.tick(self._now))
        self._silent = {}

    def _carry(self, messages: Iterable[Message]) -> None:
        queue = deque(messages)
        while queue:
            message = decode(encode(queue.popleft()))
            _note(self.sent, message)
            if message.to in (COORDINATOR, EVERYONE):
                queue += self.coordinator.receive(message, self._now)


def replay_coordinator(recording: Recording, terms: Terms, comparison: Comparison) -> None:
    bus = _SimulatedBus(terms, recording.run)
    ledger = bus.coordinator.ledger
    for name, step in recording.steps.items():
        if ledger.step_name != name or bus.coordinator.error:
            break
        if name == JOIN:
            bus.tell(_joins(recording))
        if step.closed is None and recording.finish is None:
            break  # the run was killed here
        if step.closed is None and recording.failures:
            bus.tell(recording.failures.values())
            break
        bus.tell(part for answer in step.answers.values() for part in answer.values())
        if ledger.step_name == name:
            bus.give_up_waiting()
    _compare(_recorded(recording), bus.sent, recording.finish is not None, comparison)


def _joins(recording: Recording) -> list[Message]:
    closed = recording.steps[JOIN].closed
    absent = closed.body.get("left_out", {}) if closed else {}
    roles = {name: "tso" if name == recording.terms.tso else "dso" for name in recording.welcomes}
    return [
        Message("", name, COORDINATOR, JOIN, 0, JOIN, {"role": role})
        for name, role in roles.items()
        if name not in absent
    ]


def _recorded(recording: Recording) -> _Sent:
    sent: _Sent = {}
    joined = [recording.welcomes[join.sender] for join in _joins(recording)]
    steps = [m for step in recording.steps.values() for m in (*step.grants.values(), step.closed)]
    for message in filter(None, (recording.opening, *joined, *steps, recording.finish)):
        _note(sent, message)
    return sent


def _note(sent: _Sent, message: Message) -> None:
    """Keep the first of each message, without what depends on timing or is only wording."""
    step, body = message.step, dict(message.body)
    if message.type == "heartbeat":
        return
    if message.type in ("terms", "welcome"):
        step = JOIN
        body.pop("turn", None)
    elif message.type == "closed":
        body = {"answers": sorted(body["answers"]), "left_out": sorted(body.get("left_out", ()))}
    elif message.type == "finish":
        step, body = FINISH, {"status": body.get("status"), "in_step": step}
    sent.setdefault((step, message.type, message.to), replace(message, step=step, body=body))


def _compare(recorded: _Sent, live: _Sent, has_ended: bool, comparison: Comparison) -> None:
    # Refusals first, since they explain why later messages are missing.
    for (step, kind, to), message in live.items():
        if kind == "refusal":
            body = message.body
            problem = f"it refuses the recorded '{body['type']}' ({body['rule']}): {body['reason']}"
            comparison.add_problem(step, kind, problem, to)
    for key, message in (live | recorded).items():
        step, kind, to = key
        receiver = None if to in (COORDINATOR, EVERYONE) else to
        if key in live and key in recorded:
            comparison.compare(message, live[key])
        elif key in recorded:
            comparison.add_problem(step, kind, "it is recorded, and was not sent now", receiver)
        elif kind != "refusal" and has_ended:
            comparison.add_problem(step, kind, "it was sent now, and is not recorded", receiver)
