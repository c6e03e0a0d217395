"""Step 6: the TSO's cheapest secure day at flows that the DSOs have already chosen."""

from collections.abc import Sequence

from ...audit.costs import tso_cost_eur
from ...audit.delivered import Delivered
from ...audit.outcomes import Effort, Plan, Violations
from ...audit.verify import verify_tso
from ...grids.grid import Bools, Floats
from ...scenarios.case import TsoCase
from ..planning.workers import Workers
from .buying.flows import Flows
from .day import GridDay
from .search.outage_search import SecuredDay
from .search.problem import Problem
from .search.scenarios import secure_scenarios
from .stage import Schedule


def secure_at(
    case: TsoCase,
    market_mw: Floats,
    delivered: Delivered,
    near: Sequence[SecuredDay] | None,
    workers: Workers,
    activity: str,
    periods: Bools | None = None,
) -> Schedule:
    """`near` has a start for each scenario, and stays as it is outside any `periods`.

    `activity` says which flows these are.
    """
    flows = Flows.by_scenario(delivered.mva.real, delivered.mva.imag)
    problems = [
        Problem.of_confirmation(GridDay(case, scenario, market_mw, flows), delivered)
        for scenario in range(len(case.horizon.scenarios))
    ]
    changed = [periods] * len(problems)
    return Schedule(flows, secure_scenarios(problems, near, changed, workers, activity, activity))


def plan_at(case: TsoCase, market_mw: Floats, delivered: Delivered, schedule: Schedule) -> Plan:
    """What a day that was secured at these flows costs, and the limits that it leaves violated."""
    states, violations = schedule.states, Violations()
    if schedule.insecure_periods.any():
        violations = verify_tso(case, states, delivered).condensed()
    return Plan(
        cost_eur=tso_cost_eur(case, market_mw, states),
        violations=violations,
        states_in_nlp=int(sum(day.joined.sum() for day in schedule.days)),
        effort=sum((day.effort for day in schedule.days), Effort()),
        uncorrectable=schedule.uncorrectable,
    )
