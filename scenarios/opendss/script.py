"""Reads a .dss file and those that it redirects to, as one list of commands. It runs none."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ...grids.textfile import read_text
from ...schemas.errors import InputError
from ..reading.faults import choose_from
from .paths import Finder, joined
from .syntax import COMMANDS, Parameter, parameters, quoted, spelled_out

ADAPTER = "gridpact:OpenDssDso"
FILE_PROPERTIES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
LIBRARY_PROPERTIES = ("usermodel", "shaftmodel", "dynadll")
_READING_COMMANDS = ("buscoords", "latlongcoords", "giscoords", "uuids")
_ARRAY_FILES = ("file", "sng", "dbl")
_MOST_NESTED = 50
_MOST_COMMANDS = 5_000_000


@dataclass(frozen=True, eq=False)
class Command:
    """`verb` is spelled out. `files` has those that its parameters name, by the name as written."""

    file: Path
    line: int
    verb: str
    parameters: list[Parameter]
    files: dict[str, Path]

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError.at(self.file, f"line {self.line}", problem, remedy)


def array_file(parameter: Parameter) -> list[Parameter]:
    """The parts of an array such as (file=day.csv col=2), the file first; none for other values."""
    inner = list(parameters(parameter.value)) if "=" in parameter.value else []
    return inner if inner and inner[0].name.startswith(_ARRAY_FILES) else []


class Script:
    """Redirect, Compile, CD and Var are carried out here, so `commands` has none of them."""

    def __init__(self, master: Path) -> None:
        self.master = master
        self.commands: list[Command] = []
        self._finder = Finder(master)
        self._folder = ""
        self._variables: dict[str, Parameter] = {}
        self._read(master, ())

    def layout(self, home: Path, spare: str) -> dict[str, Path]:
        """All that it reads, the master first, by the place for its copy in a copy of `home`.

        Files keep their places if all are in `home`. Otherwise they go into the folder `spare`.
        """
        found, folder = self._finder.found, self.master.parent
        levels = max(name.split("/").count("..") for name in found)
        top = (folder, *folder.parents)[levels]
        is_inside = top.is_relative_to(home)
        start = folder.relative_to(home) if is_inside else spare / folder.relative_to(top)
        return {joined(start.as_posix(), name): file for name, file in found.items()}

    def _read(self, file: Path, callers: tuple[Path, ...]) -> None:
        for number, line in _lines(file):
            if not (words := list(parameters(line))):
                continue
            try:
                command = self._substituted(_command(file, number, words))
            except ValueError as error:
                raise InputError.at(file, f"line {number}", str(error), "Mend it") from error
            if command.verb in ("redirect", "compile"):
                self._follow(command, (*callers, file))
            elif command.verb == "var":
                self._variables |= {p.name: p for p in command.parameters if p.name[:1] == "@"}
            else:
                self._change_folder(command)
                self._find_files(command)
                self.commands.append(command)

    def _follow(self, command: Command, callers: tuple[Path, ...]) -> None:
        written = command.parameters[0].value if command.parameters else ""
        path = joined(self._folder, written)
        file = self._finder.find(path) or self._finder.find(f"{path}.dss")
        if file is None:
            remedy = "Correct the path, or add the file. A path with spaces needs quotes"
            raise command.error(f"There is no file '{written}'", remedy)
        if file in callers or len(callers) > _MOST_NESTED or len(self.commands) > _MOST_COMMANDS:
            raise command.error(f"{file.name} is read again and again", "Remove this line")
        before, self._folder = self._folder, posixpath.dirname(path)
        self._read(file, callers)
        self._folder = before if command.verb == "redirect" else posixpath.dirname(path)

    def _change_folder(self, command: Command) -> None:
        for each in command.parameters:
            is_data_path = len(each.name) > 1 and "datapath".startswith(each.name)
            if command.verb == "cd" or (command.verb in ("set", "solve") and is_data_path):
                self._folder = joined(self._folder, each.value)

    def _find_files(self, command: Command) -> None:
        """Only OpenDSS knows the property of a value that has no name, so each may be a file."""
        is_edit = command.verb in ("new", "edit", "batchedit", "more")
        for each in command.parameters[command.verb != "more" and is_edit :]:
            names_file = not each.name or spelled_out(
                each.name, (*FILE_PROPERTIES, *LIBRARY_PROPERTIES)
            )
            if inner := array_file(each):
                written = inner[0].value
            elif command.verb in _READING_COMMANDS or (is_edit and names_file):
                written = each.value
            else:
                continue
            if file := self._finder.find(joined(self._folder, written)):
                command.files[written] = file

    def _substituted(self, command: Command) -> Command:
        """A variable is a whole value, or its start up to a ^ or else a dot."""

        def substituted(parameter: Parameter) -> Parameter:
            value = parameter.value
            name = re.split(r"\^" if "^" in value else r"\.", value)[0]
            if (known := self._variables.get(name.lower())) is None:
                return parameter
            if name == value and known.written != known.value:
                return Parameter(parameter.name, known.written)
            whole = known.value + value[len(name) :]
            is_plain = parameter.written == value and known.written == known.value
            return Parameter(parameter.name, whole if is_plain else quoted(whole))

        return replace(command, parameters=[*map(substituted, command.parameters)])


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    """A block comment takes whole lines, from one that starts with /* to one that has */."""
    in_comment = False
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, line


def _command(file: Path, line: int, words: list[Parameter]) -> Command:
    first, *rest = words
    if first.name:
        # As in Transformer.reg1.taps=[1 1.05], or kw=3 for the element that was edited last.
        element, _, name = first.name.rpartition(".")
        given = [Parameter(name, first.written), *rest]
        if element:
            return Command(file, line, "edit", [Parameter("", f'"{element}"'), *given], {})
        return Command(file, line, "more", given, {})
    verb = spelled_out(first.value, COMMANDS)
    if verb is None:
        problem = f"OpenDSS has no command '{first.value[:60]}'"
        raise InputError.at(file, f"line {line}", problem, choose_from(first.value, COMMANDS))
    return Command(file, line, "more" if verb in ("m", "~") else verb, rest, {})
