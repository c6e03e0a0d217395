"""How far a substation's tap changers can follow the TSO's voltage. Ratios are [period, tap]."""

from typing import Protocol

import numpy as np

from ...grids.grid import Floats
from .goal import Room


class Taps(Protocol):
    """Each holds its low side by a ratio that goes as the voltage to the power of its `sign`."""

    @property
    def sign(self) -> Floats: ...
    @property
    def ratio_min(self) -> Floats: ...
    @property
    def ratio_max(self) -> Floats: ...


def ratios_with_room(taps: Taps, room: Room) -> tuple[Floats, Floats]:
    """The ratios from which they can follow all across the room, or else the one in the middle."""
    ends = np.array([room.min_pu, room.v_pu, room.max_pu]) / room.v_pu
    factors = ends[:, :, None] ** taps.sign
    low, high = taps.ratio_min / factors.min(axis=0), taps.ratio_max / factors.max(axis=0)
    middle = np.clip(np.sqrt(low * high), taps.ratio_min, taps.ratio_max)
    return np.where(low <= high, low, middle), np.where(low <= high, high, middle)


def reach_pu(taps: Taps, ratio: Floats, v_pu: Floats) -> Floats:
    """[low or high, period]: the voltages at which the first tap runs out; any, with no tap."""
    if not len(taps.sign):
        return np.outer([0.0, np.inf], np.ones(len(v_pu)))
    rises = np.array([taps.ratio_min / ratio, taps.ratio_max / ratio]) ** taps.sign
    return v_pu * np.array([rises.min(axis=0).max(axis=1), rises.max(axis=0).min(axis=1)])
