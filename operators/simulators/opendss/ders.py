"""A circuit's generators, PV systems and stores, with all that bounds or scales each of them."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ....grids.grid import Floats
from ....scenarios.opendss.syntax import quoted
from ..tool import Device
from .circuit import Circuit

# Outside these voltages a load is an impedance, as a generator is outside its VMinpu and VMaxpu.
ALWAYS_CONSTANT = "vminpu=0.5 vlowpu=0.4 vmaxpu=2"
_BLAZING = 1e3
# The values at which a property leaves a device's power free for the scenario to set.
_HARMLESS = {
    "generator": {"Model": ("1", "3", "4", "7"), "DispValue": ("0",), "UseFuel": ("no",)},
    "pvsystem": {
        "Model": ("1",),
        "ControlMode": ("gfl",),
        "%PMinNoVars": ("0", "-1"),
        "%PMinkvarMax": ("0", "-1"),
    },
    "storage": {
        "Model": ("1",),
        "ControlMode": ("gfl",),
        "EffCurve": ("",),
        "%CutIn": ("0",),
        "%CutOut": ("0",),
    },
}


class Ders:
    """`wiring` has, by name, the properties of a load that can stand in for each."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._dss = circuit, circuit.dss
        self._governed = list(self._inverter_controls())
        self.wiring: dict[str, str] = {}
        self.plants = [*self._generators(), *self._pv_systems()]
        self.stores = list(self._stores())

    def _generators(self) -> Iterator[Device]:
        circuit, number = self._circuit, self._circuit.number
        for _, name, bus in circuit.supplied(self._dss.Generators):
            stated, is_fixed = circuit.stated(), circuit.text("status").lower() == "fixed"
            kw = number("kW") * (1.0 if is_fixed else self._dss.Solution.GenMult())
            terms = {"capacity_mw": kw / 1000}
            if stated & {"kva", "mva"}:
                terms["rating_mva"] = number("kVA") / 1000
            low = number("Minkvar") / 1000 if "minkvar" in stated else -math.inf
            high = number("Maxkvar") / 1000 if "maxkvar" in stated else math.inf
            unmodelled = self._unmodelled(name)
            if kw < 0:
                unmodelled.append(f"kW={kw:g}")
            yield self._device(name, bus, terms, unmodelled, q_mvar=(low, high))

    def _pv_systems(self) -> Iterator[Device]:
        number = self._circuit.number
        for _, name, bus in self._circuit.supplied(self._dss.PVsystems):
            terms = {"capacity_mw": number("Pmpp") / 1000, "rating_mva": number("kVA") / 1000}
            # Unless the file says otherwise, they are the rating, which an entry may change.
            low, high = (
                number(key) / 1000 if number(key) != number("kVA") else math.inf
                for key in ("kvarMaxAbs", "kvarMax")
            )
            output = partial(self._pv_output_mw, name, number("Irradiance"))
            unmodelled = self._unmodelled(name)
            yield self._device(name, bus, terms, unmodelled, q_mvar=(-low, high), output_mw=output)

    def _pv_output_mw(self, name: str, irradiance: float, shares: Floats, mva: float) -> Floats:
        """OpenDSS's own figure, after %Pmpp, the temperature, the efficiency, cut-out and kVA."""
        dss, edit = self._dss, f"edit {quoted(name)} pf=1 kva={1000 * mva} irradiance="

        def output_mw(sun: float) -> float:
            dss.Text.Command(f"{edit}{sun}")
            dss.PVsystems.Name(name.partition(".")[2])
            return max(dss.PVsystems.kW(), 0.0) / 1000

        # Once it has cut out, an inverter waits for its cut-in. Each day starts with it on.
        days = [[*map(output_mw, (_BLAZING, *(irradiance * day)))] for day in shares]
        return np.array(days)[:, 1:]

    def _stores(self) -> Iterator[Device]:
        number = self._circuit.number
        for _, name, bus in self._circuit.supplied(self._dss.Storages):
            stated, rated_mw = self._circuit.stated(), number("kWrated") / 1000
            most_mw = min(rated_mw * number("%kWrated") / 100, number("kVA") / 1000)
            charge_mw, discharge_mw = (
                min(most_mw, rated_mw * number(rate) / 100) if rate in stated else most_mw
                for rate in ("%charge", "%discharge")
            )
            capacity_mwh, idle_mw = number("kWhrated") / 1000, rated_mw * number("%IdlingkW") / 100
            terms = {
                "capacity_mwh": capacity_mwh,
                "min_mwh": capacity_mwh * number("%reserve") / 100,
                "initial_mwh": number("kWhstored") / 1000,
                "charge_mw": max(charge_mw - idle_mw, 0.0),
                "discharge_mw": discharge_mw,
                "charge_efficiency": number("%EffCharge") / 100,
                "discharge_efficiency": number("%EffDischarge") / 100,
            }
            yield self._device(name, bus, terms, self._unmodelled(name), idle_mw=idle_mw)

    def _inverter_controls(self) -> Iterator[tuple[str, set[str]]]:
        """Each with the devices that it lists. One that lists none governs all that it can."""
        for name in self._circuit.enabled("invcontrol", "expcontrol"):
            lists = " ".join(map(self._circuit.text, ("DERList", "PVSystemList")))
            listed = re.findall(r"[^\s,\[\]]+", lists.lower())
            yield name, {each if "." in each else f"pvsystem.{each}" for each in listed}

    def _unmodelled(self, name: str) -> list[str]:
        kind, text = name.partition(".")[0], self._circuit.text
        found = [
            f"{key}={text(key)}"
            for key, harmless in _HARMLESS[kind].items()
            if text(key).lower() not in harmless
        ]
        return found + [
            f"the controller {controller}"
            for controller, listed in self._governed
            if name in listed or (not listed and kind != "generator")
        ]

    def _device(
        self, name: str, bus: str, terms: dict[str, float], unmodelled: list[str], **bounds: Any
    ) -> Device:
        text, stated = self._circuit.text, self._circuit.stated()
        words = [f"{key}={quoted(text(key))}" for key in ("bus1", "phases", "kv", "conn")]
        words.append(ALWAYS_CONSTANT)
        if "vminpu" in stated or ("limitcurrent" in stated and text("LimitCurrent") == "Yes"):
            words.append(f"vminpu={text('vminpu')} vlowpu=0")
        if "vmaxpu" in stated:
            words.append(f"vmaxpu={text('vmaxpu')}")
        self.wiring[name] = " ".join(words)
        return Device(name, (name.partition(".")[2],), bus, terms, tuple(unmodelled), **bounds)
