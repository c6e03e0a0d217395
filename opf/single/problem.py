"""One AC optimal power flow, with the meaning that MATPOWER's `runopf` gives a case."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...grids.ac.admittance import Switching, branch_flows, phasors
from ...grids.breakers import LEAST_IN_OPF_PU, with_least_impedance
from ...grids.grid import BusKind, Cost, Floats, Grid, PolynomialCost
from ...grids.powerflow import BusRoles, PowerFlow, estimate_angles_deg
from ...schemas.errors import LimitsError, SolveError
from ..algebra import Expr, Value, total
from ..equations.network import PolarNetwork, Wiring
from ..evaluate import Point
from ..model import Model
from ..solvers import Solver
from .checks import checked_case, load_mvar_per_mw, violated_limits

_LIMITS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class OpfResult:
    """`objective` is in the case's own currency per hour, and `flow` is the optimal state."""

    objective: float
    flow: PowerFlow


def solve_opf(grid: Grid, solver_name: str) -> OpfResult:
    """Minimise the generators' costs within their limits and the grid's.

    If no point meets them, a LimitsError names the limits that the nearest point violates.
    """
    grid, notes = checked_case(grid)
    grid, changes = with_least_impedance(grid, LEAST_IN_OPF_PU)
    solver, problem = Solver(solver_name), _Problem(grid)
    try:
        try:
            point = solver.solve(problem.model)
        except SolveError:
            # Gekko refuses more equations than unknowns, which fixed voltages can bring about.
            grid = replace(grid, buses=replace(grid.buses, vm_max_pu=grid.buses.vm_max_pu + 1e-8))
            problem = _Problem(grid)
            problem.start_at(_feasible_state(grid, solver))
            point = solver.solve(problem.model, warm=True)
    except SolveError as error:
        raise SolveError(f"{grid.source}: {error}. Try `gridpact powerflow` on it.") from error
    return OpfResult(point.objective, problem.state(point, solver.iterations, notes + changes))


def _feasible_state(grid: Grid, solver: Solver) -> PowerFlow:
    relaxed = _Problem(grid, soft=True)
    nearest = relaxed.state(solver.solve(relaxed.model), solver.iterations)
    if violated := violated_limits(grid, nearest):
        lines = [f"{grid.source}: no dispatch was found that meets all limits. At the nearest:"]
        lines += violated[:_LIMITS_SHOWN]
        if len(violated) > _LIMITS_SHOWN:
            lines.append(f"and {len(violated) - _LIMITS_SHOWN} more")
        raise LimitsError("\n  ".join(lines))
    return nearest


class _Problem:
    """With `soft` limits it has no costs, and violates the limits as little as it can."""

    def __init__(self, grid: Grid, soft: bool = False) -> None:
        self.grid, self.model, self._soft = grid, Model(1), soft
        unit, generators = grid.base_mva, grid.generators
        self.network = PolarNetwork(self.model, grid, unit, 1.0 if soft else None)
        self.network.limit_voltages()
        self.network.add_branches(Wiring())
        self._running = np.flatnonzero(generators.in_service)
        self._p: list[Expr] = []
        self._q: list[Expr] = []
        p_in: list[list[Value]] = [[-load / unit] for load in grid.buses.load_mw]
        q_in: list[list[Value]] = [[-load / unit] for load in grid.buses.load_mvar]
        for index in self._running.tolist():
            p, q = self._generator(index)
            p_in[generators.bus[index]].append(p)
            q_in[generators.bus[index]].append(q)
        self.network.balance(p_in, q_in)
        self.network.limit_flows("power")
        self._limit_angles()
        self._start(grid.buses.vm_pu, _start_angles_deg(grid), generators.p_mw, generators.q_mvar)

    def start_at(self, state: PowerFlow) -> None:
        self._start(state.vm_pu, state.va_deg, state.generator_mw, state.generator_mvar)

    def state(self, point: Point, iterations: int, notes: tuple[str, ...] = ()) -> PowerFlow:
        grid, unit = self.grid, self.grid.base_mva
        (vm_pu,), (va_deg,) = self.network.read(point)
        flows = branch_flows(grid, Switching.of(grid), phasors(vm_pu, va_deg)[None])
        output = np.zeros((2, len(grid.generators)))
        output[:, self._running] = np.vstack([point.values(self._p), point.values(self._q)]) * unit
        live = grid.buses.kind != BusKind.ISOLATED
        return PowerFlow(
            converged=True,
            iterations=iterations,
            vm_pu=np.where(live, vm_pu, np.nan),
            va_deg=np.where(live, va_deg, np.nan),
            generator_mw=output[0],
            generator_mvar=output[1],
            from_mva=flows.from_power[0] * unit,
            to_mva=flows.to_power[0] * unit,
            notes=notes,
        )

    def _start(self, vm_pu: Floats, va_deg: Floats, p_mw: Floats, q_mvar: Floats) -> None:
        vm_pu, va_deg = np.where(vm_pu > 0, vm_pu, 1.0), np.nan_to_num(va_deg)
        self.network.start_at(vm_pu[None], va_deg[None], self.grid.branches.ratio[None])
        for variables, values in ((self._p, p_mw), (self._q, q_mvar)):
            self.model.start_at(variables, values[None, self._running] / self.grid.base_mva)

    def _generator(self, index: int) -> tuple[Expr, Expr]:
        generators, unit = self.grid.generators, self.grid.base_mva
        p = self._output(generators.p_min_mw[index] / unit, generators.p_max_mw[index] / unit)
        q = self._output(generators.q_min_mvar[index] / unit, generators.q_max_mvar[index] / unit)
        self._p.append(p)
        self._q.append(q)
        if ratio := load_mvar_per_mw(generators, index):
            self.model.equal(q, p * ratio)
        p1, p2, q1_min, q1_max, q2_min, q2_max = generators.capability[index] / unit
        if p1 != p2:
            self.network.limit(q - (q2_max - q1_max) / (p2 - p1) * (p - p1), upper=q1_max)
            self.network.limit(q - (q2_min - q1_min) / (p2 - p1) * (p - p1), lower=q1_min)
        for cost, power in ((generators.p_cost[index], p), (generators.q_cost[index], q)):
            if cost is not None and not self._soft:
                self.model.minimize(self._cost(cost, power * unit))
        return p, q

    def _output(self, lower: float, upper: float) -> Expr:
        if not self._soft:
            return self.model.variable(lower, upper)
        output = self.model.variable()
        self.network.limit(output, lower, upper)
        return output

    def _cost(self, cost: Cost, power: Expr) -> Expr:
        if isinstance(cost, PolynomialCost):
            return total(c * power**degree for degree, c in enumerate(cost.coefficients))
        # As in MATPOWER, a piecewise cost is the highest of its segments' lines.
        unit = self.grid.base_mva
        height = self.model.variable(start=max(y for _, y in cost.points) / unit)
        for (x1, y1), (x2, y2) in pairwise(cost.points):
            line = y1 + (y2 - y1) / (x2 - x1) * (power - x1)
            self.model.within(height - line / unit, lower=0.0)
        return height * unit

    def _limit_angles(self) -> None:
        network, branches = self.network, self.grid.branches
        for bus in np.flatnonzero(self.grid.buses.kind == BusKind.REFERENCE).tolist():
            network.hold_angle(bus)
        for branch in network.flows:
            lower = math.radians(branches.angle_min_deg[branch])
            upper = math.radians(branches.angle_max_deg[branch])
            if math.isfinite(lower) or math.isfinite(upper):
                across = network.va[branches.from_bus[branch]] - network.va[branches.to_bus[branch]]
                network.limit(across, lower, upper)


def _start_angles_deg(grid: Grid) -> Floats:
    """The file's own, unless they are flat: IPOPT would not find its way across a 150° shift."""
    buses = grid.buses
    if np.ptp(buses.va_deg[buses.kind != BusKind.REFERENCE].tolist() or [0.0]):
        return buses.va_deg
    return estimate_angles_deg(grid, BusRoles.of(grid), buses.shunt_mw / grid.base_mva)
