"""A measured series of wind speed or output, on an even clock."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ...grids.naming import listing
from ...schemas.errors import InputError
from ..tables.series import in_time_order
from ..tables.table import read_table
from ..tables.timing import Timing
from ..tables.units import Quantity
from ..tables.values import read_values

MIN_DAYS = 7
MAX_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class History:
    """`values` is [day, step of the day], with NaN where nothing was measured.

    `reading` tells how its table was read.
    """

    path: Path
    values: Floats
    reading: str
    missing: int

    @property
    def step_hours(self) -> float:
        return 24 / self.values.shape[1]

    def of_days(self, first: int, last: int) -> "History":
        if not 1 <= first <= last <= len(self.values):
            problem = f"It has {len(self.values)} days, so there are no days {first} to {last}"
            raise InputError.at(self.path, "", problem, "Choose days within it")
        return replace(self, values=self.values[first - 1 : last])

    def coarsened(self, step_hours: float) -> "History":
        """Means over the longest step that divides the day and is no longer than `step_hours`."""
        per_day = self.values.shape[1]
        most = max(math.floor(step_hours / self.step_hours + 1e-9), 1)
        size = max(n for n in range(1, most + 1) if per_day % n == 0)
        blocks = self.values.reshape(len(self.values), -1, size)
        counts = np.isfinite(blocks).sum(axis=2)
        means = np.nansum(blocks, axis=2) / np.maximum(counts, 1)
        return replace(self, values=np.where(counts > 0, means, np.nan))


def read_history(
    path: Path,
    column: str | None = None,
    timing: Timing | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    *,
    quantity: Quantity = Quantity.SHARE,
    scale: float | None = None,
) -> History:
    """Speeds come in m/s and times `scale`, and output in the table's own unit.

    Without times in the table, the first row is taken to start at midnight.
    """
    timing, wanted = replace(timing or Timing(), history=True), [column] if column else []
    series = in_time_order(read_table(path, sheet, decimal, wanted), timing, wanted)
    table = series.table
    first, *further = series.value_columns
    if column is None and further:
        names = listing(table.names[i] for i in series.value_columns)
        raise table.error(f"It has several columns of values: {names}", "Choose one by its name")
    chosen = first if column is None else table.column(column)
    step = series.step_hours or timing.step_hours
    if step is None:
        raise table.error("The table does not tell how long a row is", "Give --step-hours")
    if not 1 / 3600 <= step <= 12 or not math.isclose(24 / step, round(24 / step), rel_tol=1e-3):
        raise table.error(f"Rows of {step:g} h do not divide a day", "Use hours or a part of one")
    per_day = round(24 / step)
    measured, units = read_values(
        table, [chosen], quantity, scale=scale, scale_key="--speed-scale", gaps=True
    )
    if series.starts is None:
        steps = np.arange(len(measured)) + np.cumsum(series.skipped)
    else:
        # The table's own clock places each row, so that noon stays noon when the clocks change.
        steps = np.floor(series.starts * per_day / 24 + 0.1).astype(np.int64).clip(min=0)
    if steps.max() >= MAX_STEPS:
        raise table.error(
            f"It spans more than {MAX_STEPS:,} steps", "Check the first and last time"
        )
    values = np.full((steps.max() // per_day + 1, per_day), np.nan)
    values.flat[steps] = measured[:, 0]
    missing = series.skipped.sum() + np.isnan(measured).sum()
    units = [unit.removesuffix(", taken as shares") for unit in units]
    return History(path, values, series.describe([chosen], units), int(missing))
