"""Prices that are the same all day, as [element], or that change, as [period, element]."""

from collections.abc import Sequence

import numpy as np

from ..grids.grid import Floats, Ints


def side_by_side(prices: Sequence[float | Floats]) -> Floats:
    """Each element's is a number, or has one per period."""
    shape = max(map(np.shape, prices), default=())
    return np.array([np.broadcast_to(price, shape) for price in prices], dtype=float).T


def in_periods(prices: Floats, periods: Ints | slice) -> Floats:
    return prices if prices.ndim == 1 else prices[periods]


def eur_per_hour(amounts_mw: Floats, prices: Floats, periods: Ints | slice) -> Floats:
    """What each row of [row, element] amounts costs at the prices of its period."""
    if prices.ndim == 1:
        return amounts_mw @ prices
    return (amounts_mw * prices[periods]).sum(axis=1)
