"""One day's messages from those of its periods, of each of which only the first period binds."""

from collections.abc import Sequence
from typing import Any, TypeVar

from ...schemas.control import DayAhead
from ...schemas.market import Body, Setpoint, Shift, ShiftPrice
from ..offers import Offer, offer_of

Part = TypeVar("Part", bound=Body)

# What stands in for a shift in a period that offers fewer than another.
_NO_SHIFT = Shift(
    up_mw=(0,),
    down_mw=(0,),
    up_weight=(1,),
    down_weight=(1,),
    energy_min_mwh=(0,),
    energy_max_mwh=(0,),
)
_NO_PRICE = ShiftPrice(up_eur_per_mwh=(0,), down_eur_per_mwh=(0,))
_NOT_BY_PERIOD = {"shifts", "by_scenario", "p_shift_mw", "p_spread_mw", "q_spread_mvar"}


def stitch_offers(offers: Sequence[Offer], reserve_eur_per_mw_h: float | None) -> Offer:
    ranges, costs = [each.range for each in offers], [each.cost for each in offers]
    if offers[0].range.quantity == "q":
        return offer_of(_stitched(ranges), _stitched(costs))
    shifts, prices = (
        tuple(map(_stitched, _padded([getattr(body, "shifts", None) for body in bodies], none)))
        for bodies, none in ((ranges, _NO_SHIFT), (costs, _NO_PRICE))
    )
    return offer_of(
        _stitched(ranges, shifts=shifts or None),
        _stitched(costs, shifts=prices or None, reserve_eur_per_mw_h=reserve_eur_per_mw_h),
    )


def stitch_setpoints(setpoints: Sequence[Setpoint], day_ahead: DayAhead) -> Setpoint:
    planned = day_ahead.setpoint
    shifts = _padded([each.p_shift_mw for each in setpoints], (0.0,))
    shift_mw = tuple(tuple(series[0] for series in shift) for shift in shifts) or None
    return _stitched(
        setpoints,
        p_shift_mw=shift_mw if day_ahead.reoffers else planned.p_shift_mw,
        p_reserved=planned.p_reserved,
        q_reserved=planned.q_reserved,
    )


def _stitched(bodies: Sequence[Part], **given: Any) -> Part:
    """Each series that all the bodies have, from their first periods."""
    series = {
        name: tuple(getattr(body, name)[0] for body in bodies)
        for name in type(bodies[0]).model_fields.keys() - _NOT_BY_PERIOD
        if all(isinstance(getattr(body, name), tuple) for body in bodies)
    }
    return type(bodies[0]).model_validate(series | given)


def _padded(by_period: Sequence[Sequence[Any] | None], filler: Any) -> list[list[Any]]:
    """From [period][shift] to [shift][period]."""
    rows = [each or () for each in by_period]
    count = max(map(len, rows))
    return [[row[shift] if shift < len(row) else filler for row in rows] for shift in range(count)]
