"""What a grid file holds beyond the grid: plants and stores to control, and profiles."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import date, datetime

import numpy as np

from ..schemas.errors import InputError
from .grid import Floats, Generators, Grid

MAX_BUSES = 200_000
MAX_BRANCHES = 400_000


@dataclass(frozen=True)
class FilePlant:
    """A static generator at position `bus`, with the power that it injects in the file.

    `id` is unique, such as "sgen 3"; `name` is the user's, and may be empty or repeated.
    `unscaled_mw` is its power before the file's scaling factor, if there is one.
    """

    id: str
    name: str
    bus: int
    p_mw: float
    q_mvar: float
    rating_mva: float | None
    technology: str
    unscaled_mw: float | None = None

    @property
    def capacity_mw(self) -> float:
        return self.unscaled_mw or self.p_mw or self.rating_mva or 0.0


@dataclass(frozen=True)
class FileStore:
    """A store, with the power that it draws in the file. What the file leaves out is None."""

    id: str
    name: str
    bus: int
    p_mw: float
    q_mvar: float
    charge_mw: float | None
    discharge_mw: float | None
    min_mwh: float
    max_mwh: float | None
    initial_mwh: float | None
    efficiency: float | None


@dataclass(frozen=True, eq=False)
class DayProfiles:
    """A calendar day in local time, so of 23, 24 or 25 hours. Arrays are [period, element].

    Loads are per bus, without plants and stores. A store's power is what it draws.
    """

    starts: tuple[datetime, ...]
    period_hours: float
    load_mw: Floats
    load_mvar: Floats
    plant_mw: Floats
    store_mw: Floats
    generator_mw: Floats


@dataclass(frozen=True, eq=False)
class Profiles:
    """`day` raises InputError for a date that is not among `days`."""

    days: tuple[date, ...]
    day: Callable[[date], DayProfiles]


@dataclass(frozen=True, eq=False)
class GridFile:
    """The loads of `grid` leave out `plants` and `stores`; `snapshot` counts them in.

    `dispatchable` has, once more, the plants that the file lets an OPF control.
    """

    grid: Grid
    plants: tuple[FilePlant, ...] = ()
    stores: tuple[FileStore, ...] = ()
    profiles: Profiles | None = None
    dispatchable: Generators | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.grid.notes

    def snapshot(self) -> Grid:
        """The grid as the file has it, with plants and stores as fixed parts of the bus loads."""
        buses = self.grid.buses
        load_mw, load_mvar = np.array(buses.load_mw), np.array(buses.load_mvar)
        for sign, devices in ((-1, self.plants), (1, self.stores)):
            for device in devices:
                load_mw[device.bus] += sign * device.p_mw
                load_mvar[device.bus] += sign * device.q_mvar
        return replace(self.grid, buses=replace(buses, load_mw=load_mw, load_mvar=load_mvar))

    def for_opf(self) -> Grid:
        """The snapshot, but with the dispatchable plants as generators."""
        if self.dispatchable is None:
            return self.snapshot()
        controlled, columns = set(self.dispatchable.id), {}
        for field in fields(Generators):
            own, more = (getattr(t, field.name) for t in (self.grid.generators, self.dispatchable))
            columns[field.name] = own + more if isinstance(own, tuple) else np.r_[own, more]
        fixed = replace(self, plants=tuple(p for p in self.plants if p.id not in controlled))
        return replace(fixed.snapshot(), generators=Generators(**columns))


def check_grid_size(source: str, buses: int, branches: int) -> None:
    for what, count, limit in (("buses", buses, MAX_BUSES), ("branches", branches, MAX_BRANCHES)):
        if count > limit:
            problem = f"has {count:,} {what}, and the limit is {limit:,}"
            raise InputError.at(source, "", problem, "Reduce the grid to the area under study")
