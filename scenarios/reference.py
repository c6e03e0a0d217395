"""Writes the reference of keys into the docs: `python -m gridpact.scenarios.reference docs`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .spec.json_schema import json_schema, write_schemas

MARK = "<!-- Generated from here on by: python -m gridpact.scenarios.reference docs -->\n"
SCHEMA_FOLDER = "scenario-schemas"

_KINDS = {"boolean": "true or false", "string": "text", "object": "keys"}
_FORMS = {"object": "keys", "string": "a path", "array": "a list"}


def reference() -> str:
    scenario, tso, dso = (json_schema(kind) for kind in ("scenario", "tso", "dso"))
    common = [
        key for key, value in tso["properties"].items() if dso["properties"].get(key) == value
    ]
    parts = (
        ("Keys of scenario.toml", scenario, list(scenario["properties"])),
        ("Keys of every operator's file", tso, common),
        ("Keys of the TSO's file", tso, [key for key in tso["properties"] if key not in common]),
        ("Keys of a DSO's file", dso, [key for key in dso["properties"] if key not in common]),
    )
    lines: list[str] = []
    shown: dict[str, str] = {}
    for title, schema, keys in parts:
        table = {"properties": {key: schema["properties"][key] for key in keys}}
        lines += [f"### {title}", "", *_tables("", table, schema["$defs"], shown)]
    return "\n".join(lines)


def _tables(
    path: str, table: dict[str, Any], definitions: dict[str, Any], shown: dict[str, str]
) -> Iterator[str]:
    """A table's keys, then the tables within it. `shown` tells where each kind of table stands."""
    yield from ("| key | unit | range | default | meaning |", "|---|---|---|---|---|")
    within = []
    for name, key in table["properties"].items():
        meaning = key["description"]
        if inner := _inner_table(key):
            kind, suffix = inner
            inner_path = f"{path}.{name}{suffix}".lstrip(".")
            if path == "defaults":
                meaning += f" It takes the keys of `{name}[]`, other than name and place."
            elif kind in shown:
                meaning += f" It takes the keys of `{shown[kind]}`."
            else:
                shown[kind] = inner_path
                within.append((inner_path, definitions[kind]))
        default = f"`{json.dumps(key['default'])}`" if "default" in key else ""
        default = "required" if name in (*table.get("required", ()), "grid") else default
        cells = (f"`{name}`", key.get("unit", ""), _range(key, definitions), default, meaning)
        yield f"| {' | '.join(cells)} |"
    yield ""
    for inner_path, inner_table in within:
        yield from (f"#### `{inner_path}`", "", inner_table["description"], "")
        yield from _tables(inner_path, inner_table, definitions, shown)


def _inner_table(key: dict[str, Any]) -> tuple[str, str] | None:
    forms = {"": key, "[]": key.get("items"), ".NAME": key.get("additionalProperties")}
    for suffix, form in forms.items():
        if isinstance(form, dict) and "$ref" in form:
            return form["$ref"].rpartition("/")[2], suffix
    return None


def _range(key: dict[str, Any], definitions: dict[str, Any]) -> str:
    if "$ref" in key:
        forms = definitions[key["$ref"].rpartition("/")[2]]["type"]
        return ", ".join(_FORMS[form] for form in ([forms] if forms == "object" else forms))
    kind = key.get("type", "object")
    if "anyOf" in key:
        return "; or ".join(dict.fromkeys(_range(form, definitions) for form in key["anyOf"]))
    if "enum" in key or "const" in key:
        return ", ".join(f"`{json.dumps(value)}`" for value in key.get("enum") or [key["const"]])
    if kind == "array":
        return "a list" + (f" of up to {key['maxItems']:,}" if "maxItems" in key else "")
    if isinstance(kind, list):
        return "id or name"
    if kind in _KINDS:
        return key.get("format", _KINDS[kind])
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    bounds = [f"{sign} {_number(key[bound])}" for bound, sign in signs.items() if bound in key]
    if "minimum" in key and "maximum" in key:
        bounds = [f"{_number(key['minimum'])} to {_number(key['maximum'])}"]
    return ", ".join((["whole"] if kind == "integer" else []) + bounds) or "number"


def _number(value: float) -> str:
    short = f"{value:.4g}"
    return short.replace("e+0", "e") if float(short) == value or value % 1 else f"{value:,.0f}"


def with_reference(page: str) -> str:
    return f"{page.partition(MARK)[0]}{MARK}\n{reference()}"


def main(docs: Path) -> None:
    page = docs / "scenarios.md"
    page.write_text(with_reference(page.read_text(encoding="utf-8")), encoding="utf-8")
    write_schemas(docs / SCHEMA_FOLDER)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
