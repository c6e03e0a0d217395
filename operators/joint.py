"""The TSO and all feeders as one problem, as an operator who knew everything would solve it.

It is the yardstick for what privacy costs, so the same SCOPF also prices any given flows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..audit.outcomes import Violations
from ..audit.states import States
from ..audit.verify import verify_dso, verify_tso
from ..grids.grid import Floats, Ints
from ..opf.evaluate import Point
from ..scenarios.case import DsoCase, TsoCase
from .dso.goal import Goal
from .dso.nlp.feeder import FeederDay, FeederModel, interface_flow
from .dso.nlp.problems import NlpFeeder
from .planning.workers import Task, Workers
from .tso.buying.flows import Flows, Supplies
from .tso.costs import operating_cost_eur
from .tso.day import GridDay
from .tso.grid_model import GridModel, Softness
from .tso.outage_search import Problem, SecuredDay, secure_day


@dataclass(frozen=True, eq=False)
class System:
    """All operators' cases, the DSOs' in the order of the TSO's interfaces, and the market."""

    tso: TsoCase
    dsos: Sequence[DsoCase]
    market_mw: Floats


@dataclass(frozen=True, eq=False)
class Operation:
    """How the whole system runs: the TSO's day and the DSOs' dispatches, by scenario.

    The costs are expected ones, and count no payment between operators.
    """

    grid: Sequence[SecuredDay]
    feeders: Sequence[Sequence[States]]
    tso_eur: float
    dso_eur: float
    violations: Violations

    @property
    def total_eur(self) -> float:
        return self.tso_eur + self.dso_eur


def uncoordinated(system: System, workers: Workers) -> Operation:
    """Each DSO follows the market, and the TSO copes with the flows that come of it."""
    tasks = [
        Task(
            f"{case.name}, baseline, scenario {name}",
            partial(_baseline, case, index, workers.solver),
        )
        for index, name in enumerate(system.tso.horizon.scenarios)
        for case in system.dsos
    ]
    found, count = workers.map(tasks, "baselines"), len(system.dsos)
    by_scenario = [found[first : first + count] for first in range(0, len(found), count)]
    return at_dispatches(system, by_scenario, workers)


def at_dispatches(
    system: System, feeders: Sequence[Sequence[States]], workers: Workers
) -> Operation:
    """The TSO's cheapest secure day at the flows of these [scenario][DSO] dispatches."""
    tasks = []
    for day, name in zip(_days(system, feeders), system.tso.horizon.scenarios, strict=True):
        run = partial(secure_day, Problem.active(day), workers.solver)
        tasks.append(Task(f"{system.tso.name}, at the delivered flows, scenario {name}", run))
    return _operation(system, workers.map(tasks, "at the delivered flows"), feeders)


def joint_optimum(system: System, near: Operation, workers: Workers) -> Operation:
    """Each scenario with flows of its own, and each interface at one voltage on both sides."""
    tasks, names = [], system.tso.horizon.scenarios
    for day, name, *start in zip(
        _days(system, near.feeders), names, near.grid, near.feeders, strict=True
    ):
        run = partial(_solve_jointly, system, day, workers.solver, *start)
        tasks.append(Task(f"joint problem, scenario {name}", run))
    grid, feeders = zip(*workers.map(tasks, "joint problem"), strict=True)
    return _operation(system, grid, feeders)


class _JointModel(GridModel):
    """`dispatches` are the feeders' start, and take their solution when it is read."""

    def __init__(
        self,
        dsos: Sequence[DsoCase],
        dispatches: list[States],
        day: GridDay,
        rows: Ints,
        known: States,
        softness: Softness,
    ) -> None:
        super().__init__(day, rows, known, softness)
        self._dsos, self._dispatches, self._feeders = dsos, dispatches, []

    def buy_active_power(self, offers: Supplies) -> None:
        """The feeders themselves stand in for their offers, and their costs for payments."""
        for index, case in enumerate(self._dsos):
            self._connect(index, case)

    def _connect(self, index: int, case: DsoCase) -> None:
        model, bus = self.model, self.day.case.interfaces[index].bus
        start = self._dispatches[index].take(self.time.period)
        selection = replace(self.selection, held_mwh=None, held_ratio=None)
        with model.only_in(self.time.normal):
            feeder = FeederModel(
                FeederDay(case, self.day.scenario), start, within=(model, selection)
            ).add_constraints()
            model.equal(
                feeder.ac.voltage_squared[feeder.interface_bus], self.ac.voltage_squared[bus]
            )
        share = case.copies / self.unit_mva
        self.payments.append(feeder.der_cost * share)
        p = self.carried_flow(feeder.flow("p") * share, self.before.interface_mw[:, index])
        q = self.carried_flow(feeder.flow("q") * share, self.before.interface_mvar[:, index])
        self.add_interface(bus, p, q)
        self.other_stores += feeder.stores
        self._feeders.append(feeder)

    def read(self, point: Point) -> States:
        self._dispatches[:] = [each.read(point).take(self.time.normal) for each in self._feeders]
        return super().read(point)


def _solve_jointly(
    system: System, day: GridDay, solver: str, grid: SecuredDay, feeders: Sequence[States]
) -> tuple[SecuredDay, list[States]]:
    dispatches = list(feeders)
    model = partial(_JointModel, system.dsos, dispatches)
    problem = replace(Problem.active(day), model=model, couples_periods=True)
    return secure_day(problem, solver, grid), dispatches


def _baseline(case: DsoCase, scenario: int, solver: str) -> States:
    return NlpFeeder(FeederDay(case, scenario), solver).solve(Goal()).detail


def _days(system: System, feeders: Sequence[Sequence[States]]) -> list[GridDay]:
    """Active and reactive power are priced together, and all limits apply."""
    copies = [case.copies for case in system.dsos]
    mw, mvar = (
        np.array([[interface_flow(each, key) for each in row] for row in feeders]).swapaxes(1, 2)
        for key in ("p", "q")
    )
    flows = Flows.by_scenario(mw * copies, mvar * copies)
    return [GridDay(system.tso, scenario, system.market_mw, flows) for scenario in range(len(mw))]


def _operation(
    system: System, grid: Sequence[SecuredDay], feeders: Sequence[Sequence[States]]
) -> Operation:
    """Every state is checked by the independent power flow."""
    tso_eur = dso_eur = 0.0
    for scenario, day in enumerate(_days(system, feeders)):
        probability = system.tso.horizon.probabilities[scenario]
        tso_eur += probability * sum(operating_cost_eur(day, grid[scenario].states).values())
        for case, dispatch in zip(system.dsos, feeders[scenario], strict=True):
            feeder_eur = FeederDay(case, scenario).der_cost_eur(dispatch).sum()
            dso_eur += probability * case.copies * float(feeder_eur)
    found = verify_tso(system.tso, States.concatenate([day.states for day in grid])).violations
    for case, dispatches in zip(system.dsos, zip(*feeders, strict=True), strict=True):
        found += verify_dso(case, States.concatenate(dispatches)).violations
    return Operation(grid, feeders, tso_eur, dso_eur, Violations.of(found))
