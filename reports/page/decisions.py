"""The report's account of why each purchase was made, and of the TSO's own actions."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...grids.grid import Floats
from ...grids.naming import labels
from ...schemas.errors import InputError
from ...schemas.market import Quantity
from ..record import RunRecord
from ..reserve_text import POWER_UNITS
from ..tables.decisions import CORRECTIVE_FILE, PURCHASES_FILE, REDISPATCH_FILE, Decisions
from ..tables.purchases import CHEAPER, LEAST_ORDER, SHIFT, UNKNOWN, energy_either_way
from ..tables.redispatch import TOTALS, has_only_totals
from .answer import ENERGY_UNITS
from .document import Part, numbers, panels, plot
from .markup import MISSING, Content, Figure, figure, folded, note, paragraphs, table, tag
from .violations import outage_cell

MAX_ROWS = 500
_ROWS_UNFOLDED = 30
# Below this, a move shows as 0.0 MW.
_LEAST_MW = 0.05
_CAUSES = {
    "flow": "Overload of {}",
    "voltage": "Voltage at {}",
    "reactive_limit": "Reactive limit of {}",
    "active_limit": "Active limit of {}",
    "collapse": "No power flow solution",
    CHEAPER: "No limit: cheaper than the TSO's own means",
    SHIFT: "Makes up for energy shifted in another period",
    UNKNOWN: "Not known",
}
_KEPT = "The TSO keeps its grid and its states to itself."
_SEVERITY = ("shed_mw", "curtailment_mw", "generators_up_mw")


def purchases_part(decisions: Decisions) -> Part:
    record, purchases = decisions.files.record, _records(decisions.purchases)
    best_paid = decisions.purchases.paid_eur.abs().nlargest(MAX_ROWS).index
    header = ("DSO", "Period", "Order", "Paid (EUR)", "Price (EUR)", "Cause", "Outage", "Scenario")
    orders = cache(record.orders)
    rows = [_purchase_row(purchases[each], orders) for each in sorted(best_paid)]
    each = table([*header, "Without it", "Limit"], rows, id="each-purchase")
    if decisions.files.tso_case is None:
        how = paragraphs(f"The causes are not known. {_KEPT}")
    elif decisions.why_no_causes:
        how = paragraphs(f"The causes are not known. {decisions.why_no_causes}")
    else:
        how = note(
            "A purchase's cause is the limit that is violated most if that DSO goes back to its "
            "baseline and all other controls are held. A negative order is less import."
        )
    by_scenario = (
        "Orders differ by scenario. Each row has their expectation and range, and the worst limit "
        "that any scenario violates without its own order."
    )
    content = [
        how,
        note(by_scenario * record.orders_by_scenario),
        _by_cause(record, purchases),
        folded("Each purchase", each)
        if len(rows) > _ROWS_UNFOLDED
        else [tag("h3", "Each purchase"), each],
        _cut_note(len(purchases), "best paid", PURCHASES_FILE),
    ]
    return Part("why", "Why it was bought", content)


def actions_part(decisions: Decisions) -> Part:
    title = "The TSO's own actions"
    if decisions.files.tso_case is None:
        return Part("actions", title, paragraphs(f"These cannot be shown. {_KEPT}"))
    try:
        redispatch, corrective = decisions.redispatch, decisions.corrective_actions
    except InputError as error:
        return Part("actions", title, paragraphs(f"These cannot be shown. {error}"))
    if redispatch.empty:
        return Part("actions", title, paragraphs("The market schedule needed none."))
    terms = decisions.files.record.terms
    day, is_plan = terms.day, terms.operation is None
    weight = redispatch.scenario.map(dict(zip(day.scenarios, day.probabilities, strict=True)).get)
    expected = redispatch.assign(
        down=weight * redispatch.redispatch_mw.clip(upper=0),
        up=weight * redispatch.redispatch_mw.clip(lower=0),
        eur=weight * redispatch.cost_eur,
    )
    by_period = expected.groupby("period")[["down", "up"]].sum()
    caption = "Expected redispatch" if is_plan else "Redispatch"
    content = [
        panels(plot("redispatch", f"{caption} of all generators", wide=True)),
        _by_generator(expected, day.period_hours, is_plan),
        _by_outage(corrective),
    ]
    data = {way: numbers(np.asarray(by_period[way]), 3) for way in ("down", "up")}
    return Part("actions", title, content, {"redispatch": data})


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """With None for what is missing."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def _cause(purchase: dict[str, Any]) -> tuple[str, str]:
    """In words, and its outage."""
    outage = outage_cell(purchase["outage"]) if purchase["element"] else MISSING
    return _CAUSES[purchase["cause"]].format(purchase["element"]), outage


def _purchase_row(
    purchase: dict[str, Any], orders: Callable[[str, Quantity], Floats]
) -> tuple[object, ...]:
    def measured(value: float | None, unit: str | None, decimals: int) -> str:
        return figure(value, decimals, f" {unit}")

    quantity, unit = purchase["quantity"], purchase["unit"]
    order = measured(purchase["power"], POWER_UNITS[quantity], 2)
    by_scenario = orders(purchase["dso"], quantity)[:, purchase["period"] - 1]
    if np.ptp(by_scenario) >= LEAST_ORDER:
        order = Figure(
            f"{order} ({figure(by_scenario.min(), 2)} to {figure(by_scenario.max(), 2)})"
        )
    return (
        purchase["dso"],
        f"{purchase['period']} ({purchase['time']})" if purchase["time"] else purchase["period"],
        order,
        figure(purchase["paid_eur"]),
        figure(purchase["price_eur"], 2, f"/{ENERGY_UNITS[quantity]}"),
        *_cause(purchase),
        purchase["scenario"],
        *(measured(purchase[key], unit, 4 if unit == "p.u." else 1) for key in ("value", "limit")),
    )


def _by_cause(record: RunRecord, purchases: list[dict[str, Any]]) -> Content:
    groups: dict[tuple[str, ...], list[tuple[float, float]]] = defaultdict(list)
    energies = cache(partial(energy_either_way, record))
    for each in purchases:
        energy = energies(each["dso"], each["quantity"]).item(each["period"] - 1)
        groups[*_cause(each), each["quantity"]].append((energy, each["paid_eur"]))
    rows = []
    for (*cause, quantity), group in sorted(groups.items(), key=lambda g: -np.sum(g[1], axis=0)[1]):
        (energy, eur), unit = np.sum(group, axis=0).tolist(), ENERGY_UNITS[quantity]
        price = figure(eur / energy if energy else None, 2, f"/{unit}")
        rows.append((*cause, len(group), figure(energy, 1, f" {unit}"), figure(eur), price))
    header = ("Cause", "Outage", "Purchases", "Amount", "Paid (EUR)", "Mean price (EUR)")
    return table(header, rows, id="causes")


def _by_generator(expected: pd.DataFrame, period_hours: float, is_plan: bool) -> Content:
    rows = [
        (
            labels("generator", [own.generator.iloc[0]], [own["name"].iloc[0]])[0],
            *(figure(abs(own[way].sum()) * period_hours, 1) for way in ("up", "down")),
            figure(max(own.redispatch_mw, key=abs), 1),
            figure(own.eur.sum()),
        )
        for _, own in sorted(
            expected.groupby("generator"), key=lambda each: (each[1].down - each[1].up).sum()
        )
        if own.redispatch_mw.abs().max() >= _LEAST_MW
    ]
    header = ("Generator", "Up (MWh)", "Down (MWh)", "Largest move (MW)", "Cost (EUR)")
    return [
        table(header, rows[:MAX_ROWS], id="redispatch") if rows else None,
        note(
            "Moves from the market schedule before any outage, the grid's losses included. A "
            "negative cost is a refund."
            + " Energy and cost are expectations over the weather."
            * is_plan
        ),
        _cut_note(len(rows), "most moved", REDISPATCH_FILE),
    ]


def _by_outage(corrective: pd.DataFrame) -> Content:
    if corrective.empty:
        return None
    # Load that an outage lets the TSO serve again is not shed by it.
    sizes = corrective.assign(shed_mw=corrective.shed_mw.clip(lower=0))[list(TOTALS)].abs()
    largest = pd.DataFrame(sizes.groupby(corrective.outage).max())
    worst = {str(outage): own for outage, own in zip(largest.index, _records(largest), strict=True)}
    source = (
        "gridpact.load_run(DIR).of_outages(NAME)"
        if has_only_totals(corrective)
        else CORRECTIVE_FILE
    )
    ranked = sorted(worst, key=lambda each: [-round(worst[each][name], 2) for name in _SEVERITY])
    shown = [
        name
        for name in TOTALS
        if name == "shed_mw" or any(own[name] >= _LEAST_MW for own in worst.values())
    ]
    rows = [
        (outage_cell(outage), *(figure(worst[outage][name], 2) for name in shown))
        for outage in ranked[:MAX_ROWS]
    ]
    return [
        tag("h3", "Corrective actions by outage"),
        table(["Outage", *(f"{TOTALS[name]} (MW)" for name in shown)], rows, id="corrective"),
        note(
            "Each figure is the largest change from the normal state that the outage calls for. "
            "Generators' corrective moves cost nothing in the plan, so they are one feasible "
            f"choice, and smaller moves may do. {source} has each element in each state."
        ),
        _cut_note(len(worst), "most severe", CORRECTIVE_FILE),
    ]


def _cut_note(count: int, which: str, file: str) -> Content:
    text = f"The table holds the {MAX_ROWS} {which} of {count:,}; {file} has all."
    return note(text) if count > MAX_ROWS else None
