"""An operator's changes to its grid: limits, ratings and switching."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...grids.grid import Branches, Buses, BusKind, Generators, Grid
from ...grids.naming import listing
from ...grids.topology import island_labels
from ..spec.base import Section
from ..spec.network import GeneratorChange, OperatorFile
from .elements import Elements, branch_label
from .file_day import fused_positions

Rows = TypeVar("Rows", Buses, Branches, Generators)
LEAST_MVA = 1e-9


def assign(rows: Rows, where: object, **values: object) -> Rows:
    """A copy with these values at the positions `where`; None leaves a column as it is."""
    changed = {}
    for name, value in values.items():
        if value is not None:
            changed[name] = getattr(rows, name).copy()
            changed[name][where] = value
    return replace(rows, **changed)


def _changed(rows: Rows, elements: Elements, entries: Sequence[Section], *keys: str) -> Rows:
    for entry in entries:
        values = {key: getattr(entry, key) for key in keys}
        rows = assign(rows, elements.several(entry, "id"), **values)
    return rows


def with_common_limits(grid: Grid, file: OperatorFile) -> Grid:
    voltage, ratings = file.voltage, file.ratings
    buses = grid.buses
    if voltage.rising("min_pu", "max_pu"):
        listed = np.setdiff1d(np.arange(len(buses)), grid.auxiliary_buses)
        buses = assign(buses, listed, vm_min_pu=voltage.min_pu, vm_max_pu=voltage.max_pu)
    branches = replace(grid.branches, rating_mva=grid.branches.rating_mva * ratings.scale)
    branches = assign(branches, np.isinf(branches.rating_mva), rating_mva=ratings.default_mva)
    return replace(grid, buses=buses, branches=branches)


def with_single_changes(
    grid: Grid, file: OperatorFile, generator_changes: Sequence[GeneratorChange]
) -> Grid:
    buses = _changed(
        grid.buses,
        Elements.buses(grid),
        file.buses,
        *("vm_min_pu", "vm_max_pu", "load_mw", "load_mvar", "shunt_mvar"),
    )
    keys = ("in_service", "rating_mva", "ratio")
    branches = _changed(grid.branches, Elements.branches(grid), file.branches, *keys)
    branches = assign(branches, branches.rating_mva == 0, rating_mva=np.inf)
    generators = _changed(
        grid.generators,
        Elements.generators(grid),
        generator_changes,
        *(key for key in GeneratorChange.model_fields if key != "id"),
    )
    changed = replace(grid, buses=buses, branches=branches, generators=generators)
    _check_limits(changed, file)
    return _reconnected(changed)


def _check_limits(grid: Grid, file: OperatorFile) -> None:
    buses, generators = grid.buses, grid.generators
    crossed = (buses.vm_min_pu > buses.vm_max_pu) & (buses.kind != BusKind.ISOLATED)
    if crossed.any():
        problem = f"The lowest voltage is above the highest at bus {listing(buses.id[crossed])}"
        file.fault("buses" if file.buses else "voltage", problem, "Give both limits")
    if tiny := [grid.branches.id[i] for i in np.flatnonzero(grid.branches.rating_mva < LEAST_MVA)]:
        problem = f"The rating of branch {listing(tiny)} is below {LEAST_MVA:g} MVA"
        file.fault("branches" if file.branches else "ratings", problem, "Give ratings in MVA")
    crossed = (generators.p_min_mw > generators.p_max_mw) | (
        generators.q_min_mvar > generators.q_max_mvar
    )
    if names := [generators.id[i] for i in np.flatnonzero(crossed & generators.in_service)]:
        problem = f"A lower limit is above the upper one at generator {listing(names)}"
        file.fault("generators", problem, "Correct its limits")


def _reconnected(grid: Grid) -> Grid:
    """A branch that was switched in brings its isolated bus back."""
    branches, generators = grid.branches, grid.generators
    ends = np.r_[branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]]
    back = ends[grid.buses.kind[ends] == BusKind.ISOLATED]
    buses = assign(grid.buses, back, kind=BusKind.LOAD)
    stranded = buses.kind[generators.bus] == BusKind.ISOLATED
    return replace(grid, buses=buses, generators=assign(generators, stranded, in_service=False))


def without_dead_islands(grid: Grid, file: OperatorFile) -> Grid:
    """Buses that no reference bus reaches become isolated, unless they have load to lose."""
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    labels = island_labels(grid)
    fed = labels[buses.kind == BusKind.REFERENCE]
    if not len(fed):
        raise file.error("grid", "The grid has no reference bus", "Mark one in the grid file")
    dead = (labels >= 0) & ~np.isin(labels, fed)
    loaded = (buses.load_mw != 0) | (buses.load_mvar != 0)
    key = "branches" if file.branches else "grid"
    if (dead & loaded).any():
        problem = f"No reference bus reaches the load at bus {listing(buses.id[dead & loaded])}"
        file.fault(key, problem, "Switch a branch in, or set load_mw and load_mvar to 0 there")
        return grid
    if dead.any():
        file.notice(
            key, f"No reference bus reaches bus {listing(buses.id[dead])}, so it is left out"
        )
    joined = fused_positions(grid) != np.arange(len(buses))
    if (unserved := loaded & (labels < 0) & ~joined).any():
        file.notice(
            "grid", f"The load at the isolated bus {listing(buses.id[unserved])} is left out"
        )
    for branch in np.flatnonzero(branches.in_service & (branches.r_pu == 0) & (branches.x_pu == 0)):
        problem = f"Branch {branch_label(grid, branch)} has no impedance"
        file.fault(key, problem, "Give it one in the grid file, or switch it out")
    return replace(
        grid,
        buses=assign(buses, dead, kind=BusKind.ISOLATED),
        branches=assign(branches, dead[branches.from_bus], in_service=False),
        generators=assign(generators, dead[generators.bus], in_service=False),
    )
