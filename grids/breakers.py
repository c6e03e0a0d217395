"""Branches of almost no impedance, which is how many files hold their breakers.

The flow in such a branch hangs on more digits of the voltages than a computation has.
"""

from dataclasses import replace

import numpy as np

from .grid import Grid
from .naming import listing, printable

LEAST_IN_POWER_FLOW_PU = 1e-8
LEAST_IN_OPF_PU = 1e-5


def with_least_impedance(grid: Grid, least_pu: float) -> tuple[Grid, tuple[str, ...]]:
    """Nearly the same grid, and a note of the change. Resistances stay, and so do losses."""
    branches = grid.branches
    stiff = branches.in_service & (np.hypot(branches.r_pu, branches.x_pu) < least_pu)
    if not stiff.any():
        return grid, ()
    ids = listing(printable(branches.id[branch]) for branch in np.flatnonzero(stiff))
    note = f"To be solved, these branches were given a reactance of {least_pu:g} p.u.: {ids}."
    branches = replace(branches, x_pu=np.where(stiff, least_pu, branches.x_pu))
    return replace(grid, branches=branches), (note,)
