"""The top of the report: the verdict, the saving, who gains, and what was bought from whom."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import summary_text as words
from ..audit.report import AuditReport
from ..costs import Costs
from ..record import RunRecord
from ..reserve_text import bound_lines, stand_in_lines
from ..security_text import shedding_lines, uncorrectable_lines
from ..summary import Summary
from .document import Part, numbers, panels, plot
from .markup import Content, Html, figure, note, paragraphs, table, tag
from .violations import titled_violations, uncorrectable_table

POWER_NAMES = {"p": "Active power", "q": "Reactive power"}
ENERGY_UNITS = {"p": "MWh", "q": "MVArh"}


def answer_part(
    summary: Summary,
    record: RunRecord,
    audit: AuditReport | None,
    times: Sequence[str] | None,
) -> Part:
    day = record.terms.day
    data: dict[str, Any] = {
        "day": {
            "periods": day.periods,
            "hours": day.period_hours,
            "scenarios": day.scenarios,
            "times": times,
            "isOperated": summary.operation is not None,
        },
        "bought": _bought(record),
    }
    charts = [
        plot(
            "bought",
            f"{POWER_NAMES[power]} bought from all DSOs{', expected' * bool(bound_lines(summary))}",
            wide=len(data["bought"]) == 1,
            power=power,
        )
        for power in data["bought"]
    ]
    content = [
        _verdict(summary, audit),
        _warnings(summary),
        tag("dl", _cards(summary), class_="cards"),
        titled_violations("What is left violated", words.final_violations(summary)),
        uncorrectable_table(summary.uncorrectable),
        _gains(summary),
        tag("h3", "What was bought from whom"),
        _purchases(summary),
        paragraphs(*words.firmness_lines(summary)),
        panels(charts),
    ]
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


def _verdict(summary: Summary, audit: AuditReport | None) -> Html:
    headline, style = {
        True: ("Secure", "secure"),
        False: ("Not secure", "insecure"),
        None: ("Security not known", "unknown"),
    }[summary.secure]
    if summary.secure and not summary.joined:
        is_early = summary.format_version == 1
        headline += " at the agreed flows" if is_early else " by the TSO's own account"
    said = [words.security_line(summary), *words.saving_lines(summary), *bound_lines(summary)]
    if audit and not audit.passed and summary.audit:
        said[1:1] = summary.audit.lines
    return tag("div", tag("strong", headline), paragraphs(*said), class_=f"verdict {style}")


def _warnings(summary: Summary) -> Html:
    is_insecure = summary.audit is not None and summary.audit.secure_as_delivered is False
    groups = (
        words.delivered_lines(summary) if is_insecure else [],
        uncorrectable_lines(summary),
        shedding_lines(summary),
        words.left_out_lines(summary),
        stand_in_lines(summary),
        words.mismatch_lines(summary),
        summary.unconfirmed,
    )
    return paragraphs(*("\n".join(map(str.strip, lines)) for lines in groups), class_="warning")


def _cards(summary: Summary) -> Iterator[Html]:
    costs = summary.costs
    if costs and costs.system_eur is not None:
        yield from _system_cards(summary, costs, costs.system_eur)
    elif costs and summary.stages:
        if costs.saving_eur is not None:
            alone = "for the TSO alone, against the DSOs' baselines"
            yield _card("Saved at the agreed flows", "saving_eur", costs.saving_eur, "EUR", alone)
        agreed = "at the agreed flows, payments included"
        yield _card("The TSO's expected cost", "total_eur", costs.total_eur, "EUR", agreed)
    if summary.settlement and summary.dsos:
        paid = sum(dso.paid_eur for dso in summary.dsos.values())
        charged = f"before {figure(summary.settlement.deviation_eur)} EUR of deviation charges"
        if fee := summary.settlement.reserve_fee_eur:
            charged = f"with {figure(fee)} EUR of reservation fees, {charged}"
        yield _card("Paid to the DSOs", "paid_eur", paid + fee, "EUR", charged)
    if shedding := summary.shedding:
        before, after = shedding.before_outage.worst_mw, shedding.after_outage.worst_mw
        more = f"before any outage; up to {figure(after, 2)} MW more after one"
        if not before:
            more = "at most, after an outage" if after else "in any state"
        yield _card("Load shed", "shed_mw", before or after, "MW", more, 2 * bool(before or after))
    if (market := summary.market_violations) and (left := words.final_violations(summary)):
        was = f"against {market.total:,} in the market schedule"
        yield _card("Limits violated", "violations", left.total, "", was)


def _system_cards(summary: Summary, costs: Costs, system_eur: float) -> Iterator[Html]:
    if costs.saving_eur is not None:
        against = "by all operators together" + ", as a bound" * bool(bound_lines(summary))
    elif not summary.secure:
        against = f"the {'day' if summary.operation else 'plan'} is not secure"
    elif costs.secure_without_flexibility is False:
        against = "the grid cannot be secured without it"
    else:
        against = "not compared"
    if summary.dsos:
        unit = "" if costs.saving_eur is None else "EUR"
        yield _card("Saved by coordination", "saving_eur", costs.saving_eur, unit, against)
    after_eur = costs.post_outage_eur or 0.0
    on_top = "by all operators, on top of the market"
    yield _card("Spent", "spent_eur", system_eur - after_eur, "EUR", on_top)
    only = "spent only if the outages happen"
    yield _card("Actions after outages", "post_outage_eur", after_eur, "EUR", only)


def _gains(summary: Summary) -> Content:
    gains = summary.costs and summary.costs.gains_eur
    if not gains:
        return None
    dsos = summary.dsos.items()
    kinds = {
        "Reservation fees": {name: dso.reserve_fee_eur for name, dso in dsos},
        "Payments": {name: dso.paid_eur for name, dso in dsos},
        "Deviation charges": {
            name: dso.net_eur - dso.paid_eur - dso.reserve_fee_eur for name, dso in dsos
        },
    }
    if not summary.has_reserves:
        del kinds["Reservation fees"]
    rows = []
    for name, gain in gains.items():
        # The one that is no DSO is the TSO, on the other side of every payment.
        transfers = [each.get(name, -sum(each.values())) for each in kinds.values()]
        rows.append((name, *map(figure, (gain - sum(transfers), *transfers, gain))))
    header = ("Own costs saved", *kinds, "Net gain")
    return [
        tag("h3", "Who gains what"),
        table(["Operator", *(f"{each} (EUR)" for each in header)], rows, id="gains"),
        note(
            "Against the day with no coordination. The net gains add up to the saving.",
            *words.post_outage_lines(summary),
        ),
    ]


def _card(
    title: str, name: str, value: float | None, unit: str, remark: str, decimals: int = 0
) -> Html:
    shown = tag("b", figure(value, decimals), data_figure=name)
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
    worst = "period" if summary.operation else "period and weather scenario"
    return [
        table(header, rows, id="purchases"),
        note(
            "Down is less import than the DSO's baseline, and up is more. The gap is between "
            f"delivery and setpoint, in the worst {worst}.",
            "Amounts and payments are expectations over the scenarios' own orders."
            * bool(bound_lines(summary)),
        ),
    ]


def _bought(record: RunRecord) -> dict[str, Any]:
    bought = {}
    for power in record.stages if record.terms.dsos else ():
        down, up = np.sum([record.bought(dso, power) for dso in record.terms.dsos], axis=0)
        bought[power] = {"down": numbers(-down, 4), "up": numbers(up, 4)}
    return bought
