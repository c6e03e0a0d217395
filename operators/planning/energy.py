"""Stores and flexible loads as holders of energy, and a network over a part of its day.

Columns are the stores, then the flexible loads.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...audit.states import NORMAL, States
from ...grids.grid import Bools, Floats
from ...scenarios.case import Horizon, Network, Plant


@dataclass(frozen=True, eq=False)
class Devices:
    """Stores and flexible loads. Powers are [period, device], and the rest one value per device.

    A flexible load is a device with no loss and no limit on its energy, which is what it has
    drawn beyond its schedule so far.
    """

    charge_mw: Floats
    discharge_mw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    min_mwh: Floats
    max_mwh: Floats
    eur_per_mwh: Floats
    initial_mwh: Floats

    @property
    def is_store(self) -> Bools:
        return np.isfinite(self.max_mwh - self.min_mwh)

    def stored_mw(self, demand_mw: Floats) -> Floats:
        """The part of a [period, device] demand that changes the energy held."""
        charged_mw = demand_mw * self.charge_efficiency
        return np.where(demand_mw > 0, charged_mw, demand_mw / self.discharge_efficiency)

    def within_reach(
        self, periods: slice, start_mwh: Floats, end_mwh: Floats, hours: float
    ) -> Floats:
        """The energy nearest to `end_mwh` that each can have after these periods."""
        most_in = self.stored_mw(self.charge_mw[periods]).sum(axis=0) * hours
        most_out = self.stored_mw(-self.discharge_mw[periods]).sum(axis=0) * hours
        reached = np.clip(end_mwh, start_mwh + most_out, start_mwh + most_in)
        return np.clip(reached, self.min_mwh, self.max_mwh)

    @staticmethod
    def of(network: Network) -> "Devices":
        stores, loads, reach_mw = network.stores, network.flexible_loads, network.flexible_mw

        def power(of_stores: Sequence[float]) -> Floats:
            every_period = np.ones((len(reach_mw), 1))
            return np.hstack([every_period * of_stores * network.controls.storage, reach_mw])

        def by_device(of_stores: Sequence[float], of_loads: float) -> Floats:
            return np.array([*of_stores, *[of_loads] * len(loads)], dtype=float)

        return Devices(
            charge_mw=power([store.charge_mw for store in stores]),
            discharge_mw=power([store.discharge_mw for store in stores]),
            charge_efficiency=by_device([store.charge_efficiency for store in stores], 1.0),
            discharge_efficiency=by_device([store.discharge_efficiency for store in stores], 1.0),
            min_mwh=by_device([store.min_mwh for store in stores], -np.inf),
            max_mwh=by_device([store.max_mwh for store in stores], np.inf),
            eur_per_mwh=np.array([device.eur_per_mwh for device in (*stores, *loads)]),
            initial_mwh=by_device([store.initial_mwh for store in stores], 0.0),
        )


def device_mw(states: States) -> Floats:
    """[state, device]: the demand that each adds."""
    return np.hstack([states.charge_mw - states.discharge_mw, states.shift_mw])


def expected_energy_mwh(horizon: Horizon, states: States) -> Floats:
    """[period, device]: what a plan expects each to hold at the end of each period."""
    normal = states.take(states.outage == NORMAL)
    weights = np.array(horizon.probabilities)[normal.scenario]
    by_period = (normal.period == np.arange(horizon.periods)[:, None]) * weights
    shifted_mwh = (by_period @ normal.shift_mw).cumsum(axis=0) * horizon.period_hours
    return np.hstack([by_period @ normal.energy_mwh, shifted_mwh])


def _plant_window(plant: Plant, periods: slice) -> Plant:
    price = plant.curtail_eur_per_mwh
    return replace(
        plant,
        available_mw=plant.available_mw[:, periods],
        curtail_eur_per_mwh=price[periods] if isinstance(price, np.ndarray) else price,
    )


def network_window(network: Network, periods: slice, start_mwh: Floats, end_mwh: Floats) -> Network:
    """These periods alone, in which the devices go from one energy to the other."""
    count, ends = len(network.stores), list(zip(start_mwh.tolist(), end_mwh.tolist(), strict=True))
    return replace(
        network,
        load_mw=network.load_mw[periods],
        load_mvar=network.load_mvar[periods],
        plants=tuple(_plant_window(plant, periods) for plant in network.plants),
        stores=tuple(
            replace(store, initial_mwh=start, final_mwh=end)
            for store, (start, end) in zip(network.stores, ends[:count], strict=True)
        ),
        flexible_loads=tuple(
            replace(
                load,
                owed_mwh=end - start,
                forecast_mw=load.forecast_mw and load.forecast_mw[periods],
            )
            for load, (start, end) in zip(network.flexible_loads, ends[count:], strict=True)
        ),
    )
