"""The paper's Table 2: the TSO's cost with the DSOs' offers, and with every DSO at its baseline."""

from ...audit.outcomes import Effort, Plan
from ...schemas.market import Quantity
from ..results import Outcome, Results, Row, effort_cells, table
from ..variants.runs import Run
from ..variants.stage_costs import WHOLE_DAY, PlannedDay, cost_chart, costs_by_part, stages_of
from ..variants.study_setup import StudySetup


def conduct(setup: StudySetup) -> Results:
    case = setup.tso_case()
    setup.require_dsos()
    if setup.finished and case.dso_flexibility and case.compare_without_flexibility:
        run = setup.reuse(setup.finished)
    else:
        both = ("tso.dso_flexibility=true", "tso.compare_without_flexibility=true")
        run = setup.whole_run("run", *both)
    days = _days(run)
    rows: list[Row] = []
    for stage in stages_of(days):
        for name, day in days.items():
            row = {"stage": stage, "flexibility": name, "cost_eur": day.cost_eur(stage)}
            efforts = [plan.effort for plan in day.plans_of(stage)]
            effort = effort_cells(sum(efforts, Effort())) if efforts else {}
            rows.append(row | day.outcome_of(stage).cells | effort)
    figures = "cost_eur solves iterations solver_seconds"
    costs = costs_by_part(days)
    costs["saving_eur"] = costs["without_eur"] - costs["with_eur"]
    return Results(
        tables={"totals": table(rows, "stage flexibility", figures), "costs": costs},
        charts=[cost_chart(days, "flexibility")],
        notes=_answer(days["without"], days["with"]),
    )


def _days(run: Run | Outcome) -> dict[str, PlannedDay]:
    if isinstance(run, Outcome):
        return {"without": PlannedDay(run), "with": PlannedDay(run)}
    stages = run.tso_result.stages
    inflexible: dict[Quantity, Plan] = {
        each.quantity: plan for each in stages if (plan := each.without_flexibility)
    }
    last = inflexible[stages[-1].quantity].violations if stages else run.tso_result.market
    return {
        "without": PlannedDay(Outcome.of_violations(last), inflexible),
        "with": PlannedDay.of(run),
    }


def _answer(inflexible: PlannedDay, flexible: PlannedDay) -> list[str]:
    without, with_ = inflexible.cost_eur(WHOLE_DAY), flexible.cost_eur(WHOLE_DAY)
    if with_ is None:
        return []
    if without is None:
        return ["The TSO can meet its limits only with the DSOs' flexibility."]
    if not flexible.plans:
        return ["The TSO found no need for any stage, so nothing was bought."]
    verb = "lowers" if with_ <= without else "raises"
    return [f"Flexibility {verb} the TSO's expected cost by {abs(without - with_):,.0f} EUR."]
