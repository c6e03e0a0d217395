"""Violated limits as tables."""

from collections import Counter
from collections.abc import Sequence

from ...audit.outcomes import Violation, Violations
from ...grids.outages import outage_label
from ..audit.report import describe_violation
from ..security_text import worst_by_outage
from ..summary_text import violations_text
from .markup import MISSING, Content, figure, folded, paragraphs, table, tag

VIOLATION_HEADER = ("Kind", "Where", "Value", "Limit", "Unit", "Scenario", "Period", "Outage")
_SHOWN_PER_KIND = 3


def outage_cell(outage: str | None) -> str:
    return "none" if outage is None else outage_label(outage)


def violation_row(violation: Violation) -> tuple[object, ...]:
    is_figure = violation.element in describe_violation(violation)
    decimals = 4 if violation.unit == "p.u." else 2
    return (
        violation.kind.replace("_", " "),
        violation.element if is_figure else describe_violation(violation).partition(" (")[0],
        *(
            figure(each if is_figure else None, decimals)
            for each in (violation.value, violation.limit)
        ),
        violation.unit if is_figure else MISSING,
        violation.scenario,
        violation.period,
        outage_cell(violation.outage),
    )


def violation_tables(violations: Violations) -> Content:
    """The worst few of each kind, and the others that are stored on a click."""
    seen: Counter[str] = Counter()
    first, rest = [], []
    for violation in sorted(violations.worst, key=lambda each: each.kind):
        seen[violation.kind] += 1
        (first if seen[violation.kind] <= _SHOWN_PER_KIND else rest).append(
            violation_row(violation)
        )
    more = folded(f"The next {len(rest)}", table(VIOLATION_HEADER, rest)) if rest else None
    return [table(VIOLATION_HEADER, first), more]


def titled_violations(title: str, violations: Violations | None) -> Content:
    if violations is None or not violations.total:
        return None
    counts = f"Over all states: {violations_text(violations)}."
    return [tag("h3", title), paragraphs(f"{counts} The worst:"), violation_tables(violations)]


def uncorrectable_table(uncorrectable: Sequence[Violation]) -> Content:
    if not uncorrectable:
        return None
    rows = [violation_row(each) for each in worst_by_outage(uncorrectable).values()]
    return [
        tag("h3", "Outages that no action can secure"),
        paragraphs("For each, the worst that would remain with every action taken:"),
        table(VIOLATION_HEADER, rows),
    ]
