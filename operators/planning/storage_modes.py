"""Keeps stores from charging and discharging at once.

The NLP allows both, and an optimum does both wherever wasting energy pays. Each such store is then
given one direction per state, and the problem is solved again.
"""

import numpy as np

from ...opf.evaluate import Point
from ...opf.solvers import Solver
from .network_model import NetworkModel

# Far below the audit's tolerance, and far above what an interior-point method leaves at a bound.
IDLE_PU = 2e-6


def solve_with_storage_modes(
    network: NetworkModel, solver: Solver, warm: bool = False, most_iterations: int | None = None
) -> Point:
    model, stores = network.model, [*network.stores, *network.other_stores]
    point = solver.solve(model, warm, most_iterations)
    for leave_idle_free in (True, False):
        charge = point.values([store.charge for store in stores])
        discharge = point.values([store.discharge for store in stores])
        if not (np.minimum(charge, discharge) > IDLE_PU).any():
            break
        gains = charge - discharge - point.values([store.loss for store in stores]) > -IDLE_PU
        decided = (np.maximum(charge, discharge) > IDLE_PU) | (not leave_idle_free)
        model.resume_from(point.variables)
        for column, store in enumerate(stores):
            for power, barred in ((store.discharge, gains), (store.charge, ~gains)):
                lower, upper = model.bounds(power)
                model.bound(power, lower, np.where((decided & barred)[:, column], lower, upper))
        point = solver.solve(model, warm=True)
    return point
