"""The best dispatch for an objective that the simulator confirms to be within every limit."""

import logging

import numpy as np

from ....grids.grid import Floats
from ....schemas.errors import LimitsError, SolveError
from ...dso.goal import Room
from ...dso.taps import ratios_with_room
from .controls import VOLTAGE, ControlTable
from .descent import Descent
from .objective import Leverage, Objective
from .probe import FLOWS, TOLERANCE, DivergedError, Iterate, Probe

_SHOWN = 5
# Whole steps may cost a period this share of the largest flow, at the dearest price.
_ROUNDING_LOSS = 0.05
# In widths: enough play for a reservoir that is held to still end where it must.
_PLAY = 1e-5
_Bounds = tuple[Floats, Floats]
# Values in whole steps, and the same with each step's other neighbour.
_Roundings = tuple[Floats, Floats]

log = logging.getLogger("gridpact")


def search(probe: Probe, objective: Objective, start: Iterate | None = None) -> Iterate:
    """`start` is an earlier result. This raises `LimitsError` if no dispatch keeps the limits."""
    table = probe.table
    low, high = _bounds_with_room(table, objective.room)
    if objective.voltage_square is None:
        low[:, VOLTAGE] = high[:, VOLTAGE] = objective.voltage_pu
    first = first_iterate(probe, objective.voltage_pu, start, (low, high))
    iterate = _descend(probe, objective, first, (low, high))
    if iterate.is_within_limits and table.steps:
        iterate = _in_whole_steps(probe, objective, iterate, (low, high))
        now, before = (objective.at(each.values, each.flows).sum() for each in (iterate, first))
        if first.is_within_limits and not (iterate.is_within_limits and now <= before):
            iterate = _descend(
                probe, objective, first, _steps_fixed(probe, first.values, (low, high))
            )
    if not iterate.is_within_limits:
        raise LimitsError(_limits_passed(probe, iterate))
    return iterate


def measure_leverage(probe: Probe) -> Leverage:
    """At the schedule, whose sensitivities a search from there then uses too."""
    table = probe.table
    first = first_iterate(probe, table.neutral[:, VOLTAGE], None, (table.low, table.high))
    free = table.high > table.low
    free[:, VOLTAGE] = False
    slopes = [probe.slopes(first, period, row, keep=True) for period, row in enumerate(free)]
    swing_mva = np.abs([each[:FLOWS] for each in slopes]).max(axis=(0, 1))
    # A control that hardly moves a flow, such as a tap, is not a way to hold one.
    moves = swing_mva > max(1e-2 * swing_mva.max(), 1e-4 * np.abs(first.flows).max())
    mva_per_unit = swing_mva / table.width
    prices = table.price_eur[moves] / mva_per_unit[moves]
    size_mva = float(max(np.abs(first.flows).max(), swing_mva.max())) or 1.0
    return Leverage(mva_per_unit, float(max(1.0, *table.price_eur, *prices)), size_mva)


def _bounds_with_room(table: ControlTable, room: Room | None) -> _Bounds:
    """Where no whole step leaves all the room, a tap takes the one nearest to the middle."""
    bounds, taps = np.array([table.low, table.high]), table.substation_taps
    if room:
        bounds[:, :, taps.columns] = ratios_with_room(taps, room)
        for column in table.steps.keys() & taps.columns.tolist():
            counts = np.array(table.whole_steps(column, *bounds[:, :, column]))
            neutral, step = table.neutral[:, column], table.steps[column]
            middle = np.round((bounds[:, :, column].mean(axis=0) - neutral) / step)
            bounds[:, :, column] = neutral + step * np.where(counts[0] <= counts[1], counts, middle)
    return bounds[0], bounds[1]


def first_iterate(
    probe: Probe, voltage_pu: Floats, start: Iterate | None, bounds: _Bounds
) -> Iterate:
    """Where the schedule has no power flow, its generation is halved, and then switched off."""
    table = probe.table
    values = table.schedule() if start is None else start.values.copy()
    values[:, VOLTAGE] = voltage_pu
    values, off = np.clip(values, *bounds), np.clip(table.without_generation(), *bounds)
    kept = [*table.reservoirs, VOLTAGE]
    off[:, kept] = values[:, kept]
    halved = set()
    while True:
        try:
            return probe.evaluate(values, start)
        except DivergedError as error:
            period = error.period
            if np.array_equal(values[period], off[period]):
                raise
            values[period] = off[period] if period in halved else (values + off)[period] / 2
            halved.add(period)


def _descend(probe: Probe, objective: Objective, start: Iterate, bounds: _Bounds) -> Iterate:
    iterate = _repair(probe, objective, start, bounds)
    if not iterate.is_within_limits:
        return iterate
    return Descent(probe, objective, iterate, bounds, repairs=False).run()


def _repair(probe: Probe, objective: Objective, start: Iterate, bounds: _Bounds) -> Iterate:
    if start.is_within_limits:
        return start
    cheapest = Objective.least_cost(probe.table, objective.voltage_pu)
    return Descent(probe, cheapest, start, bounds, repairs=True).run()


def _in_whole_steps(
    probe: Probe, objective: Objective, relaxed: Iterate, bounds: _Bounds
) -> Iterate:
    """Round to the nearest steps, unless others keep a promise or the TSO's voltage far better."""
    table, nearest, others = probe.table, relaxed.values.copy(), relaxed.values.copy()
    for column, step in table.steps.items():
        neutral = table.neutral[:, column]
        fewest, most = table.whole_steps(column, bounds[0][:, column], bounds[1][:, column])
        exact = (relaxed.values[:, column] - neutral) / step
        count = np.clip(np.round(exact), fewest, most)
        nearest[:, column] = neutral + step * count
        others[:, column] = neutral + step * np.clip(count + np.sign(exact - count), fewest, most)
    first = _from_steps(probe, objective, relaxed, (nearest, others), bounds)
    loss_eur = _cost_eur(objective, first) - _cost_eur(objective, relaxed)
    is_slight = loss_eur.max() <= _ROUNDING_LOSS * objective.dearest_eur * np.abs(first.flows).max()
    if is_slight or not (objective.steep.any() or objective.room):
        return first
    try:
        best = _best_steps(probe, objective, relaxed, (nearest, others), bounds)
        if np.array_equal(best, nearest):
            return first
        second = _from_steps(probe, objective, relaxed, (best, nearest), bounds)
    except SolveError as error:
        log.info("Only the nearest steps could be tried: %s", error)
        return first
    return min(first, second, key=lambda each: _cost_eur(objective, each).sum())


def _cost_eur(objective: Objective, iterate: Iterate) -> Floats:
    """By period, and endless where a limit is passed."""
    return np.where(iterate.excess > TOLERANCE, np.inf, objective.at(iterate.values, iterate.flows))


def _best_steps(
    probe: Probe, objective: Objective, relaxed: Iterate, rounded: _Roundings, bounds: _Bounds
) -> Floats:
    """Each control's better neighbour. Reservoirs are held, so that each period is judged alone."""
    table, held, (nearest, others) = probe.table, np.array(bounds), rounded
    for column in table.reservoirs:
        play = _PLAY * table.width[column] * np.array([[-1.0], [1.0]])
        held[:, :, column] = np.clip(relaxed.values[:, column] + play, *held[:, :, column])

    def cost_eur(values: Floats) -> Floats:
        fixed = _steps_fixed(probe, values, (held[0], held[1]))
        repaired = _repair(probe, objective, probe.evaluate(values, relaxed), fixed)
        fails = repaired.excess > TOLERANCE
        start = probe.evaluate(np.where(fails[:, None], relaxed.values, repaired.values), repaired)
        found = _descend(probe, objective, start, _steps_fixed(probe, start.values, fixed))
        return np.where(fails, np.inf, _cost_eur(objective, found))

    best, least_eur = nearest, cost_eur(nearest)
    for column in table.steps:
        values = best.copy()
        values[:, column] = others[:, column]
        other_eur = cost_eur(values)
        best = np.where((other_eur < least_eur)[:, None], values, best)
        least_eur = np.minimum(least_eur, other_eur)
    return best


def _from_steps(
    probe: Probe, objective: Objective, relaxed: Iterate, rounded: _Roundings, bounds: _Bounds
) -> Iterate:
    """The best at the first steps. Where those pass a limit, it tries the others in turn."""
    nearest, others = rounded

    def repaired(values: Floats, near: Iterate) -> Iterate:
        return _repair(
            probe, objective, probe.evaluate(values, near), _steps_fixed(probe, values, bounds)
        )

    iterate = repaired(nearest, relaxed)
    for column in probe.table.steps:
        if iterate.is_within_limits:
            break
        values, failing = iterate.values.copy(), iterate.excess > TOLERANCE
        values[failing, column] = others[failing, column]
        other = repaired(values, iterate)
        worse = other.excess > np.maximum(iterate.excess, TOLERANCE)
        if worse.any():
            values[worse, column] = iterate.values[worse, column]
            other = repaired(values, iterate)
        iterate = other
    if not iterate.is_within_limits:
        return iterate
    return _descend(probe, objective, iterate, _steps_fixed(probe, iterate.values, bounds))


def _steps_fixed(probe: Probe, values: Floats, bounds: _Bounds) -> _Bounds:
    low, high, columns = bounds[0].copy(), bounds[1].copy(), list(probe.table.steps)
    low[:, columns] = high[:, columns] = values[:, columns]
    return low, high


def _limits_passed(probe: Probe, iterate: Iterate) -> str:
    passed = sorted(
        (-sample.excess[row], period, row)
        for period, sample in enumerate(iterate.samples)
        for row in np.flatnonzero(sample.excess > TOLERANCE).tolist()
    )
    first = probe.table.first_period + 1
    lines = "".join(
        f"\n  period {first + period}: {iterate.samples[period].describe(row)}"
        for _, period, row in passed[:_SHOWN]
    )
    return (
        f"The search finds no dispatch that keeps the grid within its limits in scenario "
        f"{probe.scenario_name}. At best {len(passed)} are passed, the worst being:{lines}"
    )
