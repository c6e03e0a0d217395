"""What a single OPF needs of its case, and the limits that a state of it violates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...grids.grid import Bools, BusKind, Cost, Floats, Generators, Grid, PiecewiseCost
from ...grids.naming import listing
from ...grids.powerflow import PowerFlow
from ...grids.topology import island_labels
from ...schemas.errors import Fault, InputError

_TOLERANCE_PU = 1e-6
_FAULTS_PER_KIND = 10


def checked_case(grid: Grid) -> tuple[Grid, tuple[str, ...]]:
    """The grid with its empty islands isolated, and notes on how it is understood."""
    buses, generators, island = grid.buses, grid.generators, island_labels(grid)
    running = np.flatnonzero(generators.in_service)
    if not any(generators.p_cost[index] or generators.q_cost[index] for index in running):
        problem = "no generator in service has a cost, so there is nothing to optimise"
        remedy = "Add costs (mpc.gencost, or poly_cost in pandapower), or use `gridpact powerflow`"
        raise InputError.at(grid.source, "", problem, remedy)
    dead = ~np.isin(island, island[generators.bus[running]])
    kind = np.where(dead, BusKind.ISOLATED, buses.kind)
    closed = grid.branches.in_service & ~dead[grid.branches.from_bus]
    live = replace(
        grid,
        buses=replace(buses, kind=kind),
        branches=replace(grid.branches, in_service=closed),
    )
    stranded = (kind != buses.kind) & ((buses.load_mw != 0) | (buses.load_mvar != 0))
    if faults := list(_faults(live, stranded)):
        raise InputError(faults)
    return live, tuple(_notes(live, emptied=kind != buses.kind))


def load_mvar_per_mw(generators: Generators, index: int) -> float:
    """The power factor that a dispatchable load keeps, or 0 if its reactive power is free."""
    limits = (generators.q_min_mvar[index], generators.q_max_mvar[index])
    if not _is_load(generators)[index] or all(limits):
        return 0.0
    ratio = float(sum(limits)) / float(generators.p_min_mw[index])
    return ratio if np.isfinite(ratio) else 0.0


def violated_limits(grid: Grid, state: PowerFlow) -> list[str]:
    """A sentence for each, the worst first."""
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    bus, branch, generator = buses.labels, branches.labels, generators.labels
    found: list[tuple[float, str]] = []

    def check(names: Sequence[str], unit: str, value: Floats, low: Floats, high: Floats) -> None:
        limit = value.clip(low, high)
        excess = np.abs(value - limit) / {"p.u.": 1, "degrees": 180 / np.pi}.get(unit, base)
        for at in np.flatnonzero(excess > _TOLERANCE_PU).tolist():
            words = f"{names[at]} is at {value[at]:.6g} {unit}, and its limit is {limit[at]:.6g}"
            found.append((excess[at], words))

    base, running = grid.base_mva, np.where(generators.in_service, 1, np.nan)
    closed = np.where(branches.in_service, 1, np.nan)
    mva = np.maximum(np.abs(state.from_mva), np.abs(state.to_mva))
    across = (state.va_deg[branches.from_bus] - state.va_deg[branches.to_bus]) * closed
    p_mw, q_mvar = state.generator_mw * running, state.generator_mvar * running
    check(bus, "p.u.", state.vm_pu, buses.vm_min_pu, buses.vm_max_pu)
    check(branch, "MVA", mva, np.zeros(len(mva)), branches.rating_mva)
    check(branch, "degrees", across, branches.angle_min_deg, branches.angle_max_deg)
    check(generator, "MW", p_mw, generators.p_min_mw, generators.p_max_mw)
    check(generator, "MVAr", q_mvar, *_reactive_limits(generators, p_mw))
    return [words for _, words in sorted(found, key=lambda each: -each[0])]


def _reactive_limits(generators: Generators, p_mw: Floats) -> tuple[Floats, Floats]:
    p1, p2, q1_min, q1_max, q2_min, q2_max = generators.capability.T
    along = (p_mw - p1) / np.where(p1 != p2, p2 - p1, np.nan)
    return (
        np.fmax(generators.q_min_mvar, q1_min + along * (q2_min - q1_min)),
        np.fmin(generators.q_max_mvar, q1_max + along * (q2_max - q1_max)),
    )


def _faults(grid: Grid, stranded: Bools) -> Iterator[Fault]:
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    bus, branch, generator = buses.labels, branches.labels, generators.labels
    remedy = "Connect it, or give it the type 4 (isolated)"
    for at in np.flatnonzero(stranded)[:_FAULTS_PER_KIND]:
        yield Fault(grid.source, bus[at], "has load, and no generator reaches it", remedy)
    live, running = buses.kind != BusKind.ISOLATED, generators.in_service
    for names, counts, what, low, high in (
        (bus, live, "voltage", buses.vm_min_pu.clip(min=_TOLERANCE_PU), buses.vm_max_pu),
        (branch, branches.in_service, "angle", branches.angle_min_deg, branches.angle_max_deg),
        (generator, running, "active power", generators.p_min_mw, generators.p_max_mw),
        (generator, running, "reactive power", generators.q_min_mvar, generators.q_max_mvar),
    ):
        empty = (low > high) | (low == np.inf) | (high == -np.inf)
        for at in np.flatnonzero(counts & empty)[:_FAULTS_PER_KIND]:
            problem = f"its {what} limits, {low[at]:g} to {high[at]:g}, leave no value"
            yield Fault(grid.source, names[at], problem, "Put the lower limit below the upper")


def _notes(grid: Grid, emptied: Bools) -> Iterator[str]:
    generators, bus, generator = grid.generators, grid.buses.labels, grid.generators.labels
    running, costs = generators.in_service, zip(generators.p_cost, generators.q_cost, strict=True)
    free = np.array([cost is None for cost in generators.p_cost])
    free &= generators.p_min_mw < generators.p_max_mw
    two_limits = _is_load(generators) & (generators.q_min_mvar != 0) & (generators.q_max_mvar != 0)
    nonconvex = np.array([not (_is_convex(p) and _is_convex(q)) for p, q in costs])
    for names, which, words in (
        (bus, emptied, "With no load and no generator in reach, these are left out"),
        (generator, running & free, "With no cost given, these produce for nothing"),
        (
            generator,
            running & two_limits,
            "With two reactive limits, these dispatchable loads keep no power factor",
        ),
        (
            generator,
            running & nonconvex,
            "As in MATPOWER, a piecewise cost that is not convex is the highest of its lines",
        ),
    ):
        if which.any():
            yield f"{words}: {listing([names[at] for at in np.flatnonzero(which)])}."


def _is_load(generators: Generators) -> Bools:
    return (generators.p_min_mw < 0) & (generators.p_max_mw == 0)


def _is_convex(cost: Cost | None) -> bool:
    """To within the rounding of a file's figures."""
    if not isinstance(cost, PiecewiseCost):
        return True
    slopes = [(y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in pairwise(cost.points)]
    return all(later >= slope - 1e-4 * abs(slope) for slope, later in pairwise(slopes))
