"""Settings that leave room to every limit, from which a plain power flow secures most outages.

An optimum sits on its limits, so from there nearly every outage passes one by a little.
"""

from dataclasses import replace

import numpy as np

from ....audit.states import NORMAL, States
from ....grids.grid import Floats, Grid, Ints
from ....opf.solvers import Solver
from ..grid_model import Softness
from .free_correction import FreeCorrection
from .problem import Problem

# The share of each band of voltage and reactive power that is kept free, on each side.
BAND_MARGIN = 0.15
# Room below a rating takes redispatch, so there is less of it.
RATING_MARGIN = 0.02
# An outage state, with its corrective limits, in which the grid is whole.
NOTHING_LOST = NORMAL - 1


def centre(problem: Problem, known: States, periods: Ints, solver: Solver) -> States:
    """The normal states, with those of `periods` moved as a free corrective action could."""
    day, case = problem.day, problem.day.case
    part, start = problem.only(day.normal_rows[periods] + 1, known)
    network = replace(case.network, grid=_drawn_in(case.network.grid))
    kept = part.day.period, np.where(part.day.outage == NORMAL, NORMAL, NOTHING_LOST)
    intact = replace(part.day, case=replace(case, network=network, outages=()), kept=kept)
    rows = np.flatnonzero(intact.outage != NORMAL)
    start = start.with_rows(rows, start.take(rows - 1))
    part = replace(part, day=intact, model=FreeCorrection)
    states, _ = part.solve(rows, start, solver, Softness.SOFT)
    return known.take(day.normal_rows).with_rows(periods, states)


def _drawn_in(grid: Grid) -> Grid:
    buses, generators, branches = grid.buses, grid.generators, grid.branches
    vm_min_pu, vm_max_pu = _narrowed(buses.vm_min_pu, buses.vm_max_pu)
    q_min_mvar, q_max_mvar = _narrowed(generators.q_min_mvar, generators.q_max_mvar)
    return replace(
        grid,
        buses=replace(buses, vm_min_pu=vm_min_pu, vm_max_pu=vm_max_pu),
        generators=replace(generators, q_min_mvar=q_min_mvar, q_max_mvar=q_max_mvar),
        branches=replace(branches, rating_mva=branches.rating_mva * (1 - RATING_MARGIN)),
    )


def _narrowed(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    margin = BAND_MARGIN * np.nan_to_num(high - low, posinf=0.0)
    return low + margin, high - margin
