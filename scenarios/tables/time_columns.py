"""Which columns of a table tell the time, and which of them belong together."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from . import names
from .cells import Cell, as_text
from .names import fold
from .numbers import is_number, parse_number
from .table import Table
from .times import is_stamp, parse_stamp, serial_date


@dataclass(frozen=True)
class TimeColumns:
    """The columns of one clock. Those that it lacks are None.

    `date` is one column of dates, with or without a time of day, or the parts of a date.
    """

    date: tuple[int, ...] = ()
    time: int | None = None
    hour: int | None = None
    minute: int | None = None
    period: int | None = None

    @property
    def within_day(self) -> tuple[int, ...]:
        parts = (self.time, self.hour, self.minute, self.period)
        return tuple(column for column in parts if column is not None)

    @property
    def all(self) -> tuple[int, ...]:
        return self.date + self.within_day


def period_number(cell: Cell) -> float | None:
    """Reads 3, H3, 3A and 02-03 alike."""
    for decimal in ".,":
        if (number := parse_number(cell, decimal)) is not None:
            return number if abs(number) < 1e15 else None
    label = re.fullmatch(r"[^\W\d]*[ _]?(\d{1,9}) ?(?:[^\W\d]|\*|[-–] ?\d+)?", as_text(cell))
    return float(label[1]) if label else None


def with_serial_dates_written_out(table: Table, named: int | None) -> Table:
    for column, name in enumerate(table.names):
        is_dated = column == named or names.SERIAL.fullmatch(fold(name))
        if is_dated and serial_date(table.rows[0][column]) and not _has_stamps(table, column):
            rows = []
            for row in table.rows:
                cells = list(row.cells)
                cells[column] = serial_date(cells[column]) or cells[column]
                rows.append(replace(row, cells=tuple(cells)))
            table = replace(table, rows=tuple(rows))
    return table


def _sample(table: Table, column: int, count: int = 50) -> list[Cell]:
    """The first cells, and some from all over the column."""
    spread = table.rows[:: len(table.rows) // count + 1]
    return [row[column] for row in (*table.rows[:count], *spread)]


def _has_stamps(table: Table, column: int) -> bool:
    first = table.rows[0][column]
    # One number may look like a compact time by chance.
    return is_stamp(first) and (not is_number(first) or all(map(is_stamp, _sample(table, column))))


def _counts(table: Table, column: int) -> bool:
    numbers = map(period_number, _sample(table, column))
    return all(number is not None and number >= 0 and number.is_integer() for number in numbers)


def _counts_time(table: Table, column: int, has_stamps: bool) -> bool:
    name = fold(table.names[column])
    if len(table.names) == 1:
        return False
    if names.TIME.fullmatch(name):
        return True
    if names.HOUR.fullmatch(name) or names.PERIOD.fullmatch(name):
        return _counts(table, column)
    if column > 0 or (has_stamps and table.names[0]):
        return False
    texts = table.texts(0)
    rows = len(texts)
    counts = [[str(n) for n in range(first, first + rows)] for first in (0, 1)]
    return (texts in counts or texts[::-1] in counts) and (rows > 2 or not table.names[0])


def _first(table: Table, pattern: re.Pattern[str], among: Collection[int]) -> int | None:
    return next((i for i in among if pattern.fullmatch(fold(table.names[i]))), None)


def _split_date(table: Table, free: list[int]) -> tuple[int, ...]:
    """(year, month, day), (month, day) or (year, day of the year)."""
    patterns = (names.YEAR, names.MONTH, names.DAY, names.DAY_OF_YEAR)
    year, month, day, of_year = (_first(table, pattern, free) for pattern in patterns)
    if month is not None and day is not None:
        parts = (month, day) if year is None else (year, month, day)
    else:
        parts = () if year is None or of_year is None else (year, of_year)
    return parts if all(_counts(table, column) for column in parts) else ()


def _numbered(table: Table, counted: list[int], free: list[int], named: int | None) -> TimeColumns:
    """An hour, with its minute or quarter if there is one; else the most telling counter."""
    hour, period = _first(table, names.HOUR, counted), _first(table, names.PERIOD, counted)
    if named in counted and named not in (hour, period):
        is_hour = names.HOUR.fullmatch(fold(table.names[named or 0]))
        hour, period = (named, None) if is_hour else (None, named)
    if hour is not None:
        minute = _first(table, names.MINUTE, [i for i in free if i > hour])
        if minute is not None and _counts(table, minute):
            return TimeColumns(hour=hour, minute=minute)
        parts = set() if period is None else {period_number(row[period]) for row in table.rows}
        if parts in [set(range(1, count + 1)) for count in (2, 4, 6, 12)]:
            return TimeColumns(hour=hour, period=period)
        hours = {row[hour] for row in table.rows}
        if period is None or (named != period and len(hours) >= len(parts)):
            return TimeColumns(hour=hour)
    if period is None and counted:
        period = next((i for i in reversed(counted) if fold(table.names[i]) != "day"), counted[-1])
    return TimeColumns(period=period)


def find_time_columns(
    table: Table, named: int | None, values: Collection[int]
) -> tuple[list[TimeColumns], set[int]]:
    """The table's clocks from left to right, and every column that is about time.

    `named` is the user's `time_column`, and `values` are columns known to tell no time.
    """
    free = [i for i in range(len(table.names)) if i not in values or i == named]
    stamped = [i for i in free if _has_stamps(table, i)]
    split = _split_date(table, [i for i in free if i not in stamped])
    free = [i for i in free if i not in stamped and i not in split]
    counted = [i for i in free if i == named or _counts_time(table, i, bool(stamped or split))]
    numbered = _numbered(table, counted, free, named)
    dates, times, clocks = [split] if split else [], [], []
    for column in stamped:
        if (
            column != named
            and len(stamped) > 1
            and names.PUBLISHED.search(fold(table.names[column]))
        ):
            continue
        cells = _sample(table, column)
        stamps = [s for cell in cells if (s := parse_stamp(cell, True) or parse_stamp(cell, False))]
        if stamps[0].day is None:
            times.append(column)
        elif any(stamp.hour for stamp in stamps):
            clocks.append(TimeColumns((column,)))
        else:
            dates.append((column,))
    dates.sort(key=lambda date: named in date)
    for time in times:
        before = [date for date in dates if date[0] < time or named in date]
        if dates or not clocks or time == named:
            clocks.append(TimeColumns(before[-1] if before else next(iter(dates), ()), time=time))
    is_telling = any(
        pattern.fullmatch(fold(table.names[column]))
        for pattern in (names.HOUR, names.PERIOD)
        for column in numbered.all
    )
    if not clocks or named in numbered.all or (dates and is_telling and not times):
        clocks += [replace(numbered, date=date) for date in dates or [()] if date or numbered.all]
    clocks.sort(key=lambda clock: min(clock.all))
    return clocks, {*stamped, *split, *counted, *numbered.all}
