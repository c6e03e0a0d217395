"""One period's limits as straight lines around a sample."""

from dataclasses import dataclass

import numpy as np

from ....grids.ac.admittance import Complexes
from ....grids.grid import Floats, Ints
from .probe import Sample

# A phasor's circle becomes a polygon, turned so that one side touches it where the phasor points.
_SIDES = np.exp(2j * np.pi * np.arange(16) / 16)


@dataclass(frozen=True, eq=False)
class Cuts:
    """`slopes` @ move <= `room`, in shares of each limit. `rows` are the sample's."""

    rows: Ints
    signs: Floats
    slopes: Floats
    room: Floats

    @staticmethod
    def around(sample: Sample, slopes: Complexes, reach: Floats) -> "Cuts":
        """Those that a move of up to `reach` can pass, the nearest first."""
        near = np.abs(slopes) @ reach / sample.scale + sample.excess > 0
        upper = np.flatnonzero(near & ~sample.is_phasor & np.isfinite(sample.high))
        lower = np.flatnonzero(near & ~sample.is_phasor & np.isfinite(sample.low))
        circles = np.flatnonzero(near & sample.is_phasor)
        rows = np.concatenate([upper, lower, circles.repeat(len(_SIDES))])
        signs = np.ones(len(rows))
        signs[len(upper) : len(upper) + len(lower)] = -1.0
        sides = np.concatenate([signs[: len(upper) + len(lower)], np.tile(_SIDES, len(circles))])
        facing = np.conj(sides * heading(sample)[rows]) / sample.scale[rows]
        bounds = np.where(signs > 0, sample.high[rows], -sample.low[rows]) / sample.scale[rows]
        lines = (facing[:, None] * slopes[rows]).real
        room, span = bounds - (facing * sample.rows[rows]).real, np.abs(lines) @ reach
        kept = np.flatnonzero(span > room)
        kept = kept[np.argsort(room[kept] / (span[kept] + 1e-12), kind="stable")]
        return Cuts(rows[kept], signs[kept], lines[kept], room[kept])


def heading(sample: Sample) -> Complexes:
    """The direction in which each row's level grows."""
    return np.where(sample.is_phasor, np.exp(1j * np.angle(sample.rows)), 1.0)
