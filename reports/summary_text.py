"""A run's answer in words: is the grid secure, what was bought, at what cost and saving."""

from ..scenarios.outcomes import Violations
from .audit_report import describe
from .summary import Costs, DsoSummary, Summary

_MAX_DSOS = 20
_MAX_VIOLATIONS = 5


def answer_text(summary: Summary) -> str:
    lines = [*_purchases(summary), "", *_costs(summary), *_security(summary)]
    return "\n".join(lines)


def _purchases(summary: Summary) -> list[str]:
    if not summary.stages:
        lines = ["Nothing was bought: the TSO found no need."]
    else:
        lines = ["Bought from the DSOs (down is less import than the baseline):"]
    present = [(name, dso) for name, dso in summary.dsos.items() if dso.left_out is None]
    if len(present) > _MAX_DSOS:
        present.sort(key=lambda each: -(each[1].p_down_mwh + each[1].p_up_mwh))
    if summary.stages:
        lines += _aligned(
            [_header(summary), *(_row(summary, *each) for each in present[:_MAX_DSOS])]
        )
        if len(present) > _MAX_DSOS:
            lines.append(f"  and {len(present) - _MAX_DSOS} more in summary.json")
    for name, dso in summary.dsos.items():
        if dso.left_out is not None:
            lines.append(f"{name} was left out, and delivers no flexibility: it {dso.left_out}.")
    return lines


def _header(summary: Summary) -> list[str]:
    units = [{"p": "MWh", "q": "MVArh"}[quantity] for quantity in summary.stages]
    amounts = [f"{unit} {direction}" for unit in units for direction in ("down", "up")]
    return ["DSO", *amounts, "paid EUR", "worst gap MW", "MVAr"]


def _row(summary: Summary, name: str, dso: DsoSummary) -> list[str]:
    amounts = {"p": (dso.p_down_mwh, dso.p_up_mwh), "q": (dso.q_down_mvarh, dso.q_up_mvarh)}
    paid = [eur for eur in (dso.p_paid_eur, dso.q_paid_eur) if eur is not None]
    return [
        name,
        *(f"{amount:,.2f}" for quantity in summary.stages for amount in amounts[quantity]),
        _eur(sum(paid)) if paid else "-",
        *("-" if gap is None else f"{gap.worst:,.2f}" for gap in (dso.gap_mw, dso.gap_mvar)),
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    ]


def _costs(summary: Summary) -> list[str]:
    costs = summary.costs
    if costs is None or not summary.stages:
        return []
    flexibility = costs.by_part_eur.get("dso_flexibility", 0.0)
    return [
        f"The TSO's expected cost is {_eur(costs.total_eur)} EUR, "
        f"of which {_eur(flexibility)} EUR goes to the DSOs.",
        *_comparison(costs),
    ]


def _comparison(costs: Costs) -> list[str]:
    if costs.secure_without_flexibility is False:
        return ["Without the DSOs' flexibility, the limits cannot be met."]
    if costs.saving_eur is None or costs.without_flexibility_eur is None:
        return []
    effect = "saves" if round(costs.saving_eur) >= 0 else "adds"
    return [
        f"Without the DSOs' flexibility it is {_eur(costs.without_flexibility_eur)} EUR, "
        f"so flexibility {effect} {_eur(abs(costs.saving_eur))} EUR."
    ]


def _security(summary: Summary) -> list[str]:
    lines = []
    if summary.market_violations and summary.market_violations.total and summary.stages:
        lines.append(f"The market schedule had {_counted(summary.market_violations)}.")
    if summary.violations and summary.violations.total:
        lines.append(f"The grid is NOT secure: the plan has {_counted(summary.violations)}.")
        lines += [f"  {describe(each)}" for each in summary.violations.worst[:_MAX_VIOLATIONS]]
    elif summary.secure:
        lines.append(
            "The grid is secure at the agreed flows, in every scenario, period and outage."
        )
    elif summary.secure is False:
        lines.append("The plan is NOT shown to be secure.")
    else:
        lines.append("Whether the grid is secure is not known here: the TSO left no result.json.")
    return lines + list(summary.audit.lines if summary.audit else ())


def _counted(violations: Violations) -> str:
    kinds = " and ".join(f"{count:,} {kind}" for kind, count in violations.counts.items())
    return f"{kinds} violation{'s' * (violations.total != 1)}"


def _eur(amount: float) -> str:
    return f"{round(amount):,}"
