"""The equations of plants, stores, flexible loads and tap changers, (14)-(22), (24) and (25).

Powers are in p.u. of the timeline's `unit_mva`, and energies in p.u. hours.
"""

from dataclasses import dataclass

import numpy as np

from ...grids.devices import Plant, Store, TapChanger
from ...grids.grid import Bools, Floats, Ints
from ...schemas.market import Shift
from ..algebra import Expr
from ..model import UNLINKED, Data, Model


@dataclass(frozen=True, eq=False)
class Timeline:
    """Which period each of a model's instances is, and whether it is that period's normal state."""

    period: Ints
    normal: Bools
    periods: int
    hours: float
    unit_mva: float

    def normal_instance(self, period: Ints) -> Ints:
        """The instance that is each period's normal state, or UNLINKED if the model lacks it."""
        instance = np.full(self.periods + 1, UNLINKED)
        instance[self.period[self.normal]] = np.flatnonzero(self.normal)
        return instance[period]

    @property
    def previous(self) -> Ints:
        """The normal state that an instance comes from: the period before, or before the outage."""
        return self.normal_instance(self.period - self.normal)

    def carried(self, model: Model, own: Expr, held: Data = 0.0) -> Expr:
        """`own` in a normal state, and that same value in the period's outage states.

        `held` stands in where the model lacks the normal state.
        """
        normal = model.parameter(self.normal.astype(float))
        value = model.variable()
        before = model.follower(value, self.before_outage, np.where(self.normal, 0.0, held))
        return model.define(normal * own + before, value)

    @property
    def before_outage(self) -> Ints:
        return np.where(self.normal, UNLINKED, self.normal_instance(self.period))

    @property
    def ends_day(self) -> Bools:
        return self.normal & (self.period == self.periods - 1)


@dataclass(frozen=True)
class Signed:
    """A quantity as the difference of two parts that are never negative, so that it has a price."""

    up: Expr
    down: Expr

    @staticmethod
    def within(model: Model, lower: Data, upper: Data) -> "Signed":
        up = model.variable(np.maximum(lower, 0.0), np.maximum(upper, 0.0))
        down = model.variable(np.maximum(-upper, 0.0), np.maximum(-lower, 0.0))
        return Signed(up, down)

    @property
    def net(self) -> Expr:
        return self.up - self.down

    @property
    def size(self) -> Expr:
        return self.up + self.down

    def start_at(self, model: Model, net: Floats) -> None:
        model.start_at([self.up, self.down], np.maximum(np.column_stack([net, -net]), 0.0))


@dataclass(frozen=True)
class PlantModel:
    curtailed: Expr
    p: Expr
    q: Signed


def plant(
    model: Model, unit_mva: float, device: Plant, available_mw: Floats, adapts_power_factor: bool
) -> PlantModel:
    """(14) and (15). Reactive power follows the uncurtailed output, as in (11)."""
    available = device.scheduled(available_mw) / unit_mva
    curtailed = model.variable(0.0, available)
    reach = available_mw / unit_mva * device.mvar_per_mw * adapts_power_factor
    p, q = model.parameter(available) - curtailed, Signed.within(model, -reach, reach)
    most_mva = np.hypot(available, reach).max() * unit_mva
    if device.rating_mva is not None and most_mva > device.rating_mva:
        model.within((p**2 + q.net**2) * (unit_mva / device.rating_mva) ** 2, upper=1.0)
    return PlantModel(curtailed, p, q)


@dataclass(frozen=True)
class StoreModel:
    charge: Expr
    discharge: Expr
    energy: Expr
    loss: Expr


def store(model: Model, time: Timeline, device: Store, held_mwh: Floats) -> StoreModel:
    """(18)-(22). `held_mwh` is the energy at an instance's start, if the model lacks that state.

    An outage state starts from the same energy as its normal state, and binds no later period.
    """
    unit = time.unit_mva
    charge = model.variable(0.0, device.charge_mw / unit)
    discharge = model.variable(0.0, device.discharge_mw / unit)
    energy = model.variable(
        np.where(time.ends_day, device.end_mwh, device.min_mwh) / unit,
        np.where(time.ends_day, device.end_mwh, device.max_mwh) / unit,
        device.initial_mwh / unit,
    )
    stored = device.charge_efficiency * charge - discharge / device.discharge_efficiency
    before = model.follower(energy, time.previous, otherwise=held_mwh / unit)
    if not time.normal.all():
        before = time.carried(model, before, held_mwh / unit)
    model.equal(energy, before + stored * time.hours)
    return StoreModel(charge, discharge, energy, loss=charge - discharge - stored)


def idle_store(model: Model, unit_mva: float, device: Store) -> StoreModel:
    energy = device.initial_mwh / unit_mva
    charge, discharge = model.variable(0.0, 0.0), model.variable(0.0, 0.0)
    return StoreModel(charge, discharge, model.variable(energy, energy), loss=Expr({}))


def shifted_energy(model: Model, time: Timeline, shift: Shift) -> StoreModel:
    """An envelope's shift, as a store that only a normal state moves."""

    def in_normal_states(series: tuple[float, ...], otherwise: float = 0.0) -> Floats:
        return np.where(time.normal, np.array(series)[time.period] / time.unit_mva, otherwise)

    up = model.variable(0.0, in_normal_states(shift.up_mw))
    down = model.variable(0.0, in_normal_states(shift.down_mw))
    lowest_mwh, highest_mwh = shift.energy_limits_mwh
    most = 1.0 + max(*highest_mwh, -min(lowest_mwh)) / time.unit_mva
    energy = model.variable(
        in_normal_states(lowest_mwh, -most), in_normal_states(highest_mwh, most)
    )
    stored = model.parameter(np.array(shift.up_weight)[time.period]) * up
    stored -= model.parameter(np.array(shift.down_weight)[time.period]) * down
    model.equal(energy, model.follower(energy, time.previous) + stored * time.hours)
    return StoreModel(up, down, energy, loss=up - down - stored)


def flexible_load(model: Model, time: Timeline, reach_mw: Floats, owed_mwh: float | None) -> Signed:
    """(16): demand moves by up to `reach_mw` per period. (17): the moves add up to `owed_mwh`."""
    reach = reach_mw[time.period] / time.unit_mva
    shift = Signed.within(model, -reach, reach)
    if owed_mwh is not None and time.ends_day.any() and reach_mw.any():
        most = np.where(time.ends_day, 0.0, 1.0 + reach_mw.sum() / time.unit_mva)
        owed = np.where(time.ends_day, owed_mwh / time.hours / time.unit_mva, 0.0)
        moved = model.variable(owed - most, owed + most)
        model.equal(moved, model.follower(moved, time.previous) + shift.net)
    return shift


@dataclass(frozen=True)
class TapModel:
    move: Signed
    ratio: Expr
    inverse_ratio: Expr


def tap_changer(
    model: Model, time: Timeline, device: TapChanger, neutral_ratio: float, held_ratio: Data
) -> TapModel:
    """(24) and (25). A tap does not move after an outage, so it is `held_ratio` in a lone one.

    The network needs 1 / ratio, which is a variable to keep the equations polynomial.
    """
    lower, upper = device.ratio_min - neutral_ratio, device.ratio_max - neutral_ratio
    move = Signed.within(model, *np.where(time.normal, [[lower], [upper]], 0.0))
    ratio = neutral_ratio + move.net
    if not time.normal.all():
        ratio = time.carried(model, ratio, held_ratio)
    inverse_ratio = model.variable(start=1 / neutral_ratio)
    model.equal(inverse_ratio * ratio, 1.0)
    return TapModel(move, ratio, inverse_ratio)
