"""The top of the report: secure or not, what was bought from whom, the cost and the saving."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...audit.outcomes import TsoResult, Violation, Violations
from ...grids.naming import labels
from .. import summary_text as words
from ..audit.report import describe_violation
from ..costs import cost_by_part
from ..record import RunRecord
from ..summary import Summary
from ..tables.settlement import Settlement
from .document import Part, numbers, panels, plot
from .markup import MISSING, Content, Html, figure, folded, note, paragraphs, table, tag

POWER_NAMES = {"p": "Active power", "q": "Reactive power"}
ENERGY_UNITS = {"p": "MWh", "q": "MVArh"}
PART_NAMES = {
    "dso_flexibility": "Payments to DSOs",
    "generator_reactive": "Generators' reactive power",
    "plant_reactive": "Plants' reactive power",
    "post_outage": "Actions after outages",
    "shedding": "Load shedding",
}
VIOLATION_HEADER = ("Kind", "Where", "Value", "Limit", "Unit", "Scenario", "Period", "Outage")
_SHOWN_PER_KIND = 3


def answer_part(
    summary: Summary, record: RunRecord, result: TsoResult | None, settlement: Settlement
) -> Part:
    day = record.terms.day
    data: dict[str, Any] = {
        "day": {"periods": day.periods, "hours": day.period_hours, "scenarios": day.scenarios},
        "bought": _bought(record, settlement),
        "costs": _costs(summary, result),
    }
    charts = [
        plot(
            "bought",
            f"{POWER_NAMES[power]} bought from all DSOs",
            wide=len(data["bought"]) == 1,
            power=power,
        )
        for power in data["bought"]
    ]
    content = [
        _verdict(summary),
        _warnings(summary),
        _cards(summary),
        _violations("What the plan leaves violated", summary.violations),
        tag("h3", "What was bought from whom"),
        _purchases(summary),
        paragraphs(*words.firmness_lines(summary)),
        panels(charts),
    ]
    if lines := words.cost_lines(summary):
        content += [
            tag("h3", "What it costs"),
            paragraphs(" ".join(lines), *words.retreat_lines(summary)),
        ]
    if data["costs"]:
        content.append(panels(plot("costs", "The TSO's cost on top of the market's", wide=True)))
    content.append(_violations("What was violated before", summary.market_violations))
    return Part("answer", "", content, data, "answer.js")


def unfinished_part(summary: Summary) -> Part:
    """With no plan there are no figures, only the reason."""
    headline = {"violated": "Limits cannot be met", "interrupted": "The run was interrupted"}
    verdict = tag(
        "div",
        tag("strong", headline.get(summary.status, "The run failed")),
        paragraphs(summary.error or "", "There is no plan."),
        class_="verdict insecure",
    )
    return Part("answer", "", verdict)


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
        "none" if violation.outage is None else labels("branch", [violation.outage], [""])[0],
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


def _verdict(summary: Summary) -> Html:
    headline, style = {
        True: ("Secure at the agreed flows", "secure"),
        False: ("Not secure", "insecure"),
        None: ("Security not known", "unknown"),
    }[summary.secure]
    audit = summary.audit.lines if summary.audit else ()
    said = " ".join([*words.market_lines(summary), words.security_line(summary), *audit[:1]])
    if summary.audit and summary.audit.secure_as_delivered:
        said = " ".join([said, *words.delivered_lines(summary)])
    return tag(
        "div", tag("strong", headline), paragraphs(said, *audit[1:]), class_=f"verdict {style}"
    )


def _warnings(summary: Summary) -> Html:
    is_insecure = summary.audit is not None and summary.audit.secure_as_delivered is False
    groups = (
        words.delivered_lines(summary) if is_insecure else [],
        words.shedding_lines(summary),
        words.left_out_lines(summary),
        words.mismatch_lines(summary),
    )
    return paragraphs(*("\n".join(map(str.strip, lines)) for lines in groups), class_="warning")


def _cards(summary: Summary) -> Html:
    return tag("dl", _each_card(summary), class_="cards")


def _each_card(summary: Summary) -> Iterator[Html]:
    before, after, costs = summary.market_violations, summary.violations, summary.costs
    if before is not None and after is not None:
        yield _card(
            "Violations before", "market_violations", before.total, "", "in the market schedule"
        )
        yield _card("Violations after", "violations", after.total, "", "in the plan")
    if settlement := summary.settlement:
        paid = sum(dso.paid_eur for dso in summary.dsos.values())
        charged = f"before {figure(settlement.deviation_eur)} EUR of deviation charges"
        yield _card("Paid to the DSOs", "paid_eur", paid, "EUR", charged)
    if costs is None or not summary.stages:
        return
    on_top = "on top of the market's, payments included"
    yield _card("The TSO's expected cost", "total_eur", costs.total_eur, "EUR", on_top)
    if costs.saving_eur is not None:
        against = f"against {figure(costs.without_flexibility_eur)} EUR without it"
    elif costs.secure_without_flexibility is False:
        against = "the limits cannot be met without it"
    else:
        against = "not compared" if summary.secure else "the plan is not secure"
    unit = "" if costs.saving_eur is None else "EUR"
    yield _card("Saved by flexibility", "saving_eur", costs.saving_eur, unit, against)


def _card(title: str, name: str, value: float | None, unit: str, remark: str) -> Html:
    shown = tag("b", figure(value), data_figure=name)
    return tag("div", tag("dt", title), tag("dd", shown, f" {unit}", tag("small", remark)))


def _purchases(summary: Summary) -> Content:
    if not summary.stages:
        return paragraphs("Nothing was bought: the TSO found no need.")
    amounts = [
        f"{way} ({ENERGY_UNITS[power]})" for power in summary.stages for way in ("Down", "Up")
    ]
    rows = (
        (
            name + (" (left out)" if dso.left_out else ""),
            *(figure(amount, 2) for power in summary.stages for amount in dso.bought(power)),
            figure(dso.paid_eur),
            *(figure(gap and gap.worst, 2) for gap in (dso.gap_mw, dso.gap_mvar)),
        )
        for name, dso in sorted(summary.dsos.items(), key=lambda each: -round(each[1].paid_eur))
    )
    header = ["DSO", *amounts, "Paid (EUR)", "Worst gap (MW)", "Worst gap (MVAr)"]
    return [
        table(header, rows, id="purchases"),
        note(
            "Down is less import than the DSO's baseline, and up is more. The gap is between "
            "delivery and setpoint, in the worst period and weather scenario."
        ),
    ]


def _violations(title: str, violations: Violations | None) -> Content:
    if violations is None or not violations.total:
        return None
    counts = f"Over all scenarios, periods and outages: {words.violations_text(violations)}."
    return [tag("h3", title), paragraphs(f"{counts} The worst:"), violation_tables(violations)]


def _bought(record: RunRecord, settlement: Settlement) -> dict[str, Any]:
    bought = {}
    for power in record.stages if settlement.accounts else ():
        column = f"{power}_ordered_{ENERGY_UNITS[power].lower()}"
        ordered = np.array([account.columns[column] for account in settlement.accounts.values()])
        moves = ordered / record.terms.day.period_hours
        bought[power] = {
            "down": numbers(np.minimum(moves, 0).sum(axis=0), 4),
            "up": numbers(np.maximum(moves, 0).sum(axis=0), 4),
        }
    return bought


def _costs(summary: Summary, result: TsoResult | None) -> dict[str, Any] | None:
    if result is None or summary.costs is None:
        return None
    plans = {"with flexibility": summary.costs.by_part_eur}
    if summary.costs.without_flexibility_eur is not None:
        stages = (stage.without_flexibility for stage in result.stages)
        plans["without"] = cost_by_part(filter(None, (result.uncoordinated, *stages)))
    sizes = {
        part: max(abs(plan.get(part, 0.0)) for plan in plans.values())
        for plan in plans.values()
        for part in plan
    }
    parts = sorted((part for part in sizes if sizes[part] >= 0.5), key=lambda part: -sizes[part])
    if not parts:
        return None
    return {
        "parts": [PART_NAMES.get(part, part.replace("_", " ").capitalize()) for part in parts],
        "plans": [
            {"name": name, "eur": numbers([plan.get(part, 0.0) for part in parts], 2)}
            for name, plan in plans.items()
        ],
    }
