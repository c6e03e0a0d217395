"""The day's loads at each bus."""

from dataclasses import replace

import numpy as np

from ...grids.ac.admittance import Complexes
from ...grids.grid import BusKind, Floats, Grid
from ...schemas.errors import InputError
from ..spec.base import Section
from ..spec.network import Loads, OperatorFile
from ..spec.profiles import SeriesTable
from ..tables.series import Series
from ..tables.table import Table
from ..tables.units import Quantity, unit_in, without_unit
from .elements import Elements
from .file_day import FileDay, fused_positions
from .horizon import WholeDay
from .profiles import ProfileSet
from .series import fit_to_day, open_table, read_columns, timed_rows

MAX_LOAD_FACTOR = 10.0


def build_loads(
    grid: Grid, file: OperatorFile, file_day: FileDay, profile_set: ProfileSet, copies: int
) -> tuple[Floats, Floats]:
    """P and Q as [period, bus]."""
    loads, day, buses = file.loads, profile_set.day, Elements.buses(grid)
    nominal = grid.buses.load_mw + 1j * grid.buses.load_mvar
    power = np.tile(nominal, (day.periods, 1)) if file_day.loads is None else file_day.loads.copy()
    for entry in file.buses if file_day.loads is not None else ():
        for key, part in (("load_mw", power.real), ("load_mvar", power.imag)):
            if entry.given(key):
                part[:, buses.several(entry, "id")] = getattr(entry, key)
    tabled = _put_tables(power, nominal, loads, buses, day)
    fused_into = fused_positions(grid)
    for bus in np.flatnonzero(fused_into != np.arange(len(fused_into))):
        power[:, fused_into[bus]] += power[:, bus]
    power[:, grid.buses.kind == BusKind.ISOLATED] = 0
    p_mw, q_mvar = _fit_to_peak(power, loads, copies)
    p_shape = np.tile(_shape(profile_set, loads, "profile"), len(fused_into))
    q_key = "reactive_profile" if loads.reactive_profile else "profile"
    q_shape = np.tile(_shape(profile_set, loads, q_key), len(fused_into))
    p_shape[:, tabled] = q_shape[:, tabled] = 1.0
    scale = np.full(len(fused_into), loads.scale)
    for entry in file.buses:
        where = buses.several(entry, "id")
        if entry.load_profile is not None:
            p_shape[:, where] = q_shape[:, where] = _shape(profile_set, entry, "load_profile")
        if entry.load_scale is not None:
            scale[where] *= entry.load_scale
    return (
        p_mw[day.run_periods] * p_shape * scale + file_day.fixed.real,
        q_mvar[day.run_periods] * q_shape * scale + file_day.fixed.imag,
    )


def _shape(profile_set: ProfileSet, user: Section, key: str) -> Floats:
    """[period, 1]."""
    name = getattr(user, key)
    values = None if name is None else profile_set.get(name, user, key, MAX_LOAD_FACTOR)
    if values is not None and np.ptp(values, axis=0).any():
        problem = f"The profile '{name}' varies by scenario, and loads cannot"
        user.fault(key, problem, "Use a profile with one series")
    return np.ones((profile_set.day.horizon.periods, 1)) if values is None else values[:1].T


def _fit_to_peak(power: Complexes, loads: Loads, copies: int) -> tuple[Floats, Floats]:
    """Loads that vary by themselves are fitted in their busiest period."""
    totals = power.sum(axis=1) * copies
    peak = totals[np.argmax(totals.real)]
    p_factor = q_factor = 1.0
    if loads.peak_mw is not None and peak.real <= 0:
        loads.fault("peak_mw", "The grid has no load to scale", "Give loads first, or remove it")
    elif loads.peak_mw is not None:
        p_factor = q_factor = loads.peak_mw / peak.real
    if loads.peak_mvar is not None and peak.imag != 0:
        q_factor = loads.peak_mvar / peak.imag
    elif loads.peak_mvar and peak.real > 0:
        return power.real * p_factor, power.real * loads.peak_mvar / peak.real
    elif loads.peak_mvar:
        loads.fault("peak_mvar", "The grid has no load to scale", "Give loads first, or remove it")
    return power.real * p_factor, power.imag * q_factor


def _put_tables(
    power: Complexes, nominal: Complexes, loads: Loads, buses: Elements, day: WholeDay
) -> list[int]:
    """Write the tables' values into `power`, and tell the buses whose P they give."""
    tabled: list[int] = []
    if loads.table_mw is not None:
        with loads.findings.collecting():
            tabled, values = element_columns(loads.table_mw, buses, day)
            own = nominal[tabled]
            ratio = np.divide(own.imag, own.real, out=np.zeros(len(own)), where=own.real != 0)
            power[:, tabled] = values * (1 + 1j * ratio)
    if loads.table_mvar is not None:
        with loads.findings.collecting():
            where, values = element_columns(loads.table_mvar, buses, day)
            if not set(where) <= set(tabled) and (tabled or loads.table_mw is None):
                problem = "It has buses that table_mw has not"
                loads.fault("table_mvar", problem, "Give P for every bus whose Q you give")
            power.imag[:, where] = values
    return tabled


def element_columns(
    source: SeriesTable, elements: Elements, day: WholeDay
) -> tuple[list[int], Floats]:
    """A table of MW or MVAr by element: their positions, and [period, element]."""
    if source.lost():
        raise InputError([])
    table = open_table(source)
    label = table.find(elements.kind, f"{elements.kind} id")
    if label is not None and len(set(table.texts(label))) < len(table.rows):
        return _element_rows(table.where(source.where), label, source, elements, day)
    series = timed_rows(table, source, day)
    positions = _positions(series, elements)
    names = tuple(_with_unit_settled(name, elements) for name in series.table.names)
    series = replace(series, table=replace(series.table, names=names))
    values = read_columns(series, series.value_columns, Quantity.POWER, source, day)
    return positions, fit_to_day(values, source, day, series.table).T


def _with_unit_settled(header: str, elements: Elements) -> str:
    """The kW of a generator named "PV 500 kW" is not its column's unit."""
    is_name = not header.endswith((")", "]")) and elements.find(header) is not None
    return f"{header} [MW]" if is_name and unit_in(header) else header


def _element_rows(
    table: Table, label: int, source: SeriesTable, elements: Elements, day: WholeDay
) -> tuple[list[int], Floats]:
    """For a table whose column `label` names each row's element."""
    rows: dict[int, list[int]] = {}
    for i, name in enumerate(table.texts(label)):
        position = elements.find_column(name)
        if position is None:
            raise InputError([table.fault(*elements.not_found(name), table.rows[i], label)])
        rows.setdefault(position, []).append(i)
    values = []
    for own in rows.values():
        series = timed_rows(table.with_rows(own), source, day)
        columns = [c for c in series.value_columns if series.table.names[c] != table.names[label]]
        if len(columns) != 1:
            problem = f"It has a row for each {elements.kind}, and {len(columns)} columns of values"
            raise table.error(problem, "Keep one")
        power = read_columns(series, columns, Quantity.POWER, source, day)
        values.append(fit_to_day(power, source, day, series.table))
    return list(rows), np.vstack(values).T


def _positions(series: Series, elements: Elements) -> list[int]:
    """Of the elements that head the columns."""
    table, positions, faults = series.table, [], []
    if not any(table.names):
        remedy = f"Add a first row with 'period' and the id of each {elements.kind}"
        raise table.error("The table has no header", remedy)
    for column in series.value_columns:
        name = table.names[column]
        position = elements.find_column(name)
        position = elements.find_column(without_unit(name)) if position is None else position
        if not name:
            remedy = f"Write its {elements.kind}'s id above it"
            faults.append(table.fault("The column has no name", remedy, column=column))
        elif position is None:
            faults.append(table.fault(*elements.not_found(name), column=column))
        elif position in positions:
            problem = f"An earlier column is for the same {elements.kind}"
            faults.append(table.fault(problem, "Add the two up in one column", column=column))
        positions.append(position)
    if faults:
        raise InputError(faults[:10])
    return positions
