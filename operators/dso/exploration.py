"""One scenario's part in any offer: a reference dispatch, both ends, and cost points between."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...audit.outcomes import Effort
from ...grids.grid import Floats
from ...schemas.market import Quantity
from .goal import Direction, Dispatch, Goal
from .model import Feeder

# The goal for one end of the range, given the goal that holds all along it.
EndGoal = Callable[[Goal, Quantity, Direction], Goal]


@dataclass(frozen=True, eq=False)
class Exploration:
    """`dispatches` are by problem, the reference first. `along` holds over the whole range."""

    quantity: Quantity
    along: Goal
    dispatches: Mapping[str, Dispatch]

    @property
    def reference(self) -> Dispatch:
        """The lower end stands in where no reference was solved."""
        return next(iter(self.dispatches.values()))

    @property
    def flows(self) -> Floats:
        """[problem, period]."""
        return np.array([each.flows[self.quantity] for each in self.dispatches.values()])

    def end(self, direction: Direction) -> Dispatch:
        return self.dispatches[_end_name(self.quantity, direction)]

    def interpolate(self, measure: Callable[[Dispatch], Floats], flows: Floats) -> Floats:
        """At any [point, period] flows, between the dispatches that were solved."""
        order = self.flows.argsort(axis=0, kind="stable")
        values = np.array([measure(each) for each in self.dispatches.values()])
        known = (np.take_along_axis(table, order, axis=0).T for table in (self.flows, values))
        return np.array([np.interp(*each) for each in zip(flows.T, *known, strict=True)]).T


def explore(
    feeder: Feeder,
    quantity: Quantity,
    reference: Mapping[str, Dispatch],
    along: Goal,
    end_goal: EndGoal,
    cost_points: int,
    upper_starts: Sequence[Dispatch] = (),
) -> Exploration:
    """`reference` has the dispatch that the range lies around, by its problem's name, or none."""
    starts = list(reference.values())
    low = feeder.solve(end_goal(along, quantity, Direction.LOWEST), starts)
    high = feeder.solve(end_goal(along, quantity, Direction.HIGHEST), [*upper_starts, *starts, low])
    dispatches = dict(reference)
    dispatches[_end_name(quantity, Direction.LOWEST)] = low
    dispatches[_end_name(quantity, Direction.HIGHEST)] = high
    for point, share in enumerate(np.linspace(0.0, 1.0, cost_points - 1)[1:-1], start=1):
        flow = (1 - share) * low.flows[quantity] + share * high.flows[quantity]
        goal = replace(along, held={quantity: flow, **along.held})
        dispatches[f"point_{quantity}{point}"] = feeder.solve(goal, starts)
    return Exploration(quantity, along, dispatches)


def reference_name(quantity: Quantity, other: Floats | None) -> str:
    """With the `other` power given, the reference is no longer the market's baseline."""
    return "baseline" if other is None else f"baseline_{quantity}"


def effort_by_problem(explorations: Iterable[Exploration]) -> dict[str, Effort]:
    total: dict[str, Effort] = {}
    for exploration in explorations:
        for problem, dispatch in exploration.dispatches.items():
            total[problem] = total.get(problem, Effort()) + dispatch.effort
    return total


def _end_name(quantity: Quantity, direction: Direction) -> str:
    return f"min_{quantity}" if direction == Direction.LOWEST else f"max_{quantity}"
