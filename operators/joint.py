"""The TSO and all feeders as one problem, as an operator who knew everything would solve it.

It is the yardstick for what privacy costs, so the same SCOPF also prices any given flows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..audit.costs import dso_cost_eur, tso_cost_eur
from ..audit.delivered import Delivered
from ..audit.outcomes import Violations
from ..audit.states import States
from ..audit.verify import verify_dso, verify_tso
from ..grids.grid import Floats, Ints
from ..opf.evaluate import Point
from ..scenarios.case import DsoCase, TsoCase
from ..schemas.market import DispatchFlows
from .dso.nlp.feeder import FeederDay, FeederModel
from .planning.workers import Task, Workers
from .tso.buying.flows import Supplies
from .tso.confirmation import secure_at
from .tso.day import GridDay
from .tso.grid_model import GridModel, Softness
from .tso.search.outage_search import SecuredDay, secure_day
from .tso.search.problem import Problem
from .tso.stage import Schedule


@dataclass(frozen=True, eq=False)
class System:
    """All operators' cases, the DSOs' in the order of the TSO's interfaces, and the market."""

    tso: TsoCase
    dsos: Sequence[DsoCase]
    market_mw: Floats


@dataclass(frozen=True, eq=False)
class Operation:
    """How the whole system runs: the TSO's day, and each DSO's dispatch.

    The costs are expected ones, and count no payment between operators.
    """

    grid: Schedule
    feeders: Sequence[States]
    tso_eur: float
    dso_eur: float
    violations: Violations

    @property
    def total_eur(self) -> float:
        return self.tso_eur + self.dso_eur


def at_dispatches(
    system: System, feeders: Sequence[States], flows: Mapping[str, DispatchFlows], workers: Workers
) -> Operation:
    """Step 6 from a flat start, for these dispatches and the `flows` that the DSOs report."""
    tso, horizon = system.tso, system.tso.horizon
    none = np.zeros((len(horizon.scenarios), horizon.periods, len(feeders)), dtype=complex)
    delivered = Delivered.of(tso, flows, none)
    grid = secure_at(tso, system.market_mw, delivered, None, workers, "at the delivered flows")
    return _operation(system, grid, feeders, delivered)


def joint_optimum(system: System, near: Operation, workers: Workers) -> Operation:
    """Each scenario with flows of its own, and each interface at one voltage on both sides."""
    tasks = []
    for scenario, name in enumerate(system.tso.horizon.scenarios):
        day = GridDay(system.tso, scenario, system.market_mw, near.grid.flows)
        starts = [each.take(each.scenario == scenario) for each in near.feeders]
        run = partial(_solve_jointly, system, day, workers.solver, near.grid.days[scenario], starts)
        tasks.append(Task(f"joint problem, scenario {name}", run))
    days, dispatches = zip(*workers.map(tasks, "joint problem"), strict=True)
    feeders = [States.concatenate(own) for own in zip(*dispatches, strict=True)]
    return _operation(system, replace(near.grid, days=days), feeders, None)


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
    problem = replace(
        Problem.of_active_stage(day), model=model, couples_periods=True, prevents=True
    )
    return secure_day(problem, solver, grid), dispatches


def _operation(
    system: System, grid: Schedule, feeders: Sequence[States], delivered: Delivered | None
) -> Operation:
    """Every state is checked by the independent power flow."""
    tso_eur, dso_eur = sum(tso_cost_eur(system.tso, system.market_mw, grid.states).values()), 0.0
    found = verify_tso(system.tso, grid.states, delivered).violations
    for case, dispatch in zip(system.dsos, feeders, strict=True):
        dso_eur += float(dso_cost_eur(case, dispatch) @ case.horizon.probabilities)
        found += verify_dso(case, dispatch).violations
    return Operation(grid, feeders, tso_eur, dso_eur, Violations.of(found))
