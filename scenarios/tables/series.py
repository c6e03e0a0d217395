"""A table's rows in time order, by the one reading of its times that makes sense."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ...grids.grid import Floats, Ints
from ...grids.naming import listing
from ...schemas.errors import InputError
from .clock import Clock, read_clock
from .day_rows import with_a_row_per_time
from .names import REMARKS as REMARKS
from .names import fold, says_day_first
from .numbers import is_gap, is_placeholder
from .order import count_per_day, time_order
from .rows import choose_rows
from .table import Table
from .time_columns import TimeColumns, find_time_columns, with_serial_dates_written_out
from .timing import Timing


@dataclass(frozen=True, eq=False)
class Series:
    """The rows in time order, with the count of those missing before each in `skipped`.

    `starts` are in hours from the first row's midnight, on the table's own clock. They and
    `step_hours` are None unless the table tells.
    """

    table: Table
    value_columns: tuple[int, ...]
    skipped: Ints
    clock: Clock | None = None
    step_hours: float | None = None
    starts: Floats | None = None

    def describe(self, columns: Sequence[int], units: Sequence[str]) -> str:
        """How these columns were read, for the user to check."""
        table, clock = self.table, self.clock
        names = listing(repr(table.names[column] or column + 1) for column in columns)
        text = f"column {names} ({'; '.join(dict.fromkeys(units))}), {len(table.rows)} rows"
        if clock is None:
            return f"{text} with no times, from line {table.rows[0].line} to {table.rows[-1].line}"
        by = listing(repr(table.names[column] or column + 1) for column in clock.columns.all)
        step = f" of {self.step_hours:g} h" if self.step_hours else ""
        return f"{text}{step} that start from {self._time(0)} to {self._time(-1)}, by {by}"

    def _time(self, row: int) -> str:
        clock, table = self.clock, self.table
        assert clock is not None
        if not clock.in_hours:
            return " ".join(table.texts(column)[row] for column in clock.columns.all)
        minutes = round(clock.wall[row] * 60)
        if clock.days is None:
            return f"{minutes // 60 % 24:02}:{minutes % 60:02}"
        time = datetime.min + timedelta(days=-1, minutes=minutes)
        return (
            time.strftime("%d %b %H:%M") if clock.typical_year else time.isoformat(" ", "minutes")
        )


def in_time_order(table: Table, timing: Timing, wanted: Sequence[str] = ()) -> Series:
    """`wanted` names the columns that will be read, if that is known."""
    table = table.where(timing.where)
    named = None if timing.time_column is None else table.column(timing.time_column)
    table = with_serial_dates_written_out(table, named)
    by_day = with_a_row_per_time(table, named) if (timing.step_hours or 0) < 24 else None
    if by_day:
        table, named = by_day, len(by_day.names) - 2
    used = [column for name in wanted if (column := table.find(name)) is not None]
    labels = [table.column(name) for name in timing.where]
    clocks, timed = find_time_columns(table, named, used)
    others = (i for i in range(len(table.names)) if i not in timed and i not in labels)
    values = tuple(i for i in others if not _is_remarks(table, i))
    if not values:
        raise table.error("The table has no column of values", "Add one beside the time")
    series = Series(table, values[-1:] if by_day else values, np.zeros(len(table.rows), np.int64))
    if named is not None:
        clocks = [clock for clock in clocks if named in clock.all][:1]
        if not clocks:
            problem = f"The column '{table.names[named]}' does not tell a row's time"
            raise table.error(problem, "Name the column with the time of day, or with the period")
    if timing.day is not None:
        clocks = [clock for clock in clocks if clock.date]
        if not clocks:
            remedy = "Add them, name their column in time_column, or remove 'day'"
            raise table.error("The table has no dates to choose a day by", remedy)
    return _by_clocks(series, clocks, timing, used or series.value_columns) if clocks else series


def _is_remarks(table: Table, column: int) -> bool:
    """By its name, or by holding words or one label; a column of empty or bad numbers is not."""
    if REMARKS.fullmatch(fold(table.names[column])):
        return True
    texts = {text for text in set(table.texts(column)) if not is_placeholder(text)}
    if len(table.names) == 1 or all(map(is_gap, texts)):
        return False
    is_label = len(texts) == 1 and len(table.rows) > 1 and min(texts)[0].isalpha()
    return is_label or not any(re.search(r"\d", text) for text in texts)


def _by_clocks(
    series: Series, found: list[TimeColumns], timing: Timing, used: Sequence[int]
) -> Series:
    """Several clocks must agree, unless the first is local and the others are in UTC."""
    table = series.table
    if len(found) > 1 and all(_is_utc(table, each) != (each is found[0]) for each in found):
        found = found[:1]
    clocks = [_date_orders(table, columns, timing) for columns in found[:6]]
    # Of a start and an end, the start counts. A time that hardly changes is no row's own.
    counts = [len(np.unique(orders[0].wall)) for orders in clocks]
    clocks = [orders for orders, n in zip(clocks, counts, strict=True) if 2 * n > max(counts)]
    clocks = [orders for orders in clocks if not orders[0].ends] or clocks
    if len(clocks) == 1 or not any(table.names):
        return _by_clock(series, clocks[0], timing, used)
    readings, errors = [], []
    for orders in clocks:
        try:
            readings.append(_by_clock(series, orders, timing, used))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    is_placed = timing.history or timing.day is not None
    if (errors and is_placed) or not all(_agree(readings[0], r, timing) for r in readings):
        raise timing.ask_for_clock(table, [orders[0] for orders in clocks])
    return readings[0]


def _is_utc(table: Table, columns: TimeColumns) -> bool:
    texts = [text for i in columns.all for text in (table.names[i], str(table.rows[0][i]))]
    return any(re.search(r"(?i)(utc|gmt)(?! ?[+-])|\dZ$|\+00:?00$", text) for text in texts)


def _agree(one: Series, other: Series, timing: Timing) -> bool:
    if one.table.rows != other.table.rows:
        return False
    if not timing.history or one.starts is None or other.starts is None:
        return True
    return bool(np.allclose(one.starts, other.starts, rtol=0, atol=1e-3))


def _date_orders(table: Table, columns: TimeColumns, timing: Timing) -> list[Clock]:
    """01/02/2024 is read both ways, unless the header tells or only one gives days in a row."""
    orders = [True]
    if len(columns.date) == 1 and re.search(
        r"(?<![\d/-])\d\d?[-/]\d\d?[-/]\d", str(table.rows[0][columns.date[0]])
    ):
        told = says_day_first(table.names[columns.date[0]])
        orders = [True, False] if told is None else [told]
    clocks, errors = [], []
    for day_first in orders:
        try:
            clocks.append(read_clock(table, columns, day_first, timing.step_hours))
        except InputError as error:
            errors.append(error)
    if not clocks:
        raise max(errors, key=lambda error: [*map(int, re.findall(r"\d+", str(error.faults[0])))])
    if len(clocks) == 1:
        return clocks
    days = [np.unique(clock.wall // 24) for clock in clocks]
    shares = [len(each) / (np.ptp(each) + 1) for each in days]
    if shares[0] != shares[1] and (timing.history or max(shares) >= 0.5):
        return [clocks[int(np.argmax(shares))]]
    return clocks


def _by_clock(series: Series, orders: list[Clock], timing: Timing, used: Sequence[int]) -> Series:
    readings, errors = [], []
    for clock in orders:
        try:
            readings.append(_reading(series, clock, timing, used))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if readings[0].table.rows != readings[-1].table.rows:
        problem = "The dates can be read with the day first or with the month first"
        remedy = "Write them like 2024-03-31, or add (DD/MM/YYYY) or (MM/DD/YYYY) to the header"
        raise series.table.error(problem, remedy, series.table.rows[0])
    return min(readings, key=lambda reading: reading.step_hours or 0)


def _reading(series: Series, clock: Clock, timing: Timing, used: Sequence[int]) -> Series:
    is_local = not _is_utc(series.table, clock.columns)
    table, clock = choose_rows(series.table, clock, timing, used, is_local)
    order = time_order(clock, timing.history)
    if len(faults := order.faults(timing.history)):
        raise timing.ask_for_rows(table, clock) or table.error(
            "Time does not advance here as in the other rows",
            "Add the missing row, or remove the repeated one",
            table.rows[order.rows[faults[0]]],
        )
    clock = clock.of_rows(order.rows)
    series = replace(series, table=table.with_rows(order.rows), skipped=order.skipped, clock=clock)
    step, starts = order.step, clock.wall
    if not clock.in_hours and clock.days is None:
        per_day = count_per_day(starts)
        if per_day is None:
            return series
        step = 24 / per_day
        starts = (starts - starts.min() - (timing.stamps == "end" and starts.min() == 0)) * step
    if clock.days is None:
        starts = starts + 24 * np.cumsum(np.diff(starts, prepend=starts[0]) < -12)
    if not clock.in_hours and clock.days is not None:
        return replace(series, starts=starts - starts[0] // 24 * 24)
    starts = starts - (starts[0] + 1e-3) // 24 * 24
    return replace(series, step_hours=step or None, starts=starts)
