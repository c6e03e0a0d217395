"""One AC power flow with the meaning of MATPOWER's `runpf`: reactive limits are not enforced."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .ac.admittance import Complexes, Switching, branch_flows, phasors, sum_at
from .ac.newton import Newton, Problem
from .breakers import LEAST_IN_POWER_FLOW_PU, with_least_impedance
from .grid import Bools, BusKind, Floats, Grid, Ints
from .naming import listing
from .topology import island_labels


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Every number is NaN if the flow did not converge, as is the voltage of a dead bus.

    `from_mva` and `to_mva` are the complex power that enters each end of a branch.
    """

    converged: bool
    iterations: int
    vm_pu: Floats
    va_deg: Floats
    generator_mw: Floats
    generator_mvar: Floats
    from_mva: Complexes
    to_mva: Complexes
    notes: tuple[str, ...]

    @property
    def losses_mw(self) -> float:
        """In the branches; what bus shunts consume is load."""
        return float((self.from_mva + self.to_mva).real.sum())


@dataclass(frozen=True, eq=False)
class BusRoles:
    """Per bus. A bus is `live` if its island has a generator that holds a voltage."""

    island: Ints
    live: Bools
    is_reference: Bools
    holds_voltage: Bools
    vm_set_pu: Floats

    @staticmethod
    def of(grid: Grid) -> "BusRoles":
        """An island that lacks a reference takes its first generator bus as one."""
        generators, kind = grid.generators, grid.buses.kind
        running = generators.bus[generators.in_service]
        holds = np.isin(np.arange(len(kind)), running) & (kind != BusKind.LOAD)
        vm_set = grid.buses.vm_pu.copy()
        # Where the generators of a bus disagree, the last one counts, as in MATPOWER.
        vm_set[running] = generators.vm_set_pu[generators.in_service]
        island = island_labels(grid)
        is_reference = holds & (kind == BusKind.REFERENCE)
        stand_ins = np.flatnonzero(holds & ~np.isin(island, island[is_reference]))
        is_reference[stand_ins[np.unique(island[stand_ins], return_index=True)[1]]] = True
        return BusRoles(island, np.isin(island, island[is_reference]), is_reference, holds, vm_set)

    @property
    def own_slacks(self) -> Ints:
        """`Newton`'s `slack_of` when each reference bus makes up its own power."""
        return np.where(self.is_reference, np.arange(len(self.live)), -1)


@np.errstate(all="ignore")
def solve_power_flow(grid: Grid) -> PowerFlow:
    """Starts from the file's voltages and, if that fails, from a DC estimate and from no load."""
    grid, changes = with_least_impedance(grid, LEAST_IN_POWER_FLOW_PU)
    buses, generators, roles = grid.buses, grid.generators, BusRoles.of(grid)
    scheduled = (generators.p_mw + 1j * generators.q_mvar) * generators.in_service
    load = buses.load_mw + 1j * buses.load_mvar
    injection = (sum_at(generators.bus, scheduled, len(buses)) - load) / grid.base_mva
    newton, switching = Newton(grid, roles.own_slacks, roles.live), Switching.of(grid)
    admittance, share = (
        newton.matrix.entries(switching),
        roles.is_reference[None].astype(np.float64),
    )
    held = roles.holds_voltage[None]

    def problem(vm_pu: Floats, va_deg: Floats) -> Problem:
        start = phasors(np.where(held, roles.vm_set_pu, np.where(vm_pu > 0, vm_pu, 1)), va_deg)
        return Problem(admittance, injection[None], start, held, share, share)

    solution = newton.solve(problem(buses.vm_pu, buses.va_deg))
    for loading in (1.0, 0.0):
        if not solution.converged[0]:
            angles = estimate_angles_deg(grid, roles, loading * injection.real)
            solution = newton.solve(problem(np.ones(len(buses)), angles))
    converged = bool(solution.converged[0] and roles.live.any())
    voltage = solution.voltage * roles.live * (1 if converged else np.nan)
    flows = branch_flows(grid, switching, voltage)
    extra = solution.extra[0] * grid.base_mva
    p_mw = scheduled.real.copy()
    running = np.flatnonzero(generators.in_service)
    first = running[np.unique(generators.bus[running], return_index=True)[1]]
    p_mw[first] += (extra.real * roles.is_reference)[generators.bus[first]]
    bus_mvar = extra.imag + sum_at(generators.bus, scheduled.imag, len(buses))
    shared_mvar = share_reactive_power(grid, bus_mvar[None], generators.in_service)[0]
    q_mvar = np.where(roles.holds_voltage[generators.bus], shared_mvar, scheduled.imag)
    supplying = roles.live[generators.bus].astype(np.float64) * (1 if converged else np.nan)
    return PowerFlow(
        converged=converged,
        iterations=int(solution.iterations[0]),
        vm_pu=np.where(roles.live, np.abs(voltage[0]), np.nan),
        va_deg=np.where(roles.live, np.angle(voltage[0], deg=True), np.nan),
        generator_mw=p_mw * supplying,
        generator_mvar=q_mvar * supplying,
        from_mva=flows.from_power[0] * grid.base_mva,
        to_mva=flows.to_power[0] * grid.base_mva,
        notes=changes + _notes(grid, roles),
    )


def share_reactive_power(grid: Grid, bus_mvar: Floats, running: Bools) -> Floats:
    """From [state, bus] to [state, generator], each at the same point of its own range."""
    generators, bus = grid.generators, grid.generators.bus

    def at_own_bus(values: Floats) -> Floats:
        return sum_at(bus, values * running, len(grid.buses))[..., bus]

    total = bus_mvar[:, bus]
    limits = np.array([generators.q_min_mvar, generators.q_max_mvar])
    # An infinite limit stands in as one that is wide enough for any share of the total.
    wide = np.abs(total) + at_own_bus(np.abs(np.where(np.isinf(limits), 0, limits)).sum(axis=0))
    low, high = np.maximum(limits[0], -wide), np.minimum(limits[1], wide)
    weight = np.where(at_own_bus(high - low) > 0, high - low, 1.0)
    fraction = weight * running / np.where(running, at_own_bus(weight), 1.0)
    return low * running + (total - at_own_bus(low)) * fraction


def estimate_angles_deg(grid: Grid, roles: BusRoles, injection_pu: Floats) -> Floats:
    """A DC power flow, as a start: it carries phase shifts such as 150° across the grid."""
    branches, count = grid.branches, len(grid.buses)
    on = np.flatnonzero(branches.in_service)
    ends = np.concatenate([branches.from_bus[on], branches.to_bus[on]])
    signs, rows = np.repeat([1.0, -1.0], len(on)), np.tile(np.arange(len(on)), 2)
    incidence = sparse.csr_array((signs, (rows, ends)), shape=(len(on), count))
    reactance = np.hypot(branches.r_pu, branches.x_pu) * np.where(branches.x_pu < 0, -1, 1)
    weighted = incidence.T @ sparse.diags_array(1 / reactance[on])
    unknown = np.flatnonzero(roles.live & ~roles.is_reference)
    angles = np.deg2rad(grid.buses.va_deg) * roles.is_reference
    known = injection_pu - grid.buses.shunt_mw / grid.base_mva
    known += weighted @ (np.deg2rad(branches.shift_deg[on]) - incidence @ angles)
    try:
        susceptance = sparse.csc_array((weighted @ incidence)[unknown][:, unknown])
        angles[unknown] = splu(susceptance).solve(known[unknown])
    except RuntimeError:
        return grid.buses.va_deg
    return np.rad2deg(angles)


def with_estimated_start(grid: Grid, snapshot: Grid) -> Grid:
    """For a file with no voltages: a solver that started flat could not cross a 150° shift."""
    buses, generators, roles = snapshot.buses, grid.generators, BusRoles.of(grid)
    output_mw = sum_at(generators.bus, generators.p_mw * generators.in_service, len(buses))
    va_deg = estimate_angles_deg(grid, roles, (output_mw - buses.load_mw) / grid.base_mva)
    vm_pu = np.where(roles.holds_voltage, buses.vm_pu, buses.vm_pu[roles.holds_voltage].mean())
    return replace(grid, buses=replace(grid.buses, vm_pu=vm_pu, va_deg=va_deg))


def _notes(grid: Grid, roles: BusRoles) -> tuple[str, ...]:
    buses = grid.buses
    notes = [
        f"Bus {number} serves as the reference of its island, which has none with a generator."
        for number in buses.id[roles.is_reference & (buses.kind != BusKind.REFERENCE)]
    ]
    dead = np.flatnonzero(~roles.live & (buses.kind != BusKind.ISOLATED))
    if len(dead):
        listed = listing(buses.id[dead].tolist())
        notes.append(
            f"No generator that holds a voltage reaches {len(dead)} bus(es) ({listed}), "
            f"so their {buses.load_mw[dead].sum():.6g} MW of load is not supplied."
        )
    return tuple(notes)
