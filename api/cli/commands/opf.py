"""`gridpact opf`: one AC optimal power flow on a grid as its file has it."""

import json

import typer

from ..options import Grid, Json, Solver
from .powerflow import show_notes


def register(app: typer.Typer) -> None:
    app.command()(opf)


def opf(
    grid: Grid,
    solver: Solver = None,
    as_json: Json = False,
) -> None:
    """Solve one AC optimal power flow, with MATPOWER's meaning."""
    from ....grids.ac.report import flow_document, generator_lines, heading, summary_lines
    from ....grids.sources import read_grid_file
    from ....opf.single import solve_opf
    from ....opf.solvers import choose_solver
    from ....schemas.errors import LimitsError, SolveError

    read, choice = read_grid_file(grid).for_opf(), choose_solver(solver)
    show_notes([*read.notes, *filter(None, [choice.notice])])
    try:
        result = solve_opf(read, choice.name)
    except (LimitsError, SolveError) as error:
        if as_json:
            status = "infeasible" if isinstance(error, LimitsError) else "failed"
            answer = {"status": status, "objective": None, "solver": choice.name}
            typer.echo(json.dumps(answer | heading(read) | {"error": str(error)}))
        raise
    show_notes(result.flow.notes)
    document = flow_document(read, result.flow)
    if as_json:
        answer = {"status": "optimal", "objective": result.objective, "solver": choice.name}
        typer.echo(json.dumps(answer | document, allow_nan=False))
        return
    lines = [
        f"{grid}: optimal after {result.flow.iterations} iterations of IPOPT through {choice.name}",
        f"Objective        {result.objective:,.4f} per hour",
    ]
    typer.echo("\n".join([*lines, *summary_lines(document), "", *generator_lines(document)]))
