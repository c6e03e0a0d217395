"""A simulator's controls as checked arrays. The last column is the interface voltage."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....grids.grid import Bools, Floats, Ints
from ....schemas.control import Day
from ....schemas.errors import Fault, InputError
from ..simulator import Control, Reservoir

VOLTAGE = -1
_SIGN = {"interface": 1.0, "feeder": -1.0}


@dataclass(frozen=True, eq=False)
class TapControls:
    """The substation taps among the `columns`. Limits are [period, tap]; a `step` of 0 is none."""

    columns: Ints
    sign: Floats
    step: Floats
    ratio_min: Floats
    ratio_max: Floats


@dataclass(frozen=True, eq=False)
class ControlTable:
    """One scenario's controls; `low`, `high` and `neutral` are [period, column].

    A table for a part of the day begins at its `first_period`. `owed_mwh` is, by column, what a
    reservoir must gain by the end.
    """

    controls: Sequence[Control]
    period_hours: float
    low: Floats
    high: Floats
    neutral: Floats
    first_period: int = 0
    owed_mwh: Mapping[int, float] = field(default_factory=dict)

    @staticmethod
    def of(
        controls: Sequence[Control], day: Day, voltage_pu: tuple[float, float, float]
    ) -> list["ControlTable"]:
        """A table per scenario. `voltage_pu` is the interface's low, high and market value."""
        shape = (len(day.scenarios), day.periods)
        names = Counter(control.name for control in controls)
        faults = [
            Fault("", f"control '{control.name}'", *fault)
            for control in controls
            for fault in _faults(control, shape, names[control.name])
        ]
        if faults:
            raise InputError(dict.fromkeys(faults))
        columns = [(each.low, each.high, each.neutral) for each in controls] + [voltage_pu]
        low, high, neutral = (
            np.stack([np.broadcast_to(np.asarray(v, dtype=float), shape) for v in values], axis=-1)
            for values in zip(*columns, strict=True)
        )
        return [
            ControlTable(controls, day.period_hours, *arrays)
            for arrays in zip(low, high, neutral, strict=True)
        ]

    def window(self, periods: slice, start_mwh: Floats, end_mwh: Floats) -> "ControlTable":
        """These periods alone. Each reservoir's energy then counts from what it starts with."""
        controls = list(self.controls)
        for (column, store), held in zip(self.reservoirs.items(), start_mwh.tolist(), strict=True):
            low, high = store.min_mwh - held, store.max_mwh - held
            from_now = replace(store, min_mwh=low, max_mwh=high, initial_mwh=0.0)
            controls[column] = replace(controls[column], reservoir=from_now)
        owed_mwh = dict(zip(self.reservoirs, (end_mwh - start_mwh).tolist(), strict=True))
        arrays = self.low[periods], self.high[periods], self.neutral[periods]
        return ControlTable(controls, self.period_hours, *arrays, periods.start, owed_mwh)

    def schedule(self) -> Floats:
        """The neutral values, with what each reservoir owes spread over the room that it has."""
        values, (lost_above, lost_below) = self.neutral.copy(), self.losses
        for column, owed_mwh in self.owed_mwh.items():
            room = (self.high if owed_mwh > 0 else self.low)[:, column] - self.neutral[:, column]
            stored = 1 - lost_above[column] if owed_mwh > 0 else 1 + lost_below[column]
            if most_mwh := room.sum() * stored * self.period_hours:
                values[:, column] += room * min(owed_mwh / most_mwh, 1.0)
        return values

    @cached_property
    def names(self) -> list[str]:
        return [control.name for control in self.controls]

    @cached_property
    def width(self) -> Floats:
        """The unit in which the search moves each column."""
        widest = (self.high - self.low).max(axis=0)
        return np.where(widest > 0, widest, 1.0)

    @cached_property
    def price_eur(self) -> Floats:
        return np.array([*(control.price_eur for control in self.controls), 0.0])

    @cached_property
    def reservoirs(self) -> dict[int, Reservoir]:
        return {j: each.reservoir for j, each in enumerate(self.controls) if each.reservoir}

    @cached_property
    def steps(self) -> dict[int, float]:
        return {j: each.step for j, each in enumerate(self.controls) if each.step}

    def whole_steps(self, column: int, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The fewest and the most steps from neutral that lie between these values, per period."""
        fewest, most = (np.array([low, high]) - self.neutral[:, column]) / self.steps[column]
        return np.ceil(fewest - 1e-9), np.floor(most + 1e-9)

    @cached_property
    def substation_taps(self) -> TapControls:
        """Those that can move, between the outermost positions that they can take."""
        signs = {
            column: _SIGN[control.substation_tap]
            for column, control in enumerate(self.controls)
            if control.substation_tap and (self.low[:, column] < self.high[:, column]).any()
        }
        columns, ends = np.array(list(signs), dtype=np.int64), np.array([self.low, self.high])
        for column in signs.keys() & self.steps:
            counts = np.array(self.whole_steps(column, *ends[:, :, column]))
            ends[:, :, column] = self.neutral[:, column] + self.steps[column] * counts
        steps = np.array([self.steps.get(column, 0.0) for column in signs])
        return TapControls(columns, np.array(list(signs.values())), steps, *ends[:, :, columns])

    @cached_property
    def losses(self) -> tuple[Floats, Floats]:
        """The share of each column that is lost above, and below, its neutral value."""
        above, below = np.zeros((2, len(self.width)))
        for column, reservoir in self.reservoirs.items():
            above[column] = 1 - reservoir.charge_efficiency
            below[column] = 1 / reservoir.discharge_efficiency - 1
        return above, below

    @cached_property
    def is_generation(self) -> Bools:
        return np.array([*(control.is_generation for control in self.controls), False])

    def cost_eur(self, values: Floats) -> Floats:
        """Per period, as in (48)."""
        return np.abs(values - self.neutral) @ self.price_eur * self.period_hours

    def without_generation(self) -> Floats:
        return np.where(self.is_generation, 0.0, self.neutral)


def _faults(control: Control, shape: tuple[int, int], namesakes: int) -> Iterator[tuple[str, str]]:
    if namesakes > 1:
        yield "Another control has this name", "Rename one"
    if not 0 <= control.price_eur < np.inf:
        yield f"Its price is {control.price_eur:g}", "Give a price of 0 or more"
    if control.step is not None and (not control.step > 0 or control.reservoir):
        yield "It cannot move in these steps", "Give a step above 0, and no reservoir with it"
    if (store := control.reservoir) and not (
        store.min_mwh <= store.initial_mwh <= store.max_mwh
        and 0 < store.charge_efficiency <= 1
        and 0 < store.discharge_efficiency <= 1
    ):
        remedy = "Keep min_mwh <= initial_mwh <= max_mwh, and efficiencies above 0 and up to 1"
        yield "Its reservoir is not possible", remedy
    try:
        low, neutral, high = (
            np.broadcast_to(np.asarray(values, dtype=float), shape)
            for values in (control.low, control.neutral, control.high)
        )
    except (TypeError, ValueError):
        remedy = f"Give one number, {shape[1]} of them, or {shape[0]} rows of {shape[1]}"
        yield "Its low, high or neutral does not fit the day", remedy
        return
    if control.substation_tap and (control.substation_tap not in _SIGN or (low <= 0).any()):
        remedy = 'Name its winding, "interface" or "feeder", and give ratios above 0'
        yield "It cannot be a substation tap", remedy
    for scenario, period in np.argwhere(
        ~((low <= neutral) & (neutral <= high) & np.isfinite(high - low))
    )[:1]:
        values = ", ".join(f"{each[scenario, period]:g}" for each in (low, neutral, high))
        problem = f"Its low, neutral and high are {values} in period {period + 1}"
        yield problem, "Give finite numbers in rising order"
