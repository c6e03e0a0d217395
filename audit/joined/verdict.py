"""A run's one verdict: whether the joined grid keeps its limits in every state."""

from dataclasses import replace

import numpy as np
from pydantic import computed_field

from ...grids.ac.admittance import branch_flows
from ...grids.grid import Floats, Generators
from ...grids.outages import count_by_kind
from ..devices import LinkedStates
from ..flows import chunk_rows, generator_limits, report_collapses
from ..outcomes import Record, Violations
from ..states import States
from ..verify import check_generator_moves, check_voltage_bands
from ..violations import LimitChecker, Measure
from .flow import JoinedFlow, JoinedSystem

# In p.u. for a voltage, and else as a share of the element's rating.
TOLERANCE = 1e-3


class Joined(Record):
    """`outages` were studied, of the TSO's `branches` in service.

    `generator_outages` of them are of one generator, and `group_outages` of a group.
    A DSO in `not_attached` enters as its delivered flow and the voltage band that it states.
    """

    states: int
    insecure_states: int
    violations: Violations
    not_attached: tuple[str, ...]
    outages: int
    branches: int
    generator_outages: int = 0
    group_outages: int = 0

    @computed_field
    @property
    def secure(self) -> bool:
        return not self.insecure_states


def judge(system: JoinedSystem, states: States) -> Joined:
    """`states` are the TSO's last."""
    tso, grid = system.tso, system.tso.network.grid
    checker = LimitChecker(grid, tso.horizon, tolerance=TOLERANCE)
    mw, mvar = np.empty(states.generator_mw.shape), np.empty(states.generator_mw.shape)
    for rows in chunk_rows(system.joined.grid, len(states)):
        part = states.take(rows)
        flow = system.solve(part)
        report_collapses(checker, part.take(~flow.converged))
        _check_grid(checker, system, flow)
        mw[rows], mvar[rows] = flow.states.generator_mw, flow.states.generator_mvar
    states, generators = replace(states, generator_mw=mw, generator_mvar=mvar), grid.generators
    rating = _rating_mva(generators, grid.base_mva)
    for unit, output in (("MW", states.generator_mw), ("MVAr", states.generator_mvar)):
        measure = Measure("generator", unit, generators.labels, rating)
        checker.within(measure, states, output, *generator_limits(grid, states, unit))
    check_generator_moves(checker, tso, LinkedStates.of(states, tso.horizon), rating)
    verdict, interfaces = checker.verdict(), zip(tso.interfaces, system.is_attached, strict=True)
    _, of_generators, of_groups = count_by_kind(grid, tso.outages)
    return Joined(
        states=len(states),
        insecure_states=verdict.failed_states,
        violations=verdict.condensed(),
        not_attached=tuple(each.dso for each, is_attached in interfaces if not is_attached),
        outages=len(tso.outages),
        branches=int(grid.branches.in_service.sum()),
        generator_outages=of_generators,
        group_outages=of_groups,
    )


def _check_grid(checker: LimitChecker, system: JoinedSystem, flow: JoinedFlow) -> None:
    joined, live = system.joined, system.roles.live
    grid, buses, rating_mva = joined.grid, joined.grid.buses, joined.grid.branches.rating_mva
    voltage = np.where(flow.converged[:, None], flow.voltage, np.nan)
    vm_pu = np.where(live, np.abs(voltage), np.nan)
    measure = Measure("voltage", "p.u.", joined.bus_labels)
    checker.within(measure, flow.states, vm_pu, buses.vm_min_pu, buses.vm_max_pu)
    with np.errstate(invalid="ignore"):
        flows = branch_flows(grid, flow.switching, np.where(live, voltage, 0))
    loading_pu = np.where(joined.limits_current, flows.loading("current"), flows.loading("power"))
    measure = Measure("flow", "MVA", joined.branch_labels, np.nan_to_num(rating_mva, posinf=1.0))
    checker.within(measure, flow.states, loading_pu * grid.base_mva, high=rating_mva)
    # An attached feeder answers for itself, by its own buses and branches.
    stated_pu = np.where(system.is_attached, np.nan, vm_pu[:, system.interface_buses])
    check_voltage_bands(checker, system.tso, system.delivered, flow.states, stated_pu)


def _rating_mva(generators: Generators, base_mva: float) -> Floats:
    """Each generator's largest finite limit, or the grid's base where it has none."""
    limits = [
        generators.p_min_mw,
        generators.p_max_mw,
        generators.q_min_mvar,
        generators.q_max_mvar,
    ]
    largest = np.nan_to_num(np.abs(limits), posinf=0.0).max(axis=0)
    return np.where(largest > 0, largest, base_mva)
