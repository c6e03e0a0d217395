"""The five problems as plain calls, with no process, socket or folder."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from ..audit.outcomes import Stage
from ..audit.states import States
from ..opf.solvers import choose_solver
from ..scenarios.case import DsoCase, TsoCase
from ..schemas.errors import InputError
from ..schemas.market import STAGES, Quantity, Setpoint
from .dso.nlp.model import Dispatched, NlpModel
from .dso.offer import active_offer, reactive_offer
from .dso.offer_range import make_offer
from .planning.workers import Workers
from .roles import ActiveOffer, Offers, ReactiveOffer
from .tso.buying.flows import baseline_flows, setpoints
from .tso.procurement import Procured, hold_baselines, open_market, procure
from .tso.stage import Schedule, Turn


@dataclass(frozen=True, eq=False)
class Purchase:
    """A TSO's stage: the setpoints by DSO, and all that the next stage builds on."""

    setpoints: Mapping[str, Setpoint]
    turn: Turn
    offers: Offers
    procured: Procured
    at_baselines: Schedule | None = None

    @property
    def report(self) -> Stage:
        return self.procured.report

    @property
    def states(self) -> States:
        return self.procured.schedule.states


def offer_p(
    case: DsoCase, agreed: Setpoint | None = None, *, solver: str | None = None
) -> ActiveOffer:
    """Step 1. `agreed` is the setpoint of a reactive stage that came first."""
    return active_offer(make_offer(NlpModel(case, _workers(case, solver)), "p", agreed))


def offer_q(
    case: DsoCase, agreed: Setpoint | None = None, *, solver: str | None = None
) -> ReactiveOffer:
    """Step 3, at the active power that was agreed."""
    return reactive_offer(make_offer(NlpModel(case, _workers(case, solver)), "q", agreed))


def procure_p(
    case: TsoCase,
    offers: Mapping[str, ActiveOffer],
    after: Purchase | None = None,
    *,
    order: Literal["pq", "qp", "p"] | None = None,
    solver: str | None = None,
) -> Purchase:
    """Step 2. The order is "pq" by default, or that of the stage that this comes `after`."""
    heard = Offers(dict(offers), after.offers.reactive if after else {})
    return _procure(case, "p", heard, after, order or "pq", solver)


def procure_q(
    case: TsoCase,
    offers: Mapping[str, ReactiveOffer],
    after: Purchase | None = None,
    *,
    order: Literal["pq", "qp", "q"] | None = None,
    solver: str | None = None,
) -> Purchase:
    """Step 4. The order is "qp" by default, or that of the stage that this comes `after`."""
    heard = Offers(after.offers.active if after else {}, dict(offers))
    return _procure(case, "q", heard, after, order or "qp", solver)


def dispatch(
    case: DsoCase,
    agreed: Setpoint,
    *,
    offered: Collection[Quantity] = ("p", "q"),
    solver: str | None = None,
) -> Dispatched:
    """Step 5. `offered` are the powers that were traded, which a firm offer then holds."""
    return NlpModel(case, _workers(case, solver)).dispatch(agreed, offered)


def _procure(
    case: TsoCase,
    quantity: Quantity,
    offers: Offers,
    after: Purchase | None,
    order: str,
    solver: str | None,
) -> Purchase:
    call = f"procure_{quantity}"
    stages = after.turn.stages if after else STAGES.get(order, ())
    if stages[bool(after) :][:1] != (quantity,) or (after and after.turn.quantity == quantity):
        problem = f"In the order '{''.join(stages) or order}', this stage does not come next"
        raise InputError.at(call, "after", problem, "Pass the stage before, or another order")
    known = [interface.dso for interface in case.interfaces]
    if strangers := sorted({*offers.active, *offers.reactive} - {*known}):
        problem = f"The TSO has no interface with '{strangers[0]}'"
        raise InputError.at(call, "offers", problem, f"Use the names {', '.join(known)}")
    market = after.turn.market if after else open_market(case, baseline_flows(case, offers, stages))
    turn = Turn(case, market, quantity, stages)
    workers, at_baselines = _workers(case, solver), None
    procured = procure(turn, offers, after and after.procured.schedule, workers)
    schedule = procured.schedule
    if case.compare_without_flexibility and case.dso_flexibility and case.interfaces:
        at_baselines, plan = hold_baselines(turn, after and after.at_baselines, schedule, workers)
        report = procured.report.model_copy(update={"without_flexibility": plan})
        procured = replace(procured, report=report)
    agreed = setpoints(case, schedule.flows, schedule.states)
    return Purchase(agreed, turn, offers, procured, at_baselines)


def _workers(case: DsoCase | TsoCase, solver: str | None) -> Workers:
    choice = choose_solver(solver)
    if choice.notice:
        warnings.warn(choice.notice, stacklevel=3)
    return Workers(choice.name, dask_scheduler=case.dask_scheduler)
