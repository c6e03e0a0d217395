"""Setpoint trajectories that an offer allows."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...grids.grid import Floats
from ...operators.tso.buying.supply import Supply


def draw_trajectories(supply: Supply, count: int, random: np.random.Generator) -> Floats:
    """[sample, period]: six fixed corners, then two random corners for each random inner point."""
    shares = islice(_shares(len(supply.lowest), random), count)
    wanted = (supply.lowest + share * (supply.highest - supply.lowest) for share in shares)
    return np.array([supply.order(flow).flow for flow in wanted])


def _shares(periods: int, random: np.random.Generator) -> Iterator[Floats]:
    """Where in its range each period would like to be; the envelope then has its say."""
    period = np.arange(periods)
    for pattern in (period < 0, period % 2 == 0, period < periods / 2):
        yield pattern.astype(float)
        yield (~pattern).astype(float)
    while True:
        yield random.integers(2, size=periods).astype(float)
        # Long runs at one end are what fills and empties a store.
        yield np.cumsum([random.random() < 0.5, *(random.random(periods - 1) < 0.25)]) % 2.0
        yield random.random(periods)
