"""Scenario reduction by fast forward selection (Heitsch and Römisch, 2003)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...grids.grid import Floats


@dataclass(frozen=True)
class Reduction:
    kept: tuple[int, ...]
    probabilities: tuple[float, ...]


def reduce_scenarios(draws: Floats, count: int) -> Reduction:
    """Keep up to `count` of equally likely rows, the most likely first.

    Each kept row gets the probability of the rows nearest to it. Fewer are kept if the rest are
    copies of them.
    """
    distances = cdist(draws, draws, "sqeuclidean")
    nearest = np.full(len(draws), np.inf)
    kept: list[int] = []
    while len(kept) < count and nearest.any():
        best = int(np.argmin(np.minimum(distances, nearest).sum(axis=1)))
        kept.append(best)
        nearest = np.minimum(nearest, distances[best])
    shares = np.bincount(distances[kept].argmin(axis=0), minlength=len(kept)) / len(draws)
    order = np.argsort(-shares, kind="stable")
    return Reduction(tuple(kept[i] for i in order), tuple(shares[order].tolist()))
