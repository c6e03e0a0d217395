"""A reserve offer: an envelope for each scenario, around what the DSO would do for itself there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....audit.outcomes import Effort
from ....grids.grid import Floats
from ....schemas.market import Firmness, Quantity, Setpoint
from ..goal import OTHER
from ..model import Devices, DsoModel, Feeder, Result, Terms
from ..offer import Offer
from .offer_range import firm_offer


@dataclass(frozen=True, eq=False)
class _OneScenario:
    """The DSO's model as if one scenario were certain, on that scenario's `feeder`."""

    terms: Terms
    own_devices: Devices
    size_mva: float
    firm_tolerance_mva: float
    feeder: Feeder

    @cached_property
    def devices(self) -> Devices:
        return self.own_devices

    @cached_property
    def load_flows(self) -> Mapping[Quantity, Floats]:
        raise AssertionError("a reserve offer is measured from the market baseline")

    def run(
        self, jobs: Mapping[int, Callable[[Feeder], Result]], step: str, activity: str
    ) -> list[Result]:
        return [job(self.feeder) for job in jobs.values()]


def reserve_offer(model: DsoModel, quantity: Quantity, agreed: Setpoint | None) -> Offer:
    terms, name = model.terms, quantity.upper()
    alone = terms.in_known_weather()
    view = partial(_OneScenario, alone, model.devices, model.size_mva, model.firm_tolerance_mva)
    jobs = {
        scenario: partial(_offer_in, view, quantity, agreed and agreed.in_scenario(scenario))
        for scenario in terms.scenarios
    }
    return _with_plain_range(terms, model.run(jobs, f"offer of {name}", f"{name} range"), agreed)


def _offer_in(
    view: Callable[[Feeder], DsoModel], quantity: Quantity, agreed: Setpoint | None, feeder: Feeder
) -> Offer:
    return firm_offer(view(feeder), quantity, agreed)


def _with_plain_range(terms: Terms, own: Sequence[Offer], agreed: Setpoint | None) -> Offer:
    """For a TSO that orders once for all weather: the moves that every scenario can make."""
    quantity, weights = own[0].quantity, np.array(terms.horizon.probabilities)
    bases, others = np.array([each.base for each in own]), np.array([each.other for each in own])
    free = [
        (each.envelope.free_lowest, each.envelope.free_highest)
        if each.envelope
        else (each.lowest, each.highest)
        for each in own
    ]
    down, up = (np.array(free) - bases[:, None]).swapaxes(0, 1)
    base, moves = weights @ bases, [down.max(axis=0).clip(max=0), up.min(axis=0).clip(min=0)]
    flows, costs_eur = [], []
    for period, (low, high) in enumerate(zip(*moves, strict=True)):
        points = np.unique([0.0, *np.linspace(low, high, terms.cost_points - 1)])
        by_scenario = [
            np.interp(each.base[period] + points, each.flows[period], each.costs_eur[period])
            for each in own
        ]
        flows.append(base[period] + points)
        costs_eur.append(weights @ by_scenario)
    # Once the other power is agreed, its spread is the setpoint's.
    spreads = {quantity: bases - base} | (
        {} if agreed else {OTHER[quantity]: others - weights @ others}
    )
    stated = {power: spread.tolist() for power, spread in spreads.items() if spread.any()}
    covered = [bool(each.firmness and each.firmness.confidence) for each in own]
    effort: dict[str, Effort] = {}
    for problem, spent in (item for each in own for item in each.effort.items()):
        effort[problem] = effort.get(problem, Effort()) + spent
    return Offer(
        quantity=quantity,
        base=base,
        lowest=base + moves[0],
        highest=base + moves[1],
        other=weights @ others,
        flows=flows,
        costs_eur=costs_eur,
        explorations=[each.explorations[0] for each in own],
        effort=effort,
        firmness=Firmness(
            confidence=min(1.0, round(float(weights @ covered), 9)),
            covered=tuple(covered),
            p_spread_mw=stated.get("p"),
            q_spread_mvar=stated.get("q"),
        ),
        by_scenario=[replace(each, firmness=None) for each in own],
        reserve_eur_per_mw_h=terms.reserve_eur_per_mw_h or None,
    )
