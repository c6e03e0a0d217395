"""One weather scenario of one stage: all that its SCOPF needs, small enough to send to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...audit.actions import Actions
from ...audit.states import NORMAL, States
from ...grids.grid import Bools, Floats, Ints
from ...grids.outages import lost_generators
from ...scenarios.case import TsoCase
from .buying.flows import Flows


@dataclass(frozen=True, eq=False)
class GridDay:
    """`case` has the limits and prices of this stage, and `flows` those that are not traded.

    A day's states are in rows, period by period: the normal state, then each outage.
    `kept` has the period and the outage of each row, where the day lacks some outage states.
    """

    case: TsoCase
    scenario: int
    market_mw: Floats
    flows: Flows
    kept: tuple[Ints, Ints] | None = None

    @property
    def flow_mw(self) -> Floats:
        """[period, interface]."""
        return self.flows.in_scenarios("p")[self.scenario]

    @property
    def flow_mvar(self) -> Floats:
        return self.flows.in_scenarios("q")[self.scenario]

    @cached_property
    def actions(self) -> Actions:
        return Actions(self.case.network, self.case.shed_eur_per_mwh)

    @cached_property
    def period(self) -> Ints:
        if self.kept:
            return self.kept[0]
        return np.repeat(np.arange(self.case.horizon.periods), 1 + len(self.case.outages))

    @cached_property
    def outage(self) -> Ints:
        if self.kept:
            return self.kept[1]
        return np.tile([NORMAL, *self.case.outages], self.case.horizon.periods)

    @cached_property
    def loses_generator(self) -> Bools:
        return lost_generators(self.case.network.grid, self.outage).sum(axis=1) > 0

    @cached_property
    def normal_rows(self) -> Ints:
        """For each period, the row of its normal state."""
        return np.flatnonzero(self.outage == NORMAL)

    @cached_property
    def normal_row(self) -> Ints:
        """For each row, the row of its period's normal state."""
        return self.normal_rows[self.period]

    @property
    def ramp_mw(self) -> Floats:
        return self.case.terms.ramp_mw_per_hour * self.case.horizon.period_hours

    def held_mwh(self, states: States) -> Floats:
        """Each store's energy at the start of each period."""
        initial_mwh = [[store.initial_mwh for store in self.case.network.stores]]
        return np.vstack([initial_mwh, states.energy_mwh[self.normal_rows[:-1]]])

    @property
    def stores_energy(self) -> bool:
        """Whether the TSO's own devices carry energy from period to period."""
        network = self.case.network
        stores = network.stores and network.controls.storage
        return bool(stores or (network.flexible_loads and network.controls.flexible_load))


def flat_start(day: GridDay) -> States:
    """A first guess: the market schedule at nominal voltage."""
    network, count = day.case.network, len(day.period)
    buses, stores = network.grid.buses, network.stores

    def each(values: Sequence[float] | Floats) -> Floats:
        return np.tile(np.array(values, dtype=float), (count, 1))

    return States(
        scenario=np.full(count, day.scenario),
        period=day.period,
        outage=day.outage,
        vm_pu=each(np.clip(1.0, buses.vm_min_pu, buses.vm_max_pu)),
        va_deg=each(buses.va_deg),
        generator_mw=day.market_mw[day.period],
        generator_mvar=each([0.0] * len(network.grid.generators)),
        plant_mw=day.actions.scheduled_mw(day.scenario, day.period),
        plant_mvar=each([0.0] * len(network.plants)),
        charge_mw=each([0.0] * len(stores)),
        discharge_mw=each([0.0] * len(stores)),
        energy_mwh=each([store.initial_mwh for store in stores]),
        shift_mw=each([0.0] * len(network.flexible_loads)),
        shed_mw=each([0.0] * len(buses)),
        tap_ratio=each([network.grid.branches.ratio[tap.branch] for tap in network.tap_changers]),
        interface_mw=day.flow_mw[day.period],
        interface_mvar=day.flow_mvar[day.period],
    )
