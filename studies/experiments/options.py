"""The paper's Fig. 9: a DSO's active range with each set of controls, C1 to C8."""

from dataclasses import replace

import pandas as pd
from plotly.graph_objects import Figure

from ...operators.dso.offer import Offer
from ...reports.page.document import COLOURS
from ...reports.page.study import Axis, Chart, Plot
from ...scenarios.case import Controls, DsoCase
from ..results import FLOW, PERIOD, Outcome, Results, Row, axis_labels, table
from ..variants import dso_problems
from ..variants.study_setup import StudySetup

_KEY = (
    "APC is curtailment, OLTC tap changers, ADPF the plants' power factor, "
    "ESS storage and FL flexible load."
)
# As in section 6.2.5.
OPTIONS = {
    "C1": ("APC",),
    "C2": ("APC", "OLTC"),
    "C3": ("APC", "ADPF"),
    "C4": ("APC", "OLTC", "ADPF"),
    "C5": ("APC", "ESS"),
    "C6": ("APC", "FL"),
    "C7": ("APC", "ESS", "FL"),
    "C8": ("APC", "OLTC", "ESS", "FL"),
}
# Each control's switch, and the devices that it acts on.
_CONTROLS = {
    "APC": ("curtailment", "plants"),
    "OLTC": ("tap_changers", "tap_changers"),
    "ADPF": ("power_factor", "plants"),
    "ESS": ("storage", "stores"),
    "FL": ("flexible_load", "flexible_loads"),
}
_PANELS = {"plants and tap changers": "C1 C2 C3 C4", "storage and flexible load": "C1 C5 C6 C7 C8"}
_FIGURES = "lowest_mwh highest_mwh width_mwh most_down_mw most_up_mw"


def conduct(setup: StudySetup) -> Results:
    case = setup.dso_cases()[0]
    offers = _offers(setup, case)
    rows: list[Row] = []
    flows: list[Row] = []
    for option, offer in offers.items():
        labels: Row = {"option": option, "controls": "+".join(OPTIONS[option])}
        if isinstance(offer, Outcome):
            rows.append(labels | offer.cells)
            continue
        rows.append(labels | Outcome().cells | _figures(offer, case.horizon.period_hours))
        flows += [
            {"option": option, "period": period, "base_mw": base, "min_mw": low, "max_mw": high}
            for period, (base, low, high) in enumerate(
                zip(offer.base, offer.lowest, offer.highest, strict=True), start=1
            )
        ]
    options = table(rows, "option controls", _FIGURES)
    ranges = table(flows, "option period", "base_mw min_mw max_mw")
    notes = [f"The active range of {case.name}, for all of its feeders.", _KEY]
    notes += [
        f"It has no {devices.replace('_', ' ')}, so {control} changes nothing."
        for control, (_, devices) in _CONTROLS.items()
        if not getattr(case.network, devices)
    ]
    plots = [_range_plot(title, names.split(), ranges) for title, names in _PANELS.items()]
    charts = [*plots, _gain_chart(options)] if len(ranges) else []
    return Results({"options": options}, charts, notes, {"ranges": ranges})


def _offers(setup: StudySetup, case: DsoCase) -> dict[str, Offer | Outcome]:
    """Options that differ only in devices that the DSO lacks are solved once."""
    solved: dict[Controls, Offer | Outcome] = {}
    offers = {}
    with setup.workers(case) as workers:
        for option, used in OPTIONS.items():
            controls = Controls(
                **{
                    switch: control in used and bool(getattr(case.network, devices))
                    for control, (switch, devices) in _CONTROLS.items()
                }
            )
            if controls not in solved:
                setup.notice(f"{case.name}: range with {option}, {'+'.join(used)}")
                network = replace(case.network, controls=controls)
                changed = replace(case, network=network, cost_points=3)
                solved[controls] = dso_problems.offer(changed, "p", None, workers)
            offers[option] = solved[controls]
    return offers


def _figures(offer: Offer, hours: float) -> Row:
    return {
        "lowest_mwh": offer.lowest.sum() * hours,
        "highest_mwh": offer.highest.sum() * hours,
        "width_mwh": (offer.highest - offer.lowest).sum() * hours,
        "most_down_mw": (offer.base - offer.lowest).max(),
        "most_up_mw": (offer.highest - offer.base).max(),
    }


def _gain_chart(options: pd.DataFrame) -> Chart:
    """Against C1, or else the first option that meets the limits."""
    first = options.loc[options["outcome"] == "ok"].iloc[0]
    gains = {
        "Lower import": first["lowest_mwh"] - options["lowest_mwh"],
        "Higher import": options["highest_mwh"] - first["highest_mwh"],
    }
    data = pd.DataFrame(gains).set_axis(axis_labels(options, "option"))
    title = f"What each option adds to the range of {first['option']}"
    return Chart(title, data, Axis("Option", ""), Axis("Over the day", "MWh"), "stacked")


def _range_plot(title: str, options: list[str], ranges: pd.DataFrame) -> Plot:
    figure = Figure(layout={"xaxis_title": str(PERIOD), "yaxis_title": str(FLOW["p"])})
    figure.update_xaxes(dtick=1 + ranges["period"].nunique() // 13)
    symbols = ("circle", "square", "diamond", "triangle-up", "cross")
    for option, colour, symbol in zip(options, COLOURS, symbols, strict=False):
        own = ranges[ranges["option"] == option]
        for column, dash in (("max_mw", "solid"), ("min_mw", "dash")):
            figure.add_scatter(
                x=own["period"].tolist(),
                y=own[column].tolist(),
                name=f"{option} {'+'.join(OPTIONS[option])}",
                legendgroup=option,
                showlegend=column == "max_mw",
                mode="lines+markers",
                line={"color": colour, "dash": dash},
                marker={"symbol": f"{symbol}-open", "size": 8},
            )
    return Plot(f"Highest (solid) and lowest (dashed) import: {title}", figure)
