"""Chooses the rows that count: those of the wanted day, by when each of them starts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from ...grids.grid import Floats, Ints
from .clock import Clock
from .names import fold
from .numbers import is_gap
from .table import Table
from .times import clocks_go_forward
from .timing import Timing

# AEMO's times end their interval, and nothing in its files says so.
_ENDS_UNSAID = ("settlementdate", "intervaldatetime")
_SLACK_HOURS = 1e-3


def choose_rows(
    table: Table, clock: Clock, timing: Timing, used: Sequence[int], is_local: bool
) -> tuple[Table, Clock]:
    """In the clock that comes back, each time is its row's start. `used` are the columns read."""
    if clock.days is None and not clock.in_hours:
        return table, clock
    day = None if timing.day is None else _ordinal(clock, timing.day)
    if _ends(table, clock, timing):
        clock = _moved_to_starts(clock, day)
    rows = np.arange(len(table.rows))
    if day is not None:
        rows = _rows_on(table, clock, day, timing)
    blank = np.array([all(is_gap(table.rows[i][column]) for column in used) for i in rows])
    if blank.any() and not blank.all():
        own = clock.of_rows(rows)
        fillers = _between_values(own.wall, blank)
        rows = rows[~(fillers | _in_skipped_hour(own, blank) if is_local else fillers)]
    return table.with_rows(rows), clock.of_rows(rows)


def _step(times: Floats) -> float:
    steps = np.sort(np.diff(np.unique(times)))
    return round(steps[(len(steps) - 1) // 2] * 3600) / 3600 if len(steps) else 0.0


def _ends(table: Table, clock: Clock, timing: Timing) -> bool:
    """The key counts before the header. A period's number is neither a start nor an end."""
    if clock.numbered and clock.ends is False:
        return False
    if timing.stamps is not None:
        return timing.stamps == "end"
    if clock.ends is not None:
        return clock.ends
    step, wall = _step(clock.wall), clock.wall
    if (timing.day is None and not timing.history) or not 0 < step < 24:
        return False
    first, last = (wall[0], wall[-1]) if clock.days is None else (wall.min(), wall.max())
    if abs(first % 24 - step) < _SLACK_HOURS and last % 24 < _SLACK_HOURS:
        reason = "The times run from one step after midnight up to a midnight"
        raise timing.ask_for_stamps(table, reason)
    name = table.names[clock.columns.all[0]]
    if fold(name) in _ENDS_UNSAID and name.isupper() and not clock.columns.within_day:
        raise timing.ask_for_stamps(table, f"AEMO's tables have a column {name}")
    return False


def _moved_to_starts(clock: Clock, day: int | None) -> Clock:
    """A long table may change its step, so the wanted day's own counts."""
    near = clock.wall if day is None else clock.wall[clock.days == day]
    step = _step(near) or _step(clock.wall)
    hours = clock.hours
    if step >= 0.25 and np.all(hours % 0.25 > 0.23):
        hours = np.ceil(hours * 4) / 4  # 00:59 closes the first hour too.
    return replace(clock, hours=hours - step, ends=True)


def _ordinal(clock: Clock, day: date) -> int:
    """In a typical year, only the month and the day count."""
    if clock.typical_year and clock.days is not None:
        dates = map(date.fromordinal, np.unique(clock.days).tolist())
        day = next((own for own in dates if (own.month, own.day) == (day.month, day.day)), day)
    return day.toordinal()


def _rows_on(table: Table, clock: Clock, day: int, timing: Timing) -> Ints:
    assert clock.days is not None
    days = (clock.wall + _SLACK_HOURS) // 24
    if clock.ends:
        # The 25th hour of a long day stays on its date.
        days = np.minimum(days, clock.days)
    if day not in days:
        first, last = (date.fromordinal(int(each)) for each in (days.min(), days.max()))
        problem = f"The table runs from {first} to {last} and has no row on {timing.day}"
        raise table.error(problem, "Choose another day")
    return np.flatnonzero(days == day)


def _between_values(times: Floats, blank: np.ndarray) -> np.ndarray:
    """Empty rows between values that come every half hour or hour, in a table with finer rows."""
    step, coarse = _step(times), _step(times[~blank])
    if not step < coarse <= 1:
        return np.zeros_like(blank)
    off_step = np.abs((times + _SLACK_HOURS) % coarse - _SLACK_HOURS) > _SLACK_HOURS
    return off_step if blank[off_step].all() else np.zeros_like(blank)


def _in_skipped_hour(clock: Clock, blank: np.ndarray) -> np.ndarray:
    """Empty rows for the one hour that the clocks skip in spring."""
    skipped = np.zeros_like(blank)
    if clock.days is None or clock.typical_year or np.ptp(clock.offsets):
        return skipped
    hours = np.floor(clock.hours + _SLACK_HOURS)
    for day in np.unique(clock.days[blank]).tolist():
        if clocks_go_forward(date.fromordinal(day)):
            night = (clock.days == day) & (hours >= 1) & (hours <= 3)
            empty = [h for h in np.unique(hours[night]) if blank[night & (hours == h)].all()]
            if len(empty) == 1:
                skipped |= night & (hours == empty[0])
    return skipped
