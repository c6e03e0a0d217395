"""SimBench's year of relative profiles, as powers for one day at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from itertools import pairwise

import numpy as np

from ...schemas.errors import InputError
from ..grid import BusKind, Floats, Grid
from ..gridfile import DayProfiles, Profiles
from .builder import Builder
from .injections import drawn_mva
from .tables import Element, NetTable

_PLANT_TABLES = ("renewables", "powerplants")


def read_profiles(
    builder: Builder, grid: Grid, plants: Sequence[Element], stores: Sequence[Element]
) -> Profiles | None:
    """None unless the network has SimBench's `profiles`, each a table with a time column."""
    net = builder.net
    found = net.items.get("profiles")
    tables = {
        name: table
        for name, table in (found.items() if isinstance(found, dict) else ())
        if isinstance(table, NetTable) and "time" in table.columns and len(table.data) > 1
    }
    if not tables:
        return None
    try:
        year = _Year(net.source, tables)
    except (TypeError, ValueError) as error:
        net.notes.append(f"Its profiles are not used, since their times cannot be read ({error}).")
        return None
    loads, generators = net.rows("load"), {row.id: row for row in net.rows("gen")}
    supplied = grid.buses.kind != BusKind.ISOLATED

    def day(wanted: date) -> DayProfiles:
        periods = year.periods(wanted)

        def powers(rows: Sequence[Element], names: Sequence[str]) -> Floats:
            columns = [drawn_mva(row).real * year.shape(row, names, "", periods) for row in rows]
            return np.array(columns).reshape(len(rows), len(periods)).T

        load_mw = np.tile(grid.buses.load_mw, (len(periods), 1))
        load_mvar = np.tile(grid.buses.load_mvar, (len(periods), 1))
        for row in loads:
            bus = builder.position(row)
            power = drawn_mva(row) * supplied[bus]
            load_mw[:, bus] += power.real * (year.shape(row, ["load"], "_pload", periods) - 1)
            load_mvar[:, bus] += power.imag * (year.shape(row, ["load"], "_qload", periods) - 1)
        generator_mw = np.tile(grid.generators.p_mw, (len(periods), 1))
        for at, name in enumerate(grid.generators.id):
            if name in generators:
                generator_mw[:, at] *= year.shape(generators[name], _PLANT_TABLES, "", periods)
        return DayProfiles(
            starts=tuple(year.starts[period] for period in periods),
            period_hours=year.period_hours,
            load_mw=load_mw,
            load_mvar=load_mvar,
            plant_mw=powers(plants, _PLANT_TABLES),
            store_mw=powers(stores, ["storage"]),
            generator_mw=generator_mw,
        )

    return Profiles(tuple(dict.fromkeys(start.date() for start in year.starts)), day)


class _Year:
    def __init__(self, source: str, tables: Mapping[str, NetTable]) -> None:
        self._source, self._tables = source, tables
        first, *others = (_column(t, "time", range(len(t.data))) for t in tables.values())
        if any(times != first for times in others):
            raise ValueError("the tables do not have the same times")
        self.starts = [_time(str(text)) for text in first]
        ((step, _),) = Counter(b - a for a, b in pairwise(self.starts)).most_common(1)
        self.period_hours = step.total_seconds() / 3600

    def periods(self, day: date) -> list[int]:
        periods = [period for period, start in enumerate(self.starts) if start.date() == day]
        if not periods:
            remedy = f"Choose a day from {self.starts[0].date()} to {self.starts[-1].date()}"
            raise InputError.at(self._source, "profiles", f"there are none for {day}", remedy)
        return periods

    def shape(
        self, row: Element, names: Sequence[str], suffix: str, periods: Sequence[int]
    ) -> Floats:
        """An element that names no profile keeps its power all day."""
        if not row.has("profile"):
            return np.ones(len(periods))
        title = row.text("profile") + suffix
        for table in (self._tables[name] for name in names if name in self._tables):
            if title in table.columns:
                values = _column(table, title, periods)
                if all(isinstance(v, int | float) and np.isfinite(v) for v in values):
                    return np.array(values, dtype=float)
        problem = f"its profile {title!r} is missing, or has gaps on that day"
        raise InputError.at(self._source, row.id, problem, "Add the values to net.profiles")


def _column(table: NetTable, title: str, rows: Sequence[int]) -> list[object]:
    at = table.columns.index(title)
    return [table.data[row][at] for row in rows]


def _time(text: str) -> datetime:
    """SimBench writes 31.12.2016 23:45."""
    if text[2:3] == text[5:6] == ".":
        text = f"{text[6:10]}-{text[3:5]}-{text[:2]}{text[10:]}"
    return datetime.fromisoformat(text)
