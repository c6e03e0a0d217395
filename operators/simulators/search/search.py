"""The best dispatch for a goal that the simulator confirms to be within every limit."""

from dataclasses import replace

import numpy as np

from ....grids.grid import Floats
from ....schemas.errors import LimitsError
from .controls import VOLTAGE
from .descent import Descent
from .goal import Goal
from .probe import TOLERANCE, DivergedError, Plan, Probe

_SHOWN = 5
_Bounds = tuple[Floats, Floats]


def search(probe: Probe, goal: Goal, start: Plan | None = None) -> Plan:
    """`start` is an earlier result. This raises `LimitsError` if no dispatch keeps the limits."""
    table = probe.table
    low, high = table.low.copy(), table.high.copy()
    if goal.voltage_square is None:
        low[:, VOLTAGE] = high[:, VOLTAGE] = goal.voltage_pu
    first = _first_plan(probe, goal, start, (low, high))
    plan = _descend(probe, goal, first, (low, high))
    if plan.is_within_limits and table.steps:
        plan = _in_whole_steps(probe, goal, plan, (low, high))
        if first.is_within_limits and not (
            plan.is_within_limits and goal.of(plan).sum() <= goal.of(first).sum()
        ):
            plan = _descend(probe, goal, first, _pinned(probe, first.values, (low, high)))
    if not plan.is_within_limits:
        raise LimitsError(_limits_passed(probe, plan))
    return plan


def _first_plan(probe: Probe, goal: Goal, start: Plan | None, bounds: _Bounds) -> Plan:
    """Where the schedule has no power flow, its generation is halved, and then switched off."""
    table = probe.table
    values = (table.neutral if start is None else start.values).copy()
    values[:, VOLTAGE] = goal.voltage_pu
    values, off = np.clip(values, *bounds), np.clip(table.without_generation(), *bounds)
    off[:, VOLTAGE] = values[:, VOLTAGE]
    halved = set()
    while True:
        try:
            return probe.plan(values, start)
        except DivergedError as error:
            period = error.period
            if np.array_equal(values[period], off[period]):
                raise
            values[period] = off[period] if period in halved else (values + off)[period] / 2
            halved.add(period)


def _descend(probe: Probe, goal: Goal, start: Plan, bounds: _Bounds) -> Plan:
    plan = _repair(probe, goal, start, bounds)
    if not plan.is_within_limits:
        return plan
    return Descent(probe, goal, plan, bounds, repairs=False).run()


def _repair(probe: Probe, goal: Goal, start: Plan, bounds: _Bounds) -> Plan:
    if start.is_within_limits:
        return start
    cheapest = replace(Goal.least_cost(probe.table), voltage_pu=goal.voltage_pu)
    return Descent(probe, cheapest, start, bounds, repairs=True).run()


def _in_whole_steps(probe: Probe, goal: Goal, relaxed: Plan, bounds: _Bounds) -> Plan:
    """Round to the nearest steps; where that passes a limit, try the other neighbours in turn."""
    table, nearest, others = probe.table, relaxed.values.copy(), relaxed.values.copy()
    for column, step in table.steps.items():
        neutral = table.neutral[:, column]
        fewest = np.ceil((table.low[:, column] - neutral) / step - 1e-9)
        most = np.floor((table.high[:, column] - neutral) / step + 1e-9)
        exact = (relaxed.values[:, column] - neutral) / step
        count = np.clip(np.round(exact), fewest, most)
        nearest[:, column] = neutral + step * count
        others[:, column] = neutral + step * np.clip(count + np.sign(exact - count), fewest, most)

    def repaired(values: Floats, near: Plan) -> Plan:
        return _repair(probe, goal, probe.plan(values, near), _pinned(probe, values, bounds))

    plan = repaired(nearest, relaxed)
    for column in table.steps:
        if plan.is_within_limits:
            break
        values, failing = plan.values.copy(), plan.excess > TOLERANCE
        values[failing, column] = others[failing, column]
        other = repaired(values, plan)
        worse = other.excess > np.maximum(plan.excess, TOLERANCE)
        if worse.any():
            values[worse, column] = plan.values[worse, column]
            other = repaired(values, plan)
        plan = other
    if not plan.is_within_limits:
        return plan
    return _descend(probe, goal, plan, _pinned(probe, plan.values, bounds))


def _pinned(probe: Probe, values: Floats, bounds: _Bounds) -> _Bounds:
    low, high, columns = bounds[0].copy(), bounds[1].copy(), list(probe.table.steps)
    low[:, columns] = high[:, columns] = values[:, columns]
    return low, high


def _limits_passed(probe: Probe, plan: Plan) -> str:
    passed = sorted(
        (-sample.excess[row], period, row)
        for period, sample in enumerate(plan.samples)
        for row in np.flatnonzero(sample.excess > TOLERANCE).tolist()
    )
    lines = "".join(
        f"\n  period {period + 1}: {plan.samples[period].describe(row)}"
        for _, period, row in passed[:_SHOWN]
    )
    return (
        f"The search finds no dispatch that keeps the grid within its limits in scenario "
        f"{probe.scenario_name}. At best {len(passed)} are passed, the worst being:{lines}"
    )
