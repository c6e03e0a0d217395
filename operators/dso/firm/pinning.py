"""How far one scenario can move a flow while its stores and flexible loads are pinned.

No energy then carries from period to period. So what each period can do alone, all periods can do
together, and that is what lets a few solves vouch for every trajectory of an envelope.
"""

from dataclasses import replace

import numpy as np

from ....grids.grid import Floats
from ....schemas.market import Quantity
from ..exploration import Exploration, explore, reference_name
from ..goal import OTHER, Direction, Goal, Promise
from ..model import Feeder

# What each is worth per MWh, in multiples of the feeder's dearest price.
FLOW_WORTH = 1.0
CURTAILMENT_WORTH = 5.0


def explore_pinned(
    feeder: Feeder,
    quantity: Quantity,
    other: Floats | None,
    aim: Floats | None,
    tolerance_mva: float,
    cost_points: int,
    pins: bool = True,
) -> Exploration:
    """The devices are pinned where the cheapest dispatch has them, at `other` and at `aim`.

    An offer of which only one period will be ordered needs no `pins`, and is wider without.
    """
    wanted: dict[Quantity, Floats | None] = {OTHER[quantity]: other, quantity: aim}
    flows: dict[Quantity, Floats] = {key: flow for key, flow in wanted.items() if flow is not None}
    cheapest = feeder.solve(Goal(promise=Promise(flows, tolerance_mva)))
    promise = None
    if other is not None:
        reached = cheapest.flows[OTHER[quantity]]
        in_reach = np.clip(other, reached - tolerance_mva, reached + tolerance_mva)
        promise = Promise({OTHER[quantity]: in_reach}, tolerance_mva)
    reference = {reference_name(quantity, other): cheapest}
    along = Goal(promise=promise, pinned=cheapest if pins else None)
    return explore(feeder, quantity, reference, along, firm_end, cost_points)


def firm_end(along: Goal, quantity: Quantity, direction: Direction) -> Goal:
    """One end of the range that is offered.

    A flow goes as far as is worth the dearest price. Active power goes up only by curtailment:
    raising the losses is not offered, and is left as a margin for holding the flow.
    """
    if quantity == "p" and direction == Direction.HIGHEST:
        return replace(along, curtailment_worth=CURTAILMENT_WORTH)
    return replace(along, flow_prices={quantity: float(direction) * FLOW_WORTH})
