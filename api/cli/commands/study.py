"""`gridpact study`: a subcommand for each entry of the catalog of studies."""

import inspect
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ....schemas.errors import InputError
from ....studies.catalog import BACKTEST, STUDIES, StudyInfo
from ..options import Jobs, NewFolder, Overrides, Solver, conditions

_SCENARIO_HELP = "A scenario's file or folder, demo, nordic, or the folder of a finished run."
Studied = Annotated[str, typer.Argument(help=_SCENARIO_HELP)]


def register(app: typer.Typer) -> None:
    studies = typer.Typer(
        help="Run an experiment: one of the paper's, the cost of privacy, or a backtest.",
        no_args_is_help=True,
    )
    for name, info in STUDIES.items():
        command = backtest if name == BACKTEST else _command(name, info)
        studies.command(name, help=info.purpose)(command)
    app.add_typer(studies, name="study")


def _command(name: str, info: StudyInfo) -> Callable[..., None]:
    def command(
        out: NewFolder,
        scenario: Studied = "demo",
        solver: Solver = None,
        jobs: Jobs = None,
        overrides: Overrides = None,
        dso: Annotated[str | None, Option(metavar="NAME", help=info.dso_help)] = None,
    ) -> None:
        _conduct(name, scenario, out, solver=solver, jobs=jobs, overrides=overrides, dso=dso)

    if info.dso_help is None:
        signature = inspect.signature(command)
        kept = [each for each in signature.parameters.values() if each.name != "dso"]
        command.__dict__["__signature__"] = signature.replace(parameters=kept)
    return command


def backtest(
    out: NewFolder,
    scenario: Studied = "demo",
    history: Annotated[
        Path | None,
        Option(metavar="TABLE", help="Times, and NAME_forecast and NAME_actual for each profile."),
    ] = None,
    days: Annotated[
        list[str] | None, Option(metavar="DAY[..DAY],...", help="The last three by default.")
    ] = None,
    worst_days: Annotated[
        int | None, Option(metavar="N", help="Add the N days with the worst forecasts.")
    ] = None,
    kinds: Annotated[
        list[str] | None, Option(metavar="KIND,...", help="Of paper, envelope and reserve.")
    ] = None,
    scenarios: Annotated[
        int | None, Option(metavar="N", help="Scenarios a day; 4 by default.")
    ] = None,
    profiles: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Take only these from the history.")
    ] = None,
    capacity: Annotated[
        list[str] | None, Option(metavar="NAME=MW", help="For a profile in MW; may be repeated.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, if in doubt.")] = None,
    time_column: Annotated[str | None, Option(help="The clock, if there are two.")] = None,
    stamps: Annotated[str | None, Option(help="A time is its row's start or end.")] = None,
    where: Annotated[list[str] | None, Option(help="COLUMN=VALUE: only such rows.")] = None,
    solver: Solver = None,
    jobs: Jobs = None,
    overrides: Overrides = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the backtest in --out.")] = False,
) -> None:
    _conduct(
        BACKTEST,
        scenario,
        out,
        history=history,
        days=days,
        worst_days=worst_days,
        kinds=kinds,
        scenarios=scenarios,
        profiles=profiles,
        capacities_mw=dict(map(_capacity_mw, capacity or ())),
        sheet=sheet,
        decimal=decimal,
        time_column=time_column,
        stamps=stamps,
        where=conditions(where),
        solver=solver,
        jobs=jobs,
        overrides=overrides,
        resume=resume,
    )


def _capacity_mw(text: str) -> tuple[str, float]:
    name, _, mw = text.rpartition("=")
    try:
        if name:
            return name, float(mw)
    except ValueError:
        pass
    raise InputError.at("--capacity", text, "This is not NAME=MW", "Write it like wind=2500")


def _conduct(name: str, scenario: str, out: Path, **options: Any) -> None:
    from ....launch.progress.display import say
    from ....studies.output import PAGE_FILE
    from ....studies.study import study

    given = {key: value for key, value in options.items() if value is not None}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        done = study(name, scenario, out=out, **given)
    except KeyboardInterrupt:
        kept = f" The runs that had begun are kept in {out}" if out.exists() else ""
        if name == BACKTEST:
            kept = " Give the same command with --resume to go on."
        print(f"Interrupted.{kept}", file=sys.stderr)
        raise typer.Exit(130) from None
    say(f"\n{done.text}\n\nThe tables are in {out}, and the charts in {out / PAGE_FILE}")
    raise typer.Exit(done.exit_code)
