"""An operator's side of the protocol: joining, answering grants, heartbeats and repeats."""

import itertools
import logging
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

from pydantic import ValidationError

from ...brokers.client import Client
from ...schemas.codec import COORDINATOR, Message, ProtocolError
from ...schemas.control import (
    JOIN,
    Day,
    Finish,
    Grant,
    Refusal,
    Role,
    Welcome,
    build_models,
    first_fault,
    parse,
    type_of,
)
from ...schemas.errors import GridpactError, OperatorError
from ...schemas.files import is_disk_full, write_error
from ...schemas.market import Body
from ..backoff import Backoff
from .fitting import fitted

Progress: TypeAlias = Callable[[int, int, str], None]
Answerer: TypeAlias = Callable[[Grant], Sequence[Body]]

PATIENCE_S = 300.0
_PROGRESS_EVERY_S = 0.2
_RESEND_AFTER_S = 0.1
_RESUBSCRIBE_AFTER_S = 5.0
_FAILURE_REPEATS_S = 10.0
_MAX_ERROR_CHARACTERS = 8000
_HARMLESS_REFUSALS = ("too_fast", "out_of_turn", "already_answered", "wrong_run")

log = logging.getLogger("gridpact")


class RunEndedError(GridpactError):
    """The run ended, or went on without this operator, for a reason that lies elsewhere."""


class Federate:
    """Takes one operator through a run.

    `prepare` is called once the day is known, and returns what answers the grants. Both run in
    the calling thread, while another sends the heartbeats.
    """

    def __init__(
        self,
        client: Client,
        role: Role,
        prepare: Callable[[Day, Progress], Answerer],
        patience_s: float = PATIENCE_S,
    ) -> None:
        self._client = client
        self._role = role
        self._prepare = prepare
        self._patience_s = patience_s
        self._run = ""
        self._turn = 0
        # From the clock, so that a process that is restarted uses no number twice.
        self._sequence = itertools.count(time.time_ns() // 1000)
        self._answerer: Answerer | None = None
        self._answer: list[Message] = []
        self._answered_at = 0.0
        self._addressed_at = time.monotonic()
        self._sending = threading.Lock()
        self._working_on: str | None = None
        self._status: dict[str, Any] = {}
        self._beat_at = 0.0
        self._stopped = threading.Event()

    def serve(self) -> None:
        """Return when the run is done; raise if it fails."""
        build_models()
        try:
            welcome = self._join()
            if welcome is None:
                return
            self._turn = welcome.turn
            threading.Thread(target=self._beat, args=(welcome.heartbeat_s,), daemon=True).start()
            self._answerer = self._work(JOIN, lambda: self._prepare(welcome.day, self._report))
            while self._handle(self._next_message(3 * welcome.heartbeat_s)):
                pass
        finally:
            with self._sending:
                self._stopped.set()

    def _join(self) -> Welcome | None:
        join = self._message(JOIN, JOIN, {"role": self._role})
        repeats, started_at = Backoff(0.02, 1.0), time.monotonic()
        while (now := time.monotonic()) < started_at + self._patience_s:
            if repeats.is_due(now):
                if self._client.key_was_refused():
                    raise GridpactError(
                        f"The broker at {self._client.address} refused the key of "
                        f"{self._client.name}. Put {self._client.name}.key in the broker's folder "
                        "of keys, and start the broker again."
                    )
                self._client.subscribe()
                self._send(join)
            message = self._client.receive(repeats.due_at - now)
            if message is None:
                continue
            if message.type == "welcome":
                self._run = message.run
                return parse(Welcome, message.body)
            if message.type == "finish":
                return self._leave(message)
            if message.type == "refusal" and message.body.get("sequence") == join.sequence:
                self._hear_refusal(message, is_ours=True)
            elif message.sender == COORDINATOR:
                self._send(join)
        raise self._no_coordinator()

    def _next_message(self, quiet_s: float) -> Message:
        started_at = time.monotonic()
        while time.monotonic() < started_at + self._patience_s:
            message = self._client.receive(min(quiet_s, self._patience_s))
            if message is None:
                self._client.subscribe()
            elif message.run == self._run:
                self._keep_subscribed(message)
                return message
        raise self._no_coordinator()

    def _keep_subscribed(self, message: Message) -> None:
        """Hearing everyone's topic does not prove that a restarted broker allowed our own."""
        now = time.monotonic()
        if message.to == self._client.name:
            self._addressed_at = now
        elif now > self._addressed_at + _RESUBSCRIBE_AFTER_S:
            self._addressed_at = now
            self._client.subscribe()

    def _handle(self, message: Message) -> bool:
        if message.type == "grant":
            self._take_turn(message)
        elif message.type == "refusal":
            ours = [part.sequence for part in self._answer]
            self._hear_refusal(message, is_ours=message.body.get("sequence") in ours)
        elif message.type == "finish":
            self._leave(message)
            return False
        return True

    def _take_turn(self, message: Message) -> None:
        if self._answer and self._answer[0].step == message.step:
            # Repeats pile up during a long solve, and one answer serves them all.
            if time.monotonic() < self._answered_at + _RESEND_AFTER_S:
                return
        else:
            grant = self._work(message.step, lambda: parse(Grant, message.body))
            is_late_grant = grant.turn < self._turn
            if is_late_grant:
                return
            self._turn = grant.turn
            log.info("step %s", message.step)
            self._answer = self._work(message.step, lambda: self._answer_to(message.step, grant))
        self._work(message.step, lambda: self._send(*self._answer))
        self._answered_at = time.monotonic()

    def _answer_to(self, step: str, grant: Grant) -> list[Message]:
        assert self._answerer is not None
        name = self._client.name
        return [self._message(step, type_of(b), fitted(name, b)) for b in self._answerer(grant)]

    def _work(self, step: str, job: Callable[[], Any]) -> Any:
        self._status, self._beat_at, self._working_on = {}, time.monotonic(), step
        try:
            return job()
        except Exception as error:
            self._working_on = None
            if not isinstance(error, GridpactError):
                log.error("%s", traceback.format_exc().rstrip())
            self._fail(step, error)
        finally:
            self._working_on = None

    def _fail(self, step: str, cause: Exception) -> NoReturn:
        exit_code = cause.exit_code if isinstance(cause, GridpactError) else 1
        text = describe(cause)[:_MAX_ERROR_CHARACTERS].encode(errors="replace").decode()
        failure = self._message(step, "failure", {"message": text, "exit_code": exit_code})
        repeats, until = Backoff(0.2, 1.0), time.monotonic() + _FAILURE_REPEATS_S
        while (now := time.monotonic()) < until:
            if repeats.is_due(now):
                self._send(failure)
            message = self._client.receive(repeats.due_at - now)
            if message is not None and message.type == "finish":
                self._send(self._message(message.step, "leave", {}))
                break
        raise OperatorError(self._client.name, step, text, exit_code) from cause

    def _hear_refusal(self, message: Message, is_ours: bool) -> None:
        refusal = parse(Refusal, message.body)
        if refusal.rule == "left_out":
            raise RunEndedError(f"{self._client.name} was silent for too long: {refusal.reason}.")
        log.warning("Refused by the rule '%s': %s", refusal.rule, refusal.reason)
        if is_ours and refusal.rule not in _HARMLESS_REFUSALS:
            error = GridpactError(f"its '{refusal.type}' was refused: {refusal.reason}")
            if not self._run:
                raise OperatorError(self._client.name, JOIN, str(error))
            self._fail(message.step, error)

    def _leave(self, message: Message) -> None:
        self._run = message.run
        self._send(self._message(message.step, "leave", {}))
        finish = parse(Finish, message.body)
        if finish.status != "done":
            raise RunEndedError(f"The run failed: {finish.reason}.")

    def _report(self, done: int, total: int, activity: str) -> None:
        activity = str(activity)[:200].encode(errors="replace").decode()
        self._status = {"done": int(done), "total": int(total), "activity": activity}
        self._beat_if_due(_PROGRESS_EVERY_S)

    def _beat(self, every_s: float) -> None:
        while not self._stopped.wait(every_s / 2):
            self._beat_if_due(every_s / 2)

    def _beat_if_due(self, gap_s: float) -> None:
        step, now = self._working_on, time.monotonic()
        if step is not None and now >= self._beat_at + gap_s:
            self._beat_at = now
            self._send(self._message(step, "heartbeat", self._status))

    def _message(self, step: str, kind: str, body: Mapping[str, Any]) -> Message:
        sequence = next(self._sequence)
        return Message(self._run, self._client.name, COORDINATOR, step, sequence, kind, body)

    def _send(self, *messages: Message) -> None:
        with self._sending:
            for message in () if self._stopped.is_set() else messages:
                self._client.send(message)

    def _no_coordinator(self) -> GridpactError:
        return GridpactError(
            f"{self._client.name} heard no coordinator at {self._client.address} for "
            f"{self._patience_s:g} s. Check the address and the keys, and that the run is on."
        )


def describe(error: Exception) -> str:
    """An operator's exception as one message for the user."""
    if isinstance(error, ProtocolError):
        return f"its answer breaks the rule '{error.rule}': {error.reason}"
    if isinstance(error, GridpactError):
        return str(error)
    if isinstance(error, ValidationError):
        return first_fault(error)
    if isinstance(error, OSError) and is_disk_full(error):
        return str(write_error(error.filename or "A file", error))
    return f"{type(error).__name__}: {error}"
