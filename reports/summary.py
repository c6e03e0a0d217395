"""`summary.json`: a run's outcome in figures, from its journal and the TSO's result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from ..audit.joined.verdict import Joined
from ..audit.outcomes import Record, Shedding, Versioned, Violation, Violations
from ..grids.grid import Floats
from ..grids.naming import listing
from ..scenarios.assembly.cases import CaseBuilder
from ..schemas.errors import InputError
from ..schemas.market import Quantity
from .audit.report import AuditReport, DeliveredAudit
from .costs import Costs, costs_of
from .record import POWERS, RunRecord
from .run_files import RunFiles
from .tables.activations import Activation, activations
from .tables.settlement import DEVIATION, FEE, PAID, RECEIVED, Account, Settlement

SUMMARY_FILE = "summary.json"
FORMAT_VERSION = 2
_MAX_FAILURES = 6
_MAX_MISMATCHES = 50


class Gap(Record):
    """The largest difference in any period between delivery and setpoint, its spread included.

    `expected` is the probability-weighted mean of `by_scenario`, and `worst` is its maximum.
    """

    by_scenario: dict[str, float]
    expected: float
    worst: float


class Reserved(Record):
    """In MW or MVAr: the widest reservation each way, and the activation beyond it."""

    down: float
    up: float
    periods_beyond: int
    most_beyond: float

    @staticmethod
    def of(activation: Activation) -> "Reserved":
        return Reserved(
            down=activation.reserved_down.max(),
            up=activation.reserved_up.max(),
            periods_beyond=int((~activation.sufficed).sum()),
            most_beyond=activation.beyond.max(),
        )


class Operated(Record):
    """The DSOs that did not offer anew or took no part, and the profiles with no actual values."""

    lookahead: int
    held: tuple[str, ...]
    absent: tuple[str, ...]
    unmeasured: tuple[str, ...]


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
    reserve_fee_eur: float = 0.0
    reserved: dict[Quantity, Reserved] = Field(default_factory=dict)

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
    reserve_fee_eur: float = 0.0

    @staticmethod
    def of(settlement: Settlement) -> "SettlementSummary":
        return SettlementSummary(
            payments_eur=settlement.total(*PAID),
            receipts_eur=settlement.total(*RECEIVED) or 0.0,
            deviation_eur=settlement.total(*DEVIATION) or 0.0,
            net_eur=settlement.total("net_eur") or 0.0,
            mismatch_count=len(settlement.mismatches),
            mismatches=settlement.mismatches[:_MAX_MISMATCHES],
            reserve_fee_eur=settlement.total(FEE) or 0.0,
        )


class AuditSummary(Record):
    """The gist of `audit.json`. `passed` says that the results are true, secure or not."""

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
    """`secure` is the verdict of `joined`. Where the TSO's grid is not here it is the TSO's word,
    or None if it gave none. `violations` are those that the TSO's last stage left.
    """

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
    joined: Joined | None = None
    unconfirmed: tuple[str, ...] = ()
    shedding: Shedding | None = None
    operation: Operated | None = None
    uncorrectable: tuple[Violation, ...] = ()

    @property
    def has_reserves(self) -> bool:
        return any(dso.reserved for dso in self.dsos.values())

    @staticmethod
    def load(folder: Path) -> "Summary":
        path = folder / SUMMARY_FILE
        if not path.exists():
            remedy = "Name the folder of a run, or finish this one with run --resume"
            raise InputError.at(folder, "", f"has no {SUMMARY_FILE}", remedy)
        return Summary._read(path, "a summary", "Name the folder of a run")


def summarize(
    files: RunFiles, audit: AuditReport | None, settlement: Settlement, solver: str | None
) -> Summary:
    """Of a run that has finished."""
    record, result, activated = files.record, files.tso_result, activations(files.record)
    violations, joined = result and result.violations, audit and audit.joined
    if audit and not audit.passed:
        secure = False
    elif verdict := joined or record.confirmation:
        secure = verdict.secure
    else:
        secure = violations and not violations.total
    is_violated = secure is False
    return Summary(
        name=record.terms.name,
        status="violated" if is_violated else "done",
        exit_code=3 if is_violated else 0,
        solver=solver,
        run=record.run,
        stages=record.stages,
        secure=secure,
        costs=result and costs_of(record, result, settlement, is_secure=not is_violated),
        retreated_periods={
            stage.quantity: stage.retreated_periods
            for stage in (result.stages if result else ())
            if stage.retreated_periods
        },
        settlement=SettlementSummary.of(settlement),
        market_violations=result and result.market,
        violations=violations,
        audit=audit and AuditSummary.of(audit),
        dsos={
            dso: _dso_summary(record, dso, each, activated)
            for dso, each in settlement.accounts.items()
        },
        seconds_per_step={step: round(each, 3) for step, each in record.step_seconds.items()},
        joined=joined,
        unconfirmed=_unconfirmed(record, joined),
        shedding=audit and audit.shedding,
        operation=_operated(files),
        uncorrectable=result.uncorrectable if result else (),
    )


def _operated(files: RunFiles) -> Operated | None:
    terms = files.record.terms
    if terms.operation is None:
        return None
    profiles = CaseBuilder(files.scenario).profile_names() if files.scenario else set()
    return Operated(
        lookahead=terms.operation.lookahead,
        held=tuple(dso for dso, each in terms.operation.day_ahead.items() if not each.reoffers),
        absent=terms.absent,
        unmeasured=tuple(sorted(profiles - terms.operation.actual.keys())),
    )


def _unconfirmed(record: RunRecord, joined: Joined | None) -> tuple[str, ...]:
    """What the verdict and the saving had to take on trust, or do without."""
    deliveries, lines = record.deliveries, []
    if record.too_large_to_confirm:
        lines.append("The deliveries do not fit into one grant, so the TSO could not confirm them.")
    elif deliveries and record.confirmation is None:
        lines.append("The TSO did not confirm the delivered flows, so there is no saving to state.")
    elif record.confirmation and joined is None:
        lines.append("The TSO's grid is not in this folder, so the verdict is the TSO's own word.")
    for dsos, text in (
        (
            joined.not_attached if joined else (),
            "Not attached, and taken at the flow that is stated",
        ),
        (
            [dso for dso, each in deliveries.items() if not each.voltage_band],
            "No voltage band is stated, so the feeder's own limits are not confirmed",
        ),
        (
            [dso for dso, each in deliveries.items() if not each.uncoordinated],
            "The baseline stands in for the day with no coordination, at no cost",
        ),
    ):
        if dsos and record.confirmation:
            lines.append(f"{text}: {listing(dsos)}.")
    return tuple(lines)


def _dso_summary(
    record: RunRecord, dso: str, account: Account, activated: Sequence[Activation]
) -> DsoSummary:
    setpoint, delivery = record.setpoints.get(dso), record.deliveries.get(dso)
    figures: dict[str, object] = {
        "net_eur": account.total("net_eur"),
        FEE: account.total(FEE) or 0.0,
        "reserved": {each.quantity: Reserved.of(each) for each in activated if each.dso == dso},
    }
    gaps = record.gaps(dso)
    for quantity, field, unit in POWERS:
        if quantity in record.stages:
            down, up = record.bought(dso, quantity).sum(axis=1) * record.terms.day.period_hours
            figures |= {f"{quantity}_down_{unit}h": down, f"{quantity}_up_{unit}h": up}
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
