"""Steps 1 and 3: the range that a DSO offers. The paper's is here, and the firm ones in `firm/`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...grids.grid import Floats
from ...schemas.market import Quantity, Setpoint
from .exploration import Exploration, effort_by_problem, explore, reference_name
from .firm.offer_range import firm_offer
from .firm.reserve import reserve_offer
from .goal import OTHER, Direction, Dispatch, Extreme, Goal
from .model import DsoModel, Feeder, Terms
from .offer import Offer
from .offer_cost import mean_cost_curve

# A flow that is missed by this share of the firm tolerance is out of reach.
OUT_OF_REACH = 1e-2


def make_offer(model: DsoModel, quantity: Quantity, agreed: Setpoint | None) -> Offer:
    """`agreed` is the setpoint of the stage before, if there was one."""
    if model.terms.kind == "reserve":
        return reserve_offer(model, quantity, agreed)
    return (_mean_offer if model.terms.confidence is None else firm_offer)(model, quantity, agreed)


def _mean_offer(model: DsoModel, quantity: Quantity, agreed: Setpoint | None) -> Offer:
    """The paper's probability-weighted range: (2), (4), (6), (8)."""
    terms, copies = model.terms, model.terms.copies
    from_load = terms.baseline == "load"
    other = None
    if agreed is not None:
        other = np.array(agreed.q_mvar if quantity == "p" else agreed.p_mw) / copies
    elif quantity == "q" and from_load:
        other = model.load_flows["p"]
    explored = _explore_scenarios(model, quantity, other)

    def expected(dispatches: Sequence[Dispatch], power: Quantity = quantity) -> Floats:
        return np.array(terms.horizon.probabilities) @ [each.flows[power] for each in dispatches]

    references = [each.reference for each in explored]
    base = model.load_flows[quantity] if from_load else expected(references)
    if from_load and other is None:
        stated = model.load_flows[OTHER[quantity]]
    else:
        stated = expected(references, OTHER[quantity])
    low, high = (expected([each.end(direction) for each in explored]) for direction in Direction)
    limits = np.minimum(low, base) * copies, base * copies, np.maximum(high, base) * copies
    flows, costs_eur = mean_cost_curve(terms, explored, limits, other)
    return Offer(
        quantity=quantity,
        lowest=limits[0],
        base=limits[1],
        highest=limits[2],
        other=stated * copies,
        flows=flows,
        costs_eur=costs_eur,
        explorations=explored,
        effort=effort_by_problem(explored),
    )


def _explore_scenarios(
    model: DsoModel, quantity: Quantity, other: Floats | None
) -> list[Exploration]:
    def run(scenarios: range, upper_starts: Sequence[Dispatch] = ()) -> list[Exploration]:
        job = partial(
            _explore_scenario, model.terms, quantity, other, model.firm_tolerance_mva, upper_starts
        )
        name = quantity.upper()
        return model.run(dict.fromkeys(scenarios, job), f"offer of {name}", f"{name} range")

    scenarios = model.terms.scenarios
    if quantity == "q" or len(scenarios) == 1:
        return run(scenarios)
    # OP2 is slow from afar, and nearly the same in all weathers, since it curtails everything.
    first = run(scenarios[:1])
    return first + run(scenarios[1:], [first[0].end(Direction.HIGHEST)])


def _explore_scenario(
    terms: Terms,
    quantity: Quantity,
    other: Floats | None,
    margin_mva: float,
    upper_starts: Sequence[Dispatch],
    feeder: Feeder,
) -> Exploration:
    reference, along = {}, Goal()
    if other is not None or terms.baseline == "market":
        cheapest = feeder.solve(Goal() if other is None else Goal(held={OTHER[quantity]: other}))
        if other is not None:
            cheapest = _off_the_edge(feeder, cheapest, OTHER[quantity], other, margin_mva)
        reference = {reference_name(quantity, other): cheapest}
        # The range holds at the agreed flow, or the nearest that the weather allows. With none
        # agreed, the TSO plans a reactive stage at the active baseline.
        if other is not None or quantity == "q":
            along = Goal(held={OTHER[quantity]: cheapest.flows[OTHER[quantity]]})
    return explore(feeder, quantity, reference, along, _extreme, terms.cost_points, upper_starts)


def _off_the_edge(
    feeder: Feeder, nearest: Dispatch, power: Quantity, agreed: Floats, margin_mva: float
) -> Dispatch:
    """Where `agreed` is out of reach, the flow nearest to it uses up all that a range needs."""
    gap = nearest.flows[power] - agreed
    back = np.sign(gap) * margin_mva * (np.abs(gap) > OUT_OF_REACH * margin_mva)
    if not back.any():
        return nearest
    eased = feeder.solve(Goal(held={power: nearest.flows[power] + back}), [nearest])
    return replace(eased, effort=nearest.effort + eased.effort)


def _extreme(along: Goal, quantity: Quantity, direction: Direction) -> Goal:
    """OP1-OP4: (1), (3), (5) and (7)."""
    return replace(along, extreme=Extreme(quantity, direction))
