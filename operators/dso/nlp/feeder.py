"""One feeder over one scenario's day, with the pieces of (1)-(26) by name."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ....audit.actions import Actions
from ....audit.states import States
from ....audit.substation import SubstationTaps
from ....grids.grid import Floats
from ....opf.algebra import Expr, total
from ....opf.equations.devices import Signed
from ....opf.evaluate import Point
from ....opf.model import Model
from ....opf.solvers import Solver
from ....scenarios.case import DsoCase
from ....schemas.market import Quantity
from ...planning.network_model import NetworkModel, Selection
from ...planning.storage_modes import solve_with_storage_modes
from ..goal import FIRM_STEEPNESS, FIRM_TOLERANCE, TIE_BREAK, TRACKING, VOLTAGE_STEEPNESS, Room
from ..taps import ratios_with_room


@dataclass(frozen=True, eq=False)
class FeederDay:
    """One of a DSO's feeders in one weather scenario."""

    case: DsoCase
    scenario: int

    @cached_property
    def actions(self) -> Actions:
        return Actions(self.case.network)

    @cached_property
    def unit_mva(self) -> float:
        """A power of ten near the feeder's size, which keeps the NLP well scaled."""
        network = self.case.network
        size_mw = max(
            np.abs(network.load_mw).sum(axis=1).max(),
            sum(plant.available_mw.max() for plant in network.plants),
            sum(store.discharge_mw for store in network.stores),
        )
        return 10.0 ** math.floor(math.log10(size_mw)) if size_mw > 0 else 1.0

    @cached_property
    def peak_load_mw(self) -> float:
        """A feeder with no load at all is measured by its size."""
        return float(self.case.network.load_mw.sum(axis=1).max(initial=0.0)) or self.unit_mva

    @property
    def firm_tolerance_mva(self) -> float:
        return FIRM_TOLERANCE * self.peak_load_mw

    @property
    def voltage_limits_pu(self) -> tuple[float, float]:
        grid = self.case.network.grid
        bus = grid.generators.bus[0]
        return float(grid.buses.vm_min_pu[bus]), float(grid.buses.vm_max_pu[bus])

    @cached_property
    def dearest_eur_per_mwh(self) -> float:
        reactive = [plant.reactive_eur_per_mvarh for plant in self.case.network.plants]
        return max([1.0, *self.actions.eur_per_mwh.flat, *reactive])

    def der_cost_eur(self, dispatch: States) -> Floats:
        """(48), per period."""
        per_hour = np.sum(list(self.actions.eur_per_hour(dispatch).values()), axis=0)
        return per_hour * self.case.horizon.period_hours


def interface_flow(dispatch: States, quantity: Quantity) -> Floats:
    """MW or MVAr from the TSO into one feeder, per period."""
    return (dispatch.generator_mw if quantity == "p" else dispatch.generator_mvar)[:, 0]


class FeederModel(NetworkModel):
    """Expressions here are in MW, MVAr and EUR per hour, for one feeder.

    `within` is a larger model to be part of, and its states.
    """

    def __init__(
        self,
        day: FeederDay,
        start: States | None = None,
        soft: bool = False,
        within: tuple[Model, Selection] | None = None,
    ) -> None:
        horizon = day.case.horizon
        model, selection = within or (None, Selection.whole_day(day.scenario, horizon))
        super().__init__(
            day.actions,
            horizon,
            selection,
            day.unit_mva,
            penalty=1e4 if soft else None,
            model=model,
        )
        self.day, self._start = day, start
        self.interface_bus = int(day.case.network.grid.generators.bus[0])

    def add_constraints(self) -> Self:
        """All that the DSO's problems share."""
        self.limit_taps()  # (24), (25)
        self.limit_voltages()  # (23)
        self.add_branches()
        self.limit_generators()  # (12), (13): generator 0 is the TSO
        self.hold_other_generators()
        self.limit_plants()  # (14), (15)
        self.limit_storage()  # (18) to (22)
        self.limit_load_shifting(made_up=True)  # (16), (17)
        self.balance_power()  # (10), (11)
        self.limit_flows()  # (26)
        if self._start is not None:
            self.start_at(self._start)
        return self

    def hold_other_generators(self) -> None:
        generators = self.network.grid.generators
        for index in np.flatnonzero(generators.in_service)[1:]:
            held = generators.p_mw[index] / self.unit_mva
            self.model.bound(self.generator_p[index], held, held)

    def flow(self, quantity: Quantity) -> Expr:
        return (self.generator_p if quantity == "p" else self.generator_q)[0] * self.unit_mva

    @property
    def der_cost(self) -> Expr:
        return self.action_cost + self.reactive_control_cost

    @property
    def curtailed_mw(self) -> Expr:
        return total(plant.curtailed for plant in self.plants) * self.unit_mva

    @property
    def storage_loss_mw(self) -> Expr:
        return total(store.loss for store in self.stores) * self.unit_mva

    def squared_gap(self, quantity: Quantity, target: Floats) -> Expr:
        return self.model.define(self.flow(quantity) - self.model.parameter(target)) ** 2

    def weighted_gap(self, quantity: Quantity, target: Floats, weight: float = 1.0) -> Expr:
        """Its size. The weight is in the equation, to keep it out of the solver's scaling."""
        gap = Signed.within(self.model, -np.inf, np.inf)
        missed = self.flow(quantity) - self.model.parameter(target)
        self.model.equal(missed, gap.net * (self.unit_mva / weight))
        return gap.size * self.unit_mva

    def tracking_cost(self, quantity: Quantity, target: Floats) -> Expr:
        """Meets `target` exactly where the devices can, but not at any price where they cannot."""
        return TRACKING * self.day.dearest_eur_per_mwh * self.weighted_gap(quantity, target)

    def firm_cost(self, quantity: Quantity, target: Floats, tolerance: float) -> Expr:
        """As `tracking_cost`, but a gap beyond the tolerance is closed at almost any price."""
        within = Signed.within(self.model, -tolerance / self.unit_mva, tolerance / self.unit_mva)
        beyond = Signed.within(self.model, -np.inf, np.inf)
        gap = (within.net + beyond.net) * self.unit_mva
        self.model.equal(self.flow(quantity) - self.model.parameter(target), gap)
        rising = FIRM_STEEPNESS / 2 / tolerance * (beyond.size * self.unit_mva) ** 2
        size = (within.size + beyond.size) * self.unit_mva
        return self.day.dearest_eur_per_mwh * (TRACKING * size + rising)

    def hold_interface_voltage(self, vm_pu: float | Floats) -> None:
        self.ac.hold_voltage(self.interface_bus, vm_pu)

    def squared_voltage_gap(self, vm_pu: Floats) -> Expr:
        return (self.ac.magnitude(self.interface_bus) - self.model.parameter(vm_pu)) ** 2

    def leave_room(self, room: Room) -> None:
        model, network, taps = self.model, self.network, SubstationTaps.of(self.network)
        for column, low, high in zip(
            taps.columns, *(ratios.T for ratios in ratios_with_room(taps, room)), strict=True
        ):
            neutral = network.grid.branches.ratio[network.tap_changers[column].branch]
            move, ends = self.taps[column].move, np.array([low, high]) - neutral
            model.bound(move.up, *np.maximum(ends, 0.0))
            model.bound(move.down, *np.maximum(-ends[::-1], 0.0))
        # A gap that starts at zero keeps its steep price out of the solver's scaling.
        gap = model.variable(start=0.0)
        model.equal(gap, self.ac.magnitude(self.interface_bus) - model.parameter(room.v_pu))
        price = VOLTAGE_STEEPNESS * self.day.dearest_eur_per_mwh * self.unit_mva
        self.minimize_cost(price * gap**2)

    def minimize_cost(self, eur_per_hour: Expr) -> None:
        self.model.minimize(eur_per_hour * (10.0 / self.day.dearest_eur_per_mwh / self.unit_mva))

    def minimize_flow(self, power: Expr, tie_break: Expr) -> None:
        tie_weight = TIE_BREAK / self.day.dearest_eur_per_mwh
        self.model.minimize((power + tie_weight * tie_break) * (10.0 / self.unit_mva))

    def solve(self, solver: Solver) -> Point:
        return solve_with_storage_modes(self, solver, self._start is not None)
