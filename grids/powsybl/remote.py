"""Remote voltage control, as the setpoints at the generators' own buses that have its effect."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..ac.admittance import BusAdmittance, Complexes, Switching, phasors, sum_at
from ..grid import Floats, Grid
from ..powerflow import BusRoles
from .injections import VoltageControl

_STEPS = 30
_LARGEST_STEP = 0.3
_TOLERANCE_PU = 1e-9
_WIDEST_RANGE_MVAR = 10_000.0


def controlled_voltages(grid: Grid, controls: Sequence[VoltageControl]) -> Complexes | None:
    """The power flow in which each control meets its target, or None if there is none.

    Generators that hold the same bus share its reactive power in proportion to their ranges.
    """
    buses, generators, roles, count = (
        grid.buses,
        grid.generators,
        BusRoles.of(grid),
        len(grid.buses),
    )
    fixed_mvar = generators.q_mvar.copy()
    fixed_mvar[[control.generator for control in controls]] = 0.0
    output = (generators.p_mw + 1j * fixed_mvar) * generators.in_service
    net_mva = sum_at(generators.bus, output, count) - buses.load_mw - 1j * buses.load_mvar
    matrix = BusAdmittance(grid)
    entries = matrix.entries(Switching.of(grid))
    conditions = _reactive_conditions(grid, roles, controls)
    vm, va = buses.vm_pu.copy(), np.radians(buses.va_deg)
    targets = {control.bus: control.vm_pu for control in controls}
    vm[list(targets)] = list(targets.values())
    turning = np.flatnonzero(roles.live & ~roles.is_reference)
    free = np.setdiff1d(np.flatnonzero(roles.live), list(targets))
    for _ in range(_STEPS):
        voltage = phasors(vm, np.degrees(va))
        terms = matrix.power_terms(entries, voltage[None])
        power = matrix.by_bus(terms)[0]
        extra = power - net_mva / grid.base_mva
        mismatch = np.r_[extra.real[turning], conditions @ extra.imag]
        if np.abs(mismatch).max(initial=0) < _TOLERANCE_PU + 1e-14 * np.abs(entries).max():
            return voltage
        mutual = sparse.csr_array((terms[0], (matrix.rows, matrix.columns)))
        own = sparse.diags_array(power)
        by_angle, by_magnitude = (
            sparse.csr_array(1j * (own - mutual)),
            sparse.csr_array(own + mutual),
        )
        slopes = sparse.csr_array(sparse.hstack([by_angle[:, turning], by_magnitude[:, free]]))
        jacobian = sparse.vstack([slopes.real[turning], conditions @ slopes.imag])
        try:
            step = splu(sparse.csc_array(jacobian)).solve(-mismatch)
        except (RuntimeError, ValueError):
            return None
        step /= max(1.0, np.abs(step).max() / _LARGEST_STEP)
        va[turning] += step[: len(turning)]
        vm[free] *= 1 + step[len(turning) :]
    return None


def _reactive_conditions(
    grid: Grid, roles: BusRoles, controls: Sequence[VoltageControl]
) -> sparse.csr_array:
    """Rows that are zero when applied to the buses' extra reactive power."""
    generators = grid.generators
    ranges: Floats = (generators.q_max_mvar - generators.q_min_mvar).clip(1.0, _WIDEST_RANGE_MVAR)
    sharing: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for control in controls:
        sharing[control.bus][int(generators.bus[control.generator])] += ranges[control.generator]
    rows = [{int(bus): 1.0} for bus in np.flatnonzero(roles.live & ~roles.holds_voltage)]
    for (first, first_range), *others in (list(group.items()) for group in sharing.values()):
        rows += [{bus: 1.0, first: -own_range / first_range} for bus, own_range in others]
    conditions = sparse.lil_array((len(rows), len(grid.buses)))
    for number, row in enumerate(rows):
        for bus, weight in row.items():
            conditions[number, bus] = weight
    return sparse.csr_array(conditions)
