"""Measures a simulator in one scenario: its readings, and their sensitivities to the controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....grids.ac.admittance import Complexes
from ....grids.grid import Bools, Floats
from ....schemas.errors import GridpactError
from ..simulator import Limit, PowerFlowError, Reading, Simulator, State
from .controls import VOLTAGE, ControlTable

# A limit is kept if it is passed by less than this share of itself.
TOLERANCE = 1e-5
# As a share of a control's width: far above a power flow's noise, and still nearly linear.
NUDGE = 2e-3
FLOWS = 2


@dataclass(frozen=True, eq=False)
class Sample:
    """One power flow. `rows` are P, Q and then each limited value; so are `low` and `high`."""

    reading: Reading
    rows: Complexes
    low: Floats
    high: Floats
    is_phasor: Bools

    @cached_property
    def scale(self) -> Floats:
        bounds = np.abs([self.low, self.high])
        largest = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0)
        return np.where(largest > 0, largest, 1.0)

    @cached_property
    def levels(self) -> Floats:
        return np.where(self.is_phasor, np.abs(self.rows), self.rows.real)

    @cached_property
    def excess(self) -> Floats:
        """By how much each row passes its limit, as a share of the limit."""
        return np.maximum(self.levels - self.high, self.low - self.levels) / self.scale

    def describe(self, row: int) -> str:
        names = [(name, limit.unit) for limit in self.reading.limits for name in _names(limit)]
        name, unit = names[row - FLOWS]
        level = self.levels[row]
        is_high = level - self.high[row] > self.low[row] - level
        bound = f"at most {self.high[row]:.6g}" if is_high else f"at least {self.low[row]:.6g}"
        return f"{name} is {f'{level:.6g} {unit}'.rstrip()}, and must be {bound}"


@dataclass(frozen=True, eq=False)
class Iterate:
    """A day's `values`, [period, column], with the simulator's own result for each period."""

    values: Floats
    samples: Sequence[Sample]

    @cached_property
    def flows(self) -> Floats:
        """[period, P or Q]."""
        return np.array([sample.rows[:FLOWS].real for sample in self.samples])

    @cached_property
    def excess(self) -> Floats:
        return np.array([max(sample.excess.max(), 0.0) for sample in self.samples])

    @property
    def is_within_limits(self) -> bool:
        return bool(self.excess.max() <= TOLERANCE)


class DivergedError(PowerFlowError):
    def __init__(self, message: str, period: int) -> None:
        super().__init__(message)
        self.period = period


class Probe:
    def __init__(self, simulator: Simulator, table: ControlTable, scenario: int, name: str) -> None:
        self.table, self.scenario_name = table, name
        self.power_flows = 0
        self.simulator, self.scenario = simulator, scenario
        self._rows: int | None = None
        self._slopes: dict[tuple[int, bytes], dict[int, Complexes]] = {}
        simulator.reset()

    def evaluate(self, values: Floats, near: Iterate | None = None) -> Iterate:
        """A period that is as in `near` is not solved again."""
        samples = [
            near.samples[period]
            if near is not None and np.array_equal(row, near.values[period])
            else self.sample(period, row)
            for period, row in enumerate(values)
        ]
        return Iterate(values, samples)

    def slopes(self, iterate: Iterate, period: int, free: Bools, keep: bool = False) -> Complexes:
        """[row, column], per width of each `free` column. `keep` is for a start that is shared."""
        values, sample = iterate.values[period], iterate.samples[period]
        key = period, values.tobytes()
        known = self._slopes.setdefault(key, {}) if keep else self._slopes.get(key, {})
        slopes = np.zeros((len(sample.rows), len(values)), dtype=complex)
        for column in np.flatnonzero(free).tolist():
            if column not in known:
                known[column] = self._slope(period, values, sample, column)
            slopes[:, column] = known[column]
        return slopes

    def _slope(self, period: int, values: Floats, sample: Sample, column: int) -> Complexes:
        table, value = self.table, values[column]
        nudge = NUDGE * table.width[column]
        above, below = table.high[period, column] - value, value - table.low[period, column]
        first, second = sorted((min(nudge, above), -min(nudge, below)), key=abs, reverse=True)

        def slope(move: float) -> Complexes:
            moved = values.copy()
            moved[column] += move
            # A regulator that took a step within the nudge would pass for a huge slope.
            nudged = self.sample(period, moved, sample.reading.positions)
            return (nudged.rows - sample.rows) * (table.width[column] / move)

        try:
            return slope(first)
        except DivergedError:
            if not second:
                raise
            return slope(second)

    def sample(self, period: int, values: Floats, positions: object = None) -> Sample:
        controls = dict(zip(self.table.names, values[:VOLTAGE].tolist(), strict=True))
        of_day = self.table.first_period + period
        state = State(self.scenario, of_day, float(values[VOLTAGE]), controls, positions)
        self.power_flows += 1
        try:
            sample = _sample_of(self.simulator.power_flow(state))
            if not np.isfinite(sample.rows).all():
                raise PowerFlowError("its result is not a number")
        except PowerFlowError as error:
            self.simulator.reset()
            where = f"period {of_day + 1} of scenario {self.scenario_name}"
            raise DivergedError(f"The power flow failed in {where}: {error}", period) from error
        if self._rows not in (None, len(sample.rows)):
            raise GridpactError(
                f"power_flow gave {self._rows - FLOWS} limited values in one state and "
                f"{len(sample.rows) - FLOWS} in another. Give the same ones in every state."
            )
        self._rows = len(sample.rows)
        return sample


def _names(limit: Limit) -> Sequence[str]:
    return [limit.names] if isinstance(limit.names, str) else limit.names


def _sample_of(reading: Reading) -> Sample:
    parts = [_part(Limit(("P", "Q"), (reading.p_mw, reading.q_mvar))), *map(_part, reading.limits)]
    rows, low, high, is_phasor = map(np.concatenate, zip(*parts, strict=True))
    return Sample(reading, rows.astype(complex), low, high, is_phasor)


def _part(limit: Limit) -> tuple[Complexes, Floats, Floats, Bools]:
    names, values = _names(limit), np.ravel(limit.values)
    low, high = np.empty((2, len(names)))
    is_phasor = np.iscomplexobj(values)
    try:
        low[:], high[:] = limit.low, limit.high
        is_sound = len(values) == len(names) and (low <= high).all()
    except ValueError:
        is_sound = False
    if not is_sound or (is_phasor and (low > 0).any()):
        raise GridpactError(
            f"The limit on {', '.join(names[:3])} cannot be used. Give one value per name, "
            "a low that is not above its high, and only a high for complex values."
        )
    return values, low, high, np.full(len(names), is_phasor)
