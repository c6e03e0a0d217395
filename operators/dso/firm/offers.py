"""Steps 1 and 3 for a DSO that offers only what it can deliver in the scenarios that it covers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....audit.outcomes import Effort
from ....audit.states import States
from ....grids.grid import Bools, Floats
from ....scenarios.case import DsoCase
from ....schemas.market import Firmness, Quantity, Setpoint
from ...planning.workers import Task, Workers
from ..feeder import FeederDay, interface_flow
from ..offer import Envelope, Offer
from ..problems import OTHER
from .coverage import Common, cover, share_range
from .pinned import device_demand_mw
from .reach import Reach, find_reach
from .shifts import find_envelope

# A spread below this share of the firm tolerance is made up by the feeder's reserve.
NEGLIGIBLE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class _Firm:
    """Every scenario's reach, and the range that the covered ones share; per feeder."""

    reaches: Sequence[Reach]
    covered: Bools
    common: Common
    confidence: float
    effort: dict[str, Effort]

    @property
    def inside(self) -> list[Reach]:
        return [self.reaches[scenario] for scenario in np.flatnonzero(self.covered).tolist()]

    @property
    def spread(self) -> Floats:
        """[scenario, period]; the offer says nothing of the scenarios that it does not cover."""
        spread = np.zeros((len(self.covered), len(self.common.base)))
        spread[self.covered] = self.common.spread
        return spread


def firm_offer(
    case: DsoCase,
    quantity: Quantity,
    agreed: Setpoint | None,
    bare: States | None,
    workers: Workers,
) -> Offer:
    """`bare` is the dispatch with no DER, if the baseline is measured from that."""
    scenarios, copies = range(len(case.horizon.scenarios)), case.copies
    others: Sequence[Floats | None] = [None] * len(scenarios)
    active = None
    if agreed:
        others = [np.array(agreed.planned(OTHER[quantity], each)) / copies for each in scenarios]
    elif quantity == "q":
        # The TSO plans this stage at the active baseline, so that must be firm too.
        active = _find_firm(case, "p", others, bare, workers)
        others = list(active.common.base + active.spread)
    firm = _find_firm(case, quantity, others, bare, workers)
    envelope, effort = None, dict(firm.effort)
    if quantity == "p" and case.offer_kind == "envelope":
        envelope, effort["shifts"] = find_envelope(firm.inside, firm.common, workers)
        highest = envelope.free_highest / copies
        base = np.minimum(firm.common.base, highest)
        firm = replace(firm, common=replace(firm.common, base=base, highest=highest))
    weights = np.array(case.horizon.probabilities)[firm.covered]
    weights = weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))
    if agreed:
        other = np.array(agreed.q_mvar if quantity == "p" else agreed.p_mw)
    elif active:
        other, effort = active.common.base * copies, _summed([effort, active.effort])
    else:
        at_base = zip(firm.inside, firm.common.base + firm.common.spread, strict=True)
        other = weights @ [reach.other_at(flow[None])[0] for reach, flow in at_base] * copies
    flows, costs_eur = (table * copies for table in _curve(firm, weights))
    if envelope:
        flows, costs_eur = _across_shifts(flows, costs_eur, envelope, case.horizon.period_hours)
    distinct = [np.unique(period, return_index=True)[1] for period in flows.T]
    spreads = {quantity: firm.spread * copies} | ({"p": active.spread * copies} if active else {})
    stated = {key: spread.tolist() for key, spread in spreads.items() if spread.any()}
    return Offer(
        quantity=quantity,
        base=firm.common.base * copies,
        lowest=flows.min(axis=0),
        highest=flows.max(axis=0),
        other=other,
        flows=[flows[points, period] for period, points in enumerate(distinct)],
        costs_eur=[costs_eur[points, period] for period, points in enumerate(distinct)],
        dispatches={
            problem: States.concatenate([reach.points[problem] for reach in firm.reaches])
            for problem in firm.reaches[0].points
        },
        effort=effort,
        envelope=envelope,
        firmness=Firmness(
            confidence=firm.confidence,
            covered=(firm.covered & (firm.confidence > 0)).tolist(),
            p_spread_mw=stated.get("p"),
            q_spread_mvar=stated.get("q"),
        ),
    )


def _find_firm(
    case: DsoCase,
    quantity: Quantity,
    others: Sequence[Floats | None],
    bare: States | None,
    workers: Workers,
) -> _Firm:
    horizon, probabilities = case.horizon, np.array(case.horizon.probabilities)

    def find(scenarios: Sequence[int], aim: Floats | None) -> list[Reach]:
        tasks = [
            Task(
                f"{case.name}, offer of {quantity.upper()}, scenario {horizon.scenarios[each]}",
                partial(
                    find_reach, FeederDay(case, each), workers.solver, quantity, others[each], aim
                ),
            )
            for each in scenarios
        ]
        return workers.map(tasks, f"{quantity.upper()} range")

    def ends() -> tuple[Floats, Floats]:
        return np.array([each.low for each in reaches]), np.array([each.high for each in reaches])

    reaches = find(range(len(probabilities)), None)
    efforts = [reach.effort for reach in reaches]
    able = np.array([reach.holds_other for reach in reaches])
    # If no scenario can hold the other power, the range is what is left, and claims no confidence.
    covered = cover(*ends(), probabilities, case.offer_confidence or 1.0, able | ~able.any())
    expected = probabilities @ [reach.anchor_flow for reach in reaches]
    negligible = NEGLIGIBLE_SHARE * reaches[0].pin.day.firm_tolerance_mva

    def shared(preferred: Floats) -> Common:
        lows, highs = ends()
        return share_range(lows[covered], highs[covered], preferred, negligible)

    common = shared(expected)
    if quantity == "p" and (moving := _worth_pinning_anew(reaches, covered, common, negligible)):
        for scenario, reach in zip(moving, find(moving, common.base), strict=True):
            reaches[scenario] = reach
            efforts.append(reach.effort)
    common = shared(expected if bare is None else interface_flow(bare, quantity))
    confidence = min(1.0, round(float(probabilities[covered & able].sum()), 9))
    return _Firm(reaches, covered, common, confidence, _summed(efforts))


def _worth_pinning_anew(
    reaches: Sequence[Reach], covered: Bools, common: Common, negligible: float
) -> list[int]:
    """Scenarios whose devices could close a spread, or work for a flow that will not be held."""
    moving = []
    for scenario, spread in zip(np.flatnonzero(covered).tolist(), common.spread, strict=True):
        reach = reaches[scenario]
        demand_mw = np.abs(device_demand_mw(reach.pin.anchor))
        is_busy = demand_mw.sum(axis=1).max() > negligible
        is_away = np.abs(reach.anchor_flow - common.base).max() > negligible
        if demand_mw.size and (spread.any() or (is_busy and is_away)):
            moving.append(scenario)
    return moving


def _curve(firm: _Firm, weights: Floats) -> tuple[Floats, Floats]:
    """[point, period] flows, and their expected cost beyond the baseline's."""
    common, first = firm.common, firm.reaches[0]
    across = np.linspace(common.lowest, common.highest, first.pin.day.case.cost_points - 1)
    # Each scenario's cost bends where its own cheapest dispatch lies.
    bend = weights @ ([reach.anchor_flow for reach in firm.inside] - common.spread)
    flows = np.vstack([common.base, across, np.clip(bend, common.lowest, common.highest)])
    by_scenario = [
        reach.cost_eur(flows + spread)
        for reach, spread in zip(firm.inside, common.spread, strict=True)
    ]
    costs_eur = np.tensordot(weights, by_scenario, axes=1)
    return flows, np.maximum(costs_eur - costs_eur[0], 0.0)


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


def _summed(efforts: Sequence[Mapping[str, Effort]]) -> dict[str, Effort]:
    total: dict[str, Effort] = {}
    for each in efforts:
        for problem, effort in each.items():
            total[problem] = total.get(problem, Effort()) + effort
    return total
