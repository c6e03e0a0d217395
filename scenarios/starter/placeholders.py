"""What `init` makes up where a grid file is silent: prices, limits, profiles and the day's load."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...grids.grid import BusKind, Floats, Grid
from ...grids.gridfile import FilePlant, GridFile
from ...grids.naming import listing
from ...grids.powerflow import solve_power_flow
from ..assembly.generation import lacking_limits, mean_marginal_cost
from ..case import DsoCase, TsoCase
from . import texts

# A generator with no limits gets this many times its output in the grid file.
HEADROOM = 1.5
# The reference can serve at least this share of the load, since it also covers the losses.
REFERENCE_SHARE = 0.25
# The load stays this share away from what all generators can do, for losses and outages.
NIGHT_MARGIN, PEAK_MARGIN = 0.03, 0.08

_WEATHER = {
    "solar": re.compile(r"(?<![a-z])pv|solar|photovolt", re.IGNORECASE),
    "wind": re.compile(r"(?<![a-z])(w[pt]|wea|wka)(?![a-z])|wind", re.IGNORECASE),
}


@dataclass(frozen=True)
class Placeholder:
    """Lines for an operator's file, and what to tell the user about them."""

    text: str = ""
    notice: str = ""


def toml_value(value: object) -> str:
    """A number's id is written as a number."""
    if isinstance(value, str) and re.fullmatch(r"0|[1-9][0-9]{0,17}", value):
        return value
    return json.dumps(value, ensure_ascii=False)


def prices(grid: Grid) -> Placeholder:
    """Costs of zero throughout are no costs."""
    generators = grid.generators
    ranges = zip(generators.p_cost, generators.p_min_mw, generators.p_max_mw, strict=True)
    movable = generators.in_service & (generators.p_min_mw < generators.p_max_mw)
    costs = np.array([mean_marginal_cost(*each) for each in ranges])[movable]
    if np.isfinite(costs).all() and costs.any():
        return Placeholder(texts.PRICES_OF_THE_FILE)
    notice = (
        "The TSO's grid file lacks costs, so the prices in tso.toml are PLACEHOLDERS, and so is "
        "every result in EUR. Give energy_eur_per_mwh and the redispatch prices under [generation]."
    )
    return Placeholder(texts.PRICES_MADE_UP, notice)


def generator_limits(source: GridFile) -> Placeholder:
    """In proportion to their output, so that at one price the market keeps the file's dispatch."""
    grid = source.snapshot()
    generators = grid.generators
    is_reference = grid.buses.kind[generators.bus] == BusKind.REFERENCE
    # A file that was made for power flows alone may leave the reference's maximum at zero.
    is_short = generators.p_max_mw[generators.in_service].sum() < grid.buses.load_mw.sum()
    is_unset = is_short & is_reference & generators.in_service & (generators.p_max_mw == 0)
    lacking = np.flatnonzero(lacking_limits(grid) | is_unset)
    if not len(lacking):
        return Placeholder()
    flow = solve_power_flow(grid)
    reach_mw = HEADROOM * (flow.generator_mw if flow.converged else generators.p_mw)
    least_mw = is_reference * REFERENCE_SHARE * abs(source.grid.buses.load_mw.sum())
    low_mw = np.maximum(np.minimum(reach_mw, 0.0), generators.p_min_mw)
    high_mw = np.maximum.reduce([reach_mw, least_mw, low_mw])
    entries = (
        texts.GENERATOR_LIMITS.substitute(
            id=toml_value(generators.id[i]), low=_rounded(low_mw[i]), high=_rounded(high_mw[i])
        )
        for i in lacking
    )
    notice = (
        f"The TSO's grid file has no real limits for generator "
        f"{listing(generators.id[i] for i in lacking)}, so tso.toml has PLACEHOLDERS of "
        f"{HEADROOM} times their output. Give p_min_mw and p_max_mw under [[generators]]."
    )
    if idle := [generators.id[i] for i in lacking if low_mw[i] == high_mw[i] == 0]:
        notice += f" Until then, these stay at 0 MW: {listing(idle)}."
    return Placeholder(texts.LIMITS_MADE_UP + "".join(entries), notice)


def _rounded(mw: float) -> float:
    return float(f"{mw:.4g}") + 0.0


def plant_profiles(name: str, plants: Sequence[FilePlant]) -> Placeholder:
    """Wind and solar plants are known by their type, or else by their name."""
    profiles, steady = {}, []
    for plant in plants:
        if weather := _weather_of(plant.technology):
            profiles[plant.technology] = weather
        elif weather := _weather_of(plant.name):
            profiles[plant.id] = weather
        elif plant.p_mw:
            steady.append(plant.id)
    lines = (
        f'plant_profiles.{json.dumps(word, ensure_ascii=False)} = "{weather}"\n'
        for word, weather in profiles.items()
    )
    notice = (
        f"These plants of {name} are not marked as wind or solar, so they give the grid file's "
        f"output day and night: {listing(steady)}. Give them plant_profiles under [from_grid]."
    )
    return Placeholder(
        texts.PLANTS_IN_THE_WEATHER + "".join(lines) if profiles else "", notice if steady else ""
    )


def _weather_of(words: str) -> str | None:
    return next((name for name, pattern in _WEATHER.items() if pattern.search(words)), None)


def load_shape(
    tso: TsoCase, dsos: Sequence[DsoCase], following: Sequence[str], circuits_mw: float
) -> Floats:
    """The usual day, with its night and peak moved to where the generators can serve them.

    The cases have the usual day, which the operators named in `following` take as their load. So do
    the OpenDSS circuits, which have no case, and draw `circuits_mw` at full load.
    """
    usual = np.array(texts.LOAD_SHAPE)
    shares = usual.reshape(tso.horizon.periods, -1).mean(axis=1)
    loads_mw = {tso.name: tso.network.load_mw.sum(axis=1)}
    loads_mw |= {dso.name: dso.copies * dso.network.load_mw.sum(axis=1) for dso in dsos}
    full_mw = sum(loads_mw[name][0] for name in following) / shares[0]
    other_mw = np.sum(list(loads_mw.values()), axis=0) - full_mw * shares
    other_mw += tso.network.grid.buses.shunt_mw.sum()
    full_mw += circuits_mw
    if tso.name not in following or full_mw <= 0:
        return usual
    generators = tso.network.grid.generators
    least_mw = generators.p_min_mw[generators.in_service].sum() * (1 + NIGHT_MARGIN)
    most_mw = generators.p_max_mw[generators.in_service].sum() * (1 - PEAK_MARGIN)
    least, most = (least_mw - other_mw.min()) / full_mw, (most_mw - other_mw.max()) / full_mw
    peak = max(min(1.0, most), least, 0.01)
    night = max(usual.min() * peak, least)
    return np.interp(usual, (usual.min(), 1.0), (night, peak))
