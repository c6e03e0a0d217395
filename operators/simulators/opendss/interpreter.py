"""Gives OpenDSS the part of a script that builds the circuit, one command at a time.

A script is a program that can write files, start others and load libraries. So OpenDSS never
opens one. It gets only the commands listed here, each with its names spelled out, so that what
was judged is what runs.
"""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from ....scenarios.opendss.script import (
    FILE_PROPERTIES,
    LIBRARY_PROPERTIES,
    Command,
    Script,
    array_file,
)
from ....scenarios.opendss.syntax import Parameter, quoted, spelled_out
from ....scenarios.reading.faults import choose_from
from ..tool import import_tool

_EDITS = ("new", "edit", "batchedit", "more")
_CHANGES = (
    *("clear", "clearall", "select", "enable", "disable", "open", "close", "remove", "reset"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses"),
    *("allocateloads", "capacity", "makeposseq", "reduce", "reconductor", "buildy", "init"),
    *("_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions"),
    *("_solvedirect", "_solvepflow"),
)
_REFUSED = {
    "doscmd": "DOScmd would start a program",
    "newactor": "NewActor would build a second circuit",
    "clone": "Clone would build a second circuit",
}
_OUTPUT_OPTIONS = (
    *("editor", "datapath", "casename", "log", "querylog", "recorder", "tracecontrol"),
    *("demandinterval", "diverbose", "overloadreport", "voltexceptionreport", "showexport"),
    *("showreports", "dssvisualizationtool", "registryupdate", "concatenatereports"),
    *("activeactor", "cpu", "parallel"),
)
# By class, the first letters of the actions that save a file.
_SAVING_ACTIONS = {
    "loadshape": "ds",
    "tshape": "ds",
    "priceshape": "ds",
    "monitor": "s",
    "energymeter": "sz",
}
_REDEFINED, _CONTROLS_HUNT = 266, 485

log = logging.getLogger("gridpact")


def build(script: Script, allow_libraries: bool) -> Any:
    """An OpenDSS of its own that holds the circuit."""
    dss = _new_context()
    interpreter = _Interpreter(dss, allow_libraries)
    # Else OpenDSS would look for a missing file in the working directory.
    with tempfile.TemporaryDirectory() as empty:
        dss.Basic.DataPath(empty)
        for command in script.commands:
            interpreter.run(command)
    return dss


class _Interpreter:
    def __init__(self, dss: Any, allow_libraries: bool) -> None:
        self._dss, self._allow_libraries = dss, allow_libraries
        self._classes = [name.lower() for name in dss.Basic.Classes()]
        executive = dss.Executive
        self._options = [executive.Option(k + 1).lower() for k in range(executive.NumOptions())]
        self._is_snapshot = True
        self._lines_made: set[str] = set()

    def run(self, command: Command) -> None:
        try:
            for line in self._lines(command):
                self._dss.Text.Command(line)
        except (self._dss.DSSException, ValueError) as error:
            said = " ".join(str(error).split())
            if error.args[0] not in (_REDEFINED, _CONTROLS_HUNT):
                raise command.error(f"OpenDSS cannot run this: {said}", "Mend the file") from error
            log.warning("%s, line %d: %s", command.file.name, command.line, said)
            if error.args[0] == _REDEFINED:
                self.run(replace(command, verb="edit"))

    def _lines(self, command: Command) -> Iterator[str]:
        verb = command.verb
        if verb in _REFUSED:
            raise command.error(_REFUSED[verb], "Remove the line")
        if verb in _EDITS:
            yield self._edit(command)
        elif verb in ("set", "solve", "solveall"):
            yield from self._settings(command)
            if verb != "set" and self._is_snapshot:
                yield "solve"
        elif verb == "estimate":
            yield "allocateloads"  # Its other half is an export.
        elif verb in _CHANGES:
            if verb in ("clear", "clearall"):
                self._is_snapshot, self._lines_made = True, set()
            yield " ".join([verb, *map(str, command.parameters)])

    def _settings(self, command: Command) -> Iterator[str]:
        for option in _named(command, command.parameters, self._options, "option"):
            if option.name == "mode":
                # Other modes are studies: they take long, write results and drain the stores.
                self._is_snapshot = option.value.lower().startswith("s")
            if option.name not in _OUTPUT_OPTIONS and (option.name != "mode" or self._is_snapshot):
                yield f"set {_with_path(command, option)}"

    def _edit(self, command: Command) -> str:
        given, words = command.parameters, [command.verb]
        kind = self._dss.ActiveClass.ActiveClassName().lower() if command.verb == "more" else ""
        if command.verb != "more":
            if not given:
                raise command.error("This names no element", "Write it like Load.farm")
            target, *given = given
            kind, dot, name = target.value.partition(".")
            if not dot:
                kind, name = self._dss.ActiveClass.ActiveClassName(), kind
            kind = kind.lower()
            words.append(quoted(f"{kind}.{name}"))
        kind = "vsource" if kind == "circuit" else kind
        if kind not in self._classes:
            raise command.error(f"OpenDSS has no class '{kind}'", choose_from(kind, self._classes))
        is_line = command.verb == "new" and kind in ("line", "linecode")
        if is_line and words[1].lower() not in self._lines_made:
            self._lines_made.add(words[1].lower())
            words.append("normamps=0")  # OpenDSS's default of 400 A is no rating.
        for each in _named(command, given, _properties(kind), f"{kind} property"):
            if each.name in LIBRARY_PROPERTIES and each.value.lower() != "none":
                self._permit(command, each)
            saves = each.name == "action" and each.value[0].lower() in _SAVING_ACTIONS.get(kind, "")
            if not saves and each.name != "debugtrace":
                words.append(str(_with_path(command, each)))
        return " ".join(words)

    def _permit(self, command: Command, library: Parameter) -> None:
        if not self._allow_libraries:
            problem = f"{library} would load a library, which can run any code"
            remedy = "Remove it, or if you trust it, add allow_libraries = true to the DSO's keys"
            raise command.error(problem, remedy)


def _named(
    command: Command, given: Sequence[Parameter], names: Sequence[str], kind: str
) -> Iterator[Parameter]:
    """A value without a name is for the name that follows the last one."""
    position = -1
    for each in given:
        following = names[position + 1] if position + 1 < len(names) else None
        name = spelled_out(each.name, names) if each.name else following
        if name is None:
            word = each.name or each.value
            raise command.error(f"OpenDSS has no {kind} '{word}'", choose_from(word, names))
        position = names.index(name)
        yield Parameter(name, each.written)


def _with_path(command: Command, parameter: Parameter) -> Parameter:
    """With the path at which the file that it names was found."""

    def path(written: str) -> str:
        if written not in command.files:
            raise command.error(f"There is no file '{written}'", "Correct the path, or add it")
        return quoted(str(command.files[written].absolute()))

    name = parameter.name
    if inner := array_file(parameter):
        first, *rest = inner
        words = [Parameter(first.name, path(first.value)), *rest]
        return Parameter(name, quoted(" ".join(map(str, words))))
    if name in FILE_PROPERTIES or (name in LIBRARY_PROPERTIES and parameter.value in command.files):
        return Parameter(name, path(parameter.value))
    return parameter


def _new_context() -> Any:
    tool = import_tool("opendssdirect", "opendss")
    for permit in ("AllowForms", "AllowEditor", "AllowDOScmd", "AllowChangeDir"):
        getattr(tool.Basic, permit)(False)
    return tool.NewContext()


@cache
def _properties(kind: str) -> list[str]:
    """In OpenDSS's order. Only an element can tell them, so one is made in a spare circuit."""
    dss = _new_context()
    dss.Text.Command("new circuit.spare")
    with suppress(dss.DSSException):  # A controller complains that it controls nothing.
        dss.Text.Command(f"new {kind}.spare")
    dss.Basic.SetActiveClass(kind)
    dss.ActiveClass.First()
    return [name.lower() for name in dss.Element.AllPropertyNames()]
