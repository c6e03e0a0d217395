"""Seeded wind and solar scenarios from a model's coefficients, in plain numpy."""

import math
from collections.abc import Sequence

import numpy as np

from ...grids.grid import Floats
from ..spec.profiles import Arima, ClearSky, Turbine

_WARM_UP_STEPS = 1000
_SAMPLES_PER_HOUR = 12


def is_stationary(ar: Sequence[float]) -> bool:
    return bool(np.all(np.abs(np.roots([1.0, *(-np.array(ar))])) < 1 - 1e-9))


def filter_noise(noise: Floats, ar: Sequence[float], ma: Sequence[float], past: float) -> Floats:
    """The ARMA recursion over [scenario, step], after steps at `past` without noise."""
    driven = noise.copy()
    for lag, weight in enumerate(ma, 1):
        driven[:, lag:] += weight * noise[:, :-lag]
    order = len(ar)
    values = np.hstack([np.full((len(noise), order), past), driven])
    for step in range(order, values.shape[1]):
        for lag, weight in enumerate(ar, 1):
            values[:, step] += weight * values[:, step - lag]
    return values[:, order:]


def seeded_noise(seed: int, stream: int, scenarios: Sequence[int], steps: int) -> Floats:
    """Each scenario has its own generator, so it is the same however many others are drawn.

    numpy promises never to change what `RandomState` draws.
    """
    generators = (np.random.RandomState([seed, stream, scenario]) for scenario in scenarios)
    return np.array([generator.standard_normal(steps) for generator in generators])


def draw_arima(model: Arima, stream: int, scenarios: Sequence[int], hours: float) -> Floats:
    """[scenario, step] for at least `hours`. Streams of one seed are independent."""
    steps = math.ceil(hours / model.step_hours - 1e-9)
    level = model.mean if model.start is None else model.start
    warm_up = _WARM_UP_STEPS if model.start is None and not model.differences else 0
    noise = model.sigma * seeded_noise(model.seed, stream, scenarios, warm_up + steps)
    if not model.differences:
        return model.mean + filter_noise(noise, model.ar, model.ma, level - model.mean)[:, warm_up:]
    values = filter_noise(noise, model.ar, model.ma, 0.0)
    for _ in range(model.differences):
        values = np.cumsum(values, axis=1)
    return level + values


def power_curve(speed_m_per_s: Floats, turbine: Turbine) -> Floats:
    low, rated = turbine.cut_in_m_per_s**3, turbine.rated_m_per_s**3
    share = np.clip((speed_m_per_s**3 - low) / (rated - low), 0.0, 1.0)
    return np.where(speed_m_per_s > turbine.cut_out_m_per_s, 0.0, share)


def clear_day(sky: ClearSky, start_hour: float, periods: int, period_hours: float) -> Floats:
    """The mean output in each period of a day without clouds."""
    samples = max(math.ceil(period_hours * _SAMPLES_PER_HOUR), 3)
    hours = start_hour + (np.arange(periods * samples) + 0.5) * period_hours / samples
    phase = (hours % 24 - sky.sunrise_hour) / (sky.sunset_hour - sky.sunrise_hour)
    output = np.where((phase > 0) & (phase < 1), sky.peak * np.sin(np.pi * phase), 0.0)
    return output.reshape(periods, samples).mean(axis=1)


def period_means(values: Floats, step_hours: float, periods: int, period_hours: float) -> Floats:
    """[series, step] to [series, period], keeping the energy: each value holds for its step."""
    if math.isclose(step_hours, period_hours, rel_tol=1e-9):
        return values[:, :periods]
    edges = np.arange(periods + 1) * period_hours / step_hours
    energy = np.hstack([np.zeros((len(values), 1)), np.cumsum(values, axis=1)])
    steps = np.arange(energy.shape[1])
    means = np.array([np.diff(np.interp(edges, steps, row)) for row in energy]) / np.diff(edges)
    return np.clip(means, values.min(), values.max())
