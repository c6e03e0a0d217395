"""Fits an ARIMA model to a history, and draws days from it.

The model describes normal scores: each value's rank among those at the same time of day. Drawn
days therefore keep the history's daily shape and its spread, and a time of day at which the
history is always zero, as solar is at night, stays zero.
"""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ...grids.grid import Floats
from ...schemas.errors import InputError
from .draw import filter_noise, seeded_noise
from .history import MIN_DAYS, History

ArimaOrder: TypeAlias = tuple[int, int, int]

CANDIDATE_ORDERS: tuple[ArimaOrder, ...] = tuple(itertools.product((1, 2), (0,), (0, 1)))
MAX_FITTED_STEPS = 40_000
_WARM_UP_STEPS = 500


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`last_step` is where in the history the last score is, and `result` is statsmodels' own."""

    history: History
    order: ArimaOrder
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    sigma: float
    last_step: int
    result: Any


def normal_scores(values: Floats) -> Floats:
    """NaN where a value is missing, or its time of day never varies."""
    ranks = rankdata(values, axis=0, nan_policy="omit")
    scores = ndtri((ranks - 0.5) / np.isfinite(values).sum(axis=0))
    scores[:, np.nanmin(values, axis=0) == np.nanmax(values, axis=0)] = np.nan
    return scores


def fit_history(history: History, order: ArimaOrder | None = None) -> FittedModel:
    """Without an `order`, the candidate with the lowest AIC."""
    path, values = history.path, history.values
    if np.isfinite(values).sum(axis=0).min() < MIN_DAYS:
        problem = f"Some time of day has fewer than {MIN_DAYS} values"
        raise InputError.at(path, "", problem, "Give a longer history")
    if values.size > MAX_FITTED_STEPS:
        problem = f"It has {values.size:,} steps, and the limit for a fit is {MAX_FITTED_STEPS:,}"
        raise InputError.at(path, "", problem, "Choose a season with --days")
    scores = normal_scores(values).ravel()
    known = np.flatnonzero(np.isfinite(scores))
    if not len(known):
        raise InputError.at(path, "", "Every day is the same", "Give measured values")
    orders = [order] if order else CANDIDATE_ORDERS
    fits = {each: _fit(history, scores[known[0] : known[-1] + 1], each) for each in orders}
    converged = [each for each in orders if fits[each] is not None]
    if not converged:
        raise InputError.at(path, "", "The fit does not converge", "Try another --order")
    best = min(converged, key=lambda each: fits[each].aic)
    result = fits[best]
    ar, ma = tuple(result.arparams.tolist()), tuple(result.maparams.tolist())
    return FittedModel(history, best, ar, ma, math.sqrt(result.params[-1]), int(known[-1]), result)


def _fit(history: History, scores: Floats, order: ArimaOrder) -> Any:
    try:
        from statsmodels.tsa.arima.model import ARIMA
    except ImportError:
        remedy = "Run pip install 'gridpact[forecast]'"
        raise InputError.at(history.path, "", "Fitting needs statsmodels", remedy) from None
    # It warns of its own starting values; whether the fit converged is asked below.
    with warnings.catch_warnings(action="ignore"):
        try:
            result: Any = ARIMA(scores, order=order, trend="n").fit(cov_type="none")
        except np.linalg.LinAlgError:
            return None
    return result if result.mle_retvals["converged"] else None


def draw_days(
    model: FittedModel, seed: int, stream: int, draws: int, hours: float, follow: bool
) -> Floats:
    """[draw, step] from midnight, in the history's unit.

    With `follow`, or with differences, the draws go on from the last day that has a value.
    """
    per_day = model.history.values.shape[1]
    # Rows for days that are not yet published do not count.
    days = int(np.flatnonzero(np.isfinite(model.history.values).any(axis=1))[-1]) + 1
    steps = math.ceil(hours / model.history.step_hours - 1e-9)
    follow = follow or model.order[1] > 0
    lead = days * per_day - model.last_step - 1 if follow else _WARM_UP_STEPS
    noise = model.sigma * seeded_noise(seed, stream, range(draws), lead + steps)
    scores = filter_noise(noise, model.ar, model.ma, 0.0)
    for _ in range(model.order[1]):
        scores = np.cumsum(scores, axis=1)
    if follow:
        scores += model.result.forecast(lead + steps)
    shares = ndtr(scores[:, lead:])
    same_time = (model.history.values[:, step % per_day] for step in range(steps))
    return np.column_stack(
        [np.nanquantile(seen, share) for seen, share in zip(same_time, shares.T, strict=True)]
    )
