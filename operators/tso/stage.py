"""Solves and prices all scenarios of one stage, at given interface flows or with free ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...audit.costs import stage_cost_eur
from ...audit.outcomes import Effort, Plan, Violation, Violations
from ...audit.states import NORMAL, States
from ...audit.verify import verify_tso
from ...grids.grid import Bools, Floats
from ...scenarios.case import TsoCase
from ...schemas.market import Quantity
from ..planning.workers import Workers
from .assessment import MarketAssessment
from .buying.flows import Flows, Supplies
from .day import GridDay, flat_start
from .scopf import co_optimised_scopf
from .search.outage_search import SecuredDay
from .search.problem import Problem
from .search.scenarios import secure_scenarios
from .stage_limits import case_of_stage

# A scenario whose own flow is this close to the setpoint has already been solved at it.
SAME_FLOW_PU = 1e-6


@dataclass(frozen=True, eq=False)
class Market:
    """Where the day stands before any stage: [period, generator] outputs, flows, and their N-1.

    Only a reactive stage that comes first needs the assessment.
    """

    generator_mw: Floats
    flows: Flows
    assessment: MarketAssessment | None


@dataclass(frozen=True, eq=False)
class Schedule:
    """Every scenario's states at one set of interface flows."""

    flows: Flows
    days: Sequence[SecuredDay]

    @property
    def states(self) -> States:
        parts = [day.states for day in self.days]
        return parts[0] if len(parts) == 1 else States.concatenate(parts)

    @property
    def excess_by_state_pu(self) -> Floats:
        """[scenario, period, state]: how far each is past a limit."""
        excess = np.array([day.excess_pu for day in self.days])
        return excess.reshape(len(self.days), len(self.flows.mw), -1)

    @property
    def excess_pu(self) -> Floats:
        """[scenario, period]: how far the worst state is past a limit."""
        return self.excess_by_state_pu.max(axis=2)

    @property
    def insecure_periods(self) -> Bools:
        return self.excess_pu.max(axis=0) > 0

    @property
    def uncorrectable(self) -> tuple[Violation, ...]:
        return tuple(each for day in self.days for _, each in sorted(day.uncorrectable.items()))

    def excess_beyond(self, other: "Schedule") -> Floats:
        """As `excess_pu`, but for the outages that are uncorrectable in `other`."""
        excess = self.excess_by_state_pu
        for own, day in zip(excess, other.days, strict=True):
            own.flat[list(day.uncorrectable)] = 0.0
        return excess.max(axis=2)

    def own_flows(self, quantity: Quantity) -> Floats:
        """[scenario, period, interface]: the flow in each scenario's states."""
        normal = [day.states.take(day.states.outage == NORMAL) for day in self.days]
        flows = [each.interface_mw if quantity == "p" else each.interface_mvar for each in normal]
        return np.array(flows)


@dataclass(frozen=True, eq=False)
class Turn:
    """One stage of a run whose whole order is `stages`.

    If it has `periods`, the others stay as the stage before left them. If it `co_optimises`,
    each stage prices and moves both of the TSO's own powers, whichever it buys.
    """

    case: TsoCase
    market: Market
    quantity: Quantity
    stages: tuple[Quantity, ...]
    periods: Bools | None = None
    co_optimises: bool = False


class StageSolver:
    """Works from the schedule that the stage before left, if there was one."""

    def __init__(self, turn: Turn, before: Schedule | None, workers: Workers) -> None:
        self.turn, self.before, self.workers = turn, before, workers
        self.case = turn.case
        if not turn.co_optimises:
            self.case = case_of_stage(turn.case, turn.quantity, turn.stages)
        self.effort = Effort()

    def solve(
        self,
        flows: Flows,
        activity: str,
        supplies: Sequence[Supplies] = (),
        start: Schedule | None = None,
    ) -> Schedule:
        """An interface with a supply is traded, by each scenario for itself."""
        problems = self._problems(flows, supplies)
        start = start or self.before
        if start and self.turn.quantity == "q" and not self.turn.co_optimises:
            # The outages that the active stage had to pay for have their actions by now.
            # A lost generator's reserve stays in doubt, since losses move the slack.
            day = problems[0].day
            stays = (day.outage == NORMAL) | day.loses_generator
            unjoined = [
                replace(each, joined=each.joined & (stays | (each.excess_pu > 0)))
                for each in start.days
            ]
            start = replace(start, days=unjoined)
        return Schedule(flows, self._secure(problems, activity, start))

    def fix(self, start: Schedule, flows: Flows, supplies: Sequence[Supplies] = ()) -> Schedule:
        """Solve again at these flows, in the periods where they differ from a scenario's own.

        An interface that has `supplies` stays free.
        """
        quantity = self.turn.quantity
        gap = np.abs(start.own_flows(quantity) - flows.in_scenarios(quantity))
        changed = gap.max(axis=2, initial=0.0) > SAME_FLOW_PU * self.case.network.grid.base_mva
        problems = self._problems(flows, supplies)
        moved = []
        for problem, secured in zip(problems, start.days, strict=True):
            day = problem.day
            mw, mvar = day.flow_mw[day.period], day.flow_mvar[day.period]
            states = replace(secured.states, interface_mw=mw, interface_mvar=mvar)
            moved.append(replace(secured, states=states))
        schedule = Schedule(flows, moved)
        if not changed.any():
            return schedule
        return Schedule(flows, self._secure(problems, "at the setpoint", schedule, changed))

    def with_leeway(self, start: Schedule, leeway_mw: Floats) -> Schedule:
        """Solve the insecure periods again, letting each generator move by `leeway_mw` in them."""
        changed = (start.excess_beyond(start) > 0) & (leeway_mw > 0)
        if not changed.any():
            return start
        problems = [
            self._problem(scenario, start.flows, leeway_mw=leeway_mw * changed[scenario])
            for scenario in self._scenarios
        ]
        return Schedule(
            start.flows, self._secure(problems, "with generators moved", start, changed)
        )

    def cost_eur(self, schedule: Schedule) -> dict[str, float]:
        """The expected cost that this stage adds to the one before, without payments to DSOs."""
        turn = self.turn
        so_far = {turn.stages[0]: self.before.states} if self.before else {}
        so_far[turn.quantity] = schedule.states
        return stage_cost_eur(turn.case, turn.market.generator_mw, so_far)

    def plan(self, schedule: Schedule, paid_eur: float) -> Plan:
        violations = Violations()
        # A lone reactive stage inherits the market's powers, whose limits it has no say in.
        inherits_market = self.turn.stages == ("q",)
        if schedule.insecure_periods.any() or inherits_market:
            violations = verify_tso(self.case, schedule.states).condensed()
        return Plan(
            cost_eur={**self.cost_eur(schedule), "dso_flexibility": paid_eur},
            violations=violations,
            states_in_nlp=int(sum(day.joined.sum() for day in schedule.days)),
            effort=self.effort,
            uncorrectable=schedule.uncorrectable,
        )

    @property
    def _scenarios(self) -> range:
        return range(len(self.case.horizon.scenarios))

    def _secure(
        self,
        problems: Sequence[Problem],
        activity: str,
        start: Schedule | None,
        changed: Bools | None = None,
    ) -> list[SecuredDay]:
        periods = [self.turn.periods] * len(problems) if changed is None else list(changed)
        if changed is not None and self.turn.periods is not None:
            periods = list(changed & self.turn.periods)
        step = f"procurement of {self.turn.quantity.upper()} ({activity})"
        starts = start and start.days
        secured = secure_scenarios(problems, starts, periods, self.workers, step, activity)
        self.effort = sum((day.effort for day in secured), self.effort)
        return secured

    def _problems(self, flows: Flows, supplies: Sequence[Supplies]) -> list[Problem]:
        return [
            self._problem(each, flows, supplies[each] if supplies else ())
            for each in self._scenarios
        ]

    def _problem(
        self, scenario: int, flows: Flows, supplies: Supplies = (), leeway_mw: Floats | None = None
    ) -> Problem:
        turn, market = self.turn, self.turn.market
        day = GridDay(self.case, scenario, market.generator_mw, flows)
        if turn.quantity == "p" or turn.co_optimises:
            problem = replace(
                Problem.of_active_stage(day, supplies),
                verify=partial(verify_tso, turn.case),
                reactive_follows=turn.quantity != turn.stages[-1] and bool(turn.case.interfaces),
            )
            if turn.quantity == "q":
                return replace(problem, statement=partial(co_optimised_scopf, offers=supplies))
            return problem
        if self.before:
            active = self.before.days[scenario].states
        else:
            assert market.assessment is not None
            assessed = market.assessment.states
            balanced_mw = assessed.generator_mw[assessed.scenario == scenario]
            active = replace(flat_start(day), generator_mw=balanced_mw)
        return Problem.of_reactive_stage(day, supplies, active, leeway_mw)
