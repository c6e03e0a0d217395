"""Which scenarios an offer covers, and the range that they all share.

`lows` and `highs` are [scenario, period]: the ends of what each scenario can do.
"""

from dataclasses import dataclass

import numpy as np

from ....grids.grid import Bools, Floats

ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class SharedRange:
    """Each scenario can hold any flow from `lowest` to `highest`, plus its own `spread`."""

    base: Floats
    lowest: Floats
    highest: Floats
    spread: Floats


def cover(
    lows: Floats, highs: Floats, probabilities: Floats, confidence: float, able: Bools
) -> Bools:
    """Of the `able` scenarios, drop the most narrowing ones while the rest carry enough."""
    covered = able.copy()

    def width(among: Bools) -> float:
        return float((highs[among].min(axis=0) - lows[among].max(axis=0)).sum())

    while covered.sum() > 1:
        without = [covered & (np.arange(len(covered)) != each) for each in np.flatnonzero(covered)]
        enough = [rest for rest in without if probabilities[rest].sum() >= confidence - ROUNDING]
        wider = [rest for rest in enough if width(rest) > width(covered) + ROUNDING]
        if not wider:
            break
        covered = max(wider, key=width)
    return covered


def share_range(lows: Floats, highs: Floats, preferred: Floats, negligible: float) -> SharedRange:
    """The base is as near `preferred` as all can hold, or else midway between the extremes."""
    low, high = lows.max(axis=0), highs.min(axis=0)
    base = np.where(low <= high, np.clip(preferred, low, high), (low + high) / 2)
    spread = np.clip(base, lows, highs) - base
    lowest, highest = (lows - spread).max(axis=0), (highs - spread).min(axis=0)
    spread[:, np.abs(spread).max(axis=0) <= negligible] = 0.0
    return SharedRange(base, np.minimum(lowest, base), np.maximum(highest, base), spread)
