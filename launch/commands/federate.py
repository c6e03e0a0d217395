"""`gridpact federate`."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("federate")(federate)


def federate(
    scenario: Annotated[str, typer.Argument(help="A scenario's file or folder, demo or nordic.")],
    name: Annotated[str, typer.Argument(help="An operator of the scenario, or coordinator.")],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="For results; the coordinator's is the broker's folder."),
    ],
    broker: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the broker listens.")
    ] = "tcp://127.0.0.1:5555",
    keys: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="This member's secret key and the broker's public key."
        ),
    ] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="gekko|casadi", help="Which IPOPT to use.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Cores to use; all by default.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with this operator's files in DIR.")
    ] = False,
) -> None:
    """Start one operator, or the coordinator, and join it to a broker."""
    from ..alone import Placement, run_alone

    raise typer.Exit(run_alone(scenario, name, Placement(out, broker, keys, solver, jobs, resume)))
