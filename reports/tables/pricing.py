"""What a DSO is owed for an order, from its messages alone.

This shares no code with the TSO's own pricing, so that the settlement can check one by the other.
"""

from collections.abc import Sequence

import numpy as np

from ...federates.offers import Offer
from ...operators.roles import ActiveOffer
from ...schemas.control import Day
from ...schemas.envelope import shift_cost_eur
from ...schemas.market import Series, Setpoint

# In MW or MVAr: cost points that are closer than this are one flow, at the lower cost.
SAME_FLOW = 1e-6

Point = tuple[float, float]


def cost_points(offer: Offer) -> list[list[Point]]:
    """Per period, the flows and costs of the `cost` message."""
    flows = offer.cost.p_mw if isinstance(offer, ActiveOffer) else offer.cost.q_mvar
    return [list(zip(*each, strict=True)) for each in zip(flows, offer.cost.cost_eur, strict=True)]


def expected_price_eur(offer: Offer, setpoint: Setpoint, day: Day) -> list[float]:
    """Per period. An order by scenario is priced in each scenario by that scenario's offer."""
    if not (offer.by_scenario and setpoint.reserved(offer.range.quantity)):
        return order_price_eur(offer, setpoint, day.period_hours)
    by_scenario = [
        order_price_eur(own, setpoint.in_scenario(scenario), day.period_hours)
        for scenario, own in enumerate(offer.by_scenario)
    ]
    return (np.array(day.probabilities) @ by_scenario).tolist()


def order_price_eur(offer: Offer, setpoint: Setpoint, period_hours: float) -> list[float]:
    """Per period, the price of an order: its place on the cost curve, and an envelope's shifts."""
    on_curve = curve_price_eur(offer, setpoint)
    if not isinstance(offer, ActiveOffer) or not offer.range.shifts:
        return on_curve
    shifting = shift_cost_eur(offer.cost, setpoint, period_hours)
    return [sum(parts) for parts in zip(on_curve, shifting, strict=True)]


def curve_price_eur(offer: Offer, setpoint: Setpoint) -> list[float]:
    flows = flow_on_curve(offer, setpoint)
    return [hull_at(*each) for each in zip(cost_points(offer), flows, strict=True)]


def flow_on_curve(offer: Offer, setpoint: Setpoint) -> Series:
    if not isinstance(offer, ActiveOffer):
        return setpoint.q_mvar
    return setpoint.p_free_mw if offer.range.shifts else setpoint.p_mw


def hull_at(points: Sequence[Point], flow: float) -> float:
    """The lower convex hull of the points: the cheapest mix of two that gives the flow."""
    flow = min(max(flow, min(points)[0]), max(points)[0])
    at_flow = [cost for x, cost in points if abs(x - flow) < SAME_FLOW]
    below = [point for point in points if point[0] - flow <= -SAME_FLOW]
    above = [point for point in points if point[0] - flow >= SAME_FLOW]
    if not below or not above:
        return min(at_flow)

    def mix(low: Point, high: Point) -> float:
        return low[1] + (high[1] - low[1]) * (flow - low[0]) / (high[0] - low[0])

    # Once neither end can be bettered, no point lies under the line between them.
    low, cheapest = below[-1], float("inf")
    while True:
        high = min((mix(low, point), point) for point in above)[1]
        cost, low = min((mix(point, high), point) for point in below)
        if cost >= cheapest:
            return min([cheapest, *at_flow])
        cheapest = cost
