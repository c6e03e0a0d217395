"""How far one scenario can move a flow with its devices pinned, and at what cost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ....audit.outcomes import Effort
from ....audit.states import States
from ....grids.grid import Floats
from ....opf.solvers import Solver
from ....schemas.market import Quantity
from ...planning.effort import effort_of
from ..feeder import FeederDay, interface_flow
from ..problems import OTHER, Direction, hold_firmly
from .pinned import Pin, pinned_edge, pinned_point


@dataclass(frozen=True, eq=False)
class Reach:
    """`points` are dispatches by problem, among them both ends. Flows are per feeder."""

    pin: Pin
    points: Mapping[str, States]
    effort: Mapping[str, Effort]

    @cached_property
    def flows(self) -> Floats:
        """[point, period]."""
        return np.array([interface_flow(each, self.pin.quantity) for each in self.points.values()])

    @property
    def anchor_flow(self) -> Floats:
        return interface_flow(self.pin.anchor, self.pin.quantity)

    @property
    def low(self) -> Floats:
        return self.flows.min(axis=0)

    @property
    def high(self) -> Floats:
        return self.flows.max(axis=0)

    @property
    def holds_other(self) -> bool:
        """Whether the other power is where it was asked to be."""
        pin = self.pin
        if pin.other is None:
            return True
        gap = np.abs(interface_flow(pin.anchor, OTHER[pin.quantity]) - pin.other)
        # The price beyond the tolerance is steep but finite, so a little more slips through.
        return bool(gap.max() <= 1.5 * pin.day.firm_tolerance_mva)

    def cost_eur(self, flows: Floats) -> Floats:
        """At any [point, period] flows, between the dispatches that were solved."""
        return self._between(flows, self.pin.day.der_cost_eur)

    def other_at(self, flows: Floats) -> Floats:
        return self._between(flows, partial(interface_flow, quantity=OTHER[self.pin.quantity]))

    def _between(self, flows: Floats, measure: Callable[[States], Floats]) -> Floats:
        order = self.flows.argsort(axis=0, kind="stable")
        values = np.array([measure(each) for each in self.points.values()])
        known = (np.take_along_axis(table, order, axis=0).T for table in (self.flows, values))
        return np.array([np.interp(*each) for each in zip(flows.T, *known, strict=True)]).T


def find_reach(
    day: FeederDay,
    solver: str,
    quantity: Quantity,
    other: Floats | None,
    aim: Floats | None = None,
) -> Reach:
    """The devices are pinned where the cheapest dispatch has them, at `other` and at `aim`."""
    points: dict[str, States] = {}
    effort: dict[str, Effort] = {}

    def solve(name: str, problem: Callable[[Solver], States]) -> States:
        tally = Solver(solver)
        points[name] = problem(tally)
        effort[name] = effort_of(tally)
        return points[name]

    wanted: dict[Quantity, Floats | None] = {OTHER[quantity]: other, quantity: aim}
    held: dict[Quantity, Floats] = {key: flow for key, flow in wanted.items() if flow is not None}
    name = "baseline" if other is None else f"baseline_{quantity}"
    pin = Pin(day, solve(name, lambda tally: hold_firmly(day, tally, held)), quantity, other)

    def end(direction: Direction) -> Callable[[Solver], States]:
        return lambda tally: pinned_edge(pin, tally, direction).states

    low = solve(f"min_{quantity}", end(Direction.LOWEST))
    high = solve(f"max_{quantity}", end(Direction.HIGHEST))
    ends = interface_flow(low, quantity), interface_flow(high, quantity)
    for point, share in enumerate(np.linspace(0.0, 1.0, day.case.cost_points - 1)[1:-1], start=1):
        flow = (1 - share) * ends[0] + share * ends[1]
        solve(f"point_{quantity}{point}", partial(pinned_point, pin, flow=flow))
    return Reach(pin, points, effort)
