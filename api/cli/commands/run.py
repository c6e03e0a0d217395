"""`gridpact run` and `gridpact operate`."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ....launch.processes.garbage import collect_seldom
from ..options import Jobs, NewFolder, Overrides, Scenario, Solver, conditions

if TYPE_CHECKING:
    from ....reports.summary import Summary

Resume = Annotated[bool, Option("--resume", help="Go on with the run in --out.")]


def _table(help_text: str) -> typer.models.OptionInfo:
    return Option(help=help_text, rich_help_panel="Reading the table")


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(operate)


def run(
    scenario: Scenario,
    out: NewFolder,
    solver: Solver = None,
    jobs: Jobs = None,
    overrides: Overrides = None,
    resume: Resume = False,
    listen: Annotated[
        str | None, Option(metavar="ADDRESS", help="Where remote members connect.")
    ] = None,
    keys: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keys of the broker and remote members.")
    ] = None,
) -> None:
    """Plan the day: run the TSO and every DSO, each in its own process."""
    collect_seldom()
    from ....launch.run import run as run_scenario

    _answer(
        out,
        lambda: run_scenario(
            scenario,
            out,
            solver=solver,
            jobs=jobs,
            overrides=overrides or (),
            resume=resume,
            listen=listen,
            keys=keys,
        ),
    )


def operate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The folder that `run` wrote.")],
    actual: Annotated[
        Path, Option(metavar="TABLE", help="A row per period and a column per profile.")
    ],
    out: NewFolder,
    solver: Solver = None,
    jobs: Jobs = None,
    lookahead: Annotated[
        int | None, Option(metavar="N", help="Periods that each period's offers cover.")
    ] = None,
    resume: Resume = False,
    day: Annotated[str | None, _table("The date to take from a longer table.")] = None,
    step_hours: Annotated[float | None, _table("A row's length, if not a period's.")] = None,
    time_column: Annotated[str | None, _table("The clock, if there are two.")] = None,
    stamps: Annotated[str | None, _table("A time is its row's start or end.")] = None,
    where: Annotated[list[str] | None, _table("COLUMN=VALUE: only such rows.")] = None,
    sheet: Annotated[str | None, _table("The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, _table("The decimal mark, if in doubt.")] = None,
) -> None:
    """Operate a planned day, period by period, in the weather that came."""
    from ....launch.operate import operate as operate_plan

    given = {"day": day, "step_hours": step_hours, "sheet": sheet, "decimal": decimal}
    given |= {"time_column": time_column, "stamps": stamps, "where": conditions(where) or None}
    table_keys = {key: value for key, value in given.items() if value is not None}
    _answer(
        out,
        lambda: operate_plan(
            plan,
            actual,
            out,
            solver=solver,
            jobs=jobs,
            lookahead=lookahead,
            resume=resume,
            progress=True,
            **table_keys,
        ),
    )


def _answer(out: Path, federation: Callable[[], "Summary"]) -> None:
    from ....launch.progress.display import say
    from ....reports.summary_text import answer_text

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        summary = federation()
    except KeyboardInterrupt:
        print("Interrupted. Give the same command with --resume to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    say(f"\n{answer_text(summary)}\nThe results are in {out}")
    raise typer.Exit(summary.exit_code)
