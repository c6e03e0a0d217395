"""Writes a release's public surface: `RELEASE_PYTHON record.py RELEASE_DOCS OUT`. See README.md."""

import json
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import surface, surface_outside

# Reachable, but in no doc or example: the workings of the adapters and of reading a key.
INTERNAL = {
    *("trader", "profile_book", "open_tool", "short_forms", "findings", "lost", "given"),
    *("written", "place", "fault", "error", "notice", "rising", "with_defaults", "read"),
}
# What one stage hands to the next. The fields stay, but not what is in them.
OPAQUE = {"Purchase.turn", "Purchase.procured"}


def is_internal(cls, name):
    return name in INTERNAL and any(
        base.__name__ in ("Section", "SimulatedDso") for base in cls.__mro__
    )


def entry(found, with_links=True):
    links = {"gives": found.gives, **found.takes} if with_links else {}
    facts = {"parameters": found.parameters, "is_abstract": found.is_abstract}
    facts |= {link: [cls.__name__ for cls in classes] for link, classes in links.items()}
    return {key: value for key, value in facts.items() if value}


def python_names():
    modules = {name: surface.module_members(name) for name in ("gridpact", *surface.DOCUMENTED)}
    record = {name: {n: entry(m) for n, m in found.items()} for name, found in modules.items()}
    roots = [found for names in modules.values() for found in names.values()]
    exported = [cls for found in roots if not found.parameters for cls in found.gives]
    taken = [cls for found in roots for classes in found.takes.values() for cls in classes]
    near = [*exported, *taken, *(cls for found in roots for cls in found.gives)]
    # A user builds what is exported or passed in, and the parts of those; the rest is only read.
    built = [cls for cls in (*exported, *taken) if cls.__name__ not in ("Purchase", "Summary")]
    for cls in built:
        fields = [m for n, m in surface.members(cls).items() if not is_internal(cls, n)]
        built += [part for m in fields if not m.parameters for part in m.gives if part not in built]
    waiting, names = list(near), {}
    for cls in waiting:
        assert names.setdefault(cls.__name__, cls) is cls, f"two classes are named {cls.__name__}"
        if cls.__name__ in record:
            continue
        record[cls.__name__] = {}
        for name, found in surface.members(cls).items():
            is_kept = cls in built or cls in exported if name == "__init__" else cls in near
            if is_internal(cls, name) or (found.parameters and not is_kept):
                continue
            is_open = f"{cls.__name__}.{name}" not in OPAQUE
            record[cls.__name__][name] = entry(found, is_open)
            if is_open:
                waiting += [c for part in (found.gives, *found.takes.values()) for c in part]
    return record


def text(record, depth):
    """JSON with one line for each entry at `depth`."""
    if depth == 0 or not record:
        return json.dumps(record, ensure_ascii=False)
    lines = ",\n".join(f"{json.dumps(k)}: {text(v, depth - 1)}" for k, v in record.items())
    return "{\n " + lines.replace("\n", "\n ") + "\n}"


if __name__ == "__main__":
    docs, out = map(Path, sys.argv[1:])
    out.mkdir()
    (script,) = entry_points(group="console_scripts", name="gridpact")
    build_app = sys.modules[script.load().__module__].build_app
    with tempfile.TemporaryDirectory() as scratch:
        files = {
            "python": text(python_names(), 2),
            "commands": text(surface_outside.commands(build_app()), 1),
            "keys": text(surface_outside.scenario_keys(docs, Path(scratch)), 1),
            "messages": text(surface_outside.message_fields(), 1),
        }
    for name, content in files.items():
        (out / f"{name}.json").write_text(content + "\n", encoding="utf-8")
