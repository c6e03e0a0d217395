"""One AC optimal power flow, with the meaning that MATPOWER's `runopf` gives a case."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..grids.grid import BusKind, Cost, Floats, Grid, PolynomialCost
from ..schemas.errors import InputError, SolveError
from .algebra import Expr, Value, total
from .model import Model
from .network import PolarNetwork, Wiring
from .solvers import Solver


@dataclass(frozen=True, eq=False)
class OpfResult:
    """`objective` is in the case's own currency per hour."""

    objective: float
    solver: str
    iterations: int
    vm_pu: Floats
    va_deg: Floats
    generator_mw: Floats
    generator_mvar: Floats


def solve_opf(grid: Grid, solver_name: str) -> OpfResult:
    """Minimise the generators' costs within voltage, apparent-power and angle limits."""
    _require_costs(grid)
    model, unit = Model(1), grid.base_mva
    network = PolarNetwork(model, grid, unit, Wiring())
    p_in: list[list[Value]] = [[-load / unit] for load in grid.buses.load_mw]
    q_in: list[list[Value]] = [[-load / unit] for load in grid.buses.load_mvar]
    outputs = [_generator(model, grid, index) for index in range(len(grid.generators))]
    for bus, (p, q) in zip(grid.generators.bus, outputs, strict=True):
        p_in[bus].append(p)
        q_in[bus].append(q)
    network.balance(p_in, q_in)
    network.limit_flows("power")
    _limit_angles(network)
    model.start_at(network.vm, grid.buses.vm_pu[None, :])

    solver = Solver(solver_name)
    try:
        point = solver.solve(model)
    except SolveError as error:
        raise SolveError(f"{grid.source}: {error}. Its limits may not admit any flow.") from error
    vm_pu, va_deg = network.read(point)
    return OpfResult(
        objective=point.objective,
        solver=solver_name,
        iterations=solver.iterations,
        vm_pu=vm_pu[0],
        va_deg=va_deg[0],
        generator_mw=point.values([p for p, _ in outputs])[0] * unit,
        generator_mvar=point.values([q for _, q in outputs])[0] * unit,
    )


def _require_costs(grid: Grid) -> None:
    generators = grid.generators
    for index in np.flatnonzero(generators.in_service):
        if generators.p_cost[index] is None:
            raise InputError.at(
                grid.source,
                f"generator {generators.id[index]}",
                "has no cost, so there is nothing to optimise",
                "Give every generator a cost (mpc.gencost), or use `gridpact powerflow`",
            )


def _generator(model: Model, grid: Grid, index: int) -> tuple[Expr, Expr]:
    generators, unit = grid.generators, grid.base_mva
    if not generators.in_service[index]:
        return Expr({}), Expr({})
    p_min, p_max = generators.p_min_mw[index], generators.p_max_mw[index]
    q_min, q_max = generators.q_min_mvar[index], generators.q_max_mvar[index]
    if p_min > p_max or q_min > q_max:
        raise InputError.at(
            grid.source,
            f"generator {generators.id[index]}",
            "has a lower limit above its upper limit",
            "Correct its limits",
        )
    p = model.variable(p_min / unit, p_max / unit, generators.p_mw[index] / unit)
    q = model.variable(q_min / unit, q_max / unit, generators.q_mvar[index] / unit)
    if p_min < 0 and p_max == 0 and (q_min or q_max):
        if q_min and q_max:
            raise InputError.at(
                grid.source,
                f"generator {generators.id[index]}",
                "is a dispatchable load with two reactive limits, so it has no power factor",
                "Set Qmin or Qmax to 0",
            )
        model.equal(q, p * ((q_min or q_max) / p_min))
    p1, p2, q1_min, q1_max, q2_min, q2_max = generators.capability[index] / unit
    if p1 != p2:
        model.within(q - (q2_max - q1_max) / (p2 - p1) * (p - p1), upper=q1_max)
        model.within(q - (q2_min - q1_min) / (p2 - p1) * (p - p1), lower=q1_min)
    for cost, power in ((generators.p_cost[index], p), (generators.q_cost[index], q)):
        if cost is not None:
            model.minimize(_cost(model, cost, power * unit, unit))
    return p, q


def _cost(model: Model, cost: Cost, power: Expr, unit: float) -> Expr:
    if isinstance(cost, PolynomialCost):
        return total(c * power**degree for degree, c in enumerate(cost.coefficients))
    # As in MATPOWER, a piecewise cost is the highest of its segments' lines.
    height = model.variable(start=max(y for _, y in cost.points) / unit)
    for (x1, y1), (x2, y2) in pairwise(cost.points):
        model.within(height - (y1 + (y2 - y1) / (x2 - x1) * (power - x1)) / unit, lower=0.0)
    return height * unit


def _limit_angles(network: PolarNetwork) -> None:
    grid = network.grid
    branches = grid.branches
    for bus in np.flatnonzero(grid.buses.kind == BusKind.REFERENCE).tolist():
        network.hold_angle(bus)
    for branch in network.flows:
        lower = math.radians(branches.angle_min_deg[branch])
        upper = math.radians(branches.angle_max_deg[branch])
        if math.isfinite(lower) or math.isfinite(upper):
            across = network.va[branches.from_bus[branch]] - network.va[branches.to_bus[branch]]
            network.model.within(across, lower, upper)
