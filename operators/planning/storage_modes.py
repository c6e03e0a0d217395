"""Keeps stores from charging and discharging at once.

The NLP allows both, and an optimum does both wherever wasting energy pays. Each such store is then
given one direction per state, and the problem is solved again.
"""

import numpy as np

from ...opf.evaluate import Point
from ...opf.solvers import Solver
from ...schemas.errors import SolveError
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
        gain = charge - discharge - point.values([store.loss for store in stores])
        decided = (np.maximum(charge, discharge) > IDLE_PU) | (not leave_idle_free)
        limits = [(model.bounds(store.discharge), model.bounds(store.charge)) for store in stores]
        # A store that all but idles may charge, unless it has a last trace of energy to give up.
        for least_gain in (-IDLE_PU, 0.0):
            gains = gain > least_gain
            model.resume_from(point.variables)
            for column, (store, own) in enumerate(zip(stores, limits, strict=True)):
                ways = zip((store.discharge, store.charge), (gains, ~gains), own, strict=True)
                for power, barred, (lower, upper) in ways:
                    model.bound(power, lower, np.where((decided & barred)[:, column], lower, upper))
            try:
                point = solver.solve(model, warm=True)
                break
            except SolveError:
                if np.array_equal(gains, gain > 0):
                    raise
    return point
