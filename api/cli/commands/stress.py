"""`gridpact stress`: whether the DSOs of a run can deliver what they offered."""

from typing import Annotated

import typer

from ..options import Jobs, Json, RunFolder, Solver


def register(app: typer.Typer) -> None:
    app.command()(stress)


def stress(
    folder: RunFolder,
    samples: Annotated[int, typer.Option(help="Trajectories to draw in each offer.")] = 20,
    seed: Annotated[int, typer.Option(help="The same seed draws the same samples.")] = 0,
    solver: Solver = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Order random setpoints inside each DSO's offer, and report the worst shortfall."""
    from ....launch.run_setup import cores_for
    from ....schemas.errors import GridpactError
    from ....studies.stress.run import stress as stress_run

    report = stress_run(folder, samples, seed=seed, solver=solver, jobs=cores_for(jobs))
    typer.echo(report.model_dump_json() if as_json else "\n".join(report.lines()))
    if not report.dsos:
        raise GridpactError("No DSO of this run could be stressed.")
    if not report.is_complete:
        raise GridpactError("Some redispatches have no solution, so the shortfall may be larger.")
