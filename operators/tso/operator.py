"""The built-in TSO: its problems behind the `Tso` role, with its results kept in its folder."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...audit.outcomes import STATES_FILE, TsoResult, Violations
from ...audit.states import States
from ...scenarios.case import TsoCase
from ...schemas.market import Quantity, Setpoint
from ..planning.tables import write_tables
from ..planning.workers import Workers
from ..roles import Assessment, Offers, Workspace
from .assessment import MarketAssessment
from .buying.flows import Flows, baseline_flows, setpoints
from .market import clear_market
from .procurement import Procured, open_market, procure
from .schedule_file import load_schedule, save_schedule
from .stage import Market, Turn

MARKET_STATES_FILE = "market_states.npz"
_STAGE_FOR: dict[str, tuple[Quantity, ...]] = {
    "flow": ("p",),
    "generator": ("p",),
    "ramp": ("p",),
    "voltage": ("q",),
    "collapse": ("p", "q"),
}


class BuiltinTso:
    def __init__(self, case: TsoCase, workspace: Workspace) -> None:
        self.case, self.folder, self.progress = case, workspace.folder, workspace.progress
        self.workers = Workers.of(workspace, case.dask_scheduler)
        self.folder.mkdir(parents=True, exist_ok=True)

    def assess(self, offers: Offers) -> Assessment:
        market = self._open_market(baseline_flows(self.case, offers))
        kinds = {violation.kind for violation in market.assessment.violations}
        needed = {stage for kind in kinds for stage in _STAGE_FOR[kind]}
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
            market, earlier = self._open_market(flows), None
        else:
            market, earlier = self._load_market(flows), self._load_stage(stages[0])
        with self.workers:
            procured = procure(
                Turn(self.case, market, quantity, stages), offers, earlier, self.workers
            )
        save_schedule(self.folder, f"stage_{quantity}", procured.schedule)
        if procured.without_flexibility:
            save_schedule(
                self.folder, f"stage_{quantity}_without_flexibility", procured.without_flexibility
            )
        result = TsoResult.load(self.folder)
        reports = (*result.stages[:position], procured.report)
        result.model_copy(update={"stages": reports}).save(self.folder)
        states = procured.schedule.states
        self._publish(states)
        return setpoints(self.case, procured.schedule.flows, states)

    def _publish(self, states: States) -> None:
        states.save(self.folder / STATES_FILE)
        write_tables(self.folder, self.case.network, self.case.horizon, states)

    def _open_market(self, flows: Flows) -> Market:
        self.progress(0, 1, "assessing the market schedule")
        market, hours = open_market(self.case, flows), self.case.horizon.period_hours
        market.assessment.states.save(self.folder / MARKET_STATES_FILE)
        cost_eur = float((market.generator_mw @ self.case.terms.energy_eur_per_mwh).sum() * hours)
        violations = Violations.of(market.assessment.violations)
        TsoResult(market_cost_eur=cost_eur, market=violations).save(self.folder)
        return market

    def _load_market(self, flows: Flows) -> Market:
        assessment = MarketAssessment(States.load(self.folder / MARKET_STATES_FILE), [])
        return Market(clear_market(self.case, flows.mw), flows, assessment)

    def _load_stage(self, quantity: Quantity) -> Procured:
        report = TsoResult.load(self.folder).stages[0]
        without = None
        if report.without_flexibility:
            without = load_schedule(self.folder, f"stage_{quantity}_without_flexibility")
        return Procured(load_schedule(self.folder, f"stage_{quantity}"), without, report)
