"""The message bodies that carry power and money.

Flows are positive from the TSO to the DSO and count all of a DSO's feeders.
A series has one value per period.
"""

from typing import Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

Series: TypeAlias = tuple[float, ...]
Quantity: TypeAlias = Literal["p", "q"]
# The powers that each order trades, in turn. With "auto", the TSO's assessment decides.
STAGES: dict[str, tuple[Quantity, ...]] = {
    "pq": ("p", "q"),
    "qp": ("q", "p"),
    "p": ("p",),
    "q": ("q",),
    "auto": (),
}


class Body(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)


class Shift(Body):
    """A part of the flow that only moves energy between periods, such as a group of stores.

    It lies between `-down_mw` and `up_mw`. Each MWh up adds `up_weight` to its energy, and each
    MWh down takes `down_weight`; that running sum starts at zero and must stay within its limits.
    `end_mwh` moves both limits of the last period, for devices that must take energy back.
    """

    up_mw: Series
    down_mw: Series
    up_weight: Series
    down_weight: Series
    energy_min_mwh: Series
    energy_max_mwh: Series
    end_mwh: float | None = None

    @property
    def energy_limits_mwh(self) -> tuple[Series, Series]:
        low, high, end = self.energy_min_mwh, self.energy_max_mwh, self.end_mwh or 0.0
        return (*low[:-1], low[-1] + end), (*high[:-1], high[-1] + end)


class _WithSpread:
    def spread(self, quantity: Quantity) -> tuple[Series, ...] | None:
        """That power's spread, as [scenario][period], or None if it has none."""
        return getattr(self, "p_spread_mw" if quantity == "p" else "q_spread_mvar")


class Firmness(Body, _WithSpread):
    """The scenarios in which a range holds, and their probability.

    A spread is [scenario][period]: what the flow will be above the setpoint, where no single flow
    can be held in all of them.
    """

    confidence: float
    covered: tuple[bool, ...]
    p_spread_mw: tuple[Series, ...] | None = None
    q_spread_mvar: tuple[Series, ...] | None = None


class ActiveRange(Body):
    """The active power that a DSO can take, and the reactive power that goes with its baseline.

    An envelope narrows it: the flow is then a free part, within its own limits, plus the `shifts`.
    A reserve offer adds, in `by_scenario`, a range for each weather scenario alone.
    """

    quantity: Literal["p"] = "p"
    p_base_mw: Series
    p_min_mw: Series
    p_max_mw: Series
    q_base_mvar: Series
    p_free_min_mw: Series | None = None
    p_free_max_mw: Series | None = None
    shifts: tuple[Shift, ...] | None = None
    firmness: Firmness | None = None
    by_scenario: "tuple[ActiveRange, ...] | None" = None


class ReactiveRange(Body):
    """The reactive power that a DSO can take, and the active power at which it can."""

    quantity: Literal["q"] = "q"
    q_base_mvar: Series
    q_min_mvar: Series
    q_max_mvar: Series
    p_base_mw: Series
    firmness: Firmness | None = None
    by_scenario: "tuple[ReactiveRange, ...] | None" = None


class ShiftPrice(Body):
    up_eur_per_mwh: Series
    down_eur_per_mwh: Series


class ActiveCost(Body):
    """Per period, flows in rising order across the range, and what each costs for that period.

    With an envelope, the points price the free part, and each shift has its own price on top.
    A reserve offer prices each scenario's range in `by_scenario`, and may ask a fee for the band
    that is reserved.
    """

    quantity: Literal["p"] = "p"
    p_mw: tuple[Series, ...]
    cost_eur: tuple[Series, ...]
    shifts: tuple[ShiftPrice, ...] | None = None
    by_scenario: "tuple[ActiveCost, ...] | None" = None
    reserve_eur_per_mw_h: float | None = None


class ReactiveCost(Body):
    """Per period, flows in rising order across the range, and what each costs for that period."""

    quantity: Literal["q"] = "q"
    q_mvar: tuple[Series, ...]
    cost_eur: tuple[Series, ...]
    by_scenario: "tuple[ReactiveCost, ...] | None" = None


class Reservation(Body):
    """The widest order of any scenario, each way from that scenario's baseline, in MW or MVAr.

    `shift_mw` is [scenario][shift][period]: the shifts within each scenario's order.
    """

    down: Series
    up: Series
    shift_mw: tuple[tuple[Series, ...], ...] | None = None


class Setpoint(Body, _WithSpread):
    """What the TSO plans with at one interface; a power not yet traded is at its baseline.

    `p_shift_mw` is [shift][period]: the parts of `p_mw` that are an envelope's shifts. The spreads
    repeat those of the offers, which the TSO is secure against. `v_min_pu` and `v_max_pu` are the
    lowest and highest voltage that the TSO plans at the interface, in any scenario and outage.

    A power with a reservation was ordered by scenario: the setpoint is the expected order, and
    each scenario's own is that plus its spread.
    """

    p_mw: Series
    q_mvar: Series
    v_pu: Series
    p_shift_mw: tuple[Series, ...] | None = None
    p_spread_mw: tuple[Series, ...] | None = None
    q_spread_mvar: tuple[Series, ...] | None = None
    v_min_pu: Series | None = None
    v_max_pu: Series | None = None
    p_reserved: Reservation | None = None
    q_reserved: Reservation | None = None

    def reserved(self, quantity: Quantity) -> Reservation | None:
        return self.p_reserved if quantity == "p" else self.q_reserved

    def in_scenario(self, scenario: int) -> "Setpoint":
        """What it comes to in that scenario alone."""
        shift_mw = self.p_shift_mw
        if self.p_reserved:
            shift_mw = self.p_reserved.shift_mw[scenario] if self.p_reserved.shift_mw else None
        return Setpoint(
            p_mw=self.planned("p", scenario),
            q_mvar=self.planned("q", scenario),
            v_pu=self.v_pu,
            p_shift_mw=shift_mw or None,
        )

    def planned(self, quantity: Quantity, scenario: int) -> Series:
        """The flow that the TSO counts on in one scenario: the setpoint plus its spread."""
        flow, spread = self.p_mw if quantity == "p" else self.q_mvar, self.spread(quantity)
        if spread is None:
            return flow
        return tuple(value + more for value, more in zip(flow, spread[scenario], strict=True))

    @property
    def p_free_mw(self) -> Series:
        """The active power without its shifts."""
        periods = zip(self.p_mw, *self.p_shift_mw or (), strict=True)
        return tuple(flow - sum(shifts) for flow, *shifts in periods)


class VoltageBand(Body):
    """The interface voltages that a dispatch bears, as [scenario][period].

    Where no tap changer follows the voltage, the flows change with it by these slopes.
    """

    min_pu: tuple[Series, ...]
    max_pu: tuple[Series, ...]
    mw_per_pu: tuple[Series, ...] | None = None
    mvar_per_pu: tuple[Series, ...] | None = None


class DispatchFlows(Body):
    """What a dispatch gives at the interface: one series, and one cost, per weather scenario."""

    p_mw: tuple[Series, ...]
    q_mvar: tuple[Series, ...]
    v_pu: tuple[Series, ...]
    dispatch_cost_eur: Series
    voltage_band: VoltageBand | None = None


class Delivery(DispatchFlows):
    """A DSO's final dispatch. `uncoordinated` is the one that it would choose with no setpoint.

    With `operates`, it says that it can also take part when the day is operated.
    """

    deviation_cost_eur: Series
    uncoordinated: DispatchFlows | None = None
    operates: bool | None = None


class Confirmation(Body):
    """Whether the TSO keeps all its limits at the delivered flows, and its expected cost there."""

    secure: bool
    cost_eur: float | None = None
