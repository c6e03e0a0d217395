"""`gridpact powerflow`: one AC power flow on a grid as its file has it."""

import json
from collections.abc import Iterable

import typer

from ..options import Grid, Json


def register(app: typer.Typer) -> None:
    app.command()(powerflow)


def powerflow(
    grid: Grid,
    as_json: Json = False,
) -> None:
    """Solve a grid's AC power flow, and print its losses and voltages."""
    from ....grids.ac.report import bus_lines, flow_document, summary_lines
    from ....grids.powerflow import solve_power_flow
    from ....grids.sources import read_grid
    from ....schemas.errors import SolveError

    read = read_grid(grid)
    document = flow_document(read, solve_power_flow(read))
    show_notes(document["notes"])
    if as_json:
        typer.echo(json.dumps(document, allow_nan=False))
    if not document["converged"]:
        raise SolveError(
            f"{grid}: the power flow finds no solution. Check that a reference bus has a "
            "generator, that loads are in MW and impedances in p.u., and that the grid can "
            "carry its load."
        )
    if not as_json:
        typer.echo(f"{grid}: converged in {document['iterations']} iterations")
        typer.echo("\n".join([*summary_lines(document), "", *bus_lines(document)]))


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        typer.echo(f"Note: {note}", err=True)
