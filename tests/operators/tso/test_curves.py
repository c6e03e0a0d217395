"""The TSO buys along the lower convex hull of a DSO's cost points."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.operators.tso.buying.curves import Curve


def cheapest_mix(flows, costs, flow):
    """The hull by its definition: the least cost of a mix of two points that gives this flow."""
    pairs = itertools.product(zip(flows, costs, strict=True), repeat=2)
    return min(np.interp(flow, [a, b], [x, y]) for (a, x), (b, y) in pairs if a <= flow <= b)


@pytest.mark.parametrize("seed", range(10))
def test_curve_is_the_lower_hull_of_its_points(seed):
    random = np.random.default_rng(seed)
    # Whole numbers give repeated and collinear points, and periods have different counts.
    flows = [np.sort(random.integers(-6, 7, count)).astype(float) for count in (1, 2, 5, 9)]
    costs = [random.integers(0, 6, len(each)).astype(float) for each in flows]
    curve = Curve.through(flows, costs)
    lowest, highest = np.transpose([(each[0], each[-1]) for each in flows])
    assert_allclose([curve.lowest, curve.highest], [lowest, highest])
    part = curve.between(0.75 * lowest + 0.25 * highest, 0.25 * lowest + 0.75 * highest)
    assert_allclose(part.widths.sum(axis=1), (highest - lowest) / 2, atol=1e-12)
    for share in np.linspace(0, 1, 9):
        flow = lowest + share * (highest - lowest)
        expected = [cheapest_mix(*each) for each in zip(flows, costs, flow, strict=True)]
        assert_allclose(curve.cost_eur(flow), expected, atol=1e-9)
        if 0.25 <= share <= 0.75:
            assert_allclose(part.cost_eur(flow), expected, atol=1e-9)


@pytest.mark.parametrize("gap", [0.0, 1e-12, 1e-8])
@pytest.mark.parametrize("costs", [[50.0, 0.0, 120.0], [120.0, 0.0, 0.0]])
def test_a_side_of_no_width_gives_no_steep_slope(gap, costs):
    curve = Curve.through([[0.0, 10.0, 10.0 + gap]], [costs])
    assert np.abs(curve.slopes).max() == pytest.approx(costs[0] / 10)
    assert curve.cost_eur(np.array([10.0])) == pytest.approx(0, abs=1e-5)
