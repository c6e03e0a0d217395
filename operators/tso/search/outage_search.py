"""Solves one scenario's SCOPF, with outage states in the NLP only where they are needed.

The normal states are solved first. Each outage then gets a search for a corrective action that
costs nothing. Such a state cannot change the optimum, so its point is stored and it stays out.
The others join the NLP, and the periods that they touch are solved again. An outage that still
passes a limit there is uncorrectable, and leaves the NLP again.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ....audit.outcomes import Effort, Violation
from ....audit.rounding import rounded
from ....audit.states import NORMAL, States
from ....grids.grid import Bools, Floats, Ints
from ....grids.outages import running_generators
from ....opf.solvers import Solver
from ...planning.effort import effort_of
from ..day import flat_start
from ..grid_model import NO_ACTION_MW, Softness
from .centring import centre
from .free_correction import FreeCorrection
from .lone_states import LoneStates, Spread
from .probing import probe
from .problem import Problem
from .uncorrectable import HOPELESS_PU, WithReactiveRelief, worst_violation

log = logging.getLogger("gridpact")

# A ramp or corrective limit counts as binding this close to it, and as passed this far beyond.
BINDING_MW = 1e-2
PASSED_MW = 1e-4
FAR_MW = 50.0
# With this many outages in a period, one more NLP for centred settings saves more than it takes.
CENTRE_FROM_OUTAGES = 100
# In states times buses, per period: more outages than the first are tried alone before they join
# the NLP, and no more than the second ever join it.
JOIN_UNTRIED = 3_000
JOIN_AT_MOST = 20_000


@dataclass(frozen=True, eq=False)
class SecuredDay:
    """All states of a day, in `GridDay`'s rows.

    `joined` marks the states that were in the NLP, and `excess_pu` how far each is past a limit.
    `uncorrectable` has, by row, the worst violation that all actions together would leave. Such a
    row's state has only the actions that cost nothing.
    """

    states: States
    joined: Bools
    excess_pu: Floats
    effort: Effort
    uncorrectable: Mapping[int, Violation] = field(default_factory=dict)


def secure_day(
    problem: Problem,
    solver: str,
    start: SecuredDay | None = None,
    changed: Bools | None = None,
    spread: Spread | None = None,
) -> SecuredDay:
    """The least-cost day that is secure against every outage that can be secured.

    `start` is a solution of a similar problem. If `changed` marks periods, the problem differs
    from that one in no other period. `spread` takes the work on outages to other cores.
    """
    day, search = problem.day, _Search(problem, Solver(solver), start, spread)
    if start is None and day.case.outage_states == "all" and day.case.outages:
        search.start_from_normal_optimum()
    everything = np.ones(day.case.horizon.periods, dtype=bool)
    stale = everything if changed is None or day.case.outage_states == "all" else changed
    while stale.any():
        solved = search.solve_periods(stale)
        stale = search.release_uncorrectable(solved)
        stale |= search.join_needed_outages(solved & ~stale)
    search.correct_uncorrectable_for_free()
    effort = effort_of(search.solver) + search.lone.effort
    states = rounded(day.case.network.grid, search.states)
    return SecuredDay(states, search.joined, search.excess_pu, effort, search.uncorrectable)


class _Search:
    def __init__(
        self, problem: Problem, solver: Solver, start: SecuredDay | None, spread: Spread | None
    ) -> None:
        self.problem, self.solver = problem, solver
        self.lone = LoneStates(solver.name, spread)
        day = self.day = problem.day
        case, normal = day.case, day.outage == NORMAL
        self.states = start.states.take(np.arange(len(normal))) if start else flat_start(day)
        self.has_point = np.full(len(normal), start is not None)
        self.joined = start.joined.copy() if start else normal.copy()
        self.excess_pu = start.excess_pu.copy() if start else np.zeros(len(normal))
        self.uncorrectable = dict(start.uncorrectable) if start else {}
        self.origin = self.states.take(day.normal_rows)
        self.outages_always_cost = case.outage_reactive_weight > 0
        one_nlp = case.outage_states == "all"
        self.all_join = one_nlp or (self.outages_always_cost and not problem.outages_stand_alone)
        if problem.outages_stand_alone:
            self.joined = normal | (self.joined & day.loses_generator)
        if self.all_join:
            self.joined = ~self._is_uncorrectable
        # Whether each period is tied to the one before it.
        self.tied = np.full(case.horizon.periods, one_nlp or problem.couples_periods)
        self.needs_probe = ~normal & (not self.all_join and not problem.is_tight)
        self.was_solved = np.zeros(case.horizon.periods, dtype=bool)
        self.left_to_reactive_stage = np.zeros(len(normal), dtype=bool)

    def start_from_normal_optimum(self) -> None:
        """There are several local optima, and a like start lets both ways find the same one."""
        self._solve(self.day.normal_rows)
        self._start_from_normal(np.flatnonzero(self.day.outage != NORMAL))

    def solve_periods(self, stale: Bools) -> Bools:
        """Solve these periods and all that a binding ramp ties to them; returns those solved."""
        solved = np.zeros_like(stale)
        while stale.any():
            if self.has_point.any():
                self.tied |= self._ramp_excess_mw() > -BINDING_MW
            for periods in self._batches(stale):
                self._reopen(periods & ~self.was_solved)
                self._try_alone(self._doubtful(periods))
                self._solve(self._joined_in(periods))
                self.was_solved |= periods
                solved |= periods
            stale = (self._ramp_excess_mw() > PASSED_MW) & ~self.tied
        return solved

    def release_uncorrectable(self, periods: Bools) -> Bools:
        """Take out of the NLP the outages that it cannot secure; returns their periods."""
        day = self.day
        rows = self._hopeless(self._joined_in(periods))
        # One such outage can pull the normal state so far that others fail, so the worst go first.
        rows = rows[np.argsort(-self.excess_pu[rows], kind="stable")]
        worst = rows[np.unique(day.period[rows], return_index=True)[1]]
        return self._periods_of(self._give_up(np.union1d(worst, rows[self._is_on_its_own(rows)])))

    def join_needed_outages(self, periods: Bools) -> Bools:
        """Find points for the outages of these periods; returns the periods where one joined."""
        day = self.day
        rows = np.flatnonzero(~self.joined & ~self._is_uncorrectable & periods[day.period])
        if not self.outages_always_cost:
            rows = self._correct_for_free(rows)
        if self.problem.outages_stand_alone:
            self._solve_alone(rows)
            rows = rows[self._meets_corrective_limit(rows)]
        else:
            many = self._per_period(rows)[day.period[rows]] > self._states_in(JOIN_UNTRIED)
            rows = np.union1d(rows[~many], self._most_needed(rows[many]))
        self.joined[rows] = True
        return self._periods_of(rows)

    def correct_uncorrectable_for_free(self) -> None:
        rows = np.flatnonzero(self._is_uncorrectable & self.was_solved[self.day.period])
        self._start_from_normal(rows)
        self._solve_alone(rows, replace(self.problem, model=FreeCorrection), Softness.SOFT)
        for row in rows[self.excess_pu[rows] == 0].tolist():
            del self.uncorrectable[row]

    @property
    def _is_uncorrectable(self) -> Bools:
        return np.isin(np.arange(len(self.day.period)), list(self.uncorrectable))

    def _reopen(self, periods: Bools) -> None:
        """An outage is judged anew in each problem that has all of the TSO's actions."""
        if not self.problem.is_tight:
            for row in np.flatnonzero(self._is_uncorrectable & periods[self.day.period]).tolist():
                del self.uncorrectable[row]
                self.joined[row] = self.all_join

    def _doubtful(self, periods: Bools) -> Bools:
        """Those of several periods with an outage that is new to the NLP and may have no point."""
        rows = self._joined_in(periods)
        rows = rows[self.needs_probe[rows]]
        if periods.sum() == 1 or not len(rows):
            return np.zeros_like(periods)
        self.needs_probe[rows] = False
        # Where the start sheds load, the solver does not first try without the rows that price it.
        found, self.states.shed_mw[rows] = probe(self.problem, rows, self.states)
        # The probe leaves out what the normal state could do beforehand.
        return self._periods_of(rows[~found]) & (not self.problem.prevents)

    def _try_alone(self, periods: Bools) -> None:
        """An outage that fails in its period alone fails in the day, where that is slow to show."""
        # An optimum of this problem is a better start than what a failing outage makes of it.
        rows = self._joined_in(periods & self.was_solved)
        optimum = self.states.take(rows)
        while periods.any():
            self._solve(self._joined_in(periods), Softness.AFTER_OUTAGE)
            periods = self.release_uncorrectable(periods)
            periods &= self._periods_of(np.flatnonzero(self.joined & (self.excess_pu > 0)))
        self.states.put(rows, optimum)

    def _joined_in(self, periods: Bools) -> Ints:
        return np.flatnonzero(self.joined & periods[self.day.period])

    def _batches(self, stale: Bools) -> list[Bools]:
        if not self.has_point.any() and len(stale) <= self.problem.states_per_nlp:
            return [np.ones_like(stale)]
        run, sizes = np.cumsum(~self.tied), self._per_period(np.flatnonzero(self.joined))
        batches: list[Bools] = []
        for index in np.unique(run[stale]):
            periods = run == index
            if batches and sizes[batches[-1] | periods].sum() <= self.problem.states_per_nlp:
                batches[-1] |= periods
            else:
                batches.append(periods)
        return batches

    def _ramp_excess_mw(self) -> Floats:
        """Per period, how far the move from the period before is past the tightest ramp limit."""
        day = self.day
        excess = np.abs(np.diff(self.states.generator_mw[day.normal_rows], axis=0)) - day.ramp_mw
        worst = excess[:, self.problem.movable].max(axis=1, initial=-np.inf)
        return np.concatenate([[-np.inf], worst])

    def _solve(self, rows: Ints, first: Softness = Softness.HARD) -> None:
        unmet = self.day.outage[rows[self.excess_pu[rows] > 0]]
        if len(unmet):
            first = Softness.SOFT if NORMAL in unmet else Softness.AFTER_OUTAGE
        warm = bool(self.has_point[rows].all())
        self._store(rows, *self.problem.solve(rows, self.states, self.solver, first, warm))

    def _solve_alone(
        self, rows: Ints, problem: Problem | None = None, first: Softness = Softness.SOFT
    ) -> None:
        for part, states, excess_pu in self.lone.solve(
            problem or self.problem, rows, self.states, first
        ):
            self._store(part, states, excess_pu)

    def _correct_for_free(self, rows: Ints) -> Ints:
        """Returns the rows for which the search found no point."""
        self._follow_normal(rows[self.has_point[rows]])
        new = self._per_period(rows[~self.has_point[rows]]) >= CENTRE_FROM_OUTAGES
        centred = None
        if new.any():
            centred = centre(self.problem, self.states, np.flatnonzero(new), self.solver)
        missing = [rows[:0]]
        for part, states, found in self.lone.correct_for_free(
            self.problem, rows, self.states, self.has_point, centred
        ):
            self._store(part, states, 0.0)
            missing.append(part[~found])
        rows = np.sort(np.concatenate(missing))
        self._start_from_normal(rows)
        return rows

    def _most_needed(self, rows: Ints) -> Ints:
        """Solve these alone, and return the dearest that the NLP has room for."""
        day = self.day
        self._solve_alone(rows)
        hopeless = self._hopeless(rows)
        rows = np.setdiff1d(rows, self._give_up(hopeless[self._is_on_its_own(hopeless)]))
        own, free = (
            day.actions.amounts_mw(self.states.take(r)) for r in (rows, day.normal_row[rows])
        )
        paid_mw = np.where(own > free + NO_ACTION_MW, own - free, 0.0).sum(axis=1)
        order = np.lexsort((-paid_mw, -self.excess_pu[rows]))
        needed = rows[order][(paid_mw + self.excess_pu[rows])[order] > 0]
        room = self._states_in(JOIN_AT_MOST) - self._per_period(np.flatnonzero(self.joined))
        chosen = [rows[:0]]
        for period in np.unique(day.period[needed]).tolist():
            own_rows = needed[day.period[needed] == period]
            chosen.append(own_rows[: max(room[period], 0)])
            if room[period] <= 0:
                log.warning(
                    "In period %d, %d outages that need priced actions do not fit into the NLP. "
                    "Each is corrected on its own, so a cheaper plan may exist.",
                    *(period + 1, len(own_rows)),
                )
        return np.concatenate(chosen)

    def _hopeless(self, rows: Ints) -> Ints:
        """Those that pass a limit by clearly more than their normal state, with all actions."""
        if self.problem.is_tight:
            return rows[:0]
        beyond_pu = self.excess_pu[rows] - self.excess_pu[self.day.normal_row[rows]]
        rows = rows[(beyond_pu > HOPELESS_PU) & ~self.left_to_reactive_stage[rows]]
        if self.problem.reactive_follows:
            relieved = replace(self.problem, model=WithReactiveRelief)
            for part, _, excess_pu in self.lone.solve(relieved, rows, self.states, Softness.SOFT):
                self.left_to_reactive_stage[part] = excess_pu <= HOPELESS_PU
        return rows[~self.left_to_reactive_stage[rows]]

    def _give_up(self, rows: Ints) -> Ints:
        for row in rows.tolist():
            pair = self.states.take(np.array([self.day.normal_row[row], row]))
            if violation := worst_violation(self.problem, pair):
                self.uncorrectable[row], self.joined[row] = violation, False
        return rows[self._is_uncorrectable[rows]]

    def _is_on_its_own(self, rows: Ints) -> Bools:
        """Whether no choice in the normal state can help these outages."""
        return ~self._meets_corrective_limit(rows) & (not self.problem.prevents)

    def _meets_corrective_limit(self, rows: Ints) -> Bools:
        day, output = self.day, self.states.generator_mw
        move = np.abs(output[rows] - output[day.normal_row[rows]]) - day.case.terms.corrective_mw
        running = running_generators(day.case.network.grid, day.outage[rows])
        return ((move > -BINDING_MW) & running & self.problem.movable).sum(axis=1) > 0

    def _follow_normal(self, rows: Ints) -> None:
        """Move these outage states as their normal states have, where the injections are new."""
        day = self.day
        was, now = self.origin, self.states.take(day.normal_rows)
        self.origin = now
        far = np.abs((now.generator_mw - was.generator_mw).sum(axis=1)) > FAR_MW
        rows = rows[far[day.period[rows]]]
        for name in ("vm_pu", "va_deg", "generator_mw", "generator_mvar"):
            moved = getattr(now, name) - getattr(was, name)
            getattr(self.states, name)[rows] += moved[day.period[rows]]

    def _start_from_normal(self, rows: Ints) -> None:
        normal = self.states.take(self.day.normal_row[rows])
        self._store(rows, replace(normal, outage=self.day.outage[rows]), 0.0)

    def _store(self, rows: Ints, states: States, excess_pu: Floats | float) -> None:
        self.states.put(rows, states)
        self.states.energy_mwh[:] = self.states.energy_mwh[self.day.normal_row]
        self.excess_pu[rows] = excess_pu
        self.has_point[rows] = True

    def _per_period(self, rows: Ints) -> Ints:
        return np.bincount(self.day.period[rows], minlength=self.day.case.horizon.periods)

    def _periods_of(self, rows: Ints) -> Bools:
        return self._per_period(rows) > 0

    def _states_in(self, bus_states: int) -> int:
        return max(1, bus_states // len(self.day.case.network.grid.buses))
