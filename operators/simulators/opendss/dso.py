"""A DSO whose every power flow is OpenDSS's: unbalanced, with limits on each phase."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ....scenarios.reading.faults import choose_from
from ....scenarios.spec.base import FilePath, required, setting, subsection
from ....scenarios.spec.network import Voltage
from ..devices import ToolDso
from ..simulator import Limit, PowerFlowError, Reading
from ..tool import DEFAULT_VOLTAGE_PU, Element, Operation, Tap
from ..tool_settings import ToolSettings
from .circuit import PHASES, Circuit, Meters, quoted

_ROTATION = np.exp(2j * np.pi / 3) ** np.arange(3)


class PhaseVoltage(Voltage):
    """Limits on each phase's voltage to ground, at every bus."""

    max_unbalance: float | None = setting(
        None, "The largest negative-sequence voltage, as a share of the positive.", gt=0, le=1
    )


class OpenDssSettings(ToolSettings):
    grid: FilePath = required("The .dss file that builds the circuit.")
    voltage: PhaseVoltage = subsection(PhaseVoltage, "Voltage limits for all phases.")  # pyright: ignore[reportIncompatibleVariableOverride]


class OpenDssDso(ToolDso):
    keys: ClassVar = OpenDssSettings

    def open_tool(self) -> "OpenDss":
        assert isinstance(self.settings, OpenDssSettings)
        return OpenDss(self.settings, self.context.workspace.folder)


class OpenDss:
    """A controlled plant or store is replaced by a constant power on the same phases."""

    def __init__(self, settings: OpenDssSettings, folder: Path) -> None:
        self._settings = settings
        self._circuit = circuit = Circuit(settings.grid, settings, folder)
        self._dss, self.source_voltage_pu = circuit.dss, circuit.source_voltage_pu
        self.loads, self.plants = list(circuit.loads()), list(circuit.plants())
        self.stores, self.taps = list(circuit.stores()), list(circuit.taps())
        self._dss.Solution.LoadMult(1.0)
        self._meters: Meters | None = None
        self._drawing = [load.aliases[0] for load in self.loads]
        self._taps: list[Tap] = []
        self._drawn_kva: Any = None

    def bus(self, name: str) -> str:
        """A name such as "farm.2" stands for that phase alone."""
        bus, *phases = name.lower().split(".")
        live = [node.split(".") for node in self._circuit.live_nodes]
        has = [phase for each, phase in live if each == bus]
        if not has:
            known = dict.fromkeys(each for each, _ in live)
            raise ValueError(f"The circuit has no supplied bus '{bus}'", choose_from(bus, known))
        if not set(phases) <= set(has) or len(set(phases)) < len(phases):
            raise ValueError(f"Bus {bus} has the phases {', '.join(has)}", "Name each at most once")
        return ".".join([bus, *phases])

    def take_over(self, device: Element) -> None:
        dss, wiring = self._dss, self._circuit.wiring.get(device.name)
        if wiring is None:
            bus, *phases = device.bus.split(".")
            dss.Circuit.SetActiveBus(bus)
            phases = phases or [each for each in map(str, dss.Bus.Nodes()) if each in PHASES]
            kv = dss.Bus.kVBase() * (math.sqrt(3) if len(phases) > 1 else 1.0)
            wiring = f"bus1={quoted('.'.join([bus, *phases]))} phases={len(phases)} kv={kv}"
        else:
            dss.Circuit.SetActiveElement(device.name)
            dss.CktElement.Enabled(False)
        self._drawing.append(f"gridpact_device_{len(self._drawing)}")
        constant = "kw=0 kvar=0 model=1 status=fixed vminpu=0.5 vlowpu=0.4 vmaxpu=2"
        dss.Text.Command(f"new load.{self._drawing[-1]} {wiring} {constant}")

    def take_tap(self, tap: Tap) -> None:
        self._taps.append(tap)

    def reset(self) -> None:
        self._drawn_kva = None

    def solve(self, operation: Operation) -> Reading:
        dss, before = self._dss, self._drawn_kva
        kva = 1000 * np.concatenate([operation.loads_mva, -operation.feed_in_mva])
        for index in range(len(kva)) if before is None else np.flatnonzero(kva != before):
            dss.Loads.Name(self._drawing[index])
            dss.Loads.kW(kva[index].real)
            dss.Loads.kvar(kva[index].imag)
        self._drawn_kva = kva
        for tap, ratio in zip(self._taps, operation.ratios, strict=True):
            dss.Transformers.Name(tap.aliases[0])
            dss.Transformers.Wdg(self._circuit.tapped_winding(tap.aliases[0]))
            if dss.Transformers.Tap() != ratio:
                dss.Transformers.Tap(ratio)
        dss.Vsources.Name(self._circuit.source)
        dss.Vsources.PU(operation.voltage_pu)
        try:
            if before is None:
                dss.Solution.SolveDirect()
            dss.Solution.Solve()
        except dss.DSSException as error:
            raise PowerFlowError(f"OpenDSS says: {error}") from error
        if dss.Solution.Converged():
            return self._read()
        if before is None:
            raise PowerFlowError("OpenDSS did not converge in 200 iterations")
        self.reset()
        return self.solve(operation)

    def _read(self) -> Reading:
        dss, voltage = self._dss, self._settings.voltage
        # Only a solution numbers the nodes, and the devices are all in place by the first.
        meters = self._meters = self._meters or self._circuit.meters()
        volts, amps = (
            np.asarray(pairs, dtype=float).view(complex)
            for pairs in (dss.Circuit.AllBusVolts(), dss.PDElements.AllCurrents())
        )
        low, high = voltage.min_pu or DEFAULT_VOLTAGE_PU[0], voltage.max_pu or DEFAULT_VOLTAGE_PU[1]
        vm_pu = np.abs(volts[meters.nodes]) / meters.base_volts
        limits = [
            Limit(meters.node_names, vm_pu, low=low, high=high, unit="p.u."),
            Limit(meters.conductor_names, amps[meters.conductors], high=meters.most_amps, unit="A"),
        ]
        if voltage.max_unbalance is not None and meters.three_phases:
            phases = volts[meters.three_phases]
            unbalance = (phases @ _ROTATION.conj()) / (phases @ _ROTATION)
            limits.append(Limit(meters.bus_names, unbalance, high=voltage.max_unbalance))
        kw, kvar = dss.Circuit.TotalPower()
        return Reading(-kw / 1000, -kvar / 1000, limits)
