"""The built-in DSO: its problems behind the `Dso` role, with its results kept in its folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...audit.outcomes import RESULT_FILE, STATES_FILE, UNCOORDINATED_FILE, DsoResult, Effort
from ...audit.states import States
from ...scenarios.case import DsoCase
from ...scenarios.files import actual_override
from ...scenarios.load import load_dso
from ...schemas.control import Now
from ...schemas.market import Delivery, Quantity, Setpoint
from ..planning.periods import Periods, planned_energy_file
from ..planning.tables import write_tables
from ..planning.workers import Workers
from ..roles import ActiveOffer, ReactiveOffer, Workspace
from .goal import Direction, Dispatch
from .nlp.model import Dispatched, NlpModel
from .offer import Offer, active_offer, reactive_offer
from .offer_range import make_offer
from .operation import DsoPeriod, day_delivered


class BuiltinDso:
    """Only with its `scenario` file can it operate a day, since it then reads each new weather."""

    def __init__(self, case: DsoCase, workspace: Workspace, scenario: Path | None = None) -> None:
        self.workspace, self.scenario = workspace, scenario
        self.case, self.folder = case, workspace.folder
        self.workers = Workers.of(workspace, case.dask_scheduler)
        self.model = NlpModel(case, self.workers)
        self.folder.mkdir(parents=True, exist_ok=True)

    def offer_p(self, agreed: Setpoint | None) -> ActiveOffer:
        return active_offer(self._offer("p", agreed))

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer:
        return reactive_offer(self._offer("q", agreed))

    def dispatch(self, agreed: Setpoint) -> Delivery:
        with self.workers:
            return self.publish(self.model.dispatch(agreed, self._result().offered))

    def operate(self, now: Now) -> "DsoPeriod[States] | _DayEnd":
        assert self.scenario is not None
        case = load_dso(self.scenario, self.case.name, [actual_override(now.actual)])
        planned_energy = planned_energy_file(self.scenario, case.name)
        periods = Periods(self.folder, planned_energy, case.horizon.period_hours)
        as_known = BuiltinDso(case, self.workspace)
        if now.is_over:
            return _DayEnd(as_known, periods)
        return DsoPeriod(as_known.model, now, periods, _keep_first_period)

    def publish(self, dispatched: Dispatched) -> Delivery:
        dispatched.states.save(self.folder / STATES_FILE)
        if dispatched.uncoordinated:
            dispatched.uncoordinated.save(self.folder / UNCOORDINATED_FILE)
        write_tables(self.folder, self.case.network, self.case.horizon, dispatched.states)
        self._record({"redispatch": dispatched.effort}, curtailed_mwh=dispatched.curtailed_mwh)
        return dispatched.delivery

    def _offer(self, quantity: Quantity, agreed: Setpoint | None) -> Offer:
        with self.workers:
            offer = make_offer(self.model, quantity, agreed)
        earlier = self._result()
        held_mw = earlier.held_mw
        if quantity == "q":
            ends = zip(("min_q", "max_q"), Direction, strict=True)
            held_mw = {problem: self._expected_mw(offer, end) for problem, end in ends}
        offered = tuple(dict.fromkeys((*earlier.offered, quantity)))
        self._record(offer.effort, offered=offered, held_mw=held_mw)
        return offer

    def _expected_mw(self, offer: Offer, end: Direction) -> tuple[float, ...]:
        by_scenario = np.array([each.end(end).flows["p"] for each in offer.explorations])
        return tuple(
            ((by_scenario * self.case.copies).T @ self.case.horizon.probabilities).tolist()
        )

    def _result(self) -> DsoResult:
        return DsoResult.load(self.folder) if (self.folder / RESULT_FILE).exists() else DsoResult()

    def _record(self, effort: Mapping[str, Effort], **figures: object) -> None:
        earlier = self._result()
        changes = {"effort": {**earlier.effort, **effort}, **figures}
        earlier.model_copy(update=changes).save(self.folder)


def _keep_first_period(folder: Path, dispatch: Dispatch[States]) -> None:
    dispatch.detail.take(dispatch.detail.period == 0).save(folder / STATES_FILE)
    DsoResult(effort={"redispatch": dispatch.effort}).save(folder)


@dataclass(frozen=True)
class _DayEnd:
    """Puts the periods together as the states and the result of one day."""

    dso: BuiltinDso
    periods: Periods

    def dispatch(self, agreed: Setpoint) -> Delivery:
        model, folders = self.dso.model, self.periods.folders(self.dso.case.horizon.periods)
        states = States.concatenate([States.load(folder / STATES_FILE) for folder in folders])
        states = replace(states, period=np.arange(len(folders)))
        effort = sum((DsoResult.load(folder).effort["redispatch"] for folder in folders), Effort())
        found = day_delivered(model, self.periods, agreed)
        if not model.terms.binding:
            states.save(self.dso.folder / UNCOORDINATED_FILE)
        return self.dso.publish(model.dispatched(found, states, effort))
