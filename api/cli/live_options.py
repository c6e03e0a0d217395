"""The command-line options that `replay` and `conform` share. Importing this is cheap."""

import os
import shlex
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from ...schemas.errors import InputError

_WHO, _HOW = "Who is live", "How it runs"


def _option(name: str, metavar: str | None, panel: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, rich_help_panel=panel, help=text, show_default=False)


Overrides = Annotated[
    list[str] | None, _option("--set", "KEY=VALUE", _WHO, "Change a setting; may be repeated.")
]
PythonClass = Annotated[
    str | None, _option("--class", "FILE.py:CLASS", _WHO, "A Python class, or MODULE:CLASS.")
]
Command = Annotated[
    str | None, _option("--command", "TEXT", _WHO, "A program and its arguments, in quotes.")
]
Remote = Annotated[bool, _option("--remote", None, _WHO, "Wait for it to join from elsewhere.")]
Options = Annotated[
    list[str] | None,
    _option("--option", "KEY=VALUE", _WHO, "An option of a class or command; may be repeated."),
]
File = Annotated[Path | None, _option("--file", "PATH", _WHO, "The file of a class or command.")]
Solver = Annotated[str | None, _option("--solver", "gekko|casadi", _HOW, "Which IPOPT to use.")]
Jobs = Annotated[int | None, _option("--jobs", "N", _HOW, "Cores to use; all by default.")]
Listen = Annotated[str | None, _option("--listen", "ADDRESS", _HOW, "Where it connects.")]
Keys = Annotated[Path | None, _option("--keys", "FOLDER", _HOW, "The broker's keys, and its own.")]
Out = Annotated[
    Path | None, _option("--out", "DIR", _HOW, "A new folder for its journal, log and results.")
]
Timeout = Annotated[float | None, _option("--timeout", "SECONDS", _HOW, "The limit for one step.")]


def live_options(given: dict[str, Any]) -> dict[str, Any]:
    """The fields of `LiveOptions`, from a command's parameters. It also lets SIGTERM tidy up."""
    from dataclasses import fields

    from ...replay.live.options import LiveOptions

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return {field.name: given[field.name] for field in fields(LiveOptions)} | {
        "overrides": tuple(given["overrides"] or ()),
        "command": None if given["command"] is None else _words(given["command"]),
        "options": _parsed(given["options"] or ()),
    }


def _words(command: str) -> list[str]:
    try:
        # On Windows a backslash is part of a path.
        return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError.at("--command", "", f"cannot be split ({error})", "Mend it") from error


def _parsed(texts: Any) -> dict[str, Any]:
    from ...scenarios.reading.overrides import Override

    options = {}
    for text in texts:
        key, is_split, value = text.partition("=")
        if not is_split or not key.strip() or "." in key:
            remedy = "Write it like size=20, or limits={low=1,high=2} for a table"
            raise InputError.at("--option", text, "This is not KEY=VALUE", remedy)
        options[key.strip()] = Override.parse(f"value={value}").value
    return options
