"""The built-in DSO's model: its feeder in every scenario, solved on its workers."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....audit.outcomes import Effort
from ....audit.states import States
from ....grids.grid import Floats
from ....scenarios.case import DsoCase
from ....schemas.market import Delivery, Quantity, Setpoint
from ...planning.energy import network_window
from ...planning.workers import Task, Workers
from ..delivery import Dispatches, deliver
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
        return Devices.of(self.case.network)

    def window(
        self, terms: Terms, periods: slice, start_mwh: Floats, end_mwh: Floats
    ) -> "NlpModel":
        network = network_window(self.case.network, periods, start_mwh, end_mwh)
        model = NlpModel(replace(self.case, network=network, horizon=terms.horizon), self.workers)
        model.terms, model.firm_tolerance_mva = terms, self.firm_tolerance_mva
        return model

    def dispatch(
        self, agreed: Setpoint, offered: Collection[Quantity], to_confirm: bool = True
    ) -> Dispatched:
        """The delivery, with the states behind it."""
        found = deliver(self, agreed, offered, to_confirm)
        states = States.concatenate([each.detail for each in found.agreed])
        return self.dispatched(found, states, sum((each.effort for each in found.agreed), Effort()))

    def dispatched(self, found: Dispatches[States], states: States, effort: Effort) -> Dispatched:
        horizon, actions = self.case.horizon, self._day.actions
        curtailed_mw = actions.amounts_mw(states)[:, actions.columns_of("curtailment")].sum(axis=1)
        expected_mw = np.array(horizon.probabilities)[states.scenario] @ curtailed_mw
        alone = [each.detail for each in found.uncoordinated]
        return Dispatched(
            delivery=found.delivery,
            states=states,
            curtailed_mwh=float(expected_mw * horizon.period_hours * self.case.copies),
            effort=effort,
            uncoordinated=States.concatenate(alone) if alone else None,
        )
