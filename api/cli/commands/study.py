"""`gridpact study`: a subcommand for each entry of the catalog of studies."""

import inspect
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ....studies.catalog import STUDIES, StudyInfo
from ..options import Jobs, NewFolder, Overrides, Solver

_SCENARIO_HELP = "A scenario's file or folder, demo, nordic, or the folder of a finished run."


def register(app: typer.Typer) -> None:
    studies = typer.Typer(
        help="Run an experiment: one of the paper's, or the cost of privacy.", no_args_is_help=True
    )
    for name, info in STUDIES.items():
        studies.command(name, help=info.purpose)(_command(name, info))
    app.add_typer(studies, name="study")


def _command(name: str, info: StudyInfo) -> Callable[..., None]:
    def command(
        out: NewFolder,
        scenario: Annotated[str, typer.Argument(help=_SCENARIO_HELP)] = "demo",
        solver: Solver = None,
        jobs: Jobs = None,
        overrides: Overrides = None,
        dso: Annotated[str | None, typer.Option(metavar="NAME", help=info.dso_help)] = None,
    ) -> None:
        from ....launch.progress.display import say
        from ....studies.output import PAGE_FILE
        from ....studies.study import study

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            done = study(
                name,
                scenario,
                out=out,
                solver=solver,
                jobs=jobs,
                overrides=overrides or (),
                dso=dso,
            )
        except KeyboardInterrupt:
            kept = f" The runs that had begun are kept in {out}" if out.exists() else ""
            print(f"Interrupted.{kept}", file=sys.stderr)
            raise typer.Exit(130) from None
        say(f"\n{done.text}\n\nThe tables are in {out}, and the charts in {out / PAGE_FILE}")
        raise typer.Exit(done.exit_code)

    if info.dso_help is None:
        signature = inspect.signature(command)
        kept = [each for each in signature.parameters.values() if each.name != "dso"]
        command.__dict__["__signature__"] = signature.replace(parameters=kept)
    return command
