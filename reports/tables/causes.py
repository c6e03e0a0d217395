"""Why the TSO bought: the limit that is violated when one DSO's order is taken back.

All other controls are held. Generators keep their voltage and share the change in active power.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...audit.flows import COLLAPSE, chunk_rows, generator_limits, planned_controls, switching_of
from ...audit.states import States
from ...audit.violations import TOLERANCE_PU, Measure
from ...grids.ac.admittance import branch_flows, phasors
from ...grids.ac.balancing import BalancedFlow, Balancer
from ...grids.grid import Floats, Ints
from ...grids.powerflow import BusRoles
from ...operators.tso.stage_limits import case_of_stage
from ...scenarios.case import TsoCase
from ...schemas.market import Quantity

# An optimum sits on many limits, and any change nudges some of them. So a limit is a cause only if
# the order moves it by this much for its size: in MVA per MW or MVAr, or in p.u. per p.u.
LEAST_POWER_EFFECT = 0.05
LEAST_VOLTAGE_EFFECT = {"p": 0.01, "q": 0.001}
LEAST_EXCESS_MVA = 1e-3
# For each purchase. They are the worst by a linear estimate.
SOLVED_STATES = 12
_KINDS = {"p": ("flow", "voltage", "active_limit"), "q": ("voltage", "reactive_limit", "flow")}
_RESPONDING = ("vm_pu", "va_deg", "generator_mw", "generator_mvar")


@dataclass(frozen=True)
class Cause:
    """`value` is what the element would have without the purchase. The state is by position."""

    kind: str
    element: str
    scenario: int
    outage: int
    value: float | None = None
    limit: float | None = None
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class _Limits:
    """`values` is [state, element], and so are the limits where an outage changes them."""

    measure: Measure
    values: Floats
    low: Floats
    high: Floats

    @property
    def excess(self) -> Floats:
        return np.fmax(self.values - self.high, self.low - self.values)


def _in_each(states: States, order: Floats) -> Floats:
    return order[states.scenario, states.period]


class CauseFinder:
    """For the states that one stage left, and the limits that applied in it."""

    def __init__(
        self, case: TsoCase, quantity: Quantity, stages: tuple[Quantity, ...], states: States
    ) -> None:
        self._case, self._states, grid = case, states, case.network.grid
        self._quantity: Quantity = quantity
        staged = case_of_stage(case, quantity, stages).network.grid
        self._buses, self._live = staged.buses, BusRoles.of(grid).live
        is_rated = np.isfinite(staged.branches.rating_mva)
        self._rating_mva = np.where(is_rated, grid.branches.rating_mva, np.inf)
        # A generator that gave up its voltage would hide the reactive limit that it has reached.
        free = np.full(len(grid.generators), np.inf)
        unlimited = replace(grid.generators, q_min_mvar=-free, q_max_mvar=free)
        self._balancer = Balancer(replace(grid, generators=unlimited))

    def causes(self, interface: int, order: Floats) -> dict[int, Cause]:
        """By period, where a limit is the cause. `order` is by period, or [scenario, period]."""
        horizon = self._case.horizon
        order = np.broadcast_to(order, (len(horizon.scenarios), horizon.periods))
        ordered = self._states.where(_in_each(self._states, order) != 0)
        if not len(ordered):
            return {}
        planned = ordered.take(self._worth_solving(ordered, interface, order))
        undone = self._undone(planned, interface, order)
        rankings = list(self._rankings(planned, undone, order))
        found = {
            period: self._cause(undone, rankings, np.flatnonzero(planned.period == period))
            for period in np.unique(planned.period).tolist()
        }
        return {period: cause for period, cause in found.items() if cause}

    def _cause(
        self, undone: States, rankings: list[tuple[_Limits, Floats]], rows: Ints
    ) -> Cause | None:
        def state(row: int) -> tuple[int, int]:
            return int(undone.scenario[row]), int(undone.outage[row])

        for limits, added in rankings:
            if added[rows].max(initial=0.0) > 0:
                position, column = divmod(int(added[rows].argmax()), added.shape[1])
                measure, at = limits.measure, (rows[position], column)
                value = float(limits.values[at])
                limit = float(np.clip(limits.values, limits.low, limits.high)[at])
                element = measure.elements[column]
                return Cause(
                    measure.kind, element, *state(rows[position]), value, limit, measure.unit
                )
        unsolved = rows[np.isnan(undone.vm_pu[rows][:, self._live]).any(axis=1)]
        if len(unsolved):
            return Cause(COLLAPSE.kind, COLLAPSE.elements[0], *state(unsolved[0]))
        return None

    def _worth_solving(self, states: States, interface: int, order: Floats) -> Ints:
        """One power flow per outage gives the sensitivities that rank all states."""
        by_size = np.argsort(-np.abs(_in_each(states, order)), kind="stable")
        first = by_size[np.unique(states.outage[by_size], return_index=True)[1]]
        grid, scores = self._case.network.grid, np.empty((len(_KINDS[self._quantity]), len(states)))
        for some in chunk_rows(grid, len(first)):
            probes = states.take(first[some])
            moved = self._undone(probes, interface, order, share=0.1)
            changes = {name: getattr(moved, name) - getattr(probes, name) for name in _RESPONDING}
            changes["va_deg"] = (changes["va_deg"] + 180) % 360 - 180
            probed = np.flatnonzero(np.isin(states.outage, probes.outage))
            for rows in chunk_rows(grid, len(probed)):
                part = states.take(probed[rows])
                probe = np.searchsorted(probes.outage, part.outage)
                scale = (_in_each(part, order) / (0.1 * _in_each(probes, order)[probe]))[:, None]
                estimates = {
                    name: getattr(part, name) + scale * change[probe]
                    for name, change in changes.items()
                }
                rankings = self._rankings(part, replace(part, **estimates), order)
                scores[:, probed[rows]] = [
                    each.max(axis=1, initial=-np.inf) for _, each in rankings
                ]
        # The first kind decides. Among states that violate nothing, the nearest to it come first.
        nearest, *others = scores
        keys = [-nearest, *(-each.clip(min=0) for each in [nearest, *others][::-1])]
        ranked = np.lexsort([*keys, states.period])
        periods = states.period[ranked]
        place = np.arange(len(ranked)) - np.searchsorted(periods, periods)
        return np.sort(ranked[place < SOLVED_STATES])

    def _undone(self, states: States, interface: int, order: Floats, share: float = 1.0) -> States:
        name = "interface_mw" if self._quantity == "p" else "interface_mvar"
        flows = getattr(states, name).copy()
        flows[:, interface] -= share * _in_each(states, order)
        states, case = replace(states, **{name: flows}), self._case
        near = BalancedFlow(
            converged=np.ones(len(states), dtype=bool),
            voltage=np.where(self._live, phasors(states.vm_pu, states.va_deg), 1.0),
            generator_mw=states.generator_mw,
            generator_mvar=states.generator_mvar,
            at_limit=np.zeros(states.vm_pu.shape, dtype=np.int64),
        )
        flow = self._balancer.solve(planned_controls(case.network, case.interfaces, states), near)
        return replace(
            states,
            vm_pu=np.abs(flow.voltage),
            va_deg=np.angle(flow.voltage, deg=True),
            generator_mw=flow.generator_mw,
            generator_mvar=flow.generator_mvar,
        )

    def _rankings(
        self, planned: States, undone: States, order: Floats
    ) -> Iterator[tuple[_Limits, Floats]]:
        """By kind, the excess that is added beyond noise, [state, element]. Above 0 is a cause."""
        size, base_mva = np.abs(_in_each(planned, order))[:, None], self._case.network.grid.base_mva
        for kind in _KINDS[self._quantity]:
            least_effect, least_excess = LEAST_POWER_EFFECT * size, LEAST_EXCESS_MVA
            if kind == "voltage":
                least_effect = LEAST_VOLTAGE_EFFECT[self._quantity] * size / base_mva
                least_excess = TOLERANCE_PU
            limits = self._limits(kind, undone)
            before, after = self._limits(kind, planned).excess, limits.excess
            with np.errstate(invalid="ignore"):
                added = after - before.clip(min=0) - least_excess
                added = np.where(after - before >= least_effect, added, -np.inf)
            yield limits, added

    def _limits(self, kind: str, states: States) -> _Limits:
        network, buses = self._case.network, self._buses
        grid, generators = network.grid, network.grid.generators
        if kind == "voltage":
            vm_pu = np.where(self._live, states.vm_pu, np.nan)
            measure = Measure(kind, "p.u.", buses.labels)
            return _Limits(measure, vm_pu, buses.vm_min_pu, buses.vm_max_pu)
        if kind == "flow":
            with np.errstate(invalid="ignore"):
                voltage = np.where(self._live, phasors(states.vm_pu, states.va_deg), 0)
                flows = branch_flows(grid, switching_of(network, states), voltage)
            mva, rating = flows.loading(network.flow_limit) * grid.base_mva, self._rating_mva
            return _Limits(Measure(kind, "MVA", grid.branches.labels), mva, -rating, rating)
        running = np.flatnonzero(generators.in_service)
        if kind == "active_limit":
            groups, names, unit = [running], ["all generators"], "MW"
            output = states.generator_mw
        else:
            # Generators at one bus hold its voltage together.
            at = generators.bus[running]
            groups, unit = [running[at == bus] for bus in np.unique(at)], "MVAr"
            names = [" + ".join(generators.labels[each] for each in group) for group in groups]
            output = states.generator_mvar
        low, high = generator_limits(grid, states, unit)

        def summed(values: Floats) -> Floats:
            return np.stack([values[..., group].sum(axis=-1) for group in groups], axis=-1)

        return _Limits(Measure(kind, unit, names), summed(output), summed(low), summed(high))
