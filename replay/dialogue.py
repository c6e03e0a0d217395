"""Leading one operator from `join` to `finish`, with grants that the caller chooses."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

from ..federates.coordinator.ledger import ANSWERS
from ..federates.coordinator.machine import FAREWELL_S, HEARTBEAT_S
from ..federates.pacing import Backoff
from ..federates.steps import ANSWER_TYPES
from ..launch.watch import Activity, Display
from ..schemas.codec import BROKER, EVERYONE, Envelope
from ..schemas.control import FINISH, JOIN
from .stage import Stage

Cause: TypeAlias = Literal["failure", "exit", "silence", "timeout"]

_POLL_S = 0.05
# How long an operator has to mend a message that was of no use.
_GRACE_S = 3.0


class HaltError(Exception):
    """The operator will not answer in `step`."""

    def __init__(self, cause: Cause, step: str, reason: str, is_bad_input: bool = False) -> None:
        super().__init__(cause, step, reason, is_bad_input)
        self.cause, self.step, self.reason, self.is_bad_input = cause, step, reason, is_bad_input


class Dialogue:
    """It repeats, beats and judges silence as the coordinator does."""

    longest_heartbeat_s = HEARTBEAT_S

    def __init__(self, stage: Stage, name: str, display: Display, timeout_s: float | None) -> None:
        self.stage, self.name, self.terms = stage, name, stage.terms
        self.heartbeat_s = min(self.longest_heartbeat_s, self.terms.silence_timeout_s / 5)
        self.step, self.turn = JOIN, 0
        self.has_left = False
        self.doubt = ""
        self._display, self._timeout_s = display, timeout_s or math.inf
        self._is_welcome = False
        self._parts: dict[str, Envelope] = {}
        self._halt: HaltError | None = None
        self._alive_at = self._doubted_at = time.monotonic()
        self._beat_at = self._heard_beat_at = -math.inf

    def await_join(self, timeout_s: float) -> None:
        self.wait_for(lambda: self._is_welcome, timeout_s, "did not join within")
        self._display.show(self.name, Activity(JOIN, "waiting"))

    def ask(self, grant: Envelope, is_shown: bool = True) -> dict[str, Envelope]:
        """The first whole answer to a grant, by message type."""
        self.step, self.turn, self._parts = grant.step, grant.body["turn"], {}
        kinds = ANSWER_TYPES[grant.body["task"]]
        if is_shown:
            self._display.show(self.name, Activity(self.step, "working"))
        self.stage.send(grant)
        repeats = Backoff(0.5, 4.0, time.monotonic())

        def is_answered() -> bool:
            if all(kind in self._parts for kind in kinds):
                return True
            now = time.monotonic()
            if now > self._heard_beat_at + 3 * self.heartbeat_s and repeats.is_due(now):
                self.stage.send(grant)
            return False

        self.wait_for(
            is_answered, self.terms.silence_timeout_s, "sent neither its answer nor a heartbeat for"
        )
        self._display.show(self.name, Activity(self.step, "answered"))
        return {kind: self._parts[kind] for kind in kinds}

    def finish(self, reason: str = "", wait_s: float = FAREWELL_S) -> None:
        """Let the operator leave and close its files; a `reason` says that the run failed."""
        self.step, player = FINISH, self.stage.player
        body = {"status": "failed" if reason else "done", "reason": reason}
        finish = self.stage.message(EVERYONE, FINISH, "finish", body)
        repeats, until = Backoff(0.2, 0.5), time.monotonic() + wait_s
        while (now := time.monotonic()) < until:
            if not self.has_left and repeats.is_due(now):
                self.stage.send(finish)
            if player.ending() and not self.has_left:
                until = min(until, now + 10 * _POLL_S)
            self._listen()
            if self.has_left and (player.ending() or not player.is_local):
                return

    def wait_for(self, is_done: Callable[[], bool], silence_s: float, complaint: str) -> None:
        """Raise a HaltError if the operator fails, ends or is silent for `silence_s` first."""
        started_at = self._alive_at = time.monotonic()
        self.doubt = ""
        while not is_done():
            ending = self.stage.player.ending()
            heard = self._listen()
            if self._halt is not None:
                raise self._halt
            if ending is not None and not heard:
                raise HaltError("exit", self.step, ending.how, ending.is_bad_input)
            now = time.monotonic()
            quiet_s = now - self._alive_at
            if math.isinf(silence_s):
                continue
            if self.doubt and min(quiet_s, now - self._doubted_at) > _GRACE_S:
                raise HaltError("silence", self.step, self.doubt)
            # A solver that holds Python's lock stops the heartbeats, but not the work.
            if self._is_welcome and quiet_s > silence_s / 3 and self.stage.player.is_computing():
                self._alive_at = self._alive_at if self.doubt else now
            elif quiet_s > silence_s:
                raise HaltError(
                    "silence", self.step, self.doubt or f"it {complaint} {silence_s:g} s"
                )
            if now > started_at + self._timeout_s and not is_done():
                reason = f"it was not done within the --timeout of {self._timeout_s:g} s"
                raise HaltError("timeout", self.step, reason)

    def welcome(self, **further: Any) -> Envelope:
        self._is_welcome = True
        body = {"day": self.terms.day.model_dump(), "heartbeat_s": self.heartbeat_s}
        return self.stage.message(self.name, JOIN, "welcome", body | {"turn": self.turn} | further)

    def hear(self, message: Envelope) -> None:
        """Called for each message of an operator, and each refusal of the broker."""
        body = message.body
        if message.sender == BROKER:
            if body.get("rule") != "too_fast" and "subscribe" not in str(body.get("reason")):
                self.suspect(
                    f"the broker refused a message ({body.get('rule')}): {body.get('reason')}"
                )
        elif message.sender != self.name:
            self._refuse(message, "wrong_sender", f"only {self.name} takes part here")
        elif message.type == JOIN:
            self.hear_join(message)
        elif message.run != self.stage.run:
            self.suspect(f"its '{message.type}' is for run '{message.run}', not '{self.stage.run}'")
        elif message.type == "leave":
            self.has_left = self.step == FINISH
        elif message.type == "failure":
            reason = f"it failed: {body.get('message')}"
            self._halt = HaltError("failure", message.step, reason, body.get("exit_code") == 2)
        elif message.type == "heartbeat" and message.step in (self.step, JOIN):
            self._alive_at = self._heard_beat_at = time.monotonic()
            self._show_progress(body)
        elif message.type in ANSWERS and message.step == self.step:
            if message.type in self._parts:
                self.suspect(f"it repeats its '{message.type}', but its answer is not whole")
            self._parts.setdefault(message.type, message)

    def hear_join(self, message: Envelope) -> None:
        self.stage.send(self.welcome())

    def suspect(self, reason: str) -> None:
        """Cut the wait short, unless the operator answers or works on."""
        if not self.doubt:
            self.doubt, self._doubted_at = reason, time.monotonic()

    def _listen(self) -> bool:
        now = time.monotonic()
        if now > self._beat_at + self.heartbeat_s and self.step != FINISH:
            self._beat_at = now
            self.stage.send(self.stage.message(EVERYONE, self.step, "heartbeat", {}))
        messages = self.stage.receive(_POLL_S)
        for message in messages:
            self.hear(message)
        return bool(messages)

    def _refuse(self, message: Envelope, rule: str, reason: str) -> None:
        self._display.notice(f"Refused {message.sender}: {reason}.")
        body = {"rule": rule, "reason": reason, "type": message.type, "sequence": message.sequence}
        self.stage.send(self.stage.message(message.sender, self.step, "refusal", body))

    def _show_progress(self, body: Mapping[str, Any]) -> None:
        done, total = body.get("done"), body.get("total")
        if isinstance(done, int) and isinstance(total, int):
            detail = str(body.get("activity") or "")[:200]
            self._display.show(self.name, Activity(self.step, "working", done, total, detail))
