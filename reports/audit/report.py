"""What an audit found, as stored in `audit.json` and as lines for a person."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import computed_field

from ...audit.joined.verdict import TOLERANCE, Joined
from ...audit.outcomes import Record, Shedding, Versioned, Violation, Violations
from ...schemas.files import write_text
from ...schemas.text import counted

AUDIT_FILE = "audit.json"
FORMAT_VERSION = 1

_SHOWN_PER_KIND = 3
_STATE_FAULTS = {
    "missing_state": "a state is missing",
    "duplicate_state": "a state is stored more than once",
    "unknown_state": "a state is stored that the scenario does not have",
    "not_a_number": "a state holds values that are not numbers",
    "collapse": "the power flow has no solution",
}
# The kinds that hold two values to be equal. All others hold a value within limits.
_EQUALITIES = {
    "balance",
    "voltage_mismatch",
    "storage_balance",
    "storage_end",
    "flexible_energy",
    "tap_after_outage",
    "interface_after_outage",
    "setpoint",
    "delivery",
}


class OperatorAudit(Record):
    """`margins` has, by kind, the value nearest to its limit: `excess_pu` < 0 is room to spare.

    `problem` says why the operator's states could not be read, which fails the audit. With
    `reported`, the operator's own result names the same violations, so that result is true.
    """

    name: str
    role: Literal["tso", "dso"]
    states: int = 0
    violations: Violations = Violations()
    margins: dict[str, Violation] = {}  # noqa: RUF012 (pydantic copies defaults)
    problem: str | None = None
    reported: bool = False

    @computed_field
    @property
    def passed(self) -> bool:
        return self.problem is None and (self.reported or not self.violations.total)


class DeliveredAudit(Record):
    """The grid at the flows that the DSOs deliver: the joined grid, if step 6 was run.

    The gaps are the largest of any DSO, scenario and period. A DSO that reported no delivery is
    in `at_setpoint`.
    """

    states: int
    insecure_states: int
    violations: Violations
    worst_gap_mw: float
    worst_gap_mvar: float
    at_setpoint: tuple[str, ...] = ()

    @computed_field
    @property
    def secure(self) -> bool:
        return not self.violations.total


class AuditReport(Versioned):
    """`passed` says that the stored results are true, and `joined` whether the grid is secure.

    Neither speaks for `not_audited`. By file, `table_faults` has where a CSV table departs from
    the states or the journal, and `figure_faults` where a cost or another figure does.
    """

    format_version: int = FORMAT_VERSION
    tolerance_pu: float
    operators: tuple[OperatorAudit, ...]
    not_audited: dict[str, str]
    table_faults: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    figure_faults: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    delivered: DeliveredAudit | None
    joined: Joined | None = None
    shedding: Shedding | None = None

    @property
    def file_faults(self) -> dict[str, tuple[str, ...]]:
        files = {**self.table_faults, **self.figure_faults}
        return {f: self.table_faults.get(f, ()) + self.figure_faults.get(f, ()) for f in files}

    @computed_field
    @property
    def passed(self) -> bool:
        return all(operator.passed for operator in self.operators) and not self.file_faults

    @property
    def states(self) -> int:
        return sum(operator.states for operator in self.operators)

    def save(self, folder: Path) -> None:
        write_text(folder / AUDIT_FILE, self.model_dump_json(indent=1))

    @staticmethod
    def load(folder: Path) -> "AuditReport":
        remedy = "Run gridpact audit on the folder"
        return AuditReport._read(folder / AUDIT_FILE, "an audit", remedy)

    def headline(self) -> str:
        if not self.passed:
            failed = [each.name for each in self.operators if not each.passed]
            verdict = f"Audit FAILED for {', '.join([*failed, *self.file_faults])}"
        elif any(each.violations.total for each in self.operators):
            verdict = (
                f"Audit passed: the costs and {self.states:,} states are as the run reports them, "
                "violated limits included"
            )
        elif self.operators:
            verdict = (
                f"Audit passed: the costs add up, and {self.states:,} states hold to "
                f"{self.tolerance_pu:g} p.u"
            )
        else:
            verdict = "Nothing could be audited"
        skipped = f". Not audited: {', '.join(self.not_audited)}" if self.not_audited else ""
        return f"{verdict}{skipped}."

    def failures(self) -> list[str]:
        """The worst few of each kind, each with its operator and state."""
        return [
            f"{operator.name}: {line}"
            for operator in self.operators
            if not operator.passed
            for line in ([operator.problem] if operator.problem else _worst(operator.violations))
        ] + [f"{file}: {line}" for file, lines in self.file_faults.items() for line in lines]

    def lines(self) -> list[str]:
        lines = [self.headline(), *(f"  {line}" for line in self.failures())]
        lines += [
            f"  {operator.name} reports: {line}"
            for operator in self.operators
            if operator.passed
            for line in _worst(operator.violations)
        ]
        lines += [f"  {name} is not audited: {why}" for name, why in self.not_audited.items()]
        for operator in self.operators:
            if operator.margins:
                lines += ["", f"{operator.name}, {operator.states:,} states. Worst margins:"]
                margins = operator.margins.values()
                lines += [_margin(m, -m.excess_pu) for m in margins if m.kind not in _EQUALITIES]
                lines += ["Largest mismatches:"]
                lines += [_margin(m, m.excess_pu) for m in margins if m.kind in _EQUALITIES]
        if self.joined:
            violated = (f"  {line}" for line in _worst(self.joined.violations))
            lines = [joined_line(self.joined), *violated, *lines]
        return lines


def joined_line(joined: Joined) -> str:
    studied = f"{counted(joined.outages, 'outage')} studied, of {joined.branches:,} branches"
    others = {"generator": joined.generator_outages, "group": joined.group_outages}
    if any(others.values()):
        parts = [f"{joined.outages - sum(others.values()):,} of {joined.branches:,} branches"]
        parts += [counted(number, noun) for noun, number in others.items() if number]
        studied = f"{counted(joined.outages, 'outage')} studied: {', '.join(parts)}"
    if joined.secure:
        return (
            f"The grid is secure: the joined grid keeps its limits to {TOLERANCE:.1%} in "
            f"{'all ' * (joined.states > 1)}{counted(joined.states, 'state')} ({studied})."
        )
    return (
        f"The grid is NOT secure: the joined grid violates limits in {joined.insecure_states:,} "
        f"of {counted(joined.states, 'state')} ({studied})."
    )


def describe_violation(violation: Violation) -> str:
    if violation.kind in _STATE_FAULTS:
        return f"{_STATE_FAULTS[violation.kind]} ({violation.state})"
    if violation.kind in _EQUALITIES:
        return (
            f"{violation.kind} at {violation.element} is {violation.value:.7g} {violation.unit}, "
            f"and should be {violation.limit:.7g} ({violation.state})"
        )
    return str(violation)


def _worst(violations: Violations) -> Iterator[str]:
    for kind, count in violations.counts.items():
        shown = [each for each in violations.worst if each.kind == kind][:_SHOWN_PER_KIND]
        yield from map(describe_violation, shown)
        if count > len(shown):
            yield f"and {count - len(shown):,} more of the kind {kind}"


def _margin(margin: Violation, size_pu: float) -> str:
    return (
        f"  {margin.kind:<22} {size_pu + 0.0:8.1e} p.u.  {margin.element}: "
        f"{margin.value:.6g} against {margin.limit:.6g} {margin.unit} ({margin.state})"
    )
