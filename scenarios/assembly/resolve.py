"""Writes a scenario, with its overrides and every file that it uses, into one folder.

Files within the scenario's folder keep their place in it. The result is the same byte for byte
each time, and resolving it again changes nothing.
"""

import glob
import os
import re
import shutil
from pathlib import Path, PurePosixPath
from typing import Any

import tomlkit

from ...grids.powsybl.files import folder_files
from ...grids.sources import is_grid_folder
from ...grids.textfile import read_text
from ...schemas.errors import GridpactError, InputError
from ..federation import Member
from ..files import SCENARIO_FILE, ScenarioFiles
from ..opendss.script import ADAPTER, Script
from ..reading.document import Node, Text, is_file, plain, read_document
from ..reading.limits import MAX_CARRIED_BYTES
from ..spec.scenario import FORMAT, MemberEntry
from .cases import CaseBuilder, matching_files

_MENTIONS_FILES = (".py", ".dss", ".sh")


def write_resolved(builder: CaseBuilder, into: Path) -> Path:
    """`builder` has built all the cases, which marks the texts that are paths."""
    files = builder.files
    bundle = _Bundle(files.path)
    # Outside operators' files come first, since they cannot be renamed.
    members = sorted(files.members, key=lambda pair: pair[1].kind == "builtin")
    documents = dict(builder.documents)
    for entry, member in members:
        if member.python_class == ADAPTER:
            keys = _keys_file(files, entry, member)
            bundle.add_circuit(_master(entry, member, keys), member.name)
            if keys and member.file and not member.file.is_relative_to(bundle.folder):
                documents[member.name] = keys  # Used where it is, it would not name the copy.
    entries = {m.name: bundle.outside_entry(e, m) for e, m in members if m.kind != "builtin"}
    for _, member in members:
        if document := documents.get(member.name):
            written = entries.setdefault(member.name, _identity(member))
            written["file"] = bundle.operator_file(member, document)
    shared = {key: value for key, value in files.document.items() if key not in ("tso", "dsos")}
    scenario = {"format": FORMAT, "name": files.federation.name} | plain(shared, bundle.data_path)
    scenario["tso"] = entries[files.federation.tso.name]
    scenario["dsos"] = [entries[member.name] for member in files.federation.dsos]
    bundle.contents[SCENARIO_FILE] = tomlkit.dumps(scenario)
    bundle.write(into)
    return into.resolve() / SCENARIO_FILE


def _keys_file(files: ScenarioFiles, entry: MemberEntry, member: Member) -> Node | None:
    has_keys = member.file is not None and member.file.suffix.lower() == ".toml"
    return files.operator_document(entry, member) if has_keys else None


def _master(entry: MemberEntry, member: Member, keys: Node | None) -> Path | None:
    """The .dss file of a member that uses OpenDSS."""
    for written in (entry.written("options"), keys):
        if isinstance(written, Node) and isinstance(grid := written.get("grid"), Text):
            return grid.as_path()
    return None if keys is not None else member.file


def _identity(member: Member) -> dict[str, Any]:
    if member.bus is None:
        return {"name": member.name}
    return {"name": member.name, "bus": member.bus, "replaces_load": member.replaces_load}


class _Bundle:
    """`contents` holds, by its path in the new folder, a file to copy or a text to write."""

    def __init__(self, scenario: Path) -> None:
        self.scenario, self.folder = scenario, scenario.parent
        self.contents: dict[str, Path | str] = {SCENARIO_FILE: ""}
        self._placed: dict[Path, str] = {}
        self._circuits: dict[Path, str] = {}

    def _inside(self, path: Path) -> str | None:
        return path.relative_to(self.folder).as_posix() if self.folder in path.parents else None

    def _free(self, wanted: str) -> str:
        taken = {name.casefold() for name in (*self.contents, *self._placed.values())}
        path, name, number = PurePosixPath(wanted), wanted, 1
        while name.casefold() in taken:
            number += 1
            name = str(path.with_stem(f"{path.stem}.{number}"))
        return name

    def data_path(self, text: Text) -> str:
        """Grids and tables are copied from wherever they are."""
        if text.target is None:
            return text
        if text.target not in self._placed:
            name = self._free(self._inside(text.target) or f"files/{text.target.name}")
            self._placed[text.target] = name
            if is_grid_folder(text.target):
                self.contents |= {f"{name}/{path.name}": path for path in folder_files(text.target)}
            else:
                self.contents[name] = text.target
        return self._placed[text.target]

    def add_circuit(self, master: Path | None, owner: str) -> None:
        """An OpenDSS circuit is copied with all that it reads, from wherever that is."""
        if master is None or master in self._circuits or not is_file(master):
            return
        places = Script(master).layout(self.folder, f"files/{owner}")
        self._circuits[master] = next(iter(places))
        self.contents |= places
        self._placed |= {file: name for name, file in places.items() if self._inside(file) == name}

    def operator_file(self, member: Member, document: Node) -> str:
        if member.kind == "builtin":
            data = {"format": FORMAT} | plain(document, self.data_path)
        else:
            data = plain(document, lambda text: self._mentioned(text, self.folder))
        name = self._free(f"{member.name}.toml")
        self.contents[name] = tomlkit.dumps(data)
        return name

    def outside_entry(self, entry: MemberEntry, member: Member) -> dict[str, Any]:
        """Its files in the scenario's folder are copied; the others are used where they are."""
        written = _identity(member)
        if member.python_class:
            where, _, name = member.python_class.rpartition(":")
            written["class"] = (
                f"{self._carry(Path(where)) if where.endswith('.py') else where}:{name}"
            )
        if member.kind == "remote":
            written["remote"] = True
        if member.file is not None:
            written["file"] = self._carry(member.file)
        for key in ("command", "options"):
            if value := entry.written(key):
                written[key] = plain(value, lambda text: self._mentioned(text, self.folder))
        base = entry.place("files").base
        if further := [path for pattern in entry.files for path in matching_files(base, pattern)]:
            written["files"] = sorted({glob.escape(self._carry(path)) for path in further})
        return written

    def _mentioned(self, text: Text, base: Path) -> str:
        """A text that may be a path, as it must read in a file that is placed at `base`."""
        if self._circuits and "\0" not in text and text.as_path() in self._circuits:
            copy = self.folder / self._circuits[text.as_path()]
            return Path(os.path.relpath(copy, base)).as_posix()
        if "\0" in text or Path(text).is_absolute() or not is_file(text.place.base / text):
            return text
        path = text.as_path()
        # A link, such as a virtual environment's python, works only where it is.
        if path.is_symlink() or self._inside(path) is None:
            return str(path)
        carried = self.folder / self._carry(path)
        return text if text.place.base == base else Path(os.path.relpath(carried, base)).as_posix()

    def _carry(self, path: Path) -> str:
        """Copy a file to its own place, with the files that it mentions."""
        name = self._inside(path)
        if path in self._circuits:
            return self._circuits[path]
        if path == self.scenario:
            return SCENARIO_FILE
        if name is None or name == SCENARIO_FILE:
            return str(path)
        if path in self._placed or not is_file(path):
            return name
        self._placed[path], self.contents[name] = name, path
        try:
            if path.suffix == ".toml":
                document = read_document(path)
                data = plain(document, lambda text: self._mentioned(text, path.parent))
                if data != document:
                    self.contents[name] = tomlkit.dumps(data)
            elif path.suffix.lower() in _MENTIONS_FILES:
                self._carry_mentioned(path)
        except InputError:
            pass  # It is copied as it is, and judging it is up to the operator that reads it.
        return name

    def _carry_mentioned(self, path: Path) -> None:
        for word in sorted(set(re.findall(r"\w[\w./\\-]*|\.\.?/[\w./-]+", read_text(path)))):
            word = word.replace("\\", "/")
            for near in (path.parent / word, path.parent / f"{word}.py"):
                if is_file(near) and not near.is_symlink():
                    self._carry(near.parent.resolve() / near.name)

    def write(self, into: Path) -> None:
        size = sum(item.stat().st_size for item in self.contents.values() if isinstance(item, Path))
        if size > MAX_CARRIED_BYTES:
            problem = f"Its files pass the limit of {MAX_CARRIED_BYTES >> 30} GB"
            raise InputError.at(self.scenario, "", problem, "Name large ones by an absolute path")
        if taken := [name for name in self.contents if (into / name).exists()]:
            raise InputError.at(
                into / taken[0], "", "This exists already", "Choose an empty folder"
            )
        try:
            # scenario.toml comes last, so a folder that has it is complete.
            for name, content in reversed(self.contents.items()):
                (into / name).parent.mkdir(parents=True, exist_ok=True)
                if isinstance(content, str):
                    (into / name).write_text(content, encoding="utf-8", newline="\n")
                else:
                    shutil.copyfile(content, into / name)
                    (into / name).chmod(content.stat().st_mode & 0o777 | 0o600)
        except OSError as error:
            raise GridpactError(f"Cannot write the inputs to {into}: {error}") from error
