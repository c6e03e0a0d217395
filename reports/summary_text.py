"""A run's answer in words: is the grid secure, what was bought, at what cost and saving."""

from collections.abc import Sequence

from ..audit.outcomes import Violations
from ..grids.naming import listing
from ..schemas.text import counted
from .audit.report import describe_violation, joined_line
from .costs import Costs
from .reserve_text import (
    beyond_lines,
    bound_lines,
    operation_lines,
    reservation_rows,
    stand_in_lines,
)
from .security_text import shedding_lines, uncorrectable_lines
from .summary import DsoSummary, Summary

_MAX_DSOS = 20
_MAX_LISTED = 5


def answer_text(summary: Summary) -> str:
    audit = summary.audit
    paragraphs = (
        [
            security_line(summary),
            *_violations(summary),
            *uncorrectable_lines(summary),
            *(audit.lines if audit and not audit.passed else ()),
            *shedding_lines(summary),
            *saving_lines(summary),
            *bound_lines(summary),
        ],
        [*operation_lines(summary), *stand_in_lines(summary)],
        [*_gains(summary), *post_outage_lines(summary)],
        [*_purchases(summary), *firmness_lines(summary), *left_out_lines(summary)],
        [*_reservations(summary), *beyond_lines(summary)],
        [
            *market_lines(summary),
            *cost_lines(summary),
            *retreat_lines(summary),
            *stage_lines(summary),
        ],
        [
            *(audit.lines if audit and audit.passed else ()),
            *mismatch_lines(summary),
            *delivered_lines(summary),
            *summary.unconfirmed,
        ],
    )
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def left_out_lines(summary: Summary) -> list[str]:
    return _first(
        [
            f"{name} was left out, and delivers no flexibility: it {dso.left_out}."
            for name, dso in summary.dsos.items()
            if dso.left_out is not None
        ]
    )


def firmness_lines(summary: Summary) -> list[str]:
    dsos = summary.dsos.values()
    stated = [dso.confidence for dso in dsos if dso.confidence is not None]
    if not stated:
        return []
    whose = "The offers hold"
    if len(stated) < len(dsos):
        whose = f"Of {len(dsos):,} offers, {len(stated):,} hold{'s' * (len(stated) == 1)}"
    line = f"{whose} with a probability of at least {100 * min(stated):.4g}%"
    if min(stated) >= 1:
        line = f"{whose} in every scenario"
    # Orders by scenario differ by choice, which says nothing of how firm an offer is.
    mw = max((dso.spread_mw for dso in dsos if not dso.reserved), default=0.0)
    mvar = max((dso.spread_mvar for dso in dsos if not dso.reserved), default=0.0)
    if mw or mvar:
        line += f", within a spread of up to {mw:,.2f} MW and {mvar:,.2f} MVAr around the setpoint"
    return [f"{line}."]


def cost_lines(summary: Summary) -> list[str]:
    costs = summary.costs
    if costs is None or not summary.stages:
        return []
    lines = [_total(costs, "cost" if summary.operation else "expected cost")]
    if summary.secure and round(costs.gap_to_lower_bound_eur) > 0:
        lines.append(
            f"That is {_eur(costs.gap_to_lower_bound_eur)} EUR above the lower bound, "
            "where each weather scenario has setpoints of its own."
        )
    if summary.settlement and round(fee_eur := summary.settlement.reserve_fee_eur):
        lines.append(f"Reservation fees of {_eur(fee_eur)} EUR come on top.")
    return lines


def saving_lines(summary: Summary) -> list[str]:
    costs = summary.costs
    if costs is None:
        return []
    if costs.system_eur is None:
        return _against_baselines(costs)
    day = f"the day costs all operators {_eur(costs.system_eur)} EUR on top of the market"
    if costs.saving_eur is not None and costs.uncoordinated_eur is not None:
        effect = "saves" if round(costs.saving_eur) >= 0 else "loses"
        return [
            f"Coordination {effect} {_eur(abs(costs.saving_eur))} EUR: {day}, against "
            f"{_eur(costs.uncoordinated_eur)} EUR with no coordination."
        ]
    if not summary.secure:
        what = "day" if summary.operation else "plan"
        return [f"No saving is stated, since the {what} is not secure."] if summary.dsos else []
    if costs.secure_without_flexibility is False:
        return [f"With no coordination the grid cannot be secured. With it, {day}."]
    return [f"{day[0].upper()}{day[1:]}."]


def post_outage_lines(summary: Summary) -> list[str]:
    costs = summary.costs
    if costs is None or costs.system_eur is None or not summary.secure:
        return []
    cost, saving = costs.post_outage_eur or 0.0, costs.post_outage_saving_eur or 0.0
    if not (round(cost) or round(saving)):
        return []
    of_saving = f" and {_eur(saving)} EUR of the saving" if round(saving) else ""
    return [
        f"Actions after outages are {_eur(cost)} EUR of the day's cost{of_saving}. "
        "That money is spent only if the outages happen."
    ]


def _gains(summary: Summary) -> list[str]:
    gains = summary.costs and summary.costs.gains_eur
    if not gains:
        return []
    listed = listing(f"{name} {round(eur):+,}" for name, eur in gains.items())
    return [f"Net gain in EUR, after payments, deviation charges and own costs: {listed}."]


def stage_lines(summary: Summary) -> list[str]:
    """Limits that the last stage left, if another power flow has the last word."""
    if not (summary.joined and summary.stages and summary.violations and summary.violations.total):
        return []
    return [f"At the agreed flows, the TSO's plan had {violations_text(summary.violations)}."]


def retreat_lines(summary: Summary) -> list[str]:
    return [
        f"In {_periods(periods)}, the scenarios' mean {quantity.upper()} was not secure, "
        "so another setpoint was agreed."
        for quantity, periods in summary.retreated_periods.items()
    ]


def mismatch_lines(summary: Summary) -> list[str]:
    settlement = summary.settlement
    if settlement is None or not settlement.mismatch_count:
        return []
    listed = _first(settlement.mismatches, settlement.mismatch_count)
    return ["The settlement does NOT balance:", *(f"  {line}" for line in listed)]


def market_lines(summary: Summary) -> list[str]:
    before = summary.market_violations
    if before is None:
        return []
    schedule = "In the weather that came, the" if summary.operation else "The"
    return [f"{schedule} market schedule had {violations_text(before)}."]


def security_line(summary: Summary) -> str:
    joined, is_true = summary.joined, summary.audit is None or summary.audit.passed
    if joined and (is_true or not joined.secure):
        return joined_line(joined)
    if summary.secure and summary.format_version == 1:
        return "The grid is secure at the agreed flows, in every scenario, period and outage."
    if summary.secure:
        return "The grid is secure by the TSO's own account, in every scenario, period and outage."
    if summary.violations and summary.violations.total:
        return f"The grid is NOT secure: the plan has {violations_text(summary.violations)}."
    if summary.secure is False:
        return "The plan is NOT shown to be secure."
    return "Whether the grid is secure is not known here: the TSO keeps its results to itself."


def delivered_lines(summary: Summary) -> list[str]:
    """For a summary of format 1, whose verdict is at the agreed flows."""
    delivered = summary.audit and summary.audit.delivered
    if not delivered or summary.joined:
        return []
    flows = (
        f"At the flows that the DSOs deliver, up to {delivered.worst_gap_mw:,.2f} MW and "
        f"{delivered.worst_gap_mvar:,.2f} MVAr off their setpoints,"
    )
    if delivered.secure:
        return [f"{flows} the TSO stays secure."]
    return [
        f"{flows} the TSO is not secure in {delivered.insecure_states:,} of "
        f"{delivered.states:,} states.",
        *(f"  The worst: {describe_violation(each)}" for each in delivered.violations.worst[:1]),
    ]


def violations_text(violations: Violations) -> str:
    counts = dict(violations.counts)
    collapses = counts.pop("collapse", 0)
    kinds = _and(
        [f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items()] or ["no"]
    )
    limits = f"{kinds} violation{'s' * (sum(counts.values()) != 1)}"
    if not collapses:
        return limits
    unsolved = f"{counted(collapses, 'state')} with no power flow solution"
    return f"{limits}, and {unsolved}" if counts else unsolved


def _purchases(summary: Summary) -> list[str]:
    if not summary.stages:
        return ["Nothing was bought: the TSO found no need."]
    present = [(name, dso) for name, dso in summary.dsos.items() if dso.left_out is None]
    if not present:
        return ["Nothing was bought: no DSO took part."]
    if len(present) > _MAX_DSOS:
        present.sort(key=lambda each: -each[1].paid_eur)
    rows = [_header(summary), *(_row(summary, *each) for each in present[:_MAX_DSOS])]
    bought = "Expected to be bought" if bound_lines(summary) else "Bought"
    lines = [f"{bought} from the DSOs (down is less import than the baseline):", *_aligned(rows)]
    if len(present) > _MAX_DSOS:
        lines.append(f"  and {len(present) - _MAX_DSOS} more in summary.json")
    return lines


def _reservations(summary: Summary) -> list[str]:
    if not summary.has_reserves:
        return []
    header, *rows = reservation_rows(summary)
    more = [f"  and {len(rows) - _MAX_DSOS} more in summary.json"] * (len(rows) > _MAX_DSOS)
    return ["Reserved a day ahead:", *_aligned([header, *rows[:_MAX_DSOS]]), *more]


def _header(summary: Summary) -> list[str]:
    units = [{"p": "MWh", "q": "MVArh"}[quantity] for quantity in summary.stages]
    amounts = [f"{unit} {direction}" for unit in units for direction in ("down", "up")]
    return ["DSO", *amounts, "paid EUR", "worst gap MW", "MVAr"]


def _row(summary: Summary, name: str, dso: DsoSummary) -> list[str]:
    return [
        name,
        *(f"{amount:,.2f}" for quantity in summary.stages for amount in dso.bought(quantity)),
        _eur(dso.paid_eur),
        *("-" if gap is None else f"{gap.worst:,.2f}" for gap in (dso.gap_mw, dso.gap_mvar)),
    ]


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    ]


def _total(costs: Costs, cost: str) -> str:
    total = f"At the agreed flows, the TSO's {cost} is {_eur(costs.total_eur)} EUR"
    paid, redispatch = (costs.by_part_eur.get(p, 0.0) for p in ("dso_flexibility", "redispatch"))
    if round(redispatch) >= 0 or costs.total_eur >= paid:
        return f"{total}, of which {_eur(paid)} EUR goes to the DSOs."
    return (
        f"{total} on top of the market's {_eur(costs.market_eur)} EUR: {_eur(paid)} EUR goes to "
        f"the DSOs, and redispatch refunds {_eur(-redispatch)} EUR of generation."
    )


def _against_baselines(costs: Costs) -> list[str]:
    """With no step 6, only the TSO's own cost can be compared."""
    if costs.secure_without_flexibility is False:
        return ["Without the DSOs' flexibility, the limits cannot be met."]
    if costs.saving_eur is None or costs.without_flexibility_eur is None:
        return []
    effect = "saves" if round(costs.saving_eur) >= 0 else "adds"
    return [
        f"With the DSOs at their baselines the TSO's cost is {_eur(costs.without_flexibility_eur)} "
        f"EUR, so flexibility {effect} {_eur(abs(costs.saving_eur))} EUR. That is the TSO's own "
        "figure at the agreed flows, and not the saving of all operators."
    ]


def final_violations(summary: Summary) -> Violations | None:
    """Those that the verdict rests on."""
    return summary.joined.violations if summary.joined else summary.violations


def _violations(summary: Summary) -> list[str]:
    violations = final_violations(summary)
    worst = violations.worst if violations else ()
    return [f"  {describe_violation(each)}" for each in worst[:_MAX_LISTED]]


def _periods(periods: Sequence[int]) -> str:
    if len(periods) > 2 * _MAX_LISTED:
        return f"{len(periods)} periods"
    return f"period{'s' * (len(periods) != 1)} {_and([str(each) for each in periods])}"


def _first(lines: Sequence[str], count: int | None = None) -> list[str]:
    rest = (count or len(lines)) - _MAX_LISTED
    return [*lines[:_MAX_LISTED], *([f"and {rest:,} more"] if rest > 0 else [])]


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _eur(amount: float) -> str:
    return f"{round(amount):,}"
