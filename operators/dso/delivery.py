"""Step 5: a DSO's dispatch at the agreed setpoint, in every scenario."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...audit.outcomes import Effort
from ...audit.states import States
from ...opf.solvers import Solver
from ...scenarios.case import DsoCase
from ...schemas.market import Delivery, Quantity, Setpoint
from ..planning.effort import effort_of
from ..planning.workers import Task, Workers
from .feeder import FeederDay, interface_flow
from .problems import redispatch


@dataclass(frozen=True, eq=False)
class Dispatched:
    """`states` are for one feeder; the delivery and the expected curtailment count all of them."""

    delivery: Delivery
    states: States
    curtailed_mwh: float
    effort: Effort


def deliver(
    case: DsoCase, agreed: Setpoint, workers: Workers, offered: Collection[Quantity] = ("p", "q")
) -> Dispatched:
    """`offered` are the powers that the DSO made an offer for."""
    # A firm offer of either power promises the active one.
    firm: list[Quantity] = ["p", "q"] if "q" in offered else ["p"]
    firm = firm if case.offers_firmly else []
    horizon, copies, hours = case.horizon, case.copies, case.horizon.period_hours
    days = [FeederDay(case, scenario) for scenario in range(len(horizon.scenarios))]
    tasks = [
        Task(
            f"{case.name}, dispatch, scenario {name}",
            partial(_dispatch, day, workers.solver, agreed, firm),
        )
        for day, name in zip(days, horizon.scenarios, strict=True)
    ]
    dispatches, efforts = zip(*workers.map(tasks, "dispatch"), strict=True)
    p_mw = np.array([interface_flow(states, "p") for states in dispatches]) * copies
    q_mvar = np.array([interface_flow(states, "q") for states in dispatches]) * copies
    v_pu = np.array([states.vm_pu[:, case.network.grid.generators.bus[0]] for states in dispatches])
    planned_mw, planned_mvar = (
        np.array([agreed.planned(quantity, day.scenario) for day in days])
        for quantity in ("p", "q")
    )
    deviation_eur_per_hour = case.binding * (
        case.p_deviation_eur_per_mw2h * ((p_mw - planned_mw) / copies) ** 2
        + case.q_deviation_eur_per_mvar2h * ((q_mvar - planned_mvar) / copies) ** 2
        + case.v_deviation_eur_per_pu2h * (v_pu - agreed.v_pu) ** 2
    )
    delivery = Delivery(
        p_mw=p_mw.tolist(),
        q_mvar=q_mvar.tolist(),
        v_pu=v_pu.tolist(),
        dispatch_cost_eur=tuple(
            float(days[0].der_cost_eur(each).sum() * copies) for each in dispatches
        ),
        deviation_cost_eur=(deviation_eur_per_hour.sum(axis=1) * hours * copies).tolist(),
    )
    actions = days[0].actions
    curtailed_mw = [
        actions.amounts_mw(each)[:, actions.columns_of("curtailment")].sum() for each in dispatches
    ]
    return Dispatched(
        delivery=delivery,
        states=States.concatenate(dispatches),
        curtailed_mwh=float(np.dot(horizon.probabilities, curtailed_mw) * hours * copies),
        effort=sum(efforts, Effort()),
    )


def _dispatch(
    day: FeederDay, solver: str, agreed: Setpoint, firm: Collection[Quantity]
) -> tuple[States, Effort]:
    tally, copies = Solver(solver), day.case.copies
    p_mw, q_mvar = (np.array(agreed.planned(key, day.scenario)) / copies for key in ("p", "q"))
    dispatch = redispatch(day, tally, p_mw, q_mvar, np.array(agreed.v_pu), firm=firm)
    return dispatch, effort_of(tally)
