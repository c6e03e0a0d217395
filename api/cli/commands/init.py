"""`gridpact init`: a commented scenario to start from."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from .check import check


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Nothing in it is overwritten.")],
    bundled: Annotated[
        str | None, Option("--from", help="A bundled scenario to copy: demo (default) or nordic.")
    ] = None,
    tso: Annotated[str | None, Option(metavar="GRID", help="Your transmission grid.")] = None,
    dso: Annotated[
        list[str] | None, Option(metavar="GRID", help="A distribution grid; one per DSO.")
    ] = None,
    bus: Annotated[
        list[str] | None,
        Option(metavar="ID", help="The TSO's bus for each --dso. Default: its largest loads."),
    ] = None,
) -> None:
    """Write a commented scenario that runs, from a bundled one or around your own grids."""
    from ....operators.simulators.opendss.survey import survey_circuit
    from ....scenarios.starter.around import write_around
    from ....scenarios.starter.folder import copy_bundled

    notices: list[str] = []
    if not (tso or dso or bus):
        copy_bundled(bundled or "demo", folder)
    elif bundled:
        raise typer.BadParameter("Give --from or your own grids, not both.")
    else:
        circuits = {
            grid: survey_circuit(Path(grid).resolve())
            for grid in dso or []
            if grid.lower().endswith(".dss")
        }
        notices = write_around(folder, tso, dso or [], bus or [], circuits)
    typer.echo(f"Wrote {folder / 'scenario.toml'} and the operators' files.\n")
    for notice in notices:
        typer.echo(f"Note: {notice}")
    check(str(folder))
    quoted, out = _quoted(str(folder)), _quoted(f"runs/{folder.resolve().name}")
    typer.echo(f"\nEdit them, then: gridpact run {quoted} --out {out}")


def _quoted(word: str) -> str:
    quoted = shlex.quote(word)
    # Windows' command prompt takes single quotes as part of the name.
    return f'"{word}"' if sys.platform == "win32" and quoted != word else quoted
