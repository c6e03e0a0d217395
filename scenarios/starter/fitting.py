"""What power flows on a draft scenario show: outages and limits with which it can run."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...grids.grid import BusKind, Grid
from ...grids.powerflow import PowerFlow, solve_power_flow
from ...grids.topology import splitting_branches
from ..assembly.changes import assign
from ..case import DsoCase
from ..peak_flow import PeakFlow, loading, with_loads

OUTAGES = 3
_OUTAGES_TRIED = 20
_MARGIN_PU = 0.01
_TAP_REACH_PU = 0.08


def survivable_outages(peak: PeakFlow) -> list[int]:
    """The most loaded lines whose loss neither splits the grid nor worsens its voltages much."""
    grid, flow = peak.grid, peak.flow
    lines = np.flatnonzero(grid.branches.in_service & ~grid.branches.is_transformer)
    spare = sorted(set(lines.tolist()) - splitting_branches(grid))
    shares = loading(grid, flow)
    spare.sort(key=lambda line: (-shares[line], -abs(flow.from_mva[line])))
    allowed = max(*_voltage_excess(grid, flow), 0.0) + _MARGIN_PU

    def is_survivable(line: int) -> bool:
        branches = assign(grid.branches, line, in_service=False)
        after = solve_power_flow(replace(grid, branches=branches))
        return after.converged and max(_voltage_excess(grid, after)) <= allowed

    return sorted(itertools.islice(filter(is_survivable, spare[:_OUTAGES_TRIED]), OUTAGES))


def _voltage_excess(grid: Grid, flow: PowerFlow) -> tuple[float, float]:
    """How far the worst bus is below and above its limits; negative where there is room."""
    free = ~np.isin(grid.buses.kind, (BusKind.REFERENCE, BusKind.ISOLATED))
    below, above = grid.buses.vm_min_pu - flow.vm_pu, flow.vm_pu - grid.buses.vm_max_pu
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
    flows = [flow for flow in map(solve_power_flow, grids) if flow.converged]
    # Plants can be curtailed, so a rating has to bear only the load.
    unaided = flows[: case.horizon.periods]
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
    below, above = _voltage_excess(case.network.grid, flow)
    reach = _TAP_REACH_PU if case.network.tap_changers else 0.0
    return max(below, above) <= reach and below + above <= -_MARGIN_PU
