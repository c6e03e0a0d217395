"""Stored states as power flows: what they ask of the grid, and whether the grid can do it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..grids.ac.admittance import Complexes, Switching, branch_flows, phasors, sum_at
from ..grids.ac.balancing import PlannedControls
from ..grids.ac.newton import Newton, Problem, Solution
from ..grids.grid import Bools, BusKind, Floats, Grid, Ints
from ..grids.outages import lost_branches, running_generators, with_running
from ..grids.powerflow import BusRoles
from ..scenarios.case import Interface, Network
from .states import States
from .violations import LimitChecker, Measure

COLLAPSE = Measure("collapse", "power-flow solutions", ["the whole grid"])
_BRANCH_STATES_PER_CHUNK = 200_000


def chunk_rows(grid: Grid, count: int) -> Iterator[Ints]:
    """Parts of a size that keeps the working arrays small."""
    size = max(1, _BRANCH_STATES_PER_CHUNK // (len(grid.branches) + 1))
    for first in range(0, count, size):
        yield np.arange(first, min(first + size, count))


def chunks(grid: Grid, states: States) -> Iterator[States]:
    return map(states.take, chunk_rows(grid, len(states)))


def switching_of(network: Network, states: States) -> Switching:
    switching = Switching.of(network.grid, len(states))
    switching.closed[lost_branches(network.grid, states.outage)] = False
    switching.ratio[:, [tap.branch for tap in network.tap_changers]] = states.tap_ratio
    return switching


def bus_shift_mw(network: Network, states: States) -> Floats:
    buses = [load.bus for load in network.flexible_loads]
    return sum_at(buses, states.shift_mw, len(network.grid.buses))


def demand_mva(network: Network, interfaces: Sequence[Interface], states: States) -> Complexes:
    """What each bus draws, [state, bus]: everything but the generators."""
    count = len(network.grid.buses)
    load_mw, load_mvar = network.load_mw[states.period], network.load_mvar[states.period]
    mvar_per_mw = np.divide(load_mvar, load_mw, out=np.zeros(load_mw.shape), where=load_mw != 0)
    moved_mw = bus_shift_mw(network, states) - (states.shed_mw if states.shed_mw.size else 0)
    demand = load_mw + 1j * load_mvar + moved_mw * (1 + 1j * mvar_per_mw)
    for elements, drawn in (
        (network.plants, -states.plant_mw - 1j * states.plant_mvar),
        (network.stores, states.charge_mw - states.discharge_mw),
        (interfaces, states.interface_mw + 1j * states.interface_mvar),
    ):
        demand += sum_at([element.bus for element in elements], drawn, count)
    return demand


def planned_controls(
    network: Network,
    interfaces: Sequence[Interface],
    states: States,
    reach_mw: Floats | float = np.inf,
) -> PlannedControls:
    """The states' controls, with their voltages as the generators' setpoints."""
    switching = switching_of(network, states)
    return PlannedControls(
        demand_mva=demand_mva(network, interfaces, states),
        vm_set_pu=states.vm_pu,
        generator_mw=states.generator_mw,
        generator_mvar=states.generator_mvar,
        running=running_generators(network.grid, states.outage),
        reach_mw=np.broadcast_to(reach_mw, states.generator_mw.shape),
        closed=switching.closed,
        ratio=switching.ratio,
    )


def check_power_flow(
    checker: LimitChecker, network: Network, interfaces: Sequence[Interface], states: States
) -> None:
    """Solve each state from its controls, compare, and hold the solution to the grid's limits."""
    grid = network.grid
    power_flow = OutagePowerFlow(grid)
    roles, buses = power_flow.roles, grid.buses.labels
    stranded = ~roles.live & (grid.buses.kind != BusKind.ISOLATED)
    for part in chunks(grid, states):
        running = running_generators(grid, part.outage)
        output = (part.generator_mw + 1j * part.generator_mvar) * running
        generated: Complexes = sum_at(grid.generators.bus, output, len(buses))
        supply = generated - demand_mva(network, interfaces, part)
        stored = np.where(roles.live, phasors(part.vm_pu, part.va_deg), 1.0)
        switching = switching_of(network, part)
        solution = power_flow.solve(switching, running, supply / grid.base_mva, stored)
        report_collapses(checker, part.take(~solution.converged))
        lacking = solution.extra * grid.base_mva
        lacking[:, stranded] = -supply[:, stranded]
        checker.equal(Measure("balance", "MW", buses), part, lacking.real, 0.0)
        checker.equal(Measure("balance", "MVAr", buses), part, lacking.imag, 0.0)
        difference = np.abs(solution.voltage - stored)
        checker.equal(Measure("voltage_mismatch", "p.u.", buses), part, difference, 0.0)
        check_grid_limits(checker, network, part, solution.voltage)


def plain_power_flow(
    newton: Newton,
    roles: BusRoles,
    switching: Switching,
    supply_pu: Complexes,
    start: Complexes,
    has_generator: Bools | bool = True,
) -> Solution:
    """Generator buses hold the voltage of `start`, and reference buses make up the balance."""
    share = np.broadcast_to(roles.is_reference.astype(np.float64), start.shape)
    holds_voltage = np.broadcast_to(roles.holds_voltage & has_generator, start.shape)
    admittance = newton.matrix.entries(switching)
    return newton.solve(Problem(admittance, supply_pu, start, holds_voltage, share, share))


class OutagePowerFlow:
    """Plain power flows of states that may have lost generators, the slack among them."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.roles = grid, BusRoles.of(grid)
        self._newton = Newton(grid, self.roles.own_slacks, self.roles.live)

    def solve(
        self, switching: Switching, running: Bools, supply_pu: Complexes, start: Complexes
    ) -> Solution:
        grid = self._grid
        has_generator = sum_at(grid.generators.bus, running, len(grid.buses))
        solution = plain_power_flow(
            self._newton, self.roles, switching, supply_pu, start, has_generator
        )
        # The few states whose reference bus has no generator left are balanced at another.
        orphans = (self.roles.is_reference & ~has_generator).any(axis=1)
        for left in np.unique(running[orphans], axis=0):
            rows = np.flatnonzero((running == left).all(axis=1))
            roles = BusRoles.of(with_running(grid, left))
            newton = Newton(grid, roles.own_slacks, roles.live)
            own = Switching(switching.closed[rows], switching.ratio[rows])
            solution.put(rows, plain_power_flow(newton, roles, own, supply_pu[rows], start[rows]))
        return solution


def report_collapses(checker: LimitChecker, states: States) -> None:
    for state in np.column_stack([states.scenario, states.period, states.outage]).tolist():
        checker.count(COLLAPSE, state, found=0, wanted=1)


def check_grid_limits(
    checker: LimitChecker, network: Network, states: States, voltage: Complexes
) -> None:
    grid = network.grid
    buses, branches = grid.buses, grid.branches
    live = BusRoles.of(grid).live
    measure = Measure("voltage", "p.u.", buses.labels)
    magnitude = np.where(live, np.abs(voltage), np.nan)
    checker.within(measure, states, magnitude, buses.vm_min_pu, buses.vm_max_pu)
    with np.errstate(invalid="ignore"):
        flows = branch_flows(grid, switching_of(network, states), np.where(live, voltage, 0))
    loading_pu = flows.loading(network.flow_limit)
    measure = Measure("flow", "MVA", branches.labels)
    checker.within(measure, states, loading_pu * grid.base_mva, high=branches.rating_mva)


def check_generator_power(checker: LimitChecker, grid: Grid, states: States) -> None:
    measure = Measure("generator", "MW", grid.generators.labels)
    checker.within(measure, states, states.generator_mw, *generator_limits(grid, states, "MW"))


def generator_limits(grid: Grid, states: States, unit: str) -> tuple[Floats, Floats]:
    """The least and most "MW" or "MVAr", [state, generator]. One that does not run has 0."""
    generators, running = grid.generators, running_generators(grid, states.outage)
    low, high = generators.q_min_mvar, generators.q_max_mvar
    if unit == "MW":
        low, high = generators.p_min_mw, generators.p_max_mw
    return np.where(running, low, 0.0), np.where(running, high, 0.0)
