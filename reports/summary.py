"""`summary.json`: a run's outcome in figures, from its journal and the TSO's result."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from ..audit.outcomes import Plan, Record, Stage, TsoResult, Versioned, Violations
from ..grids.grid import Floats
from ..schemas.errors import InputError
from ..schemas.market import Quantity
from .audit.report import AuditReport, DeliveredAudit
from .record import POWERS, RunRecord
from .tables.settlement import DEVIATION, PAID, RECEIVED, Account, Settlement

SUMMARY_FILE = "summary.json"
FORMAT_VERSION = 1
_MAX_FAILURES = 6
_MAX_MISMATCHES = 50


class Gap(Record):
    """The largest difference in any period between delivery and setpoint, its spread included.

    `expected` is the probability-weighted mean of `by_scenario`, and `worst` is its maximum.
    """

    by_scenario: dict[str, float]
    expected: float
    worst: float


class DsoSummary(Record):
    """`down` is less import than the baseline, and `up` is more. Costs are expectations.

    Payments are the TSO's own figures or, if it left none, what the offers ask for the orders.
    """

    p_down_mwh: float = 0.0
    p_up_mwh: float = 0.0
    q_down_mvarh: float = 0.0
    q_up_mvarh: float = 0.0
    p_paid_eur: float = 0.0
    q_paid_eur: float = 0.0
    dispatch_cost_eur: float | None = None
    deviation_cost_eur: float | None = None
    net_eur: float = 0.0
    gap_mw: Gap | None = None
    gap_mvar: Gap | None = None
    confidence: float | None = None
    spread_mw: float = 0.0
    spread_mvar: float = 0.0
    left_out: str | None = None

    @property
    def paid_eur(self) -> float:
        return self.p_paid_eur + self.q_paid_eur

    def bought(self, quantity: Quantity) -> tuple[float, float]:
        """Down and up, in MWh or MVArh."""
        if quantity == "p":
            return self.p_down_mwh, self.p_up_mwh
        return self.q_down_mvarh, self.q_up_mvarh


class SettlementSummary(Record):
    """The totals of `settlement.csv`. `payments_eur` is None if the TSO left no result."""

    payments_eur: float | None
    receipts_eur: float
    deviation_eur: float
    net_eur: float
    mismatch_count: int
    mismatches: tuple[str, ...]

    @staticmethod
    def of(settlement: Settlement) -> "SettlementSummary":
        return SettlementSummary(
            payments_eur=settlement.total(*PAID),
            receipts_eur=settlement.total(*RECEIVED) or 0.0,
            deviation_eur=settlement.total(*DEVIATION) or 0.0,
            net_eur=settlement.total("net_eur") or 0.0,
            mismatch_count=len(settlement.mismatches),
            mismatches=settlement.mismatches[:_MAX_MISMATCHES],
        )


class Costs(Record):
    """The TSO's expected costs. `total_eur` is that of all stages, on top of `market_eur`.

    `saving_eur` is None unless both this plan and the one without flexibility are secure.
    """

    market_eur: float
    total_eur: float
    by_stage_eur: dict[str, float]
    by_part_eur: dict[str, float]
    lower_bound_eur: float
    gap_to_lower_bound_eur: float
    without_flexibility_eur: float | None
    secure_without_flexibility: bool | None
    saving_eur: float | None


class AuditSummary(Record):
    """The gist of `audit.json`; `secure_as_delivered` is reported apart from `passed`."""

    passed: bool
    states: int
    secure_as_delivered: bool | None
    delivered: DeliveredAudit | None = None
    lines: tuple[str, ...]

    @staticmethod
    def of(report: AuditReport) -> "AuditSummary":
        failures = (f"  {line}" for line in report.failures()[:_MAX_FAILURES])
        return AuditSummary(
            passed=report.passed,
            states=report.states,
            secure_as_delivered=report.delivered and report.delivered.secure,
            delivered=report.delivered,
            lines=(report.headline(), *failures),
        )


class Summary(Versioned):
    """`secure` is None when the TSO left no result to judge by, as an outside one may not."""

    format_version: int = FORMAT_VERSION
    name: str
    status: Literal["done", "violated", "failed", "interrupted"]
    exit_code: int
    error: str | None = None
    solver: str | None = None
    run: str | None = None
    stages: tuple[Quantity, ...] = ()
    secure: bool | None = None
    costs: Costs | None = None
    retreated_periods: dict[str, tuple[int, ...]] = Field(default_factory=dict)
    settlement: SettlementSummary | None = None
    market_violations: Violations | None = None
    violations: Violations | None = None
    audit: AuditSummary | None = None
    dsos: dict[str, DsoSummary] = Field(default_factory=dict)
    seconds_per_step: dict[str, float] = Field(default_factory=dict)

    @staticmethod
    def load(folder: Path) -> "Summary":
        path = folder / SUMMARY_FILE
        if not path.exists():
            remedy = "Name the folder of a run, or finish this one with run --resume"
            raise InputError.at(folder, "", f"has no {SUMMARY_FILE}", remedy)
        return Summary._read(path, "a summary", "Name the folder of a run")


def summarize(
    record: RunRecord,
    result: TsoResult | None,
    audit: AuditReport | None,
    settlement: Settlement,
    solver: str | None,
) -> Summary:
    """Of a run that has finished."""
    violations = result and result.violations
    is_violated = bool(violations and violations.total) or bool(audit and not audit.passed)
    return Summary(
        name=record.terms.name,
        status="violated" if is_violated else "done",
        exit_code=3 if is_violated else 0,
        solver=solver,
        run=record.run,
        stages=record.stages,
        secure=False if is_violated else None if result is None else True,
        costs=result and _costs(result, is_secure=not is_violated),
        retreated_periods={
            stage.quantity: stage.retreated_periods
            for stage in (result.stages if result else ())
            if stage.retreated_periods
        },
        settlement=SettlementSummary.of(settlement),
        market_violations=result and result.market,
        violations=violations,
        audit=audit and AuditSummary.of(audit),
        dsos={dso: _dso_summary(record, dso, each) for dso, each in settlement.accounts.items()},
        seconds_per_step={step: round(each, 3) for step, each in record.step_seconds.items()},
    )


def cost_by_part(plans: Iterable[Plan]) -> dict[str, float]:
    by_part: dict[str, float] = {}
    for plan in plans:
        for part, eur in plan.cost_eur.items():
            by_part[part] = by_part.get(part, 0.0) + eur
    return by_part


def _costs(result: TsoResult, is_secure: bool) -> Costs:
    total = sum(stage.plan.total_eur for stage in result.stages)
    lower_bound = sum(stage.lower_bound_eur for stage in result.stages)
    without, secure_without = _without_flexibility(result.stages)
    return Costs(
        market_eur=result.market_cost_eur,
        total_eur=total,
        by_stage_eur={stage.quantity: stage.plan.total_eur for stage in result.stages},
        by_part_eur=cost_by_part(stage.plan for stage in result.stages),
        lower_bound_eur=lower_bound,
        gap_to_lower_bound_eur=total - lower_bound,
        without_flexibility_eur=without,
        secure_without_flexibility=secure_without,
        saving_eur=without - total if without is not None and is_secure else None,
    )


def _without_flexibility(stages: Sequence[Stage]) -> tuple[float | None, bool | None]:
    """Its cost, and whether it is secure. A plan that breaks limits has no cost to compare."""
    plans = [stage.without_flexibility for stage in stages if stage.without_flexibility]
    if not plans or len(plans) < len(stages):
        return None, None
    if plans[-1].violations.total:
        return None, False
    return sum(plan.total_eur for plan in plans), True


def _dso_summary(record: RunRecord, dso: str, account: Account) -> DsoSummary:
    setpoint, delivery = record.setpoints.get(dso), record.deliveries.get(dso)
    figures: dict[str, object] = {"net_eur": account.total("net_eur")}
    gaps = record.gaps(dso)
    for quantity, field, unit in POWERS:
        ordered = account.columns[f"{quantity}_ordered_{unit}h"]
        if ordered is not None and quantity in record.stages:
            figures[f"{quantity}_down_{unit}h"] = abs(ordered[ordered < 0].sum())
            figures[f"{quantity}_up_{unit}h"] = ordered[ordered > 0].sum()
        paid, received = (account.total(f"{quantity}_{what}_eur") for what in ("paid", "received"))
        figures[f"{quantity}_paid_eur"] = received if paid is None else paid
        if gaps is not None:
            figures[f"gap_{unit}"] = _gap(record, gaps["pq".index(quantity)])
        if setpoint is not None:
            spread = record.planned(setpoint, quantity) - getattr(setpoint, field)
            figures[f"spread_{unit}"] = abs(spread).max()
    offers = filter(None, (record.traded_offer(dso, quantity) for quantity in record.stages))
    stated = [offer.range.firmness.confidence for offer in offers if offer.range.firmness]
    figures["confidence"] = min(stated, default=None)
    if delivery is not None:
        for field in ("dispatch_cost_eur", "deviation_cost_eur"):
            figures[field] = record.mean(getattr(delivery, field))
    if left_out := record.left_out.get(dso):
        figures["left_out"] = f"{left_out.reason} in step {left_out.step}"
    return DsoSummary.model_validate(figures)


def _gap(record: RunRecord, by_scenario_and_period: Floats) -> Gap:
    gaps = abs(by_scenario_and_period).max(axis=1).tolist()
    return Gap(
        by_scenario=dict(zip(record.terms.day.scenarios, gaps, strict=True)),
        expected=record.mean(gaps),
        worst=max(gaps),
    )
