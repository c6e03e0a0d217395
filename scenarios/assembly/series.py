"""Fits rows of a table, or a list of values, to the periods of the day."""

import math
from collections.abc import Sequence

from ...grids.grid import Floats
from ...schemas.errors import InputError
from ..spec.profiles import Profile, SeriesTable
from ..tables.series import Series, in_time_order
from ..tables.table import Table, fold
from ..tables.timing import Timing
from ..tables.units import Quantity
from ..tables.values import read_values
from ..weather.draw import period_means
from .horizon import WholeDay


def open_table(source: SeriesTable, expected: Sequence[str] = ()) -> Table:
    keyed = [*source.where, *([source.time_column] if source.time_column else [])]
    table = source.open(*expected, *keyed, "scenario")
    label = table.find("scenario")
    is_chosen = "scenario" in map(fold, source.where) or set(expected) & set(table.names)
    if label is not None and len(table.names) > 1 and not is_chosen:
        remedy = "Give a row per period, and a column per scenario or element; or choose by where"
        raise table.error("The scenarios are in rows", remedy)
    return table


def timed_rows(
    table: Table, source: SeriesTable, day: WholeDay, columns: Sequence[str] = ()
) -> Series:
    """The rows that the source's keys choose. `columns` will be read from them."""
    wanted = source.step_hours or day.period_hours
    timing = Timing(source.day, source.time_column, source.stamps, source.where, wanted)
    series = in_time_order(table, timing, columns)
    step = series.step_hours
    if step and not math.isclose(step, wanted, rel_tol=1e-3) and not day.periods_in_doubt:
        raise source.error(
            "table",
            f"The rows of {series.table.path.name} are {step:g} h apart, not {wanted:g} h",
            f"Correct horizon.period_hours, or give step_hours = {step:g} beside the table's path",
        )
    # A stamp may mark any moment of its row's time, from the start to the end.
    start = None if series.starts is None else series.starts[0]
    if start is not None and step and (start - day.start_hour + 1e-3) % 24 > step + 2e-3:
        source.notice(
            "table",
            f"Its first row, at {start:g} h, is taken as period 1, "
            f"which starts at {day.start_hour:g} h",
        )
    return series


def read_columns(
    series: Series, columns: Sequence[int], quantity: Quantity, source: SeriesTable, day: WholeDay
) -> Floats:
    """[column, step] in the quantity's own unit, times a profile's scale. `check` tells how."""
    is_profile = isinstance(source, Profile)
    values, units = read_values(
        series.table,
        columns,
        quantity,
        step_hours=source.step_hours or day.period_hours,
        scale=source.scale if is_profile and source.given("scale") else None,
        scale_key="scale" if is_profile else "",
    )
    name = series.table.path.name
    source.findings.reading(f"{source.place().key}: {name}, {series.describe(columns, units)}")
    return values.T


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
