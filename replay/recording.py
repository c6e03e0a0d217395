"""A journal by step: what was granted, and the answers that the coordinator accepted.

Nothing is checked against the other messages, so a journal in which one offer was edited still
holds the setpoints that were made for the old one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..brokers.journal import JOURNAL_FILE, Journal, read_journal
from ..federates.steps import ANSWERS
from ..schemas.codec import COORDINATOR, Message, ProtocolError
from ..schemas.control import JOIN, Terms, body_of, parse
from ..schemas.errors import InputError


@dataclass
class RecordedStep:
    """`grants` are by receiver, and `answers` by sender and then by type."""

    grants: dict[str, Message] = field(default_factory=dict)
    answers: dict[str, dict[str, Message]] = field(default_factory=dict)
    closed: Message | None = None


def journal_in(where: Path) -> Path:
    return where if where.is_file() else where / JOURNAL_FILE


class Recording:
    """`finish` and `failures` are those of the last attempt, if the run was resumed."""

    def __init__(self, journal: Journal, path: Path) -> None:
        self.path, self.run = path, journal.run
        self.steps = {JOIN: RecordedStep()}
        self.welcomes: dict[str, Message] = {}
        self.failures: dict[str, Message] = {}
        self.finish: Message | None = None
        self._openings: list[Message] = []
        self._parts: dict[tuple[str, str], list[Message]] = {}
        self._refused: set[tuple[str, object]] = set()
        for number, entry in enumerate(journal.entries, 1):
            try:
                if entry.message.run == self.run:
                    self._take(entry.message)
            except ProtocolError as error:
                remedy = "Restore the file from a copy"
                raise InputError.at(path, f"message {number}", error.reason, remedy) from error
        if not self._openings:
            raise InputError.at(path, "", "holds no run that has started", "Name another run")
        self.opening = self._openings[0]
        self.terms = parse(Terms, self.opening.body)
        for (step, sender), parts in self._parts.items():
            if step in self.steps:
                self._keep_accepted(self.steps[step], sender, parts)

    @staticmethod
    def read(where: Path) -> "Recording":
        path = journal_in(where)
        return Recording(read_journal(path), path)

    def lost_answers(self) -> Iterator[tuple[Message, str]]:
        """Each `closed` that names an answer which, or whose grant, is missing; and whose."""
        for step in self.steps.values():
            if step.closed is None:
                continue
            for name, sequences in step.closed.body["answers"].items():
                if len(step.answers.get(name, {})) < len(sequences) or name not in step.grants:
                    yield step.closed, name

    def _take(self, message: Message) -> None:
        if message.sender != COORDINATOR:
            if message.type in ANSWERS:
                self._parts.setdefault((message.step, message.sender), []).append(message)
            elif message.type == "failure":
                self.failures.setdefault(message.sender, message)
        elif message.type == "terms":
            body_of(message)
            self._openings.append(message)
            self.finish, self.failures = None, {}
        elif message.type == "welcome":
            self.welcomes.setdefault(message.to, message)
        elif message.type == "grant":
            grants = self.steps.setdefault(message.step, RecordedStep()).grants
            if grants.setdefault(message.to, message) is message:
                body_of(message)
        elif message.type == "closed":
            body_of(message)
            step = self.steps.setdefault(message.step, RecordedStep())
            step.closed = step.closed or message
        elif message.type == "refusal":
            self._refused.add((message.to, getattr(body_of(message), "sequence", None)))
        elif message.type == "finish":
            self.finish = message

    def _keep_accepted(self, step: RecordedStep, sender: str, parts: list[Message]) -> None:
        if step.closed is not None:
            taken = step.closed.body["answers"].get(sender, ())
            parts = [part for part in parts if part.sequence in taken]
        else:
            parts = [part for part in parts if (sender, part.sequence) not in self._refused]
        for part in parts:
            step.answers.setdefault(sender, {}).setdefault(part.type, part)
