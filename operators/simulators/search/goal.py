"""What a search minimises. These are the built-in DSO's objectives, in EUR per hour."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ....grids.grid import Floats
from ....schemas.market import Quantity
from ...dso.feeder import STORAGE_LOSS_WEIGHT, TIE_BREAK
from .controls import VOLTAGE, ControlTable
from .probe import FLOWS, Plan

COLUMN: Mapping[Quantity, int] = {"p": 0, "q": 1}
# A held flow gives way only to an action that costs this many times the dearest price.
HOLD = 1e3
# A control with no price stays at its schedule unless it is of some use.
LEAST_PRICE = 1e-4


def _per_flow() -> Floats:
    return np.zeros(FLOWS)


@dataclass(frozen=True, eq=False)
class Goal:
    """The controls' cost, plus push x + hold |x| + square x² for each flow's gap x to `target`.

    The interface is at `voltage_pu`, or with a `voltage_square`, is drawn to it.
    """

    table: ControlTable
    voltage_pu: Floats
    target: Floats
    push: Floats = field(default_factory=_per_flow)
    hold: Floats = field(default_factory=_per_flow)
    square: Floats = field(default_factory=_per_flow)
    voltage_square: float | None = None
    storage_loss: float = 0.0

    @staticmethod
    def least_cost(table: ControlTable, held: Mapping[Quantity, Floats] | None = None) -> "Goal":
        """The cheapest dispatch that is as close to the `held` flows as the feeder can get."""
        goal = Goal(table, table.neutral[:, VOLTAGE], np.zeros((len(table.neutral), FLOWS)))
        for quantity, flow in (held or {}).items():
            goal.target[:, COLUMN[quantity]] = flow
            goal.hold[COLUMN[quantity]] = HOLD * goal.dearest_eur
        return goal

    @staticmethod
    def flow_limit(
        table: ControlTable, quantity: Quantity, sign: int, other: Floats | None, price: float
    ) -> "Goal":
        """OP1-OP4: minimise `sign` times a flow, with the `other` one tracked at `price`."""
        goal, column = Goal.least_cost(table), COLUMN[quantity]
        weight = goal.dearest_eur / TIE_BREAK
        goal.push[column] = sign * weight
        if other is not None:
            goal.target[:, 1 - column], goal.square[1 - column] = other, price * weight
        if quantity == "p" and sign < 0:
            return replace(goal, storage_loss=STORAGE_LOSS_WEIGHT * weight)
        return goal

    @property
    def dearest_eur(self) -> float:
        return max(1.0, self.table.price_eur.max())

    @property
    def prices(self) -> tuple[Floats, Floats]:
        """Per column, of a unit above its neutral value, and of one below."""
        price = np.maximum(self.table.price_eur, LEAST_PRICE * self.dearest_eur)
        price[VOLTAGE] = 0.0
        above, below = self.table.losses
        return price + self.storage_loss * above, price + self.storage_loss * below

    def of(self, plan: Plan) -> Floats:
        return self.at(plan.values, plan.flows)

    def at(self, values: Floats, flows: Floats) -> Floats:
        """Per period."""
        moved, gap, (above, below) = values - self.table.neutral, flows - self.target, self.prices
        return (
            np.maximum(moved, 0.0) @ above
            + np.maximum(-moved, 0.0) @ below
            + gap @ self.push
            + np.abs(gap) @ self.hold
            + gap**2 @ self.square
            + (self.voltage_square or 0.0) * (values[:, VOLTAGE] - self.voltage_pu) ** 2
        )
