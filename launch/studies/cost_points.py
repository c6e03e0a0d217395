"""The paper's Fig. 10: a DSO's V-shaped cost curves against those through more points."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from plotly.graph_objects import Figure

from ...federates.dso.offers import Offer
from ...federates.steps import STAGES
from ...federates.tso.curves import Curve
from ...reports.page.study import Plot
from ...scenarios.outcomes import Effort
from ...schemas.market import Quantity
from . import dso_problems
from .bench import Bench
from .findings import FLOW, Findings, Outcome, Row, effort_cells, table

V_POINTS, FINE_POINTS = 3, 10
_FIGURES = "mean_eur excess_percent worst_excess_eur solves iterations solver_seconds"


def conduct(bench: Bench) -> Findings:
    case = bench.dso_cases()[0]
    fine = case.cost_points if case.cost_points > V_POINTS else FINE_POINTS
    stages = STAGES[bench.federation.order] or STAGES["pq"]
    run = bench.reuse(bench.finished) if bench.finished and len(stages) > 1 else None
    rows: list[Row] = []
    points: list[Row] = []
    charts, notes = [], [f"The cost curves of {case.name}, for all of its feeders."]
    with bench.workers(case) as workers:
        for quantity in stages:
            agreed = run and run.agreed_before(case.name, f"offer_{quantity}")
            found: dict[int, Offer | Outcome] = {}
            for count in (V_POINTS, fine):
                bench.notice(f"{case.name}: {quantity.upper()} curve through {count} points")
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
    return Findings(tables, charts, notes, {"curves": curves})


def _curve(offer: Offer) -> Curve:
    """The lower convex hull, along which the TSO buys."""
    flows, costs = ([each.tolist() for each in part] for part in (offer.flows, offer.costs_eur))
    return Curve.through(flows, costs)


def _mean_eur(curve: Curve) -> float:
    """Each period's cost averaged over its range, and summed over the day."""
    rises = curve.widths * curve.slopes
    at_middles = curve.cost_at_lowest[:, None] + np.cumsum(rises, axis=1) - rises / 2
    area, width = (at_middles * curve.widths).sum(axis=1), curve.widths.sum(axis=1)
    return float(np.divide(area, width, out=np.zeros_like(area), where=width > 0).sum())


def _worst_excess_eur(curve: Curve, fine: Curve) -> float:
    """Two broken lines are furthest apart at a corner of one of them."""
    corners = [
        each.lowest + offset
        for each in (curve, fine)
        for offset in (0.0, *np.cumsum(each.widths, axis=1).T)
    ]
    return max(float((curve.cost_eur(flow) - fine.cost_eur(flow)).max()) for flow in corners)


def _rows(
    quantity: Quantity, found: Mapping[int, Offer | Outcome], finest: Offer | None
) -> Iterator[Row]:
    for count, offer in found.items():
        row: Row = {"quantity": quantity, "points": count}
        if isinstance(offer, Outcome):
            yield row | offer.cells
            continue
        curve = _curve(offer)
        row |= Outcome().cells | effort_cells(sum(offer.effort.values(), Effort()))
        row["mean_eur"] = mean_eur = _mean_eur(curve)
        if finest is not None:
            fine = _curve(finest)
            row["worst_excess_eur"] = _worst_excess_eur(curve, fine)
            if (fine_eur := _mean_eur(fine)) >= 0.005:
                row["excess_percent"] = 100 * (mean_eur / fine_eur - 1)
        yield row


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
