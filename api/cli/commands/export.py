"""`gridpact export`: one state of a run as a MATPOWER case."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import RunFolder


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    folder: RunFolder,
    *,
    operator: Annotated[
        str | None, typer.Option(metavar="NAME", help="The TSO or a built-in DSO.")
    ] = None,
    joined: Annotated[
        bool, typer.Option("--joined", help="The TSO's grid with its feeders attached.")
    ] = False,
    scenario: Annotated[str, typer.Option(metavar="S", help="Its name, or its number from 1.")],
    period: Annotated[int, typer.Option(metavar="T", help="Its number from 1.")],
    outage: Annotated[
        str | None,
        typer.Option(
            metavar="K",
            help="A branch's id, name or 1-based row, \"generator ID\", or a group's name.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE.m", help="The file to write.")],
) -> None:
    """Write one state as a MATPOWER case, as an operator's last step left it, or joined."""
    from ....reports.export import StateChoice, export_state
    from ....schemas.errors import InputError

    if joined == (operator is not None):
        raise InputError.at("export", "", "needs either --operator or --joined", "Give one of them")
    choice = StateChoice(operator, scenario, period, outage)
    export_state(folder, choice, out)
    typer.echo(f"Wrote {out}: {choice}.")
