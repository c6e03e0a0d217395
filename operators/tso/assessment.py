"""The TSO's N-1 assessment of the market schedule: power flows, with no corrective action."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...audit.devices import available_mw, plant_ratings_mva
from ...audit.flows import (
    check_generator_power,
    check_grid_limits,
    chunk_rows,
    planned_controls,
    report_collapses,
)
from ...audit.outcomes import Violation
from ...audit.states import NORMAL, States
from ...audit.violations import LimitChecker, Measure
from ...grids.ac.balancing import BalancedFlow, Balancer
from ...grids.grid import Floats
from ...grids.naming import labels
from ...grids.outages import lost_generators
from ...grids.powerflow import BusRoles
from ...scenarios.case import TsoCase


@dataclass(frozen=True, eq=False)
class MarketAssessment:
    """`states` run by scenario, then period, then outage, the normal state first.

    Violations, the worst first, are of the kinds "flow", "voltage", "ramp", "collapse" (no
    solution: that state's voltages are NaN), "generator" (an imbalance beyond all headroom) and
    "corrective" (a lost generator's output beyond what the others may make up). All are in
    `counts`, and the worst of each kind are listed.
    """

    states: States
    violations: list[Violation]
    counts: dict[str, int] = field(default_factory=dict)


def assess_market(
    case: TsoCase, market_mw: Floats, interface_mw: Floats, interface_mvar: Floats
) -> MarketAssessment:
    """`market_mw` is [period, generator], and the flows are [period, interface]."""
    states = _planned_states(case, market_mw, interface_mw, interface_mvar)
    grid = case.network.grid
    balancer, checker = Balancer(grid), LimitChecker(grid, case.horizon)
    normal = states.take(states.outage == NORMAL)
    before = balancer.solve(planned_controls(case.network, case.interfaces, normal))
    for rows in chunk_rows(grid, len(states)):
        part = states.take(rows)
        near = before.take(part.scenario * case.horizon.periods + part.period)
        states.put(rows, _after_outages(checker, case, balancer, part, near))
    _check_ramps(checker, case, states.take(states.outage == NORMAL))
    verdict = checker.verdict()
    return MarketAssessment(states, verdict.violations, verdict.counts)


def _after_outages(
    checker: LimitChecker, case: TsoCase, balancer: Balancer, planned: States, before: BalancedFlow
) -> States:
    """The others make up for a lost generator from where they stood, each as far as it may."""
    lost = lost_generators(case.network.grid, planned.outage)
    makes_up = lost.any(axis=1, keepdims=True)
    output_mw = np.where(makes_up, before.generator_mw, planned.generator_mw)
    reach_mw = np.where(makes_up & ~lost, case.terms.corrective_mw, np.inf)
    planned = replace(planned, generator_mw=output_mw)
    states = balance_states(checker, case, balancer, planned, before, reach_mw)
    measure = Measure("corrective", "MW", case.network.grid.generators.labels)
    checker.within(measure, states, np.abs(states.generator_mw - output_mw), high=reach_mw)
    return states


def _check_ramps(checker: LimitChecker, case: TsoCase, normal: States) -> None:
    generators = case.network.grid.generators
    measure = Measure("ramp", "MW", labels("generator", generators.id, generators.name))
    later, ramp_mw = normal.period > 0, case.terms.ramp_mw_per_hour * case.horizon.period_hours
    change_mw = np.abs(normal.generator_mw - np.roll(normal.generator_mw, 1, axis=0))
    checker.within(measure, normal.take(later), change_mw[later], high=ramp_mw)


def balance_states(
    checker: LimitChecker,
    case: TsoCase,
    balancer: Balancer,
    planned: States,
    near: BalancedFlow | None,
    reach_mw: Floats | float = np.inf,
) -> States:
    """Where the grid comes to rest under the planned controls, and the limits passed there."""
    network = case.network
    flow = balancer.solve(planned_controls(network, case.interfaces, planned, reach_mw), near)
    states = replace(
        planned,
        vm_pu=np.abs(flow.voltage),
        va_deg=np.angle(flow.voltage, deg=True),
        generator_mw=flow.generator_mw,
        generator_mvar=flow.generator_mvar,
    )
    report_collapses(checker, states.take(~flow.converged))
    check_grid_limits(checker, network, states, flow.voltage)
    check_generator_power(checker, network.grid, states)
    return states


def _planned_states(
    case: TsoCase, market_mw: Floats, interface_mw: Floats, interface_mvar: Floats
) -> States:
    """Plants give all that they have, and devices are idle."""
    network, horizon, grid = case.network, case.horizon, case.network.grid
    buses, generators = grid.buses, grid.generators
    outages = np.array([NORMAL, *case.outages])
    shape = (len(horizon.scenarios), horizon.periods, len(outages))
    scenario, period, outage = np.indices(shape).reshape(3, -1)

    def every(values: Floats | list[float]) -> Floats:
        return np.tile(np.asarray(values, dtype=float), (len(period), 1))

    output = np.minimum(available_mw(network, horizon), plant_ratings_mva(network))
    return States(
        scenario=scenario,
        period=period,
        outage=outages[outage],
        vm_pu=every(BusRoles.of(grid).vm_set_pu.clip(buses.vm_min_pu, buses.vm_max_pu)),
        va_deg=every(buses.va_deg),
        generator_mw=np.asarray(market_mw, dtype=float)[period],
        generator_mvar=every(generators.q_mvar.clip(generators.q_min_mvar, generators.q_max_mvar)),
        plant_mw=output[scenario, period],
        plant_mvar=every([0.0] * len(network.plants)),
        charge_mw=every([0.0] * len(network.stores)),
        discharge_mw=every([0.0] * len(network.stores)),
        energy_mwh=every([store.initial_mwh for store in network.stores]),
        shift_mw=every([0.0] * len(network.flexible_loads)),
        shed_mw=every([0.0] * len(buses)),
        tap_ratio=every([grid.branches.ratio[tap.branch] for tap in network.tap_changers]),
        interface_mw=interface_mw[period],
        interface_mvar=interface_mvar[period],
    )
