"""The limits that apply in each stage. The last stage of a run enforces all of them."""

from dataclasses import replace

import numpy as np

from ...scenarios.case import TsoCase
from ...schemas.market import Quantity


def limits_of_stage(case: TsoCase, quantity: Quantity, is_last: bool) -> TsoCase:
    if is_last:
        return case
    grid = case.network.grid
    if quantity == "q":
        # Flows and ramps are the business of the active stage that follows.
        branches = replace(grid.branches, rating_mva=np.full(len(grid.branches), np.inf))
        terms = replace(case.terms, ramp_mw_per_hour=np.full(len(grid.generators), np.inf))
        network = replace(case.network, grid=replace(grid, branches=branches))
        return replace(case, network=network, terms=terms)
    if case.active_stage_voltage == "all":
        return case
    room = np.full(len(grid.buses), case.wide_band_pu)
    room[grid.generators.bus[grid.generators.in_service]] = 0.0
    buses = replace(
        grid.buses, vm_min_pu=grid.buses.vm_min_pu - room, vm_max_pu=grid.buses.vm_max_pu + room
    )
    return replace(case, network=replace(case.network, grid=replace(grid, buses=buses)))
