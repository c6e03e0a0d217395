"""Building a journal from an edited export.

A message appears in a journal several times: it is repeated, and the coordinator passes answers
on inside its grants. An edit of any one copy is carried to those that were left alone.
"""

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from ...brokers.journal import JOURNAL_FILE, Entry, Journal, read_journal, write_journal
from ...federates.answers import read_answer
from ...federates.steps import ANSWER_TYPES, ANSWERS
from ...launch.run_folder import INPUTS, RUN_FILE
from ...scenarios.reading.faults import Findings
from ...schemas.codec import COORDINATOR, Message, ProtocolError
from ...schemas.control import Grant, body_of, parse
from ...schemas.errors import Fault
from ...schemas.files import write_error
from ..live.options import claim_folder, copy_inputs
from ..recording import Recording, journal_in
from .json_lines import Line, read_lines

_Kind: TypeAlias = tuple[str, str, str, str]


@dataclass(frozen=True)
class Edit:
    """`old` is None for a message that the original journal does not have."""

    line: Line
    old: Message | None

    def __str__(self) -> str:
        m, verb = self.line.message, "changed" if self.old else "added"
        return f"line {self.line.number}: {verb} the {m.type} from {m.sender} in step {m.step}"


@dataclass(frozen=True)
class Built:
    """`carried` counts the other messages that changed with the edits."""

    messages: int
    edits: tuple[Edit, ...]
    carried: int
    notes: tuple[str, ...]


def build_run(recorded: Path, export: Path, out: Path) -> Built:
    """Write the edited journal, and a copy of the run's inputs, to the new folder `out`.

    An export that has the `terms` is a whole journal. Any other is laid over the original.
    """
    path = journal_in(recorded)
    editor = _Editor(read_journal(path), export)
    journal, built = editor.build()
    is_run = (path.parent / RUN_FILE).is_file()
    folder = claim_folder(out, path.parent if is_run else None)
    if (path.parent / INPUTS).is_dir():
        copy_inputs(path.parent / INPUTS, folder / INPUTS)
    try:
        if is_run:
            shutil.copyfile(path.parent / RUN_FILE, folder / RUN_FILE)
    except OSError as error:
        raise write_error(folder / RUN_FILE, error) from error
    write_journal(folder / JOURNAL_FILE, journal)
    return built


class _Editor:
    def __init__(self, original: Journal, export: Path) -> None:
        self._original, self._export, self._findings = original, export, Findings()
        self._lines = read_lines(export, self._findings)
        self._is_whole = any(line.message.type == "terms" for line in self._lines)
        self._edits: dict[_Kind, list[Edit]] = {}

    def build(self) -> tuple[Journal, Built]:
        self._find_edits()
        self._findings.raise_faults()
        start = self._original.entries
        if self._is_whole:
            start = tuple(Entry(line.time_s, line.message) for line in self._lines)
        entries = tuple(replace(entry, message=self._carried(entry.message)) for entry in start)
        journal = Journal(self._original.run, entries)
        self._check(Recording(journal, self._export))
        self._findings.raise_faults()
        edits = sorted(
            (e for same in self._edits.values() for e in same), key=lambda e: e.line.number
        )
        changed = sum(before != after for before, after in zip(start, entries, strict=True))
        carried = changed if self._is_whole else changed - len(edits)
        return journal, Built(len(entries), tuple(edits), carried, self._findings.notices)

    def _find_edits(self) -> None:
        known: dict[tuple[_Kind, int], list[Message]] = {}
        for entry in self._original.entries:
            message = entry.message
            known.setdefault((_kind(message), message.sequence), []).append(message)
        for line in self._lines:
            message = line.message
            olds = known.get((_kind(message), message.sequence), [])
            if message in olds:
                continue
            if message.run not in (self._original.run, ""):
                problem = f"This is from run '{message.run}', not '{self._original.run}'"
                self._fault(line, problem, "Name the run that it was exported from")
            elif not olds and not self._is_whole:
                problem = "The run has no message with this sender, to, step, type and sequence"
                self._fault(line, problem, "Edit only the body")
            else:
                self._add(Edit(line, olds[0] if olds else None))

    def _add(self, edit: Edit) -> None:
        line, same_kind = edit.line, self._edits.setdefault(_kind(edit.line.message), [])
        try:
            understood = set(_fields(body_of(line.message).model_dump()))
        except ProtocolError as error:
            self._fault(line, error.reason, "Mend it")
            return
        before = set(_fields(edit.old.body)) if edit.old else set()
        for field in sorted(set(_fields(line.message.body)) - before - understood):
            self._findings.notice(f"line {line.number}: built-in operators ignore '{field}'.")
        for other in same_kind:
            if edit.old and other.old and other.old.body == edit.old.body:
                if other.line.message.body != line.message.body:
                    problem = f"Line {other.line.number} changes the same message in another way"
                    self._fault(line, problem, "Edit one of them; repeats follow by themselves")
                return
        same_kind.append(edit)

    def _carried(self, message: Message) -> Message:
        for edit in self._edits.get(_kind(message), ()):
            if edit.old and message.body == edit.old.body:
                message = replace(edit.line.message, sequence=message.sequence)
                break
        if (message.sender, message.type) != (COORDINATOR, "grant"):
            return message
        body = message.body
        for edit in (edit for same_kind in self._edits.values() for edit in same_kind):
            for keys, old, new in _passed_on(edit, message):
                body = _swapped(body, keys, old, new)
        return replace(message, body=body)

    def _check(self, recording: Recording) -> None:
        if recording.finish is None:
            self._findings.notice(f"The journal ends with step {list(recording.steps)[-1]}.")
        for closed, name in recording.lost_answers():
            line = next((each for each in self._lines if each.message == closed), None)
            problem = f"Step {closed.step} closes, but lacks the grant or an answer of {name}"
            self._fault(line, problem, "Put back its lines, with their step, type and sequence")
        for edit in (edit for same_kind in self._edits.values() for edit in same_kind):
            message = edit.line.message
            step = recording.steps.get(message.step)
            if message.type not in ANSWERS:
                if message.type != "grant":
                    note = (
                        f"line {edit.line.number}: no operator's replay reads a '{message.type}'."
                    )
                    self._findings.notice(note)
                continue
            parts = step.answers.get(message.sender, {}) if step else {}
            accepted = parts.get(message.type)
            if step is None or accepted is None or accepted.body != message.body:
                problem = f"This '{message.type}' is not the one that the step took"
                self._fault(edit.line, problem, "Edit the one whose sequence is in its 'closed'")
            elif message.sender in step.grants:
                grant = parse(Grant, step.grants[message.sender].body)
                try:
                    if parts.keys() == set(ANSWER_TYPES[grant.task]):
                        read_answer(grant, parts, recording.terms.day)
                except ProtocolError as error:
                    self._fault(edit.line, error.reason, "A coordinator would refuse it; mend it")

    def _fault(self, line: Line | None, problem: str, remedy: str) -> None:
        place = f"line {line.number}" if line else ""
        self._findings.add(Fault(str(self._export), place, problem, remedy))


def _kind(message: Message) -> _Kind:
    return message.sender, message.to, message.step, message.type


def _passed_on(edit: Edit, grant: Message) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """Where a grant may hold the edited answer, with its old and its new value."""
    old, new = edit.old, edit.line.message
    if old is not None and new.type in ("range", "cost"):
        power = "reactive" if old.body.get("quantity") == "q" else "active"
        yield (power, new.sender, new.type), old.body, new.body
    elif old is not None and new.type == "delivery":
        yield ("deliveries", new.sender), old.body, new.body
    elif old is not None and new.type == "setpoint":
        before, after = (m.body.get("setpoints", {}).get(grant.to) for m in (old, new))
        if before is not None:
            yield ("agreed",), before, after


def _swapped(value: Any, keys: tuple[str, ...], old: Any, new: Any) -> Any:
    if not keys:
        return new if value == old else value
    if not isinstance(value, Mapping) or keys[0] not in value:
        return value
    return {**value, keys[0]: _swapped(value[keys[0]], keys[1:], old, new)}


def _fields(value: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield prefix + key
            yield from _fields(item, f"{prefix}{key}.")
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _fields(item, prefix)
