"""Following a run by its journal: the open step, and what each operator is doing."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ...brokers.journal import JournalReader
from ...federates.steps import ANSWER_TYPES
from ...schemas.codec import BROKER, COORDINATOR, Message, decode_broker_checked
from ...schemas.control import JOIN

_LAST_PARTS = {kinds[-1] for kinds in ANSWER_TYPES.values()}
_MAX_REFUSALS_SHOWN = 20


@dataclass(frozen=True)
class Activity:
    """`state` is "starting", "waiting", "working", "answered" or "left out"."""

    step: str
    state: str
    done: int = 0
    total: int = 0
    detail: str = ""

    @staticmethod
    def from_heartbeat(step: str, body: Mapping[str, Any]) -> "Activity | None":
        """None for a heartbeat that tells no progress."""
        done, total = body.get("done"), body.get("total")
        if not (isinstance(done, int) and isinstance(total, int)):
            return None
        return Activity(step, "working", done, total, str(body.get("activity") or "")[:200])


class Display(Protocol):
    def show(self, name: str, activity: Activity) -> None: ...

    def notice(self, text: str) -> None: ...


class JournalFollower:
    """Starts at the journal's end; `left_out` and `closed` also cover what came before."""

    def __init__(self, journal: Path, names: list[str], display: Display) -> None:
        self.step = JOIN
        self.closed: set[str] = set()
        self.left_out: set[str] = set()
        self.finish: str | None = None
        self.grew_at = time.monotonic()
        self._reader = JournalReader(journal)
        self._display = display
        self._activities = dict.fromkeys(names, Activity(JOIN, "starting"))
        self._refusals: set[tuple[str, str]] = set()
        for _, payload in self._reader.new_records():
            message = decode_broker_checked(payload)
            if message.sender == COORDINATOR and message.type == "closed":
                self._hear_closed(message)
        for name, activity in self._activities.items():
            display.show(name, activity)

    def update(self) -> None:
        for _, payload in self._reader.new_records():
            self.grew_at = time.monotonic()
            message = decode_broker_checked(payload)
            if message.type == "refusal" and message.sender in (COORDINATOR, BROKER):
                self._hear_refusal(message)
            elif message.sender == COORDINATOR:
                self._hear_coordinator(message)
            elif message.sender in self._activities:
                self._hear_operator(message)

    def has_delivered(self, name: str) -> bool:
        activity = self._activities.get(name, Activity(JOIN, "starting"))
        return activity.step.startswith("dispatch") and activity.state == "answered"

    def _hear_coordinator(self, message: Message) -> None:
        known = self._activities.get(message.to)
        if message.type == "finish":
            self.finish = message.body.get("status")
        elif message.type == "closed":
            self._hear_closed(message)
        elif message.type == "welcome" and known and known.state == "starting":
            self._set(message.to, Activity(JOIN, "waiting"))
        elif message.type == "grant" and known and message.step not in self.closed:
            self.step = message.step
            if known.step != message.step:
                self._set(message.to, Activity(message.step, "working"))

    def _hear_closed(self, message: Message) -> None:
        if message.step in self.closed:
            return
        self.closed.add(message.step)
        for name, reason in message.body.get("left_out", {}).items():
            self.left_out.add(name)
            self._set(name, Activity(message.step, "left out"))
            self._display.notice(f"{name} {reason}; the run goes on without its flexibility.")

    def _hear_operator(self, message: Message) -> None:
        known = self._activities[message.sender]
        if (known.step, known.state) != (message.step, "working"):
            return
        if message.type in _LAST_PARTS:
            self._set(message.sender, Activity(message.step, "answered"))
        elif message.type == "heartbeat":
            self._set(message.sender, Activity.from_heartbeat(message.step, message.body) or known)

    def _hear_refusal(self, message: Message) -> None:
        kind = message.to, str(message.body.get("rule"))
        if kind not in self._refusals and len(self._refusals) < _MAX_REFUSALS_SHOWN:
            self._refusals.add(kind)
            who = "a stranger" if message.to == BROKER else message.to
            self._display.notice(f"Refused {who}: {str(message.body.get('reason'))[:300]}.")

    def _set(self, name: str, activity: Activity) -> None:
        if self._activities.get(name, activity) != activity:
            self._activities[name] = activity
            self._display.show(name, activity)
