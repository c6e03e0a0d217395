"""Gathers a network's elements one by one, and turns them into the columns of a Grid."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..grid import BusKind, FusedBus, Grid
from ..naming import listing
from ..records import (
    AUXILIARY_VOLTAGE_PU,
    DEFAULT_VOLTAGE_PU,
    Branch,
    Bus,
    Generator,
    build_grid,
    components,
)
from .tables import Element, ElementError, Net

# Once one bus has limits, pandapower gives these to the buses that have none.
_FILLER_PU = (0.0, 2.0)


class Builder:
    """Starts with the user's buses, fused where a closed switch without impedance joins them."""

    def __init__(self, net: Net, base_mva: float, frequency_hz: float) -> None:
        self.net, self.base_mva, self.frequency_hz = net, base_mva, frequency_hz
        self.buses: list[Bus] = []
        self.branches: list[Branch] = []
        self.generators: list[Generator] = []
        self._fused: list[FusedBus] = []
        self._open: set[tuple[str, float, float]] = set()
        self._held_pu: dict[int, float] = {}
        for row in net.rows("bus"):
            with net.reading(row):
                low, high = (
                    row.number("min_vm_pu", _FILLER_PU[0]),
                    row.number("max_vm_pu", _FILLER_PU[1]),
                )
                kind = BusKind.LOAD if row.in_service else BusKind.ISOLATED
                self.buses.append(Bus(row.index, row.name, row.positive("vn_kv"), low, high, kind))
        net.stop_at_faults()
        self._position = {bus.id: position for position, bus in enumerate(self.buses)}
        self._next_id = max(map(int, self._position)) + 1
        self._fuse(self._read_switches())
        self._listed = len(self.buses)
        for bus in self.buses:
            if bus.vm_min_pu == _FILLER_PU[0]:
                bus.vm_min_pu = DEFAULT_VOLTAGE_PU[0]
            if bus.vm_max_pu == _FILLER_PU[1]:
                bus.vm_max_pu = DEFAULT_VOLTAGE_PU[1]

    def position(self, row: Element, column: str = "bus") -> int:
        number = row.number(column)
        if not number.is_integer() or int(number) not in self._position:
            raise ElementError(
                f"{column} is {number:g}, which is no bus", "Use an index of net.bus"
            )
        return self._position[int(number)]

    def is_live(self, position: int) -> bool:
        return self.buses[position].kind != BusKind.ISOLATED

    def auxiliary_bus(self, name: str, like: int) -> int:
        self.buses.append(Bus(self._next_id, name, self.buses[like].base_kv, *AUXILIARY_VOLTAGE_PU))
        self._next_id += 1
        return len(self.buses) - 1

    def terminal(self, row: Element, column: str) -> int:
        """Where a branch ends. Behind an open switch it is still charged from its other end."""
        position = self.position(row, column)
        switch_kind = {"line": "l", "trafo": "t", "trafo3w": "t3"}[row.table]
        is_open = (switch_kind, row.index, row.number(column)) in self._open
        if row.in_service and (is_open or (row.table == "line" and not self.is_live(position))):
            return self.auxiliary_bus(f"open end of {row.id}", like=position)
        return position

    def add_branch(self, branch: Branch) -> None:
        if branch.in_service and branch.r_pu == branch.x_pu == 0:
            raise ElementError("has no impedance", "Give it one, or replace it by a bus-bus switch")
        self.branches.append(branch)

    def add_generator(self, generator: Generator, reference_deg: float | None = None) -> None:
        self.generators.append(generator)
        bus = self.buses[generator.bus]
        if not generator.in_service or bus.kind == BusKind.ISOLATED:
            return
        held_pu = self._held_pu.setdefault(generator.bus, generator.vm_set_pu)
        if abs(held_pu - generator.vm_set_pu) > 1e-5:
            problem = f"holds bus {bus.id} at {generator.vm_set_pu:g} p.u., another at {held_pu:g}"
            raise ElementError(problem, "Give both the same vm_pu")
        bus.vm_pu = held_pu
        if reference_deg is not None and bus.kind != BusKind.REFERENCE:
            bus.kind, bus.va_deg = BusKind.REFERENCE, reference_deg
        bus.kind = max(bus.kind, BusKind.GENERATOR)

    def grid(self) -> Grid:
        """As in pandapower, a bus is supplied only if a reference bus reaches it."""
        if not any(bus.kind == BusKind.REFERENCE for bus in self.buses):
            raise ElementError("no ext_grid or slack generator is in service", "Add one")
        grid, cut_off = build_grid(
            *(self.net.source, self.base_mva, self.buses, self.branches, self.generators),
            *(self._fused, self._listed),
        )
        if cut_off:
            numbers = listing([self.buses[at].id for at in cut_off])
            self.net.notes.append(
                f"No ext_grid or slack generator reaches {len(cut_off)} bus(es) ({numbers}), "
                "so they and all on them are out of service."
            )
        return replace(grid, notes=tuple(self.net.notes))

    def _read_switches(self) -> list[tuple[int, int]]:
        """Remember the open switches of branches, and return the pairs of buses to fuse."""
        pairs = []
        for row in self.net.rows("switch"):
            with self.net.reading(row):
                kind, closed = row.text("et"), row.flag("closed", default=True)
                if kind not in ("b", "l", "t", "t3"):
                    raise ElementError(f"et is {kind!r}", "Use b, l, t or t3")
                if kind != "b" and not closed:
                    self._open.add((kind, row.number("element"), row.number("bus")))
                elif kind == "b" and closed and row.number("z_ohm", 0.0) <= 0:
                    ends = (self.position(row), self.position(row, "element"))
                    if not math.isclose(*(self.buses[end].base_kv for end in ends)):
                        raise ElementError("joins two voltage levels", "Give its buses one vn_kv")
                    if all(map(self.is_live, ends)):
                        pairs.append(ends)
        return pairs

    def _fuse(self, pairs: Sequence[tuple[int, int]]) -> None:
        listed, self.buses = self.buses, []
        position_of_group: dict[int, int] = {}
        for bus, group in zip(listed, components(len(listed), pairs), strict=True):
            position = position_of_group.setdefault(group, len(self.buses))
            self._position[bus.id] = position
            if position == len(self.buses):
                self.buses.append(bus)
                continue
            kept = self.buses[position]
            kept.vm_min_pu = max(kept.vm_min_pu, bus.vm_min_pu)
            kept.vm_max_pu = min(kept.vm_max_pu, bus.vm_max_pu)
            self._fused.append(FusedBus(bus.id, bus.name, position))
