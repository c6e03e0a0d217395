"""Plants, stores, flexible loads and tap changers, from an operator's file and its grid file."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...grids.grid import Floats, Grid
from ...grids.gridfile import FileStore
from ..case import FlexibleLoad, Plant, Store, TapChanger
from ..spec.base import Section
from ..spec.devices import PlantTerms, StoreTerms, TapChangerTerms
from ..spec.network import OperatorFile
from .elements import Elements, branch_label, live_bus
from .file_day import FileDay
from .prices import curtailment_price
from .profiles import ProfileSet


@dataclass
class DeviceNames:
    """Names are unique within an operator; only those that we made up get a number added."""

    chosen: set[str]
    taken: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, file: OperatorFile) -> "DeviceNames":
        entries = (*file.plants, *file.stores, *file.flexible_loads, *file.tap_changers)
        chosen: set[str] = set()
        for entry in entries:
            if entry.name in chosen:
                entry.fault("name", f"Another device is named '{entry.name}'", "Rename one")
            elif entry.name is not None:
                chosen.add(entry.name)
        return cls(chosen)

    def give(self, own: str | None, *fallbacks: str) -> str:
        free = (name for name in self._candidates(fallbacks) if name not in self.chosen)
        name = own or next(name for name in free if name not in self.taken)
        self.taken.add(name)
        return name

    def _candidates(self, fallbacks: tuple[str, ...]) -> Iterator[str]:
        yield from filter(None, fallbacks)
        for number in range(2, len(self.chosen) + len(self.taken) + 3):
            yield f"{fallbacks[-1]} ({number})"


class DeviceBuilder:
    """A device with a fault is reported and left out."""

    def __init__(self, grid: Grid, file: OperatorFile, file_day: FileDay) -> None:
        self.grid, self.file, self.file_day = grid, file, file_day
        self.buses = Elements.buses(grid)
        self.names = DeviceNames.of(file)

    def plants(self, profile_set: ProfileSet, power_factor: float) -> Iterator[Plant]:
        horizon, defaults = profile_set.day.horizon, self.file.defaults.plants
        shape = (len(horizon.scenarios), horizon.periods)

        def plant(name: str, bus: int, mw: Floats, terms: PlantTerms, mva: float | None) -> Plant:
            return Plant(
                name=name,
                bus=bus,
                available_mw=np.broadcast_to(mw, shape).copy(),
                curtail_eur_per_mwh=curtailment_price(terms, profile_set),
                power_factor=terms.power_factor or power_factor,
                reactive_eur_per_mvarh=terms.reactive_eur_per_mvarh,
                rating_mva=mva,
            )

        for own, bus, output in self.file_day.plants:
            # SimBench rates a plant at its peak P, and a file may hold more output than rating.
            rating = own.rating_mva and max(own.rating_mva, float(output.max()))
            yield plant(
                self.names.give(None, own.name, own.id), bus, output, defaults, rating or None
            )
        for given in self.file.plants:
            entry = given.with_defaults(defaults)
            bus = live_bus(self.grid, self.buses, entry)
            shares = (
                profile_set.get(entry.profile, entry, "profile", 1.0) if entry.profile else None
            )
            capacity_mw = _needed(entry, "plants", "capacity_mw")
            _needed(entry, "plants", "profile")
            if bus is not None and shares is not None and capacity_mw is not None:
                name = self.names.give(entry.name, f"{entry.profile} {entry.bus}")
                yield plant(name, bus, capacity_mw * shares, entry, entry.rating_mva)

    def stores(self) -> Iterator[Store]:
        defaults = self.file.defaults.stores
        for own, bus in self.file_day.stores:
            terms = _with_file_values(defaults, own)
            if store := build_store(self.names.give(None, own.name, own.id), bus, terms):
                yield store
        for given in self.file.stores:
            entry = given.with_defaults(defaults)
            if given.given("power_mw"):
                own_sides = {side: getattr(given, side) for side in ("charge_mw", "discharge_mw")}
                entry = entry.model_copy(update=own_sides)
            bus = live_bus(self.grid, self.buses, entry)
            store = build_store(self.names.give(entry.name, f"store {entry.bus}"), bus or 0, entry)
            if store and bus is not None:
                yield store

    def flexible_loads(self, load_mw: Floats) -> Iterator[FlexibleLoad]:
        shares: dict[int, float] = {}
        for given in self.file.flexible_loads:
            entry = given.with_defaults(self.file.defaults.flexible_loads)
            bus = live_bus(self.grid, self.buses, entry)
            if bus is None:
                continue
            shares[bus] = shares.get(bus, 0.0) + entry.share
            if shares[bus] > 1 + 1e-9:
                problem = f"The flexible shares at bus {entry.bus} add up to {shares[bus]:g}"
                entry.fault("share", problem, "Keep their sum at 1 or less")
            if load_mw[:, bus].min() < 0 or not load_mw[:, bus].any():
                problem = f"Bus {entry.bus} has no load to move, or a negative one"
                entry.fault("bus", problem, "Choose a bus with load")
            name = self.names.give(entry.name, f"load {entry.bus}")
            yield FlexibleLoad(name, bus, entry.share, entry.eur_per_mwh)

    def tap_changers(self) -> Iterator[TapChanger]:
        branches, seen = Elements.branches(self.grid), set()
        for given in self.file.tap_changers:
            entry = given.with_defaults(self.file.defaults.tap_changers)
            branch = branches.one(entry, "branch")
            if branch is None:
                continue
            label = branch_label(self.grid, branch)
            if branch in seen:
                entry.fault("branch", f"Branch {label} has a tap changer already", "Remove one")
            if not self.grid.branches.in_service[branch]:
                entry.fault("branch", f"Branch {label} is out of service", "Switch it in")
            seen.add(branch)
            name = self.names.give(entry.name, f"tap {entry.branch}")
            yield tap_changer(name, self.grid, branch, entry)


def tap_changer(name: str, grid: Grid, branch: int, terms: TapChangerTerms) -> TapChanger:
    ratio = grid.branches.ratio[branch]
    in_order = terms.rising("ratio_min", "ratio_max")
    if in_order and not terms.lost() and not terms.ratio_min <= ratio <= terms.ratio_max:
        terms.fault(
            "ratio_min" if ratio < terms.ratio_min else "ratio_max",
            f"The branch's own ratio, {ratio:g}, is outside the range",
            "Widen the range, or change the ratio",
        )
    return TapChanger(name, branch, terms.ratio_min, terms.ratio_max, terms.eur_per_pu_hour)


def _needed(entry: Section, kind: str, key: str, device: str = "") -> float | None:
    value = getattr(entry, key)
    if value is None:
        problem = f"This key is missing{device and ' for ' + device}"
        entry.fault(key, problem, f"Add it here or under [defaults.{kind}]")
    return value


def _with_file_values(defaults: StoreTerms, store: FileStore) -> StoreTerms:
    """The grid file's own values come first, and the defaults fill its gaps."""
    values = {
        "capacity_mwh": store.max_mwh,
        "min_mwh": store.min_mwh,
        "initial_mwh": store.initial_mwh,
        "charge_mw": store.charge_mw,
        "discharge_mw": store.discharge_mw,
        "charge_efficiency": store.efficiency,
        "discharge_efficiency": store.efficiency,
    }
    return defaults.model_copy(update={k: v for k, v in values.items() if v is not None})


def build_store(name: str, bus: int, terms: StoreTerms) -> Store | None:
    capacity = _needed(terms, "stores", "capacity_mwh", name)
    charge, discharge = (
        _needed(terms, "stores", "power_mw", name) if side is None else side
        for side in (terms.charge_mw, terms.discharge_mw)
    )
    if capacity is None or charge is None or discharge is None:
        return None
    if terms.rising("min_mwh", "capacity_mwh"):
        terms.rising("min_mwh", "initial_mwh")
        terms.rising("initial_mwh", "capacity_mwh")
    midway = (terms.min_mwh + capacity) / 2
    return Store(
        name=name,
        bus=bus,
        charge_mw=charge,
        discharge_mw=discharge,
        min_mwh=terms.min_mwh,
        max_mwh=capacity,
        initial_mwh=midway if terms.initial_mwh is None else terms.initial_mwh,
        charge_efficiency=terms.charge_efficiency,
        discharge_efficiency=terms.discharge_efficiency,
        eur_per_mwh=terms.eur_per_mwh,
    )
