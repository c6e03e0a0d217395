"""The DSO's optimisation problems, each for one feeder in one scenario.

Flows and targets are per feeder. `start` is a nearby dispatch, which only saves time.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import IntEnum

import numpy as np

from ...audit.outcomes import Violation
from ...audit.states import States
from ...audit.verify import verify_dso
from ...grids.grid import Floats
from ...opf.solvers import Solver
from ...scenarios.case import Network
from ...schemas.errors import LimitsError, SolveError
from ...schemas.market import Quantity
from .feeder import STORAGE_LOSS_WEIGHT, FeederDay, FeederModel

OTHER: dict[Quantity, Quantity] = {"p": "q", "q": "p"}


class Direction(IntEnum):
    """Its value is the sign of the flow in the objective."""

    LOWEST = 1
    HIGHEST = -1


def least_cost(
    day: FeederDay,
    solver: Solver,
    held: Mapping[Quantity, Floats] | None = None,
    start: States | None = None,
) -> States:
    """The cheapest dispatch that is as close to the `held` flows as the feeder can get.

    With none held, this is the market baseline.
    """
    feeder = FeederModel(day, start).add_constraints()
    feeder.hold_interface_voltage(day.case.market_voltage_pu)
    feeder.minimize_cost(feeder.der_cost)
    for quantity, target in (held or {}).items():
        feeder.minimize_cost(feeder.tracking_cost(quantity, target))
    if held and start is None:
        # Losses may be the cheapest way up to a flow, and they rise most where plants absorb.
        for plant in feeder.plants:
            plant.q.start_at(feeder.model, -feeder.model.bounds(plant.q.down)[1] / 2)
    return _solve(feeder, solver, day.case.market_voltage_pu)


def hold_firmly(day: FeederDay, solver: Solver, held: Mapping[Quantity, Floats]) -> States:
    """As `least_cost`, for flows that were promised: no period misses them by more than it must."""
    feeder = FeederModel(day).add_constraints()
    feeder.hold_interface_voltage(day.case.market_voltage_pu)
    feeder.minimize_cost(feeder.der_cost)
    for quantity, target in held.items():
        feeder.minimize_cost(feeder.firm_cost(quantity, target))
    return _solve(feeder, solver, day.case.market_voltage_pu)


def flow_limit(
    day: FeederDay,
    solver: Solver,
    quantity: Quantity,
    direction: Direction,
    other: Floats | None = None,
    start: States | None = None,
) -> States:
    """Push a flow as far as the feeder allows: OP1-OP4, (1), (3), (5) and (7)."""
    draws_most = quantity == "p" and direction == Direction.HIGHEST
    feeder = FeederModel(
        day, _absorbing(day, start) if draws_most and start else start
    ).add_constraints()
    feeder.hold_interface_voltage(day.case.market_voltage_pu)
    goal = float(direction) * feeder.flow(quantity)
    if other is not None:
        goal += day.deviation_price(OTHER[quantity]) * feeder.squared_gap(OTHER[quantity], other)
    if draws_most:
        goal += STORAGE_LOSS_WEIGHT * feeder.storage_loss_mw
    feeder.minimize_flow(goal, tie_break=feeder.der_cost)
    return _solve(feeder, solver, day.case.market_voltage_pu)


def redispatch(
    day: FeederDay,
    solver: Solver,
    p_mw: Floats,
    q_mvar: Floats,
    v_pu: Floats,
    firm: Collection[Quantity] = (),
) -> States:
    """The least-cost dispatch at the agreed setpoint: OPRD, (9). `firm` powers were promised."""
    case = day.case
    feeder = FeederModel(day).add_constraints()
    feeder.minimize_cost(feeder.der_cost)
    if case.binding:
        for quantity in firm:
            feeder.minimize_cost(feeder.firm_cost(quantity, p_mw if quantity == "p" else q_mvar))
        feeder.minimize_cost(case.p_deviation_eur_per_mw2h * feeder.squared_gap("p", p_mw))
        feeder.minimize_cost(case.q_deviation_eur_per_mvar2h * feeder.squared_gap("q", q_mvar))
        feeder.minimize_cost(case.v_deviation_eur_per_pu2h * feeder.squared_voltage_gap(v_pu))
        return _solve(feeder, solver, None)
    buses, bus = case.network.grid.buses, feeder.interface_bus
    v_pu = np.clip(v_pu, buses.vm_min_pu[bus], buses.vm_max_pu[bus])
    feeder.hold_interface_voltage(v_pu)
    return _solve(feeder, solver, v_pu)


def load_only(day: FeederDay, solver: Solver) -> States:
    """The flow with no DER and no limits, which `baseline = "load"` measures from."""
    network, grid = day.case.network, day.case.network.grid
    free, none = np.full(len(grid.generators), np.inf), np.zeros(len(grid.buses))
    generators = replace(
        grid.generators,
        p_min_mw=-free,
        p_max_mw=free,
        q_min_mvar=-free,
        q_max_mvar=free,
        in_service=np.arange(len(free)) == 0,
    )
    unlimited = replace(
        grid,
        buses=replace(grid.buses, vm_min_pu=none + 0.5, vm_max_pu=none + 1.5),
        branches=replace(grid.branches, rating_mva=np.full(len(grid.branches), np.inf)),
        generators=generators,
    )
    bare = Network(unlimited, network.flow_limit, network.load_mw, network.load_mvar)
    feeder = FeederModel(FeederDay(replace(day.case, network=bare), day.scenario)).add_constraints()
    feeder.hold_interface_voltage(day.case.market_voltage_pu)
    feeder.minimize_cost(feeder.flow("p"))
    return feeder.solve(solver)


def _absorbing(day: FeederDay, near: States) -> States:
    """OP2 raises the losses, so it has local optima. The best have plants off and absorbing."""
    available_mw = day.actions.available_mw(day.scenario, near.period)
    if near.scenario[0] != day.scenario:
        # This is already OP2's answer, in another weather.
        had_mw = day.actions.available_mw(near.scenario, near.period)
        grown = np.divide(available_mw, had_mw, out=np.zeros_like(had_mw), where=had_mw > 0)
        scenario = np.full(len(near), day.scenario)
        mvar = np.where(had_mw > 0, near.plant_mvar * grown, -available_mw)
        return replace(near, scenario=scenario, plant_mvar=mvar)
    slopes = [plant.mvar_per_mw for plant in day.case.network.plants]
    return replace(near, plant_mw=0.0 * available_mw, plant_mvar=-available_mw * slopes)


def _solve(feeder: FeederModel, solver: Solver, voltage_pu: float | Floats | None) -> States:
    """Tells limits that cannot be met, which is an answer, from a solver that failed."""
    try:
        return feeder.solve(solver)
    except SolveError:
        day = feeder.day
        closest = FeederModel(day, soft=True).add_constraints()
        if voltage_pu is not None:
            closest.hold_interface_voltage(voltage_pu)
        closest.minimize_cost(closest.der_cost)
        violations = _limits_passed(day, closest.solve(solver))
        if not violations:
            raise
        lines = "".join(f"\n  {violation}" for violation in violations[:5])
        raise LimitsError(
            f"{day.case.name} cannot keep its own grid within its limits. "
            f"At best {len(violations)} are passed, the worst being:{lines}"
        ) from None


def _limits_passed(day: FeederDay, dispatch: States) -> list[Violation]:
    # The other scenarios' states are rightly missing from one scenario's dispatch.
    found = verify_dso(day.case, dispatch).violations
    return [violation for violation in found if violation.kind != "missing_state"]
