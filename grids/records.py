"""Elements one by one, as a reader gathers them, and how they become the columns of a Grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .grid import Branches, Buses, BusId, BusKind, Cost, FusedBus, Generators, Grid

DEFAULT_VOLTAGE_PU = (0.9, 1.1)
# A bus that the user did not list has no limits of theirs; these only keep a solver sane.
AUXILIARY_VOLTAGE_PU = (0.5, 1.5)
_DTYPES: dict[Any, type] = {
    int: np.int64,
    float: np.float64,
    complex: np.complex128,
    bool: np.bool_,
}


@dataclass
class Bus:
    id: BusId
    name: str
    base_kv: float
    vm_min_pu: float
    vm_max_pu: float
    kind: int = BusKind.LOAD
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    vm_pu: float = 1.0
    va_deg: float = 0.0


@dataclass(frozen=True)
class Branch:
    id: str
    name: str
    from_bus: int
    to_bus: int
    in_service: bool
    r_pu: float
    x_pu: float
    g_pu: float = 0.0
    b_pu: float = 0.0
    asymmetry_pu: complex = 0j
    ratio: float = 1.0
    shift_deg: float = 0.0
    rating_mva: float = math.inf
    angle_min_deg: float = -math.inf
    angle_max_deg: float = math.inf
    is_transformer: bool = False


@dataclass(frozen=True)
class Generator:
    id: str
    name: str
    bus: int
    in_service: bool
    vm_set_pu: float
    p_mw: float
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float = -math.inf
    q_max_mvar: float = math.inf
    q_mvar: float = 0.0
    p_cost: Cost | None = None
    q_cost: Cost | None = None


def build_grid(
    source: str,
    base_mva: float,
    buses: Sequence[Bus],
    branches: Sequence[Branch],
    generators: Sequence[Generator],
    fused: Sequence[FusedBus],
    listed: int,
) -> tuple[Grid, list[int]]:
    """The grid, and those of its first `listed` buses that no reference bus reaches.

    Such buses, and all on them, are out of service. The buses after `listed` are auxiliary.
    """
    live = [bus.kind != BusKind.ISOLATED for bus in buses]
    links = [(branch.from_bus, branch.to_bus) for branch in branches if branch.in_service]
    island = components(len(live), [(a, b) for a, b in links if live[a] and live[b]])
    fed = [island[at] for at, bus in enumerate(buses) if bus.kind == BusKind.REFERENCE]
    supplied, ids = np.isin(island, fed), [bus.id for bus in buses]
    id_column = np.array(ids, dtype=object if isinstance(ids[0], str) else np.int64)
    grid = Grid(
        source=source,
        base_mva=base_mva,
        buses=replace(Buses(**_columns(Bus, buses)), id=id_column),
        branches=Branches(**_columns(Branch, branches)),
        generators=generator_table(generators),
        fused_buses=tuple(fused),
        auxiliary_buses=tuple(range(listed, len(buses))),
    )
    grid.buses.kind[~supplied] = BusKind.ISOLATED
    grid.buses.load_mw[~supplied] = grid.buses.load_mvar[~supplied] = 0.0
    grid.branches.in_service[:] &= supplied[grid.branches.from_bus] & supplied[grid.branches.to_bus]
    grid.generators.in_service[:] &= supplied[grid.generators.bus]
    return grid, [at for at in range(listed) if live[at] and not supplied[at]]


def generator_table(generators: Sequence[Generator]) -> Generators:
    return Generators(**_columns(Generator, generators), capability=np.zeros((len(generators), 6)))


def components(count: int, pairs: Sequence[tuple[int, int]]) -> list[int]:
    ends = np.array(pairs, dtype=int).reshape(-1, 2).T
    links = sparse.coo_array((np.ones(len(pairs)), tuple(ends)), shape=(count, count))
    return connected_components(links, directed=False)[1].tolist()


def _columns(kind: type, elements: Sequence[object]) -> dict[str, Any]:
    """Numbers become arrays of their declared type, and anything else a tuple."""
    columns = {}
    for field in fields(kind):
        values = [getattr(element, field.name) for element in elements]
        dtype = _DTYPES.get(field.type)
        columns[field.name] = tuple(values) if dtype is None else np.array(values, dtype=dtype)
    return columns
