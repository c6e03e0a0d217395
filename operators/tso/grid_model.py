"""The constraints that only the TSO's problems have. `scopf.py` lists them by equation."""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from ...audit.delivered import Delivered
from ...audit.states import States
from ...grids.grid import Bools, Floats, Ints
from ...opf.algebra import Expr
from ...opf.equations.devices import Signed
from ...opf.model import UNLINKED
from ...schemas.market import Quantity
from ..planning.network_model import LEAST_PRICE_EUR, NetworkModel, Selection
from .buying.flows import Supplies
from .buying.ordering import order_from
from .day import GridDay

# Per p.u. past a limit, in multiples of the dearest price: no action is ever dearer than that.
PENALTY_FACTOR = 300.0
# What an interior-point method leaves of an action that is not taken.
NO_ACTION_MW = 1e-4
# Using a fixed generator's leeway is dearer than any other means, and cheaper than a violation.
LEEWAY_FACTOR = 3.0

Cost: TypeAlias = Callable[["GridModel"], Expr]


class Softness(IntEnum):
    """Where limits may be passed. `RELIEVED` frees even the balance, for a state that collapses."""

    HARD = 0
    AFTER_OUTAGE = 1
    SOFT = 2
    RELIEVED = 3


class GridModel(NetworkModel):
    """The transmission grid in the day's states at `rows`, with no constraint yet.

    `known` has a point for each of the day's states. They are the start, and where an outage is
    modelled without its normal state, they also say what came `before` it.
    """

    def __init__(
        self, day: GridDay, rows: Ints, known: States, softness: Softness = Softness.HARD
    ) -> None:
        case, generators = day.case, day.case.network.grid.generators
        selection = Selection(
            day.scenario,
            day.period[rows],
            day.outage[rows],
            held_mwh=day.held_mwh(known),
            held_ratio=known.tap_ratio[day.normal_rows],
        )
        self.dearest = max(1.0, *day.actions.eur_per_mwh.flat, *abs(case.terms.up_eur_per_mwh).flat)
        super().__init__(
            day.actions,
            case.horizon,
            selection,
            case.network.grid.base_mva,
            outages=case.outages,
            penalty=PENALTY_FACTOR * self.dearest if softness else None,
        )
        self.day, self.rows, self.softness = day, rows, softness
        self.start, self.before = known.take(rows), known.take(day.normal_row[rows])
        self.movable = generators.in_service.copy()
        self.payments: list[Expr] = []
        self._most_move_mw = np.full((len(rows), len(generators)), np.inf)
        self._move_constraints: dict[int, int] = {}

    def buy_active_power(self, offers: Supplies) -> None:
        """(31), (37), (38): each DSO's flow within its range and at its cost. Q is held."""
        self._connect_interfaces("p", offers)

    def buy_reactive_power(self, offers: Supplies) -> None:
        """(42), (46), (47): each DSO's flow within its range and at its cost. P is held."""
        self._connect_interfaces("q", offers)

    def serve_delivered_flows(self, delivered: Delivered) -> None:
        """Each DSO draws what it delivers, which may depend on the voltage that it gets."""
        when, parameter = (self.day.scenario, self.time.period), self.model.parameter
        slopes = delivered.mva_per_pu[when] / self.unit_mva
        offsets = delivered.mva[when] / self.unit_mva - slopes * delivered.v_pu[when]
        for interface, offset, slope in zip(
            self.day.case.interfaces, offsets.T, slopes.T, strict=True
        ):
            p, q = parameter(offset.real), parameter(offset.imag)
            if slope.any():
                vm = self.ac.magnitude(interface.bus)
                p, q = p + parameter(slope.real) * vm, q + parameter(slope.imag) * vm
            self.add_interface(interface.bus, p, q)

    def keep_voltage_bands(self, delivered: Delivered) -> None:
        """Each DSO gets a voltage that its dispatch bears, after every outage too."""
        when, buses = (self.day.scenario, self.time.period), self.network.grid.buses
        for index, interface in enumerate(self.day.case.interfaces):
            low, high = delivered.v_min_pu[when][:, index], delivered.v_max_pu[when][:, index]
            bus = interface.bus
            if (low > buses.vm_min_pu[bus]).any() or (high < buses.vm_max_pu[bus]).any():
                self.ac.limit(self.ac.magnitude(bus), low, high)

    def limit_ramps(self) -> None:
        """(32): |P in a period − P in the period before| ≤ the generator's ramp."""
        self._limit_moves(self.time.normal, self.day.ramp_mw)

    def limit_corrective_moves(self) -> None:
        """(33): |P after an outage − P before it| ≤ the corrective limit, unless it is lost."""
        self._limit_moves(~self.time.normal, self.day.case.terms.corrective_mw)

    def fix_generators(self, active: States, leeway_mw: Floats | None) -> None:
        """Before an outage, all but the slack give what they do in `active`."""
        model, normal, unit = self.model, self.time.normal, self.unit_mva
        fixed = active.generator_mw[self.rows] / unit
        for index in np.flatnonzero(self.movable & ~self.is_slack):
            power, held = self.generator_p[index], fixed[:, index]
            if leeway_mw is None:
                self.movable[index] = False
                model.bound(power, *np.where(normal, held, model.bounds(power)))
                continue
            reach = np.where(normal, leeway_mw[self.time.period] / unit, 1e3)
            move = Signed.within(model, -reach, reach)
            model.equal(power, model.parameter(held) + move.net)
            price = np.where(normal, LEEWAY_FACTOR * self.dearest, LEAST_PRICE_EUR)
            model.minimize(model.parameter(price) * move.size)

    def fix_actions(self, active: States) -> None:
        """Priced actions stay as in `active`; an outage may only undo some of the free ones."""
        normal = self.time.normal
        taken = self.actions_in(active.take(self.rows))
        free = self.actions_in(active.take(self.day.normal_row[self.rows]))
        paid = normal[:, None] | (taken > free + NO_ACTION_MW / self.unit_mva)
        lower, upper = np.where(paid, taken, 0.0), np.where(paid, taken, free)
        for action, low, high in zip(self.action_variables, lower.T, upper.T, strict=True):
            self.model.bound(action, *np.minimum([low, high], self.model.bounds(action)[1]))
        for store in self.stores:
            # The powers already fix the energy, so its limits could only clash by rounding.
            unlimited = [[-np.inf], [np.inf]]
            self.model.bound(
                store.energy, *np.where(normal, unlimited, self.model.bounds(store.energy))
            )

    def minimize(self, *costs: Cost) -> None:
        for cost in costs:
            self.model.minimize(cost(self))

    def balance_power(self) -> None:
        if self.softness == Softness.RELIEVED:
            self.relieve_balance([interface.bus for interface in self.day.case.interfaces])
        super().balance_power()

    def keep_normal_limits(self) -> None:
        """The soft limits so far hold in the normal states, so that no outage drags one past."""
        for excess in self.ac.excess:
            self.model.bound(excess, 0.0, np.where(self.time.normal, 0.0, np.inf))

    def actions_in(self, states: States) -> Floats:
        """[state, action], in p.u."""
        amounts = self.actions.amounts_mw(states)
        return np.where(amounts > NO_ACTION_MW, amounts, 0.0) / self.unit_mva

    def carried_flow(self, in_normal_state: Expr, start: Floats) -> Expr:
        """An interface flow that an outage leaves as it was; `start` is in MW or MVAr."""
        if self.time.normal.all():
            return in_normal_state
        flow = self.time.carried(self.model, in_normal_state)
        self.model.start_at([flow], start[:, None] / self.unit_mva)
        return flow

    def _connect_interfaces(self, traded: Quantity, offers: Supplies) -> None:
        day, period, unit = self.day, self.time.period, self.unit_mva
        before = {"p": self.before.interface_mw, "q": self.before.interface_mvar}
        held, has_normal = before, self.time.normal.any()
        if has_normal:
            held = {"p": day.flow_mw[period], "q": day.flow_mvar[period]}
        for index, interface in enumerate(day.case.interfaces):
            flow = {key: self.model.parameter(held[key][:, index] / unit) for key in "pq"}
            if offers and has_normal and (supply := offers[index]):
                start = before[traded][:, index]
                spread = day.flows.spread(traded)[day.scenario, period, index]
                spread = spread * (not supply.of_one_scenario)
                ordered, payment = order_from(supply, self, start - spread)
                self.payments.append(payment)
                flow[traded] = self.carried_flow(
                    ordered + self.model.parameter(spread / unit), start
                )
            self.add_interface(interface.bus, flow["p"], flow["q"])

    def _limit_moves(self, states: Bools, most_mw: Floats) -> None:
        """In these states, limit each generator's move from the normal state that they follow.

        A normal state follows the period before, and an outage state its own period. No state
        follows both, so one constraint per generator serves (32) and (33).
        """
        generators = self.network.grid.generators
        self._most_move_mw[states] = most_mw
        self._most_move_mw[self.is_lost] = np.inf
        can_bind = (self._most_move_mw < generators.p_max_mw - generators.p_min_mw).any(axis=0)
        for index in np.flatnonzero(generators.in_service & can_bind & states.any()).tolist():
            if self.movable[index] and self.time.normal.any():
                self._limit_move_from_variable(index)
            else:
                self._limit_move_from_known(index, states & ~self.time.normal)

    def _limit_move_from_variable(self, index: int) -> None:
        model, generators = self.model, self.network.grid.generators
        power, source = self.generator_p[index], self.time.previous
        lowest_mw, highest_mw = generators.p_min_mw[index], generators.p_max_mw[index]
        # With no period before it, a state's "move" is its whole output, which no ramp limits.
        anything = 1.0 + min(highest_mw - lowest_mw + abs(lowest_mw), 1e5) / self.unit_mva
        reach = np.minimum(self._most_move_mw[:, index] / self.unit_mva, anything)
        before_mw = self.day.case.output_before_mw
        goes_on = self.time.normal & (self.time.period == 0) & (before_mw is not None)
        reach = np.where((source == UNLINKED) & ~goes_on, anything, reach)
        was = 0.0 if before_mw is None else goes_on * before_mw[index] / self.unit_mva
        if index in self._move_constraints:
            model.bound_row(self._move_constraints[index], -reach, reach)
            return
        # Like its other limits, the slack's is soft when the grid's are.
        limit = self.ac.limit if self.is_soft[index] else model.within
        self._move_constraints[index] = limit(
            power - model.follower(power, source, was), -reach, reach
        )

    def _limit_move_from_known(self, index: int, states: Bools) -> None:
        power, was = self.generator_p[index], self.before.generator_mw[:, index] / self.unit_mva
        reach = np.where(states, self._most_move_mw[:, index] / self.unit_mva, np.inf)
        if self.is_soft[index]:
            self.ac.limit(power, was - reach, was + reach)
        else:
            self.model.bound(power, *np.clip([was - reach, was + reach], *self.model.bounds(power)))
