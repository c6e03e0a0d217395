"""A goal as an AC optimal power flow of one feeder in one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....audit.outcomes import Violation
from ....audit.states import States
from ....audit.verify import verify_dso
from ....grids.grid import Floats, Ints
from ....opf.evaluate import Point
from ....opf.solvers import Solver, Start
from ....scenarios.case import Network
from ....schemas.errors import LimitsError, SolveError
from ...planning.effort import effort_of
from ...planning.energy import device_mw
from ..goal import HOLDING, STORAGE_LOSS_WEIGHT, Direction, Dispatch, Extreme, Goal, Room, Target
from .feeder import FeederDay, FeederModel, interface_flow
from .pinned import PinnedFeederModel
from .response import NlpResponse

# OP4 raises the losses too. It starts with the plants absorbing this share of what they can.
ABSORBING_START = 0.8


@dataclass(frozen=True, eq=False)
class NlpFeeder:
    day: FeederDay
    solver: str

    def solve(self, goal: Goal, starts: Sequence[Dispatch[States]] = ()) -> Dispatch[States]:
        day, solver = self.day, Solver(self.solver, start=_start(goal))
        feeder = _problem(day, goal, starts[0].detail if starts else None)
        point = _solve(feeder, goal, solver)
        states = feeder.read(point)
        is_pinned = isinstance(feeder, PinnedFeederModel)
        return Dispatch(
            scenario=day.scenario,
            flows={"p": interface_flow(states, "p"), "q": interface_flow(states, "q")},
            v_pu=states.vm_pu[:, feeder.interface_bus],
            cost_eur=day.der_cost_eur(states),
            device_mw=device_mw(states),
            device_mwh=np.hstack([states.energy_mwh, np.zeros_like(states.shift_mw)]),
            push_share=point.value(feeder.share) if is_pinned else np.ones(len(states)),
            effort=effort_of(solver),
            detail=states,
        )

    def response(self, dispatch: Dispatch[States]) -> NlpResponse:
        return NlpResponse(self.day.case.network, dispatch.detail)

    @property
    def voltage_limits_pu(self) -> tuple[float, float]:
        return self.day.voltage_limits_pu


def _start(goal: Goal) -> Start:
    """OP2's start chooses among its local optima, and centring does not speed up OP1."""
    if goal.extreme and goal.extreme.quantity == "p":
        return Start.KEPT if goal.extreme.is_highest_import else Start.USUAL
    return Start.CENTRED


def _problem(day: FeederDay, goal: Goal, start: States | None) -> FeederModel:
    if start is not None and goal.extreme and goal.extreme.is_highest_import:
        start = _absorbing(day, start)
    elif start is not None and goal.extreme == ("q", Direction.HIGHEST):
        start = replace(start, plant_mvar=-ABSORBING_START * _most_mvar(day, start.period))
    if goal.pinned:
        feeder = PinnedFeederModel(day, start or goal.pinned.detail, goal.pinned, goal.push_mw)
    else:
        feeder = FeederModel(day, start)
    feeder.add_constraints()
    _hold_voltage(feeder, goal)
    if goal.extreme:
        _minimize_flow(feeder, goal, goal.extreme)
    else:
        _minimize_cost(feeder, goal)
    if goal.held and start is None and not goal.pinned:
        # Losses may be the cheapest way up to a flow, and they rise most where plants absorb.
        for plant in feeder.plants:
            plant.q.start_at(feeder.model, -feeder.model.bounds(plant.q.down)[1] / 2)
    return feeder


def _hold_voltage(feeder: FeederModel, goal: Goal) -> None:
    if goal.voltage_pu is None:
        feeder.hold_interface_voltage(feeder.day.case.market_voltage_pu)
    elif isinstance(goal.voltage_pu, Room):
        feeder.leave_room(goal.voltage_pu)
    elif not isinstance(goal.voltage_pu, Target):
        feeder.hold_interface_voltage(np.clip(goal.voltage_pu, *feeder.day.voltage_limits_pu))


def _minimize_flow(feeder: FeederModel, goal: Goal, extreme: Extreme) -> None:
    """OP1-OP4: (1), (3), (5) and (7)."""
    power = float(extreme.direction) * feeder.flow(extreme.quantity)
    for quantity, flow in goal.held.items():
        power += feeder.weighted_gap(quantity, flow, HOLDING)
    if extreme.is_highest_import:
        power += STORAGE_LOSS_WEIGHT * feeder.storage_loss_mw
    feeder.minimize_flow(power, tie_break=feeder.der_cost)


def _minimize_cost(feeder: FeederModel, goal: Goal) -> None:
    """With targets for both flows and the voltage, this is OPRD, (9)."""
    dearest = feeder.day.dearest_eur_per_mwh
    feeder.minimize_cost(feeder.der_cost)
    if goal.promise:
        for quantity, flow in goal.promise.flows.items():
            feeder.minimize_cost(feeder.firm_cost(quantity, flow, goal.promise.tolerance_mva))
    for quantity, flow in goal.held.items():
        feeder.minimize_cost(feeder.tracking_cost(quantity, flow))
    for quantity, target in goal.targets.items():
        feeder.minimize_cost(target.price * feeder.squared_gap(quantity, target.values))
    if isinstance(voltage := goal.voltage_pu, Target):
        feeder.minimize_cost(voltage.price * feeder.squared_voltage_gap(voltage.values))
    for quantity, price in goal.flow_prices.items():
        feeder.minimize_cost(price * dearest * feeder.flow(quantity))
    if goal.curtailment_worth:
        feeder.minimize_cost(-goal.curtailment_worth * dearest * feeder.curtailed_mw)


def load_only(day: FeederDay, solver: str) -> States:
    """The flow with no DER and no limits."""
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
    loads = Network(unlimited, network.flow_limit, network.load_mw, network.load_mvar)
    feeder = FeederModel(FeederDay(replace(day.case, network=loads), day.scenario))
    feeder.add_constraints()
    feeder.hold_interface_voltage(day.case.market_voltage_pu)
    feeder.minimize_cost(feeder.flow("p"))
    return feeder.read(feeder.solve(Solver(solver)))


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
    return replace(near, plant_mw=0.0 * available_mw, plant_mvar=-_most_mvar(day, near.period))


def _most_mvar(day: FeederDay, periods: Ints) -> Floats:
    slopes = [plant.mvar_per_mw for plant in day.case.network.plants]
    return day.actions.available_mw(day.scenario, periods) * slopes


def _solve(feeder: FeederModel, goal: Goal, solver: Solver) -> Point:
    """Tells limits that cannot be met, which is an answer, from a solver that failed."""
    try:
        return feeder.solve(solver)
    except SolveError:
        # The pinned dispatch itself keeps the limits, and a dispatch can do without its room.
        if goal.pinned or isinstance(goal.voltage_pu, Room):
            raise
        day = feeder.day
        closest = FeederModel(day, soft=True).add_constraints()
        _hold_voltage(closest, goal)
        closest.minimize_cost(closest.der_cost)
        violations = _limits_passed(day, closest.read(closest.solve(solver)))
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
