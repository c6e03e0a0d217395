"""The loads and devices that come with a pandapower or SimBench grid, over the day."""

import math
from dataclasses import dataclass

import numpy as np

from ...grids.ac.admittance import Complexes
from ...grids.grid import BusKind, Floats, Grid, Ints
from ...grids.gridfile import DayProfiles, FilePlant, FileStore, GridFile
from ...grids.naming import listing
from ...schemas.errors import InputError
from ..spec.network import FromGrid
from ..weather.draw import period_means
from .horizon import WholeDay
from .profiles import ProfileSet

MAX_PLANT_FACTOR = 10.0


@dataclass(frozen=True, eq=False)
class FileDay:
    """Power is complex and [period, bus]. `loads` spans the whole day, and is None without a day.

    `fixed` is what the devices that are not controlled draw. A plant comes with its position in
    the operator's grid and its output as [1 or scenario, period].
    """

    loads: Complexes | None
    fixed: Complexes
    plants: tuple[tuple[FilePlant, int, Floats], ...]
    stores: tuple[tuple[FileStore, int], ...]


def fused_positions(grid: Grid) -> Ints:
    """Per bus, the position that stands for it: its own, unless it was joined to another."""
    positions = grid.bus_positions()
    return np.array([positions[number] for number in grid.buses.id.tolist()])


def build_file_day(source: GridFile, grid: Grid, use: FromGrid, profile_set: ProfileSet) -> FileDay:
    day = profile_set.day
    loads = None
    plant_mw = np.tile([plant.p_mw for plant in source.plants], (day.periods, 1))
    store_mw = np.tile([store.p_mw for store in source.stores], (day.periods, 1))
    with use.findings.collecting():
        if (profiles := _profiles(source, use)) is not None:
            load_mw, load_mvar, plant_mw, store_mw = _fitted(profiles, use, day)
            loads = load_mw + 1j * load_mvar
    fused_into = fused_positions(grid)
    fixed = np.zeros((day.horizon.periods, len(grid.buses)), dtype=complex)
    plants, stores, cut_off, idle = [], [], [], []
    factors = _factors(source.plants, use, profile_set)
    for plant, output, factor in zip(source.plants, plant_mw.T, factors, strict=True):
        if factor is not None and use.profiles_multiply == "capacity":
            output = np.full(day.periods, plant.capacity_mw)
        if not output.any():
            idle.append(plant.id)
        bus = int(fused_into[plant.bus])
        output = output[None, day.run_periods] * (1.0 if factor is None else factor)
        if grid.buses.kind[bus] == BusKind.ISOLATED:
            cut_off.append(plant.id)
        elif use.plants == "controlled":
            # A plant that stands still may draw a little power, which is no output to curtail.
            plants.append((plant, bus, np.maximum(output, 0.0)))
            fixed[:, bus] -= np.minimum(output, 0.0).mean(axis=0)
        elif len(output) > 1:
            problem = "A fixed plant is a part of the load, which cannot vary by scenario"
            use.fault("plant_profiles", problem, 'Use one series, or set plants = "controlled"')
        else:
            fixed[:, bus] -= output[0] + 1j * plant.q_mvar
    for store, drawn in zip(source.stores, store_mw.T, strict=True):
        bus = int(fused_into[store.bus])
        if grid.buses.kind[bus] == BusKind.ISOLATED:
            cut_off.append(store.id)
        elif use.stores == "controlled":
            stores.append((store, bus))
        else:
            fixed[:, bus] += drawn[day.run_periods] + 1j * store.q_mvar
    if cut_off:
        use.notice(None, f"These are at isolated buses and left out: {listing(cut_off)}")
    if idle:
        use.notice(
            None,
            f"The grid file has these plants at 0 MW all day: {listing(idle)}. To run them, give "
            'them plant_profiles with profiles_multiply = "capacity", or correct p_mw and scaling',
        )
    if reactive := [device.id for device, *_ in (*plants, *stores) if device.q_mvar]:
        use.notice(None, f"As controlled devices, these lose their fixed Q: {listing(reactive)}")
    return FileDay(loads, fixed, tuple(plants), tuple(stores))


def _profiles(source: GridFile, use: FromGrid) -> DayProfiles | None:
    if use.day is None:
        if source.profiles is not None and not use.lost("day"):
            use.notice("day", "No day is chosen, so the grid's own profiles are not used")
        return None
    if source.profiles is None:
        raise use.error("day", f"{source.grid.source} has no profiles", "Remove this key")
    days = source.profiles.days
    if use.day not in days:
        remedy = f"Choose a day from {min(days)} to {max(days)}"
        raise use.error("day", f"The grid's profiles do not have {use.day}", remedy)
    profiles = source.profiles.day(use.day)
    if profiles.generator_mw.size and np.ptp(profiles.generator_mw, axis=0).any():
        use.notice("day", "Loads and plants follow the day's profiles, and generators do not")
    return profiles


def _fitted(profiles: DayProfiles, use: FromGrid, day: WholeDay) -> list[Floats]:
    step = profiles.period_hours
    length, first = len(profiles.starts) * step, round(day.start_hour / step)
    if day.periods_in_doubt:
        raise InputError([])
    if day.start_hour + day.hours > length + 1e-6:
        problem = f"The day has {length:g} hours, and the horizon ends at hour "
        remedy = "Shorten the horizon, or choose another day"
        raise use.error("day", problem + f"{day.start_hour + day.hours:g}", remedy)
    if not math.isclose(first * step, day.start_hour, abs_tol=1e-6):
        problem = f"The profiles have no step that starts at hour {day.start_hour:g}"
        raise use.error("day", problem, f"Make horizon.start_hour a multiple of {step:g}")
    if length != 24 and day.hours != length:
        use.notice(
            "day", f"The clocks change: the horizon covers {day.hours:g} of {length:g} hours"
        )
    return [
        period_means(values[first:].T, step, day.periods, day.period_hours).T
        if values.size
        else np.zeros((day.periods, 0))
        for values in (profiles.load_mw, profiles.load_mvar, profiles.plant_mw, profiles.store_mw)
    ]


def _factors(
    plants: tuple[FilePlant, ...], use: FromGrid, profile_set: ProfileSet
) -> list[Floats | None]:
    """Per plant, the last profile that applies to it, if any."""
    factors: list[Floats | None] = [None] * len(plants)
    for word, name in sorted(use.plant_profiles.items(), key=lambda item: item[0] != "all"):
        values = profile_set.get(name, use, "plant_profiles", MAX_PLANT_FACTOR)
        matching = [
            i
            for i, plant in enumerate(plants)
            if word in ("all", plant.id, plant.name) or word.lower() in plant.technology.lower()
        ]
        if not matching:
            kinds = listing(sorted({plant.technology for plant in plants} - {""}))
            remedy = f"Use all, an id or a word from: {kinds}" if kinds else "Use all or an id"
            use.fault("plant_profiles", f"No plant of the grid file matches '{word}'", remedy)
        for i in matching if values is not None else ():
            factors[i] = np.asarray(values)
    return factors
