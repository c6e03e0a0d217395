"""The interface voltages that a dispatch bears, and how its flows change with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...grids.ac.admittance import Complexes
from ...grids.grid import Floats
from ...schemas.market import Series, VoltageBand
from .goal import Dispatch, Room
from .model import Feeder, VoltageResponse

# A limit is kept if it is passed by less than this, in p.u. or as a share of its rating.
TOLERANCE = 1e-4
RESOLUTION_PU = 5e-5
LEAST_SECANT_PU = 0.01
# A slope below this share of the largest flow, per p.u., is the power flow's noise.
NIL_SLOPE = 1e-4
LEAST_FLOW_MVA = 1e-3


@dataclass(frozen=True, eq=False)
class Band:
    """For one feeder in one scenario, per period. Slopes are MW + j MVAr."""

    min_pu: Floats
    max_pu: Floats
    mva_per_pu: Complexes

    def shortfall_pu(self, room: Room) -> Floats:
        """[below or above, period]: how far the TSO's range reaches beyond the band."""
        beyond = np.array([self.min_pu - room.min_pu, room.max_pu - self.max_pu])
        return np.where(beyond > 2 * RESOLUTION_PU, beyond, 0.0)


def find_band(feeder: Feeder, dispatch: Dispatch, room: Room | None) -> Band:
    """`room` is the range that the TSO plans, if it has said so."""
    response, v_pu = feeder.response(dispatch), dispatch.v_pu
    planned = np.array([room.min_pu, room.max_pu] if room else [v_pu, v_pu])
    # Beyond a tap's reach the flows change, so the band goes there only as far as the TSO does.
    reach = response.reach_pu
    furthest = np.minimum(reach[0], planned[0]), np.maximum(reach[1], planned[1])
    low, high = (
        _last_held(response, v_pu, np.clip(end, *feeder.voltage_limits_pu)) for end in furthest
    )
    low, high = np.minimum(low, v_pu), np.maximum(high, v_pu)
    slope = _secant(response, np.clip(planned, low, high), low, high)
    nil = NIL_SLOPE * max(np.abs([*dispatch.flows.values()]).max(), LEAST_FLOW_MVA)
    mw, mvar = (np.where(np.abs(part) > nil, part, 0.0) for part in (slope.real, slope.imag))
    return Band(low, high, mw + 1j * mvar)


def stated_band(bands: Sequence[Band], copies: int) -> VoltageBand:
    """`bands` are by scenario."""
    slopes = np.array([band.mva_per_pu for band in bands]) * copies

    def unless_nil(values: Floats) -> tuple[Series, ...] | None:
        return values.tolist() if values.any() else None

    return VoltageBand(
        min_pu=tuple(band.min_pu.tolist() for band in bands),
        max_pu=tuple(band.max_pu.tolist() for band in bands),
        mw_per_pu=unless_nil(slopes.real),
        mvar_per_pu=unless_nil(slopes.imag),
    )


def _last_held(response: VoltageResponse, start: Floats, end: Floats) -> Floats:
    """By bisection, after the two likeliest answers: all the way, and a limit that binds now."""
    held, failed = start.copy(), end.copy()

    def test(v_pu: Floats) -> None:
        periods = np.flatnonzero(np.abs(failed - held) > RESOLUTION_PU)
        if len(periods):
            holds = response.excess(periods, v_pu[periods]) <= TOLERANCE
            held[periods[holds]] = v_pu[periods[holds]]
            failed[periods[~holds]] = v_pu[periods[~holds]]

    test(end)
    test(start + np.clip(end - start, -4 * RESOLUTION_PU, 4 * RESOLUTION_PU))
    while np.abs(failed - held).max() > RESOLUTION_PU:
        test((held + failed) / 2)
    return held


def _secant(response: VoltageResponse, used: Floats, low: Floats, high: Floats) -> Complexes:
    """Over the `used` part of the band, which is widened where it is too short to measure."""
    width = np.minimum(np.maximum(used[1] - used[0], LEAST_SECANT_PU), high - low)
    first = np.clip(used.mean(axis=0) - width / 2, low, high - width)
    slope, periods = np.zeros(len(low), dtype=complex), np.flatnonzero(width > 0)
    if len(periods):
        below, above = (response.mva(periods, v_pu[periods]) for v_pu in (first, first + width))
        slope[periods] = (above - below) / width[periods]
    return slope
