"""`gridpact run`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("run")(run)


def run(
    scenario: Annotated[str, typer.Argument(help="A scenario's file or folder, demo or nordic.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the results.")],
    solver: Annotated[
        str | None, typer.Option(metavar="gekko|casadi", help="Which IPOPT to use.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Cores for the whole run; all by default.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; may be repeated."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in DIR.")] = False,
    listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where remote members connect.")
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keys of the broker and remote members.")
    ] = None,
) -> None:
    """Plan the day: run the TSO and every DSO, each in its own process."""
    from ...reports.summary_text import answer_text
    from ..display import say
    from ..run import run as run_scenario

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
