"""Steps 2 and 4: one setpoint per period, shown to be secure in every scenario.

Each scenario is first solved with its own interface flows, which bounds the cost from below. The
setpoint is their probability-weighted mean, and each scenario is solved again with it fixed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...grids.grid import Bools, Floats
from ...scenarios.case import TsoCase
from ...scenarios.outcomes import Effort, Plan, Stage, Violations
from ...scenarios.states import NORMAL, States
from ...scenarios.verify import verify_tso
from ...schemas.market import Quantity, Setpoint
from ..planning.workers import Task, Workers
from ..roles import Offers
from .assessment import MarketAssessment
from .costs import operating_cost_eur
from .curves import Curve
from .day import GridDay, flat_start
from .interfaces import Flows, into_range, offered_curves, payments_eur
from .scopf import SecuredDay, secure_day
from .stage_limits import limits_of_stage

# A scenario whose own flow is this close to the setpoint has already been solved at it.
SAME_FLOW_PU = 1e-6
# Where the mean is not secure, the shares of its distance from the earlier flow that are tried next.
RETREAT_SHARES = (0.5, 0.0)


@dataclass(frozen=True, eq=False)
class Market:
    """Where the day stands before any stage: [period, generator] outputs, flows, and their N-1."""

    generator_mw: Floats
    flows: Flows
    assessment: MarketAssessment


@dataclass(frozen=True, eq=False)
class Schedule:
    """Every scenario's states at one set of interface flows."""

    flows: Flows
    days: Sequence[SecuredDay]

    @property
    def states(self) -> States:
        return States.concatenate([day.states for day in self.days])

    @property
    def insecure_periods(self) -> Bools:
        excess = np.array([day.excess_pu for day in self.days])
        return excess.reshape(len(self.days), len(self.flows.mw), -1).any(axis=(0, 2))


@dataclass(frozen=True, eq=False)
class Procured:
    """A stage's outcome, and that of the run without flexibility beside it."""

    schedule: Schedule
    without_flexibility: Schedule | None
    report: Stage


@dataclass(frozen=True, eq=False)
class Request:
    """One stage of a run whose whole order is `stages`. `earlier` is the stage before it."""

    case: TsoCase
    market: Market
    offers: Offers
    quantity: Quantity
    stages: tuple[Quantity, ...]
    earlier: Procured | None = None


def procure(request: Request, workers: Workers) -> Procured:
    case, quantity, earlier = request.case, request.quantity, request.earlier
    curves = offered_curves(case, request.offers, quantity)
    stage = _StageSolver(request, earlier.schedule if earlier else None, workers)
    held = stage.before.flows if stage.before else request.market.flows
    held = held.with_(quantity, into_range(held.of(quantity), curves))

    own_choice = stage.solve(held, "each scenario alone", curves)
    own_flows = np.array([_flow(day.states, quantity) for day in own_choice.days])
    mean = into_range(np.tensordot(case.horizon.probabilities, own_flows, axes=1), curves)
    schedule = stage.fix(own_choice, held.with_(quantity, mean))
    retreats = schedule.insecure_periods & ~own_choice.insecure_periods
    for share in RETREAT_SHARES:
        failing = (retreats & schedule.insecure_periods)[:, None]
        nearer = share * mean + (1 - share) * held.of(quantity)
        flow = np.where(failing, nearer, schedule.flows.of(quantity))
        schedule = stage.fix(schedule, held.with_(quantity, flow))

    paid = payments_eur(schedule.flows.of(quantity), curves)
    paid_alone = [payments_eur(flow, curves).sum() for flow in own_flows]
    lower_bound_eur = sum(stage.cost_eur(own_choice).values())
    lower_bound_eur += float(np.dot(case.horizon.probabilities, paid_alone))
    plan = stage.plan(schedule, float(paid.sum()))

    rigid = rigid_plan = None
    if case.compare_without_flexibility and case.dso_flexibility and case.interfaces:
        rigid_stage = _StageSolver(
            request, earlier.without_flexibility if earlier else None, workers
        )
        start = rigid_stage.before or schedule
        rigid = rigid_stage.solve(request.market.flows, "without flexibility", start=start)
        rigid_plan = rigid_stage.plan(rigid, 0.0)
    report = Stage(
        quantity=quantity,
        plan=plan,
        lower_bound_eur=lower_bound_eur,
        payments_eur={
            each.dso: tuple(paid[:, i].tolist()) for i, each in enumerate(case.interfaces)
        },
        without_flexibility=rigid_plan,
        retreated_periods=tuple((np.flatnonzero(retreats) + 1).tolist()),
    )
    return Procured(schedule, rigid, report)


def setpoints(case: TsoCase, flows: Flows, states: States) -> dict[str, Setpoint]:
    """V* is the expected voltage of the normal state."""
    horizon = case.horizon
    vm_pu = states.vm_pu[states.outage == NORMAL].reshape(
        len(horizon.scenarios), horizon.periods, -1
    )
    expected_pu = np.tensordot(horizon.probabilities, vm_pu, axes=1)
    return {
        interface.dso: Setpoint(
            p_mw=flows.mw[:, index].tolist(),
            q_mvar=flows.mvar[:, index].tolist(),
            v_pu=expected_pu[:, interface.bus].tolist(),
        )
        for index, interface in enumerate(case.interfaces)
    }


class _StageSolver:
    """Solves all scenarios of one stage, from the schedule that the stage before left."""

    def __init__(self, request: Request, before: Schedule | None, workers: Workers) -> None:
        self.request, self.before, self.workers = request, before, workers
        self.position = request.stages.index(request.quantity)
        is_last = self.position == len(request.stages) - 1
        self.case = limits_of_stage(request.case, request.quantity, is_last)
        self.effort = Effort()

    def solve(
        self,
        flows: Flows,
        activity: str,
        curves: tuple[Curve | None, ...] | None = None,
        start: Schedule | None = None,
        changed: Bools | None = None,
    ) -> Schedule:
        start, tasks = start or self.before, []
        for scenario, name in enumerate(self.case.horizon.scenarios):
            run = partial(
                secure_day,
                self._day(scenario, flows, curves),
                self.workers.solver,
                start.days[scenario] if start else None,
                None if changed is None else changed[scenario],
            )
            label = f"{self.case.name}, procurement of {self.request.quantity.upper()} ({activity})"
            tasks.append(Task(f"{label}, scenario {name}", run))
        days = self.workers.map(tasks, activity)
        self.effort = sum((day.effort for day in days), self.effort)
        return Schedule(flows, days)

    def fix(self, start: Schedule, flows: Flows) -> Schedule:
        """Solve again at these flows, in the periods where they differ from a scenario's own."""
        quantity, days, changed = self.request.quantity, [], []
        tolerance = SAME_FLOW_PU * self.case.network.grid.base_mva
        for day in start.days:
            gap = np.abs(_flow(day.states, quantity) - flows.of(quantity))
            changed.append((gap > tolerance).any(axis=1))
            period = day.states.period
            exact = replace(
                day.states, interface_mw=flows.mw[period], interface_mvar=flows.mvar[period]
            )
            days.append(replace(day, states=exact))
        if not np.any(changed):
            return Schedule(flows, days)
        return self.solve(flows, "at the setpoint", None, Schedule(flows, days), np.array(changed))

    def cost_eur(self, schedule: Schedule) -> dict[str, float]:
        """The expected cost that this stage adds to the one before, without payments to DSOs."""
        cost: Counter[str] = Counter()
        for scenario, probability in enumerate(self.case.horizon.probabilities):
            day = self._day(scenario, schedule.flows)
            now = operating_cost_eur(day, schedule.days[scenario].states)
            if self.before:
                earlier_day = replace(day, prices_reactive=self.request.stages[0] == "q")
                was = operating_cost_eur(earlier_day, self.before.days[scenario].states)
                now = {part: value - was[part] for part, value in now.items()}
            cost.update({part: probability * value for part, value in now.items()})  # pyright: ignore
        return dict(cost)

    def plan(self, schedule: Schedule, paid_eur: float) -> Plan:
        violations = Violations()
        # Powers that a reactive stage inherits from the market can pass limits that it has no say in.
        inherits_market = self.request.stages == ("q",)
        if schedule.insecure_periods.any() or inherits_market:
            verdict = verify_tso(self.case, schedule.states)
            worst = Violations.of(verdict.violations).worst
            violations = Violations(counts=dict(verdict.counts), worst=worst)
        return Plan(
            cost_eur={**self.cost_eur(schedule), "dso_flexibility": paid_eur},
            violations=violations,
            states_in_nlp=int(sum(day.joined.sum() for day in schedule.days)),
            effort=self.effort,
        )

    def _day(
        self, scenario: int, flows: Flows, curves: tuple[Curve | None, ...] | None = None
    ) -> GridDay:
        request = self.request
        day = GridDay(
            case=self.case,
            scenario=scenario,
            quantity=request.quantity,
            market_mw=request.market.generator_mw,
            flow_mw=flows.mw,
            flow_mvar=flows.mvar,
            curves=curves or (None,) * len(self.case.interfaces),
            prices_reactive="q" in request.stages[: self.position + 1],
        )
        if request.quantity == "p":
            return day
        if self.before:
            return replace(day, settled=self.before.days[scenario].states)
        assessed = request.market.assessment.states
        balanced_mw = assessed.generator_mw[assessed.scenario == scenario]
        return replace(day, settled=replace(flat_start(day), generator_mw=balanced_mw))


def _flow(states: States, quantity: Quantity) -> Floats:
    flow = states.interface_mw if quantity == "p" else states.interface_mvar
    return flow[states.outage == NORMAL]
