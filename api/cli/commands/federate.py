"""`gridpact federate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import DEFAULT_BROKER, Jobs, Scenario, Solver


def register(app: typer.Typer) -> None:
    app.command("federate")(federate)


def federate(
    scenario: Scenario,
    name: Annotated[str, typer.Argument(help="An operator of the scenario, or coordinator.")],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="For results; the coordinator's is the broker's folder."),
    ],
    broker: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the broker listens.")
    ] = DEFAULT_BROKER,
    keys: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="This member's secret key and the broker's public key."
        ),
    ] = None,
    solver: Solver = None,
    jobs: Jobs = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with this operator's files in DIR.")
    ] = False,
) -> None:
    """Start one operator, or the coordinator, and join it to a broker."""
    from ....launch.standalone import StandaloneOptions, run_standalone

    raise typer.Exit(
        run_standalone(scenario, name, StandaloneOptions(out, broker, keys, solver, jobs, resume))
    )
