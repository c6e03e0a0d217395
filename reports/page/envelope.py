"""The chart data of an envelope's shifts, and of the spread that a firm offer leaves."""

from typing import Any

from ...federates.offers import Offer
from ...operators.roles import ActiveOffer
from ...schemas.envelope import free_limits_mw, shifted_energy_mwh
from ...schemas.market import Quantity, Setpoint
from ..record import RunRecord
from .document import numbers


def envelope_data(offer: Offer, setpoint: Setpoint | None, period_hours: float) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if offer.range.firmness:
        data["confidence"] = offer.range.firmness.confidence
    if not isinstance(offer, ActiveOffer) or not offer.range.shifts:
        return data
    shifts, idle = offer.range.shifts, (0.0,) * len(offer.range.p_base_mw)
    ordered = (setpoint and setpoint.p_shift_mw) or (idle,) * len(shifts)
    data["free"] = numbers(free_limits_mw(offer.range), 4)
    data["shifts"] = [
        {
            "energy": numbers(shifted_energy_mwh(shift, shift_mw, period_hours), 4),
            "limits": numbers([shift.energy_min_mwh, shift.energy_max_mwh], 4),
        }
        for shift, shift_mw in zip(shifts, ordered, strict=True)
    ]
    return data


def spread_data(record: RunRecord, dso: str, power: Quantity) -> dict[str, Any]:
    """With a spread, the gap to what the TSO counts on is not the gap to the setpoint."""
    setpoint, gaps = record.setpoints.get(dso), record.gaps(dso)
    if setpoint is None or setpoint.spread(power) is None:
        return {}
    planned = record.planned(setpoint, power)
    data: dict[str, Any] = {"spread": numbers([planned.min(axis=0), planned.max(axis=0)], 4)}
    if gaps is not None:
        gap = gaps["pq".index(power)]
        series = {"delivered": record.expected(gap), "least": gap.min(0), "most": gap.max(0)}
        data["gap"] = {key: numbers(values, 4) for key, values in series.items()}
    return data
