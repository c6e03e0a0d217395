"""Weather like a DSO's scenarios, which none of its offers has seen."""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ..assembly.profiles import ProfileSet
from ..case import DsoCase, Horizon
from ..load import load_dso, load_federation


def with_fresh_weather(scenario: Path, case: DsoCase, days: int, seed: int) -> DsoCase | None:
    """The case with `days` new scenarios, or None if its weather is certain.

    `scenario` is a run's resolved `scenario.toml`.
    """
    if not case.network.plants:
        return None
    keys = _seed_keys(scenario, case.name)

    def drawn_again(random: np.random.Generator) -> Floats:
        overrides = [f"{key}={random.integers(2**32)}" for key in keys]
        return _available_mw(load_dso(scenario, case.name, overrides) if keys else case)

    fresh = _draw(_available_mw(case), case.horizon, drawn_again, days, seed)
    if fresh is None:
        return None
    plants = [replace(each, available_mw=fresh[:, i]) for i, each in enumerate(case.network.plants)]
    names = tuple(map(fresh_name, range(days)))
    return replace(
        case,
        horizon=replace(case.horizon, scenarios=names, probabilities=(1 / days,) * days),
        network=replace(case.network, plants=tuple(plants)),
    )


def fresh_profiles(profiles: ProfileSet, days: int, seed: int) -> list[dict[str, list[float]]]:
    """New days of the profiles that have been used, by name; none if they are certain."""
    names, horizon = sorted(profiles.used), profiles.day.horizon
    if not names or not days:
        return []

    def stacked(source: ProfileSet) -> Floats:
        shape = len(horizon.scenarios), horizon.periods
        return np.stack([np.broadcast_to(source.values_of(name), shape) for name in names], axis=1)

    fresh = _draw(
        stacked(profiles), horizon, lambda random: stacked(profiles.drawn_again(random)), days, seed
    )
    return [] if fresh is None else [dict(zip(names, day.tolist(), strict=True)) for day in fresh]


def fresh_name(day: int) -> str:
    return f"fresh{day + 1}"


def _draw(
    seen: Floats,
    horizon: Horizon,
    drawn_again: Callable[[np.random.Generator], Floats],
    days: int,
    seed: int,
) -> Floats | None:
    """[day, series, period], like the scenarios that were `seen`.

    A series from an ARIMA model is drawn again with other seeds. Any other is drawn from the
    normal distribution that has its scenarios' mean and covariance, up to its highest value.
    """
    random, probabilities = np.random.default_rng(seed), np.array(horizon.probabilities)
    mean = np.tensordot(probabilities, seen, axes=1)
    weights = random.standard_normal((days, len(seen))) * np.sqrt(probabilities)
    fresh = mean + np.tensordot(weights, seen - mean, axes=1)
    fresh = np.clip(fresh, 0.0, seen.max(axis=(0, 2))[:, None])
    for first in range(0, days, len(seen)):
        drawn = drawn_again(random)
        is_modelled = (drawn != seen).any(axis=(0, 2))
        fresh[first : first + len(seen), is_modelled] = drawn[: days - first, is_modelled]
    return None if np.allclose(fresh, mean) else fresh


def _available_mw(case: DsoCase) -> Floats:
    """[scenario, plant, period]."""
    return np.stack([plant.available_mw for plant in case.network.plants], axis=1)


def _seed_keys(scenario: Path, dso: str) -> list[str]:
    own = next(member.file for member in load_federation(scenario).dsos if member.name == dso)
    keys = []
    for prefix, path in (("", scenario), (f'"{dso}".', own)):
        profiles = tomllib.loads(path.read_text("utf-8")).get("profiles", {}) if path else {}
        modelled = [
            name for name, each in profiles.items() if isinstance(each, dict) and "arima" in each
        ]
        keys += [f'{prefix}profiles."{name}".arima.seed' for name in modelled]
    return keys
