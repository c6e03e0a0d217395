"""The whole day in both orders: active power traded first, and reactive power first."""

from collections.abc import Iterator

import pandas as pd

from ...reports.page.study import Chart
from ...reports.record import POWERS
from ...schemas.market import STAGES
from ..results import FLOW, PERIOD, Outcome, Results, Row, table
from ..variants.runs import Run
from ..variants.stage_costs import WHOLE_DAY, PlannedDay, cost_chart, costs_by_part
from ..variants.study_setup import StudySetup

ORDERS = ("pq", "qp")
_INCREMENTS = "A second stage costs what it adds to the first, which can be less than nothing."
_AMOUNTS = ("p_down_mwh", "p_up_mwh", "q_down_mvarh", "q_up_mvarh")


def conduct(setup: StudySetup) -> Results:
    setup.tso_case()  # Only the built-in TSO has costs to compare.
    setup.require_dsos()
    runs = {order: _run(setup, order) for order in ORDERS}
    days = {order: PlannedDay.of(run) for order, run in runs.items()}
    secure = {o: run for o, run in runs.items() if isinstance(run, Run) and run.outcome.is_ok}
    rows = [
        {"order": order, **day.outcome.cells, "cost_eur": day.cost_eur(WHOLE_DAY)}
        | (_bought(secure[order]) if order in secure else {})
        for order, day in days.items()
    ]
    flows = table(
        [row for order, run in secure.items() for row in _flows(order, run)],
        "order quantity dso period",
        "base lowest highest setpoint",
    )
    return Results(
        tables={
            "orders": table(rows, "order", " ".join(("cost_eur", *_AMOUNTS))),
            "costs": costs_by_part(days),
        },
        series={"flows": flows},
        charts=[cost_chart(days, "order"), *_flow_charts(flows)],
        notes=[*_answer(days), _INCREMENTS],
    )


def _run(setup: StudySetup, order: str) -> Run | Outcome:
    if setup.finished and setup.finished.record.stages == STAGES[order]:
        return setup.reuse(setup.finished)
    return setup.whole_run(order, f"order={order}")


def _bought(run: Run) -> Row:
    dsos = run.summary.dsos.values()
    return {amount: float(sum(getattr(dso, amount) for dso in dsos)) for amount in _AMOUNTS}


def _flows(order: str, run: Run) -> Iterator[Row]:
    for quantity, field, _ in POWERS:
        for dso, setpoint in run.record.setpoints.items():
            band = run.record.band(dso, quantity)
            assert band is not None
            for period, flow in enumerate(getattr(setpoint, field)):
                labels = {"order": order, "quantity": quantity, "dso": dso, "period": period + 1}
                ends = {"lowest": band.low[period], "highest": band.high[period]}
                yield {**labels, **ends, "base": band.base[period], "setpoint": flow}


def _flow_charts(flows: pd.DataFrame) -> list[Chart]:
    charts = []
    for quantity, axis in FLOW.items():
        own = flows[flows["quantity"] == quantity]
        if len(own):
            lines = ["setpoint", "lowest", "highest"]
            data = own.pivot_table(lines, "period", "order", aggfunc="sum")[lines]
            title = f"{quantity.upper()} range and setpoint, all DSOs together"
            charts.append(Chart(title, data, PERIOD, axis, "lines"))
    return charts


def _answer(days: dict[str, PlannedDay]) -> list[str]:
    p_first, q_first = (days[order].cost_eur(WHOLE_DAY) for order in ORDERS)
    if p_first is None or q_first is None:
        return []
    cheaper, gap_eur = "P" if p_first <= q_first else "Q", abs(p_first - q_first)
    if round(gap_eur) == 0:
        return ["Both orders cost the TSO the same."]
    return [f"Trading {cheaper} first costs the TSO {gap_eur:,.0f} EUR less."]
