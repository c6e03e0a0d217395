"""Each DSO's range, setpoint, delivery, costs and settlement: the paper's Figs. 4 to 8."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...federates.offers import Offer
from ...operators.roles import ActiveOffer
from ...schemas.checks import band_of
from ...schemas.envelope import free_limits_mw
from ...schemas.market import Quantity, Setpoint
from ..record import POWERS, RunRecord
from ..run_files import RunFiles
from ..summary import Summary
from ..tables.pricing import cost_points, curve_price_eur, flow_on_curve, hull_at
from ..tables.settlement import Account, Settlement
from .answer import POWER_NAMES
from .document import Part, numbers, panels, plot
from .envelope import envelope_data, spread_data
from .markup import Html, choice, note, paragraphs, tag
from .security import period_options

PANELS = 6
# What keeps the page small. Beyond these it shows the best paid DSOs, and says so.
MAX_DSO_PERIODS = 20_000
MAX_COST_POINTS = 40


def charted_dsos(summary: Summary, periods: int) -> list[str]:
    """In the scenario's order, unless they take more than one page of panels."""
    names = list(summary.dsos)
    if len(names) > PANELS:
        names.sort(key=lambda name: -round(summary.dsos[name].paid_eur))
    return names[: max(PANELS, MAX_DSO_PERIODS // periods)]


def dso_choice(names: Sequence[str]) -> Html:
    return choice("DSO", "dso", enumerate(names))


def _scenario_choice(record: RunRecord) -> Html | None:
    options = enumerate(record.terms.day.scenarios)
    return choice("Scenario", "scenario", options) if record.orders_by_scenario else None


def ranges_part(files: RunFiles, settlement: Settlement, names: Sequence[str]) -> Part:
    count, pages = len(files.record.terms.dsos), range(0, len(names), PANELS)
    groups = [(first, f"{first + 1} to {min(first + PANELS, len(names))}") for first in pages]
    remark = "A delivery's whiskers span the weather scenarios."
    if files.record.terms.operation:
        remark = "Each period shows the offer that bound in it."
    elif files.record.orders_by_scenario:
        remark = "A reserve offer has a range and an order for each scenario, and one is shown."
    content = [
        paragraphs(
            "What each DSO offered, what the TSO ordered, and what the DSO delivers. Flows are "
            f"positive from the TSO to the DSO. {remark}"
        ),
        _scenario_choice(files.record),
        choice("DSOs, the best paid first", "first", groups) if len(groups) > 1 else None,
        panels(
            plot("flow", "", slot=slot, power=power)
            for slot in range(min(PANELS, len(names)))
            for power, _, _ in POWERS
        ),
        note(
            f"The charts hold the {len(names):,} best paid of {count:,} DSOs; interface.csv and "
            "settlement.csv have all."
            if len(names) < count
            else ""
        ),
    ]
    dsos = [_dso(files, name, settlement.accounts[name]) for name in names]
    return Part("ranges", "Offers and orders", content, {"dsos": dsos}, "flexibility.js")


def detail_part(
    record: RunRecord, settlement: Settlement, names: Sequence[str], times: Sequence[str] | None
) -> Part:
    traded = [power for power, _, _ in POWERS if power in record.stages]
    is_alone = len(traded) == 1
    receipts = [settlement.accounts[names[0]].columns[f"{each}_received_eur"] for each in "pq"]
    best_paid_period = int(np.sum(np.array(receipts), axis=0).argmax())
    content = [
        dso_choice(names),
        _scenario_choice(record),
        panels(
            (
                plot("gap", f"{POWER_NAMES[each]}: delivery less setpoint", power=each)
                for each in "pq"
            ),
            plot("voltage", "Voltage at the interface"),
            plot("held", "Active power while the reactive range is explored"),
            plot("energy", "Energy that each shift has moved, within its limits", wide=True),
        ),
    ]
    if traded:
        content += [
            tag("h3", "Its prices"),
            panels(
                plot(
                    "ends",
                    f"{POWER_NAMES[each]}: cost at the ends of the range",
                    wide=is_alone,
                    power=each,
                )
                for each in traded
            ),
            choice(
                "Period",
                "period",
                period_options(record.terms.day.periods, times),
                best_paid_period,
            ),
            panels(
                plot("curve", f"{POWER_NAMES[each]}: cost curve", wide=is_alone, power=each)
                for each in traded
            ),
            note(
                "An order is priced on the lower convex hull of the DSO's cost points. With an "
                "envelope, they price the part that needs no shift, and shifts are paid on top."
            ),
        ]
    return Part("detail", "One DSO in detail", content)


def _dso(files: RunFiles, name: str, account: Account) -> dict[str, Any]:
    record, result = files.record, files.dso_result(name)
    setpoint, delivery = record.setpoints.get(name), record.deliveries.get(name)
    dso: dict[str, Any] = {"name": name, "leftOut": name in record.left_out}
    for power, field, _ in (*POWERS, ("v", "v_pu", "pu")):
        decimals = 5 if power == "v" else 4
        series = {"set": setpoint and getattr(setpoint, field)}
        if delivery:
            table = getattr(delivery, field)
            least, most = np.min(table, axis=0), np.max(table, axis=0)
            series |= {"delivered": record.expected(table), "least": least, "most": most}
        dso[power] = {key: numbers(values, decimals) for key, values in series.items()}
    for power, field, _ in POWERS:
        dso[power] |= _offer(record, name, power) | spread_data(record, name, power)
        if setpoint and (offers := record.scenario_offers(name, power)):
            hours = record.terms.day.period_hours
            dso[power]["scenarios"] = [
                _priced(offer, setpoint.in_scenario(scenario), hours)
                | {
                    "set": numbers(setpoint.planned(power, scenario), 4),
                    "delivered": numbers(delivery and getattr(delivery, field)[scenario], 4),
                }
                for scenario, offer in enumerate(offers)
            ]
    if reactive := record.traded_offer(name, "q"):
        held = result.held_mw if result else {}
        dso["held"] = {key: numbers(values, 4) for key, values in held.items()}
        dso["held"]["offered"] = numbers(reactive.range.p_base_mw, 4)
    dso["account"] = {key: numbers(values, 3) for key, values in account.columns.items()}
    return dso


def _offer(record: RunRecord, name: str, power: Quantity) -> dict[str, Any]:
    band, offer = record.band(name, power), record.traded_offer(name, power)
    if band is None:
        return {}
    if offer is None or record.scenario_offers(name, power):
        return {"base": numbers(band.base, 4)}
    data = _priced(offer, record.setpoints.get(name), record.terms.day.period_hours)
    if (operation := record.terms.operation) and operation.day_ahead[name].reoffers:
        # Each period's limits count from the energy of that moment, so no running sum fits them.
        data.pop("shifts", None)
    return data


def _priced(offer: Offer, setpoint: Setpoint | None, period_hours: float) -> dict[str, Any]:
    band, points = band_of(offer.range), cost_points(offer)
    order = setpoint and (flow_on_curve(offer, setpoint), curve_price_eur(offer, setpoint))
    priced = (
        free_limits_mw(offer.range) if isinstance(offer, ActiveOffer) else (band.low, band.high)
    )
    ends = [[hull_at(each, flow) for each, flow in zip(points, end, strict=True)] for end in priced]
    return {
        **{key: numbers(values, 4) for key, values in band._asdict().items()},
        **envelope_data(offer, setpoint, period_hours),
        "order": numbers(order, 4),
        "ends": numbers(ends, 2),
        "curves": [_curve(each) for each in points],
    }


def _curve(points: Sequence[tuple[float, float]]) -> list[list[float]]:
    """Flow and cost of each point, and a 1 if it lies above the hull."""
    picked = np.unique(np.linspace(0, len(points) - 1, MAX_COST_POINTS).round().astype(int))
    curve = []
    for flow, cost in (points[each] for each in picked.tolist()):
        is_above = cost - hull_at(points, flow) > 0.005
        curve.append([round(flow, 4), round(cost, 2), *([1] * is_above)])
    return curve
