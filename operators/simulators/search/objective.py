"""A DSO's goal as the sum that the search minimises, in EUR per hour."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....grids.grid import Floats
from ....schemas.market import Quantity
from ...dso.goal import (
    FIRM_STEEPNESS,
    STORAGE_LOSS_WEIGHT,
    TIE_BREAK,
    TRACKING,
    VOLTAGE_STEEPNESS,
    Goal,
    Room,
    Target,
)
from .controls import VOLTAGE, ControlTable
from .probe import FLOWS

COLUMN: Mapping[Quantity, int] = {"p": 0, "q": 1}
# A control with no price stays at its schedule unless it is of some use.
LEAST_PRICE = 1e-4
# As `goal.HOLDING`, but less: a step along a curved flow must gain more than its miss costs.
HOLDING = 100.0


class Leverage(NamedTuple):
    """Controls come in any unit. This is how far each moves the flows, and the dearest way to."""

    mva_per_unit: Floats
    dearest_eur_per_mwh: float
    size_mva: float


@dataclass(eq=False)
class Objective:
    """The controls' cost, plus a price on each flow's gap x to `target`.

    That price is linear x + hold |x| + square x² + steep y², where y is |x| beyond `tolerance`.
    The interface is at `voltage_pu`, or with a `voltage_square`, is drawn to it. `surcharge` is,
    per column, a further price on its value. The substation taps leave the `room`.
    """

    table: ControlTable
    voltage_pu: Floats
    target: Floats
    linear: Floats
    hold: Floats
    square: Floats
    steep: Floats
    surcharge: Floats
    tolerance: float = 0.0
    voltage_square: float | None = None
    storage_loss: float = 0.0
    room: Room | None = None

    @staticmethod
    def least_cost(table: ControlTable, voltage_pu: Floats) -> "Objective":
        periods, columns = table.neutral.shape
        linear, hold, square, steep = np.zeros((4, FLOWS))
        target, surcharge = np.zeros((periods, FLOWS)), np.zeros(columns)
        return Objective(table, voltage_pu, target, linear, hold, square, steep, surcharge)

    @staticmethod
    def of(goal: Goal, table: ControlTable, leverage: Callable[[], Leverage]) -> "Objective":
        """The `leverage` costs power flows, so it is asked for only where the goal needs it."""
        new = Objective.least_cost(table, table.neutral[:, VOLTAGE])
        if isinstance(goal.voltage_pu, Target):
            new.voltage_pu, new.voltage_square = goal.voltage_pu
        elif isinstance(goal.voltage_pu, Room):
            new.room, new.voltage_pu = goal.voltage_pu, goal.voltage_pu.v_pu
            scale_eur = leverage().dearest_eur_per_mwh * leverage().size_mva
            new.voltage_square = VOLTAGE_STEEPNESS * scale_eur
        elif goal.voltage_pu is not None:
            new.voltage_pu = np.clip(goal.voltage_pu, table.low[:, VOLTAGE], table.high[:, VOLTAGE])
        weight = new.dearest_eur / TIE_BREAK
        if goal.extreme:
            new.linear[COLUMN[goal.extreme.quantity]] = goal.extreme.direction * weight
            new.storage_loss = STORAGE_LOSS_WEIGHT * weight * goal.extreme.is_highest_import
        for quantity, (flow, price) in goal.targets.items():
            new.target[:, COLUMN[quantity]], new.square[COLUMN[quantity]] = flow, price
        promised, new.tolerance = goal.promise or ({}, 0.0)
        for quantity, flow in (*promised.items(), *goal.held.items()):
            new.target[:, COLUMN[quantity]] = flow
            new.hold[COLUMN[quantity]] = (
                HOLDING * weight if goal.extreme else TRACKING * leverage().dearest_eur_per_mwh
            )
        for quantity in promised:
            steepness = FIRM_STEEPNESS / 2 / new.tolerance
            new.steep[COLUMN[quantity]] = steepness * leverage().dearest_eur_per_mwh
        for quantity, price in goal.flow_prices.items():
            new.linear[COLUMN[quantity]] = price * leverage().dearest_eur_per_mwh
        if goal.curtailment_worth:
            worth = goal.curtailment_worth * leverage().dearest_eur_per_mwh
            new.surcharge += worth * leverage().mva_per_unit * table.is_generation
        return new

    @property
    def dearest_eur(self) -> float:
        """Per unit of any control: the scale of the objective."""
        return max(1.0, self.table.price_eur.max())

    @property
    def prices(self) -> tuple[Floats, Floats]:
        """Per column, of a unit above its neutral value, and of one below."""
        price = np.maximum(self.table.price_eur, LEAST_PRICE * self.dearest_eur)
        price[VOLTAGE] = 0.0
        above, below = (price + self.storage_loss * lost for lost in self.table.losses)
        return above + self.surcharge, below - self.surcharge

    def at(self, values: Floats, flows: Floats) -> Floats:
        """Per period."""
        moved, gap, (above, below) = values - self.table.neutral, flows - self.target, self.prices
        return (
            np.maximum(moved, 0.0) @ above
            + np.maximum(-moved, 0.0) @ below
            + gap @ self.linear
            + np.abs(gap) @ self.hold
            + gap**2 @ self.square
            + np.maximum(np.abs(gap) - self.tolerance, 0.0) ** 2 @ self.steep
            + (self.voltage_square or 0.0) * (values[:, VOLTAGE] - self.voltage_pu) ** 2
        )
