"""The transmission grid in some of a day's states, with the pieces of (27)-(47) by name."""

from enum import IntEnum

import numpy as np

from ...audit.states import States
from ...grids.grid import Floats, Ints
from ...opf.algebra import Expr
from ...opf.equations.devices import Signed
from ...opf.model import UNLINKED
from ..planning.network_model import LEAST_PRICE_EUR, NetworkModel, Selection
from .buying.ordering import order_from
from .buying.supply import Supply
from .day import GridDay

# Per p.u. past a limit, in multiples of the dearest price: no action is ever dearer than that.
PENALTY_FACTOR = 300.0
# What an interior-point method leaves of an action that is not taken.
NO_ACTION_MW = 1e-4
# Moving a settled generator is dearer than any other means, and cheaper than passing a limit.
THAW_FACTOR = 3.0
# An action that the user does not price after an outage is still taken only where it is needed.
LEAST_OUTAGE_WEIGHT = 1e-4


class Softness(IntEnum):
    """Limits hold; or may be passed; or even the balance may, where there is no power flow."""

    HARD = 0
    SOFT = 1
    RELIEVED = 2


class GridModel(NetworkModel):
    """`rows` are the day's states to model; `known` has a point for each of the day's states.

    The known points are the start. Where an outage state is modelled without its normal state,
    they also fix what it starts from. The objective is in EUR per hour and per `base_mva`.
    """

    def __init__(
        self, day: GridDay, rows: Ints, known: States, softness: Softness = Softness.HARD
    ) -> None:
        case = day.case
        selection = Selection(
            day.scenario,
            day.period[rows],
            day.outage[rows],
            held_mwh=day.held_mwh(known),
            held_ratio=known.tap_ratio[:: day.states_per_period],
            closes_day=day.settled is None,
        )
        self.dearest = max(1.0, *day.actions.eur_per_mwh, *np.abs(case.terms.up_eur_per_mwh))
        super().__init__(
            day.actions,
            case.horizon,
            selection,
            case.network.grid.base_mva,
            outages=case.outages,
            penalty=PENALTY_FACTOR * self.dearest if softness else None,
        )
        self.day, self.rows = day, rows
        self.own, self.before = known.take(rows), known.take(day.normal_row[rows])
        self.in_normal_state = self.model.parameter(self.time.normal.astype(float))
        self.start_at(self.own)
        if softness == Softness.RELIEVED:
            self.relieve_balance([interface.bus for interface in case.interfaces])

    def connect_interfaces(self) -> None:
        """(31), (37), (38), (42), (46), (47): one flow before and after an outage, at its cost."""
        day, period, unit = self.day, self.time.period, self.unit_mva
        for index, interface in enumerate(day.case.interfaces):
            if self.time.normal.any():
                held = {"p": day.flow_mw[period, index], "q": day.flow_mvar[period, index]}
            else:
                before = self.before
                held = {"p": before.interface_mw[:, index], "q": before.interface_mvar[:, index]}
            supply = day.supplies[index] if day.supplies and self.time.normal.any() else None
            p, q = (
                self._traded_flow(index, supply)
                if supply and key == day.quantity
                else self.model.parameter(held[key] / unit)
                for key in "pq"
            )
            self.add_interface(interface.bus, p, q)

    def keep_settled_active_power(self) -> None:
        """(40): only the slack moves, and an outage gets no action beyond those paid for."""
        settled, normal = self.day.settled, self.time.normal
        if settled is None:
            return
        own, before = settled.take(self.rows), settled.take(self.day.normal_row[self.rows])
        for index in np.flatnonzero(~self.is_slack):
            power, held = self.generator_p[index], own.generator_mw[:, index] / self.unit_mva
            if self.day.movable[index]:
                self._thaw(power, held)
                continue
            lower, upper = self.model.bounds(power)
            self.model.bound(power, np.where(normal, held, lower), np.where(normal, held, upper))
        taken, free = self._taken(own), self._taken(before)
        paid = normal[:, None] | (taken > free + NO_ACTION_MW / self.unit_mva)
        self._bound_actions(np.where(paid, taken, 0.0), np.where(paid, taken, free))
        for store in self.stores:
            # The powers already fix the energy, so its limits could only clash by rounding.
            lower, upper = self.model.bounds(store.energy)
            self.model.bound(
                store.energy, np.where(normal, -np.inf, lower), np.where(normal, np.inf, upper)
            )

    def allow_only_free_actions(self) -> None:
        """After an outage, no priced action goes beyond the normal state's."""
        if self.day.settled is None:
            free = self._taken(self.before)
            self._bound_actions(np.zeros_like(free), free)

    def limit_generator_moves(self) -> None:
        """(32) between periods and (33) after an outage."""
        model, time, unit = self.model, self.time, self.unit_mva
        source = time.previous
        generators = self.network.grid.generators
        span_mw = generators.p_max_mw - generators.p_min_mw
        for index in np.flatnonzero(generators.in_service):
            power, was = self.generator_p[index], self.before.generator_mw[:, index] / unit
            corrective_mw = self.day.case.terms.corrective_mw[index]
            reach = np.where(time.normal, self.day.ramp_mw[index], corrective_mw) / unit
            if (reach * unit >= span_mw[index]).all():
                continue
            held = not self.day.movable[index]
            soft_slack = self.ac.penalty is not None and self.is_slack[index]
            if soft_slack and not time.normal.any():
                self.ac.limit(power, was - reach, was + reach)
                continue
            if held or not time.normal.any():
                lower, upper = model.bounds(power)
                was = np.where(time.normal, lower, was)
                model.bound(
                    power, np.clip(was - reach, lower, upper), np.clip(was + reach, lower, upper)
                )
                continue
            move = power - model.follower(power, source)
            # With no period before it, a state's "move" is its whole output, which no ramp limits.
            anything = 1.0 + min(span_mw[index] + abs(generators.p_min_mw[index]), 1e5) / unit
            reach = np.where(source == UNLINKED, anything, np.minimum(reach, anything))
            (self.ac.limit if self.is_slack[index] else model.within)(move, -reach, reach)

    def pay_for_redispatch(self) -> None:
        """The first term of (27), with a price for each direction."""
        model, terms, unit = self.model, self.day.case.terms, self.unit_mva
        generators = self.network.grid.generators
        for index in np.flatnonzero(generators.in_service):
            power = self.generator_p[index]
            model.minimize(self.in_normal_state * power * -terms.down_eur_per_mwh[index])
            spread = terms.up_eur_per_mwh[index] + terms.down_eur_per_mwh[index]
            if spread > 0 and self.day.movable[index]:
                raised = model.variable(0.0)
                model.within(
                    power - raised, upper=self.day.market_mw[self.time.period, index] / unit
                )
                # It means nothing after an outage, but needs a price there to stay bounded.
                model.minimize(raised * model.parameter(np.where(self.time.normal, spread, 1e-6)))
        model.minimize(self.in_normal_state * self.reactive_control_cost / unit)

    def pay_for_actions(self) -> None:
        """In full in the normal state; after an outage, where they go beyond it."""
        model, time = self.model, self.time
        if self.day.settled is not None:
            return
        outage_weight = max(self.day.case.outage_weight, LEAST_OUTAGE_WEIGHT)
        if time.normal.all():
            model.minimize(self.in_normal_state * self.action_cost / self.unit_mva)
            return
        weight = model.parameter(np.where(time.normal, 1.0, outage_weight))
        free = np.where(time.normal[:, None], 0.0, self._taken(self.before))
        beyond = np.maximum(self._taken(self.own) - free, 0.0)
        for column, action in enumerate(self.action_variables):
            paid = model.variable(0.0, start=beyond[:, column])
            already = model.follower(action, time.before_outage, otherwise=free[:, column])
            model.within(action - already - paid, upper=0.0)
            model.minimize(weight * paid * self.action_prices[column])

    def pay_for_reactive_output(self) -> None:
        """The first term of (39), at each generator's price."""
        case, model = self.day.case, self.model
        if not self.day.prices_reactive:
            return
        weight = model.parameter(np.where(self.time.normal, 1.0, case.outage_reactive_weight))
        generators = self.network.grid.generators
        for index in np.flatnonzero(
            generators.in_service & (case.terms.reactive_eur_per_mvarh > 0)
        ):
            most = min(max(-generators.q_min_mvar[index], generators.q_max_mvar[index]), 1e5)
            most = np.inf if self.ac.penalty and self.is_slack[index] else 2 * most / self.unit_mva
            output = Signed(model.variable(0.0, most), model.variable(0.0, most))
            output.start_at(model, self.own.generator_mvar[:, index] / self.unit_mva)
            model.equal(self.generator_q[index], output.net)
            model.minimize(weight * output.size * case.terms.reactive_eur_per_mvarh[index])

    def carried_flow(self, in_normal_state: Expr, start: Floats) -> Expr:
        """An interface flow that an outage leaves as it was; `start` is in MW or MVAr."""
        if self.time.normal.all():
            return in_normal_state
        flow = self.time.carried(self.model, in_normal_state)
        self.model.start_at([flow], start[:, None] / self.unit_mva)
        return flow

    def _traded_flow(self, index: int, supply: Supply) -> Expr:
        day, before = self.day, self.before
        flow = (before.interface_mw if day.quantity == "p" else before.interface_mvar)[:, index]
        spread = np.zeros(len(flow)) if day.spread is None else day.spread[self.time.period, index]
        ordered = order_from(supply, self, start=flow - spread)
        return self.carried_flow(ordered + self.model.parameter(spread / self.unit_mva), flow)

    def _thaw(self, power: Expr, held: Floats) -> None:
        assert self.day.thaw_mw is not None
        normal = self.time.normal
        reach = self.day.thaw_mw[self.time.period] / self.unit_mva
        move = Signed.within(self.model, *np.where(normal, [-reach, reach], [[-1e3], [1e3]]))
        self.model.equal(power, self.model.parameter(held) + move.net)
        price = np.where(normal, THAW_FACTOR * self.dearest, LEAST_PRICE_EUR)
        self.model.minimize(self.model.parameter(price) * move.size)

    def _taken(self, states: States) -> Floats:
        amounts = self.actions.amounts_mw(states)
        return np.where(amounts > NO_ACTION_MW, amounts, 0.0) / self.unit_mva

    def _bound_actions(self, lower: Floats, upper: Floats) -> None:
        for column, action in enumerate(self.action_variables):
            most = self.model.bounds(action)[1]
            self.model.bound(
                action, np.minimum(lower[:, column], most), np.minimum(upper[:, column], most)
            )


def scopf(day: GridDay, rows: Ints, known: States, softness: Softness) -> GridModel:
    """The least-cost secure dispatch: (27)-(38) for active power, (39)-(47) for reactive."""
    grid = GridModel(day, rows, known, softness)
    grid.connect_interfaces()
    return secure_at_least_cost(grid)


def secure_at_least_cost(grid: GridModel) -> GridModel:
    """All of the SCOPF but its interfaces."""
    grid.keep_settled_active_power()
    grid.limit_generator_moves()
    grid.pay_for_redispatch()
    grid.pay_for_actions()
    grid.pay_for_reactive_output()
    grid.close()
    return grid


def free_correction(day: GridDay, rows: Ints, known: States) -> GridModel:
    """Outage states that must be met at no cost, given their normal states."""
    grid = GridModel(day, rows, known)
    grid.connect_interfaces()
    grid.keep_settled_active_power()
    grid.limit_generator_moves()
    grid.allow_only_free_actions()
    grid.close()
    return grid
