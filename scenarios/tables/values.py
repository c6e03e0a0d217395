"""A table's columns as a quantity: converted from their units, with missing values found."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...grids.grid import Floats
from ...schemas.errors import InputError
from .cells import as_text
from .names import fold
from .table import Table
from .units import Quantity, Unit, known_unit, stated_in, unexplained, unit_in

MAX_SPEED_M_PER_S = 100.0

_UNIT_COLUMN = re.compile(r"(value-?)?units?|unitofmeasure|uom|einheit|unité")
_NINES = [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_MARKS = {
    Quantity.SPEED: [sign * mark for mark in (99, 99.9, 99.99, *_NINES) for sign in (-1, 1)],
    Quantity.SHARE: [-99, -99.9, -99.99, *(-mark for mark in _NINES), *_NINES[3:]],
    Quantity.POWER: [*(-mark for mark in _NINES), *_NINES[3:]],
    # A market's price may well be -999 or 9999.
    Quantity.PRICE: [*(-mark for mark in _NINES[3:]), *_NINES[6:]],
}
_ACCEPTED = {Quantity.POWER: (Quantity.POWER, Quantity.ENERGY)}


def unit_of(table: Table, column: int, quantity: Quantity) -> Unit | None:
    """From the header, a column of units, or the notes. None if the table gives none."""
    name = table.names[column]
    if (unit := unit_in(name)) or quantity is Quantity.SHARE:
        return unit
    for other, header in enumerate(table.names):
        if _UNIT_COLUMN.fullmatch(fold(header)) and other != column:
            texts = sorted(set(table.texts(other)) - {""})
            if texts:
                return known_unit(" and ".join(texts)) or Unit(" and ".join(texts[:3]))
    return (
        _noted_unit(table, name, quantity)
        or unexplained(name, "[({" if quantity is Quantity.SPEED else "[")
        or _unwritten_unit(table, name)
    )


def _noted_unit(table: Table, name: str, quantity: Quantity) -> Unit | None:
    """A legend's line for this column, or else a note on the whole table."""
    general: dict[tuple[Quantity | None, float], Unit] = {}
    names = set(filter(None, table.names))
    for note in table.notes:
        subject = re.split(r" ?[:=]| {2}|\t", note)[0]
        unit = stated_in(note)
        if name and name in (subject, note.split(" ")[0]) and unit:
            return unit
        if unit and subject not in names and _fits(unit, quantity):
            general[unit.quantity, unit.factor] = unit
    if len(general) > 1:
        return Unit(" or ".join(unit.text for unit in general.values()))
    return next(iter(general.values()), None)


def _unwritten_unit(table: Table, name: str) -> Unit | None:
    """Portals whose speeds are not in m/s, and whose files do not say so."""
    names = set(map(fold, table.names))
    if fold(name) in ("wspd", "wpgt") and names & {"wpgt", "rhum", "coco"}:
        return Unit("km/h, if it is from Meteostat")
    if name in ("FH", "FF", "FX") and {"stn", "yyyymmdd"} <= names:
        return Unit("0.1 m/s, if it is from KNMI")
    if fold(name) == "hourlywindspeed":
        return Unit("mph or m/s, if it is from NOAA")
    return None


def _fits(unit: Unit, quantity: Quantity) -> bool:
    return unit.quantity in _ACCEPTED.get(quantity, (quantity,))


def read_values(
    table: Table,
    columns: Sequence[int],
    quantity: Quantity,
    *,
    step_hours: float = 1.0,
    scale: float | None = None,
    scale_key: str = "",
    gaps: bool = False,
) -> tuple[Floats, list[str]]:
    """[row, column] in the quantity's own unit and times `scale`, and how each unit was read.

    A unit that cannot be converted is refused, unless a `scale` is there to convert it.
    `scale_key` is how the user gives one. With `gaps`, a missing value is NaN.
    """
    values = table.numbers(columns, gaps, per_cent=False)
    units = []
    for series, column in zip(values.T, columns, strict=True):
        _find_marks(table, column, series, quantity, gaps)
        unit = unit_of(table, column, quantity)
        if unit is None:
            unit = Unit(f"no unit, taken as {quantity.value}", quantity)
        elif not _fits(unit, quantity):
            if scale is None and quantity is not Quantity.SHARE:
                raise _wrong_unit(table, column, unit, quantity, scale_key)
            unit = Unit(unit.text, quantity)
        factor = unit.factor / (step_hours if unit.quantity is Quantity.ENERGY else 1)
        if gaps and quantity is Quantity.SHARE and not unit.text.endswith("%"):
            factor = 1.0  # A history's capacity is given in the column's own unit.
        if scale is not None and math.isclose(scale, factor, rel_tol=0.01):
            factor = 1.0  # The scale is this very conversion, which is made once.
        is_share_already = np.array(["%" in as_text(row[column]) for row in table.rows])
        with np.errstate(over="ignore"):
            series *= np.where(is_share_already, 1.0, factor)
            if quantity is Quantity.SPEED:
                converted = series * min(scale or 1.0, 1.0)
                wrong = (converted < -0.5) | (converted > MAX_SPEED_M_PER_S)
                remedy = "Check its unit, and leave the cell of a missing value empty"
                _refuse(table, column, wrong, "is no wind speed", remedy)
            series *= scale or 1.0
        _refuse(table, column, np.abs(series) > 1e15, "is too large", "Correct it")
        units.append(unit.text + (f", times {scale:g}" if scale not in (None, 1) else ""))
    return values, units


def _wrong_unit(table: Table, column: int, unit: Unit, quantity: Quantity, key: str) -> InputError:
    problem = f"Its unit is {unit.text}, which is not converted to {quantity.value}"
    remedy = f"Give {quantity.value}, with the unit in the header as in [{quantity.value}]"
    if unit.quantity is Quantity.SHARE and quantity is Quantity.POWER:
        problem, remedy = "It holds shares", "Give MW or MVAr"
    if key:
        remedy = f"Set {key} to the factor that turns it into {quantity.value}, or write a known "
        remedy += "unit in the header"
    return InputError([table.fault(problem, remedy, column=column)])


def _find_marks(table: Table, column: int, series: Floats, quantity: Quantity, gaps: bool) -> None:
    """A run of nines, such as -999, marks a missing value if it lies far from all the others."""
    nines = np.isin(series, _MARKS[quantity])
    others = series[~nines & np.isfinite(series)]
    low, high = others.min(initial=0.0), others.max(initial=0.0)
    marked = nines & ((series / 2 < low) | (series / 2 > high))
    if gaps:
        series[marked] = np.nan
    else:
        _refuse(table, column, marked, "marks a missing value", "Fill in the value")


def _refuse(table: Table, column: int, wrong: np.ndarray, problem: str, remedy: str) -> None:
    if wrong.any():
        row = table.rows[int(np.argmax(wrong))]
        raise InputError([table.fault(f"{as_text(row[column])} {problem}", remedy, row, column)])
