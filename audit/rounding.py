"""Drops the last digits of outage states, which hold only a solver's noise and fill the disk."""

from dataclasses import replace

import numpy as np

from ..grids.ac.admittance import sum_at
from ..grids.grid import Floats, Grid
from .states import NORMAL, States

# One step of any value moves a power by at most this: a hundredth of the audit's tolerance.
STEP_PU = 1e-6


def rounded(grid: Grid, states: States) -> States:
    """Normal states stay as they are. A voltage's step is finer where its branches are stiffer."""
    branches, count = grid.branches, len(grid.buses)
    impedance = np.where(branches.in_service, np.hypot(branches.r_pu, branches.x_pu), np.inf)
    ends = np.concatenate([branches.from_bus, branches.to_bus])
    step_pu = STEP_PU / sum_at(ends, np.tile(1 / impedance, 2), count).clip(min=1.0)
    normal = states.outage == NORMAL

    def to_steps(values: Floats, step: Floats | float) -> Floats:
        # Multiples of a power of two end in bytes of zero.
        step = 2.0 ** np.floor(np.log2(step))
        near = values / step
        np.multiply(np.rint(near, out=near), step, out=near)
        near[normal] = values[normal]
        return near

    return replace(
        states,
        vm_pu=to_steps(states.vm_pu, step_pu),
        va_deg=to_steps(states.va_deg, np.rad2deg(step_pu)),
        generator_mw=to_steps(states.generator_mw, STEP_PU * grid.base_mva),
        generator_mvar=to_steps(states.generator_mvar, STEP_PU * grid.base_mva),
    )
