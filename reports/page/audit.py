"""The report's audit: what was checked, and how near each kind of limit comes."""

from ...audit.outcomes import Violation
from .. import summary_text as words
from ..audit.report import AuditReport
from ..summary import Summary
from .document import Part
from .markup import Content, figure, note, paragraphs, table, tag
from .violations import VIOLATION_HEADER, violation_row, violation_tables

_MAX_LISTED = 10


def as_reported(audit: AuditReport, summary: Summary) -> AuditReport:
    """With a summary of format 1, an audit failed a TSO for the violations that it had reported."""
    if summary.format_version > 1 or not summary.violations:
        return audit
    operators = tuple(
        each.model_copy(update={"reported": True})
        if each.role == "tso" and each.violations.counts == summary.violations.counts
        else each
        for each in audit.operators
    )
    return audit.model_copy(update={"operators": operators})


def audit_headline(summary: Summary, audit: AuditReport) -> str:
    if summary.format_version > 1 or not (audit.passed and audit.operators):
        return audit.headline()
    return f"Audit passed: {audit.states:,} states are as the run reports them."


def audit_part(summary: Summary, audit: AuditReport | None) -> Part:
    if audit is None:
        why = "Nothing was audited: no operator of this run stores its states here."
        return Part("audit", "Audit", paragraphs(why))
    content: list[Content] = [
        paragraphs(
            "Every stored state is solved again by a power flow that shares no equations with "
            "the optimiser.",
            audit_headline(summary, audit),
        ),
        tag("ul", (tag("li", line) for line in _remarks(audit))),
    ]
    for role, title in (("tso", "The TSO's margins"), ("dso", "The DSOs' margins")):
        if rows := _tightest(audit, role):
            header = ("Operator", *VIOLATION_HEADER, "Margin (p.u.)")
            content += [tag("h3", title), table(header, rows, id=f"{role}-margins")]
    content.append(
        note(
            "Each row is the value of its kind that comes nearest to its limit. A margin is the "
            f"room that is left; it fails below −{audit.tolerance_pu:g} p.u. A DSO's values are "
            "for one feeder, and audit.json has each DSO's own."
        )
    )
    if (delivered := audit.delivered) and not summary.joined:
        content += [
            tag("h3", "At the delivered flows"),
            paragraphs(
                *words.delivered_lines(summary)[:1],
                "Here the TSO keeps every planned control, and its generators share the gap.",
            ),
            None if delivered.secure else violation_tables(delivered.violations),
        ]
    return Part("audit", "Audit", content)


def _remarks(audit: AuditReport) -> list[str]:
    skipped = [f"{name} is not audited: {why}." for name, why in audit.not_audited.items()]
    if len(skipped) > _MAX_LISTED:
        skipped[_MAX_LISTED:] = [f"{len(skipped) - _MAX_LISTED:,} more are not audited."]
    return [*audit.failures(), *skipped]


def _tightest(audit: AuditReport, role: str) -> list[tuple[object, ...]]:
    tightest: dict[str, tuple[str, Violation]] = {}
    for operator in audit.operators:
        for kind, margin in operator.margins.items() if operator.role == role else ():
            if kind not in tightest or margin.excess_pu > tightest[kind][1].excess_pu:
                tightest[kind] = operator.name, margin
    return [
        (name, *violation_row(margin), figure(-margin.excess_pu, 6))
        for name, margin in tightest.values()
    ]
