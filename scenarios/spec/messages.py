"""Turns pydantic's errors into faults in the words of a TOML file."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...schemas.errors import Fault
from ..reading.document import Items, Node, Place

_KINDS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": 'text in "quotes"',
    "list_type": "a [list]",
    "dict_type": "a table",
    "model_type": "a table",
}
_RANGES = {
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "a number of {ge:g} or more",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "a number of {le:g} or less",
    "finite_number": "a finite number",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}, which is the limit",
    "literal_error": "{expected}",
}


def explain(error: ValidationError, node: Node) -> Iterator[tuple[str, Fault]]:
    """One fault per bad value, with the key of `node` that holds it.

    A key that takes several forms fails once per form; the form that got furthest speaks.
    """
    by_key: dict[str, dict[Place, list[ErrorDetails]]] = {}
    for details in error.errors(include_url=False):
        places = by_key.setdefault(str(details["loc"][0]), {})
        places.setdefault(_place(node, details["loc"]), []).append(details)
    for key, places in by_key.items():
        deepest = max(place.key.count("[") for place in places)
        reported = [item for item in places.items() if item[0].key.count("[") == deepest]
        for place, failures in reported[:10]:
            yield key, place.fault(*_words(failures))


def _place(node: Node, steps: tuple[int | str, ...]) -> Place:
    value: Any = node
    place = node.place
    for step in steps:
        if isinstance(value, Node) and isinstance(step, str) and step in value:
            place, value = value.place_of(step), value[step]
        elif isinstance(value, Items) and isinstance(step, int):
            value = value[step]
            place = getattr(value, "place", None) or place.child(step)
    return place


def _words(failures: list[ErrorDetails]) -> tuple[str, str]:
    value = failures[0]["input"]
    if isinstance(value, list | dict):
        shown = f"A list of {len(value)}" if isinstance(value, list) else "A table"
    else:
        shown = str(value).lower() if isinstance(value, bool) else f"{value!r:.60}"
    specific = [failure for failure in failures if failure["type"] not in _KINDS]
    wanted = []
    for failure in specific or failures:
        context = failure.get("ctx", {})
        if failure["type"] == "value_error" and len(context["error"].args) == 2:
            return context["error"].args
        template = _KINDS.get(failure["type"]) or _RANGES.get(failure["type"])
        wanted.append(template.format(**context) if template else failure["msg"].lower())
    choices = " or ".join(dict.fromkeys(wanted)).replace("False", "false")
    if isinstance(value, str) and re.fullmatch(r"[-+\d.e]+|true|false", value, re.IGNORECASE):
        choices += ", with no quotes around it"
    return f"{shown} is not allowed here", f"Give {choices}"
