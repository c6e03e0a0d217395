"""The built-in DSO's model: its feeder in every scenario, solved on its workers."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ....audit.outcomes import Effort
from ....audit.states import States
from ....grids.grid import Floats
from ....scenarios.case import DsoCase
from ....schemas.market import Delivery, Quantity, Setpoint
from ...planning.workers import Task, Workers
from ..delivery import deliver
from ..model import Devices, Feeder, Result, Terms
from .feeder import FeederDay, interface_flow
from .problems import NlpFeeder, load_only


@dataclass(frozen=True, eq=False)
class Dispatched:
    """`states` are for one feeder; the delivery and the expected curtailment count all of them.

    `uncoordinated` are the states behind the delivery's uncoordinated flows, if it has them.
    """

    delivery: Delivery
    states: States
    curtailed_mwh: float
    effort: Effort
    uncoordinated: States | None = None


class NlpModel:
    def __init__(self, case: DsoCase, workers: Workers) -> None:
        self.case, self.workers = case, workers
        self.terms = Terms.of(case, case.horizon).offering(
            case.offer_kind, case.offer_confidence, case.reserve_eur_per_mw_h
        )
        # Loads, and so the feeder's size, are the same in all scenarios.
        self._day = FeederDay(case, 0)
        self.size_mva, self.firm_tolerance_mva = self._day.unit_mva, self._day.firm_tolerance_mva

    def run(
        self, jobs: Mapping[int, Callable[[Feeder[States]], Result]], step: str, activity: str
    ) -> list[Result]:
        case, solver = self.case, self.workers.solver
        tasks = [
            Task(
                f"{case.name}, {step}, scenario {case.horizon.scenarios[scenario]}",
                partial(job, NlpFeeder(FeederDay(case, scenario), solver)),
            )
            for scenario, job in jobs.items()
        ]
        return self.workers.map(tasks, activity)

    @cached_property
    def load_flows(self) -> Mapping[Quantity, Floats]:
        run = partial(load_only, self._day, self.workers.solver)
        (states,) = self.workers.map([Task(f"{self.case.name}, load only", run)], "baseline")
        return {"p": interface_flow(states, "p"), "q": interface_flow(states, "q")}

    @cached_property
    def devices(self) -> Devices:
        network = self.case.network
        stores, loads, controls = network.stores, network.flexible_loads, network.controls
        reach_mw = np.maximum(network.load_mw[:, [load.bus for load in loads]], 0.0)
        reach_mw = reach_mw * [load.share * controls.flexible_load for load in loads]

        def power(of_stores: Sequence[float]) -> Floats:
            every_period = np.ones((len(reach_mw), 1))
            return np.hstack([every_period * of_stores * controls.storage, reach_mw])

        def by_device(of_stores: Sequence[float], of_loads: float) -> Floats:
            return np.array([*of_stores, *[of_loads] * len(loads)], dtype=float)

        return Devices(
            charge_mw=power([store.charge_mw for store in stores]),
            discharge_mw=power([store.discharge_mw for store in stores]),
            charge_efficiency=by_device([store.charge_efficiency for store in stores], 1.0),
            discharge_efficiency=by_device([store.discharge_efficiency for store in stores], 1.0),
            min_mwh=by_device([store.min_mwh for store in stores], -np.inf),
            max_mwh=by_device([store.max_mwh for store in stores], np.inf),
            eur_per_mwh=np.array([device.eur_per_mwh for device in (*stores, *loads)]),
        )

    def dispatch(
        self, agreed: Setpoint, offered: Collection[Quantity], to_confirm: bool = True
    ) -> Dispatched:
        """The delivery, with the states behind it."""
        found = deliver(self, agreed, offered, to_confirm)
        dispatches, alone = found.agreed, [each.detail for each in found.uncoordinated]
        horizon, actions = self.case.horizon, self._day.actions
        curtailment = actions.columns_of("curtailment")
        curtailed_mw = [
            actions.amounts_mw(each.detail)[:, curtailment].sum() for each in dispatches
        ]
        expected_mwh = np.dot(horizon.probabilities, curtailed_mw) * horizon.period_hours
        return Dispatched(
            delivery=found.delivery,
            states=States.concatenate([each.detail for each in dispatches]),
            curtailed_mwh=float(expected_mwh * self.case.copies),
            effort=sum((each.effort for each in dispatches), Effort()),
            uncoordinated=States.concatenate(alone) if alone else None,
        )
