"""In words: what a plan leaves insecure, and the load that it sheds to be secure."""

from collections.abc import Iterable

from ..audit.outcomes import Violation, state_text
from ..grids.naming import listing
from ..grids.outages import outage_label
from ..schemas.text import counted
from .audit.report import describe_violation
from .summary import Summary

_MAX_LISTED = 5


def worst_by_outage(violations: Iterable[Violation]) -> dict[str, Violation]:
    """The worst first."""
    worst: dict[str, Violation] = {}
    for each in sorted(violations, key=lambda each: -each.excess_pu):
        worst.setdefault(each.outage or "", each)
    return worst


def uncorrectable_lines(summary: Summary) -> list[str]:
    worst = worst_by_outage(summary.uncorrectable)
    if not worst:
        return []
    return [
        f"No action can secure {counted(len(worst), 'outage')}, in "
        f"{counted(len(summary.uncorrectable), 'state')}: {listing(map(outage_label, worst))}. "
        "The plan spends nothing on those states. With every action taken, this would remain:",
        *(f"  {describe_violation(each)}" for each in list(worst.values())[:_MAX_LISTED]),
    ]


def shedding_lines(summary: Summary) -> list[str]:
    """A plan can be secure only because it cuts customers off, and its reader must know."""
    if summary.shedding is None:
        eur = summary.costs.by_part_eur.get("shedding", 0.0) if summary.costs else 0.0
        line = f"The plan sheds load before any outage, at an expected {round(eur):,} EUR."
        return [line] if round(eur) > 0 else []
    return [
        f"Load is shed {when} in {counted(shed.states, 'state')}, by up to {shed.worst_mw:,.2f} MW "
        f"({state_text(shed.scenario or '', shed.period or 0, shed.outage)})."
        for when, shed in (
            ("before any outage", summary.shedding.before_outage),
            ("after an outage", summary.shedding.after_outage),
        )
        if shed.states
    ]
