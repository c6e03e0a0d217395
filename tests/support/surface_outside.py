"""Describes the commands, keys and messages that scripts, files and other programs depend on.

Each description maps a place to its facts: `required`, `default`, and lists of what is allowed.
"""

import json
import shutil
import subprocess
import sys

import typer


def module_output(*words):
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def commands(app):
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name] = {}
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            facts = {
                "required": p.required,
                "is_flag": getattr(p, "is_flag", False),
                "repeats": p.multiple or p.nargs == -1,
            }
            facts = {key: value for key, value in facts.items() if value}
            if p.default is not None and not callable(p.default):
                facts["default"] = json.loads(json.dumps(p.default, default=str))
            flags = [f"#{arguments.index(p) + 1}"] if p in arguments else p.opts + p.secondary_opts
            found |= {f"{name} {flag}": facts for flag in flags}
    return found


def scenario_keys(docs, scratch):
    """From the schemas that `python -m gridpact.scenarios.reference` writes into a copy of docs."""
    copy = shutil.copytree(docs, scratch / "docs", ignore=shutil.ignore_patterns("*.json", "*.png"))
    module_output("gridpact.scenarios.reference", copy)
    found = {}
    for kind in ("scenario", "tso", "dso"):
        text = (copy / "scenario-schemas" / f"{kind}.schema.json").read_text(encoding="utf-8")
        schema = json.loads(text)
        flatten(schema, schema["$defs"], kind, found)
    return found


def message_fields():
    schema = json.loads(module_output("gridpact.schemas.json_schema"))
    found = {}
    flatten({key: schema[key] for key in ("properties", "required")}, {}, "message", found)
    for case in schema["allOf"]:
        kind = case["if"]["properties"]["type"]["const"]
        bodies = case["then"]["properties"]["body"]["anyOf"]
        for body in bodies:
            fields = schema["$defs"][body["$ref"].rpartition("/")[2]].get("properties", {})
            variant = f"({fields['quantity']['const']})" if "quantity" in fields else ""
            flatten(body, schema["$defs"], kind + variant, found)
    return found


def flatten(node, definitions, place, found, inside=()):
    """Adds a JSON Schema's keys to `found`: `a.b`, `a[]` for a list's items, `a.*` for a map's."""
    if not isinstance(node, dict):
        return
    facts = found.setdefault(place, {})
    if (reference := node.get("$ref")) and reference not in inside:
        target = definitions[reference.rpartition("/")[2]]
        flatten(target, definitions, place, found, (*inside, reference))
    if "default" in node:
        facts["default"] = node["default"]
    types = node.get("type", [])
    choices = [node["const"]] if "const" in node else node.get("enum", [])
    for fact, values in (
        ("types", [types] if isinstance(types, str) else types),
        ("choices", choices),
    ):
        if values:
            facts[fact] = list(dict.fromkeys([*facts.get(fact, []), *values]))
    for form in (*node.get("anyOf", ()), *node.get("oneOf", ())):
        flatten(form, definitions, place, found, inside)
    for name, child in node.get("properties", {}).items():
        flatten(child, definitions, f"{place}.{name}", found, inside)
        if name in node.get("required", ()):
            found[f"{place}.{name}"]["required"] = True
    if node.get("items", {}).keys() & {"$ref", "enum", "items", "anyOf"}:
        flatten(node["items"], definitions, f"{place}[]", found, inside)
    flatten(node.get("additionalProperties"), definitions, f"{place}.*", found, inside)


def breaks_in_places(released, today):
    for place, was in released.items():
        if place not in today:
            yield f"{place} is gone"
            continue
        now = today[place]
        if "default" in was and now.get("default", ...) != was["default"]:
            yield f"{place} no longer defaults to {was['default']!r}"
        if was.get("is_flag") != now.get("is_flag") or was.get("repeats", 0) > now.get(
            "repeats", 0
        ):
            yield f"{place} takes another number of values"
        for fact in ("types", "choices"):
            if fact in now and (lost := [v for v in was.get(fact, []) if v not in now[fact]]):
                yield f"{place} no longer takes {lost}"
    for place, now in today.items():
        parent = place.rpartition(" " if " " in place else ".")[0]
        was_required = released.get(place, {}).get("required")
        if now.get("required") and parent in released and not was_required:
            yield f"{place} is newly required"
