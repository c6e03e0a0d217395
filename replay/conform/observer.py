"""The rules that hold for every message, whatever the conformance check is doing."""

import time

from ...federates.steps import ANSWERS
from ...launch.progress.follower import Display
from ...schemas.codec import BROKER, COORDINATOR, Message, ProtocolError
from ...schemas.control import FINISH, JOIN, body_of
from ..live.private_bus import PrivateBus
from ..live.scripted_coordinator import ScriptedCoordinator
from .rules import Breach, Rule

_DSO_TYPES = ("join", "range", "cost", "delivery", "heartbeat", "failure", "leave")


class Observer(ScriptedCoordinator):
    """Keeps the first breach of each rule in each step.

    `stale_steps` has the steps that the DSO must not touch, and the rule that an answer breaks.
    """

    longest_heartbeat_s = 0.5

    def __init__(
        self, bus: PrivateBus, name: str, display: Display, timeout_s: float | None
    ) -> None:
        super().__init__(bus, name, display, timeout_s)
        self.breaches: dict[tuple[Rule, str], Breach] = {}
        self.stale_steps: dict[str, tuple[Rule, str]] = {}
        self.granted: set[str] = set()
        self.joins = 0
        self.is_admitting = False
        self.has_seen_other_run = False
        self.heartbeats: list[float] = []
        self.answered_at = 0.0
        self._by_sequence: dict[int, Message] = {}
        self._first_answers: dict[tuple[str, str], Message] = {}

    def breach(self, rule: Rule, detail: str, step: str | None = None) -> None:
        step = step or self.step
        self.breaches.setdefault((rule, step), Breach(rule, step, detail))

    def hear(self, message: Message) -> None:
        if message.sender == BROKER:
            body = message.body
            self.breach("envelope", f"the broker refused it ({body['rule']}): {body['reason']}")
        elif message.sender == self.name:
            self._check_header(message)
            self._check_timing(message)
        super().hear(message)

    def hear_join(self, message: Message) -> None:
        self.joins += 1
        if message.body.get("role") != "dso":
            self.breach("join", f"it joins as {message.body.get('role')!r}, not as 'dso'")
        if self.is_admitting:
            super().hear_join(message)

    def _check_header(self, message: Message) -> None:
        kind, earlier = message.type, self._by_sequence.setdefault(message.sequence, message)
        if (earlier.step, earlier.type) != (message.step, kind):
            detail = f"its '{kind}' has sequence {message.sequence}, as had its '{earlier.type}'"
            self.breach("envelope", detail)
        if message.run != self.bus.run and (message.run or kind != JOIN):
            rule, _ = self.stale_steps.get(message.step, ("envelope", ""))
            self.breach(rule, f"its '{kind}' is for run '{message.run}', not '{self.bus.run}'")
        if kind not in _DSO_TYPES:
            self.breach("envelope", f"it sends '{kind}', which is no message of a DSO")
        elif kind not in ANSWERS and message.to == COORDINATOR:
            try:
                body_of(message)
            except ProtocolError as error:
                self.breach("envelope", error.reason)

    def _check_timing(self, message: Message) -> None:
        kind, step = message.type, message.step
        is_made_up = step not in self.granted or self.step.startswith(f"{step}#")
        if kind == "heartbeat" and step in (self.step, JOIN):
            self.heartbeats.append(time.monotonic())
        elif kind in (*ANSWERS, "heartbeat") and step in self.stale_steps:
            rule, what = self.stale_steps[step]
            self.breach(rule, f"it sends a '{kind}' for {what}")
        elif kind in (*ANSWERS, "heartbeat") and is_made_up:
            detail = f"its '{kind}' has step '{step}', not '{self.step}'"
            self.breach("heartbeat" if kind == "heartbeat" else "answer", detail)
            self.suspect(detail)
        elif kind == "leave" and self.step != FINISH:
            rule = "other_run" if self.has_seen_other_run else "finish"
            self.breach(rule, "it sends 'leave' before this run's finish")
        elif kind in ANSWERS:
            self.answered_at = time.monotonic()
            if self._first_answers.setdefault((step, kind), message).body != message.body:
                self.breach("repeat", f"its second '{kind}' differs from its first", step)
