"""The built-in DSO: its problems behind the `Dso` role, with its results kept in its folder."""

from collections.abc import Mapping

from ...audit.outcomes import RESULT_FILE, STATES_FILE, DsoResult, Effort
from ...audit.states import States
from ...scenarios.case import DsoCase
from ...schemas.market import Delivery, Quantity, Setpoint
from ..planning.tables import write_tables
from ..planning.workers import Workers
from ..roles import ActiveOffer, ReactiveOffer, Workspace
from .delivery import deliver
from .offer import Offer, active_offer, reactive_offer
from .offers import make_offer


class BuiltinDso:
    def __init__(self, case: DsoCase, workspace: Workspace) -> None:
        self.case, self.folder = case, workspace.folder
        self.workers = Workers.of(workspace, case.dask_scheduler)
        self.folder.mkdir(parents=True, exist_ok=True)

    def offer_p(self, agreed: Setpoint | None) -> ActiveOffer:
        return active_offer(self._offer("p", agreed))

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer:
        return reactive_offer(self._offer("q", agreed))

    def dispatch(self, agreed: Setpoint) -> Delivery:
        with self.workers:
            dispatched = deliver(self.case, agreed, self.workers, self._result().offered)
        dispatched.states.save(self.folder / STATES_FILE)
        write_tables(self.folder, self.case.network, self.case.horizon, dispatched.states)
        self._record({"redispatch": dispatched.effort}, curtailed_mwh=dispatched.curtailed_mwh)
        return dispatched.delivery

    def _offer(self, quantity: Quantity, agreed: Setpoint | None) -> Offer:
        with self.workers:
            offer = make_offer(self.case, quantity, agreed, self.workers)
        held_mw = {
            problem: self._expected_mw(offer.dispatches[problem])
            for problem in ("min_q", "max_q")
            if problem in offer.dispatches
        }
        earlier = self._result()
        offered = tuple(dict.fromkeys((*earlier.offered, quantity)))
        self._record(offer.effort, offered=offered, held_mw=held_mw or earlier.held_mw)
        return offer

    def _expected_mw(self, states: States) -> tuple[float, ...]:
        horizon = self.case.horizon
        by_scenario = states.generator_mw[:, 0].reshape(-1, horizon.periods) * self.case.copies
        return tuple((by_scenario.T @ horizon.probabilities).tolist())

    def _result(self) -> DsoResult:
        return DsoResult.load(self.folder) if (self.folder / RESULT_FILE).exists() else DsoResult()

    def _record(self, effort: Mapping[str, Effort], **figures: object) -> None:
        earlier = self._result()
        changes = {"effort": {**earlier.effort, **effort}, **figures}
        earlier.model_copy(update=changes).save(self.folder)
