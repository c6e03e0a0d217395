"""A feeder whose stores and flexible loads follow a given plan.

No energy then carries from period to period. So what each period can do alone, all periods can do
together, and that is what lets a few solves vouch for every trajectory of an envelope.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....audit.states import States
from ....grids.grid import Floats
from ....opf.algebra import total
from ....opf.solvers import Solver
from ....schemas.market import Quantity
from ..feeder import FeederDay, FeederModel, interface_flow
from ..problems import OTHER, Direction

# What each aim is worth per MW or MVAr, in multiples of the feeder's dearest price.
FLOW_WORTH = 1.0
CURTAILMENT_WORTH = 5.0
PUSH_WORTH = 50.0


@dataclass(frozen=True, eq=False)
class Pin:
    """The devices stay as in `anchor`, and the other power near `other` if that is given."""

    day: FeederDay
    anchor: States
    quantity: Quantity
    other: Floats | None


@dataclass(frozen=True, eq=False)
class Edge:
    """A pinned dispatch, and per period the share of the push that the grid could take."""

    states: States
    share: Floats


def device_demand_mw(states: States) -> Floats:
    """[period, device]: what the stores and then the flexible loads add to the demand."""
    return np.hstack([states.charge_mw - states.discharge_mw, states.shift_mw])


class PinnedFeeder(FeederModel):
    """`push_mw` is [period, device]: further demand, of which as much is taken as can be."""

    def __init__(
        self, pin: Pin, push_mw: Floats | None = None, start: States | None = None
    ) -> None:
        case = pin.day.case
        controls = replace(case.network.controls, storage=False, flexible_load=False)
        rigid = replace(case, network=replace(case.network, controls=controls))
        self.pin, self._held_mw = pin, device_demand_mw(pin.anchor)
        self._push_mw = np.zeros_like(self._held_mw) if push_mw is None else push_mw
        super().__init__(FeederDay(rigid, pin.day.scenario), start or pin.anchor)
        self.add_constraints()
        self.hold_interface_voltage(case.market_voltage_pu)
        self.minimize_cost(self.der_cost)
        if pin.other is not None:
            other, reached = OTHER[pin.quantity], interface_flow(pin.anchor, OTHER[pin.quantity])
            room = pin.day.firm_tolerance_mva
            self.minimize_cost(
                self.firm_cost(other, np.clip(pin.other, reached - room, reached + room))
            )

    def balance_power(self) -> None:
        model, network = self.model, self.network
        size_mw = np.abs(self._push_mw).sum(axis=1)
        self.share = model.variable(np.where(size_mw > 0, 0.0, 1.0), 1.0, 1.0)
        worth = PUSH_WORTH * self.day.dearest_eur_per_mwh
        self.minimize_cost(model.parameter(-worth * size_mw) * self.share)
        for column, device in enumerate((*network.stores, *network.flexible_loads)):
            held, push = (
                model.parameter(mw[:, column] / self.unit_mva)
                for mw in (self._held_mw, self._push_mw)
            )
            demand = held + push * self.share
            if column < len(network.stores):
                self.inject(device.bus, -demand)
            else:
                self.inject(device.bus, -demand, -demand * self.mvar_per_mw(device.bus))
        super().balance_power()

    def edge(self, solver: Solver) -> Edge:
        """The states name the anchor's devices, whatever the push."""
        point, anchor = solver.solve(self.model, warm=True), self.pin.anchor
        states = replace(
            self.read(point),
            charge_mw=anchor.charge_mw,
            discharge_mw=anchor.discharge_mw,
            energy_mwh=anchor.energy_mwh,
            shift_mw=anchor.shift_mw,
        )
        return Edge(states, point.value(self.share))


def pinned_edge(
    pin: Pin,
    solver: Solver,
    direction: Direction,
    push_mw: Floats | None = None,
    start: States | None = None,
) -> Edge:
    """One end of the range that is offered.

    A flow goes as far as is worth the dearest price. Active power goes up only by curtailment:
    raising the losses is not offered, and is left as a reserve for holding the flow.
    """
    feeder, dearest = PinnedFeeder(pin, push_mw, start), pin.day.dearest_eur_per_mwh
    if pin.quantity == "q" or direction == Direction.LOWEST:
        feeder.minimize_cost(float(direction) * FLOW_WORTH * dearest * feeder.flow(pin.quantity))
    else:
        curtailed_mw = total(plant.curtailed for plant in feeder.plants) * feeder.unit_mva
        feeder.minimize_cost(-CURTAILMENT_WORTH * dearest * curtailed_mw)
    return feeder.edge(solver)


def pinned_point(pin: Pin, solver: Solver, flow: Floats) -> States:
    """The cheapest dispatch at a flow between the ends."""
    feeder = PinnedFeeder(pin)
    feeder.minimize_cost(feeder.tracking_cost(pin.quantity, flow))
    return feeder.edge(solver).states
