"""`gridpact run`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..options import Jobs, NewFolder, Overrides, Scenario, Solver


def register(app: typer.Typer) -> None:
    app.command("run")(run)


def run(
    scenario: Scenario,
    out: NewFolder,
    solver: Solver = None,
    jobs: Jobs = None,
    overrides: Overrides = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in DIR.")] = False,
    listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where remote members connect.")
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keys of the broker and remote members.")
    ] = None,
) -> None:
    """Plan the day: run the TSO and every DSO, each in its own process."""
    from ....launch.progress.display import say
    from ....launch.run import run as run_scenario
    from ....reports.summary_text import answer_text

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        summary = run_scenario(
            scenario,
            out,
            solver=solver,
            jobs=jobs,
            overrides=overrides or (),
            resume=resume,
            listen=listen,
            keys=keys,
        )
    except KeyboardInterrupt:
        print("Interrupted. Give the same command with --resume to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    say(f"\n{answer_text(summary)}\nThe results are in {out}")
    raise typer.Exit(summary.exit_code)
