"""Gives a distribution grid one interface: joins its substations, or puts one in front."""

from dataclasses import fields, replace

import numpy as np

from ...grids.grid import BusKind, FusedBus, Generators, Grid
from ...grids.naming import listing
from ..case import Network
from ..spec.dso import DsoFile, Substation
from .changes import Rows, assign
from .devices import tap_changer
from .elements import branch_label

SUBSTATION_MARGIN = 1.5


def _appended(rows: Rows, **values: object) -> Rows:
    """One more row, with zeros in the columns that are not given."""
    columns = {}
    for name in (column.name for column in fields(rows)):
        old = getattr(rows, name)
        if isinstance(old, tuple):
            columns[name] = (*old, values.get(name))
        else:
            new = np.full((1, *old.shape[1:]), values.get(name, 0), dtype=old.dtype)
            columns[name] = np.concatenate([old, new])
    return replace(rows, **columns)


def _taken(rows: Generators, order: list[int]) -> Generators:
    columns = {column.name: getattr(rows, column.name) for column in fields(rows)}
    return replace(
        rows,
        **{
            name: tuple(old[i] for i in order) if isinstance(old, tuple) else old[order]
            for name, old in columns.items()
        },
    )


def with_reference_limits(grid: Grid, file: DsoFile) -> Grid:
    """Grid files pin their slack's voltage, which suits neither an interface nor a plain bus."""
    buses = grid.buses
    references = buses.kind == BusKind.REFERENCE
    low, high = file.interface.vm_min_pu, file.interface.vm_max_pu
    if not file.interface.rising("vm_min_pu", "vm_max_pu"):
        return grid
    others = ~references & (buses.kind != BusKind.ISOLATED)
    if file.substation is not None and others.any():
        low, high = np.median(buses.vm_min_pu[others]), np.median(buses.vm_max_pu[others])
    return replace(grid, buses=assign(buses, references, vm_min_pu=low, vm_max_pu=high))


def with_one_reference(grid: Grid, file: DsoFile) -> Grid:
    """The other reference buses stay in place, isolated, and their ids lead to the first."""
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    references = np.flatnonzero(buses.kind == BusKind.REFERENCE).tolist()
    if not references:
        raise file.error("grid", "The grid has no reference bus", "Mark the substation as one")
    first, *others = references
    fused_into = np.arange(len(buses))
    fused_into[others] = first
    feeds = [np.flatnonzero((generators.bus == bus) & generators.in_service) for bus in references]
    slacks = [int(found[0]) for found in feeds if len(found)]
    if not slacks:
        slacks = [len(generators)]
        generators = _appended(generators, id="interface", name="", bus=first, vm_set_pu=1.0)
    kept = [slacks[0], *(i for i in range(len(generators)) if i not in slacks)]
    generators = _taken(replace(generators, bus=fused_into[generators.bus]), kept)
    branches = replace(
        branches, from_bus=fused_into[branches.from_bus], to_bus=fused_into[branches.to_bus]
    )
    looped = np.flatnonzero((branches.from_bus == branches.to_bus) & branches.in_service)
    if others:
        text = f"The substations at bus {listing(buses.id[references])} are joined into one"
        if len(looped):
            text += f", which leaves out branch {listing(branch_label(grid, i) for i in looped)}"
        file.notice("grid", text)
    for name in ("shunt_mw", "shunt_mvar"):
        total = getattr(buses, name)[references].sum()
        buses = assign(assign(buses, others, **{name: 0.0}), first, **{name: total})
    fused = [replace(bus, bus=int(fused_into[bus.bus])) for bus in grid.fused_buses]
    fused += [FusedBus(buses.id.item(bus), buses.name[bus], first) for bus in others]
    return replace(
        grid,
        buses=assign(buses, others, kind=BusKind.ISOLATED),
        branches=assign(branches, looped, in_service=False),
        generators=generators,
        fused_buses=tuple(fused),
    )


def with_substation(network: Network, file: DsoFile, given: Substation, peak_mva: float) -> Network:
    """The new bus and branch come last, so all positions hold."""
    substation = given.with_defaults(file.defaults.tap_changers)
    grid = network.grid
    old, new = int(np.argmax(grid.buses.kind == BusKind.REFERENCE)), len(grid.buses)
    rating_mva = substation.rating_mva or SUBSTATION_MARGIN * peak_mva
    has_generator = np.any((grid.generators.bus == old)[1:] & grid.generators.in_service[1:])
    buses = _appended(
        assign(grid.buses, old, kind=BusKind.GENERATOR if has_generator else BusKind.LOAD),
        id="interface" if grid.buses.has_text_ids else max(map(int, grid.bus_positions())) + 1,
        name="interface",
        kind=BusKind.REFERENCE,
        vm_pu=1.0,
        va_deg=grid.buses.va_deg[old],
        base_kv=grid.buses.base_kv[old],
        vm_min_pu=file.interface.vm_min_pu,
        vm_max_pu=file.interface.vm_max_pu,
    )
    numbered = all(key.isdecimal() for key in grid.branches.id)
    branches = _appended(
        grid.branches,
        id=str(max(map(int, grid.branches.id), default=0) + 1) if numbered else "substation",
        name="substation",
        from_bus=new,
        to_bus=old,
        r_pu=substation.r_pu * grid.base_mva / rating_mva,
        x_pu=substation.x_pu * grid.base_mva / rating_mva,
        ratio=substation.ratio,
        rating_mva=rating_mva,
        angle_min_deg=-np.inf,
        angle_max_deg=np.inf,
        is_transformer=True,
        in_service=True,
    )
    grid = replace(
        grid, buses=buses, branches=branches, generators=assign(grid.generators, 0, bus=new)
    )
    taps = network.tap_changers
    if substation.tap_changer:
        taps += (tap_changer("substation", grid, len(branches) - 1, substation),)
    return replace(
        network,
        grid=grid,
        load_mw=np.pad(network.load_mw, ((0, 0), (0, 1))),
        load_mvar=np.pad(network.load_mvar, ((0, 0), (0, 1))),
        tap_changers=taps,
    )


def with_interface(grid: Grid, file: DsoFile, voltage_pu: float) -> Grid:
    """Generator 0 gets one feeder's share of the interface's limits, not the grid file's."""
    interface = file.interface
    interface.rising("p_min_mw", "p_max_mw")
    interface.rising("q_min_mvar", "q_max_mvar")
    limits = {}
    for key in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"):
        total = getattr(interface, key)
        unlimited = -np.inf if "min" in key else np.inf
        limits[key] = unlimited if total is None else total / file.copies
    reference = int(np.argmax(grid.buses.kind == BusKind.REFERENCE))
    generators = assign(
        grid.generators,
        0,
        bus=reference,
        vm_set_pu=voltage_pu,
        capability=0,
        in_service=True,
        **limits,
    )
    costs = {key: (None, *getattr(generators, key)[1:]) for key in ("p_cost", "q_cost")}
    buses = assign(grid.buses, reference, vm_pu=voltage_pu)
    return replace(grid, buses=buses, generators=replace(generators, **costs))
