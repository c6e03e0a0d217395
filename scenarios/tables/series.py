"""Tables with a row per step of time: which columns tell the time, and whether it runs evenly."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...grids.grid import Floats
from ...schemas.errors import InputError
from .cells import as_text
from .numbers import parse_number
from .table import Table, fold
from .times import Stamp, is_stamp, parse_stamp

_TIME_NAME = re.compile(
    r"(date|datum|day|time|timestamp|datetime|hours?|hr|h|period|step|timestep|interval|mtu|index"
    r"|t|#|no\.?|nr\.?|unnamed:0|zeit|uhrzeit|zeitstempel|stunde|heure|hora|ora|fecha|start|end"
    r"|from|to|von|bis|minutes?)(utc|cet|local|start|end|ending|ofday)?"
)


@dataclass(frozen=True)
class Series:
    """The rows in time order. `step_hours` and `start_hour` are known only from timestamps."""

    table: Table
    value_columns: tuple[int, ...]
    step_hours: float | None = None
    start_hour: float | None = None


def in_time_order(table: Table, day: date | None = None) -> Series:
    """With `day`, only the rows that start on that day by the table's own clock."""
    everything = range(len(table.names))
    stamped = [i for i in everything if is_stamp(table.rows[0][i])]
    counted = [i for i in everything if i not in stamped and _counts_time(table, i, bool(stamped))]
    values = tuple(i for i in everything if i not in stamped and i not in counted)
    if not values:
        raise table.error("The table has no column of values", "Add one beside the time")
    if stamped:
        return _by_stamps(Series(table, values), stamped, counted, day)
    if day is not None:
        raise _no_dates(table)
    if not counted:
        return Series(table, values)
    # Of a row number and an hour, the hour says more.
    column = next((i for i in reversed(counted) if fold(table.names[i]) != "day"), counted[-1])
    return _ordered(Series(table, values), _counter(table, column), is_clock=False)


def _no_dates(table: Table) -> InputError:
    return table.error("The table has no dates to choose a day by", "Add them, or remove 'day'")


def _counts_time(table: Table, column: int, has_stamps: bool) -> bool:
    if len(table.names) == 1:
        return False
    if _TIME_NAME.fullmatch(fold(table.names[column])):
        return True
    if column > 0 or (has_stamps and table.names[0]):
        return False
    texts = table.texts(0)
    rows = len(texts)
    counts = [[str(n) for n in range(first, first + rows)] for first in (0, 1)]
    return texts in counts and (rows > 2 or not table.names[0])


def _counter(table: Table, column: int) -> Floats:
    """Reads 3, H3, 3A and 02-03 alike."""
    numbers = []
    for row in table.rows:
        number = parse_number(row[column], ".")
        number = parse_number(row[column], ",") if number is None else number
        label = re.fullmatch(r"[^\W\d]* ?(\d+) ?(?:[^\W\d]|\*|[-–] ?\d+)?", as_text(row[column]))
        if number is None and label is None:
            problem = f"{as_text(row[column])[:40]!r} is neither a time nor a period's number"
            remedy = "Write it like 2024-03-31 14:00, 14:00 or 15"
            raise InputError([table.fault(problem, remedy, row, column)])
        numbers.append(float(label[1]) if number is None and label else number)
    return np.array(numbers)


def _stamps(table: Table, columns: list[int], day_first: bool) -> list[Stamp]:
    """A date and a time may each have a column; of a start and an end, the start counts."""
    stamps = []
    for row in table.rows:
        parts = []
        for column in columns[:2]:
            part = parse_stamp(row[column], day_first)
            if part is None:
                problem = f"{as_text(row[column])[:40]!r} is not a time like those above it"
                remedy = "Write it like 2024-03-31 14:00 or 14:00"
                raise InputError([table.fault(problem, remedy, row, column)])
            parts.append(part)
        dated, clocks = [p for p in parts if p.day], [p for p in parts if not p.day]
        stamps.append(replace(clocks[0], day=dated[0].day) if dated and clocks else parts[0])
    return stamps


def _by_stamps(series: Series, stamped: list[int], counted: list[int], day: date | None) -> Series:
    """01/02/2024 is read both ways; the readings in which time runs evenly must agree."""
    table = series.table
    readings, errors = [], []
    for day_first in (True, False):
        stamps = _stamps(table, stamped, day_first)
        try:
            readings.append(_reading(series, stamps, counted, day))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if readings[0].table.rows != readings[-1].table.rows:
        problem = "The dates can be read with the day first or with the month first"
        raise table.error(problem, "Write them like 2024-03-31", table.rows[0])
    return min(readings, key=lambda reading: reading.step_hours or 0)


def _reading(series: Series, stamps: list[Stamp], counted: list[int], day: date | None) -> Series:
    table = series.table
    if day is not None:
        days = [stamp.day for stamp in stamps if stamp.day]
        if not days:
            raise _no_dates(table)
        if day not in days:
            problem = f"The table runs from {min(days)} to {max(days)} and has no row on {day}"
            raise table.error(problem, "Choose another day")
        kept = [i for i, stamp in enumerate(stamps) if stamp.day == day]
        table = replace(table, rows=tuple(table.rows[i] for i in kept))
        series, stamps = replace(series, table=table), [stamps[i] for i in kept]
    if counted and not any(stamp.hour for stamp in stamps):
        return _ordered(series, _counter(table, counted[-1]), is_clock=False)
    hours = np.array([stamp.hours for stamp in stamps])
    ordered = _ordered(series, hours, is_clock=True)
    first = stamps[table.rows.index(ordered.table.rows[0])]
    return replace(ordered, start_hour=first.hour % 24)


def _ordered(series: Series, times: Floats, is_clock: bool) -> Series:
    """As the rows stand if time runs evenly there, else reversed or sorted, else a fault."""
    table = series.table
    if len(times) < 2:
        return series
    as_given = np.arange(len(times))
    for order in (as_given, as_given[::-1], np.argsort(times, kind="stable")):
        step, uneven = _steps(times[order], is_clock)
        if step > 0 and not uneven.size:
            table = replace(table, rows=tuple(table.rows[i] for i in order))
            return replace(series, table=table, step_hours=step if is_clock else None)
    uneven = _steps(times, is_clock)[1]
    raise table.error(
        "Time does not advance here as in the other rows",
        "Add the missing row, or remove the repeated one",
        table.rows[uneven[0] + 1 if uneven.size else 1],
    )


def _steps(times: Floats, is_clock: bool) -> tuple[float, np.ndarray]:
    """The usual step, and where another is taken that neither midnight nor summer time explains."""
    steps = np.diff(times)
    step = float(np.sort(steps)[len(steps) // 2])
    if is_clock:
        step = round(step * 3600) / 3600
    slip = steps - step
    tolerance = 1 / 1000 if is_clock else 0.02 * abs(step)
    explained = np.abs(slip) <= tolerance
    if is_clock:
        explained |= np.abs(slip + 24) <= tolerance
    else:
        explained |= (steps < 0) & (times[1:] == times.min()) & (times[:-1] >= 23)
    if step <= 1 and (is_clock or step == 1):
        # Clocks change at night, and at most once in any week.
        change = np.flatnonzero((np.abs(np.abs(slip) - 1) <= tolerance) & (times[:-1] % 24 <= 3))
        one_day = not is_clock and len(times) not in (23, 25) and len(times) < 48
        if not one_day and np.all(np.diff(change) * step > 168):
            explained[change] = True
    return step, np.flatnonzero(~explained)
