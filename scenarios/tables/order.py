"""Puts times in order, and tells a missing row from midnight and from a change of the clocks."""

from dataclasses import dataclass

import numpy as np

from ...grids.grid import Floats, Ints
from .clock import PERIODS_PER_DAY, Clock


@dataclass(frozen=True, eq=False)
class Order:
    """`skipped` is the count of rows missing before each of `rows`: -1 if time makes no sense."""

    rows: Ints
    step: float
    skipped: Ints

    def faults(self, gaps: bool) -> Ints:
        return np.flatnonzero(self.skipped < 0 if gaps else self.skipped != 0)


def time_order(clock: Clock, gaps: bool) -> Order:
    """As the rows stand if time runs evenly there, else reversed or sorted, else with faults."""
    times = clock.wall - clock.offsets
    as_given = np.arange(len(times))
    if len(times) < 2:
        return Order(as_given, 0.0, np.zeros(1, dtype=np.int64))
    oldest_first = as_given if times[0] <= times[-1] else as_given[::-1]
    ascending = oldest_first[np.argsort(times[oldest_first], kind="stable")]
    orders = []
    for rows in (as_given, as_given[::-1], ascending, _repeats_apart(times, ascending)):
        step, skipped = _steps(times[rows], clock, gaps)
        orders.append(Order(rows, step, np.append(0, skipped)))
        if not len(orders[-1].faults(gaps)):
            return orders[-1]
    return min(orders[:3], key=lambda order: len(order.faults(gaps)))


def _repeats_apart(times: Floats, ascending: Ints) -> Ints:
    """Sorting by the clock interleaves the two passes through the hour that autumn repeats."""
    ordered = times[ascending]
    is_repeat = np.append(False, np.diff(ordered) == 0)
    return ascending[np.lexsort((is_repeat, np.floor(ordered + 1e-6)))]


def count_per_day(counter: Floats) -> int | None:
    """For a counter that starts again each day, such as the hours 1 to 24."""
    count = round(float(np.ptp(counter))) + 1
    return count if count in PERIODS_PER_DAY and len(counter) > 1.5 * count else None


def _steps(times: Floats, clock: Clock, gaps: bool) -> tuple[float, Ints]:
    """The usual step, and after each row how many are missing."""
    is_clock = clock.in_hours or clock.days is not None
    steps = np.diff(times)
    step = float(np.sort(steps)[(len(steps) - 1) // 2] if len(steps) > 2 else steps.max())
    if is_clock:
        step = round(step * 3600) / 3600
    if step <= 1e-9:
        return step, np.full(len(steps), -1)
    cycle = 24 if is_clock and times.max() <= 36 else count_per_day(times) or 0
    slip = np.where(steps < -cycle / 2, steps + cycle, steps) - step
    tolerance = 1 / 1000 if is_clock else 0.02 * step
    missing = np.rint(slip / step)
    skipped = np.where((np.abs(slip - missing * step) <= tolerance) & (missing >= 0), missing, -1)
    spans_a_day = len(times) * step > 22 or not clock.numbered
    if (is_clock and step <= 1 and spans_a_day) or (step == 1 and len(times) in (23, 25)):
        # Clocks change at night, and at most once in any week.
        at_night = times[:-1] % 24 <= 3
        for sizes in ((-1,), (1,)) if gaps else ((-1, 1),):
            fits = np.any([np.abs(slip - size) <= tolerance for size in sizes], axis=0)
            change = np.flatnonzero(fits & at_night)
            if np.all(np.diff(change) * step > 168):
                skipped[change] = 0
    return step, np.minimum(skipped, 1e12).astype(np.int64)
