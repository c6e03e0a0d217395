"""What offers, setpoints and deliveries must satisfy beyond their types.

An operator checks its answer before sending it, and the coordinator checks it again.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, TypeVar, cast

from . import envelope
from .codec import ProtocolError
from .control import Day
from .market import (
    ActiveCost,
    ActiveRange,
    Confirmation,
    Delivery,
    DispatchFlows,
    ReactiveCost,
    ReactiveRange,
    Series,
    Setpoint,
)
from .series import MAX_MAGNITUDE, TOLERANCE, check_length, check_magnitude, check_series

Part = TypeVar("Part", bound=ActiveRange | ReactiveRange | ActiveCost | ReactiveCost)


class Band(NamedTuple):
    """A range, whichever power it is for."""

    base: Series
    low: Series
    high: Series


def band_of(offered: ActiveRange | ReactiveRange) -> Band:
    if isinstance(offered, ActiveRange):
        return Band(offered.p_base_mw, offered.p_min_mw, offered.p_max_mw)
    return Band(offered.q_base_mvar, offered.q_min_mvar, offered.q_max_mvar)


def check_range(offered: ActiveRange | ReactiveRange, day: Day) -> None:
    name = "p_{}_mw" if offered.quantity == "p" else "q_{}_mvar"
    for field in ("p_base_mw", "q_base_mvar", name.format("min"), name.format("max")):
        check_series(f"range {field}", getattr(offered, field), day.periods, "period")
    for period, (base, low, high) in enumerate(zip(*band_of(offered), strict=True), 1):
        if not low - TOLERANCE <= base <= high + TOLERANCE:
            raise ProtocolError(
                "inconsistent",
                f"range {name.format('base')} is {base:g} in period {period}, "
                f"outside its min {low:g} and max {high:g}",
            )
    if offered.firmness:
        envelope.check_firmness(offered.firmness, day)
    if isinstance(offered, ActiveRange):
        envelope.check_envelope(offered, day)
    for own in _by_scenario("range", offered, day):
        check_range(own, day)


def check_cost(cost: ActiveCost | ReactiveCost, day: Day) -> None:
    field, flows = _flows_of(cost)
    check_length(f"cost {field}", flows, day.periods, "period")
    check_length("cost cost_eur", cost.cost_eur, day.periods, "period")
    for period, (points, prices) in enumerate(zip(flows, cost.cost_eur, strict=True), 1):
        if not points or len(points) != len(prices):
            raise ProtocolError(
                "wrong_length",
                f"cost has {len(points)} of {field} and {len(prices)} of cost_eur in period "
                f"{period}; it needs as many of each, and at least one",
            )
        previous = points[0]
        for point in points:
            if point < previous - TOLERANCE:
                raise ProtocolError(
                    "inconsistent", f"cost {field} is not in rising order in period {period}"
                )
            previous = point
    check_magnitude(f"cost {field}", chain(*flows))
    check_magnitude("cost cost_eur", chain(*cost.cost_eur))
    for own in _by_scenario("cost", cost, day):
        check_cost(own, day)
    if isinstance(cost, ActiveCost) and not 0 <= (cost.reserve_eur_per_mw_h or 0) <= MAX_MAGNITUDE:
        raise ProtocolError("inconsistent", "cost reserve_eur_per_mw_h is negative or too large")


def _by_scenario(what: str, body: Part, day: Day) -> tuple[Part, ...]:
    parts = cast("tuple[Part, ...] | None", body.by_scenario)
    if parts is None:
        return ()
    check_length(f"{what} by_scenario", parts, len(day.scenarios), "scenario")
    if any(own.by_scenario or getattr(own, "firmness", None) for own in parts):
        raise ProtocolError("inconsistent", f"one scenario's {what} speaks of other scenarios")
    return parts


def check_span(offered: ActiveRange | ReactiveRange, cost: ActiveCost | ReactiveCost) -> None:
    """Every flow that is offered has a price."""
    field, flows = _flows_of(cost)
    band = band_of(offered)
    for period, (points, low, high) in enumerate(zip(flows, band.low, band.high, strict=True), 1):
        if points[0] > low + TOLERANCE or points[-1] < high - TOLERANCE:
            raise ProtocolError(
                "inconsistent",
                f"cost {field} runs from {points[0]:g} to {points[-1]:g} in period {period}, "
                f"and does not span the range from {low:g} to {high:g}",
            )
    if isinstance(offered, ActiveRange) and isinstance(cost, ActiveCost):
        envelope.check_shift_prices(cost, offered)
    ranges, costs = offered.by_scenario or (), cost.by_scenario or ()
    check_length("cost by_scenario", costs, len(ranges), "scenario of the range")
    for own in zip(ranges, costs, strict=True):
        check_span(*own)


def check_setpoint(
    dso: str, setpoint: Setpoint, ranges: Sequence[ActiveRange | ReactiveRange], day: Day
) -> None:
    for field in ("p_mw", "q_mvar", "v_pu"):
        series = getattr(setpoint, field)
        check_series(f"setpoint {field} for {dso}", series, day.periods, "period")
    if setpoint.v_min_pu is not None or setpoint.v_max_pu is not None:
        low, high = setpoint.v_min_pu or (), setpoint.v_max_pu or ()
        check_series(f"setpoint v_min_pu for {dso}", low, day.periods, "period")
        check_series(f"setpoint v_max_pu for {dso}", high, day.periods, "period")
        _check_within(f"setpoint v_pu for {dso}", low, setpoint.v_pu, high)
    envelope.check_spreads(f"setpoint for {dso},", setpoint, day)
    for offered in ranges:
        if offered.by_scenario and setpoint.reserved(offered.quantity):
            _check_reservation(dso, setpoint, offered, day)
            continue
        field = "p_mw" if offered.quantity == "p" else "q_mvar"
        band = band_of(offered)
        rows = zip(getattr(setpoint, field), band.low, band.high, strict=True)
        for period, (value, low, high) in enumerate(rows, 1):
            if not low - TOLERANCE <= value <= high + TOLERANCE:
                raise ProtocolError(
                    "inconsistent",
                    f"setpoint {field} for {dso} is {value:g} in period {period}, "
                    f"outside the offered range from {low:g} to {high:g}",
                )
        if isinstance(offered, ActiveRange) and offered.p_free_min_mw is not None:
            envelope.check_order(dso, setpoint, offered, day)


def _check_reservation(
    dso: str, setpoint: Setpoint, offered: ActiveRange | ReactiveRange, day: Day
) -> None:
    """Each scenario's order lies in that scenario's range, and within what is reserved."""
    quantity, reserved = offered.quantity, setpoint.reserved(offered.quantity)
    assert reserved is not None
    what = f"setpoint {quantity}_reserved for {dso}"
    check_series(f"{what}, down", reserved.down, day.periods, "period")
    check_series(f"{what}, up", reserved.up, day.periods, "period")
    if setpoint.p_reserved and setpoint.p_reserved.shift_mw is not None:
        check_length(
            f"{what}, shift_mw", setpoint.p_reserved.shift_mw, len(day.scenarios), "scenario"
        )
    for scenario, own in enumerate(offered.by_scenario or ()):
        name = f"{dso} in scenario {day.scenarios[scenario]}"
        check_setpoint(name, setpoint.in_scenario(scenario), [own], day)
        orders = zip(setpoint.planned(quantity, scenario), band_of(own).base, strict=True)
        for period, (flow, base) in enumerate(orders):
            down, up = reserved.down[period], reserved.up[period]
            if min(down, up, down + flow - base, up - flow + base) < -TOLERANCE:
                raise ProtocolError(
                    "inconsistent", f"the order for {name} is not reserved in period {period + 1}"
                )


def check_delivery(delivery: Delivery, day: Day) -> None:
    _check_dispatch("delivery", delivery, day)
    costs = delivery.deviation_cost_eur
    check_series("delivery deviation_cost_eur", costs, len(day.scenarios), "scenario")
    if delivery.uncoordinated:
        _check_dispatch("delivery uncoordinated", delivery.uncoordinated, day)


def check_confirmation(confirmation: Confirmation) -> None:
    check_magnitude("confirmation cost_eur", [confirmation.cost_eur or 0.0])


def _check_dispatch(name: str, flows: DispatchFlows, day: Day) -> None:
    scenarios, band = len(day.scenarios), flows.voltage_band
    tables = {field: getattr(flows, field) for field in ("p_mw", "q_mvar", "v_pu")}
    tables |= {f"voltage_band {field}": table for field, table in band or () if table is not None}
    for field, table in tables.items():
        check_length(f"{name} {field}", table, scenarios, "scenario")
        for series in table:
            check_series(f"a series of {name} {field}", series, day.periods, "period")
    check_series(f"{name} dispatch_cost_eur", flows.dispatch_cost_eur, scenarios, "scenario")
    for series in zip(band.min_pu, flows.v_pu, band.max_pu, strict=True) if band else ():
        _check_within(f"{name} v_pu", *series)


def _check_within(name: str, lowest: Series, v_pu: Series, highest: Series) -> None:
    for period, (low, value, high) in enumerate(zip(lowest, v_pu, highest, strict=True), 1):
        if not low - TOLERANCE <= value <= high + TOLERANCE:
            raise ProtocolError(
                "inconsistent",
                f"{name} is {value:g} in period {period}, "
                f"outside its own band from {low:g} to {high:g}",
            )


def _flows_of(cost: ActiveCost | ReactiveCost) -> tuple[str, tuple[Series, ...]]:
    return ("p_mw", cost.p_mw) if isinstance(cost, ActiveCost) else ("q_mvar", cost.q_mvar)
