"""A journal's messages as a table for people, and as JSON Lines for programs."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...brokers.journal import Entry, Journal
from ...scenarios.reading.faults import choose_from
from ...schemas.codec import Message
from ...schemas.control import BODIES
from ...schemas.errors import Fault, InputError
from ...schemas.files import write_text

_GIST_CHARACTERS = 70


@dataclass(frozen=True)
class Selection:
    """A message must match one value of each field that has any."""

    sender: Sequence[str] = ()
    to: Sequence[str] = ()
    step: Sequence[str] = ()
    type: Sequence[str] = ()

    def of(self, journal: Journal) -> list[tuple[int, Entry]]:
        """With each message's number, from 1. A value that is nowhere in the journal is a fault."""
        wanted = {field: values for field, values in vars(self).items() if values}
        faults = []
        for field, values in wanted.items():
            known = dict.fromkeys(getattr(entry.message, field) for entry in journal.entries)
            known |= dict.fromkeys(BODIES if field == "type" else ())
            faults += [
                Fault(f"--{field}", "", f"No message has '{value}'", choose_from(value, known))
                for value in values
                if value not in known
            ]
        if faults:
            raise InputError(faults)
        return [
            (number, entry)
            for number, entry in enumerate(journal.entries, 1)
            if all(getattr(entry.message, field) in values for field, values in wanted.items())
        ]


def json_lines(entries: Iterable[Entry]) -> Iterator[str]:
    for entry in entries:
        yield json.dumps({"time_s": entry.time_s, **entry.message.as_map()})


def write_export(path: Path, entries: Iterable[Entry]) -> None:
    """A file that exists may hold someone's edits, so it is left alone."""
    if path.exists():
        raise InputError.at(path, "", "exists already", "Choose another name, or delete it")
    if not path.parent.is_dir():
        raise InputError.at(path.parent, "", "is not a folder", "Make it first")
    write_text(path, "".join(f"{line}\n" for line in json_lines(entries)))


def table(selected: Sequence[tuple[int, Entry]], started_s: float) -> list[str]:
    rows = [("no.", "seconds", "step", "sender", "to", "type", "body")]
    for number, entry in selected:
        m, seconds = entry.message, f"{entry.time_s - started_s:.3f}"
        rows.append((str(number), seconds, m.step, m.sender, m.to, m.type, _gist(m)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if position < 2 else cell.ljust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _gist(message: Message) -> str:
    """Plain values in full, and arrays and maps by their key."""
    body = {key: value for key, value in message.body.items() if value not in (None, "", (), {})}
    text = " ".join(_item(key, value) for key, value in body.items()).replace("\n", " ")
    is_whole = len(text) <= _GIST_CHARACTERS or message.type in ("refusal", "failure", "finish")
    return text if is_whole else text[: _GIST_CHARACTERS - 3] + "..."


def _item(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{key}{{{','.join(value)}}}"
    return f"{key}[{len(value)}]" if isinstance(value, tuple) else f"{key}={value}"
