"""Reading exported messages back, after a person or a program has edited them."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...grids.textfile import read_text
from ...scenarios.reading.faults import Findings, choose_from
from ...schemas import codec
from ...schemas.codec import Message, ProtocolError
from ...schemas.errors import Fault, InputError

_KEYS = ("time_s", *Message.__dataclass_fields__)
_START = re.compile(r"\S")
_NEXT_MESSAGE = re.compile(r"\n(?=\{)")


@dataclass(frozen=True)
class Line:
    number: int
    time_s: float
    message: Message


def read_lines(path: Path, findings: Findings) -> list[Line]:
    """The sound lines; the others' faults go to `findings`. A message may span several lines."""
    text, decoder = read_text(path), json.JSONDecoder(object_pairs_hook=_without_repeats)
    lines, position, number, counted_to = [], 0, 1, 0
    while start := _START.search(text, position):
        number += text.count("\n", counted_to, start.start())
        counted_to, place = start.start(), f"line {number}"
        try:
            fields, position = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            problem = f"This is not JSON: {_reason(error, number)}"
            findings.add(Fault(str(path), place, problem, "Write one whole message on each line"))
            following = _NEXT_MESSAGE.search(text, start.start())
            position = following.end() if following else len(text)
            continue
        with findings.collecting():
            lines.append(Line(number, *_timed_message(fields, path, place)))
    if not lines and not findings.faults:
        raise InputError.at(path, "", "holds no message", "Make it with --export, and edit it")
    return lines


def _timed_message(fields: Any, path: Path, place: str) -> tuple[float, Message]:
    remedy = "Mend it, or export the message again"
    if not isinstance(fields, dict):
        raise InputError.at(path, place, "This is not a JSON object", "Write one message per line")
    for key in (key for key in fields if key not in _KEYS):
        raise InputError.at(path, place, f"A message has no '{key}'", choose_from(key, _KEYS))
    time_s = fields.pop("time_s", None)
    if type(time_s) not in (int, float) or not abs(time_s) < 1e18:
        raise InputError.at(path, place, "'time_s' is missing or not a time", remedy)
    try:
        message = codec.from_map(_with_tuples(fields))
        codec.encode(message)
    except ProtocolError as error:
        raise InputError.at(path, place, error.reason, remedy) from error
    except RecursionError as error:
        raise InputError.at(path, place, "The message is nested too deeply", remedy) from error
    return float(time_s), message


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the key '{key}' stands twice")
        fields[key] = value
    return fields


def _reason(error: Exception, line: int) -> str:
    if not isinstance(error, json.JSONDecodeError):
        return "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    where = f"line {error.lineno}, " * (error.lineno != line)
    return f"{error.msg.removesuffix(' at').lower()} at {where}column {error.colno}"
