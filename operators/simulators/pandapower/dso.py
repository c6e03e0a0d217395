"""A DSO whose every power flow is pandapower's `runpp`."""

import logging
import math
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ....grids.ac.admittance import Complexes
from ....grids.grid import Floats
from ....scenarios.reading.faults import choose_from
from ....scenarios.spec.base import required
from ....scenarios.spec.network import GridSource
from ..devices import ToolDso
from ..simulator import Limit, Reading
from ..tool import (
    DEFAULT_VOLTAGE_PU,
    Device,
    Element,
    Load,
    Operation,
    Tap,
    import_tool,
    substation_winding,
)
from ..tool_settings import ToolSettings
from .file import open_network
from .flow import Flow

_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
# What pandapower writes for a bus without limits, once another bus has some.
_FILLER_VOLTAGE_PU = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}

log = logging.getLogger("gridpact")


class PandapowerSettings(ToolSettings):
    grid: GridSource = required('A pandapower JSON file, "pandapower:NAME" or "simbench:CODE".')


class PandapowerDso(ToolDso):
    keys: ClassVar = PandapowerSettings

    def open_tool(self) -> "Pandapower":
        assert isinstance(self.settings, PandapowerSettings)
        return Pandapower(open_network(self.settings.grid, self.settings), self.settings)


class Pandapower:
    def __init__(self, net: Any, settings: ToolSettings) -> None:
        self._net, self._settings = net, settings
        self._pandapower = import_tool("pandapower", "pandapower")
        sources = self._running("ext_grid")
        if len(sources) != 1 or self._running("gen").slack.any():
            problem = f"The network has {len(sources)} ext_grid in service, or a slack gen"
            raise settings.error("grid", problem, "Keep one ext_grid, which is the interface")
        self._source = sources.index[0]
        self.source_voltage_pu = float(sources.vm_pu.iloc[0])
        topology = import_tool("pandapower.topology", "pandapower")
        self._live = net.bus.in_service & ~net.bus.index.isin(topology.unsupplied_buses(net))
        if cut_off := int((net.bus.in_service & ~self._live).sum()):
            log.warning("%d buses have no supply, and are left out with all that is there", cut_off)
        if len(self._running("controller")):
            log.warning("The network's controllers do not act")
        self._rows: dict[str, tuple[str, Any]] = {}
        self.loads = [
            Load(*self._named("load", row), mva=complex(row.p_mw, row.q_mvar) * row.scaling)
            for row in self._supplied("load")
        ]
        self.plants = [
            Device(*self._named("sgen", row), _plant_terms(row)) for row in self._supplied("sgen")
        ]
        self.stores = [
            Device(*self._named("storage", row), _store_terms(row))
            for row in self._supplied("storage")
        ]
        self.taps = list(self._tap_changers())
        self._loads = [self._rows[load.name][1] for load in self.loads]
        net.load["scaling"] = net.load.scaling.where(~net.load.index.isin(self._loads), 1.0)
        self._feed_in: list[int] = []
        self._taps: list[tuple[str, Any]] = []
        self._set: Operation | None = None
        self._flow = Flow(net, self._source)
        self._voltage_limits = self._bus_limits()
        self._ratings = list(self._branch_ratings())

    def bus(self, name: str) -> str:
        buses = self._net.bus[self._live]
        found = buses.index[buses.index.astype(str) == name].tolist()
        found = found or buses.index[buses.name.astype(str) == name].tolist()
        if len(found) > 1:
            raise ValueError(f"Several buses have the name '{name}'", "Give the index of one")
        if not found:
            known = [
                *map(str, buses.index),
                *(each for each in buses.name if isinstance(each, str)),
            ]
            raise ValueError(f"The network has no supplied bus '{name}'", choose_from(name, known))
        return str(found[0])

    def take_over(self, device: Element) -> None:
        if device.name in self._rows:
            table, index = self._rows[device.name]
            self._net[table].loc[index, "in_service"] = False
        with warnings.catch_warnings(action="ignore"):
            self._feed_in.append(self._pandapower.create_sgen(self._net, int(device.bus), 0.0))

    def take_tap(self, tap: Tap) -> None:
        table, index = self._rows[tap.name]
        self._net[table]["tap_pos"] = self._net[table].tap_pos.astype(float)
        self._taps.append((table, index))

    def reset(self) -> None:
        self._flow.reset()

    def solve(self, operation: Operation) -> Reading:
        net, before, self._set = self._net, self._set, operation

        def moved(part: str) -> bool:
            return before is None or not np.array_equal(
                getattr(before, part), getattr(operation, part)
            )

        if moved("loads_mva"):
            _set_powers(net.load, self._loads, operation.loads_mva)
        _set_powers(net.sgen, self._feed_in, operation.feed_in_mva)
        net.ext_grid.at[self._source, "vm_pu"] = operation.voltage_pu
        for (table, index), ratio in zip(self._taps, operation.ratios, strict=True):
            cells = net[table].at
            steps = (ratio - 1) * 100 / cells[index, "tap_step_percent"]
            cells[index, "tap_pos"] = cells[index, "tap_neutral"] + steps
        self._flow.run(moved("ratios"), moved("voltage_pu"))
        names, buses, low, high = self._voltage_limits
        limits = [Limit(names, self._flow.voltages_pu(buses), low=low, high=high, unit="p.u.")]
        for table, end, rated, names, most_ka in self._ratings:
            currents = self._flow.currents_ka(table, end)[rated]
            limits.append(Limit(names, currents, high=most_ka, unit="kA"))
        mva = self._flow.import_mva()
        return Reading(mva.real, mva.imag, limits)

    def _running(self, table: str) -> Any:
        return self._net[table][self._net[table].in_service.astype(bool)]

    def _supplied(self, table: str, bus: str = "bus") -> list[Any]:
        return [row for row in self._running(table).itertuples() if self._live[getattr(row, bus)]]

    def _named(self, table: str, row: Any) -> tuple[str, tuple[str, ...], str]:
        self._rows[f"{table} {row.Index}"] = table, row.Index
        aliases = (row.name,) if isinstance(row.name, str) and row.name else ()
        return f"{table} {row.Index}", aliases, str(getattr(row, "bus", ""))

    def _tap_changers(self) -> Iterator[Tap]:
        """Those that change the ratio alone, by the same amount in each step."""
        for table in ("trafo", "trafo3w"):
            for row in self._supplied(table, "hv_bus"):
                given = _numbers(
                    row, "tap_step_percent", "tap_neutral", "tap_min", "tap_max", "tap_pos"
                )
                if (
                    None not in given
                    and row.tap_step_percent != 0
                    and str(row.tap_changer_type) == "Ratio"
                    and not any(_numbers(row, "tap_step_degree", "tap_dependency_table"))
                ):
                    step = row.tap_step_percent / 100
                    positions = np.array([row.tap_pos, row.tap_min, row.tap_max], dtype=float)
                    now, *ends = (1 + (positions - row.tap_neutral) * step).tolist()
                    terms = {"ratio_min": min(ends), "ratio_max": max(ends)}
                    buses = {end: getattr(row, f"{end}_bus") for end in _ENDS[table]}
                    source = self._net.ext_grid.bus[self._source]
                    winding = substation_winding([*buses.values()], buses.get(row.tap_side), source)
                    yield Tap(*self._named(table, row), terms, now, abs(step), winding)

    def _bus_limits(self) -> tuple[list[str], Any, Any, Any]:
        """The interface's own voltage is limited under [interface]."""
        net, voltage = self._net, self._settings.voltage
        live = (self._live & (net.bus.index != net.ext_grid.bus[self._source])).to_numpy()
        rows = list(net.bus[live].itertuples())

        def limits(ours: float | None, column: str, default: float) -> Floats:
            own = np.array([_numbers(row, column)[0] for row in rows], dtype=float)
            own[own == _FILLER_VOLTAGE_PU[column]] = np.nan
            return np.nan_to_num(own, nan=default) if ours is None else np.full(len(rows), ours)

        low = limits(voltage.min_pu, "min_vm_pu", DEFAULT_VOLTAGE_PU[0])
        high = limits(voltage.max_pu, "max_vm_pu", DEFAULT_VOLTAGE_PU[1])
        for index in np.flatnonzero(low > high)[:1]:
            problem = f"Bus {rows[index].Index} would need {low[index]:g} to {high[index]:g} p.u."
            raise voltage.error(None, problem, "Give both min_pu and max_pu")
        return (
            [f"the voltage at {_label('bus', row)}" for row in rows],
            net.bus.index[live].to_numpy(),
            low,
            high,
        )

    def _branch_ratings(self) -> Iterator[tuple[str, str, Any, list[str], Any]]:
        """The currents at which pandapower's `loading_percent` reaches its maximum."""
        for table, ends in _ENDS.items():
            rows = list(self._net[table].itertuples())
            for end in ends:
                most_ka = np.array([_rated_ka(table, end, row) for row in rows], dtype=float)
                rated = np.flatnonzero((most_ka > 0) & np.isfinite(most_ka))
                names = [f"the current at the {end} end of {_label(table, rows[k])}" for k in rated]
                if names:
                    yield table, end, rated, names, most_ka[rated] * self._settings.ratings.scale


def _set_powers(table: Any, index: list[Any], mva: Complexes) -> None:
    """Whole columns are far quicker to write than cells."""
    rows = [table.index.get_loc(each) for each in index]
    for column, part in (("p_mw", mva.real), ("q_mvar", mva.imag)):
        values = table[column].to_numpy(dtype=float, copy=True)
        values[rows] = part
        table[column] = values


def _numbers(row: Any, *columns: str) -> list[float | None]:
    def number(value: Any) -> float | None:
        try:
            return float(value) if math.isfinite(value) else None
        except TypeError:
            return None

    return [number(getattr(row, column, None)) for column in columns]


def _label(table: str, row: Any) -> str:
    return f"{table} {row.Index}" + (
        f" ({row.name})" if isinstance(row.name, str) and row.name else ""
    )


def _rated_ka(table: str, end: str, row: Any) -> float:
    if table == "line":
        ka = row.max_i_ka
    else:
        mva = row.sn_mva if table == "trafo" else getattr(row, f"sn_{end}_mva")
        ka = mva / math.sqrt(3) / getattr(row, f"vn_{end}_kv")
    derating, parallel, percent = _numbers(row, "df", "parallel", "max_loading_percent")
    return ka * (derating or 1) * (parallel or 1) * (percent or 100) / 100 * bool(row.in_service)


def _plant_terms(row: Any) -> dict[str, float]:
    capacity_mw, (rating_mva,) = row.p_mw * row.scaling, _numbers(row, "sn_mva")
    terms = {"capacity_mw": capacity_mw} if capacity_mw > 0 else {}
    return terms | ({"rating_mva": max(rating_mva, capacity_mw)} if rating_mva else {})


def _store_terms(row: Any) -> dict[str, float]:
    most_mwh, least_mwh, percent, rating, most_mw, least_mw = _numbers(
        row, "max_e_mwh", "min_e_mwh", "soc_percent", "sn_mva", "max_p_mw", "min_p_mw"
    )
    terms = {
        "capacity_mwh": most_mwh,
        "min_mwh": least_mwh,
        "initial_mwh": None if most_mwh is None or percent is None else most_mwh * percent / 100,
        "charge_mw": most_mw or rating,
        "discharge_mw": -least_mw if least_mw else rating,
    }
    return {key: value for key, value in terms.items() if value is not None}
