"""Stores and flexible loads in groups that move as one, each device by its fixed share.

A group's rate is the MW that go into its stores, after their losses, or into shifted demand.
Tables are [period, device], with the stores first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....audit.states import States
from ....grids.grid import Floats
from ....scenarios.case import DsoCase
from .pinned import device_demand_mw


@dataclass(frozen=True, eq=False)
class Group:
    """Per period, the rates and the running energy that every device has room for."""

    shares: Floats
    up_mw: Floats
    down_mw: Floats
    energy_min_mwh: Floats
    energy_max_mwh: Floats


class Devices:
    """One feeder's stores and flexible loads, as columns."""

    def __init__(self, case: DsoCase) -> None:
        network, self._hours = case.network, case.horizon.period_hours
        stores, loads, controls = network.stores, network.flexible_loads, network.controls
        self._stores = stores

        def by_device(of_stores: Sequence[float], of_loads: Floats | float) -> Floats:
            table = np.empty((case.horizon.periods, len(stores) + len(loads)))
            table[:, : len(stores)], table[:, len(stores) :] = of_stores, of_loads
            return table

        reach_mw = np.maximum(network.load_mw[:, [load.bus for load in loads]], 0.0)
        reach_mw = reach_mw * [load.share * controls.flexible_load for load in loads]
        self._most_in_mw = by_device([s.charge_mw * controls.storage for s in stores], reach_mw)
        self._most_out_mw = by_device([s.discharge_mw * controls.storage for s in stores], reach_mw)
        self._gain = by_device([store.charge_efficiency for store in stores], 1.0)
        self._yield = by_device([store.discharge_efficiency for store in stores], 1.0)
        # A load has no limit on the energy shifted so far, so it gets one that it cannot reach.
        far_mwh = 2 * reach_mw.sum(axis=0) * self._hours
        self._min_mwh = by_device([store.min_mwh for store in stores], -far_mwh)
        self._max_mwh = by_device([store.max_mwh for store in stores], far_mwh)
        self.eur_per_mwh = np.array([device.eur_per_mwh for device in (*stores, *loads)])

    def groups(self, anchors: Sequence[States]) -> list[Group]:
        """Loads form one group, and stores one for each power of two of their hours of storage."""
        size_mwh = (self._max_mwh - self._min_mwh)[0]
        power_mw = np.maximum(self._most_in_mw, self._most_out_mw).max(axis=0)
        members: dict[int | None, list[int]] = {}
        for column in np.flatnonzero((size_mwh > 0) & (power_mw > 0)).tolist():
            octave = round(np.log2(size_mwh[column] / power_mw[column]))
            members.setdefault(octave if column < len(self._stores) else None, []).append(column)
        return [self._group(columns, size_mwh, anchors) for columns in members.values()]

    def push_mw(self, anchor: States, group: Group, rate_mw: Floats) -> Floats:
        """The demand that each device adds to the anchor's when the group runs at this rate."""
        held_mw = device_demand_mw(anchor)
        stored_mw = self._stored_mw(held_mw) + rate_mw[:, None] * group.shares
        demand_mw = np.where(stored_mw > 0, stored_mw / self._gain, stored_mw * self._yield)
        return (demand_mw - held_mw) * (rate_mw[:, None] * group.shares != 0)

    def _stored_mw(self, demand_mw: Floats) -> Floats:
        return np.where(demand_mw > 0, demand_mw * self._gain, demand_mw / self._yield)

    def _group(self, columns: list[int], size_mwh: Floats, anchors: Sequence[States]) -> Group:
        shares = np.zeros_like(size_mwh)
        shares[columns] = size_mwh[columns] / size_mwh[columns].sum()
        stored_mw = np.array([self._stored_mw(device_demand_mw(anchor)) for anchor in anchors])
        held_mwh = np.array(
            [np.hstack([each.energy_mwh, np.zeros_like(each.shift_mw)]) for each in anchors]
        )

        def room(by_scenario: Floats) -> Floats:
            return np.maximum((by_scenario[:, :, columns] / shares[columns]).min(axis=(0, 2)), 0.0)

        above_mwh, below_mwh = room(self._max_mwh - held_mwh), room(held_mwh - self._min_mwh)
        up_mw = room(self._most_in_mw * self._gain - stored_mw)
        down_mw = room(self._most_out_mw / self._yield + stored_mw)
        # The day ends where it began, and a rate that no energy allows would only blur the gains.
        above_mwh[-1] = below_mwh[-1] = 0.0
        up_mw = np.minimum(up_mw, (above_mwh + np.roll(below_mwh, 1)) / self._hours)
        down_mw = np.minimum(down_mw, (below_mwh + np.roll(above_mwh, 1)) / self._hours)
        return Group(shares, up_mw, down_mw, -below_mwh, above_mwh)
