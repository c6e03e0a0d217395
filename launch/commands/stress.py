"""`gridpact stress`: whether the DSOs of a run can deliver what they offered."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(stress)


def stress(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    samples: Annotated[int, typer.Option(help="Trajectories to draw in each offer.")] = 20,
    seed: Annotated[int, typer.Option(help="The same seed draws the same samples.")] = 0,
    solver: Annotated[
        str | None, typer.Option(help="gekko or casadi; the run's own by default.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(help="Cores to use; all by default.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Order random setpoints inside each DSO's offer, and report the worst shortfall."""
    from ...reports.stress.run import stress as stress_run
    from ...schemas.errors import GridpactError
    from ..recipes import usable_cores

    cores = usable_cores() if jobs is None else jobs
    report = stress_run(folder, samples, seed=seed, solver=solver, jobs=cores)
    typer.echo(report.model_dump_json() if as_json else "\n".join(report.lines()))
    if not report.dsos:
        raise GridpactError("This run has no built-in DSO whose offer was traded.")
    if not report.is_complete:
        raise GridpactError("Some redispatches have no solution, so the shortfall may be larger.")
