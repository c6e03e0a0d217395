"""What a day's states cost the TSO, in EUR, by what is paid for."""

import numpy as np

from ...audit.states import NORMAL, States
from .day import GridDay


def operating_cost_eur(day: GridDay, states: States) -> dict[str, float]:
    """(27) and (39) for one scenario, without the payments to DSOs."""
    case, terms = day.case, day.case.terms
    normal = states.outage == NORMAL
    per_hour = {part: cost[normal].sum() for part, cost in day.actions.eur_per_hour(states).items()}
    move_mw = states.generator_mw[normal] - day.market_mw
    per_hour["redispatch"] = np.sum(
        np.maximum(move_mw, 0.0) * terms.up_eur_per_mwh
        + np.maximum(-move_mw, 0.0) * terms.down_eur_per_mwh
    )
    amounts_mw = day.actions.amounts_mw(states)
    beyond_mw = np.maximum(amounts_mw - amounts_mw[day.normal_row], 0.0)
    per_hour["post_outage"] = case.outage_weight * np.sum(beyond_mw * day.actions.eur_per_mwh)
    weight = np.where(normal, 1.0, case.outage_reactive_weight)
    per_hour["generator_reactive"] = (
        weight @ np.abs(states.generator_mvar) @ terms.reactive_eur_per_mvarh
    )
    return {part: float(cost) * case.horizon.period_hours for part, cost in per_hour.items()}
