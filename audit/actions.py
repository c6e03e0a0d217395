"""The priced active-power actions of a network, as the columns of one table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..grids.grid import Floats, Ints
from ..scenarios.case import Network
from ..scenarios.prices import in_periods, side_by_side
from .states import States


@dataclass(frozen=True, eq=False)
class Actions:
    """Columns are curtailment, charging, discharging, demand up, demand down, then shedding."""

    network: Network
    shed_eur_per_mwh: float | None = None

    @cached_property
    def shed_buses(self) -> Ints:
        sheddable = (self.network.load_mw > 0).any(axis=0) & (self.shed_eur_per_mwh is not None)
        return np.flatnonzero(sheddable)

    @cached_property
    def _columns(self) -> list[tuple[str, float | Floats]]:
        network = self.network
        return [
            *[("curtailment", plant.curtail_eur_per_mwh) for plant in network.plants],
            *[("storage", store.eur_per_mwh) for store in network.stores] * 2,
            *[("flexible_load", load.eur_per_mwh) for load in network.flexible_loads] * 2,
            *[("shedding", self.shed_eur_per_mwh or 0.0)] * len(self.shed_buses),
        ]

    @cached_property
    def eur_per_mwh(self) -> Floats:
        """[action], or [period, action] if any is given by period."""
        return side_by_side([price for _, price in self._columns])

    def columns_of(self, part: str) -> Ints:
        return np.flatnonzero([name == part for name, _ in self._columns])

    def available_mw(self, scenario: Ints | int, period: Ints) -> Floats:
        """[state, plant]."""
        columns = [plant.available_mw[scenario, period] for plant in self.network.plants]
        return np.array(columns, dtype=float).reshape(len(columns), len(period)).T

    def scheduled_mw(self, scenario: Ints | int, period: Ints) -> Floats:
        """[state, plant]: the output that curtailment is counted from."""
        scheduled = self.available_mw(scenario, period)
        for column, plant in enumerate(self.network.plants):
            scheduled[:, column] = plant.scheduled(scheduled[:, column])
        return scheduled

    def amounts_mw(self, states: States) -> Floats:
        """[state, action]."""
        amounts = [
            self.scheduled_mw(states.scenario, states.period) - states.plant_mw,
            states.charge_mw,
            states.discharge_mw,
            states.shift_mw,
            -states.shift_mw,
            states.shed_mw[:, self.shed_buses],
        ]
        return np.maximum(np.hstack(amounts), 0.0)

    def eur_per_hour(self, states: States) -> dict[str, Floats]:
        """What the devices cost in each state, by part: (48)."""
        network = self.network
        priced = self.amounts_mw(states) * in_periods(self.eur_per_mwh, states.period)
        parts = ("curtailment", "storage", "flexible_load", "shedding")
        costs = {part: priced[:, self.columns_of(part)].sum(axis=1) for part in parts}
        neutral = network.grid.branches.ratio[[tap.branch for tap in network.tap_changers]]
        tap_prices = np.array([tap.eur_per_pu_hour for tap in network.tap_changers])
        reactive_prices = np.array([plant.reactive_eur_per_mvarh for plant in network.plants])
        costs["tap_changers"] = np.abs(states.tap_ratio - neutral) @ tap_prices
        costs["plant_reactive"] = np.abs(states.plant_mvar) @ reactive_prices
        return costs
