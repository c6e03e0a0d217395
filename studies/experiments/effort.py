"""The paper's Table 4: what each operator's problems took, summed over the scenarios."""

from collections.abc import Iterator

from ...reports.page.study import Axis, Chart
from ...scenarios.federation import Member
from ..results import Outcome, Results, Row, effort_cells, table
from ..variants.runs import Run
from ..variants.stage_costs import PlannedDay
from ..variants.study_setup import StudySetup

_OUTSIDE = Outcome("unavailable", "It is not built in, and reports no effort.")
_FIGURES = "solves iterations solver_seconds"


def conduct(setup: StudySetup) -> Results:
    run = setup.whole_run("run")
    if isinstance(run, Outcome):
        rows = [{"operator": each.name, "problem": "all", **run.cells} for each in _members(setup)]
        return Results({"problems": table(rows, "operator problem", _FIGURES)}, [])
    rows = [row for member in _members(setup) for row in _rows(run, member)]
    problems = table(rows, "operator problem", _FIGURES)
    steps = [{"step": step, "seconds": each} for step, each in run.record.step_seconds.items()]
    waited = table(steps, "step", "seconds")
    solved = problems.dropna(subset="solves")
    charts = [
        Chart(
            f"{axis.name} by problem",
            solved.pivot_table(column, "problem", "operator", sort=False),
            Axis("Problem", ""),
            axis,
        )
        for column, axis in (
            ("solver_seconds", Axis("Time in the solver", "s")),
            ("iterations", Axis("IPOPT iterations", "")),
        )
        if len(solved)
    ]
    by_step = waited.set_index("step")["seconds"]
    charts.append(Chart("Time by step", by_step, Axis("Step", ""), Axis("Time on the clock", "s")))
    return Results({"problems": problems, "steps": waited}, charts)


def _members(setup: StudySetup) -> tuple[Member, ...]:
    return (*setup.federation.dsos, setup.federation.tso)


def _rows(run: Run, member: Member) -> Iterator[Row]:
    def row(problem: str, outcome: Outcome) -> Row:
        return {"operator": member.name, "problem": problem, **outcome.cells}

    if member.kind != "builtin":
        yield row("all", _OUTSIDE)
    elif member.name in run.record.left_out:
        yield row("all", run.absence_of(member.name))
    elif member.name != run.record.terms.tso:
        for problem, effort in run.dso_result(member.name).effort.items():
            yield row(problem, Outcome()) | effort_cells(effort)
    elif not run.tso_result.stages:
        yield row("all", Outcome("unavailable", "It found no need for any stage."))
    else:
        day = PlannedDay.of(run)
        for stage, plan in day.plans.items():
            yield row(f"procure_{stage}", day.outcome_of(stage)) | effort_cells(plan.effort)
