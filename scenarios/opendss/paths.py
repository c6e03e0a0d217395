"""Finds the files that a script names, as Windows would, and says where a copy of each belongs."""

import logging
import os
import posixpath
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from ...schemas.errors import InputError
from ..reading.document import is_file

# Beside the copy of a master file, this folder has the files that are named by absolute paths.
ABSOLUTE = "absolute_paths"

log = logging.getLogger("gridpact")


def joined(folder: str, written: str) -> str:
    """A path with forward slashes, which is absolute or starts at the master file's folder."""
    path = written.strip().replace("\\", "/")
    return posixpath.normpath(path if _is_absolute(path) else posixpath.join(folder, path))


class Finder:
    """`found` has each file by the path, from the master's folder, at which its copy is found."""

    def __init__(self, master: Path) -> None:
        self._home = master.parent
        self.found: dict[str, Path] = {master.name: master}

    def find(self, path: str) -> Path | None:
        """`path` comes from `joined`."""
        if not _is_absolute(path):
            file = _ignoring_case(self._home, path.split("/"))
            if file is not None:
                self.found[Path(os.path.relpath(file, self._home)).as_posix()] = file
            return file
        parts = [part for part in path.replace(":", "/").split("/") if part]
        copy = [ABSOLUTE, *(part.lower() if _is_on_drive(path) else part for part in parts)]
        file = _ignoring_case(self._home, copy) or _as_written(path) or self._moved(path, parts)
        if file is not None:
            self.found["/".join(copy)] = file
        return file

    def _moved(self, path: str, parts: Sequence[str]) -> Path | None:
        """A path of the author's machine: its longest ending that exists by the master file."""
        for first in range(len(parts)):
            ending = parts[first:]
            for folder in (self._home, self._home.parent)[: len(ending)]:
                if file := _ignoring_case(folder, ending):
                    log.warning("There is no %s, so %s is read in its place", path, file)
                    return file
        return None


def _is_on_drive(path: str) -> bool:
    return bool(PureWindowsPath(path).drive)


def _is_absolute(path: str) -> bool:
    return path.startswith("/") or _is_on_drive(path)


def _as_written(path: str) -> Path | None:
    local = Path(path)
    return _ignoring_case(Path(local.anchor), local.parts[1:]) if local.anchor else None


def _ignoring_case(folder: Path, parts: Sequence[str]) -> Path | None:
    path = folder
    for part in parts:
        path = path.parent if part == ".." else path / _real_name(path, part)
    return path if is_file(path) else None


def _real_name(folder: Path, name: str) -> str:
    try:
        if (folder / name).exists():
            return name
        alike = sorted(each.name for each in folder.iterdir() if each.name.lower() == name.lower())
    except (OSError, ValueError):
        return name
    if len(alike) > 1:
        problem = f"'{name}' fits {' and '.join(alike)}, which differ only in letter case"
        raise InputError.at(folder, "", problem, "Remove or rename one")
    return alike[0] if alike else name
