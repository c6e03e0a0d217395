"""A scenario's files with the overrides written in, and the federation that they describe."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..schemas.errors import InputError
from .assembly.horizon import build_day
from .federation import Federation, Member, MemberKind
from .reading.document import Items, Node, Text, is_file, plain, read_document
from .reading.faults import Findings, choose_from
from .reading.overrides import Override
from .spec.base import file_path, require_file
from .spec.scenario import DsoEntry, MemberEntry, ScenarioFile

SCENARIO_FILE = "scenario.toml"
BUNDLED = Path(__file__).parent / "bundled"

_ENTRY_KEYS = {field.alias or name for name, field in DsoEntry.model_fields.items()}
_CLASS = re.compile(r"(?P<where>.+\.py|[^\W\d][\w.]*):(?P<name>[^\W\d][\w.]*)")


def bundled_scenarios() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(BUNDLED.glob(f"*/{SCENARIO_FILE}"))}


def find_scenario(name_or_path: str | Path) -> Path:
    """The absolute path of a scenario's file, from itself, its folder or its bundled name."""
    given = Path(name_or_path)
    for path in (given, given / SCENARIO_FILE):
        if is_file(path):
            return path.parent.resolve() / path.name
    bundled = bundled_scenarios()
    if str(name_or_path) in bundled:
        return bundled[str(name_or_path)].resolve()
    remedy = f"Give a {SCENARIO_FILE}, its folder, or one of: {', '.join(bundled)}"
    raise InputError.at(name_or_path, "", "There is no such scenario", remedy)


def actual_override(actual: Mapping[str, Sequence[float]]) -> str:
    """The override that sets the key `actual` to these values, and to no others."""
    pairs = (
        f"{json.dumps(n, ensure_ascii=False)} = {json.dumps(list(v))}" for n, v in actual.items()
    )
    return f"actual={{{', '.join(pairs)}}}"


class ScenarioFiles:
    """Reads `scenario.toml` at once, and an operator's file only when asked for it."""

    def __init__(self, path: str | Path, overrides: Sequence[str] = ()) -> None:
        self.path = find_scenario(path)
        self.findings = Findings()
        self.document = read_document(self.path)
        self._pending: list[tuple[str, Override]] = []
        for text in overrides:
            with self.findings.collecting():
                self._route(Override.parse(text))
        self.scenario = ScenarioFile.read(self.document, self.findings)
        self.day = build_day(self.scenario.horizon).as_it_came(self.scenario.actual)
        for name, values in (self.scenario.actual or {}).items():
            if len(values) > self.day.horizon.periods:
                problem = (
                    f"'{name}' has {len(values)} values for {self.day.horizon.periods} periods"
                )
                self.scenario.fault("actual", problem, "Give one for each period that is run")
        self.dsos = [entry for entry in self.scenario.dsos if not entry.lost("name")]
        self._check_names()
        policy = self.scenario.faults
        self.federation = Federation(
            name=self.scenario.name or self.path.parent.name,
            path=self.path,
            horizon=self.day.horizon,
            order=self.scenario.order,
            tso=self._member(self.scenario.tso),
            dsos=tuple(map(self._member, self.dsos)),
            on_silent_dso=policy.on_silent_dso,
            silence_timeout_s=policy.silence_timeout_s,
            join_timeout_s=policy.join_timeout_s,
            max_restarts=policy.max_restarts,
        )

    @property
    def members(self) -> list[tuple[MemberEntry, Member]]:
        return list(zip((self.scenario.tso, *self.dsos), self.federation.members, strict=True))

    @property
    def overrides_of_all_dsos(self) -> list[Override]:
        return [override for target, override in self._pending if target == "dsos"]

    def overrides_of(self, member: Member) -> list[Override]:
        """`dsos.KEY` is for the DSOs that are known to have that key."""
        if member is self.federation.tso:
            return [override for target, override in self._pending if target == "tso"]
        has_keys = member.is_simulator_adapter and member.file and member.file.suffix == ".toml"

        def knows(key: str) -> bool:
            return member.kind == "builtin" or bool(has_keys and key == "offer")

        return [
            override
            for target, override in self._pending
            if target == member.name or (target == "dsos" and knows(override.keys[0]))
        ]

    def operator_document(self, entry: MemberEntry, member: Member) -> Node:
        """The member's file on top of what it is based on, with its overrides."""
        if member.file is None or entry.lost("file"):
            raise entry.error("file", f"{member.name} has no file", "Add the key 'file'")
        place = entry.place("file") if entry.file else entry.place()
        document = _with_bases(require_file(member.file, place), ())
        for override in self.overrides_of(member):
            with self.findings.collecting():
                if override.keys[0] == "based_on":
                    raise override.error("This cannot be overridden", "Set the operator's file")
                override.apply(document)
        return document

    def _route(self, override: Override) -> None:
        """Write it into scenario.toml, or keep it for the file that it is meant for."""
        tso = self.document.get("tso")
        listed = self.document.get("dsos")
        entries = [e for e in listed if isinstance(e, Node)] if isinstance(listed, Items) else []
        dsos = {str(entry.get("name")): entry for entry in entries}
        if override.keys[0] == "dsos" and override.keys[1:2] and override.keys[1] in dsos:
            override = override.after(1)
        target, rest = override.keys[0], override.after(1)
        if isinstance(tso, Node) and target == tso.get("name"):
            target = "tso"
        if target not in ("tso", "dsos", *dsos):
            if target not in ScenarioFile.model_fields:
                choices = [*ScenarioFile.model_fields, *dsos]
                problem = f"'{target}' is neither an operator nor a key of {SCENARIO_FILE}"
                raise override.error(problem, choose_from(target, choices))
            override.apply(self.document)
        elif not rest.keys and target in dsos:
            raise override.error("This names no key", f"Write it like {target}.copies=2")
        elif rest.keys and rest.keys[0] not in _ENTRY_KEYS:
            self._pending.append((target, rest))
        elif target == "tso" or not rest.keys:
            Override(override.name, (target, *rest.keys), override.value).apply(self.document)
        else:
            for entry in entries if target == "dsos" else [dsos[target]]:
                rest.apply(entry)

    def _check_names(self) -> None:
        seen = {"tso", self.scenario.tso.name.casefold()}
        for entry in self.dsos:
            if entry.name.casefold() in seen:
                problem = f"The name '{entry.name}' is taken, if letter case is ignored"
                entry.fault("name", problem, "Choose another")
            seen.add(entry.name.casefold())
        for target, override in self._pending:
            if target not in ("tso", "dsos", *(entry.name for entry in self.dsos)):
                with self.findings.collecting():
                    raise override.error(f"No DSO is named '{target}' any more", "Remove this")

    def _member(self, entry: MemberEntry) -> Member:
        given: dict[MemberKind, object] = {
            "class": entry.python_class,
            "command": entry.command,
            "remote": entry.remote,
        }
        kinds: list[MemberKind] = [kind for kind in given if given[kind] or entry.lost(kind)]
        if len(kinds) > 1:
            entry.fault(kinds[1], f"It cannot be used with {kinds[0]}", "Remove one of them")
        for key in ("options", "files") if not kinds else ():
            if getattr(entry, key):
                entry.fault(key, "A built-in operator takes none", "Add a class or a command")
        own_file = None if kinds else self.path.parent / f"{entry.name}.toml"
        is_dso = isinstance(entry, DsoEntry)
        return Member(
            name=entry.name,
            kind=kinds[0] if kinds else "builtin",
            file=entry.file or own_file,
            bus=entry.bus if is_dso else None,
            python_class=_python_class(entry),
            command=tuple(entry.command) if entry.command else None,
            options=plain(entry.options, str),
            folder=self.path.parent,
            replaces_load=entry.replaces_load if is_dso else False,
        )


def _python_class(entry: MemberEntry) -> str | None:
    if entry.python_class is None:
        return None
    match = _CLASS.fullmatch(entry.python_class)
    if match is None:
        problem = f"'{entry.python_class}' does not name a class"
        entry.fault("class", problem, 'Write "module:Class" or "file.py:Class"')
        return None
    if not match["where"].endswith(".py"):
        return entry.python_class
    where = Text(match["where"])
    where.place = entry.place("class")
    return f"{where.as_path()}:{match['name']}"


def _with_bases(path: Path, above: tuple[Path, ...]) -> Node:
    document = read_document(path)
    if "based_on" not in document:
        return document
    place = document.place_of("based_on")
    try:
        base = require_file(file_path(document.pop("based_on")), place)
    except ValueError as error:
        raise InputError([place.fault(*error.args)]) from None
    if base in (*above, path) or len(above) > 20:
        raise InputError([place.fault("These files are based on each other", "Break the circle")])
    return document.over(_with_bases(base, (*above, path)))
