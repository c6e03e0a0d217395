"""Steps 1 and 3: a DSO's range and cost, from its dispatches in every scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...audit.outcomes import Effort
from ...audit.states import States
from ...grids.grid import Floats
from ...opf.solvers import Solver
from ...scenarios.case import DsoCase
from ...schemas.market import Quantity, Setpoint
from ..planning.effort import effort_of
from ..planning.workers import Task, Workers
from .feeder import FeederDay, interface_flow
from .firm.offers import firm_offer
from .offer import Offer
from .problems import OTHER, Direction, flow_limit, least_cost, load_only


@dataclass
class Explored:
    """One scenario's dispatches by problem, the reference first."""

    dispatches: dict[str, States] = field(default_factory=dict)
    effort: dict[str, Effort] = field(default_factory=dict)


def make_offer(
    case: DsoCase, quantity: Quantity, agreed: Setpoint | None, workers: Workers
) -> Offer:
    """`agreed` is the setpoint of the stage before, if there was one."""
    bare = None
    if case.baseline == "load":
        run = partial(load_only, FeederDay(case, 0), Solver(workers.solver))
        label = f"{case.name}, offer of {quantity.upper()}, load only"
        bare = workers.map([Task(label, run)], "baseline")[0]
    return (firm_offer if case.offers_firmly else _mean_offer)(
        case, quantity, agreed, bare, workers
    )


def _mean_offer(
    case: DsoCase,
    quantity: Quantity,
    agreed: Setpoint | None,
    bare: States | None,
    workers: Workers,
) -> Offer:
    """The paper's probability-weighted range, (2), (4), (6), (8), and its cost, (48)-(50)."""
    horizon, other_quantity = case.horizon, OTHER[quantity]
    step = f"{case.name}, offer of {quantity.upper()}"
    days = [FeederDay(case, scenario) for scenario in range(len(horizon.scenarios))]
    other = None
    if agreed is not None:
        other = np.array(agreed.q_mvar if quantity == "p" else agreed.p_mw) / case.copies
    elif quantity == "q" and bare is not None:
        other = interface_flow(bare, "p")

    def explore_all(some: Sequence[FeederDay], pilot: States | None) -> list[Explored]:
        run = partial(explore, solver=workers.solver, quantity=quantity, other=other, pilot=pilot)
        names = [horizon.scenarios[day.scenario] for day in some]
        tasks = [
            Task(f"{step}, scenario {name}", partial(run, day))
            for day, name in zip(some, names, strict=True)
        ]
        return workers.map(tasks, f"{quantity.upper()} range")

    if quantity == "p" and len(days) > 1:
        # OP2 is slow from afar, and nearly the same in all weathers, since it curtails everything.
        explored = explore_all(days[:1], None)
        explored += explore_all(days[1:], explored[0].dispatches["max_p"])
    else:
        explored = explore_all(days, None)

    def expected(per_scenario: Sequence[Floats]) -> Floats:
        return np.array(horizon.probabilities) @ np.array(per_scenario)

    def flow(problem: str, which: Quantity = quantity) -> Floats:
        return expected([interface_flow(each.dispatches[problem], which) for each in explored])

    def cost_eur(problem: str) -> Floats:
        costs = [
            day.der_cost_eur(each.dispatches[problem])
            for day, each in zip(days, explored, strict=True)
        ]
        if other is None:
            return expected(costs)
        gap = np.abs(flow(problems[0], other_quantity) - flow(problem, other_quantity))
        return (
            expected(costs) + days[0].deviation_price(other_quantity) * gap * horizon.period_hours
        )

    problems = list(explored[0].dispatches)
    reference = problems[0] if problems[0].startswith("baseline") else None
    points = [problem for problem in problems if problem != reference]
    if bare is not None:
        base, base_other = interface_flow(bare, quantity), interface_flow(bare, other_quantity)
    else:
        base, base_other = flow(problems[0]), flow(problems[0], other_quantity)
    lowest = np.minimum(flow(f"min_{quantity}"), base)
    highest = np.maximum(flow(f"max_{quantity}"), base)
    already_eur = cost_eur(reference) if reference else 0.0
    flows, costs_eur = curve_points(
        (lowest * case.copies, base * case.copies, highest * case.copies),
        np.array([flow(problem) for problem in points]) * case.copies,
        np.array([cost_eur(problem) - already_eur for problem in points]) * case.copies,
    )
    return Offer(
        quantity=quantity,
        base=base * case.copies,
        lowest=lowest * case.copies,
        highest=highest * case.copies,
        other=(base_other if other is None else other) * case.copies,
        flows=flows,
        costs_eur=costs_eur,
        dispatches={
            problem: States.concatenate([each.dispatches[problem] for each in explored])
            for problem in problems
        },
        effort={
            problem: sum((each.effort[problem] for each in explored), Effort())
            for problem in problems
        },
    )


def explore(
    day: FeederDay, solver: str, quantity: Quantity, other: Floats | None, pilot: States | None
) -> Explored:
    """The reference dispatch, both ends of the range, and any further cost points between them.

    `pilot` is the upper end in another scenario.
    """
    found, case = Explored(), day.case

    def solve(name: str, problem: partial[States]) -> States:
        tally = Solver(solver)
        found.dispatches[name] = problem(day, tally)
        found.effort[name] = effort_of(tally)
        return found.dispatches[name]

    reference = None
    if other is not None:
        held: dict[Quantity, Floats] = {OTHER[quantity]: other}
        reference = solve(f"baseline_{quantity}", partial(least_cost, held=held))
        # Where the weather keeps the agreed flow out of reach, the range holds at the nearest one.
        other = interface_flow(reference, OTHER[quantity])
    elif case.baseline == "market":
        reference = solve("baseline", partial(least_cost))
        if quantity == "q":
            # The TSO plans this stage at the active baseline, so the range must hold there.
            other = interface_flow(reference, "p")
    limit = partial(flow_limit, quantity=quantity, other=other, start=reference)
    low = solve(f"min_{quantity}", partial(limit, direction=Direction.LOWEST))
    high = solve(
        f"max_{quantity}",
        partial(limit, direction=Direction.HIGHEST, start=pilot or reference or low),
    )
    ends = interface_flow(low, quantity), interface_flow(high, quantity)
    for point, share in enumerate(np.linspace(0.0, 1.0, case.cost_points - 1)[1:-1], start=1):
        held = {quantity: (1 - share) * ends[0] + share * ends[1]}
        if other is not None:
            held[OTHER[quantity]] = other
        solve(f"point_{quantity}{point}", partial(least_cost, held=held, start=reference))
    return found


def curve_points(
    limits: tuple[Floats, Floats, Floats], flows: Floats, costs_eur: Floats
) -> tuple[list[Floats], list[Floats]]:
    """Per period, the baseline at no cost and the [point, period] values in range, in order."""
    all_flows, all_costs = [], []
    for period, (lowest, base, highest) in enumerate(zip(*limits, strict=True)):
        cheapest = {float(base): 0.0}
        for flow, cost in zip(
            flows[:, period].tolist(), costs_eur[:, period].tolist(), strict=True
        ):
            if lowest <= flow <= highest:
                cheapest[flow] = min(max(cost, 0.0), cheapest.get(flow, np.inf))
        all_flows.append(np.array(sorted(cheapest)))
        all_costs.append(np.array([cheapest[flow] for flow in sorted(cheapest)]))
    return all_flows, all_costs
