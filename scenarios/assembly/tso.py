"""The TSO's case from its file, and from where `scenario.toml` connects the DSOs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..case import Interface, Network, TsoCase
from ..spec.scenario import DsoEntry
from ..spec.tso import TsoFile
from .changes import with_common_limits, with_single_changes, without_dead_islands
from .elements import Elements, live_bus
from .generation import build_market, build_terms
from .network import GridCache, build_network, check_case_size
from .outages import build_outages
from .profiles import ProfileSet

POWER_FACTOR = 1.0


def build_tso(
    name: str, file: TsoFile, dsos: Sequence[DsoEntry], profile_set: ProfileSet, grids: GridCache
) -> TsoCase:
    source = grids.grid_of(file)
    grid = with_single_changes(with_common_limits(source.grid, file), file, file.generators)
    grid = without_dead_islands(grid, file)
    if not grid.generators.in_service.any():
        file.fault("grid", "No generator is in service", "Add one, or switch one in")
    grid, outages = build_outages(grid, file.outages)
    check_case_size(file, source, profile_set.day, len(outages))
    network = build_network(source, grid, file, profile_set, copies=1, power_factor=POWER_FACTOR)
    network, interfaces = _connect(network, dsos, file)
    market_mw = None
    with file.findings.collecting():
        market_mw = build_market(grid, file, profile_set.day)
    return TsoCase(
        name=name,
        horizon=profile_set.day.horizon,
        network=network,
        interfaces=interfaces,
        terms=build_terms(grid, file, profile_set),
        outages=outages,
        market_mw=market_mw,
        shed_eur_per_mwh=None if file.shed_eur_per_mwh is False else file.shed_eur_per_mwh,
        outage_weight=file.outage_weight,
        outage_reactive_weight=file.outage_reactive_weight,
        active_stage_voltage=file.active_stage_voltage,
        wide_band_pu=file.wide_band_pu,
        outage_states=file.outage_states,
        dso_flexibility=file.dso_flexibility,
        compare_without_flexibility=file.compare_without_flexibility,
        dask_scheduler=file.dask_scheduler,
    )


def _connect(
    network: Network, dsos: Sequence[DsoEntry], file: TsoFile
) -> tuple[Network, tuple[Interface, ...]]:
    """DSOs that replace the same load share it equally as their fallback."""
    buses = Elements.buses(network.grid)
    found = [(dso, live_bus(network.grid, buses, dso)) for dso in dsos]
    placed = [(dso, bus) for dso, bus in found if bus is not None]
    replaced = [bus for dso, bus in placed if dso.replaces_load]
    sharing = np.bincount(replaced, minlength=len(network.grid.buses))
    interfaces = []
    for dso, bus in placed:
        share = 1 / sharing[bus] if dso.replaces_load else 0.0
        mw, mvar = network.load_mw[:, bus] * share, network.load_mvar[:, bus] * share
        interfaces.append(Interface(dso.name, bus, mw, mvar))
    for load in network.flexible_loads:
        if sharing[load.bus]:
            problem = f"A DSO replaces the load that '{load.name}' would move"
            file.fault("flexible_loads", problem, "Move it to the DSO's file, or to another bus")
    kept = sharing == 0
    network = replace(network, load_mw=network.load_mw * kept, load_mvar=network.load_mvar * kept)
    return network, tuple(interfaces)
