"""The circuit that a .dss file builds: its source, its supplied phases, its loads and its taps."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....scenarios.opendss.script import Script
from ....schemas.errors import InputError
from ..tool import Load, Tap, substation_winding
from .interpreter import build

PHASES = ("1", "2", "3")
_DEAD_PU = 1e-3
_FIXED_LOAD = 1
_ADMITTANCE_LOADS = 2
# The sensitivities need far more digits than OpenDSS's own tolerance of 1e-4 gives.
_SOLUTION = "set mode=snapshot tolerance=1e-10 maxiterations=200 maxcontroliter=200"

log = logging.getLogger("gridpact")


class Circuit:
    """`number`, `text` and `stated` tell of the element that OpenDSS has active."""

    def __init__(self, path: Path, allow_libraries: bool) -> None:
        self.path = path
        self.dss: Any = build(Script(path), allow_libraries)
        dss = self.dss
        if not dss.Basic.NumCircuits():
            raise self.error("This file builds no circuit", "Name the one that has New Circuit")
        sources = [(each.Name(), each.PU()) for each in dss.Vsources]
        if len(sources) != 1:
            problem = f"The circuit has {len(sources)} voltage sources"
            raise self.error(problem, "Keep one, which is the interface")
        self.source, self.source_voltage_pu = sources[0]
        if dss.Solution.LoadModel() == _ADMITTANCE_LOADS:
            problem = (
                "With LoadModel=Admittance, no load or device keeps the power that it is given"
            )
            raise self.error(problem, "Remove it. Model=2 makes a single load an impedance")
        try:
            dss.Text.Command(_SOLUTION)
            dss.Solution.SolveDirect()
        except dss.DSSException as error:
            problem = f"OpenDSS cannot solve this: {' '.join(str(error).split())}"
            raise self.error(problem, "Mend the file") from error
        self.live_nodes = dict(self._live_nodes())
        if not self.live_nodes:
            raise self.error("No bus has a supply", "Check the source's voltage and its bus")
        self._regulated = {
            each.Transformer().lower(): each.TapWinding() for each in dss.RegControls
        }

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError.at(self.path, "", problem, remedy)

    def text(self, key: str) -> str:
        return self.dss.Properties.Value(key)

    def number(self, key: str) -> float:
        return float(self.text(key))

    def stated(self) -> set[str]:
        """The properties that the file sets, in lower case. The others are OpenDSS's defaults."""
        keys = re.findall(r'"([^"]+)"\s*:', self.dss.Element.ToJSON())
        return {key.lower().replace("pct", "%") for key in keys}

    def enabled(self, *kinds: str) -> Iterator[str]:
        """The names of the elements of these classes, each of which is active in its turn."""
        for kind in kinds:
            self.dss.Basic.SetActiveClass(kind)
            for name in self.dss.ActiveClass.AllNames():
                self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
                if self.dss.CktElement.Enabled():
                    yield f"{kind}.{name}".lower()

    def supplied(self, elements: Any) -> Iterator[tuple[Any, str, str]]:
        """Each with its name and its bus."""
        element = self.dss.CktElement
        for each in elements:
            bus = element.BusNames()[0].partition(".")[0].lower()
            if any(f"{bus}.{node}" in self.live_nodes for node in element.NodeOrder()):
                yield each, element.Name().lower(), bus

    def take_loads(self) -> list[Load]:
        """LoadMult and growth move into each load's own power, so that they scale no device."""
        scaled = self._load_admittances()
        self.dss.Text.Command("set loadmult=1 year=0")
        plain = self._load_admittances()
        return [
            Load(
                name,
                (load.Name(),),
                bus,
                mva=complex(load.kW(), load.kvar()) / 1000 * scaled[name] / (plain[name] or 1.0),
                follows_profile=load.Status() != _FIXED_LOAD,
            )
            for load, name, bus in self.supplied(self.dss.Loads)
        ]

    def taps(self) -> Iterator[Tap]:
        self.dss.Vsources.Name(self.source)
        source = self.dss.CktElement.BusNames()[0].partition(".")[0]
        for tap, name, bus in self.supplied(self.dss.Transformers):
            tap.Wdg(self.tapped_winding(tap.Name()))
            buses = [each.partition(".")[0] for each in self.dss.CktElement.BusNames()]
            winding = substation_winding(buses, buses[tap.Wdg() - 1], source)
            low, high = tap.MinTap(), tap.MaxTap()
            step = (high - low) / max(tap.NumTaps(), 1)
            terms = {"ratio_min": low, "ratio_max": high}
            yield Tap(name, (tap.Name(),), bus, terms, tap.Tap(), step, winding)

    def tapped_winding(self, transformer: str) -> int:
        return self._regulated.get(transformer, 2)

    def _load_admittances(self) -> dict[str, float]:
        """OpenDSS tells no load's multiplier, but the load's admittance is in proportion to it."""
        dss = self.dss
        dss.Text.Command("batchedit load..* class=1")  # Any edit has the admittance made anew.
        dss.Solution.SolveDirect()
        return {
            name: float(np.hypot(*dss.CktElement.YPrim()[:2]))
            for _, name, _ in self.supplied(dss.Loads)
        }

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
                    raise self.error(f"Bus {bus} has no base voltage", remedy)
                yield node, base_volts
            elif phase in PHASES:
                dead.append(node)
        if dead:
            log.warning("These phases have no supply, and are left out: %s", ", ".join(dead[:20]))
