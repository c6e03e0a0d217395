"""A feeder whose stores and flexible loads are given, and so tie no period to another."""

from dataclasses import replace

import numpy as np

from ....audit.states import States
from ....grids.grid import Floats
from ....opf.evaluate import Point
from ..goal import PUSH_WORTH, Dispatch
from .feeder import FeederDay, FeederModel


class PinnedFeederModel(FeederModel):
    """`pinned` and `push_mw` are those of a `Goal`; `share` is how much of the push is taken."""

    def __init__(
        self, day: FeederDay, start: States, pinned: Dispatch[States], push_mw: Floats | None
    ) -> None:
        network = day.case.network
        controls = replace(network.controls, storage=False, flexible_load=False)
        case = replace(day.case, network=replace(network, controls=controls))
        super().__init__(FeederDay(case, day.scenario), start)
        self._pinned = pinned
        self._push_mw = np.zeros_like(pinned.device_mw) if push_mw is None else push_mw

    def inject_loads(self) -> None:
        super().inject_loads()
        model, network = self.model, self.network
        size_mw = np.abs(self._push_mw).sum(axis=1)
        self.share = model.variable(np.where(size_mw > 0, 0.0, 1.0), 1.0, 1.0)
        worth = PUSH_WORTH * self.day.dearest_eur_per_mwh
        self.minimize_cost(model.parameter(-worth * size_mw) * self.share)
        for column, device in enumerate((*network.stores, *network.flexible_loads)):
            held, push = (
                model.parameter(mw[:, column] / self.unit_mva)
                for mw in (self._pinned.device_mw, self._push_mw)
            )
            demand = held + push * self.share
            if column < len(network.stores):
                self.inject(device.bus, -demand)
            else:
                self.inject(device.bus, -demand, -demand * self.mvar_per_mw(device.bus))

    def read(self, point: Point) -> States:
        pinned = self._pinned.detail
        return replace(
            super().read(point),
            charge_mw=pinned.charge_mw,
            discharge_mw=pinned.discharge_mw,
            energy_mwh=pinned.energy_mwh,
            shift_mw=pinned.shift_mw,
        )
