"""Loads, shunts, generators, compensators, converters, batteries and exchanges."""

import math
from dataclasses import dataclass, replace

from ..gridfile import FilePlant, FileStore
from ..records import Generator
from .buses import Topology
from .files import Model, Row

# These formats cannot say "no limit", so their writers put 9999 or more.
_FILLER = 9999.0


@dataclass(frozen=True)
class VoltageControl:
    """The generator at this position holds `bus`, which need not be its own."""

    generator: int
    bus: int
    vm_pu: float


class InjectionReader:
    """Whatever has a power of its own that no load profile should scale becomes a generator."""

    def __init__(self, model: Model, topology: Topology, boundaries: list[tuple[Row, int]]) -> None:
        self._model, self._topology = model, topology
        self.generators: list[Generator] = []
        self.controls: list[VoltageControl] = []
        self.plants: list[FilePlant] = []
        self.stores: list[FileStore] = []
        self._add_loads_and_shunts()
        self._add_generators()
        self._add_compensators()
        self._add_dc_links()
        self._add_exchanges(boundaries)
        self._add_batteries()

    def _connected(self, table: str) -> list[tuple[Row, int]]:
        found = ((row, self._topology.connected(row)) for row in self._model.rows(table))
        return [(row, bus) for row, bus in found if bus is not None]

    def _add_loads_and_shunts(self) -> None:
        buses = self._topology.buses
        for row, at in self._connected("loads"):
            buses[at].load_mw += row["p0"]
            buses[at].load_mvar += row["q0"]
        for row in self._model.rows("buses"):
            if (at := self._topology.at(row["key"])) is not None:
                buses[at].load_mw += _or_zero(row["fictitious_p0"])
                buses[at].load_mvar += _or_zero(row["fictitious_q0"])
        for row, at in self._connected("shunt_compensators"):
            buses[at].shunt_mw += _or_zero(row["g"]) * buses[at].base_kv ** 2
            buses[at].shunt_mvar += row["b"] * buses[at].base_kv ** 2

    def _add_generators(self) -> None:
        unlimited, curves, idle = [], [], []
        for row in self._model.rows("generators"):
            mw, holds = row["target_p"], row["voltage_regulator_on"]
            bus = self._topology.connected(row)
            if row["energy_source"] in ("WIND", "SOLAR") and not holds and bus is not None:
                mvar, rating = _or_zero(row["target_q"]), _or_zero(row["rated_s"]) or None
                kind = row["energy_source"].lower()
                self.plants.append(FilePlant(row["id"], row["name"], bus, mw, mvar, rating, kind))
                continue
            low = row["min_p"] if row["min_p"] > -_FILLER else min(mw, 0.0)
            high = row["max_p"] if row["max_p"] < _FILLER else math.inf
            if holds and mw == 0 < low and not row["condenser"]:
                holds = False
                idle.append(row["id"])
            self._add(row, mw, row["target_q"], _reactive_range(row), holds, (low, high))
            if math.isinf(high):
                unlimited.append(row["id"])
            if row["reactive_limits_kind"] == "CURVE":
                curves.append(row["id"])
        note = self._model.note
        note("The file gives no real maximum of active power for", unlimited)
        note("Reactive limits are those of the capability curve at the file's output", curves)
        note("At 0 MW, below their minimum, these hold no voltage", idle)
        plants = [plant.id for plant in self.plants]
        note("Wind and solar generators that hold no voltage are read as plants", plants)

    def _add_compensators(self) -> None:
        for row in self._model.rows("static_var_compensators"):
            kv = self._topology.nominal_kv(row)
            holds = row["regulating"] and row["regulation_mode"] == "VOLTAGE"
            # Its setpoint is what it draws.
            mvar = -row["target_q"] if row["regulating"] and not holds else 0.0
            self._add(row, 0.0, mvar, (row["b_min"] * kv**2, row["b_max"] * kv**2), holds)

    def _add_dc_links(self) -> None:
        tables = ("vsc_converter_stations", "lcc_converter_stations")
        stations = {row["key"]: row for table in tables for row in self._model.rows(table)}
        links, injected_mw = self._model.rows("hvdc_lines"), dict.fromkeys(stations, 0.0)
        for link in links:
            rectifier, inverter = (stations[link[f"converter_station{n}_id"]] for n in "12")
            if link["converters_mode"].startswith("SIDE_1_INVERTER"):
                rectifier, inverter = inverter, rectifier
            if rectifier["connected"] and inverter["connected"]:
                dc_mw = link["target_p"] * (1 - rectifier["loss_factor"] / 100)
                dc_mw -= link["r"] * (dc_mw / link["nominal_v"]) ** 2
                injected_mw[rectifier["key"]] = -link["target_p"]
                injected_mw[inverter["key"]] = dc_mw * (1 - inverter["loss_factor"] / 100)
        for key, row in stations.items():
            mw = injected_mw[key]
            if "power_factor" in row:
                mvar = -abs(mw * math.tan(math.acos(row["power_factor"])))
                self._add(row, mw, mvar, (mvar, mvar), holds=False)
            else:
                self._add(
                    row, mw, row["target_q"], _reactive_range(row), row["voltage_regulator_on"]
                )
        self._model.note("A DC line keeps its scheduled power", [link["id"] for link in links])

    def _add_exchanges(self, boundaries: list[tuple[Row, int]]) -> None:
        generation = {row["key"]: row for row in self._model.rows("boundary_lines_generation")}
        for row, bus in boundaries:
            own = generation.get(row["key"], {})
            mw = _or_zero(own.get("target_p", 0.0)) - row["p0"]
            mvar = _or_zero(own.get("target_q", 0.0)) - row["q0"]
            low = high = mvar
            if own.get("voltage_regulator_on"):
                low, high = -math.inf, math.inf
                self._hold(bus, own["target_v"])
            exchange = Generator(row["id"], row["name"], bus, row["connected"], 1.0, mw, mw, mw)
            self.generators.append(replace(exchange, q_min_mvar=low, q_max_mvar=high, q_mvar=mvar))
        lines = [row["id"] for row, _ in boundaries]
        self._model.note("The exchange over a boundary line is a fixed generator at its end", lines)

    def _add_batteries(self) -> None:
        for row, bus in self._connected("batteries"):
            charge, discharge = (
                mw if 0 <= mw < _FILLER else None for mw in (-row["min_p"], row["max_p"])
            )
            drawn = -row["target_p"], -_or_zero(row["target_q"])
            unknown = {"max_mwh": None, "initial_mwh": None, "efficiency": None}
            store = FileStore(
                row["id"], row["name"], bus, *drawn, charge, discharge, 0.0, **unknown
            )
            self.stores.append(store)

    def _add(
        self,
        row: Row,
        mw: float,
        mvar: float,
        mvar_range: tuple[float, float],
        holds: bool,
        mw_range: tuple[float, float] | None = None,
    ) -> None:
        topology = self._topology
        bus, running = topology.connectable(row), topology.connected(row) is not None
        held = topology.at(row["regulated_bus_id"]) if holds and running else None
        if held is not None:
            self._hold(held, row["target_v"])
        low, high = mvar_range
        generator = Generator(
            *(row["id"], row["name"], bus, running, topology.buses[bus].vm_pu),
            *(mw, *(mw_range or (mw, mw))),
            q_min_mvar=low if low > -_FILLER else -math.inf,
            q_max_mvar=high if high < _FILLER else math.inf,
            q_mvar=_or_zero(mvar),
        )
        self.generators.append(generator)

    def _hold(self, bus: int, kv: float) -> None:
        """For the generator that is added next."""
        vm_pu = kv / self._topology.buses[bus].base_kv
        self.controls.append(VoltageControl(len(self.generators), bus, vm_pu))


def _reactive_range(row: Row) -> tuple[float, float]:
    at = "_at_target_p" if row["reactive_limits_kind"] == "CURVE" else ""
    return row[f"min_q{at}"], row[f"max_q{at}"]


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value
