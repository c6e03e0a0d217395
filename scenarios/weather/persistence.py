"""The rest of a day's forecast, corrected by the error that has been seen so far."""

from collections.abc import Sequence

import numpy as np

from ...grids.grid import Floats

# Scenarios that are closer together than this share agree.
AGREE = 1e-9


def updated_forecast(
    by_scenario: Floats, probabilities: Sequence[float], came: Sequence[float]
) -> Floats:
    """By period: what `came`, and after it the expected value plus the last error, fading.

    The error fades as the scenarios' own deviations do. A period in which they agree is certain.
    """
    weights, known = np.array(probabilities), len(came)
    values = weights @ by_scenario
    is_uncertain = np.ptp(by_scenario, axis=0) > AGREE
    if known and is_uncertain[known:].any():
        kept = _persistence(by_scenario - values, weights)
        left = kept ** np.arange(1, len(values) - known + 1) * is_uncertain[known:]
        corrected = values[known:] + left * (came[-1] - values[known - 1])
        # Nothing here says how high a profile may go, but what was planned or seen is possible.
        values[known:] = np.clip(corrected, 0.0, max(by_scenario.max(), *came))
    values[:known] = came
    return values


def _persistence(deviations: Floats, weights: Floats) -> float:
    """The autocorrelation of [scenario, period] deviations from one period to the next."""
    variance = weights @ (deviations**2).sum(axis=1)
    covariance = weights @ (deviations[:, :-1] * deviations[:, 1:]).sum(axis=1)
    return float(covariance / variance) if covariance > 0 else 0.0
