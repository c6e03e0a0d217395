"""The look-ahead's forecast, worked by hand."""

import numpy as np
from numpy.testing import assert_allclose

from gridpact.scenarios.weather.persistence import updated_forecast

HALF = (0.5, 0.5)


def test_the_last_error_fades_as_the_scenarios_deviations_do():
    """They deviate by 0.1 in four periods: three products over four squares keep 0.75 a period."""
    by_scenario = np.array([[0.4] * 4 + [0.2], [0.6] * 4 + [0.2]])
    found = updated_forecast(by_scenario, HALF, [0.9, 0.1])
    assert_allclose(found, [0.9, 0.1, 0.5 - 0.4 * 0.75, 0.5 - 0.4 * 0.75**2, 0.2])


def test_an_error_does_not_last_where_the_scenarios_show_none_that_does():
    swapping = np.array([[0.4, 0.6, 0.4], [0.6, 0.4, 0.6]])
    assert_allclose(updated_forecast(swapping, HALF, [0.1]), [0.1, 0.5, 0.5])
    assert_allclose(updated_forecast(swapping[:1], [1.0], [0.1]), [0.1, 0.6, 0.4])


def test_shares_stay_shares_and_a_forecast_that_came_true_stands():
    random = np.random.default_rng(11)
    for known in random.integers(0, 7, 50):
        by_scenario = np.clip(random.random(6) + random.normal(0, 0.3, (3, 1)), 0, 1)
        weights, came = random.dirichlet(np.ones(3)).tolist(), random.random(known).tolist()
        found, expected = updated_forecast(by_scenario, weights, came), weights @ by_scenario
        assert found[:known].tolist() == came and 0 <= found.min() <= found.max() <= 1 + 1e-12
        assert_allclose(updated_forecast(by_scenario, weights, expected[:known].tolist()), expected)
