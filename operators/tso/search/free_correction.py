"""Looks for a corrective action that costs nothing, by power flow first and then by QP steps.

A power flow only suggests a point. It counts once it meets the SCOPF's own constraints.
"""

from dataclasses import replace

import numpy as np

from ....audit.flows import generator_limits, planned_controls
from ....audit.rounding import STEP_PU
from ....audit.states import NORMAL, States
from ....grids.ac.admittance import Switching, branch_flows, phasors
from ....grids.ac.balancing import BalancedFlow, Balancer
from ....grids.grid import Bools, Floats, Ints
from ....opf.algebra import total
from ....opf.projection import FEASIBLE_PU, project
from ....scenarios.case import TsoCase
from ..day import GridDay
from ..grid_model import Cost, GridModel
from .problem import Problem


class FreeCorrection(GridModel):
    """Outage states without their normal states, which must be met at no cost."""

    def minimize(self, *costs: Cost) -> None:
        """No action that is not fixed exceeds the normal state's, and generators move little."""
        model, free = self.model, self.actions_in(self.before)
        for action, most in zip(self.action_variables, free.T, strict=True):
            lower, upper = model.bounds(action)
            model.bound(action, lower, np.clip(most, lower, upper))
        if self.softness:
            moves = zip(self.generator_p, self.before.generator_mw.T / self.unit_mva, strict=True)
            squares = ((power - model.parameter(was)) ** 2 for power, was in moves)
            model.minimize(self.dearest * total(squares))


def correct_for_free(
    problem: Problem, known: States, has_point: Bools, centred: States | None
) -> tuple[States, Bools]:
    """A point for each outage state of the problem's day, and which of them are corrections.

    `has_point` says which of them have an earlier one in `known`. `centred` has, for each period,
    settings that leave room to all limits.
    """
    day = problem.day
    rows = np.flatnonzero(day.outage != NORMAL)
    problem, normal = replace(problem, model=FreeCorrection), known.take(day.normal_row[rows])
    untouched = replace(normal, outage=day.outage[rows])
    earlier = replace(
        _within_reach(day.case, known.take(rows), normal),
        interface_mw=normal.interface_mw,
        interface_mvar=normal.interface_mvar,
        tap_ratio=normal.tap_ratio,
    )
    guesses = [(earlier, has_point), (untouched, np.ones_like(has_point))]
    if centred:
        own = replace(centred.take(day.period[rows]), outage=day.outage[rows])
        guesses.append((own, np.ones_like(has_point)))
    states, found = _projected(problem, rows, known.with_rows(rows, _best_flow(day.case, guesses)))
    if not found.all():
        # A power flow can lead astray, as where it meets a reactive limit and voltages sag.
        again = np.flatnonzero(~found)
        start = known.with_rows(rows[again], untouched.take(again))
        second, found[again] = _projected(problem, rows[again], start)
        states = states.with_rows(again, second)
    return states, found


def _within_reach(case: TsoCase, states: States, normal: States) -> States:
    """Rounding leaves outputs just past their limits, which would cost each state a QP step."""
    grid, reach_mw = case.network.grid, case.terms.corrective_mw
    near_mw = np.clip(
        states.generator_mw, normal.generator_mw - reach_mw, normal.generator_mw + reach_mw
    ).clip(*generator_limits(grid, states, "MW"))
    is_rounding = np.abs(near_mw - states.generator_mw) <= STEP_PU * grid.base_mva
    return replace(states, generator_mw=np.where(is_rounding, near_mw, states.generator_mw))


def _best_flow(case: TsoCase, guesses: list[tuple[States, Bools]]) -> States:
    """Per state, the power flow of the first guess that keeps the limits, or else of the nearest.

    Each guess comes with the states that it is for.
    """
    balancer, best = Balancer(case.network.grid), guesses[-1][0]
    least_pu = np.full(len(best), np.inf)
    for guess, applies in guesses:
        rows = np.flatnonzero(applies & (least_pu > FEASIBLE_PU))
        if len(rows):
            states, excess_pu = _power_flow(case, balancer, guess.take(rows))
            better = excess_pu < least_pu[rows]
            best = best.with_rows(rows[better], states.take(better))
            least_pu[rows[better]] = excess_pu[better]
    return best


def _power_flow(case: TsoCase, balancer: Balancer, guess: States) -> tuple[States, Floats]:
    """Where the grid comes to rest, and how far that is past its limits; NaN if it collapses."""
    network, grid = case.network, case.network.grid
    controls = planned_controls(network, case.interfaces, guess, case.terms.corrective_mw)
    near = BalancedFlow(
        converged=np.ones(len(guess), dtype=bool),
        voltage=phasors(guess.vm_pu, guess.va_deg),
        generator_mw=guess.generator_mw,
        generator_mvar=guess.generator_mvar,
        at_limit=np.zeros(guess.vm_pu.shape, dtype=np.int64),
    )
    flow = balancer.solve(controls, near)
    vm_pu = np.abs(flow.voltage)
    with np.errstate(invalid="ignore"):
        flows = branch_flows(grid, Switching(controls.closed, controls.ratio), flow.voltage)
        loading = flows.loading(network.flow_limit) * grid.base_mva / grid.branches.rating_mva
        turned_deg = np.angle(flow.voltage / near.voltage, deg=True)
    excess = np.hstack([grid.buses.vm_min_pu - vm_pu, vm_pu - grid.buses.vm_max_pu, loading - 1])
    states = replace(
        guess,
        vm_pu=vm_pu,
        va_deg=guess.va_deg + turned_deg,
        generator_mw=flow.generator_mw,
        generator_mvar=flow.generator_mvar,
    )
    return states, excess.max(axis=1)


def _projected(problem: Problem, rows: Ints, known: States) -> tuple[States, Bools]:
    grid = problem.filled(rows, known)
    point, found = project(grid.model.program())
    states = grid.read(point)
    both_ways = np.minimum(states.charge_mw, states.discharge_mw) > 1e-6 * grid.unit_mva
    # Only the net power matters to the grid, and the energy after an outage binds nothing.
    net_mw = states.charge_mw - states.discharge_mw
    states = replace(states, charge_mw=np.maximum(net_mw, 0), discharge_mw=np.maximum(-net_mw, 0))
    return states, found & ~(both_ways & _overfills(problem.day, known, states)).any(axis=1)


def _overfills(day: GridDay, known: States, states: States) -> Bools:
    stores, hours = day.case.network.stores, day.case.horizon.period_hours
    gain_mwh = states.charge_mw * [store.charge_efficiency for store in stores] * hours
    held_mwh = day.held_mwh(known)[states.period]
    return held_mwh + gain_mwh > [store.max_mwh for store in stores]
