"""Fits rows of a table, or a list of values, to the periods of the day."""

import math
from collections.abc import Sequence

from ...grids.grid import Floats
from ...schemas.errors import InputError
from ..spec.profiles import SeriesTable
from ..tables.series import Series, in_time_order
from ..tables.table import Table
from ..weather.draw import period_means
from .horizon import WholeDay


def open_series(source: SeriesTable, day: WholeDay, expected: Sequence[str] = ()) -> Series:
    table = source.open(*expected, "scenario")
    label = table.find("scenario")
    if label is not None and len(table.names) > 1 and not set(expected) & set(table.names):
        remedy = "Give a row per period, and a column per scenario or element"
        raise table.error("The scenarios are in rows", remedy)
    series = in_time_order(table, source.day)
    step, wanted = series.step_hours, source.step_hours or day.period_hours
    if step and not math.isclose(step, wanted, rel_tol=1e-3) and not day.periods_in_doubt:
        raise source.error(
            "table",
            f"The rows of {series.table.path.name} are {step:g} h apart, not {wanted:g} h",
            f"Correct horizon.period_hours, or give step_hours = {step:g} beside the table's path",
        )
    # A stamp may mark the start or the end of its row's time.
    lead = None if series.start_hour is None else (series.start_hour - day.start_hour) % 24
    if lead is not None and step and min(lead, abs(lead - step)) > 1e-3:
        source.notice(
            "table",
            f"Its first row, at {series.start_hour:g} h, is taken as period 1, "
            f"which starts at {day.start_hour:g} h",
        )
    return series


def fit_to_day(values: Floats, source: SeriesTable, day: WholeDay, table: Table | None) -> Floats:
    """From [series, step] to [series, period], for the whole day."""
    step = source.step_hours or day.period_hours
    count, needed = values.shape[1], day.hours / step
    if day.periods_in_doubt:
        raise InputError([])
    if math.isclose(count, needed, rel_tol=1e-4):
        return period_means(values, day.hours / count, day.periods, day.period_hours)
    problem = f"The horizon needs {needed:g} values of {step:g} h each"
    if table is None:
        problem += f", and there are {count}"
    else:
        lines = [row.line for row in table.rows]
        problem += f", and {table.path.name} has {count}, in rows {min(lines)} to {max(lines)}"
    remedy = "Give one per period, or set step_hours if they are longer or shorter than a period"
    if round(count * step, 6) in (23, 24, 25) and round(day.hours, 6) in (23, 24, 25):
        periods = count * step / day.period_hours
        remedy = (
            f"Give one per period; if this is a day of {count * step:g} hours, as when the clocks "
            f"change, set horizon.periods = {periods:g}"
        )
    elif count > needed and source.table is not None:
        remedy += ". Set day to choose one from a longer table, or horizon.last_period to run less"
    raise source.error("table" if source.table else "values", problem, remedy)
