"""The day and the time of day of each row, by one of a table's clocks."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...grids.grid import Floats, Ints
from ...schemas.errors import InputError
from . import names
from .cells import as_text
from .table import Table
from .time_columns import TimeColumns, period_number
from .times import Stamp, clocks_go_forward, is_interval, parse_stamp

PERIODS_PER_DAY = (24, 48, 96, 144, 288)
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004
_HOUR_OF_CHANGE = 2


@dataclass(frozen=True, eq=False)
class Clock:
    """`days` are ordinals, `hours` the time of day, and `offsets` take out changes of the clock.

    `ends` says whether the times end their rows, and is None if the table does not tell.
    `numbered` rows have a period's number for a time. If `in_hours` is False, the table does not
    tell how long a period is; without `days`, `hours` then holds the bare numbers.
    """

    columns: TimeColumns
    days: Ints | None
    hours: Floats
    offsets: Floats
    ends: bool | None = None
    numbered: bool = False
    in_hours: bool = True
    typical_year: bool = False

    @property
    def wall(self) -> Floats:
        return self.hours if self.days is None else 24.0 * self.days + self.hours

    def of_rows(self, rows: Ints) -> "Clock":
        days = None if self.days is None else self.days[rows]
        return replace(self, days=days, hours=self.hours[rows], offsets=self.offsets[rows])


def read_clock(
    table: Table, columns: TimeColumns, day_first: bool, step_hours: float | None
) -> Clock:
    """`step_hours` serves for periods whose count in a day does not tell their length."""
    zeros = np.zeros(len(table.rows))
    header = " ".join(table.names[column] for column in columns.all)
    clock = Clock(columns, None, zeros, zeros, names.says_end(header))
    if any(is_interval(table.rows[0][column]) for column in columns.all):
        clock = replace(clock, ends=False)
    dates = None
    if len(columns.date) > 1:
        dates = _dates_from_parts(table, columns.date)
    for column in (*(columns.date if dates is None else ()), columns.time):
        if column is not None:
            stamps = _stamps(table, column, day_first, dated=column != columns.time)
            dates = dates or [stamp.day for stamp in stamps if stamp.day]
            hours, offsets = np.array([(stamp.hour, stamp.offset_hours) for stamp in stamps]).T
            clock = replace(clock, hours=hours, offsets=offsets)
    if dates:
        has_year = len(columns.date) != 2 or bool(
            names.YEAR.fullmatch(names.fold(table.names[columns.date[0]]))
        )
        clock = _dated(clock, dates, has_year)
    if columns.hour is not None or columns.period is not None:
        return _with_numbers(table, replace(clock, offsets=zeros), step_hours)
    return _with_midnight_as_24(clock)


def _fault(table: Table, row: int, column: int, problem: str, remedy: str) -> InputError:
    cell = as_text(table.rows[row][column])[:40]
    return InputError([table.fault(f"{cell!r} {problem}", remedy, table.rows[row], column)])


def _stamps(table: Table, column: int, day_first: bool, dated: bool) -> list[Stamp]:
    texts = table.texts(column)
    parsed = {text: parse_stamp(text, day_first) for text in set(texts)}
    stamps = []
    for row, text in enumerate(texts):
        stamp = parsed[text]
        if stamp is not None and not dated and stamp.day and stamp.day.year <= 1900:
            # A workbook holds 24:00 as the first day of its calendar.
            stamp = Stamp(None, stamp.hour + 24 * (stamp.day.year == 1900), 0.0)
        if stamp is None or dated != bool(stamp.day):
            remedy = "Write it like 2024-03-31 14:00 or 14:00"
            raise _fault(table, row, column, "is not a time like those above it", remedy)
        stamps.append(stamp)
    return stamps


def _numbers(table: Table, column: int) -> Floats:
    numbers = [period_number(row[column]) for row in table.rows]
    if None in numbers:
        problem = "is neither a time nor a period's number"
        remedy = "Write it like 2024-03-31 14:00, 14:00 or 15"
        raise _fault(table, numbers.index(None), column, problem, remedy)
    return np.array(numbers)


def _dates_from_parts(table: Table, columns: tuple[int, ...]) -> list[date]:
    by_day_of_year = names.DAY_OF_YEAR.fullmatch(names.fold(table.names[columns[-1]]))
    dates = []
    for row, parts in enumerate(zip(*(_numbers(table, c) for c in columns), strict=True)):
        *year, month, day = (int(parts[0]), 1, 1) if by_day_of_year else map(int, parts)
        year = year[0] if year else _LEAP_YEAR
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        try:
            first = date(year, month, day)
            dates.append(
                date.fromordinal(first.toordinal() + int(parts[1]) - 1) if by_day_of_year else first
            )
            is_date = dates[-1].year == year < 9990
        except (ValueError, OverflowError):
            is_date = False
        if not is_date:
            raise _fault(table, row, columns[-1], "is no day of that month or year", "Correct it")
    return dates


def _dated(clock: Clock, dates: list[date], has_year: bool) -> Clock:
    """A typical year takes each month from another year, and is moved into one."""
    closes_year = (dates[-1].month, dates[-1].day) == (1, 1) and dates[len(dates) - 2].month == 12
    within = dates[:-1] if closes_year else dates
    in_calendar_order = set(np.diff([day.month for day in within]).tolist()) == {0, 1}
    typical = not has_year or (in_calendar_order and len({day.year for day in within}) > 1)
    if typical:
        year = _LEAP_YEAR if any((d.month, d.day) == (2, 29) for d in dates) else _COMMON_YEAR
        # Without years, a table may run from December into January.
        turns = np.cumsum(np.diff([day.month for day in dates], prepend=0) == -11)
        lengths = date(year + 1, 1, 1).toordinal() - date(year, 1, 1).toordinal()
        days = np.array([day.replace(year=year).toordinal() for day in dates])
        return replace(clock, days=days + lengths * np.minimum(turns, 100), typical_year=True)
    return replace(clock, days=np.array([day.toordinal() for day in dates]))


def _with_midnight_as_24(clock: Clock) -> Clock:
    """Times end their rows if each date closes with 24:00, or with 00:00 after its evening."""

    def runs_one_way(each: Clock) -> bool:
        steps = np.diff(each.wall)
        return bool(np.all(steps * np.sign(np.median(steps)) >= -1))

    late = replace(clock, hours=np.where(clock.hours == 0, 24.0, clock.hours))
    is_daily = clock.days is not None and len(clock.hours) > 2 and clock.hours.any()
    if is_daily and not runs_one_way(clock) and runs_one_way(late):
        clock = late
    if clock.hours.max() == 24 and clock.hours.min() > 0:
        return replace(clock, ends=True)
    return clock


def _with_numbers(table: Table, clock: Clock, step_hours: float | None) -> Clock:
    columns = clock.columns
    first, *finer = (_numbers(table, column) for column in columns.within_day)
    if columns.minute is not None and np.ptp(finer[0]) > 0:
        if first.min() >= 1 and np.any((first == 24) & (finer[0] > 0)):
            first = first - 1
        ends = True if finer[0].max() == 60 else clock.ends
        return _with_midnight_as_24(replace(clock, hours=first + finer[0] / 60, ends=ends))
    if finer and columns.period is not None:
        parts = finer[0].max()
        hours = first - (first.min() > 0) + (finer[0] - 1) / parts
        if clock.days is None or first.max() not in (23, 25) or first.min() == 0:
            return replace(clock, hours=hours, ends=False)
        return _counted_through_the_day(clock, hours * parts, int(24 * parts))
    if clock.days is None:
        return replace(clock, hours=first, numbered=True, in_hours=False)
    if 2300 <= first.max() <= 2400 and np.all(first % 100 < 60):
        return _with_midnight_as_24(replace(clock, hours=first // 100 + first % 100 / 60))
    if columns.hour is not None and first.max() <= 25:
        return _by_hour(table, clock, first)
    return _by_period(clock, first, step_hours)


def _by_hour(table: Table, clock: Clock, hours: Floats) -> Clock:
    """Hours from 0 are times of day. Hours from 1 to 24 count, so each ends at its number."""
    assert clock.days is not None and clock.columns.hour is not None
    is_short_day = hours.max() == 23 and all(
        clocks_go_forward(date.fromordinal(day)) for day in set(clock.days.tolist())
    )
    if hours.min() == 0 or np.any(hours % 1) or not (hours.max() >= 24 or is_short_day):
        return _with_midnight_as_24(replace(clock, hours=hours, numbered=True))
    # CAISO numbers the repeated hour 25, though it follows hour 2.
    follows_2 = np.any((hours[1:] == 25) & (hours[:-1] == 2) & (np.roll(hours, -2)[:-1] == 3))
    if follows_2 or re.fullmatch("opr_?hr", table.names[clock.columns.hour].casefold()):
        on_long_day = np.isin(clock.days, clock.days[hours == 25])
        hours = np.where(hours == 25, 3, hours + (on_long_day & (hours > 2)))
    return _counted_through_the_day(clock, hours - 1, 24)


def _by_period(clock: Clock, numbers: Floats, step_hours: float | None) -> Clock:
    assert clock.days is not None
    dates, day_of_row = np.unique(clock.days, return_inverse=True)
    lowest, highest = np.full(len(dates), np.inf), np.zeros(len(dates))
    np.minimum.at(lowest, day_of_row, numbers)
    np.maximum.at(highest, day_of_row, numbers)
    runs_on = len(dates) > 1 and np.all(lowest[1:] > highest[:-1])
    gaps = np.diff(np.unique(numbers))
    stride = float(np.median(gaps)) if len(gaps) else 1.0
    origin = lowest[day_of_row] if runs_on else min(numbers.min(), stride)
    index = np.rint(np.clip((numbers - origin) / max(stride, 1e-9), 0, 1e9))
    count = int(index.max()) + 1
    # A day on which the clocks change has an hour's periods more or fewer.
    usual = [n for n in PERIODS_PER_DAY if count in (n, n * 25 // 24, n * 23 // 24)]
    if usual:
        clock = _counted_through_the_day(clock, index, usual[0])
        return replace(clock, in_hours=len(dates) > 1)
    step = min(step_hours or 24, 24 / count)
    return replace(clock, hours=index * step, ends=False, numbered=True, in_hours=False)


def _counted_through_the_day(clock: Clock, index: Floats, per_day: int) -> Clock:
    """Periods from 0. Where a day has an hour more or less, its later ones shift on the clock."""
    assert clock.days is not None
    hours = index * 24 / per_day
    dates, day_of_row = np.unique(clock.days, return_inverse=True)
    lengths = np.zeros(len(dates))
    np.maximum.at(lengths, day_of_row, hours + 24 / per_day)
    forward = np.array([clocks_go_forward(date.fromordinal(day)) for day in dates.tolist()])
    change = 1.0 * (np.isclose(lengths, 23) & forward) - np.isclose(lengths, 25)
    own = change[day_of_row]
    shift = own * (hours >= _HOUR_OF_CHANGE + (own < 0) - 1e-9)
    offsets = np.cumsum(change)[day_of_row] - own + shift
    return replace(clock, hours=hours + shift, offsets=offsets, ends=False, numbered=True)
