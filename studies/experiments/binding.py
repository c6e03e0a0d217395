"""The paper's Table 3 and Fig. 7: step 5 at a run's setpoints, binding and not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...audit.outcomes import Effort
from ...reports.page.study import Axis, Chart
from ...reports.record import POWERS
from ...scenarios.case import DsoCase
from ...schemas.market import Delivery
from ..results import COST, FLOW, PERIOD, Outcome, Results, Row, axis_labels, table
from ..variants import dso_problems
from ..variants.runs import Run
from ..variants.study_setup import StudySetup

VARIANTS = {"binding": True, "non-binding": False}
_FIGURES = (
    "dispatch_eur deviation_eur eur_per_feeder curtailed_mwh gap_mwh gap_mvarh solver_seconds"
)
_OUTSIDE = Outcome("unavailable", "It is not built in, so its step 5 cannot be solved again.")


@dataclass(frozen=True)
class _Dispatch:
    delivery: Delivery
    curtailed_mwh: float | None
    effort: Effort


def conduct(setup: StudySetup) -> Results:
    cases = {case.name: case for case in setup.dso_cases()}
    run = setup.whole_run("run")
    rows: list[Row] = []
    flows: list[Row] = []
    for dso in setup.dso_names():
        for variant in VARIANTS:
            labels: Row = {"dso": dso, "setpoint": variant}
            found = _dispatch(setup, run, cases[dso], variant) if dso in cases else _OUTSIDE
            if isinstance(found, Outcome):
                rows.append(labels | found.cells)
            elif isinstance(run, Run):
                rows.append(labels | Outcome().cells | _figures(run, cases[dso], found))
                flows += [labels | row for row in _flows(run, dso, found.delivery)]
    dispatch = table(rows, "dso setpoint", _FIGURES)
    series = table(flows, "dso setpoint quantity period", "agreed delivered")
    notes = []
    if isinstance(run, Run) and not run.outcome.is_ok:
        notes.append(f"The setpoints are from a run that breaks limits. {run.outcome.detail}")
    charts = [_cost_chart(dispatch), *_flow_charts(series)]
    return Results({"dispatch": dispatch}, charts, notes, {"flows": series})


def _dispatch(
    setup: StudySetup, run: Run | Outcome, case: DsoCase, variant: str
) -> _Dispatch | Outcome:
    """The run has solved one of the two variants already."""
    if isinstance(run, Outcome):
        return run
    if case.name in run.record.left_out:
        return run.absence_of(case.name)
    result = run.dso_result(case.name)
    if case.binding == VARIANTS[variant]:
        delivery = run.record.deliveries[case.name]
        return _Dispatch(delivery, result.curtailed_mwh, result.effort["redispatch"])
    setup.notice(f"{case.name}: dispatch, {variant}")
    with setup.workers(case) as workers:
        changed = replace(case, binding=VARIANTS[variant])
        agreed = run.record.setpoints[case.name]
        found = dso_problems.dispatch(changed, agreed, result.offered, workers)
    if isinstance(found, Outcome):
        return found
    return _Dispatch(found.delivery, found.curtailed_mwh, found.effort)


def _figures(run: Run, case: DsoCase, found: _Dispatch) -> Row:
    delivery, weights = found.delivery, np.array(case.horizon.probabilities)
    dispatch_eur = float(weights @ delivery.dispatch_cost_eur)
    deviation_eur = float(weights @ delivery.deviation_cost_eur)
    row: Row = {
        "dispatch_eur": dispatch_eur,
        "deviation_eur": deviation_eur,
        "eur_per_feeder": (dispatch_eur + deviation_eur) / case.copies,
        "curtailed_mwh": found.curtailed_mwh,
        "solver_seconds": found.effort.seconds,
    }
    agreed = run.record.setpoints[case.name]
    for quantity, field, unit in POWERS:
        gap = getattr(delivery, field) - run.record.planned(agreed, quantity)
        row[f"gap_{unit}h"] = float(weights @ np.abs(gap).sum(axis=1) * case.horizon.period_hours)
    return row


def _flows(run: Run, dso: str, delivery: Delivery) -> Iterator[Row]:
    for quantity, field, _ in POWERS:
        agreed = getattr(run.record.setpoints[dso], field)
        for period, delivered in enumerate(run.record.expected(getattr(delivery, field))):
            flows = {"agreed": agreed[period], "delivered": delivered}
            yield {"quantity": quantity, "period": period + 1, **flows}


def _cost_chart(dispatch: pd.DataFrame) -> Chart:
    data = dispatch[["dispatch_eur", "deviation_eur"]].set_axis(
        axis_labels(dispatch, "dso", "setpoint")
    )
    data = data.set_axis(["Dispatch", "Deviation"], axis="columns")
    return Chart("The cost of step 5", data, Axis("DSO and setpoint", ""), COST, "stacked")


def _flow_charts(series: pd.DataFrame) -> Iterator[Chart]:
    for dso in series["dso"].unique():
        for quantity, axis in FLOW.items():
            own = series.loc[(series["dso"] == dso) & (series["quantity"] == quantity)]
            data = own.pivot_table("delivered", "period", "setpoint")
            data.insert(0, "agreed", own.groupby("period")["agreed"].first())
            title = f"{dso}: {quantity.upper()} as agreed and as delivered"
            yield Chart(title, data, PERIOD, axis, "lines")
