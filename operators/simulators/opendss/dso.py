"""A DSO whose every power flow is OpenDSS's: unbalanced, with limits on each phase."""

import math
from typing import Any, ClassVar

import numpy as np

from ....scenarios.opendss.syntax import quoted
from ....scenarios.reading.faults import choose_from
from ....scenarios.spec.base import FilePath, require_file, required, setting, subsection
from ....scenarios.spec.network import Voltage
from ..devices import ToolDso
from ..simulator import PowerFlowError, Reading
from ..tool import DEFAULT_VOLTAGE_PU, Element, Operation, Tap
from ..tool_settings import ToolSettings
from .circuit import Circuit
from .controllers import Controllers
from .ders import ALWAYS_CONSTANT, Ders
from .meters import Meters, live_phases, ungrounded_buses


class PhaseVoltage(Voltage):
    """Limits on each phase's voltage to ground, or between phases where there is no ground."""

    max_unbalance: float | None = setting(
        None, "The largest negative-sequence voltage, as a share of the positive.", gt=0, le=1
    )


class OpenDssSettings(ToolSettings):
    grid: FilePath = required("The .dss file that builds the circuit.")
    voltage: PhaseVoltage = subsection(PhaseVoltage, "Voltage limits for all phases.")  # pyright: ignore[reportIncompatibleVariableOverride]
    allow_libraries: bool = setting(False, "The circuit may load a library, as UserModel does.")


class OpenDssDso(ToolDso):
    keys: ClassVar = OpenDssSettings

    def open_tool(self) -> "OpenDss":
        assert isinstance(self.settings, OpenDssSettings)
        require_file(self.settings.grid, self.settings.place("grid"))
        return OpenDss(self.settings)


class OpenDss:
    """A controlled plant or store is replaced by a constant power on the same phases."""

    def __init__(self, settings: OpenDssSettings) -> None:
        self._settings = settings
        self._circuit = circuit = Circuit(settings.grid, settings.allow_libraries)
        self._dss, self.source_voltage_pu = circuit.dss, circuit.source_voltage_pu
        self.taps, ders = list(circuit.taps()), Ders(circuit)
        self.plants, self.stores, self._wiring = ders.plants, ders.stores, ders.wiring
        self._controllers = Controllers(circuit)
        self.loads = circuit.take_loads()
        self._phases, self._ungrounded = live_phases(circuit), ungrounded_buses(circuit)
        self._meters: Meters | None = None
        self._drawing = [load.aliases[0] for load in self.loads]
        self._taps: list[Tap] = []
        self._drawn_kva: Any = None

    def bus(self, name: str) -> str:
        """A name such as "farm.2" stands for that phase alone."""
        bus, *phases = name.lower().split(".")
        if (has := self._phases.get(bus)) is None:
            remedy = choose_from(bus, self._phases)
            raise ValueError(f"The circuit has no supplied bus '{bus}'", remedy)
        if not set(phases) <= set(has) or len(set(phases)) < len(phases):
            raise ValueError(f"Bus {bus} has the phases {', '.join(has)}", "Name each at most once")
        if bus in self._ungrounded and len(phases or has) == 1:
            problem = f"Bus {bus} has no neutral, so one phase cannot take a device"
            raise ValueError(problem, f"Name two, as in '{bus}.1.2', or the whole bus")
        return ".".join([bus, *phases])

    def take_over(self, device: Element) -> None:
        dss, wiring = self._dss, self._wiring.get(device.name)
        if wiring is not None:
            dss.Circuit.SetActiveElement(device.name)
            dss.CktElement.Enabled(False)
        self._drawing.append(f"gridpact_device_{len(self._drawing)}")
        wiring = wiring or self._new_wiring(device.bus)
        dss.Text.Command(f"new load.{self._drawing[-1]} {wiring} kw=0 kvar=0 model=1 status=fixed")

    def take_tap(self, tap: Tap) -> None:
        self._taps.append(tap)
        self._controllers.release(tap.aliases[0])

    def reset(self) -> None:
        self._drawn_kva = None
        self._controllers.reset()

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
        self._controllers.prepare(operation.positions)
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

    def _new_wiring(self, place: str) -> str:
        """To the neutral, or between the phases where there is none."""
        bus, *phases = place.split(".")
        phases, is_delta = phases or self._phases[bus], bus in self._ungrounded
        kv = self._circuit.live_nodes[f"{bus}.{phases[0]}"] / 1000
        kv *= math.sqrt(3) if len(phases) > 1 else 1.0
        count = 1 if is_delta and len(phases) == 2 else len(phases)
        nodes, connection = quoted(".".join([bus, *phases])), "delta" if is_delta else "wye"
        return f"bus1={nodes} phases={count} conn={connection} kv={kv} {ALWAYS_CONSTANT}"

    def _read(self) -> Reading:
        voltage = self._settings.voltage
        # Only a solution numbers the nodes, and the devices are all in place by the first.
        self._meters = self._meters or Meters(self._circuit, self._ungrounded)
        band_pu = voltage.min_pu or DEFAULT_VOLTAGE_PU[0], voltage.max_pu or DEFAULT_VOLTAGE_PU[1]
        limits = self._meters.limits(band_pu, self._settings.ratings.scale, voltage.max_unbalance)
        kw, kvar = self._dss.Circuit.TotalPower()
        return Reading(-kw / 1000, -kvar / 1000, limits, self._controllers.positions())
