"""The limits and prices that apply in each stage. The last stage of a run enforces all of them."""

from dataclasses import replace

import numpy as np

from ...audit.costs import priced_as_in
from ...grids.grid import Floats, Grid
from ...grids.outages import lost_generators
from ...scenarios.case import TsoCase
from ...schemas.market import Quantity

# An active optimum that sits right on its limits can be the only point that a reactive stage has
# left, and IPOPT stalls where there is no interior. So it keeps this share of each limit free.
MARGIN = 1e-5


def case_of_stage(case: TsoCase, quantity: Quantity, stages: tuple[Quantity, ...]) -> TsoCase:
    case = priced_as_in(case, stages[: stages.index(quantity) + 1])
    if quantity == stages[-1]:
        return case
    grid, terms = case.network.grid, case.terms
    loses_generators = lost_generators(grid, case.outages).any()
    if quantity == "q":
        # Flows and ramps are the business of the active stage that follows.
        branches = replace(grid.branches, rating_mva=np.full(len(grid.branches), np.inf))
        grid = replace(grid, branches=branches)
        unlimited = np.full(len(grid.generators), np.inf)
        terms = replace(terms, ramp_mw_per_hour=unlimited)
        if loses_generators:
            # So is the reserve for a lost generator, which only redispatch can make.
            terms = replace(terms, corrective_mw=unlimited)
    else:
        ramp = terms.ramp_mw_per_hour * (1 - MARGIN * grid.slack_generators)
        grid, terms = _with_margin(grid), replace(terms, ramp_mw_per_hour=ramp)
        if loses_generators:
            terms = replace(terms, corrective_mw=terms.corrective_mw * (1 - MARGIN))
        if case.active_stage_voltage == "generators":
            grid = _with_wide_band(grid, case.wide_band_pu)
    return replace(case, network=replace(case.network, grid=grid), terms=terms)


def _with_margin(grid: Grid) -> Grid:
    generators = grid.generators
    span_mw: Floats = generators.p_max_mw - generators.p_min_mw
    room_mw = (
        MARGIN * np.where(np.isfinite(span_mw), span_mw, grid.base_mva) * grid.slack_generators
    )
    return replace(
        grid,
        branches=replace(grid.branches, rating_mva=grid.branches.rating_mva * (1 - MARGIN)),
        generators=replace(
            generators,
            p_min_mw=generators.p_min_mw + room_mw,
            p_max_mw=generators.p_max_mw - room_mw,
        ),
    )


def _with_wide_band(grid: Grid, band_pu: float) -> Grid:
    buses, room = grid.buses, np.full(len(grid.buses), band_pu)
    room[grid.generators.bus[grid.generators.in_service]] = 0.0
    wide = replace(buses, vm_min_pu=buses.vm_min_pu - room, vm_max_pu=buses.vm_max_pu + room)
    return replace(grid, buses=wide)
