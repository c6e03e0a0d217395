"""The built-in DSO: its problems behind the `Dso` role, with its results kept in its folder."""

from collections.abc import Mapping

from ...scenarios.case import DsoCase
from ...scenarios.outcomes import RESULT_FILE, STATES_FILE, DsoResult, Effort
from ...schemas.market import (
    ActiveCost,
    ActiveRange,
    Delivery,
    Quantity,
    ReactiveCost,
    ReactiveRange,
    Setpoint,
)
from ..planning.tables import write_tables
from ..planning.workers import Workers
from ..roles import ActiveOffer, ReactiveOffer, Workspace
from .delivery import deliver
from .offers import Offer, make_offer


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
            dispatched = deliver(self.case, agreed, self.workers)
        dispatched.states.save(self.folder / STATES_FILE)
        write_tables(self.folder, self.case.network, self.case.horizon, dispatched.states)
        self._record({"redispatch": dispatched.effort}, dispatched.curtailed_mwh)
        return dispatched.delivery

    def _offer(self, quantity: Quantity, agreed: Setpoint | None) -> Offer:
        with self.workers:
            offer = make_offer(self.case, quantity, agreed, self.workers)
        self._record(offer.effort)
        return offer

    def _record(self, effort: Mapping[str, Effort], curtailed_mwh: float | None = None) -> None:
        earlier = DsoResult.load(self.folder).effort if (self.folder / RESULT_FILE).exists() else {}
        DsoResult(effort={**earlier, **effort}, curtailed_mwh=curtailed_mwh).save(self.folder)


def active_offer(offer: Offer) -> ActiveOffer:
    return ActiveOffer(
        ActiveRange(
            p_base_mw=offer.base.tolist(),
            p_min_mw=offer.lowest.tolist(),
            p_max_mw=offer.highest.tolist(),
            q_base_mvar=offer.other.tolist(),
        ),
        ActiveCost(
            p_mw=tuple(flows.tolist() for flows in offer.flows),
            cost_eur=tuple(costs.tolist() for costs in offer.costs_eur),
        ),
    )


def reactive_offer(offer: Offer) -> ReactiveOffer:
    return ReactiveOffer(
        ReactiveRange(
            q_base_mvar=offer.base.tolist(),
            q_min_mvar=offer.lowest.tolist(),
            q_max_mvar=offer.highest.tolist(),
            p_base_mw=offer.other.tolist(),
        ),
        ReactiveCost(
            q_mvar=tuple(flows.tolist() for flows in offer.flows),
            cost_eur=tuple(costs.tolist() for costs in offer.costs_eur),
        ),
    )
