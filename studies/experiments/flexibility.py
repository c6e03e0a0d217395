"""The paper's Table 2: the TSO's cost with the DSOs' offers, and with every DSO at its baseline."""

from ...audit.outcomes import Effort
from ...operators.roles import Workspace
from ...operators.tso.operator import BuiltinTso
from ...reports.record import operator_folder
from ...scenarios.case import TsoCase
from ..results import Outcome, Results, Row, effort_cells, table
from ..variants.runs import Run
from ..variants.stage_costs import WHOLE_DAY, PlannedDay, cost_chart, costs_by_part, stages_of
from ..variants.study_setup import StudySetup


def conduct(setup: StudySetup) -> Results:
    case = setup.tso_case()
    setup.require_dsos()
    run = setup.whole_run("run", *([] if case.dso_flexibility else ["tso.dso_flexibility=true"]))
    days = _days(setup, case, run)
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


def _days(setup: StudySetup, case: TsoCase, run: Run | Outcome) -> dict[str, PlannedDay]:
    if isinstance(run, Outcome):
        return {"without": PlannedDay(run), "with": PlannedDay(run)}
    setup.notice("Solving the TSO's stages with every DSO at its baseline")
    stages = run.record.stages
    workspace = Workspace(operator_folder(run.folder, case.name), setup.solver, setup.jobs)
    inflexible = BuiltinTso(case, workspace).at_baselines(stages, run.record.offers)
    last = inflexible[stages[-1]].violations if stages else run.tso_result.market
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
