"""Tables with a row per step of time: which columns tell the time, and whether it runs evenly."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...grids.grid import Floats, Ints
from ...schemas.errors import InputError
from .cells import as_text
from .numbers import is_placeholder, parse_number
from .table import Table, fold
from .times import Stamp, is_stamp, parse_stamp, serial_date

_TIME_NAME = re.compile(
    r"(date|datum|day|time|timestamp|datetime|hours?|hr|h|period|step|timestep|interval|mtu|index"
    r"|t|#|no\.?|nr\.?|unnamed:0|zeit|uhrzeit|zeitstempel|stunde|heure|hora|ora|fecha|start|end"
    r"|from|to|von|bis|minutes?)(utc|cet|local|start|end|ending|ofday)?"
)

_DATE_NAME = re.compile(r"(unix)?(date|datum|time|timestamp|datetime|zeit|zeitstempel)(utc)?")
REMARKS = re.compile(r"(remark|comment|note)s?|description|bemerkung(en)?|kommentar")


@dataclass(frozen=True)
class Series:
    """The rows in time order. `step_hours` and `start_hour` are None unless the table tells.

    `gaps` says whether rows may be missing, and `skipped` how many are before each row.
    """

    table: Table
    value_columns: tuple[int, ...]
    step_hours: float | None = None
    start_hour: float | None = None
    gaps: bool = False
    skipped: tuple[int, ...] = ()


def in_time_order(table: Table, day: date | None = None, gaps: bool = False) -> Series:
    """With `day`, only the rows that start on that day by the table's own clock."""
    table = _with_serial_dates_written_out(table)
    everything = range(len(table.names))
    stamped = [i for i in everything if is_stamp(table.rows[0][i])]
    counted = [i for i in everything if i not in stamped and _counts_time(table, i, bool(stamped))]
    others = (i for i in everything if i not in stamped and i not in counted)
    values = tuple(i for i in others if not _is_remarks(table, i))
    if not values:
        raise table.error("The table has no column of values", "Add one beside the time")
    series = Series(table, values, gaps=gaps)
    if stamped:
        return _by_stamps(series, stamped, counted, day)
    if day is not None:
        raise _no_dates(table)
    if not counted:
        return series
    # Of a row number and an hour, the hour says more.
    column = next((i for i in reversed(counted) if fold(table.names[i]) != "day"), counted[-1])
    return _ordered(series, _counter(table, column), is_clock=False)


def _with_serial_dates_written_out(table: Table) -> Table:
    for column, name in enumerate(table.names):
        if _DATE_NAME.fullmatch(fold(name)) and serial_date(table.rows[0][column]):
            rows = []
            for row in table.rows:
                cells = list(row.cells)
                cells[column] = serial_date(cells[column]) or cells[column]
                rows.append(replace(row, cells=tuple(cells)))
            table = replace(table, rows=tuple(rows))
    return table


def _is_remarks(table: Table, column: int) -> bool:
    """By its name, or by holding words alone; a column of empty or bad numbers is not."""
    if REMARKS.fullmatch(fold(table.names[column])):
        return True
    texts = [text for text in table.texts(column) if not is_placeholder(text)]
    return bool(texts) and len(table.names) > 1 and not any(re.search(r"\d", t) for t in texts)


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
        try:
            stamps = _stamps(table, stamped, day_first)
        except InputError as error:
            errors.append(error)
            continue
        try:
            readings.append(_reading(series, stamps, counted, day))
        except InputError as error:
            errors.insert(0, error)
    if not readings:
        raise errors[0]
    fewest_gaps = min(sum(reading.skipped) for reading in readings)
    readings = [reading for reading in readings if sum(reading.skipped) == fewest_gaps]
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
        step, skipped = _steps(times[order], is_clock)
        if step > 0 and skipped.min() >= 0 and (series.gaps or not skipped.any()):
            table = replace(table, rows=tuple(table.rows[i] for i in order))
            series = replace(series, table=table, skipped=(0, *skipped.tolist()))
            if is_clock:
                return replace(series, step_hours=step)
            if per_day := _count_per_day(times[order]):
                start_hour = float(times[order[0]] - times.min()) * 24 / per_day
                return replace(series, step_hours=24 / per_day, start_hour=start_hour)
            return series
    skipped = _steps(times, is_clock)[1]
    raise table.error(
        "Time does not advance here as in the other rows",
        "Add the missing row, or remove the repeated one",
        table.rows[int(np.argmax(skipped < 0 if series.gaps else skipped != 0)) + 1],
    )


def _count_per_day(counter: Floats) -> int | None:
    """For a counter that starts again each day, such as the hours 1 to 24."""
    count = round(float(np.ptp(counter))) + 1
    is_daily = count in (24, 48, 96, 144, 288) and len(counter) > 1.5 * count
    return count if is_daily else None


def _steps(times: Floats, is_clock: bool) -> tuple[float, Ints]:
    """The usual step, and after each row how many are missing: -1 where time makes no sense.

    Neither midnight nor a change of the clocks is a gap.
    """
    steps = np.diff(times)
    step = float(np.sort(steps)[(len(steps) - 1) // 2] if len(steps) > 2 else steps.max())
    if is_clock:
        step = round(step * 3600) / 3600
    if step <= 0:
        return step, np.full(len(steps), -1)
    cycle = 24 if is_clock and times.max() <= 36 else _count_per_day(times) or 0
    slip = np.where(steps < -cycle / 2, steps + cycle, steps) - step
    tolerance = 1 / 1000 if is_clock else 0.02 * step
    missing = np.rint(slip / step)
    skipped = np.where((np.abs(slip - missing * step) <= tolerance) & (missing >= 0), missing, -1)
    if (is_clock and step <= 1) or (step == 1 and len(times) in (23, 25)):
        # Clocks change at night, and at most once in any week.
        change = np.flatnonzero((np.abs(np.abs(slip) - 1) <= tolerance) & (times[:-1] % 24 <= 3))
        if np.all(np.diff(change) * step > 168):
            skipped[change] = 0
    return step, skipped.astype(np.int64)
