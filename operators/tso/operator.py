"""The built-in TSO: its problems behind the `Tso` role, with its results kept in its folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...audit.costs import market_cost_eur
from ...audit.delivered import Delivered
from ...audit.outcomes import (
    MARKET_STATES_FILE,
    STATES_FILE,
    UNCOORDINATED_FILE,
    Plan,
    TsoResult,
    Violations,
)
from ...audit.rounding import rounded
from ...audit.states import States
from ...scenarios.case import TsoCase
from ...scenarios.files import actual_override
from ...scenarios.load import load_tso
from ...schemas.control import Now
from ...schemas.market import Confirmation, Delivery, Quantity, Setpoint
from ..planning.periods import Periods, planned_energy_file
from ..planning.tables import write_tables
from ..planning.workers import Workers
from ..roles import Assessment, Offers, Workspace
from .assessment import MarketAssessment
from .buying.flows import Flows, baseline_flows, setpoints
from .confirmation import plan_at, secure_at
from .market import clear_market
from .operation import TsoDayEnd, TsoPeriod
from .procurement import hold_baselines, open_market, procure
from .schedule_file import load_schedule, save_schedule
from .stage import Market, Schedule, Turn

_STAGE_FOR: dict[str, tuple[Quantity, ...]] = {
    "flow": ("p",),
    "generator": ("p",),
    "ramp": ("p",),
    "corrective": ("p",),
    "voltage": ("q",),
    "collapse": ("p", "q"),
}


class BuiltinTso:
    """Only with its `scenario` file can it operate a day, since it then reads each new weather."""

    def __init__(self, case: TsoCase, workspace: Workspace, scenario: Path | None = None) -> None:
        self.workspace, self.scenario = workspace, scenario
        self.case, self.folder, self.progress = case, workspace.folder, workspace.progress
        self.workers = Workers.of(workspace, case.dask_scheduler)
        self.folder.mkdir(parents=True, exist_ok=True)

    def assess(self, offers: Offers) -> Assessment:
        market = self.open_market(baseline_flows(self.case, offers))
        assert market.assessment is not None
        needed = {stage for kind in market.assessment.counts for stage in _STAGE_FOR[kind]}
        if market.flows.spread_mw.any():
            # The assessment is at the baseline, and only a stage secures the spread around it.
            needed.add("p")
        states = market.assessment.states
        if not needed:
            self._publish(states)
        # A state that collapsed has no voltage; a stage then follows and sets the real one.
        guessed = replace(states, vm_pu=np.nan_to_num(states.vm_pu, nan=1.0))
        stages: tuple[Quantity, ...] = tuple(stage for stage in ("p", "q") if stage in needed)
        return Assessment(stages, setpoints(self.case, market.flows, guessed))

    def procure(
        self, quantity: Quantity, stages: tuple[Quantity, ...], offers: Offers
    ) -> Mapping[str, Setpoint]:
        flows, position = baseline_flows(self.case, offers, stages), stages.index(quantity)
        if position == 0:
            market, earlier = self.open_market(flows), None
        else:
            market, earlier = self._load_market(flows), load_schedule(self.folder, stages[0])
        with self.workers:
            procured = procure(
                Turn(self.case, market, quantity, stages), offers, earlier, self.workers
            )
        save_schedule(self.folder, quantity, procured.schedule)
        result = TsoResult.load(self.folder)
        reports = (*result.stages[:position], procured.report)
        result.model_copy(update={"stages": reports}).save(self.folder)
        states = procured.schedule.states
        self._publish(states)
        return setpoints(self.case, procured.schedule.flows, states)

    def confirm(
        self, stages: tuple[Quantity, ...], offers: Offers, deliveries: Mapping[str, Delivery]
    ) -> Confirmation:
        case, baselines = self.case, baseline_flows(self.case, offers, stages)
        agreed, near = baselines, None
        if stages:
            agreed = load_schedule(self.folder, stages[-1]).flows
            # A reactive stage cannot redispatch, and its optimum leads to a dearer local one here.
            near = load_schedule(self.folder, "p" if "p" in stages else "q").days
        market_mw, delivered = (
            clear_market(case, baselines.mw),
            Delivered.of(case, deliveries, agreed.mva),
        )
        with self.workers as workers:
            schedule = secure_at(
                case, market_mw, delivered, near, workers, "at the delivered flows"
            )
            return self.conclude(schedule, delivered, baselines, deliveries)

    def conclude(
        self,
        schedule: Schedule,
        delivered: Delivered,
        baselines: Flows,
        deliveries: Mapping[str, Delivery],
    ) -> Confirmation:
        """Store the final states, and beside them the day with no coordination."""
        case, market_mw = self.case, clear_market(self.case, baselines.mw)
        confirmed, uncoordinated = plan_at(case, market_mw, delivered, schedule), None
        if case.compare_without_flexibility and case.interfaces:
            own = Delivered.uncoordinated(case, deliveries, baselines.mva)
            with self.workers as workers:
                alone = secure_at(
                    case, market_mw, own, schedule.days, workers, "with no coordination"
                )
            alone.states.save(self.folder / UNCOORDINATED_FILE, packed=True)
            uncoordinated = plan_at(case, market_mw, own, alone)
        plans = {"confirmed": confirmed, "uncoordinated": uncoordinated}
        TsoResult.load(self.folder).model_copy(update=plans).save(self.folder)
        self._publish(schedule.states)
        return Confirmation(secure=not confirmed.violations.total, cost_eur=confirmed.total_eur)

    def operate(self, now: Now) -> TsoPeriod | TsoDayEnd:
        assert self.scenario is not None
        case = load_tso(self.scenario, [actual_override(now.actual)])
        planned_energy = planned_energy_file(self.scenario, case.name)
        periods = Periods(self.folder, planned_energy, case.horizon.period_hours)
        if now.is_over:
            return TsoDayEnd(BuiltinTso(case, self.workspace), periods)
        return TsoPeriod(case, now, periods, self.workers)

    def at_baselines(self, stages: tuple[Quantity, ...], offers: Offers) -> dict[Quantity, Plan]:
        """The stages that it has run, again with every DSO at its baseline. Nothing is stored."""
        market = self._load_market(baseline_flows(self.case, offers, stages))
        plans, schedule = {}, None
        with self.workers as workers:
            for quantity in stages:
                turn, near = (
                    Turn(self.case, market, quantity, stages),
                    load_schedule(self.folder, quantity),
                )
                schedule, plans[quantity] = hold_baselines(turn, schedule, near, workers)
        return plans

    def _publish(self, states: States) -> None:
        states.save(self.folder / STATES_FILE)
        write_tables(self.folder, self.case.network, self.case.horizon, states)

    def open_market(self, flows: Flows) -> Market:
        self.progress(0, 1, "assessing the market schedule")
        market = open_market(self.case, flows)
        assert market.assessment is not None
        assessed = market.assessment
        rounded(self.case.network.grid, assessed.states).save(
            self.folder / MARKET_STATES_FILE, packed=True
        )
        cost_eur = market_cost_eur(self.case, market.generator_mw)
        violations = Violations(
            counts=assessed.counts, worst=Violations.of(assessed.violations).worst
        )
        TsoResult(market_cost_eur=cost_eur, market=violations).save(self.folder)
        return market

    def _load_market(self, flows: Flows) -> Market:
        assessment = MarketAssessment(States.load(self.folder / MARKET_STATES_FILE), [])
        return Market(clear_market(self.case, flows.mw), flows, assessment)
