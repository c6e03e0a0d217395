"""Steps 2 and 4: one setpoint per period, shown to be secure in every scenario.

Each scenario is first solved with its own interface flows, which bounds the cost from below. The
setpoint is their probability-weighted mean, and each scenario is solved again with it fixed.
A reserve offer needs no mean: each scenario keeps its own order.
"""

from dataclasses import dataclass

import numpy as np

from ...audit.outcomes import Plan, Stage
from ...grids.grid import Bools, Floats
from ...scenarios.case import TsoCase
from ..planning.workers import Workers
from ..roles import Offers
from .assessment import assess_market
from .buying.flows import Flows, with_offered_spread
from .buying.order_book import OrderBook
from .market import clear_market
from .stage import Market, Schedule, StageSolver, Turn


@dataclass(frozen=True, eq=False)
class Procured:
    """A stage's states and flows, and what is reported of them."""

    schedule: Schedule
    report: Stage


def open_market(case: TsoCase, flows: Flows) -> Market:
    """Clear the market at the DSOs' baselines, and assess its N-1 security."""
    generator_mw = clear_market(case, flows.mw)
    return Market(generator_mw, flows, assess_market(case, generator_mw, flows.mw, flows.mvar))


def procure(
    turn: Turn,
    offers: Offers,
    earlier: Schedule | None,
    workers: Workers,
    near: Schedule | None = None,
) -> Procured:
    """`earlier` is the stage before this one. With none, `near` may give a start."""
    case, quantity = turn.case, turn.quantity
    book, stage = OrderBook(case, offers, quantity), StageSolver(turn, earlier, workers)
    planned = stage.before.flows if stage.before else turn.market.flows
    held = with_offered_spread(case, planned, offers, quantity)
    held = book.order(held, held.in_scenarios(quantity))

    own_choice = stage.solve(held, "each scenario alone", book.supplies(), near)
    own_flows = own_choice.own_flows(quantity)
    schedule = _fix(stage, book, own_choice, book.order(held, own_flows))
    retreats = _failing(schedule, own_choice)
    if retreats.any():
        schedule = _retreat(stage, book, schedule, own_choice)
    if quantity == "q" and stage.before:
        # Where the DSOs cannot keep the reactive flows that the active stage was planned with.
        forced_mvar = np.abs(held.mvar + held.spread_mvar - planned.mvar - planned.spread_mvar)
        schedule = stage.with_leeway(schedule, forced_mvar.sum(axis=2).max(axis=0))

    paid = book.payments_eur(schedule.flows)
    report = Stage(
        quantity=quantity,
        plan=stage.plan(schedule, float(paid.sum())),
        lower_bound_eur=sum(stage.cost_eur(own_choice).values())
        + book.paid_alone_eur(held, own_flows),
        payments_eur={
            each.dso: tuple(paid[:, i].tolist()) for i, each in enumerate(case.interfaces)
        },
        retreated_periods=tuple((np.flatnonzero(retreats) + 1).tolist()),
    )
    return Procured(schedule, report)


def hold_baselines(
    turn: Turn, earlier: Schedule | None, near: Schedule, workers: Workers
) -> tuple[Schedule, Plan]:
    """The stage with every DSO at its baseline, after the same for the `earlier` stage."""
    stage = StageSolver(turn, earlier, workers)
    schedule = stage.solve(turn.market.flows, "without flexibility", start=earlier or near)
    return schedule, stage.plan(schedule, 0.0)


def _fix(stage: StageSolver, book: OrderBook, start: Schedule, flows: Flows) -> Schedule:
    """Secure these setpoints. Orders by scenario first make the most of the others."""
    if book.has_reserves:
        start = stage.fix(start, flows, book.supplies(reserves_only=True))
        flows = book.order(flows, start.own_flows(book.quantity))
    return stage.fix(start, flows)


def _failing(schedule: Schedule, own_choice: Schedule) -> Bools:
    """The periods that are insecure only because all scenarios share one setpoint."""
    shared, alone = (each.excess_beyond(own_choice).any(axis=0) for each in (schedule, own_choice))
    return np.asarray(shared & ~alone)


def _retreat(
    stage: StageSolver, book: OrderBook, schedule: Schedule, own_choice: Schedule
) -> Schedule:
    """Where the mean is not secure, try other flows, and keep the one with the least excess.

    They lie toward what the worst scenario chose for itself, and then toward the earlier flow.
    """
    quantity, held = stage.turn.quantity, own_choice.flows
    mean = schedule.flows.of(quantity)
    chosen = own_choice.own_flows(quantity) - schedule.flows.spread(quantity)
    worst = chosen[schedule.excess_beyond(own_choice).argmax(axis=0), np.arange(len(mean))]

    def moved(periods: Bools, flow: Floats) -> Schedule:
        flows = schedule.flows
        wanted = np.where(periods[:, None], flow, flows.of(quantity)) + flows.spread(quantity)
        return _fix(stage, book, schedule, book.order(flows, wanted))

    best, least_pu = mean.copy(), schedule.excess_beyond(own_choice).max(axis=0)
    for goal in (worst, held.of(quantity)):
        for share in (0.5, 1.0):
            failing = _failing(schedule, own_choice)
            if not failing.any():
                return schedule
            schedule = moved(failing, mean + share * (goal - mean))
            better = schedule.excess_beyond(own_choice).max(axis=0) < least_pu
            best[better] = schedule.flows.of(quantity)[better]
            least_pu = np.minimum(least_pu, schedule.excess_beyond(own_choice).max(axis=0))
    return moved(_failing(schedule, own_choice), best)
