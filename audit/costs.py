"""What stored states cost their operator, in EUR, and the load that they shed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..grids.grid import Floats
from ..grids.outages import names_of
from ..scenarios.case import DsoCase, TsoCase
from ..scenarios.prices import eur_per_hour
from .actions import Actions
from .devices import LinkedStates
from .outcomes import Shed, Shedding
from .states import NORMAL, States

# Less than this is what an interior-point method leaves of a load that is not shed.
LEAST_SHED_MW = 1e-3


def market_cost_eur(case: TsoCase, market_mw: Floats) -> float:
    per_hour = eur_per_hour(market_mw, case.terms.energy_eur_per_mwh, slice(None))
    return float(per_hour.sum() * case.horizon.period_hours)


def tso_cost_eur(case: TsoCase, market_mw: Floats, states: States) -> dict[str, float]:
    """The expected (27) and (39) by what is paid for, without the payments to DSOs."""
    terms, actions = case.terms, Actions(case.network, case.shed_eur_per_mwh)
    normal = states.outage == NORMAL
    per_hour = {part: cost * normal for part, cost in actions.eur_per_hour(states).items()}
    move_mw = states.generator_mw - market_mw[states.period]
    per_hour["redispatch"] = normal * (
        eur_per_hour(np.maximum(move_mw, 0.0), terms.up_eur_per_mwh, states.period)
        + eur_per_hour(np.maximum(-move_mw, 0.0), terms.down_eur_per_mwh, states.period)
    )
    amounts_mw = actions.amounts_mw(states)
    before_mw = LinkedStates.of(states, case.horizon).normal(amounts_mw)
    beyond_mw = case.outage_weight * np.maximum(amounts_mw - before_mw, 0.0)
    per_hour["post_outage"] = eur_per_hour(beyond_mw, actions.eur_per_mwh, states.period)
    reactive_eur = np.abs(states.generator_mvar) @ terms.reactive_eur_per_mvarh
    per_hour["generator_reactive"] = np.where(normal, 1, case.outage_reactive_weight) * reactive_eur
    hours = np.array(case.horizon.probabilities)[states.scenario] * case.horizon.period_hours
    return {part: float(cost @ hours) for part, cost in per_hour.items()}


def priced_as_in(case: TsoCase, stages_so_far: tuple[str, ...]) -> TsoCase:
    """The generators' reactive power is priced from the reactive stage on."""
    if "q" in stages_so_far:
        return case
    free = replace(case.terms, reactive_eur_per_mvarh=0 * case.terms.reactive_eur_per_mvarh)
    return replace(case, terms=free, outage_reactive_weight=0.0)


def stage_cost_eur(
    case: TsoCase, market_mw: Floats, so_far: Mapping[str, States]
) -> dict[str, float]:
    """What the last of these stages adds to the one before. Their states are by power, in order."""
    stages = tuple(so_far)
    now, *before = (
        tso_cost_eur(priced_as_in(case, stages[:count]), market_mw, so_far[stages[count - 1]])
        for count in range(len(stages), 0, -1)
    )
    return {part: eur - (before[0][part] if before else 0.0) for part, eur in now.items()}


def dso_cost_eur(case: DsoCase, states: States) -> Floats:
    """(48) for all of its feeders, by scenario."""
    per_hour = np.sum(list(Actions(case.network).eur_per_hour(states).values()), axis=0)
    by_scenario = np.bincount(states.scenario, per_hour, len(case.horizon.scenarios))
    return by_scenario.astype(float) * (case.horizon.period_hours * case.copies)


def shedding_in(case: TsoCase, states: States) -> Shedding:
    shed_mw, normal = states.shed_mw.sum(axis=1), states.outage == NORMAL
    further_mw = shed_mw - LinkedStates.of(states, case.horizon).normal(shed_mw[:, None])[:, 0]

    def shed(by_state: Floats) -> Shed:
        rows = np.flatnonzero(by_state > LEAST_SHED_MW)
        if not len(rows):
            return Shed()
        worst = rows[by_state[rows].argmax()]
        return Shed(
            states=len(rows),
            worst_mw=float(by_state[worst]),
            scenario=case.horizon.scenarios[states.scenario[worst]],
            period=int(states.period[worst]) + 1,
            outage=names_of(case.network.grid, states.outage[[worst]])[0],
        )

    return Shedding(before_outage=shed(shed_mw * normal), after_outage=shed(further_mw))
