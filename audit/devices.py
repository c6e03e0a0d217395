"""The limits of plants, stores, flexible loads, shedding and tap changers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..grids.ac.admittance import sum_at
from ..grids.grid import Floats, Ints
from ..grids.naming import device_label
from ..scenarios.case import Horizon, Network
from .flows import bus_shift_mw, chunks
from .states import NORMAL, States
from .violations import LimitChecker, Measure


@dataclass(frozen=True, eq=False)
class LinkedStates:
    """States with the links between them: a row of normal states by [scenario, period], or -1."""

    states: States
    horizon: Horizon
    normal_row: Ints

    @staticmethod
    def of(states: States, horizon: Horizon) -> "LinkedStates":
        normal_row = np.full((len(horizon.scenarios), horizon.periods), -1)
        rows = np.flatnonzero(states.outage == NORMAL)
        normal_row[states.scenario[rows], states.period[rows]] = rows
        return LinkedStates(states, horizon, normal_row)

    def normal(self, values: Floats, periods_back: int = 0) -> Floats:
        """For each state, the normal state's values, or NaN if there is no such state."""
        period = self.states.period - periods_back
        rows = np.where(period >= 0, self.normal_row[self.states.scenario, period], -1)
        return np.where(rows[:, None] >= 0, values[rows], np.nan)

    def only_normal(self, values: Floats) -> Floats:
        return np.where(self.states.outage[:, None] == NORMAL, values, np.nan)

    def only_outages(self, values: Floats) -> Floats:
        return np.where(self.states.outage[:, None] != NORMAL, values, np.nan)

    def only_last(self, values: Floats) -> Floats:
        is_last = self.states.period == self.horizon.periods - 1
        return self.only_normal(np.where(is_last[:, None], values, np.nan))


def _row(values: Iterable[float]) -> Floats:
    return np.array(list(values), dtype=float)


def available_mw(network: Network, horizon: Horizon) -> Floats:
    """[scenario, period, plant]."""
    available = np.zeros((len(horizon.scenarios), horizon.periods, len(network.plants)))
    for column, plant in enumerate(network.plants):
        available[:, :, column] = plant.available_mw
    return available


def plant_ratings_mva(network: Network) -> Floats:
    return _row(np.inf if each.rating_mva is None else each.rating_mva for each in network.plants)


def check_plants(checker: LimitChecker, network: Network, linked: LinkedStates) -> None:
    states, controls = linked.states, network.controls
    names = [device_label("plant", plant.name) for plant in network.plants]
    available = available_mw(network, linked.horizon)[states.scenario, states.period]
    rating = plant_ratings_mva(network)
    least = 0.0 if controls.curtailment else np.minimum(available, rating)
    checker.within(Measure("plant", "MW", names), states, states.plant_mw, least, available)
    slope = np.tan(np.arccos(_row(plant.power_factor for plant in network.plants)))
    reach = slope * available * controls.power_factor
    checker.within(Measure("plant", "MVAr", names), states, states.plant_mvar, -reach, reach)
    apparent = np.hypot(states.plant_mw, states.plant_mvar)
    checker.within(Measure("plant", "MVA", names), states, apparent, high=rating)


def check_stores(checker: LimitChecker, network: Network, linked: LinkedStates) -> None:
    states, stores, usable = linked.states, network.stores, network.controls.storage
    names = [device_label("store", store.name) for store in stores]
    charge, discharge, energy = states.charge_mw, states.discharge_mw, states.energy_mwh
    power = Measure("storage_power", "MW", names)
    checker.within(power, states, charge, 0.0, _row(s.charge_mw * usable for s in stores))
    checker.within(power, states, discharge, 0.0, _row(s.discharge_mw * usable for s in stores))
    both = np.minimum(charge, discharge)
    checker.within(Measure("storage_both_ways", "MW", names), states, both, high=0.0)

    initial = _row(store.initial_mwh for store in stores)
    before = np.where(states.period[:, None] == 0, initial, linked.normal(energy, periods_back=1))
    gain_mw = charge * _row(store.charge_efficiency for store in stores)
    gain_mw -= discharge / _row(store.discharge_efficiency for store in stores)
    after = before + gain_mw * linked.horizon.period_hours
    low, high = _row(store.min_mwh for store in stores), _row(store.max_mwh for store in stores)
    checker.within(Measure("storage_energy", "MWh", names), states, after, low, high)
    books = Measure("storage_balance", "MWh", names)
    checker.equal(books, states, linked.only_normal(energy), after)
    checker.equal(books, states, linked.only_outages(energy), linked.normal(energy))
    checker.equal(
        Measure("storage_end", "MWh", names),
        states,
        linked.only_last(energy),
        _row(store.end_mwh for store in stores),
    )


def check_flexible_loads(checker: LimitChecker, network: Network, linked: LinkedStates) -> None:
    states, loads = linked.states, network.flexible_loads
    names = [device_label("flexible load", load.name) for load in loads]
    reach = network.flexible_mw[states.period]
    checker.within(Measure("flexible_load", "MW", names), states, states.shift_mw, -reach, reach)
    normal = states.outage == NORMAL
    moved = sum_at(states.scenario[normal], states.shift_mw[normal].T, len(linked.normal_row)).T
    moved[(linked.normal_row < 0).any(axis=1)] = np.nan
    moved_mwh = linked.only_last(moved[states.scenario] * linked.horizon.period_hours)
    checker.equal(
        Measure("flexible_energy", "MWh", names),
        states,
        moved_mwh,
        _row(load.owed_mwh for load in loads),
    )


def check_shedding(
    checker: LimitChecker, network: Network, linked: LinkedStates, allowed: bool
) -> None:
    states, buses = linked.states, network.grid.buses
    if not states.shed_mw.size:
        return
    for part in chunks(network.grid, states):
        load_mw = network.load_mw[part.period] + bus_shift_mw(network, part)
        measure = Measure("shedding", "MW", buses.labels)
        checker.within(measure, part, part.shed_mw, 0.0, load_mw.clip(min=0) * allowed)


def check_tap_changers(checker: LimitChecker, network: Network, linked: LinkedStates) -> None:
    states, taps = linked.states, network.tap_changers
    measure = Measure("tap", "p.u.", [device_label("tap changer", tap.name) for tap in taps])
    if network.controls.tap_changers:
        low, high = _row(tap.ratio_min for tap in taps), _row(tap.ratio_max for tap in taps)
    else:
        low = high = _row(network.grid.branches.ratio[tap.branch] for tap in taps)
    checker.within(measure, states, states.tap_ratio, low, high)
    moved = Measure("tap_after_outage", "p.u.", measure.elements)
    checker.equal(
        moved, states, linked.only_outages(states.tap_ratio), linked.normal(states.tap_ratio)
    )
