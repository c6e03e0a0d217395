"""The built-in DSO: its problems behind the `Dso` role, with its results kept in its folder."""

from collections.abc import Mapping

import numpy as np

from ...audit.outcomes import RESULT_FILE, STATES_FILE, UNCOORDINATED_FILE, DsoResult, Effort
from ...scenarios.case import DsoCase
from ...schemas.market import Delivery, Quantity, Setpoint
from ..planning.tables import write_tables
from ..planning.workers import Workers
from ..roles import ActiveOffer, ReactiveOffer, Workspace
from .goal import Direction
from .nlp.model import NlpModel
from .offer import Offer, active_offer, reactive_offer
from .offer_range import make_offer


class BuiltinDso:
    def __init__(self, case: DsoCase, workspace: Workspace) -> None:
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
            dispatched = self.model.dispatch(agreed, self._result().offered)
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
