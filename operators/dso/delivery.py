"""Step 5: a DSO's dispatch at the agreed setpoint, in every scenario, and the one without it."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic

import numpy as np

from ...grids.grid import Floats
from ...schemas.errors import LimitsError, SolveError
from ...schemas.market import Delivery, DispatchFlows, Quantity, Setpoint
from .goal import Detail, Dispatch, Goal, Promise, Room, Target
from .model import DsoModel, Feeder, Terms
from .voltage_band import Band, find_band, stated_band

log = logging.getLogger("gridpact")


@dataclass(frozen=True, eq=False)
class Dispatches(Generic[Detail]):
    """A delivery, and the dispatches behind it, by scenario and for one feeder."""

    delivery: Delivery
    agreed: Sequence[Dispatch[Detail]]
    uncoordinated: Sequence[Dispatch[Detail]] = ()


@dataclass(frozen=True, eq=False)
class _Day:
    dispatch: Dispatch
    band: Band | None = None


def deliver(
    model: DsoModel[Detail],
    agreed: Setpoint,
    offered: Collection[Quantity] = ("p", "q"),
    to_confirm: bool = True,
) -> Dispatches[Detail]:
    """`offered` are the powers that the DSO made an offer for.

    Only a delivery that the TSO is `to_confirm` has voltage bands and an uncoordinated dispatch.
    """
    found = follow(model, agreed, offered, to_confirm)
    return beside_uncoordinated(model, agreed, found) if to_confirm else found


def follow(
    model: DsoModel[Detail], agreed: Setpoint, offered: Collection[Quantity], banded: bool = True
) -> Dispatches[Detail]:
    """The dispatch at the setpoint alone."""
    terms, job = model.terms, _banded_day if banded else _day
    goals = [dispatch_goal(model, agreed, scenario, offered) for scenario in terms.scenarios]
    jobs = {scenario: partial(job, goal, _room(agreed)) for scenario, goal in enumerate(goals)}
    days = model.run(jobs, "dispatch", "dispatch")
    deviation_eur = tuple(
        float(deviation_cost_eur(terms, goal, day.dispatch).sum())
        for goal, day in zip(goals, days, strict=True)
    )
    delivery = Delivery(**dict(_flows(terms, days)), deviation_cost_eur=deviation_eur)
    return Dispatches(delivery, [day.dispatch for day in days])


def beside_uncoordinated(
    model: DsoModel[Detail], agreed: Setpoint, found: Dispatches[Detail]
) -> Dispatches[Detail]:
    """With the cheapest dispatch at the TSO's voltage. The delivery stands if there is none."""
    if not model.terms.binding:
        same = DispatchFlows(
            **{key: getattr(found.delivery, key) for key in DispatchFlows.model_fields}
        )
        return Dispatches(
            found.delivery.model_copy(update={"uncoordinated": same}), found.agreed, found.agreed
        )
    v_pu, name = np.array(agreed.v_pu), "uncoordinated dispatch"
    own = Goal(voltage_pu=Target(v_pu, model.terms.voltage_deviation_price))
    job = partial(_banded_day, own, _room(agreed) or Room(v_pu, v_pu, v_pu))
    try:
        alone = model.run(dict.fromkeys(model.terms.scenarios, job), name, name)
    except (LimitsError, SolveError) as error:
        log.warning("The delivery states no %s: %s", name, error)
        return found
    delivery = found.delivery.model_copy(update={"uncoordinated": _flows(model.terms, alone)})
    return Dispatches(delivery, found.agreed, [day.dispatch for day in alone])


def dispatch_goal(
    model: DsoModel, agreed: Setpoint, scenario: int, offered: Collection[Quantity]
) -> Goal:
    """OPRD, (9). A setpoint that does not bind only sets the voltage."""
    terms, v_pu = model.terms, np.array(agreed.v_pu)
    if not terms.binding:
        return Goal(voltage_pu=v_pu)
    flows: dict[Quantity, Floats] = {
        power: np.array(agreed.planned(power, scenario)) / terms.copies for power in ("p", "q")
    }
    promise = None
    if terms.confidence is not None:
        # A firm offer of either power promises the active one.
        promise = Promise(flows if "q" in offered else {"p": flows["p"]}, model.firm_tolerance_mva)
    return Goal(
        promise=promise,
        targets={power: Target(flows[power], terms.deviation_prices[power]) for power in flows},
        voltage_pu=Target(v_pu, terms.voltage_deviation_price),
    )


def deviation_cost_eur(terms: Terms, goal: Goal, dispatch: Dispatch) -> Floats:
    """By period, for all feeders."""
    pairs = [(target, dispatch.flows[power]) for power, target in goal.targets.items()]
    if isinstance(goal.voltage_pu, Target):
        pairs.append((goal.voltage_pu, dispatch.v_pu))
    rates = (target.price * (got - target.values) ** 2 for target, got in pairs)
    return sum(rates, np.zeros_like(dispatch.v_pu)) * terms.horizon.period_hours * terms.copies


def _room(agreed: Setpoint) -> Room | None:
    if agreed.v_min_pu is None or agreed.v_max_pu is None:
        return None
    return Room(np.array(agreed.v_pu), np.array(agreed.v_min_pu), np.array(agreed.v_max_pu))


def _day(goal: Goal, room: Room | None, feeder: Feeder) -> _Day:
    if room:
        try:
            return _Day(
                feeder.solve(replace(goal, voltage_pu=room.within(feeder.voltage_limits_pu)))
            )
        except (LimitsError, SolveError) as error:
            log.warning("The dispatch leaves no room for the TSO's voltages: %s", error)
    return _Day(feeder.solve(goal))


def _banded_day(goal: Goal, room: Room | None, feeder: Feeder) -> _Day:
    """A band that is short of the TSO's range at one end only gets a dispatch at that end."""
    room = room and room.within(feeder.voltage_limits_pu)
    first = _day(goal, room, feeder).dispatch
    band = find_band(feeder, first, room)
    if room is None:
        return _Day(first, band)
    below, above = band.shortfall_pu(room) > 0
    moves = below != above
    if not moves.any():
        return _Day(first, band)
    v_pu = np.where(moves, np.where(below, room.min_pu, room.max_pu), room.v_pu)
    try:
        second = feeder.solve(replace(goal, voltage_pu=room._replace(v_pu=v_pu)), [first])
    except (LimitsError, SolveError) as error:
        log.warning("The dispatch does not bear all of the TSO's voltages: %s", error)
        return _Day(first, band)
    days = (first, band), (second, find_band(feeder, second, room))
    best, band = min(days, key=lambda day: day[1].shortfall_pu(room).sum())
    return _Day(replace(best, effort=first.effort + second.effort), band)


def _flows(terms: Terms, days: Sequence[_Day]) -> DispatchFlows:
    dispatches, copies = [day.dispatch for day in days], terms.copies
    bands = [day.band for day in days if day.band]
    return DispatchFlows(
        p_mw=tuple((each.flows["p"] * copies).tolist() for each in dispatches),
        q_mvar=tuple((each.flows["q"] * copies).tolist() for each in dispatches),
        v_pu=tuple(each.v_pu.tolist() for each in dispatches),
        dispatch_cost_eur=tuple(float(each.cost_eur.sum() * copies) for each in dispatches),
        voltage_band=stated_band(bands, copies) if bands else None,
    )
