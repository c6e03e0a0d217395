"""What a feeder is asked to do in one scenario, and its answer. All of it is for one feeder.

The constants weigh a goal's parts. "The dearest price" is that of the feeder's dearest action.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...audit.outcomes import Effort
from ...grids.grid import Floats
from ...schemas.market import Quantity

Detail = TypeVar("Detail", covariant=True)

OTHER: dict[Quantity, Quantity] = {"p": "q", "q": "p"}

# As a tie-break, the dearest MWh weighs this much of a MWh of flow.
TIE_BREAK = 1e-3
# Well above any marginal loss factor, so that wasting energy in a store never raises the range.
STORAGE_LOSS_WEIGHT = 1.5
# Missing a flow costs this many times the dearest price, so any action is taken before that.
TRACKING = 4.0
# At an end of a range, missing the other power by a MW weighs as much as this many MW of range.
HOLDING = 1e3
# A promised flow may be missed by this share of the peak load.
FIRM_TOLERANCE = 0.01
# Beyond that, its price rises by this many times the dearest price for each further tolerance.
FIRM_STEEPNESS = 200.0
# Each MW of a push that is taken is worth this many times the dearest price.
PUSH_WORTH = 50.0
# Leaving the TSO's voltage costs, per p.u. squared, the feeder's size at this many dearest prices.
VOLTAGE_STEEPNESS = 1e6


class Direction(IntEnum):
    """Its value is the sign of the flow in the objective."""

    LOWEST = 1
    HIGHEST = -1


class Extreme(NamedTuple):
    quantity: Quantity
    direction: Direction

    @property
    def is_highest_import(self) -> bool:
        return self == ("p", Direction.HIGHEST)


class Target(NamedTuple):
    """A gap to these values costs `price` times its square, per hour."""

    values: Floats
    price: float


class Room(NamedTuple):
    """The TSO's voltage, left only where no dispatch keeps the limits at it, and its range.

    A substation's tap changers stay where they can follow it across that range.
    """

    v_pu: Floats
    min_pu: Floats
    max_pu: Floats

    def within(self, limits_pu: tuple[float, float]) -> "Room":
        return Room(*np.clip(self, *limits_pu))


class Promise(NamedTuple):
    """Flows that are held, and whose gap beyond the tolerance is closed at almost any price."""

    flows: Mapping[Quantity, Floats]
    tolerance_mva: float


@dataclass(frozen=True, eq=False)
class Dispatch(Generic[Detail]):
    """A day within all limits, per period. Flows go from the TSO into the feeder.

    `device_mw` and `device_mwh` are [period, device], in the order of `Devices`: the demand that
    each adds, and the energy that it then holds. `push_share` is how much of the goal's push the
    grid took. `detail` is the model's own record, which only that model reads.
    """

    scenario: int
    flows: Mapping[Quantity, Floats]
    v_pu: Floats
    cost_eur: Floats
    device_mw: Floats
    device_mwh: Floats
    push_share: Floats
    effort: Effort
    detail: Detail


@dataclass(frozen=True, eq=False, kw_only=True)
class Goal:
    """Minimise the devices' cost, (48), plus each part that is given. `Goal()` is the market.

    Parts that name the same power give it the same flows.
    """

    # Met exactly where the devices can, but not at any price where they cannot.
    held: Mapping[Quantity, Floats] = field(default_factory=dict)
    promise: Promise | None = None
    targets: Mapping[Quantity, Target] = field(default_factory=dict)
    # The interface is held at these voltages, or drawn to them; by default, at the market's.
    voltage_pu: Floats | Target | Room | None = None
    # OP1-OP4: this flow is the objective, with the other one `held`. The cost only breaks ties.
    extreme: Extreme | None = None
    # What a MWh of flow costs, and what one of curtailment earns, in dearest prices.
    flow_prices: Mapping[Quantity, float] = field(default_factory=dict)
    curtailment_worth: float = 0.0
    # Stores and flexible loads stay as in this dispatch, and the answer reports them so.
    pinned: Dispatch | None = None
    # [period, device]: further demand of the pinned devices, of which as much is taken as can be.
    push_mw: Floats | None = None
