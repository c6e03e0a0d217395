"""What an offer costs: for each period, a curve of EUR over the flow, free at the baseline.

The curves are for all of a DSO's feeders, as one array of flows and one of costs per period.
"""

from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from ...grids.grid import Floats
from ...schemas.market import ShiftPrice
from .exploration import Exploration, reference_name
from .firm.coverage import SharedRange
from .goal import Dispatch
from .model import Devices, Terms
from .offer import Envelope

Curves = tuple[list[Floats], list[Floats]]


def mean_cost_curve(
    terms: Terms,
    explored: Sequence[Exploration],
    limits: tuple[Floats, Floats, Floats],
    other: Floats | None,
) -> Curves:
    """The paper's cost, (48)-(50). `limits` are the lowest, base and highest flows."""
    quantity = explored[0].quantity

    def expected(measure: Callable[[Dispatch], Floats]) -> Floats:
        """[problem, period]."""
        by_problem = zip(*(each.dispatches.values() for each in explored), strict=True)
        weights = np.array(terms.horizon.probabilities)
        return np.array([weights @ list(map(measure, dispatches)) for dispatches in by_problem])

    flows, costs_eur = expected(lambda each: each.flows[quantity]), expected(attrgetter("cost_eur"))
    if reference_name(quantity, other) in explored[0].dispatches:
        flows, costs_eur = flows[1:], costs_eur[1:] - costs_eur[0]
    return _points_in_range(limits, flows * terms.copies, costs_eur * terms.copies)


def firm_cost_curve(
    terms: Terms,
    covered: Sequence[Exploration],
    weights: Floats,
    shared: SharedRange,
    envelope: Envelope | None,
) -> Curves:
    """The expected cost, over the `covered` scenarios, of flows that each of them holds."""
    across = np.linspace(shared.lowest, shared.highest, terms.cost_points - 1)
    # Each scenario's cost bends where its own cheapest dispatch lies.
    bend = weights @ ([each.reference.flows[each.quantity] for each in covered] - shared.spread)
    flows = np.vstack([shared.base, across, np.clip(bend, shared.lowest, shared.highest)])
    by_scenario = [
        each.interpolate(attrgetter("cost_eur"), flows + spread)
        for each, spread in zip(covered, shared.spread, strict=True)
    ]
    costs_eur = np.tensordot(weights, by_scenario, axes=1)
    costs_eur = np.maximum(costs_eur - costs_eur[0], 0.0) * terms.copies
    flows = flows * terms.copies
    if envelope:
        flows, costs_eur = _across_shifts(flows, costs_eur, envelope, terms.horizon.period_hours)
    distinct = list(enumerate(np.unique(period, return_index=True)[1] for period in flows.T))
    return (
        [flows[points, period] for period, points in distinct],
        [costs_eur[points, period] for period, points in distinct],
    )


def shift_price(devices: Devices, pushes_mw: Floats, gains_mw: Floats) -> ShiftPrice:
    """Per MWh at the interface. Pushes are [way, period, device], and their gains [way, period]."""
    eur_per_hour, free = pushes_mw @ devices.eur_per_mwh, np.zeros_like(gains_mw)
    up, down = np.divide(eur_per_hour, gains_mw, out=free, where=gains_mw > 0).tolist()
    return ShiftPrice(up_eur_per_mwh=up, down_eur_per_mwh=down)


def _points_in_range(
    limits: tuple[Floats, Floats, Floats], flows: Floats, costs_eur: Floats
) -> Curves:
    """Per period, the baseline at no cost and the [point, period] values in range, in order."""
    all_flows, all_costs = [], []
    for period, (lowest, base, highest) in enumerate(zip(*limits, strict=True)):
        cheapest = {float(base): 0.0}
        for flow, cost in zip(
            flows[:, period].tolist(), costs_eur[:, period].tolist(), strict=True
        ):
            if lowest <= flow <= highest:
                cheapest[flow] = min(max(cost, 0.0), cheapest.get(flow, np.inf))
        all_flows.append(np.array(sorted(cheapest)))
        all_costs.append(np.array([cheapest[flow] for flow in sorted(cheapest)]))
    return all_flows, all_costs


def _across_shifts(
    flows: Floats, costs_eur: Floats, envelope: Envelope, period_hours: float
) -> tuple[Floats, Floats]:
    """Extend the curve over the whole range, steeply enough to leave the free part's hull alone."""
    periods = np.arange(flows.shape[1])
    rise = np.abs(costs_eur[:, None] - costs_eur)
    run = np.abs(flows[:, None] - flows)
    steepest = np.divide(rise, run, out=np.zeros_like(run), where=run > 1e-6).max(axis=(0, 1))
    more_flows, more_costs = [flows], [costs_eur]
    for end, sign, way in ((flows.argmin(axis=0), -1, "down"), (flows.argmax(axis=0), 1, "up")):
        reach_mw = sum(np.array(getattr(shift, f"{way}_mw")) for shift in envelope.shifts)
        prices = [np.array(getattr(each, f"{way}_eur_per_mwh")) for each in envelope.prices]
        slope = np.max([steepest, *(price * period_hours for price in prices)], axis=0)
        more_flows.append(flows[end, periods] + sign * reach_mw)
        more_costs.append(costs_eur[end, periods] + slope * reach_mw)
    return np.vstack(more_flows), np.vstack(more_costs)
