"""Step 5: a DSO's dispatch at the agreed setpoint, in every scenario."""

from collections.abc import Collection
from operator import methodcaller

import numpy as np

from ...grids.grid import Floats
from ...schemas.market import Delivery, Quantity, Setpoint
from .goal import Detail, Dispatch, Goal, Promise, Target
from .model import DsoModel


def deliver(
    model: DsoModel[Detail], agreed: Setpoint, offered: Collection[Quantity] = ("p", "q")
) -> tuple[Delivery, list[Dispatch[Detail]]]:
    """`offered` are the powers that the DSO made an offer for. A dispatch is for one feeder."""
    terms, copies, hours = model.terms, model.terms.copies, model.terms.horizon.period_hours
    goals = [dispatch_goal(model, agreed, scenario, offered) for scenario in terms.scenarios]
    jobs = {scenario: methodcaller("solve", goal) for scenario, goal in enumerate(goals)}
    dispatches: list[Dispatch[Detail]] = model.run(jobs, "dispatch", "dispatch")
    delivery = Delivery(
        p_mw=tuple((each.flows["p"] * copies).tolist() for each in dispatches),
        q_mvar=tuple((each.flows["q"] * copies).tolist() for each in dispatches),
        v_pu=tuple(each.v_pu.tolist() for each in dispatches),
        dispatch_cost_eur=tuple(float(each.cost_eur.sum() * copies) for each in dispatches),
        deviation_cost_eur=tuple(
            _deviation_eur_per_hour(goal, dispatch) * hours * copies
            for goal, dispatch in zip(goals, dispatches, strict=True)
        ),
    )
    return delivery, dispatches


def dispatch_goal(
    model: DsoModel, agreed: Setpoint, scenario: int, offered: Collection[Quantity]
) -> Goal:
    """OPRD, (9). A setpoint that does not bind only sets the voltage."""
    terms, v_pu = model.terms, np.array(agreed.v_pu)
    if not terms.binding:
        return Goal(voltage_pu=v_pu)
    flows: dict[Quantity, Floats] = {
        power: np.array(agreed.planned(power, scenario)) / terms.copies for power in ("p", "q")
    }
    promise = None
    if terms.confidence is not None:
        # A firm offer of either power promises the active one.
        promise = Promise(flows if "q" in offered else {"p": flows["p"]}, model.firm_tolerance_mva)
    return Goal(
        promise=promise,
        targets={power: Target(flows[power], terms.deviation_prices[power]) for power in flows},
        voltage_pu=Target(v_pu, terms.voltage_deviation_price),
    )


def _deviation_eur_per_hour(goal: Goal, dispatch: Dispatch) -> float:
    """Summed over the periods."""
    pairs = [(target, dispatch.flows[power]) for power, target in goal.targets.items()]
    if isinstance(goal.voltage_pu, Target):
        pairs.append((goal.voltage_pu, dispatch.v_pu))
    return float(sum(target.price * ((got - target.values) ** 2).sum() for target, got in pairs))
