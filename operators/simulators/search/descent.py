"""Sequential quadratic programming with move limits, on a simulator's measured sensitivities.

Once an iterate is within the limits, every later one is too: a step counts only after the
simulator's own power flow has confirmed it. Sensitivities cost a power flow per control, so they
are measured again only in periods that have moved, and a step is first corrected with those known.
"""

import logging

import numpy as np

from ....grids.grid import Bools, Floats
from ....schemas.errors import SolveError
from .cuts import heading
from .objective import Objective
from .probe import FLOWS, TOLERANCE, DivergedError, Iterate, Probe
from .step import EXCESS_PRICE, LocalModel, Step, best_step

MOST_STEPS = 60
MOST_CORRECTIONS = 6
# The search ends when a step promises less than this share of the feeder's size, per period.
PRECISION = 2e-5
# Moves are in widths of a control.
_STILL_FRESH = 0.01
_SMALLEST_MOVE = 1e-6
_SHRINK = 0.3

log = logging.getLogger("gridpact")


class Descent:
    """From `start`, within `low` and `high`. With `repairs`, only until the limits are kept."""

    def __init__(
        self,
        probe: Probe,
        objective: Objective,
        start: Iterate,
        bounds: tuple[Floats, Floats],
        repairs: bool,
    ) -> None:
        self.probe, self.objective, self.iterate, self.repairs = probe, objective, start, repairs
        self.low, self.high = bounds
        self.width, self.free = probe.table.width, self.high > self.low
        periods, columns = start.values.shape
        self.slopes = [probe.slopes(start, t, self.free[t], keep=True) for t in range(periods)]
        self.measured_at = [(start.values[t], start.samples[t]) for t in range(periods)]
        self.curvature = np.zeros((periods, columns, columns))
        self.reach, self.last_move = np.ones((periods, columns)), np.zeros((periods, columns))
        swing = max(np.abs(slopes[:FLOWS]).max() for slopes in self.slopes)
        self.size_mva = float(max(np.abs(start.flows).max(), swing)) or 1.0

    def run(self) -> Iterate:
        has_step = False
        for _ in range(MOST_STEPS):
            if self.repairs and self.iterate.is_within_limits:
                return self.iterate
            local = LocalModel(
                self.objective,
                self.size_mva,
                self.iterate.values,
                self.slopes,
                self.curvature,
                self.repairs,
            )
            step = best_step(local, self.iterate, *self._box(self.iterate.values, self.reach))
            if step is None:
                self.reach, self.curvature = self.reach * _SHRINK, self.curvature * _SHRINK
                continue
            has_step = True
            promise = self._merit(local, self.iterate).sum() - step.merit.sum()
            if promise <= 0 or self.reach.max() < _SMALLEST_MOVE:
                break
            is_last = promise < self._negligible()
            self._try(local, step, promise)
            if is_last:
                break
            self._measure(step)
        else:
            log.warning("The search stopped after %d steps, short of its optimum", MOST_STEPS)
        if not has_step:
            raise SolveError(f"The search found no step in scenario {self.probe.scenario_name}.")
        return self.iterate

    def _negligible(self) -> float:
        """In merit. The precision is coarser where a flow is pushed, or held out of reach."""
        objective, gap = (
            self.objective,
            np.abs(self.iterate.flows - self.objective.target) / self.size_mva,
        )
        if self.repairs:
            return EXCESS_PRICE * max(TOLERANCE / 100, 1e-4 * self.iterate.excess.sum())
        weight = np.abs(objective.linear).sum() + (gap > 10 * PRECISION) @ objective.hold
        return float(PRECISION * (weight / objective.dearest_eur + 5).sum())

    def _merit(self, local: LocalModel, iterate: Iterate) -> Floats:
        return local.merit(iterate.values, iterate.flows, iterate.excess)

    def _box(self, centre: Floats, reach: Floats) -> tuple[Floats, Floats]:
        room = reach * self.width
        return np.maximum(self.low, centre - room), np.minimum(self.high, centre + room)

    def _try(self, local: LocalModel, step: Step, promise: float) -> None:
        """Take the step if the simulator confirms a gain, and shorten it where it misled."""
        lengths = np.abs((step.values - self.iterate.values) / self.width).max(
            axis=1, keepdims=True
        )
        best, misled = self._corrected(local, step, promise, lengths)
        if best is not self.iterate:
            move = (best.values - self.iterate.values) / self.width
            turned = move * self.last_move < -(_SMALLEST_MOVE**2)
            stopped = np.abs(move) > 0.9 * self.reach
            self.reach = np.minimum(self.reach * np.select([turned, stopped], [0.5, 1.5], 1.0), 1.0)
            self.iterate, self.last_move = best, move
        self.reach[misled] = np.minimum(self.reach, _SHRINK * lengths)[misled]
        self.reach = np.maximum(self.reach, _SMALLEST_MOVE / 2)

    def _corrected(
        self, local: LocalModel, step: Step, promise: float, lengths: Floats
    ) -> tuple[Iterate, Bools]:
        """The best iterate among the step's corrections, and the periods to blame if it is poor."""
        best, trial, latest = self.iterate, self.iterate, step
        before, blame = self._merit(local, best), np.zeros(len(lengths))
        gain = 0.0
        for correction in range(1, MOST_CORRECTIONS + 1):
            try:
                trial = self.probe.evaluate(latest.values, trial)
            except DivergedError as error:
                blame = np.arange(len(lengths)) == error.period
                break
            merit = self._merit(local, trial)
            if self.repairs or trial.is_within_limits:
                blame = np.maximum(merit - step.merit, 0.0)
                if (before - merit).sum() > gain:
                    best, gain = trial, (before - merit).sum()
                is_foreseen = np.abs(merit - latest.merit).sum() < 0.02 * promise
                if is_foreseen or correction > 2 or (self.repairs and trial.is_within_limits):
                    break
            else:
                blame = trial.excess > TOLERANCE
            reach = np.minimum(_SHRINK**correction * lengths, self.reach)
            latest = best_step(local, trial, *self._box(trial.values, reach))
            if latest is None:
                break
        return best, (blame >= 0.3 * blame.max()) & (gain < 0.25 * promise)

    def _measure(self, step: Step) -> None:
        for period, (values, sample) in enumerate(self.measured_at):
            move = (self.iterate.values[period] - values) / self.width
            if np.abs(move).max() <= min(_STILL_FRESH, self.reach[period].max()):
                continue
            now = self.iterate.samples[period]
            slopes = self.probe.slopes(self.iterate, period, self.free[period])
            weights = step.weights[period]
            turn = (weights * heading(now).conj()) @ slopes
            turn -= (weights * heading(sample).conj()) @ self.slopes[period]
            self.curvature[period] = _updated(self.curvature[period], move, turn.real)
            self.slopes[period], self.measured_at[period] = (
                slopes,
                (self.iterate.values[period], now),
            )


def _updated(curvature: Floats, move: Floats, turn: Floats) -> Floats:
    """BFGS. Where the objective does not bend upwards, the move limits alone hold the step back."""
    expected = curvature @ move
    if (bend := move @ expected) > 1e-12:
        curvature = curvature - (1 - 1e-6) * np.outer(expected, expected) / bend
    if (bend := move @ turn) > 0.05 * np.linalg.norm(move) * np.linalg.norm(turn):
        curvature = curvature + np.outer(turn, turn) / bend
    return curvature
