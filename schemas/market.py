"""The message bodies that carry power and money.

Flows are positive from the TSO to the DSO and count all of a DSO's feeders.
A series has one value per period.
"""

from typing import Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

Series: TypeAlias = tuple[float, ...]
Quantity: TypeAlias = Literal["p", "q"]


class Body(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)


class ActiveRange(Body):
    """The active power that a DSO can take, and the reactive power that goes with its baseline."""

    quantity: Literal["p"] = "p"
    p_base_mw: Series
    p_min_mw: Series
    p_max_mw: Series
    q_base_mvar: Series


class ReactiveRange(Body):
    """The reactive power that a DSO can take, and the active power at which it can."""

    quantity: Literal["q"] = "q"
    q_base_mvar: Series
    q_min_mvar: Series
    q_max_mvar: Series
    p_base_mw: Series


class ActiveCost(Body):
    """Per period, flows in rising order across the range, and what each costs for that period."""

    quantity: Literal["p"] = "p"
    p_mw: tuple[Series, ...]
    cost_eur: tuple[Series, ...]


class ReactiveCost(Body):
    """Per period, flows in rising order across the range, and what each costs for that period."""

    quantity: Literal["q"] = "q"
    q_mvar: tuple[Series, ...]
    cost_eur: tuple[Series, ...]


class Setpoint(Body):
    """What the TSO plans with at one interface; a power not yet traded is at its baseline."""

    p_mw: Series
    q_mvar: Series
    v_pu: Series


class Delivery(Body):
    """What a DSO's final dispatch gives: one series, and one cost, per weather scenario."""

    p_mw: tuple[Series, ...]
    q_mvar: tuple[Series, ...]
    v_pu: tuple[Series, ...]
    dispatch_cost_eur: Series
    deviation_cost_eur: Series
