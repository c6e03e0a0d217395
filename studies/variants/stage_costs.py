"""The TSO's costs in several variants of a day, by stage and by what they pay for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from ...audit.outcomes import Plan
from ...reports.page.study import Axis, Chart
from ...schemas.market import Quantity
from ..results import CENT_EUR, COST, Outcome, Row, caption, table
from .runs import Run

WHOLE_DAY = "all"
# The rows of the paper's Table 2. Any other part is listed if some variant pays a cent for it.
_ALWAYS_LISTED = ("redispatch", "curtailment", "post_outage", "dso_flexibility")


@dataclass(frozen=True)
class PlannedDay:
    """One variant's plans in the order of their stages, and how it ended."""

    outcome: Outcome
    plans: Mapping[Quantity, Plan] = field(default_factory=dict)

    @staticmethod
    def of(run: Run | Outcome) -> "PlannedDay":
        if isinstance(run, Outcome):
            return PlannedDay(run)
        return PlannedDay(run.outcome, {each.quantity: each.plan for each in run.tso_result.stages})

    def outcome_of(self, stage: str) -> Outcome:
        """Limits that a stage leaves to the next count only if still violated in the end."""
        for position, (quantity, plan) in enumerate(self.plans.items(), start=1):
            if quantity == stage and position < len(self.plans):
                own = Outcome.of_violations(plan.violations)
                is_corrected = self.outcome.is_ok and not own.is_ok
                return (
                    Outcome("ok", f"Left to the next stage. {own.detail}") if is_corrected else own
                )
        return self.outcome

    def plans_of(self, stage: str) -> list[Plan]:
        return [plan for quantity, plan in self.plans.items() if stage in (quantity, WHOLE_DAY)]

    def cost_eur(self, stage: str, part: str | None = None) -> float | None:
        """A plan that breaks limits has no cost to compare."""
        if not self.outcome_of(stage).is_ok:
            return None
        costs = (plan.cost_eur.items() for plan in self.plans_of(stage))
        return float(sum(eur for each in costs for name, eur in each if part in (name, None)))


def stages_of(days: Mapping[str, PlannedDay]) -> list[str]:
    return [*dict.fromkeys(stage for day in days.values() for stage in day.plans), WHOLE_DAY]


def costs_by_part(days: Mapping[str, PlannedDay]) -> pd.DataFrame:
    """A row per stage and part, and a column per variant."""
    named = (part for day in days.values() for plan in day.plans.values() for part in plan.cost_eur)
    parts = list(dict.fromkeys((*_ALWAYS_LISTED, *named)))
    columns = [f"{name}_eur" for name in days]
    rows: list[Row] = []
    for stage in stages_of(days):
        for part in (*parts, None):
            costs = [day.cost_eur(stage, part) for day in days.values()]
            if part in (*_ALWAYS_LISTED, None) or any(abs(eur or 0.0) >= CENT_EUR for eur in costs):
                cells = dict(zip(columns, costs, strict=True))
                rows.append({"stage": stage, "part": part or "total", **cells})
    return table(rows, "stage part", " ".join(columns))


def cost_chart(days: Mapping[str, PlannedDay], variant: str) -> Chart:
    """A stack for each stage of each variant; one that has no cost says why beneath its place."""
    parts = [part for part in costs_by_part(days)["part"].unique() if part != "total"]
    stacks = {}
    for stage in stages_of(days):
        for name, day in days.items():
            outcome = day.outcome_of(stage)
            title = f"{'Day' if stage == WHOLE_DAY else stage.upper()}, {name}"
            title += "" if outcome.is_ok else f": {outcome.status}"
            stacks[title] = {caption(part): day.cost_eur(stage, part) for part in parts}
    data = pd.DataFrame(stacks, dtype=float).T
    return Chart("The TSO's cost by part", data, Axis(f"Stage and {variant}", ""), COST, "stacked")
