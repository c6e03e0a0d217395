"""Days of a history, each planned and then operated with each kind of offer, against hindsight."""

import pandas as pd

from ...grids.naming import listing
from ...reports.page.study import Axis, Chart
from ...scenarios.files import ScenarioFiles
from ...scenarios.load import check_scenario
from ..backtest.day import BacktestDay
from ..backtest.options import items
from ..backtest.weather import Weather
from ..results import CENT_EUR, Outcome, Results, Row, table
from ..variants.study_setup import StudySetup

_SAVINGS = "saving_eur hindsight_saving_eur share_of_hindsight"
_METHOD = (
    "A day's scenarios are its forecast plus the forecast errors of earlier days. Hindsight is the "
    "joint optimum in the actual weather. Both savings are over the same day with no coordination, "
    "on top of the same market schedule."
)


def conduct(setup: StudySetup) -> Results:
    setup.all_cases()
    options, periods = setup.backtest, setup.federation.horizon.periods
    weather = Weather.read(ScenarioFiles(setup.federation.path, setup.overrides), options)
    kinds = items(options.kinds)
    runs = [BacktestDay(setup, weather, day, kind) for day in weather.days() for kind in kinds]
    for each in runs:
        check_scenario(setup.federation.path, each.overrides)
        each.require_same_inputs()
    costs = "uncoordinated_eur operated_eur hindsight_eur"
    bands = "p_sufficed_periods p_beyond_mwh q_sufficed_periods q_beyond_mvarh"
    figures = f"forecast_error {costs} {_SAVINGS} states insecure_states {bands}"
    days = table([each.row() for each in runs], "day kind", figures)
    by_kind = {kind: days.loc[days["kind"] == kind] for kind in kinds}
    totals = [{"kind": kind, **_total(own)} for kind, own in by_kind.items()]
    counts = "days failed_days insecure_days compared_days"
    tables = {
        "totals": table(totals, "kind", f"{counts} {_SAVINGS} states insecure_states"),
        "savings": days[
            f"day kind outcome forecast_error {_SAVINGS} insecure_states detail".split()
        ],
    }
    if reserved := [row for own in by_kind.values() for row in _reservations(own, periods)]:
        tables["reservations"] = table(
            reserved, "power", "periods sufficed_periods days sufficed_days"
        )
    notes = [*map(_answer, totals), *_sources(weather), _METHOD]
    return Results(tables, [_chart(days)], notes, series={"days": days})


def _total(days: pd.DataFrame) -> Row:
    """The share is a sum over a sum, of the days that have both savings."""
    compared = days.dropna(subset=["saving_eur", "hindsight_saving_eur"])
    failed = days.loc[days["outcome"] == "failed", "day"].tolist()
    insecure = days.loc[days["outcome"] == "violated", "day"].tolist()
    others = [day for day in days["day"] if day not in {*compared["day"], *failed, *insecure}]
    named = (("Failed", failed), ("Insecure", insecure), ("With nothing to compare", others))
    detail = " ".join(f"{text}: {', '.join(each)}." for text, each in named if each)
    row: Row = {
        **Outcome("failed" if failed else "violated" if insecure else "ok", detail).cells,
        "days": len(days),
        "failed_days": len(failed),
        "insecure_days": len(insecure),
        "compared_days": len(compared),
        "states": int(days["states"].sum()),
        "insecure_states": int(days["insecure_states"].sum()),
    }
    if len(compared):
        row["saving_eur"] = saving_eur = float(compared["saving_eur"].sum())
        row["hindsight_saving_eur"] = best_eur = float(compared["hindsight_saving_eur"].sum())
        row["share_of_hindsight"] = saving_eur / best_eur if best_eur > CENT_EUR else None
    return row


def _reservations(days: pd.DataFrame, periods: int) -> list[Row]:
    """It sufficed in a period if it did for every DSO, and on a day if in every period."""
    by_power = {"active": days["p_sufficed_periods"], "reactive": days["q_sufficed_periods"]}
    return [
        {
            "power": power,
            "periods": int(sufficed.count()) * periods,
            "sufficed_periods": int(sufficed.sum()),
            "days": int(sufficed.count()),
            "sufficed_days": int((sufficed == periods).sum()),
        }
        for power, sufficed in by_power.items()
        if len(sufficed.dropna())
    ]


def _answer(total: Row) -> str:
    share = total.get("share_of_hindsight")
    captured = "have no share" if share is None else f"capture {share:.1%}"
    return (
        f"The {total['kind']} offers {captured} of hindsight's saving, on {total['compared_days']} "
        f"of {total['days']} days; insecure joined states: {total['insecure_states']}."
    )


def _sources(weather: Weather) -> list[str]:
    notes = []
    if weather.options.history is None:
        notes.append(
            "The history is made up, from random wind and clouds with random forecast errors. "
            "Give your own with --history."
        )
    if weather.others:
        names = listing(weather.others)
        notes.append(f"Not from the history, and as the scenario expects on every day: {names}.")
    return notes


def _chart(days: pd.DataFrame) -> Chart:
    """Each kind has the hindsight of its own market schedule; the chart shows the largest."""
    savings = days.pivot(index="day", columns="kind", values="saving_eur")
    savings["hindsight"] = days.groupby("day")["hindsight_saving_eur"].max()
    return Chart("Saving over no coordination", savings, Axis("Day", ""), Axis("Saving", "EUR"))
