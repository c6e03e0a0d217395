"""A first power flow on each operator's grid, with nothing controlled, to catch unsound data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..grids.grid import BusKind, Floats, Grid
from ..grids.outages import count_by_kind
from ..grids.powerflow import PowerFlow, solve_power_flow
from ..schemas.text import counted
from .assembly.elements import branch_label
from .case import DsoCase, Horizon, Network, TsoCase


@dataclass(frozen=True, eq=False)
class PeakFlow:
    """`period` counts from 0, and has the highest load net of the expected wind and sun."""

    case: TsoCase | DsoCase
    period: int
    grid: Grid
    flow: PowerFlow


def loading(grid: Grid, flow: PowerFlow) -> Floats:
    """Per branch, the larger end's apparent power as a share of its rating."""
    return np.maximum(np.abs(flow.from_mva), np.abs(flow.to_mva)) / grid.branches.rating_mva


def net_load_mw(network: Network, horizon: Horizon) -> Floats:
    """[period, bus]."""
    net = network.load_mw.copy()
    for plant in network.plants:
        output = np.minimum(plant.available_mw, plant.rating_mva or np.inf)
        net[:, plant.bus] -= np.array(horizon.probabilities) @ output
    return net


def peak_flows(cases: Sequence[TsoCase | DsoCase]) -> list[PeakFlow]:
    dsos = {case.name: case for case in cases if isinstance(case, DsoCase)}
    return [_tso_peak(c, dsos) if isinstance(c, TsoCase) else _dso_peak(c) for c in cases]


def with_loads(grid: Grid, load_mw: Floats, load_mvar: Floats) -> Grid:
    return replace(grid, buses=replace(grid.buses, load_mw=load_mw, load_mvar=load_mvar))


def _dso_peak(case: DsoCase) -> PeakFlow:
    network = case.network
    net_mw = net_load_mw(network, case.horizon)
    period = int(np.argmax(net_mw.sum(axis=1)))
    grid = with_loads(network.grid, net_mw[period], network.load_mvar[period])
    return PeakFlow(case, period, grid, solve_power_flow(grid))


def _tso_peak(case: TsoCase, dsos: Mapping[str, DsoCase]) -> PeakFlow:
    """A built-in DSO counts with its net load, and any other with the load that it replaces."""
    network = case.network
    net_mw, net_mvar = net_load_mw(network, case.horizon), network.load_mvar.copy()
    for interface in case.interfaces:
        mw, mvar = interface.fallback_mw, interface.fallback_mvar
        if dso := dsos.get(interface.dso):
            mw = dso.copies * net_load_mw(dso.network, dso.horizon).sum(axis=1)
            mvar = dso.copies * dso.network.load_mvar.sum(axis=1)
        net_mw[:, interface.bus] += mw
        net_mvar[:, interface.bus] += mvar
    period = int(np.argmax(net_mw.sum(axis=1)))
    grid = with_loads(network.grid, net_mw[period], net_mvar[period])
    peaks = []
    for p_mw in _dispatches(case, period, net_mw[period] + grid.buses.shunt_mw):
        grid = replace(grid, generators=replace(grid.generators, p_mw=p_mw))
        peaks.append(PeakFlow(case, period, grid, solve_power_flow(grid)))
        if peaks[-1].flow.converged:
            break
    return peaks[-1]


def _dispatches(case: TsoCase, period: int, demand_mw: Floats) -> Iterator[Floats]:
    """The user's schedule, the file's dispatch scaled, shares of capacity, and the nearest."""
    generators = case.network.grid.generators
    if case.market_mw is not None:
        yield case.market_mw[period]
    capacity = np.where(np.isfinite(generators.p_max_mw), generators.p_max_mw, 0.0)
    own = np.minimum(generators.p_mw, generators.p_max_mw)
    for shares in (own * generators.in_service, capacity * generators.in_service):
        if shares.sum() > 0:
            yield shares * demand_mw.sum() / shares.sum()
    if (nearest_mw := _nearest_dispatch(case.network.grid, demand_mw)) is not None:
        yield nearest_mw
    yield generators.p_mw


def _nearest_dispatch(grid: Grid, demand_mw: Floats) -> Floats | None:
    """Each bus is served over the least impedance, which a weak grid is most likely to bear."""
    from scipy.optimize import linprog

    branches, generators = grid.branches, grid.generators
    on, at_bus = branches.in_service, sparse.csc_array(sparse.eye_array(len(grid.buses)))
    carried = at_bus[:, branches.to_bus[on]] - at_bus[:, branches.from_bus[on]]
    impedance = np.hypot(branches.r_pu, branches.x_pu)[on]
    limits = np.where(generators.in_service, [generators.p_min_mw, generators.p_max_mw], 0.0)
    result = linprog(
        np.r_[np.zeros(len(generators)), impedance, impedance],
        A_eq=sparse.hstack([at_bus[:, generators.bus], carried, -carried]),
        b_eq=demand_mw * (grid.buses.kind != BusKind.ISOLATED),
        bounds=[*limits.T, *[(0.0, np.inf)] * (2 * len(impedance))],
    )
    return result.x[: len(generators)] if result.success else None


def describe_peak_flow(peak: PeakFlow) -> list[str]:
    case, flow = peak.case, peak.flow
    network, grid = case.network, case.network.grid
    parts = {
        "bus": len(grid.buses) - len(grid.auxiliary_buses),
        "branch": int(grid.branches.in_service.sum()),
        "plant": len(network.plants),
        "store": len(network.stores),
        "flexible load": len(network.flexible_loads),
        "tap changer": len(network.tap_changers),
        "outage": len(case.outages) if isinstance(case, TsoCase) else 0,
    }
    title = ", ".join(counted(number, noun) for noun, number in parts.items() if number)
    _, *others = count_by_kind(grid, case.outages if isinstance(case, TsoCase) else ())
    if words := [
        counted(n, noun) for n, noun in zip(others, ("generator", "group"), strict=True) if n
    ]:
        title += f" ({' and '.join(words)} among them)"
    copies = case.copies if isinstance(case, DsoCase) else 1
    lines = [f"{case.name}: {title}" + (f"; {copies} copies" if copies > 1 else "")]
    heading = f"  power flow in period {peak.period + 1}"
    if not flow.converged:
        return [*lines, f"{heading}: no solution"]
    figures = [
        f"load {copies * network.load_mw[peak.period].sum():,.2f} MW",
        f"losses {copies * flow.losses_mw:,.2f} MW",
        f"voltage {np.nanmin(flow.vm_pu):.3f} to {np.nanmax(flow.vm_pu):.3f} p.u.",
    ]
    shares = loading(grid, flow)
    if shares.max(initial=0) > 0:
        worst = int(np.argmax(shares))
        figures.append(f"branch {branch_label(grid, worst)} at {shares[worst]:.0%}")
    lines.append(f"{heading}: {', '.join(figures)}")
    buses = grid.buses
    outside = (flow.vm_pu < buses.vm_min_pu - 1e-6) | (flow.vm_pu > buses.vm_max_pu + 1e-6)
    beyond = {"bus": int(outside.sum()), "branch": int((shares > 1).sum())}
    if words := [counted(number, noun) for noun, number in beyond.items() if number]:
        lines.append(f"  {' and '.join(words)} beyond limits before any control acts")
    return lines
