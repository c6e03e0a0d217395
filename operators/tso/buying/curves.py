"""A DSO's cost points as the convex curve that the TSO buys along: (37), (38), (51), (52)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....grids.grid import Floats

# A stretch of range narrower than this is no flexibility, and its slope would be noise.
NARROWEST = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """Per period, segments of rising slope that run from the lowest flow to the highest.

    Flows are MW or MVAr, and costs are EUR for the period. Unused segments have no width.
    """

    lowest: Floats
    highest: Floats
    cost_at_lowest: Floats
    widths: Floats
    slopes: Floats

    @staticmethod
    def through(flows: Sequence[Sequence[float]], costs: Sequence[Sequence[float]]) -> "Curve":
        hulls = [_lower_hull(x, y) for x, y in zip(flows, costs, strict=True)]
        shape = (len(hulls), max(len(hull) for hull in hulls) - 1)
        widths, slopes = np.zeros(shape), np.zeros(shape)
        for period, hull in enumerate(hulls):
            run, rise = np.diff(hull, axis=0).T
            widths[period, : len(run)], slopes[period, : len(run)] = run, rise / run
        lowest, cost_at_lowest = np.array([hull[0] for hull in hulls]).T
        return Curve(
            lowest, np.array([hull[-1, 0] for hull in hulls]), cost_at_lowest, widths, slopes
        )

    def between(self, lowest: Floats, highest: Floats) -> "Curve":
        """The part inside a range; a DSO may price more than it offers."""
        highest = np.maximum(lowest, highest)
        widths = self.fill(highest) - self.fill(lowest)
        return Curve(lowest, highest, self.cost_eur(lowest), widths, self.slopes)

    def fill(self, flow: Floats, period: np.ndarray | slice = slice(None)) -> Floats:
        """How much of each segment a flow uses."""
        widths = self.widths[period]
        starts = self.lowest[period, None] + np.cumsum(widths, axis=1) - widths
        return np.clip(flow[:, None] - starts, 0.0, widths)

    def cost_eur(self, flow: Floats) -> Floats:
        return self.cost_at_lowest + (self.fill(flow) * self.slopes).sum(axis=1)


def _lower_hull(flows: Sequence[float], costs: Sequence[float]) -> Floats:
    hull: list[tuple[float, float]] = []
    for x, y in sorted(zip(flows, costs, strict=True)):
        if hull and x - hull[-1][0] < NARROWEST:
            x, y = hull[-1][0], min(y, hull.pop()[1])
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)
