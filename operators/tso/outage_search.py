"""Solves one scenario's SCOPF, with outage states in the NLP only where they are needed.

The normal states are solved first. Each outage then gets a search for a corrective action that
costs nothing. Such a state cannot change the optimum, so its point is stored and it stays out.
The others join the NLP, and the periods that they touch are solved again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...audit.delivered import Delivered
from ...audit.outcomes import Effort
from ...audit.states import NORMAL, States
from ...grids.grid import Bools, Floats, Ints
from ...opf.projection import project
from ...opf.solvers import Solver
from ...schemas.errors import SolveError
from ..planning.effort import effort_of
from ..planning.storage_modes import solve_with_storage_modes
from .buying.flows import Supplies
from .day import GridDay, flat_start
from .grid_model import Cost, GridModel, Softness
from .scopf import active_scopf, confirming_scopf, reactive_scopf

# A ramp or corrective limit counts as binding this close to it, and as passed this far beyond.
BINDING_MW = 1e-2
PASSED_MW = 1e-4
FAR_MW = 50.0
# Periods that do not couple are packed into NLPs of about this many states.
STATES_PER_NLP = 100
# A tight problem that needs more has no room within its limits, and soft ones find the same point.
TIGHT_ITERATIONS = 120


@dataclass(frozen=True, eq=False)
class Problem:
    """One scenario's SCOPF, and the shortcuts that the search may take with it.

    `statement` is one of the problems in `scopf.py`, which fills an empty `model`.
    """

    day: GridDay
    statement: Callable[[GridModel], None]
    # The generators whose ramps can tie one period to the next.
    movable: Bools
    # Energy carries from period to period, so none can be solved apart.
    couples_periods: bool = False
    # Nothing that the normal state may still choose helps an outage, but for the slack's output.
    outages_stand_alone: bool = False
    # Hard limits leave so little room that IPOPT may stall in it.
    is_tight: bool = False
    model: Callable[[GridDay, Ints, States, Softness], GridModel] = GridModel

    @staticmethod
    def active(day: GridDay, offers: Supplies = ()) -> "Problem":
        shifts = any(supply and supply.shifts for supply in offers)
        running = day.case.network.grid.generators.in_service
        statement = partial(active_scopf, offers=offers)
        return Problem(day, statement, running, couples_periods=day.stores_energy or shifts)

    @staticmethod
    def reactive(
        day: GridDay, offers: Supplies, active: States, leeway_mw: Floats | None = None
    ) -> "Problem":
        network, is_fixed = day.case.network, leeway_mw is None
        trades = any(supply and supply.is_flexible for supply in offers)
        return Problem(
            day,
            partial(reactive_scopf, offers=offers, active=active, leeway_mw=leeway_mw),
            network.grid.slack_generators if is_fixed else network.grid.generators.in_service,
            outages_stand_alone=is_fixed and not trades and not network.tap_changers,
            is_tight=True,
        )

    @staticmethod
    def confirming(day: GridDay, delivered: Delivered) -> "Problem":
        return replace(
            Problem.active(day), statement=partial(confirming_scopf, delivered=delivered)
        )


class _FreeCorrection(GridModel):
    """Outage states without their normal states, which must be met at no cost."""

    def minimize(self, *costs: Cost) -> None:
        """In place of an objective: no action that is not fixed exceeds the normal state's."""
        free = self.actions_in(self.before)
        for action, most in zip(self.action_variables, free.T, strict=True):
            lower, upper = self.model.bounds(action)
            self.model.bound(action, lower, np.clip(most, lower, upper))


@dataclass(frozen=True, eq=False)
class SecuredDay:
    """All states of a day, in `GridDay`'s rows.

    `joined` marks the states that were in the NLP, and `excess_pu` how far each is past a limit.
    """

    states: States
    joined: Bools
    excess_pu: Floats
    effort: Effort


def secure_day(
    problem: Problem, solver: str, start: SecuredDay | None = None, changed: Bools | None = None
) -> SecuredDay:
    """The least-cost secure day.

    `start` is a solution of a similar problem. If `changed` marks periods, the problem differs
    from that one in no other period.
    """
    day, search = problem.day, _Search(problem, Solver(solver), start)
    if start is None and day.case.outage_states == "all" and day.case.outages:
        search.start_from_normal_optimum()
    everything = np.ones(day.case.horizon.periods, dtype=bool)
    stale = everything if changed is None or day.case.outage_states == "all" else changed
    while stale.any():
        solved = search.solve_periods(stale)
        stale = search.join_needed_outages(solved)
    return SecuredDay(search.states, search.joined, search.excess_pu, effort_of(search.solver))


class _Search:
    def __init__(self, problem: Problem, solver: Solver, start: SecuredDay | None) -> None:
        self.problem, self.solver = problem, solver
        day = self.day = problem.day
        case, normal = day.case, day.outage == NORMAL
        self.states = start.states if start else flat_start(day)
        self.has_point = np.full(len(normal), start is not None)
        self.joined = start.joined.copy() if start else normal.copy()
        self.excess_pu = start.excess_pu.copy() if start else np.zeros(len(normal))
        self.origin = self.states
        self.one_nlp = case.outage_states == "all"
        self.outages_always_cost = case.outage_reactive_weight > 0
        if self.problem.outages_stand_alone:
            self.joined = normal.copy()
        if self.one_nlp or (self.outages_always_cost and not self.problem.outages_stand_alone):
            self.joined[:] = True
        # Whether each period is tied to the one before it.
        self.tied = np.full(case.horizon.periods, self.one_nlp or problem.couples_periods)

    def start_from_normal_optimum(self) -> None:
        """There are several local optima, and a like start lets both ways find the same one."""
        normal = self.day.outage == NORMAL
        self._solve(np.flatnonzero(normal))
        self._start_from_normal(np.flatnonzero(~normal))

    def solve_periods(self, stale: Bools) -> Bools:
        """Solve these periods and all that a binding ramp ties to them; returns those solved."""
        solved = np.zeros_like(stale)
        while stale.any():
            if self.has_point.any():
                self.tied |= self._ramp_excess_mw() > -BINDING_MW
            for periods in self._batches(stale):
                self._solve(np.flatnonzero(self.joined & periods[self.day.period]))
                solved |= periods
            stale = (self._ramp_excess_mw() > PASSED_MW) & ~self.tied
        return solved

    def join_needed_outages(self, periods: Bools) -> Bools:
        """Find points for the outages of these periods; returns the periods where one joined."""
        day = self.day
        rows = np.flatnonzero(~self.joined & periods[day.period])
        if not self.outages_always_cost:
            had_point = rows[self.has_point[rows]]
            self._follow_normal(had_point)
            rows = np.union1d(rows[~self.has_point[rows]], self._correct_for_free(had_point))
            self._start_from_normal(rows)
            rows = self._correct_for_free(rows)
        if self.problem.outages_stand_alone:
            rows = self._solve_alone(rows)
        self.joined[rows] = True
        return np.isin(np.arange(len(periods)), day.period[rows])

    def _batches(self, stale: Bools) -> list[Bools]:
        if not self.has_point.any():
            return [np.ones_like(stale)]
        run = np.cumsum(~self.tied)
        sizes = np.bincount(self.day.period[self.joined], minlength=len(stale))
        batches: list[Bools] = []
        for index in np.unique(run[stale]):
            periods = run == index
            if batches and sizes[batches[-1] | periods].sum() <= STATES_PER_NLP:
                batches[-1] |= periods
            else:
                batches.append(periods)
        return batches

    def _ramp_excess_mw(self) -> Floats:
        """Per period, how far the move from the period before is past the tightest ramp limit."""
        day = self.day
        output = self.states.generator_mw[:: day.states_per_period]
        excess = np.abs(np.diff(output, axis=0)) - day.ramp_mw
        worst = excess[:, self.problem.movable].max(axis=1, initial=-np.inf)
        return np.concatenate([[-np.inf], worst])

    def _solve(self, rows: Ints) -> None:
        """With hard limits if they can be met, else as little past them as possible."""
        warm = bool(self.has_point[rows].all())
        # An outage of a tight problem that has no free correction has few means left, if any.
        doubtful = self.problem.is_tight and (self.day.outage[rows] != NORMAL).any()
        first = Softness.SOFT if doubtful or self.excess_pu[rows].any() else Softness.HARD
        for softness in list(Softness)[first:]:
            grid = self._filled(self.problem.model(self.day, rows, self.states, softness))
            is_tight = softness == Softness.HARD and self.problem.is_tight
            try:
                point = solve_with_storage_modes(
                    grid, self.solver, warm, TIGHT_ITERATIONS if is_tight else None
                )
            except SolveError:
                if softness == Softness.RELIEVED:
                    raise
                continue
            self._store(rows, grid.read(point), grid.excess_pu(point))
            return

    def _filled(self, grid: GridModel) -> GridModel:
        self.problem.statement(grid)
        grid.start_at(grid.start)
        return grid

    def _correct_for_free(self, rows: Ints) -> Ints:
        """Returns the rows for which the search found no point."""
        if not len(rows):
            return rows
        grid = self._filled(_FreeCorrection(self.day, rows, self.states))
        program = grid.model.program()
        point, found = project(program, np.ones(program.start.shape[1]))
        states = grid.read(point)
        both_ways = np.minimum(states.charge_mw, states.discharge_mw) > 1e-6 * grid.unit_mva
        # Only the net power matters to the grid, and the energy after an outage binds nothing.
        net_mw = states.charge_mw - states.discharge_mw
        states = replace(
            states, charge_mw=np.maximum(net_mw, 0), discharge_mw=np.maximum(-net_mw, 0)
        )
        found &= ~(both_ways & self._overfills(rows, states)).any(axis=1)
        self._store(rows[found], states.take(found), 0.0)
        return rows[~found]

    def _overfills(self, rows: Ints, states: States) -> Bools:
        stores, hours = self.day.case.network.stores, self.day.case.horizon.period_hours
        gain_mwh = states.charge_mw * [store.charge_efficiency for store in stores] * hours
        held_mwh = self.day.held_mwh(self.states)[self.day.period[rows]]
        return held_mwh + gain_mwh > [store.max_mwh for store in stores]

    def _solve_alone(self, rows: Ints) -> Ints:
        """Returns the rows that turn out to couple, as their slack is at its corrective limit."""
        day = self.day
        for first in range(0, len(rows), STATES_PER_NLP):
            self._solve(rows[first : first + STATES_PER_NLP])
        output = self.states.generator_mw
        move = np.abs(output[rows] - output[day.normal_row[rows]]) - day.case.terms.corrective_mw
        return rows[(move[:, self.problem.movable] > -BINDING_MW).any(axis=1)]

    def _follow_normal(self, rows: Ints) -> None:
        """Move these outage states as their normal states have, where the injections are new."""
        was, now = (each.take(self.day.normal_row[rows]) for each in (self.origin, self.states))
        self.origin = self.states
        far = np.abs((now.generator_mw - was.generator_mw).sum(axis=1)) > FAR_MW
        own = self.states.take(rows[far])
        moved = {
            name: getattr(own, name) + (getattr(now, name) - getattr(was, name))[far]
            for name in ("vm_pu", "va_deg", "generator_mw", "generator_mvar")
        }
        self._store(rows[far], replace(own, **moved), 0.0)

    def _start_from_normal(self, rows: Ints) -> None:
        normal = self.states.take(self.day.normal_row[rows])
        self._store(rows, replace(normal, outage=self.day.outage[rows]), 0.0)

    def _store(self, rows: Ints, states: States, excess_pu: Floats | float) -> None:
        merged = self.states.with_rows(rows, states)
        self.states = replace(merged, energy_mwh=merged.energy_mwh[self.day.normal_row])
        self.excess_pu[rows] = excess_pu
        self.has_point[rows] = True
