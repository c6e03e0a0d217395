"""A history of forecasts and outcomes, and the scenarios that its earlier errors give a day."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from ...grids.grid import Floats, Ints
from ...schemas.errors import InputError
from ..assembly.horizon import WholeDay
from ..reading.faults import choose_from
from ..tables.series import Series, in_time_order
from ..tables.table import Table
from ..tables.times import clocks_go_forward
from ..tables.timing import Timing
from ..tables.units import Quantity
from ..tables.values import read_values, unit_of
from .draw import period_means
from .history import MIN_DAYS
from .reduce import reduce_scenarios

_SIDES = ("forecast", "actual")


@dataclass(frozen=True, eq=False)
class ForecastHistory:
    """`forecast` and `actual` are [day, profile, period] as shares, for the whole `days`."""

    path: Path
    profiles: tuple[str, ...]
    days: tuple[date, ...]
    forecast: Floats
    actual: Floats

    def days_to_plan(self, count: int) -> tuple[date, ...]:
        """Those with enough earlier days to make `count` scenarios from."""
        needed = max(MIN_DAYS, count)
        if len(self.days) <= needed:
            problem = f"It has {len(self.days)} whole days, and a day needs {needed} earlier ones"
            raise InputError.at(self.path, "", problem, "Give a longer history")
        return self.days[needed:]

    def require(self, day: date, count: int) -> None:
        usable = self.days_to_plan(count)
        if day not in usable:
            problem = f"It does not hold the whole of {day}"
            if day in self.days:
                earlier, needed = self.days.index(day), self.days.index(usable[0])
                problem = (
                    f"{day} has {earlier} earlier days to take errors from, and needs {needed}"
                )
            remedy = f"Choose days from {usable[0]} to {usable[-1]}"
            raise InputError.at(self.path, "", problem, remedy)

    def scenarios(self, day: date, count: int) -> tuple[Floats, tuple[float, ...]]:
        """[scenario, profile, period] and probabilities: the forecast plus earlier days' errors."""
        self.require(day, count)
        today = self.days.index(day)
        errors = self.actual[:today] - self.forecast[:today]
        draws = np.clip(self.forecast[today] + errors, 0.0, 1.0)
        reduction = reduce_scenarios(draws.reshape(today, -1), count)
        return draws[list(reduction.kept)], reduction.probabilities

    def came(self, day: date) -> Floats:
        return self.actual[self.days.index(day)]

    def error(self, day: date) -> float:
        """The mean absolute error of that day's forecast, over all profiles and periods."""
        return float(np.abs(self.came(day) - self.forecast[self.days.index(day)]).mean())


def read_forecast_history(
    table: Table,
    timing: Timing,
    day: WholeDay,
    known: Collection[str],
    chosen: Sequence[str],
    capacities_mw: Mapping[str, float],
) -> ForecastHistory:
    """Of the `chosen` among the scenario's `known` profiles, or else of all the table's columns."""
    series = in_time_order(table, timing, column_names(chosen))
    columns = _columns(series, known, chosen)
    for name in capacities_mw.keys() - columns.keys():
        problem = f"No profile of the history is named '{name}'"
        raise InputError.at("--capacity", "", problem, choose_from(name, columns))
    step, clock_rows, first = _on_the_clock(series)
    starts = _day_starts(table, step, first, len(clock_rows), day)
    shares = np.array(
        [_shares(series.table, n, pair, capacities_mw.get(n), step) for n, pair in columns.items()]
    )[..., clock_rows]
    rows = math.ceil(day.hours / step - 1e-9)
    whole = {each: row for each, row in starts.items() if 0 <= row <= shares.shape[2] - rows}
    means = [
        period_means(each[:, row : row + rows], step, day.periods, day.period_hours)
        for row in whole.values()
        for each in shares
    ]
    values = np.reshape(means, (len(whole), len(columns), len(_SIDES), day.periods))
    return ForecastHistory(table.path, tuple(columns), tuple(whole), *np.moveaxis(values, 2, 0))


def column_names(profiles: Collection[str]) -> list[str]:
    return [f"{name}_{side}" for name in profiles for side in _SIDES]


def _columns(series: Series, known: Collection[str], chosen: Sequence[str]) -> dict[str, list[int]]:
    """By profile, its forecast and its outcome."""
    table = series.table
    for name in chosen:
        if name not in known:
            problem = f"The scenario has no profile '{name}'"
            raise InputError.at("--profiles", "", problem, choose_from(name, known))
    if not chosen:
        expected = column_names(known)
        found = {table.find(name) for name in expected}
        if unknown := [column for column in series.value_columns if column not in found]:
            raise InputError(
                table.fault(
                    "This is no profile's forecast or outcome",
                    f"{choose_from(table.names[column], expected)}; or choose with --profiles",
                    column=column,
                )
                for column in unknown
            )
        chosen = [n for n in known if any(table.find(c) is not None for c in column_names([n]))]
    return {name: [table.column(each) for each in column_names([name])] for name in sorted(chosen)}


def _on_the_clock(series: Series) -> tuple[float, Ints, datetime]:
    """The length of a step, the row for each step of the table's own clock, and the first's time.

    If the clocks change, the row before a skipped hour stands in, and a repeated one counts once.
    """
    table, clock, step = series.table, series.clock, series.step_hours
    if step is None or clock is None or clock.days is None or not clock.in_hours:
        remedy = "Give each row its date and time, like 2024-03-31 14:00"
        raise table.error("The table does not tell the date and time of its rows", remedy)
    steps = np.rint((clock.wall - clock.wall[0]) / step).astype(np.int64)
    for row in np.flatnonzero((np.diff(steps) > 1) | (series.skipped[1:] > 0)) + 1:
        is_spring = clocks_go_forward(date.fromordinal(int(clock.days[row])))
        if series.skipped[row] or not (is_spring or clock.offsets[row] != clock.offsets[row - 1]):
            raise table.error("Rows are missing before this one", "Add them", table.rows[row])
    rows = np.searchsorted(np.maximum.accumulate(steps), np.arange(steps[-1] + 1), "right") - 1
    return step, rows, datetime.min + timedelta(days=-1, minutes=round(clock.wall[0] * 60))


def _day_starts(
    table: Table, step: float, first: datetime, count: int, day: WholeDay
) -> dict[date, int]:
    """Of `count` steps from the time `first`, that at which the scenario's day starts, by date."""
    if day.hours > 24 + 1e-9:
        problem = f"The scenario's day lasts {day.hours:g} h, so the history's days would overlap"
        raise table.error(problem, "Use a horizon of at most 24 h")
    per_day, lead = 24 / step, (day.start_hour - first.hour - first.minute / 60) / step
    if per_day < 1 or max(abs(rows - round(rows)) for rows in (per_day, lead)) > 1e-3:
        problem = f"With rows of {step:g} h, not every day has one at {day.start_hour:g} h"
        raise table.error(problem, "Give rows that divide the day, or set horizon.start_hour")
    return {
        first.date() + timedelta(days=number): round(lead) + number * round(per_day)
        for number in range(count // round(per_day) + 2)
    }


def _shares(
    table: Table, name: str, columns: list[int], capacity_mw: float | None, step_hours: float
) -> Floats:
    """[forecast or actual, row]."""
    remedy = f"Give shares from 0 to 1, or MW with the capacity or peak in --capacity {name}=MW"
    if capacity_mw is not None:
        values = read_values(table, columns, Quantity.POWER, step_hours=step_hours)[0] / capacity_mw
        remedy = f"Correct it, or --capacity {name}={capacity_mw:g}"
    else:
        for column in columns:
            unit = unit_of(table, column, Quantity.SHARE)
            if unit and unit.quantity is not Quantity.SHARE:
                raise InputError([table.fault("It does not hold shares", remedy, column=column)])
        values = read_values(table, columns, Quantity.SHARE)[0]
    for row, side in np.argwhere((values < 0) | (values > 1 + 1e-9)):
        problem = f"This is {values[row, side]:g} times the capacity"
        raise InputError([table.fault(problem, remedy, table.rows[row], columns[side])])
    return values.T
