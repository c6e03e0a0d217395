"""The `gridpact` command: gathers the modules of `commands` and turns errors into exit codes."""

import importlib
import io
import pkgutil
import sys
from typing import Annotated

import typer

from ...schemas.errors import GridpactError
from . import commands


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"gridpact {version('gridpact')}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """The options that stand before a command."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Plan the next day between a TSO and its DSOs, in full AC, without sharing grids.",
        epilog="Exit codes: 0 done, 1 failed, 2 bad input, 3 finished with limits violated.",
        callback=_common_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A user's names may have letters that the console lacks.
            stream.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="gridpact")
    except GridpactError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
