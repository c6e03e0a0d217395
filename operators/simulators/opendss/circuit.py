"""Compiles a .dss file, and lists what is in the circuit."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....scenarios.spec.base import require_file
from ..tool import Element, Load, Tap, import_tool
from ..tool_settings import ToolSettings

PHASES = ("1", "2", "3")
_DEAD_PU = 1e-3
_VARIABLE_LOAD, _FIXED_LOAD = 0, 1
# The sensitivities need far more digits than OpenDSS's own tolerance of 1e-4 gives.
_SOLUTION = "set mode=snapshot controlmode=off tolerance=1e-10 maxiterations=200"

log = logging.getLogger("gridpact")


@dataclass(frozen=True)
class Meters:
    """Where the limited values lie in OpenDSS's arrays of node voltages and of currents."""

    node_names: list[str] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    base_volts: list[float] = field(default_factory=list)
    bus_names: list[str] = field(default_factory=list)
    three_phases: list[list[int]] = field(default_factory=list)
    conductor_names: list[str] = field(default_factory=list)
    conductors: list[int] = field(default_factory=list)
    most_amps: list[float] = field(default_factory=list)


class Circuit:
    """`wiring` has, by name, how each plant and store is connected, in OpenDSS's words."""

    def __init__(self, path: Path, settings: ToolSettings, folder: Path) -> None:
        self._settings = settings
        self.dss: Any = import_tool("opendssdirect", "opendss").NewContext()
        self._compile(require_file(path, settings.place("grid")), folder)
        dss = self.dss
        sources = [(each.Name(), each.PU()) for each in dss.Vsources]
        if len(sources) != 1:
            problem = f"The circuit has {len(sources)} voltage sources"
            raise settings.error("grid", problem, "Keep one, which is the interface")
        self.source, self.source_voltage_pu = sources[0]
        self.live_nodes = dict(self._live_nodes())
        self.wiring: dict[str, str] = {}
        self._regulated = {
            each.Transformer().lower(): each.TapWinding() for each in dss.RegControls
        }
        if self._regulated or dss.CapControls.Count():
            log.warning("The circuit's controllers do not act: all stays as the file leaves it")

    def _compile(self, path: Path, folder: Path) -> None:
        dss = self.dss
        for permit in ("AllowForms", "AllowEditor", "AllowDOScmd", "AllowChangeDir"):
            getattr(dss.Basic, permit)(False)
        try:
            # What the file shows or exports goes to the DSO's own folder.
            dss.Basic.DataPath(str(folder.resolve()))
            dss.Text.Command(f"redirect {quoted(str(path))}")
            if not dss.Basic.NumCircuits():
                raise ValueError("it builds no circuit")
            dss.Text.Command(_SOLUTION)
            dss.Solution.SolveDirect()
        except (dss.DSSException, ValueError) as error:
            problem = f"OpenDSS cannot run {path.name}: {' '.join(str(error).split())}"
            raise self._settings.error("grid", problem, "Mend the file") from error

    def _live_nodes(self) -> Iterator[tuple[str, float]]:
        """Each phase that has a supply, with its base voltage to ground."""
        dss, dead = self.dss, []
        for node, volts in zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True):
            bus, _, phase = node.rpartition(".")
            dss.Circuit.SetActiveBus(bus)
            base_volts = 1000 * dss.Bus.kVBase()
            if phase in PHASES and volts > _DEAD_PU * max(base_volts, 1.0):
                if base_volts <= 0:
                    remedy = "End the file with Set VoltageBases=[...] and CalcVoltageBases"
                    raise self._settings.error("grid", f"Bus {bus} has no base voltage", remedy)
                yield node, base_volts
            elif phase in PHASES:
                dead.append(node)
        if dead:
            log.warning("These phases have no supply, and are left out: %s", ", ".join(dead[:20]))

    def loads(self) -> Iterator[Load]:
        factor = self.dss.Solution.LoadMult()
        for load, name, bus in self._supplied(self.dss.Loads):
            mva = complex(load.kW(), load.kvar()) / 1000
            if load.Status() != _FIXED_LOAD:
                mva *= factor if load.Status() == _VARIABLE_LOAD else 1.0
            yield Load(
                name, (load.Name(),), bus, mva=mva, follows_profile=load.Status() != _FIXED_LOAD
            )

    def plants(self) -> Iterator[Element]:
        for plant, name, bus in self._supplied(self.dss.Generators):
            yield self._device(name, bus, {"capacity_mw": plant.kW() / 1000})
        for plant, name, bus in self._supplied(self.dss.PVsystems):
            rating = plant.kVARated() / 1000
            yield self._device(
                name, bus, {"capacity_mw": plant.Pmpp() / 1000, "rating_mva": rating}
            )

    def stores(self) -> Iterator[Element]:
        def number(key: str) -> float:
            return float(self.dss.Properties.Value(key))

        for _, name, bus in self._supplied(self.dss.Storages):
            capacity_mwh, power_mw = number("kWhrated") / 1000, number("kWrated") / 1000
            terms = {
                "capacity_mwh": capacity_mwh,
                "min_mwh": capacity_mwh * number("%reserve") / 100,
                "initial_mwh": number("kWhstored") / 1000,
                "charge_mw": power_mw,
                "discharge_mw": power_mw,
                "charge_efficiency": number("%EffCharge") / 100,
                "discharge_efficiency": number("%EffDischarge") / 100,
            }
            yield self._device(name, bus, terms)

    def taps(self) -> Iterator[Tap]:
        for tap, name, bus in self._supplied(self.dss.Transformers):
            tap.Wdg(self.tapped_winding(tap.Name()))
            low, high = tap.MinTap(), tap.MaxTap()
            step = (high - low) / max(tap.NumTaps(), 1)
            terms = {"ratio_min": low, "ratio_max": high}
            yield Tap(name, (tap.Name(),), bus, terms, ratio=tap.Tap(), step=step)

    def tapped_winding(self, transformer: str) -> int:
        return self._regulated.get(transformer, 2)

    def meters(self) -> Meters:
        dss, meters = self.dss, Meters()
        position = {node: index for index, node in enumerate(dss.Circuit.AllNodeNames())}
        for node, base_volts in self.live_nodes.items():
            bus, _, phase = node.rpartition(".")
            meters.node_names.append(f"the voltage at bus {bus}, phase {phase}")
            meters.nodes.append(position[node])
            meters.base_volts.append(base_volts)
            if phase == "1" and all(f"{bus}.{each}" in self.live_nodes for each in PHASES):
                meters.bus_names.append(f"the unbalance at bus {bus}")
                meters.three_phases.append([position[f"{bus}.{each}"] for each in PHASES])
        first, branches, element = 0, dss.PDElements, dss.CktElement
        for name, terminals, conductors in zip(
            branches.AllNames(),
            branches.AllNumTerminals(),
            branches.AllNumConductors(),
            strict=True,
        ):
            dss.Circuit.SetActiveElement(name)
            kind = name.partition(".")[0].lower()
            # A transformer's rating is in amperes of its first winding.
            ends = {"line": terminals, "transformer": 1, "autotrans": 1}.get(kind, 0)
            for end in range(ends if element.Enabled() and element.NormalAmps() > 0 else 0):
                for conductor in range(element.NumPhases()):
                    index = end * conductors + conductor
                    where = f"phase {element.NodeOrder()[index]} at end {end + 1} of {name.lower()}"
                    meters.conductor_names.append(f"the current in {where}")
                    meters.conductors.append(first + index)
                    meters.most_amps.append(element.NormalAmps() * self._settings.ratings.scale)
            first += terminals * conductors
        return meters

    def _supplied(self, elements: Any) -> Iterator[tuple[Any, str, str]]:
        element = self.dss.CktElement
        for each in elements:
            bus = element.BusNames()[0].partition(".")[0].lower()
            if any(f"{bus}.{node}" in self.live_nodes for node in element.NodeOrder()):
                yield each, element.Name().lower(), bus

    def _device(self, name: str, bus: str, terms: dict[str, float]) -> Element:
        value = self.dss.Properties.Value
        keys = ("bus1", "phases", "kv", "conn")
        self.wiring[name] = " ".join(f"{key}={quoted(value(key))}" for key in keys)
        return Element(name, (name.partition(".")[2],), bus, terms)


def quoted(text: str) -> str:
    """OpenDSS has no escapes, but five kinds of quotes."""
    for opening, closing in ('""', "''", "()", "[]", "{}"):
        if closing not in text and text.isprintable():
            return f"{opening}{text}{closing}"
    raise ValueError(f"no quotes can hold {text!r}")
