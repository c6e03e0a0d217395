"""Steps 1 and 3 for a DSO that offers only what it can deliver in the scenarios that it covers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ....grids.grid import Bools, Floats
from ....schemas.market import Firmness, Quantity, Setpoint
from ..exploration import Exploration, effort_by_problem
from ..goal import OTHER
from ..model import DsoModel
from ..offer import Offer
from ..offer_cost import firm_cost_curve
from .coverage import SharedRange, cover, share_range
from .pinning import explore_pinned
from .shifts import find_envelope

# A spread below this share of the firm tolerance is made up by the feeder's margin.
NEGLIGIBLE_SHARE = 0.25
# The price beyond the tolerance is steep but finite, so a gap of this many tolerances is held.
STILL_HELD = 1.5


@dataclass(frozen=True, eq=False)
class _FirmRange:
    """Per feeder. `superseded` are the explorations of scenarios that were pinned anew."""

    explored: Sequence[Exploration]
    superseded: Sequence[Exploration]
    is_covered: Bools
    shared: SharedRange
    confidence: float

    @property
    def covered(self) -> list[Exploration]:
        return [self.explored[scenario] for scenario in np.flatnonzero(self.is_covered).tolist()]

    @property
    def spread(self) -> Floats:
        """[scenario, period]; the offer says nothing of the scenarios that it does not cover."""
        spread = np.zeros((len(self.is_covered), len(self.shared.base)))
        spread[self.is_covered] = self.shared.spread
        return spread


@dataclass(frozen=True, eq=False)
class _OtherPower:
    """Where an offer holds: per feeder in each scenario, and as stated for all feeders.

    If that took a firm range of its own, `spreads` and `explored` are that range's.
    """

    by_scenario: Sequence[Floats | None]
    stated: Floats | None = None
    spreads: Mapping[Quantity, Floats] = field(default_factory=dict)
    explored: Sequence[Exploration] = ()


def firm_offer(
    model: DsoModel,
    quantity: Quantity,
    agreed: Setpoint | None,
    owed_mwh: Floats | None = None,
    pins: bool = True,
) -> Offer:
    """With `owed_mwh`, the shifts must leave that much more in each device by the end."""
    terms, copies = model.terms, model.terms.copies
    other = _other_power(model, quantity, agreed)
    firm = _firm_range(model, quantity, other.by_scenario, pins)
    effort = effort_by_problem([*firm.superseded, *firm.explored, *other.explored])
    envelope, shared = None, firm.shared
    if quantity == "p" and terms.kind == "envelope":
        envelope, effort["shifts"] = find_envelope(model, firm.covered, shared, owed_mwh)
        highest = envelope.free_highest / copies
        shared = replace(shared, base=np.minimum(shared.base, highest), highest=highest)
    weights = np.array(terms.horizon.probabilities)[firm.is_covered]
    weights = weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))
    flows, costs_eur = firm_cost_curve(terms, firm.covered, weights, shared, envelope)
    other_at_base = weights @ [
        each.interpolate(lambda dispatch: dispatch.flows[OTHER[quantity]], flow[None])[0]
        for each, flow in zip(firm.covered, shared.base + shared.spread, strict=True)
    ]
    spreads = {quantity: firm.spread, **other.spreads}
    stated = {
        power: (spread * copies).tolist() for power, spread in spreads.items() if spread.any()
    }
    held = other.stated if firm.confidence > 0 else None
    return Offer(
        quantity=quantity,
        base=shared.base * copies,
        lowest=np.array([period[0] for period in flows]),
        highest=np.array([period[-1] for period in flows]),
        other=other_at_base * copies if held is None else held,
        flows=flows,
        costs_eur=costs_eur,
        explorations=firm.explored,
        effort=effort,
        envelope=envelope,
        firmness=Firmness(
            confidence=firm.confidence,
            covered=(firm.is_covered & (firm.confidence > 0)).tolist(),
            p_spread_mw=stated.get("p"),
            q_spread_mvar=stated.get("q"),
        ),
    )


def _other_power(model: DsoModel, quantity: Quantity, agreed: Setpoint | None) -> _OtherPower:
    scenarios, copies = model.terms.scenarios, model.terms.copies
    if agreed:
        planned = [np.array(agreed.planned(OTHER[quantity], each)) / copies for each in scenarios]
        return _OtherPower(planned, np.array(agreed.q_mvar if quantity == "p" else agreed.p_mw))
    free = [None] * len(scenarios)
    if quantity == "p":
        return _OtherPower(free)
    # The TSO plans this stage at the active baseline, so that must be firm too.
    active = _firm_range(model, "p", free)
    base, explored = active.shared.base, [*active.superseded, *active.explored]
    return _OtherPower(list(base + active.spread), base * copies, {"p": active.spread}, explored)


def _firm_range(
    model: DsoModel, quantity: Quantity, others: Sequence[Floats | None], pins: bool = True
) -> _FirmRange:
    terms, tolerance = model.terms, model.firm_tolerance_mva
    probabilities, negligible = np.array(terms.horizon.probabilities), NEGLIGIBLE_SHARE * tolerance
    job = partial(
        explore_pinned,
        quantity=quantity,
        tolerance_mva=tolerance,
        cost_points=terms.cost_points,
        pins=pins,
    )

    def run(scenarios: Sequence[int], aim: Floats | None) -> list[Exploration]:
        jobs = {each: partial(job, other=others[each], aim=aim) for each in scenarios}
        return model.run(jobs, f"offer of {quantity.upper()}", f"{quantity.upper()} range")

    def ends() -> tuple[Floats, Floats]:
        flows = np.array([each.flows for each in explored])
        return flows.min(axis=1), flows.max(axis=1)

    def share(preferred: Floats) -> SharedRange:
        lows, highs = ends()
        return share_range(lows[covered], highs[covered], preferred, negligible)

    explored, superseded = run(terms.scenarios, None), []
    gaps = [
        0.0 if other is None else np.abs(each.reference.flows[OTHER[quantity]] - other).max()
        for each, other in zip(explored, others, strict=True)
    ]
    able = np.array(gaps) <= STILL_HELD * tolerance
    # If no scenario can hold the other power, the range is what is left, and claims no confidence.
    covered = cover(*ends(), probabilities, terms.confidence or 1.0, able | ~able.any())
    expected = probabilities @ [each.reference.flows[quantity] for each in explored]
    shared = share(expected)
    if quantity == "p" and (moving := _worth_pinning_anew(explored, covered, shared, negligible)):
        for scenario, exploration in zip(moving, run(moving, shared.base), strict=True):
            superseded.append(explored[scenario])
            explored[scenario] = exploration
    shared = share(model.load_flows[quantity] if terms.baseline == "load" else expected)
    confidence = min(1.0, round(float(probabilities[covered & able].sum()), 9))
    return _FirmRange(explored, superseded, covered, shared, confidence)


def _worth_pinning_anew(
    explored: Sequence[Exploration], covered: Bools, shared: SharedRange, negligible: float
) -> list[int]:
    """Scenarios whose devices could close a spread, or work for a flow that will not be held."""
    moving = []
    for scenario, spread in zip(np.flatnonzero(covered).tolist(), shared.spread, strict=True):
        reference = explored[scenario].reference
        is_busy = np.abs(reference.device_mw).sum(axis=1).max() > negligible
        is_away = np.abs(reference.flows["p"] - shared.base).max() > negligible
        if reference.device_mw.size and (spread.any() or (is_busy and is_away)):
            moving.append(scenario)
    return moving
