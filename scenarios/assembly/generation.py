"""The TSO's generators: their prices, their limits between states, and the market schedule."""

import numpy as np

from ...grids.grid import Bools, BusKind, Cost, Floats, Grid, PolynomialCost
from ...grids.naming import listing
from ..case import GeneratorTerms
from ..prices import side_by_side
from ..spec.prices import KEYS_BY_PERIOD
from ..spec.tso import TsoFile
from .elements import Elements
from .horizon import WholeDay
from .loads import element_columns
from .prices import price_of
from .profiles import ProfileSet

# What grid files hold where their author gave no limit.
NO_LIMIT_MW = (9999.0, 99999.0, np.inf)


def mean_marginal_cost(cost: Cost | None, low_mw: float, high_mw: float) -> float:
    """The rise of the cost over the range, per MW; NaN if there is none to take."""
    if cost is None:
        return np.nan
    if isinstance(cost, PolynomialCost):
        curve = np.polynomial.Polynomial(cost.coefficients or (0.0,)).trim()
        if curve.degree() <= 1:
            return float(curve.deriv()(0.0))
        if not np.isfinite([low_mw, high_mw]).all():
            return np.nan
        if high_mw <= low_mw:
            return float(curve.deriv()(low_mw))
        return float((curve(high_mw) - curve(low_mw)) / (high_mw - low_mw))
    mw, eur = np.array(cost.points).T
    if len(mw) < 2:
        return np.nan
    if not (np.isfinite([low_mw, high_mw]).all() and low_mw < high_mw):
        low_mw, high_mw = mw[0], mw[-1]
    # The first and last segments go on beyond their points, as in MATPOWER.
    edges = np.clip(np.r_[-np.inf, mw[1:-1], np.inf], low_mw, high_mw)
    return float(np.diff(edges) @ (np.diff(eur) / np.diff(mw)) / (high_mw - low_mw))


def lacking_limits(grid: Grid) -> Bools:
    """Per generator, whether it runs with no real limit on P.

    One at a reference bus may stand for the grid around. It needs no limit if no other competes
    with it, or if the file gives it a price and leaves its limit open.
    """
    generators = grid.generators
    movable = generators.in_service & (generators.p_min_mw < generators.p_max_mw)
    is_inner = grid.buses.kind[generators.bus] != BusKind.REFERENCE
    is_priced = np.array([cost is not None for cost in generators.p_cost], dtype=bool)
    is_meant_open = is_priced & np.isinf(generators.p_max_mw)
    needs_limit = is_inner | (~is_meant_open & (movable & is_inner).any())
    return movable & needs_limit & np.isin(generators.p_max_mw, NO_LIMIT_MW)


def build_terms(grid: Grid, file: TsoFile, profile_set: ProfileSet) -> GeneratorTerms:
    generators, section, elements = grid.generators, file.generation, Elements.generators(grid)
    count = len(generators)

    def column(key: str, default: Floats | float) -> Floats:
        values: list[float | Floats] = list(np.transpose(default * np.ones(count)))
        given = getattr(section, key)
        if isinstance(given, list) and len(given) != count:
            problem = f"There are {len(given)} values for the grid's {count} generators"
            remedy = "Give one for each, or one number for all"
            if key in KEYS_BY_PERIOD:
                remedy += ". For a price by period, write { values = [...] }"
            section.fault(key, problem, remedy)
            values = [0.0] * count
        elif given is not None:
            each = given if isinstance(given, list) else [given] * count
            values = [price_of(own, section, key, profile_set) for own in each]
        for entry in file.generators:
            if (own := getattr(entry, key)) is not None:
                for generator in elements.several(entry, "id"):
                    values[generator] = price_of(own, entry, key, profile_set)
        return side_by_side(values)

    def names(which: np.ndarray) -> str:
        return listing(generators.id[i] for i in np.flatnonzero(np.atleast_2d(which).any(axis=0)))

    ranges = zip(generators.p_cost, generators.p_min_mw, generators.p_max_mw, strict=True)
    costs = np.array([mean_marginal_cost(*generator) for generator in ranges])
    energy = column("energy_eur_per_mwh", section.cost_scale * costs)
    movable = generators.in_service & (generators.p_min_mw < generators.p_max_mw)
    up = column("up_eur_per_mwh", energy)
    if section.market is not None:
        energy = np.where(np.isnan(energy), up, energy)
    if (unpriced := movable & np.isnan(energy)).any():
        section.fault(
            "energy_eur_per_mwh",
            f"The grid file gives no cost to take a price from for generator {names(unpriced)}",
            "Give energy_eur_per_mwh under [generation] or [[generators]]",
        )
    if (unlimited := lacking_limits(grid)).any():
        file.notice(
            "grid",
            f"Generator {names(unlimited)} can give any power, since the grid file has no real "
            "limits. Give p_min_mw and p_max_mw under [[generators]]",
        )
    energy, up = np.nan_to_num(energy), np.nan_to_num(up)
    down = column("down_eur_per_mwh", -up)
    if (gaining := up + down < -1e-9).any() and not section.lost():
        when = f" in period {profile_set.day.numbers(gaining)}" if gaining.ndim == 2 else ""
        section.fault(
            "down_eur_per_mwh",
            f"Moving generator {names(gaining)} up and down at once would earn money{when}",
            "Keep the down price at or above minus the up price",
        )
    return GeneratorTerms(
        energy_eur_per_mwh=energy,
        up_eur_per_mwh=up,
        down_eur_per_mwh=down,
        reactive_eur_per_mvarh=column("reactive_eur_per_mvarh", 0.0),
        ramp_mw_per_hour=column("ramp_mw_per_hour", np.inf),
        corrective_mw=column("corrective_mw", np.inf),
    )


def build_market(grid: Grid, file: TsoFile, day: WholeDay) -> Floats | None:
    """[period, generator]. One that cannot move needs no column."""
    source, generators = file.generation.market, grid.generators
    if source is None:
        return None
    positions, values = element_columns(source, Elements.generators(grid), day)
    running = generators.in_service
    low, high = np.where(running, generators.p_min_mw, 0), np.where(running, generators.p_max_mw, 0)
    schedule = np.tile(np.where(low == high, low, np.nan), (day.periods, 1))
    schedule[:, positions] = values
    if missing := [generators.id[i] for i in np.flatnonzero(np.isnan(schedule[0]))]:
        problem = f"The schedule has no column for generator {listing(missing)}"
        raise source.error("table", problem, "Add a column headed by each one's id or name")
    beyond = (schedule > high + 1e-3) | (schedule < np.minimum(low, 0) - 1e-3)
    for generator in np.flatnonzero(beyond.any(axis=0))[:10]:
        period = int(np.argmax(beyond[:, generator]))
        source.fault(
            "table",
            f"Generator {generators.id[generator]} has {schedule[period, generator]:g} MW "
            f"in period {period + 1}, outside its {low[generator]:g} to {high[generator]:g} MW",
            "Correct the schedule, which is in MW, or the generator's limits",
        )
    if below := [generators.id[i] for i in np.flatnonzero((schedule < low - 1e-3).any(axis=0))]:
        source.notice("table", f"The TSO must raise generator {listing(below)} to its minimum")
    return schedule[day.run_periods]
