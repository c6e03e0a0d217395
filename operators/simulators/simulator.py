"""What the search asks of a simulator, and what it gets back. All of it is for one feeder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Protocol

from numpy.typing import ArrayLike

from ...schemas.errors import SolveError

Winding = Literal["interface", "feeder"]


class PowerFlowError(SolveError):
    """The simulator found no solution. Where the search can, it tries a shorter step."""


@dataclass(frozen=True)
class Reservoir:
    """Ties a control's periods together: above `neutral` it fills, and below it drains.

    The day ends where it began. With the defaults, this is demand that can only be moved.
    """

    min_mwh: float = -math.inf
    max_mwh: float = math.inf
    initial_mwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0


@dataclass(frozen=True, eq=False)
class Control:
    """One number that the DSO may set, in any unit.

    `low`, `high` and `neutral` are each a number, one per period, or [scenario, period].
    `neutral` is the market schedule, and leaving it by one unit for an hour costs `price_eur`.
    With a `step`, published values are whole steps from `neutral`, but the search also tries
    those between. `is_generation` marks an output that `baseline = "load"` sets to zero.

    A `substation_tap` is the ratio of that winding of a transformer at the interface. It follows
    the TSO's voltage, so that the feeder's side stays as dispatched.
    """

    name: str
    low: ArrayLike
    high: ArrayLike
    _: KW_ONLY
    neutral: ArrayLike = 0.0
    price_eur: float = 0.0
    step: float | None = None
    reservoir: Reservoir | None = None
    is_generation: bool = False
    substation_tap: Winding | None = None


@dataclass(frozen=True)
class State:
    """One power flow to solve. `scenario` and `period` count from 0.

    With the `positions` of an earlier reading, automatic controllers stay there and do not act.
    """

    scenario: int
    period: int
    voltage_pu: float
    controls: Mapping[str, float]
    positions: Any = None


@dataclass(frozen=True, eq=False)
class Limit:
    """Values that must stay within `low` and `high`, which are numbers or one per name.

    Give a current or an apparent power as a complex number, whose magnitude `high` then limits:
    the search can follow that through a reversal of the flow.
    """

    names: str | Sequence[str]
    values: ArrayLike
    _: KW_ONLY
    low: ArrayLike = -math.inf
    high: ArrayLike = math.inf
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Reading:
    """The flow from the TSO into the feeder, and the same `limits` in every state.

    `positions` say, in any form, where controllers that move in jumps have come to rest.
    """

    p_mw: float
    q_mvar: float
    limits: Sequence[Limit] = ()
    positions: Any = None


class Simulator(Protocol):
    def power_flow(self, state: State) -> Reading:
        """Set the controls, solve, and read the result, or raise `PowerFlowError`."""
        ...

    def reset(self) -> None:
        """Forget any warm start, so that no answer depends on what was asked before."""
        ...
