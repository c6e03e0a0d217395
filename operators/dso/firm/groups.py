"""Stores and flexible loads in groups that move as one, each device by its fixed share.

A group's rate is the MW that go into its stores, after their losses, or into shifted demand.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....grids.grid import Floats
from ..goal import Dispatch
from ..model import Devices


@dataclass(frozen=True, eq=False)
class Group:
    """Per period, the rates and the running energy that every device has room for.

    `owed_mwh` is what the group must have taken in by the end.
    """

    devices: Devices
    shares: Floats
    up_mw: Floats
    down_mw: Floats
    energy_min_mwh: Floats
    energy_max_mwh: Floats
    owed_mwh: float

    def push_mw(self, pinned: Dispatch, rate_mw: Floats) -> Floats:
        """[period, device]: the demand that is added when the group runs at this rate."""
        devices, rates_mw = self.devices, rate_mw[:, None] * self.shares
        stored_mw = devices.stored_mw(pinned.device_mw) + rates_mw
        demand_mw = np.where(
            stored_mw > 0,
            stored_mw / devices.charge_efficiency,
            stored_mw * devices.discharge_efficiency,
        )
        return (demand_mw - pinned.device_mw) * (rates_mw != 0)


def form_groups(
    devices: Devices, pinned: Sequence[Dispatch], hours: float, owed_mwh: Floats | None = None
) -> list[Group]:
    """Loads form one group, and stores one for each power of two of their hours of storage."""
    is_store = devices.is_store
    # A load has no limit on the energy shifted so far, so it gets one that it cannot reach.
    far_mwh = (devices.charge_mw + devices.discharge_mw).sum(axis=0) * hours
    devices = replace(
        devices,
        min_mwh=np.where(np.isfinite(devices.min_mwh), devices.min_mwh, -far_mwh),
        max_mwh=np.where(np.isfinite(devices.max_mwh), devices.max_mwh, far_mwh),
    )
    size_mwh = devices.max_mwh - devices.min_mwh
    power_mw = np.maximum(devices.charge_mw, devices.discharge_mw).max(axis=0)
    members: dict[int | None, list[int]] = {}
    for column in np.flatnonzero((size_mwh > 0) & (power_mw > 0)).tolist():
        octave = round(np.log2(size_mwh[column] / power_mw[column]))
        members.setdefault(octave if is_store[column] else None, []).append(column)
    owed_mwh = np.zeros_like(size_mwh) if owed_mwh is None else owed_mwh
    return [
        _group(devices, columns, pinned, hours, float(owed_mwh[columns].sum()))
        for columns in members.values()
    ]


def _group(
    devices: Devices, columns: list[int], pinned: Sequence[Dispatch], hours: float, owed_mwh: float
) -> Group:
    size_mwh = devices.max_mwh - devices.min_mwh
    shares = np.zeros_like(size_mwh)
    shares[columns] = size_mwh[columns] / size_mwh[columns].sum()
    stored_mw = np.array([devices.stored_mw(each.device_mw) for each in pinned])
    held_mwh = np.array([each.device_mwh for each in pinned])

    def room(by_scenario: Floats) -> Floats:
        return np.maximum((by_scenario[:, :, columns] / shares[columns]).min(axis=(0, 2)), 0.0)

    above_mwh, below_mwh = room(devices.max_mwh - held_mwh), room(held_mwh - devices.min_mwh)
    up_mw = room(devices.charge_mw * devices.charge_efficiency - stored_mw)
    down_mw = room(devices.discharge_mw / devices.discharge_efficiency + stored_mw)
    # The day ends where it began, and a rate that no energy allows would only blur the gains.
    above_mwh[-1] = below_mwh[-1] = 0.0
    owed = np.zeros_like(above_mwh)
    owed[-1] = owed_mwh
    up_mw = np.minimum(up_mw, (above_mwh + owed + np.roll(below_mwh, 1)).clip(min=0) / hours)
    down_mw = np.minimum(down_mw, (below_mwh - owed + np.roll(above_mwh, 1)).clip(min=0) / hours)
    return Group(devices, shares, up_mw, down_mw, -below_mwh, above_mwh, owed_mwh)
