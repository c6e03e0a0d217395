"""The paper's Fig. 10: a DSO's V-shaped cost curves against those through more points."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from plotly.graph_objects import Figure
from scipy.integrate import trapezoid

from ...audit.outcomes import Effort
from ...operators.dso.offer import Offer
from ...reports.page.study import Plot
from ...schemas.market import STAGES, Quantity
from ..results import CENT_EUR, FLOW, Outcome, Results, Row, effort_cells, table
from ..variants import dso_problems
from ..variants.study_setup import StudySetup

V_POINTS, FINE_POINTS = 3, 10
_SAMPLES = 201
_FIGURES = "mean_eur error_percent most_above_eur most_below_eur solves iterations solver_seconds"


def conduct(setup: StudySetup) -> Results:
    case = setup.dso_cases()[0]
    fine = case.cost_points if case.cost_points > V_POINTS else FINE_POINTS
    stages = list(STAGES[setup.federation.order] or STAGES["pq"])
    run = setup.reuse(setup.finished) if setup.finished and len(stages) > 1 else None
    rows: list[Row] = []
    points: list[Row] = []
    charts, notes = [], [f"The cost curves of {case.name}, for all of its feeders."]
    with setup.workers(case) as workers:
        for quantity in stages:
            agreed = run and run.agreed_before(case.name, f"offer_{quantity}")
            found: dict[int, Offer | Outcome] = {}
            for count in (V_POINTS, fine):
                setup.notice(f"{case.name}: {quantity.upper()} curve through {count} points")
                changed = replace(case, cost_points=count)
                found[count] = dso_problems.offer(changed, quantity, agreed, workers)
            offers = {count: each for count, each in found.items() if isinstance(each, Offer)}
            rows += _rows(quantity, found, offers.get(fine))
            points += _points(quantity, offers)
            charts += [_plot(quantity, offers)] if offers else []
            if quantity != stages[0]:
                held = "the run's setpoint" if agreed else "its baseline"
                notes.append(f"{quantity.upper()} is priced with {stages[0].upper()} at {held}.")
    tables = {"accuracy": table(rows, "quantity points", _FIGURES)}
    curves = table(points, "quantity points period", "flow cost_eur")
    return Results(tables, charts, notes, {"curves": curves})


def _accuracy(offer: Offer, fine: Offer | None) -> Row:
    """Means are over each period's range, and then summed over the day."""
    reference = fine or offer
    mean_eur = fine_eur = error_eur = above_eur = below_eur = 0.0
    for period, (low, high) in enumerate(zip(offer.lowest, offer.highest, strict=True)):
        corners = np.concatenate([offer.flows[period], reference.flows[period]])
        flows = np.union1d(np.linspace(low, high, _SAMPLES), np.clip(corners, low, high))
        if len(flows) < 2:
            continue
        own, other = (
            np.interp(flows, each.flows[period], each.costs_eur[period])
            for each in (offer, reference)
        )
        shares = (flows - low) / (high - low)
        mean_eur += trapezoid(own, shares)
        fine_eur += trapezoid(other, shares)
        error_eur += trapezoid(np.abs(own - other), shares)
        above_eur = max(above_eur, (own - other).max())
        below_eur = max(below_eur, (other - own).max())
    if fine is None:
        return {"mean_eur": mean_eur}
    return {
        "mean_eur": mean_eur,
        "error_percent": 100 * error_eur / fine_eur if fine_eur >= CENT_EUR else None,
        "most_above_eur": above_eur,
        "most_below_eur": below_eur,
    }


def _rows(
    quantity: Quantity, found: Mapping[int, Offer | Outcome], finest: Offer | None
) -> Iterator[Row]:
    for count, offer in found.items():
        row: Row = {"quantity": quantity, "points": count}
        if isinstance(offer, Outcome):
            yield row | offer.cells
        else:
            effort = effort_cells(sum(offer.effort.values(), Effort()))
            yield row | Outcome().cells | _accuracy(offer, finest) | effort


def _points(quantity: Quantity, offers: Mapping[int, Offer]) -> Iterator[Row]:
    for count, offer in offers.items():
        for period, (flows, costs) in enumerate(zip(offer.flows, offer.costs_eur, strict=True), 1):
            labels = {"quantity": quantity, "points": count, "period": period}
            for flow, cost_eur in zip(flows, costs, strict=True):
                yield {**labels, "flow": flow, "cost_eur": cost_eur}


def _plot(quantity: Quantity, offers: Mapping[int, Offer]) -> Plot:
    """A slider chooses the period; it starts where the range is widest."""
    first = next(iter(offers.values()))
    widest = int(np.argmax(first.highest - first.lowest))
    periods = [
        {
            "x": [offer.flows[period].tolist() for offer in offers.values()],
            "y": [offer.costs_eur[period].tolist() for offer in offers.values()],
        }
        for period in range(len(first.base))
    ]
    steps = [
        {"label": str(period), "method": "restyle", "args": [lines]}
        for period, lines in enumerate(periods, start=1)
    ]
    slider = {"active": widest, "currentvalue": {"prefix": "Period "}, "pad": {"t": 50}}
    figure = Figure(
        layout={
            "xaxis_title": str(FLOW[quantity]),
            "yaxis_title": "Cost for the period (EUR)",
            "sliders": [{**slider, "steps": steps}],
            "height": 460,
        }
    )
    for count, x, y in zip(offers, periods[widest]["x"], periods[widest]["y"], strict=True):
        dash = "dash" if count == V_POINTS else "solid"
        figure.add_scatter(x=x, y=y, name=f"{count} points", mode="lines+markers", line_dash=dash)
    return Plot(f"The cost of {quantity.upper()} across its range", figure)
