"""The arithmetic of envelope offers, and what their optional fields must satisfy."""

from itertools import accumulate

from .codec import ProtocolError
from .control import Day
from .market import ActiveCost, ActiveRange, Firmness, Series, Setpoint, Shift
from .series import TOLERANCE, check_length, check_magnitude, check_series

MOST_SHIFTS = 50


def shifted_energy_mwh(shift: Shift, shift_mw: Series, period_hours: float) -> Series:
    """A shift's running sum at the end of each period."""
    rows = zip(shift_mw, shift.up_weight, shift.down_weight, strict=True)
    return tuple(accumulate(mw * (up if mw > 0 else down) * period_hours for mw, up, down in rows))


def shift_cost_eur(cost: ActiveCost, setpoint: Setpoint, period_hours: float) -> Series:
    """Per period, what the ordered shifts cost on top of the free part."""
    total = [0.0] * len(setpoint.p_mw)
    for price, shift_mw in zip(cost.shifts or (), setpoint.p_shift_mw or (), strict=False):
        rows = zip(shift_mw, price.up_eur_per_mwh, price.down_eur_per_mwh, strict=True)
        for period, (mw, up, down) in enumerate(rows):
            total[period] += abs(mw) * (up if mw > 0 else down) * period_hours
    return tuple(total)


def free_limits_mw(offered: ActiveRange) -> tuple[Series, Series]:
    return offered.p_free_min_mw or offered.p_min_mw, offered.p_free_max_mw or offered.p_max_mw


def check_envelope(offered: ActiveRange, day: Day) -> None:
    """The baseline, with no shift, must lie inside the envelope."""
    parts = (offered.p_free_min_mw, offered.p_free_max_mw, offered.shifts)
    if all(part is None for part in parts):
        return
    if offered.p_free_min_mw is None or offered.p_free_max_mw is None:
        raise ProtocolError("inconsistent", "an envelope needs p_free_min_mw and p_free_max_mw")
    check_series("range p_free_min_mw", offered.p_free_min_mw, day.periods, "period")
    check_series("range p_free_max_mw", offered.p_free_max_mw, day.periods, "period")
    _check_within("range p_free_min_mw", offered.p_free_min_mw, offered.p_min_mw, offered.p_base_mw)
    _check_within("range p_free_max_mw", offered.p_free_max_mw, offered.p_base_mw, offered.p_max_mw)
    if len(offered.shifts or ()) > MOST_SHIFTS:
        raise ProtocolError("wrong_length", f"range has more than {MOST_SHIFTS} shifts")
    for number, shift in enumerate(offered.shifts or (), 1):
        for field, series in shift:
            if field == "end_mwh":
                check_magnitude(f"end_mwh of shift {number}", [series or 0.0])
                continue
            what = f"{field} of shift {number}"
            check_series(what, series, day.periods, "period")
            sign = -1 if field == "energy_min_mwh" else 1
            if min(sign * value for value in series) < 0:
                raise ProtocolError("inconsistent", f"{what} has a value of the wrong sign")


def check_shift_prices(cost: ActiveCost, offered: ActiveRange) -> None:
    check_length("cost shifts", cost.shifts or (), len(offered.shifts or ()), "shift of the range")
    for number, price in enumerate(cost.shifts or (), 1):
        for field, series in price:
            what = f"{field} of shift {number}"
            check_series(what, series, len(offered.p_base_mw), "period")
            if min(series) < 0:
                raise ProtocolError("inconsistent", f"{what} is negative")


def check_firmness(firmness: Firmness, day: Day) -> None:
    check_length("firmness covered", firmness.covered, len(day.scenarios), "scenario")
    rows = zip(day.probabilities, firmness.covered, strict=True)
    carried = sum(probability for probability, covered in rows if covered)
    if not 0 <= firmness.confidence <= carried + TOLERANCE:
        raise ProtocolError(
            "inconsistent",
            f"confidence is {firmness.confidence:g}, but the covered scenarios carry {carried:g}",
        )
    check_spreads("firmness", firmness, day)


def check_spreads(what: str, body: Firmness | Setpoint, day: Day) -> None:
    for field, table in (("p_spread_mw", body.p_spread_mw), ("q_spread_mvar", body.q_spread_mvar)):
        if table is not None:
            check_length(f"{what} {field}", table, len(day.scenarios), "scenario")
            for series in table:
                check_series(f"a series of {what} {field}", series, day.periods, "period")


def check_order(dso: str, setpoint: Setpoint, offered: ActiveRange, day: Day) -> None:
    """A setpoint that names no shifts uses none, so all of it must fit the free part."""
    shifts, ordered = offered.shifts or (), setpoint.p_shift_mw
    if ordered is not None:
        check_length(f"setpoint p_shift_mw for {dso}", ordered, len(shifts), "shift")
        for number, (shift, shift_mw) in enumerate(zip(shifts, ordered, strict=True), 1):
            what = f"shift {number} for {dso}"
            check_series(what, shift_mw, day.periods, "period")
            _check_within(what, shift_mw, tuple(-mw for mw in shift.down_mw), shift.up_mw)
            energy_mwh = shifted_energy_mwh(shift, shift_mw, day.period_hours)
            _check_within(f"the energy of {what}", energy_mwh, *shift.energy_limits_mwh)
    what = f"setpoint p_mw for {dso}, without its p_shift_mw,"
    _check_within(what, setpoint.p_free_mw, *free_limits_mw(offered))


def _check_within(what: str, values: Series, lows: Series, highs: Series) -> None:
    for period, (value, low, high) in enumerate(zip(values, lows, highs, strict=True), 1):
        if not low - TOLERANCE <= value <= high + TOLERANCE:
            raise ProtocolError(
                "inconsistent",
                f"{what} is {value:g} in period {period}, outside {low:g} to {high:g}",
            )
