"""Which days a backtest runs, and each day's weather as a plan and an operated day take it."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from ...grids.grid import Floats
from ...grids.naming import listing
from ...scenarios.assembly.cases import CaseBuilder
from ...scenarios.assembly.profiles import ProfileSet
from ...scenarios.files import ScenarioFiles
from ...scenarios.tables.table import read_table
from ...scenarios.tables.timing import Timing
from ...scenarios.weather.forecast_errors import (
    ForecastHistory,
    column_names,
    read_forecast_history,
)
from ...schemas.errors import InputError
from .options import BacktestOptions, items

MADE_UP_HISTORY = Path(__file__).with_name("made_up_history.csv")
DEFAULT_DAYS = 3


@dataclass(frozen=True, eq=False)
class Weather:
    """`others` has the expected values of the profiles that the history leaves out."""

    history: ForecastHistory
    others: Mapping[str, Floats]
    run_periods: slice
    options: BacktestOptions

    @staticmethod
    def read(files: ScenarioFiles, options: BacktestOptions) -> "Weather":
        builder, day = CaseBuilder(files), files.day
        prices = builder.price_names()
        profiles = {n: each for n, each in files.scenario.profiles.items() if n not in prices}
        if day.actual is not None:
            problem = "This day's weather has come already"
            raise InputError.at(files.path, "actual", problem, "Give the scenario of a plan")
        path = MADE_UP_HISTORY if options.history is None else Path(options.history)
        table = read_table(path, options.sheet, options.decimal, column_names(profiles))
        chosen = items(options.profiles)
        timing = Timing(None, options.time_column, options.stamps, options.where, history=True)
        history = read_forecast_history(table, timing, day, profiles, chosen, options.capacities_mw)
        if hidden := builder.own_profile_names().intersection(history.profiles):
            problem = f"An operator's own {listing(sorted(hidden))} would hide the history's"
            raise InputError.at(files.path, "profiles", problem, "Remove it there, or rename it")
        expected = ProfileSet(profiles, replace(day, run_periods=slice(None)), False).as_expected()
        others = {
            name: values[0]
            for name, profile in profiles.items()
            if name not in history.profiles
            and (values := expected.get(name, profile, "values", float("inf"))) is not None
        }
        files.findings.raise_faults()
        return Weather(history, others, day.run_periods, options)

    def days(self) -> list[date]:
        """Those asked for, and of the others those with the worst forecasts."""
        history, options = self.history, self.options
        usable, spans = history.days_to_plan(options.scenarios), options.spans
        if not spans and not options.worst_days:
            return list(usable[-DEFAULT_DAYS:])
        for end in (end for span in spans for end in span):
            history.require(end, options.scenarios)
        listed = {day for day in usable for first, last in spans if first <= day <= last}
        others = sorted((day for day in usable if day not in listed), key=history.error)
        return sorted(listed.union(others[::-1][: options.worst_days]))

    def overrides(self, day: date) -> list[str]:
        """What is known the day before, in place of the scenario's own weather."""
        values, probabilities = self.history.scenarios(day, self.options.scenarios)
        names = json.dumps([f"s{number + 1}" for number in range(len(values))])
        by_profile = dict(zip(self.history.profiles, values.swapaxes(0, 1), strict=True))
        profiles = (
            f'profiles."{name}"={each.round(8).tolist()}'
            for name, each in {**self.others, **by_profile}.items()
        )
        return [
            f"horizon.scenarios={names}",
            f"horizon.only_scenarios={names}",
            f"horizon.probabilities={list(probabilities)}",
            *profiles,
        ]

    def actual_csv(self, day: date) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["period", *self.history.profiles])
        periods = enumerate(self.history.came(day).T[self.run_periods], start=1)
        writer.writerows([period, *(f"{v:.8f}" for v in values)] for period, values in periods)
        return text.getvalue()
