"""Plants, stores, flexible loads and taps of a tool's model, as controls of the search."""

import logging
import math
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...grids.ac.admittance import Complexes
from ...grids.devices import movable_mw
from ...grids.grid import Floats
from ...scenarios.assembly.devices import build_store
from ...scenarios.assembly.dso import POWER_FACTOR
from ...scenarios.assembly.loads import MAX_LOAD_FACTOR
from ...scenarios.assembly.prices import curtailment_price_for_the_day
from ...scenarios.assembly.profiles import ProfileSet
from ...scenarios.reading.faults import choose_from
from ...scenarios.spec.base import Section
from ..roles import Context
from .search.controls import VOLTAGE
from .search.probe import Probe
from .search.search import first_iterate
from .simulated import SimulatedDso
from .simulator import Control, Limit, PowerFlowError, Reading, Reservoir, State
from .tool import Device, Element, Operation, Tool
from .tool_settings import FlexibleLoadEntry, PlantEntry, StoreEntry, ToolSettings

Found = TypeVar("Found", bound=Element)
Entry = TypeVar("Entry", bound=Section)

log = logging.getLogger("gridpact")


class ToolDso(SimulatedDso):
    settings: ToolSettings

    @abstractmethod
    def open_tool(self) -> Tool: ...

    @classmethod
    def check(cls, context: Context) -> None:
        """Solves the first scenario's schedule, and tells of the limit that it passes most."""
        dso = cls(context)
        model = dso._simulated_model
        table = model.tables[0]
        probe = Probe(model.simulator, table, 0, context.day.scenarios[0])
        try:
            day = first_iterate(probe, table.neutral[:, VOLTAGE], None, (table.low, table.high))
        except PowerFlowError as error:
            remedy = "Mend the model, or scale its loads down"
            raise dso.settings.error("grid", str(error), remedy) from error
        if not day.is_within_limits:
            period = int(day.excess.argmax())
            worst = day.samples[period].describe(int(day.samples[period].excess.argmax()))
            said = "Note: in period %d of %s, before any control acts, %s."
            log.warning(said, period + 1, context.name, worst)

    def controls(self) -> list[Control]:
        self.settings.voltage.rising("min_pu", "max_pu")
        self.tool = self.open_tool()
        self.source_voltage_pu = self.tool.source_voltage_pu
        self._taken: set[str] = set()
        self._plants: list[tuple[str, float | None]] = []
        self._stores: list[tuple[str, float]] = []
        self._shifts: list[tuple[str, list[int], Complexes]] = []
        self._taps: list[str] = []
        nominal = np.array([load.mva for load in self.tool.loads], dtype=complex)
        book = self.profile_book
        self._loads_mva = self._forecast_mva = nominal * self._load_factors(book)
        if book.day.actual:
            self._forecast_mva = nominal * self._load_factors(book.as_expected())
        return [
            *self._plant_controls(),
            *self._store_controls(),
            *self._shift_controls(),
            *self._tap_controls(),
        ]

    def power_flow(self, state: State) -> Reading:
        values = state.controls
        loads_mva = self._loads_mva[state.scenario, state.period].copy()
        for name, loads, shares in self._shifts:
            loads_mva[loads] += values[name] * shares[state.scenario, state.period]
        plants = [
            complex(values[f"{name} p_mw"], values[f"{name} q_mvar"]) for name, _ in self._plants
        ]
        stores = [-values[name] - idle_mw for name, idle_mw in self._stores]
        feed_in = np.array([*plants, *stores], dtype=complex)
        ratios = np.array([values[name] for name in self._taps])
        operation = Operation(state.voltage_pu, loads_mva, feed_in, ratios, state.positions)
        reading = self.tool.solve(operation)
        rated = [
            (f"the output of {name}", mva, rating)
            for (name, rating), mva in zip(self._plants, plants, strict=True)
            if rating is not None
        ]
        if not rated:
            return reading
        names, outputs, ratings = zip(*rated, strict=True)
        limits = (*reading.limits, Limit(names, outputs, high=ratings, unit="MVA"))
        return replace(reading, limits=limits)

    def reset(self) -> None:
        self.tool.reset()

    def _takes_weather_from_profiles(self) -> bool:
        return True

    def _shares(
        self, book: ProfileSet, name: str | None, user: Section, key: str, most: float
    ) -> Floats:
        """[scenario, period]; flat without a profile, or after a fault."""
        values = None if name is None else book.get(name, user, key, most)
        shape = len(self.context.day.scenarios), self.context.day.periods
        return np.broadcast_to(1.0 if values is None else values, shape)

    def _load_factors(self, book: ProfileSet) -> Floats:
        """[scenario, period, load]."""
        section, loads = self.settings.loads, self.tool.loads
        common = self._shares(book, section.profile, section, "profile", MAX_LOAD_FACTOR)
        factors = np.where([load.follows_profile for load in loads], common[:, :, None], 1.0)
        for pattern, profile in section.own_profiles.items():
            own = self._shares(book, profile, section, "own_profiles", MAX_LOAD_FACTOR)
            for load in _matching(pattern, loads, "load", section, "own_profiles"):
                factors[:, :, loads.index(load)] = own
        return factors * section.scale

    def _plant_controls(self) -> Iterator[Control]:
        switches = self.settings.controls
        for given in self.settings.plants:
            for plant in self._devices(given, self.tool.plants, "plant"):
                terms = _terms(given, plant, self.settings.defaults.plants)
                if terms.capacity_mw is None:
                    remedy = "Add it here or under [defaults.plants]"
                    terms.fault("capacity_mw", f"This key is missing for {plant.name}", remedy)
                    continue
                shares = self._shares(self.profile_book, terms.profile, terms, "profile", 1.0)
                available = terms.capacity_mw * shares
                if plant.output_mw and terms.rating_mva and not given.given("capacity_mw"):
                    available = plant.output_mw(shares, terms.rating_mva)
                elif "rating_mva" in plant.terms and not given.given("rating_mva"):
                    available = np.minimum(available, plant.terms["rating_mva"])
                reach = available * math.tan(math.acos(terms.power_factor or POWER_FACTOR))
                reach = reach * switches.power_factor
                self._plants.append((plant.name, terms.rating_mva))
                yield Control(
                    f"{plant.name} p_mw",
                    0.0 if switches.curtailment else available,
                    available,
                    neutral=available,
                    price_eur=curtailment_price_for_the_day(terms),
                    is_generation=True,
                )
                price = terms.reactive_eur_per_mvarh
                low, neutral, high = (np.clip(q, *plant.q_mvar) for q in (-reach, 0.0, reach))
                yield Control(f"{plant.name} q_mvar", low, high, neutral=neutral, price_eur=price)

    def _store_controls(self) -> Iterator[Control]:
        is_on = self.settings.controls.storage
        for given in self.settings.stores:
            for element in self._devices(given, self.tool.stores, "store"):
                terms = _terms(given, element, self.settings.defaults.stores)
                if given.given("power_mw"):
                    sides = {side: getattr(given, side) for side in ("charge_mw", "discharge_mw")}
                    terms = terms.model_copy(update=sides)
                if (store := build_store(element.name, 0, terms)) is None:
                    continue
                self._stores.append((f"{element.name} charge_mw", element.idle_mw))
                yield Control(
                    f"{element.name} charge_mw",
                    -store.discharge_mw * is_on,
                    store.charge_mw * is_on,
                    price_eur=store.eur_per_mwh,
                    reservoir=Reservoir(
                        store.min_mwh,
                        store.max_mwh,
                        store.initial_mwh,
                        store.charge_efficiency,
                        store.discharge_efficiency,
                    ),
                )

    def _shift_controls(self) -> Iterator[Control]:
        for given in self.settings.flexible_loads:
            terms = given.with_defaults(self.settings.defaults.flexible_loads)
            for name, loads in self._load_groups(given):
                demand_mw = self._loads_mva[:, :, loads].real
                if not loads or demand_mw.min() < 0 or not demand_mw.any():
                    problem = f"There is no demand to move at {name}, or a negative one"
                    given.fault("bus" if given.bus else "element", problem, "Choose another")
                    continue
                total_mw = demand_mw.sum(axis=2)
                # Demand moves at its own power factor.
                shares = self._loads_mva[:, :, loads].astype(np.complex128)
                shares /= np.where(total_mw > 0, total_mw, 1.0)[:, :, None]
                self._shifts.append((f"{name} shift_mw", loads, shares))
                forecast_mw = self._forecast_mva[:, :, loads].real.sum(axis=2)
                reach = movable_mw(terms.share, total_mw, forecast_mw)
                reach = reach * self.settings.controls.flexible_load
                yield Control(
                    f"{name} shift_mw",
                    -reach,
                    reach,
                    price_eur=terms.eur_per_mwh,
                    reservoir=Reservoir(),
                )

    def _tap_controls(self) -> Iterator[Control]:
        for given in self.settings.tap_changers:
            for tap in self._listed(given, given.element, self.tool.taps, "tap changer"):
                terms = _terms(given, tap, self.settings.defaults.tap_changers)
                low, high = terms.ratio_min, terms.ratio_max
                if not low - 1e-9 <= tap.ratio <= high + 1e-9:
                    problem = f"{tap.name} is at {tap.ratio:g}, outside {low:g} to {high:g}"
                    terms.fault("ratio_min", problem, "Widen the range, or move the tap")
                if not self.settings.controls.tap_changers:
                    low = high = tap.ratio
                self.tool.take_tap(tap)
                self._taps.append(f"{tap.name} ratio")
                yield Control(
                    self._taps[-1],
                    min(low, tap.ratio),
                    max(high, tap.ratio),
                    neutral=tap.ratio,
                    price_eur=terms.eur_per_pu_hour,
                    step=tap.step if terms.whole_steps and tap.step else None,
                    substation_tap=tap.substation_tap,
                )

    def _devices(
        self, entry: PlantEntry | StoreEntry, elements: Sequence[Device], kind: str
    ) -> Iterator[Device]:
        """Each is taken over from the model, or added to it."""
        devices = list(self._listed(entry, entry.element or (), elements, kind))
        if (bus := self._bus(entry)) is not None:
            name, number = f"{kind} at {bus}", 1
            while name in self._taken:
                name, number = f"{kind} {number + 1} at {bus}", number + 1
            self._taken.add(name)
            devices = [Device(name, bus=bus)]
        for device in devices:
            if device.unmodelled:
                problem = f"{device.name} cannot be controlled with {', '.join(device.unmodelled)}"
                entry.fault("element", problem, "Take that out of the model, or do not list it")
            self.tool.take_over(device)
            yield device

    def _load_groups(self, entry: FlexibleLoadEntry) -> Iterator[tuple[str, list[int]]]:
        loads = self.tool.loads
        if (bus := self._bus(entry)) is not None:
            there = [load for load in loads if load.bus == bus and self._take(load, entry, "bus")]
            yield f"bus {bus}", [loads.index(load) for load in there]
        for load in self._listed(entry, entry.element or (), loads, "load"):
            yield load.name, [loads.index(load)]

    def _bus(self, entry: PlantEntry | StoreEntry | FlexibleLoadEntry) -> str | None:
        if (entry.bus is None) == (not entry.element):
            entry.fault(None, "A device needs an element or a bus", "Give exactly one of the two")
        elif entry.bus is not None:
            try:
                return self.tool.bus(entry.bus)
            except ValueError as error:
                entry.fault("bus", *error.args)
        return None

    def _listed(
        self, entry: Section, patterns: Sequence[str], elements: Sequence[Found], kind: str
    ) -> Iterator[Found]:
        for pattern in patterns:
            for element in _matching(pattern, elements, kind, entry, "element"):
                if self._take(element, entry, "element"):
                    yield element

    def _take(self, element: Element, entry: Section, key: str) -> bool:
        if element.name in self._taken:
            entry.fault(key, f"{element.name} is listed twice", "List it once")
            return False
        self._taken.add(element.name)
        return True


def _terms(given: Entry, element: Element, defaults: Section) -> Entry:
    """The entry's keys come first, then what the model says, and the defaults fill the gaps."""
    from_model = {key: value for key, value in element.terms.items() if not given.given(key)}
    return given.with_defaults(defaults).model_copy(update=from_model)


def _matching(
    pattern: str, elements: Sequence[Found], kind: str, entry: Section, key: str
) -> list[Found]:
    def named(fits: Callable[[str], object]) -> list[Found]:
        return [each for each in elements if any(map(fits, (each.name, *each.aliases)))]

    wild = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    exact = named(pattern.__eq__) or named(lambda name: name.casefold() == pattern.casefold())
    if len(exact) > 1:
        names = [each.name for each in exact]
        entry.fault(key, f"Several have the name '{pattern}'", f"Write one of: {', '.join(names)}")
        return []
    found = exact or named(re.compile(wild, re.IGNORECASE).fullmatch)
    if not found:
        known = [name for each in elements for name in (each.name, *each.aliases)]
        remedy = choose_from(pattern, known) if known else "It has none that can be controlled"
        entry.fault(key, f"The model has no {kind} '{pattern}' in service", remedy)
    return found
