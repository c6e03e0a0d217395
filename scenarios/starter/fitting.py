"""What power flows on a draft scenario show: outages and limits with which it can run."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...grids.ac.admittance import Switching, branch_flows
from ...grids.ac.balancing import Balancer, PlannedControls
from ...grids.grid import BusKind, Floats, Grid
from ...grids.powerflow import BusRoles, PowerFlow, solve_power_flow
from ...grids.topology import splitting_branches
from ..case import DsoCase
from ..peak_flow import PeakFlow, loading, with_loads

OUTAGES = 3
_OUTAGES_TRIED = 20
_MARGIN_PU = 0.01
_TAP_REACH_PU = 0.08
# Redispatch can usually remove an overload of this share of a rating.
_CURABLE_OVERLOAD = 0.1


def survivable_outages(peak: PeakFlow) -> list[int]:
    """The most loaded lines whose loss splits nothing, and worsens no voltage or flow by much."""
    grid, flow = peak.grid, peak.flow
    lines = np.flatnonzero(grid.branches.in_service & ~grid.branches.is_transformer)
    spare = sorted(set(lines.tolist()) - splitting_branches(grid))
    shares = loading(grid, flow)
    spare.sort(key=lambda line: (-shares[line], -abs(flow.from_mva[line])))
    balancer = Balancer(grid)
    allowed_pu, allowed_share = _strain(balancer, grid, None)

    def is_survivable(line: int) -> bool:
        excess_pu, share = _strain(balancer, grid, line)
        return excess_pu < allowed_pu + _MARGIN_PU and share < allowed_share + _CURABLE_OVERLOAD

    return sorted(itertools.islice(filter(is_survivable, spare[:_OUTAGES_TRIED]), OUTAGES))


def _strain(balancer: Balancer, grid: Grid, lost: int | None) -> tuple[float, float]:
    """The worst voltage excess from 0 up, and loading from 1 up, with reactive limits held."""
    buses, generators = grid.buses, grid.generators
    closed = grid.branches.in_service & (np.arange(len(grid.branches)) != lost)
    switching = Switching(closed[None], grid.branches.ratio[None])
    planned = PlannedControls(
        demand_mva=(buses.load_mw + 1j * buses.load_mvar)[None],
        vm_set_pu=BusRoles.of(grid).vm_set_pu[None],
        generator_mw=generators.p_mw[None],
        generator_mvar=generators.q_mvar[None],
        running=generators.in_service[None],
        reach_mw=np.full((1, len(generators)), np.inf),
        closed=switching.closed,
        ratio=switching.ratio,
    )
    flow = balancer.solve(planned)
    if not flow.converged[0]:
        return np.inf, np.inf
    flows = branch_flows(grid, switching, flow.voltage)
    mva = np.abs([flows.from_power[0], flows.to_power[0]]).max(axis=0) * grid.base_mva
    excess_pu = max(*_voltage_excess(grid, np.abs(flow.voltage[0])), 0.0)
    return excess_pu, float((mva / grid.branches.rating_mva).max(initial=1.0))


def _voltage_excess(grid: Grid, vm_pu: Floats) -> tuple[float, float]:
    """How far the worst bus is below and above its limits; negative where there is room."""
    free = ~np.isin(grid.buses.kind, (BusKind.REFERENCE, BusKind.ISOLATED))
    below, above = grid.buses.vm_min_pu - vm_pu, vm_pu - grid.buses.vm_max_pu
    return float(below[free].max(initial=-np.inf)), float(above[free].max(initial=-np.inf))


@dataclass(frozen=True)
class FeederNeeds:
    """None where the grid file's own limits will do."""

    voltage_band_pu: tuple[float, float] | None
    rating_scale: float | None


def feeder_needs(case: DsoCase) -> FeederNeeds:
    """Limits that hold in every period, with no wind or sun and with the most."""
    network = case.network
    windiest = np.zeros_like(network.load_mw)
    for plant in network.plants:
        windiest[:, plant.bus] += plant.available_mw.max(axis=0)
    grids = [
        with_loads(network.grid, load_mw, load_mvar)
        for loads_mw in (network.load_mw, network.load_mw - windiest)
        for load_mw, load_mvar in zip(loads_mw, network.load_mvar, strict=True)
    ]
    tried = [solve_power_flow(grid) for grid in grids]
    flows = [flow for flow in tried if flow.converged]
    # Plants can be curtailed, so a rating has to bear only the load.
    unaided = [flow for flow in tried[: case.horizon.periods] if flow.converged]
    worst = max((loading(network.grid, flow).max(initial=0) for flow in unaided), default=0.0)
    band = None
    if not all(_voltages_can_hold(case, flow) for flow in flows):
        voltages = np.array([flow.vm_pu for flow in flows])
        low = math.floor(np.nanmin(voltages) * 100 - 2) / 100
        high = math.ceil(np.nanmax(voltages) * 100 + 2) / 100
        band = (min(low, 0.9), max(high, 1.1))
    return FeederNeeds(band, math.ceil(11 * worst) / 10 if worst > 0.97 else None)


def _voltages_can_hold(case: DsoCase, flow: PowerFlow) -> bool:
    """A substation's tap changer moves all voltages together."""
    below, above = _voltage_excess(case.network.grid, flow.vm_pu)
    reach = _TAP_REACH_PU if case.network.tap_changers else 0.0
    return max(below, above) <= reach and below + above <= -_MARGIN_PU
