"""The owner's buses, fused where closed switches join them: pypowsybl's bus view."""

import math
from collections import defaultdict

from ..grid import BusId, BusKind, FusedBus
from ..records import AUXILIARY_VOLTAGE_PU, DEFAULT_VOLTAGE_PU, Bus
from .files import Model, Row


class Topology:
    """The file's buses come first in `buses`, and the auxiliary ones from position `listed` on."""

    def __init__(self, model: Model) -> None:
        self.buses: list[Bus] = []
        self.fused: list[FusedBus] = []
        self._levels = {row["key"]: row for row in model.rows("voltage_levels")}
        self._in_bus_view: dict[str, int] = {}
        self._connectable: dict[str, int] = {}
        busbars = defaultdict(list)
        for row in model.rows("busbar_sections"):
            busbars[row["bus_breaker_bus_id"]].append(row)
        sections = model.rows("bus_breaker_view_buses")
        self._numbered, self._own_limits = model.format == "PSS/E RAW", model.voltage_limits
        if self._numbered:
            sections.sort(key=self._own_id)
        # A bus takes its id from a busbar where it has one.
        for section in sorted(sections, key=lambda row: row["key"] not in busbars):
            self._add_section(section, busbars.get(section["key"], []))
        self.listed = len(self.buses)
        self._ids = {bus.id for bus in (*self.buses, *self.fused)}
        self._next_number = max((i for i in self._ids if isinstance(i, int)), default=0) + 1

    def connected(self, row: Row, side: str = "") -> int | None:
        """The bus of an element's terminal, unless that is open."""
        return self.at(row[f"bus{side}_id"]) if row[f"connected{side}"] else None

    def at(self, bus_view_id: str) -> int | None:
        return self._in_bus_view.get(bus_view_id)

    def connectable(self, row: Row, side: str = "") -> int:
        """The bus where a terminal is, or would be if it were closed."""
        position = self._connectable.get(row[f"bus_breaker_bus{side}_id"])
        return self.open_end(row, side) if position is None else position

    def open_end(self, row: Row, side: str) -> int:
        return self.auxiliary(f"{row['id']} open end {side}".strip(), self.nominal_kv(row, side))

    def nominal_kv(self, row: Row, side: str = "") -> float:
        return self._levels[row[f"voltage_level{side}_id"]]["nominal_v"]

    def auxiliary(self, name: str, base_kv: float) -> int:
        if self._numbered:
            own, self._next_number = self._next_number, self._next_number + 1
        else:
            own, name = name, ""
            while own in self._ids:
                own += "'"
        self._ids.add(own)
        self.buses.append(Bus(own, name, base_kv, *AUXILIARY_VOLTAGE_PU))
        return len(self.buses) - 1

    def _add_section(self, section: Row, busbars: list[Row]) -> None:
        level, merged = self._levels[section["voltage_level_id"]], section["bus_id"]
        owners = busbars
        if level["topology_kind"] == "BUS_BREAKER":
            owners = [section]
        elif not busbars and not merged:
            return  # A bay behind an open switch.
        elif not busbars and merged not in self._in_bus_view:
            owners = [{"id": merged, "name": ""}]
        position = self._in_bus_view.get(merged, len(self.buses))
        for owner in owners:
            if position == len(self.buses):
                self.buses.append(self._bus(owner, section, level))
            else:
                self.fused.append(FusedBus(self._own_id(owner), owner["name"], position))
        self._connectable[section["key"]] = position
        if merged:
            self._in_bus_view[merged] = position

    def _bus(self, owner: Row, section: Row, level: Row) -> Bus:
        kv = level["nominal_v"]
        limits = (level["low_voltage_limit"] / kv, level["high_voltage_limit"] / kv)
        own = self._own_id(owner)
        if isinstance(own, int):
            limits = self._own_limits[own]
        low, high = (
            limit if 0 < limit < math.inf else default
            for limit, default in zip(limits, DEFAULT_VOLTAGE_PU, strict=True)
        )
        bus = Bus(own, owner["name"], kv, low, high)
        if section["v_mag"] > 0 and math.isfinite(section["v_angle"]):
            bus.vm_pu, bus.va_deg = section["v_mag"] / kv, section["v_angle"]
        if not section["bus_id"]:
            bus.kind = BusKind.ISOLATED
        return bus

    def _own_id(self, row: Row) -> BusId:
        """pypowsybl puts a B before the bus numbers of a RAW file."""
        return int(row["id"][1:]) if self._numbered else row["id"]
