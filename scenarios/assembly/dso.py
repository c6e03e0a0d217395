"""A DSO's case from its file."""

from dataclasses import replace

import numpy as np

from ..case import DsoCase, Network
from ..spec.dso import DsoFile
from ..spec.scenario import OfferSection
from .changes import with_common_limits, with_single_changes, without_dead_islands
from .feeder import with_interface, with_one_reference, with_reference_limits, with_substation
from .network import GridCache, build_network
from .profiles import ProfileSet

POWER_FACTOR = 0.9


def build_dso(
    name: str, file: DsoFile, common_offer: OfferSection, profile_set: ProfileSet, grids: GridCache
) -> DsoCase:
    offer = file.offer.with_defaults(common_offer)
    source = grids.grid_of(file)
    grid = with_reference_limits(with_common_limits(source.grid, file), file)
    grid = with_single_changes(grid, file, file.generators)
    grid = without_dead_islands(with_one_reference(grid, file), file)
    network = build_network(
        source, grid, file, profile_set, copies=file.copies, power_factor=POWER_FACTOR
    )
    voltage_pu = file.market_voltage_pu or float(grid.generators.vm_set_pu[0])
    if file.substation is not None:
        # The whole day sizes the transformer, so that running a part of it changes no grid.
        whole = profile_set.for_whole_day()
        sizing = build_network(source, grid, file, whole, copies=file.copies, power_factor=1.0)
        network = with_substation(network, file, file.substation, _largest_flow_mva(sizing, file))
        voltage_pu = file.market_voltage_pu or 1.0
    network = replace(network, grid=with_interface(network.grid, file, voltage_pu))
    buses, interface = network.grid.buses, network.grid.generators.bus[0]
    low, high = buses.vm_min_pu[interface], buses.vm_max_pu[interface]
    if low <= high and not low <= voltage_pu <= high:
        problem = f"{voltage_pu:g} p.u. is outside the interface's limits, {low:g} to {high:g}"
        file.fault("market_voltage_pu", problem, "Change it, or the limits under [interface]")
    return DsoCase(
        name=name,
        horizon=profile_set.day.horizon,
        network=network,
        copies=file.copies,
        market_voltage_pu=voltage_pu,
        baseline=file.baseline,
        cost_points=file.cost_points,
        binding=file.binding,
        p_deviation_eur_per_mw2h=file.p_deviation_eur_per_mw2h,
        q_deviation_eur_per_mvar2h=file.q_deviation_eur_per_mvar2h,
        v_deviation_eur_per_pu2h=file.v_deviation_eur_per_pu2h,
        dask_scheduler=file.dask_scheduler,
        offer_kind=offer.kind,
        offer_confidence=offer.confidence,
        reserve_eur_per_mw_h=offer.reserve_eur_per_mw_h,
    )


def _largest_flow_mva(network: Network, file: DsoFile) -> float:
    """Peak load or installed power, from capacities so that the weather plays no part."""
    generators = network.grid.generators
    listed = [entry.with_defaults(file.defaults.plants).capacity_mw or 0.0 for entry in file.plants]
    from_grid = network.plants[: max(len(network.plants) - len(listed), 0)]
    installed_mw = (
        sum(listed)
        + sum(plant.rating_mva or plant.available_mw.max() for plant in from_grid)
        + sum(store.discharge_mw for store in network.stores)
        + generators.p_mw[1:][generators.in_service[1:]].sum()
    )
    load_mva = np.hypot(network.load_mw.sum(axis=1), network.load_mvar.sum(axis=1)).max()
    return float(max(load_mva, installed_mw)) or network.grid.base_mva
