"""Leads one operator from `join` to `finish`, with grants that the caller chooses."""

import math
import time
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from ...federates.backoff import Backoff
from ...federates.coordinator.state_machine import HEARTBEAT_S, SHUTDOWN_S
from ...federates.steps import ANSWER_TYPES, ANSWERS
from ...launch.progress.follower import Activity, Display
from ...schemas.codec import BROKER, EVERYONE, Message, ProtocolError
from ...schemas.control import FINISH, JOIN
from .private_bus import PrivateBus

Cause: TypeAlias = Literal["failure", "exit", "silence", "timeout"]

_POLL_S = 0.05
# How long an operator has to mend a message that was of no use.
_GRACE_S = 3.0


class HaltError(Exception):
    """The operator will not answer in `step`."""

    def __init__(self, cause: Cause, step: str, reason: str, is_bad_input: bool = False) -> None:
        super().__init__(cause, step, reason, is_bad_input)
        self.cause, self.step, self.reason, self.is_bad_input = cause, step, reason, is_bad_input


class ScriptedCoordinator:
    """It repeats grants, sends heartbeats and judges silence as the real coordinator does."""

    longest_heartbeat_s = HEARTBEAT_S

    def __init__(
        self, bus: PrivateBus, name: str, display: Display, timeout_s: float | None
    ) -> None:
        self.bus, self.name, self.terms = bus, name, bus.terms
        self.heartbeat_s = min(self.longest_heartbeat_s, self.terms.silence_timeout_s / 5)
        self.step, self.turn = JOIN, 0
        self.has_left = False
        self.suspected_fault = ""
        self._display, self._timeout_s = display, timeout_s or math.inf
        self._is_welcome = False
        self._parts: dict[str, Message] = {}
        self._halt: HaltError | None = None
        self._alive_at = self._suspected_at = time.monotonic()
        self._beat_at = self._heard_beat_at = -math.inf

    def await_join(self, timeout_s: float) -> None:
        self.wait_for(lambda: self._is_welcome, timeout_s, "did not join within")
        self._display.show(self.name, Activity(JOIN, "waiting"))

    def ask(self, grant: Message, is_shown: bool = True) -> dict[str, Message]:
        """The first whole answer to a grant, by message type."""
        self.step, self.turn, self._parts = grant.step, grant.body["turn"], {}
        kinds = ANSWER_TYPES[grant.body["task"]]
        if is_shown:
            self._display.show(self.name, Activity(self.step, "working"))
        self.bus.send(grant)
        repeats = Backoff(0.5, 4.0, time.monotonic())

        def is_answered() -> bool:
            if all(kind in self._parts for kind in kinds):
                return True
            now = time.monotonic()
            if now > self._heard_beat_at + 3 * self.heartbeat_s and repeats.is_due(now):
                self.bus.send(grant)
            return False

        self.wait_for(
            is_answered, self.terms.silence_timeout_s, "sent neither its answer nor a heartbeat for"
        )
        self._display.show(self.name, Activity(self.step, "answered"))
        return {kind: self._parts[kind] for kind in kinds}

    def finish(self, reason: str = "", wait_s: float = SHUTDOWN_S) -> None:
        """Let the operator leave and close its files; a `reason` says that the run failed."""
        self.step, operator = FINISH, self.bus.operator
        body = {"status": "failed" if reason else "done", "reason": reason}
        finish = self.bus.message(EVERYONE, FINISH, "finish", body)
        repeats, until = Backoff(0.2, 0.5), time.monotonic() + wait_s
        while (now := time.monotonic()) < until:
            if not self.has_left and repeats.is_due(now):
                self.bus.send(finish)
            if operator.exit_status() and not self.has_left:
                until = min(until, now + 10 * _POLL_S)
            self._listen()
            if self.has_left and (operator.exit_status() or not operator.is_local):
                return

    def wait_for(self, is_done: Callable[[], bool], silence_s: float, complaint: str) -> None:
        """Raise a HaltError if the operator fails, ends or is silent for `silence_s` first."""
        started_at = self._alive_at = time.monotonic()
        self.suspected_fault = ""
        while not is_done():
            exit_status = self.bus.operator.exit_status()
            heard = self._listen()
            if self._halt is not None:
                raise self._halt
            if exit_status is not None and not heard:
                raise HaltError("exit", self.step, exit_status.how, exit_status.is_bad_input)
            now = time.monotonic()
            quiet_s = now - self._alive_at
            if math.isinf(silence_s):
                continue
            if self.suspected_fault and min(quiet_s, now - self._suspected_at) > _GRACE_S:
                raise HaltError("silence", self.step, self.suspected_fault)
            # A solver that holds Python's lock stops the heartbeats, but not the work.
            if self._is_welcome and quiet_s > silence_s / 3 and self.bus.operator.is_computing():
                self._alive_at = self._alive_at if self.suspected_fault else now
            elif quiet_s > silence_s:
                raise HaltError(
                    "silence", self.step, self.suspected_fault or f"it {complaint} {silence_s:g} s"
                )
            if now > started_at + self._timeout_s and not is_done():
                reason = f"it was not done within the --timeout of {self._timeout_s:g} s"
                raise HaltError("timeout", self.step, reason)

    def welcome(self, **further: Any) -> Message:
        self._is_welcome = True
        body = {"day": self.terms.day.model_dump(), "heartbeat_s": self.heartbeat_s}
        return self.bus.message(self.name, JOIN, "welcome", body | {"turn": self.turn} | further)

    def hear(self, message: Message) -> None:
        """Called for each message of an operator, and each refusal of the broker."""
        body = message.body
        if message.sender == BROKER:
            if body.get("rule") != "too_fast" and "subscribe" not in str(body.get("reason")):
                self.suspect(
                    f"the broker refused a message ({body.get('rule')}): {body.get('reason')}"
                )
        elif message.sender != self.name:
            self._refuse(
                message, ProtocolError("wrong_sender", f"only {self.name} takes part here")
            )
        elif message.type == JOIN:
            self.hear_join(message)
        elif message.run != self.bus.run:
            self.suspect(f"its '{message.type}' is for run '{message.run}', not '{self.bus.run}'")
        elif message.type == "leave":
            self.has_left = self.step == FINISH
        elif message.type == "failure":
            reason = f"it failed: {body.get('message')}"
            self._halt = HaltError("failure", message.step, reason, body.get("exit_code") == 2)
        elif message.type == "heartbeat" and message.step in (self.step, JOIN):
            self._alive_at = self._heard_beat_at = time.monotonic()
            if activity := Activity.from_heartbeat(self.step, body):
                self._display.show(self.name, activity)
        elif message.type in ANSWERS and message.step == self.step:
            if message.type in self._parts:
                self.suspect(f"it repeats its '{message.type}', but its answer is not whole")
            self._parts.setdefault(message.type, message)

    def hear_join(self, message: Message) -> None:
        self.bus.send(self.welcome())

    def suspect(self, reason: str) -> None:
        """Cut the wait short, unless the operator answers or works on."""
        if not self.suspected_fault:
            self.suspected_fault, self._suspected_at = reason, time.monotonic()

    def _listen(self) -> bool:
        now = time.monotonic()
        if now > self._beat_at + self.heartbeat_s and self.step != FINISH:
            self._beat_at = now
            self.bus.send(self.bus.message(EVERYONE, self.step, "heartbeat", {}))
        messages = self.bus.receive(_POLL_S)
        for message in messages:
            self.hear(message)
        return bool(messages)

    def _refuse(self, message: Message, error: ProtocolError) -> None:
        self._display.notice(f"Refused {message.sender}: {error.reason}.")
        body = error.as_refusal(message)
        self.bus.send(self.bus.message(message.sender, self.step, "refusal", body))
