"""The coordinator as a pure state machine: messages and the time go in, messages come out.

It acts on a decision of its own only when that comes back from the broker, and so is in the
journal. Time counts against a silent operator only while the coordinator's own heartbeats come
back, so no one is blamed for a broker that is down.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import msgpack

from ...schemas.codec import BROKER, COORDINATOR, EVERYONE, Message, ProtocolError
from ...schemas.control import BODIES, JOIN, Failure, Finish, Terms, as_wire, body_of, parse
from ...schemas.errors import GridpactError, OperatorError
from ..backoff import Backoff
from ..steps import ANSWERS
from .operation import ledger_for
from .refusals import refuse_outsider

HEARTBEAT_S = 1.0
SHUTDOWN_S = 3.0
_GRANT_GAPS_S = 0.5, 4.0
# How fast a grant is taken to pass the broker and be read, on a busy machine.
_GRANT_BYTES_PER_S = 5e6


class ProcessMonitor(Protocol):
    """What a launcher knows of the processes that it started."""

    def is_computing(self, name: str) -> bool: ...

    def given_up(self) -> Mapping[str, str]: ...


class Coordinator:
    """Call `receive` for each message and `tick` at `due_at`, and send what they return.

    The run is over when `done`; `error` then says whether it failed.
    """

    def __init__(
        self,
        terms: Terms,
        run: str,
        journal: Iterable[Message] = (),
        monitor: ProcessMonitor | None = None,
        first_sequence: int = 1,
    ) -> None:
        self.terms = terms
        self.run = run
        self.ledger = ledger_for(terms)
        self.ledger.recover(journal, run)
        self.error: GridpactError | None = None
        self.done = False
        self.heartbeat_s = min(HEARTBEAT_S, terms.silence_timeout_s / 5)
        self._monitor = monitor
        self._sequence = itertools.count(first_sequence)
        self._is_open = False
        # The terms, a closed step or the finish: sent again and again until it has its effect.
        self._announcement: Message | None = self._message(COORDINATOR, "terms", as_wire(terms))
        self._grants: dict[str, Message] = {}
        self._grant_gaps_s = _GRANT_GAPS_S
        self._repeats = Backoff(0.05, 1.0)
        self._heartbeat_at = 0.0
        self._echo_at = 0.0
        self._shutdown_until: float | None = None
        self._present: set[str] = set()
        self._staying: set[str] = set()
        self._heartbeat_heard_at: dict[str, float] = {}
        self._quiet_s: dict[str, float] = {}
        self._refused: dict[str, str] = {}
        self._silent: dict[str, str] = {}

    @property
    def due_at(self) -> float:
        beats = self._is_open and self._shutdown_until is None
        return min(self._repeats.due_at, self._heartbeat_at) if beats else self._repeats.due_at

    def tick(self, now: float) -> list[Message]:
        if self._shutdown_until is not None and now >= self._shutdown_until:
            self.done = True
            return []
        out = []
        if self._is_open and self._shutdown_until is None and now >= self._heartbeat_at:
            self._heartbeat_at = now + self.heartbeat_s
            out.append(self._message(EVERYONE, "heartbeat", {}))
        if self._repeats.is_due(now):
            if self._announcement is not None:
                return [*out, self._announcement]
            recently = now - 3 * self.heartbeat_s
            out += [
                grant
                for name, grant in self._grants.items()
                if name in self.ledger.waiting_for
                and self._heartbeat_heard_at.get(name, recently) <= recently
            ]
        return out

    def receive(self, message: Message, now: float) -> list[Message]:
        try:
            if message.sender == COORDINATOR:
                return self._hear_echo(message, now) if message.run == self.run else []
            if message.sender == BROKER or not self._is_open:
                return []
            return self._hear_operator(message, now)
        except ProtocolError as error:
            if message.sender == COORDINATOR:
                return []
            if message.type in ANSWERS and message.step == self.ledger.step_name:
                self._note_refusal(message.sender, error)
            return [self._message(message.sender, "refusal", error.as_refusal(message))]

    def fail(self, error: GridpactError, public_reason: str, now: float) -> list[Message]:
        """End the run. Only `public_reason` goes to the operators: errors tell of grids."""
        if self._shutdown_until is not None:
            return []
        self.error = error
        return self._finish(Finish(status="failed", reason=public_reason), now)

    def _hear_echo(self, message: Message, now: float) -> list[Message]:
        if message.type == "finish" and message == self._announcement:
            self._hear_leave(COORDINATOR)
        if self._shutdown_until is not None:
            return []
        if message.type == "terms" and not self._is_open:
            self._is_open, self._echo_at = True, now
            return self._open_step(now)
        if message.type == "closed" and self._is_open and self.ledger.close(message):
            return self._open_step(now)
        if message.type == "heartbeat" and self._is_open:
            elapsed_s, self._echo_at = min(now - self._echo_at, 2 * self.heartbeat_s), now
            return self._judge_silence(elapsed_s, now)
        return []

    def _hear_operator(self, message: Message, now: float) -> list[Message]:
        sender, ledger = message.sender, self.ledger
        refuse_outsider(message, ledger.roles, self.run)
        if message.type == "leave":
            if self._shutdown_until is not None:
                self._hear_leave(sender)
            return []
        if sender in ledger.left_out:
            raise ProtocolError("left_out", f"the run went on without {sender}")
        if message.type in ANSWERS:
            missing = len(ledger.waiting_for)
            ledger.accept(message)
            if len(ledger.waiting_for) < missing and self._announcement is None:
                # While answers keep coming, the rest may only be queued behind them.
                self._repeats = Backoff(*self._grant_gaps_s, now)
            self._present.add(sender)
            return self._close_if_complete(now)
        if message.type == JOIN:
            return self._welcome(message, now)
        if message.type == "heartbeat":
            body_of(message)
            # An operator that is still loading its model works on "join".
            if ledger.step is not None and message.step in (ledger.step.name, JOIN):
                self._present.add(sender)
                self._heartbeat_heard_at[sender] = now
                self._quiet_s[sender] = 0.0
            return []
        if message.type == "failure":
            failure = parse(Failure, message.body)
            error = OperatorError(sender, message.step, failure.message, failure.exit_code)
            self._present.add(sender)
            return self.fail(error, f"{sender} failed in step {message.step}", now)
        if message.type in BODIES:
            raise ProtocolError("wrong_sender", f"only the coordinator sends '{message.type}'")
        raise ProtocolError("malformed", f"there is no message type '{message.type}'")

    def _welcome(self, message: Message, now: float) -> list[Message]:
        sender = message.sender
        self.ledger.join(message)
        self._present.add(sender)
        self._heartbeat_heard_at.pop(sender, None)
        body = {"day": self.terms.day.model_dump(), "heartbeat_s": self.heartbeat_s}
        out = [self._message(sender, "welcome", body | {"turn": self.ledger.turn})]
        is_small = self._grant_gaps_s == _GRANT_GAPS_S
        if sender in self.ledger.waiting_for and sender in self._grants and is_small:
            out.append(self._grants[sender])
        return out + self._close_if_complete(now)

    def _open_step(self, now: float) -> list[Message]:
        ledger = self.ledger
        self._announcement = None
        self._present -= ledger.left_out.keys()
        if ledger.finished:
            # Operators that joined an earlier coordinator may still be there.
            self._present = ledger.roles.keys() - ledger.left_out.keys()
            return self._finish(Finish(status="done"), now)
        self._heartbeat_heard_at, self._quiet_s, self._refused, self._silent = {}, {}, {}, {}
        asked = [name for name in ledger.roles if name in ledger.waiting_for and ledger.step]
        self._grants = {
            name: self._message(name, "grant", ledger.grant_for(name)) for name in asked
        }
        self._grant_gaps_s = self._gaps_for(self._grants.get(self.terms.tso))
        self._repeats = Backoff(*self._grant_gaps_s, now)
        return [*self._grants.values(), *self._close_if_complete(now)]

    def _gaps_for(self, grant: Message | None) -> tuple[float, float]:
        """Repeats of a large grant would queue up behind it, and each is journalled."""
        size = len(msgpack.packb(grant.body) or b"") if grant else 0
        passing_s = min(size / _GRANT_BYTES_PER_S, self.terms.silence_timeout_s / 3)
        first_s, longest_s = _GRANT_GAPS_S
        return max(first_s, passing_s), max(longest_s, passing_s)

    def _close_if_complete(self, now: float) -> list[Message]:
        if self._announcement is not None or not self.ledger.waiting_for <= self._silent.keys():
            return []
        left_out = {
            name: why for name, why in self._silent.items() if name in self.ledger.waiting_for
        }
        closed = self.ledger.closing(left_out)
        return self._announce(self._message(COORDINATOR, "closed", closed.model_dump()), now)

    def _judge_silence(self, elapsed_s: float, now: float) -> list[Message]:
        if self._announcement is not None:
            return []
        step = self.ledger.step_name
        given_up = self._monitor.given_up() if self._monitor else {}
        for name in sorted(self.ledger.waiting_for - self._silent.keys()):
            reason = given_up.get(name) or self._silence_of(name, elapsed_s)
            if reason is None:
                continue
            if name == self.terms.tso or self.terms.on_silent_dso == "stop":
                self._present.discard(name)
                error = OperatorError(name, step, reason)
                return self.fail(error, f"{name} was silent in step {step}", now)
            self._silent[name] = reason
        return self._close_if_complete(now)

    def _silence_of(self, name: str, elapsed_s: float) -> str | None:
        """Why the wait for an operator is over, if it is."""
        quiet_s = self._quiet_s[name] = self._quiet_s.get(name, 0.0) + elapsed_s
        terms = self.terms
        if self.ledger.step is None:
            late = quiet_s > terms.join_timeout_s
            return f"did not join within {terms.join_timeout_s:g} s" if late else None
        limit_s = terms.silence_timeout_s
        # A solver that holds Python's lock stops the heartbeats, but not the work.
        asks = self._monitor is not None and quiet_s > limit_s / 3 and name not in self._refused
        if asks and self._monitor and self._monitor.is_computing(name):
            self._quiet_s[name] = 0.0
            return None
        if name not in self._present:
            limit_s = max(limit_s, terms.join_timeout_s)
        if quiet_s <= limit_s:
            return None
        if name in self._refused:
            return f"gave no valid answer for {limit_s:g} s: {self._refused[name]}"
        return f"was silent for {limit_s:g} s"

    def _note_refusal(self, sender: str, error: ProtocolError) -> None:
        if sender in self.ledger.waiting_for:
            self._refused[sender] = error.reason

    def _finish(self, finish: Finish, now: float) -> list[Message]:
        self._shutdown_until = now + SHUTDOWN_S
        self._grants = {}
        self._staying = {COORDINATOR, *self._present}
        return self._announce(self._message(EVERYONE, "finish", finish.model_dump()), now)

    def _hear_leave(self, name: str) -> None:
        self._staying.discard(name)
        self.done = not self._staying

    def _announce(self, message: Message, now: float) -> list[Message]:
        self._announcement = message
        self._repeats = Backoff(0.2, 0.5, now)
        return [message]

    def _message(self, to: str, kind: str, body: Mapping[str, Any]) -> Message:
        step = self.ledger.step_name
        return Message(self.run, COORDINATOR, to, step, next(self._sequence), kind, body)
