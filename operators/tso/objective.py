"""The terms of the TSO's objectives, (27) and (39), in EUR per hour and per `base_mva`."""

import numpy as np

from ...opf.algebra import Expr, total
from ...opf.equations.devices import Signed
from ...scenarios.prices import in_periods
from .grid_model import GridModel

# An action that the user does not price after an outage is still taken only where it is needed.
LEAST_OUTAGE_WEIGHT = 1e-4


def redispatch_cost(grid: GridModel) -> Expr:
    """Moving generators from the market schedule, with a price for each direction."""
    model, time, terms = grid.model, grid.time, grid.day.case.terms
    in_normal_state, costs = model.parameter(time.normal.astype(float)), []
    spreads = terms.up_eur_per_mwh + terms.down_eur_per_mwh
    for index in np.flatnonzero(grid.network.grid.generators.in_service):
        power = grid.generator_p[index]
        costs.append(in_normal_state * power * grid.price(-terms.down_eur_per_mwh.T[index]))
        if (spreads[..., index] > 0).any() and grid.movable[index]:
            raised = model.variable(0.0)
            market = grid.day.market_mw[time.period, index] / grid.unit_mva
            model.within(power - raised, upper=market)
            spread = in_periods(spreads, time.period)[..., index]
            # After an outage or with no spread it means nothing, but needs a price to stay bounded.
            price = np.where(time.normal & (spread > 0), spread, 1e-6)
            costs.append(raised * model.parameter(price))
    return total(costs)


def action_cost(grid: GridModel) -> Expr:
    """Curtailment, storage, load shifting and shedding; after an outage, what they add."""
    model, time = grid.model, grid.time
    if time.normal.all():
        return grid.action_cost / grid.unit_mva
    outage_weight = max(grid.day.case.outage_weight, LEAST_OUTAGE_WEIGHT)
    weight, costs = model.parameter(np.where(time.normal, 1.0, outage_weight)), []
    free = np.where(time.normal[:, None], 0.0, grid.actions_in(grid.before))
    beyond = np.maximum(grid.actions_in(grid.start) - free, 0.0)
    unused, least_weight = _unused_shedding(grid), _least_weight(grid, outage_weight)
    for column, action in enumerate(grid.action_variables):
        paid = model.variable(0.0, start=beyond[:, column])
        already = model.follower(action, time.before_outage, otherwise=free[:, column])
        row = model.within(action - already - paid, upper=0.0)
        costs.append(weight * paid * grid.action_prices[column])
        if column in unused:
            model.defer(row, stand_in=least_weight * action * grid.action_prices[column])
    return total(costs)


def _unused_shedding(grid: GridModel) -> set[int]:
    """Its columns, unless the start has any: then it is unlikely to stay unused."""
    columns = grid.actions.columns_of("shedding")
    is_used = any(grid.actions_in(each)[:, columns].any() for each in (grid.start, grid.before))
    return set() if is_used or grid.softness else set(columns.tolist())


def _least_weight(grid: GridModel, outage_weight: float) -> Expr:
    """An action in the normal state serves its outages too, so the states share its price."""
    period, normal = grid.time.period, grid.time.normal
    count = np.bincount(period)[period]
    share = np.minimum(1 / count, outage_weight)
    return grid.model.parameter(np.where(normal, 1 - (count - 1) * share, share))


def reactive_cost(grid: GridModel) -> Expr:
    """The size of each generator's reactive output, and the plants' and tap changers' moves."""
    case, model, time, unit = grid.day.case, grid.model, grid.time, grid.unit_mva
    generators, prices = case.network.grid.generators, case.terms.reactive_eur_per_mvarh
    weight = model.parameter(np.where(time.normal, 1.0, case.outage_reactive_weight))
    costs = [model.parameter(time.normal.astype(float)) * grid.reactive_control_cost / unit]
    for index in np.flatnonzero(generators.in_service & (prices > 0)):
        most = min(max(-generators.q_min_mvar[index], generators.q_max_mvar[index]), 1e5)
        most = np.inf if grid.is_soft[index] else 2 * most / unit
        output = Signed(model.variable(0.0, most), model.variable(0.0, most))
        output.start_at(model, grid.start.generator_mvar[:, index] / unit)
        model.equal(grid.generator_q[index], output.net)
        costs.append(weight * output.size * prices[index])
    return total(costs)


def purchase_cost(grid: GridModel) -> Expr:
    """What the DSOs ask for the flows that are ordered from them."""
    return total(grid.payments)
