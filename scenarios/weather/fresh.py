"""Weather like a DSO's scenarios, which none of its offers has seen."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ..case import DsoCase
from ..load import load_dso, load_federation


def with_fresh_weather(scenario: Path, case: DsoCase, days: int, seed: int) -> DsoCase | None:
    """The case with `days` new scenarios, or None if its weather is certain.

    A profile from an ARIMA model is drawn again with other seeds. Any other is drawn from the
    normal distribution that has its scenarios' mean and covariance, up to its highest value.
    `scenario` is a run's resolved `scenario.toml`.
    """
    if not case.network.plants:
        return None
    random, probabilities = np.random.default_rng(seed), np.array(case.horizon.probabilities)
    seen = _available_mw(case)
    mean = np.tensordot(probabilities, seen, axes=1)
    weights = random.standard_normal((days, len(seen))) * np.sqrt(probabilities)
    fresh = mean + np.tensordot(weights, seen - mean, axes=1)
    fresh = np.clip(fresh, 0.0, seen.max(axis=(0, 2))[:, None])
    if keys := _seed_keys(scenario, case.name):
        for first in range(0, days, len(seen)):
            overrides = [f"{key}={random.integers(2**32)}" for key in keys]
            drawn = _available_mw(load_dso(scenario, case.name, overrides))
            is_modelled = (drawn != seen).any(axis=(0, 2))
            fresh[first : first + len(seen), is_modelled] = drawn[: days - first, is_modelled]
    if np.allclose(fresh, mean):
        return None
    plants = [replace(each, available_mw=fresh[:, i]) for i, each in enumerate(case.network.plants)]
    names = tuple(f"fresh{day}" for day in range(1, days + 1))
    return replace(
        case,
        horizon=replace(case.horizon, scenarios=names, probabilities=(1 / days,) * days),
        network=replace(case.network, plants=tuple(plants)),
    )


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
