"""A network with its generators and devices, over any set of states of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...audit.actions import Actions
from ...audit.states import NORMAL, States
from ...grids.grid import BusKind, Floats, Ints
from ...grids.outages import balancing_generators, lost_branches, lost_generators
from ...grids.topology import is_radial
from ...opf.algebra import Expr, Value, constant, total
from ...opf.equations import devices
from ...opf.equations.network import PolarNetwork, Wiring
from ...opf.equations.radial import RadialNetwork
from ...opf.evaluate import Point
from ...opf.model import Model
from ...scenarios.case import Horizon, Network

# A soft limit that is passed by less than this is met: a fifth of what the audit allows.
MET_PU = 2e-5
# In an objective, a device that costs nothing still leaves its schedule only for a reason.
LEAST_PRICE_EUR = 0.01
# Power out of nowhere is dearer than passing any limit.
RELIEF_FACTOR = 30.0


@dataclass(frozen=True, eq=False)
class Selection:
    """The states of a model, one per instance.

    A period's outage states follow its normal state. Where the model lacks the normal state that
    an instance comes from, `held_mwh` gives each store's energy at the start of each period and
    `held_ratio` each tap's ratio, as [period, device].
    """

    scenario: int
    period: Ints
    outage: Ints
    held_mwh: Floats | None = None
    held_ratio: Floats | None = None

    @staticmethod
    def whole_day(scenario: int, horizon: Horizon) -> "Selection":
        return Selection(scenario, np.arange(horizon.periods), np.full(horizon.periods, NORMAL))


def _loaded_buses(network: Network) -> list[int]:
    return np.flatnonzero(((network.load_mw != 0) | (network.load_mvar != 0)).any(axis=0)).tolist()


class NetworkModel:
    """A model that is empty at first. Each `limit_` method adds variables and their limits.

    A problem calls those that it needs, and `balance_power` once all injections are known.
    With a `penalty`, the grid's limits and those of the generators that balance it are soft.
    `model` is for a network that shares its NLP with others. `other_stores` are those in the NLP
    that are not this network's own.
    """

    def __init__(
        self,
        actions: Actions,
        horizon: Horizon,
        selection: Selection,
        unit_mva: float,
        *,
        outages: Sequence[int] = (),
        penalty: float | None = None,
        model: Model | None = None,
    ) -> None:
        network = self.network = actions.network
        self.actions, self.selection, self.unit_mva = actions, selection, unit_mva
        self.model = model or Model(len(selection.period))
        self.other_stores: list[devices.StoreModel] = []
        normal = selection.outage == NORMAL
        self.time = devices.Timeline(
            selection.period, normal, horizon.periods, horizon.period_hours, unit_mva
        )
        grid, self._outages = network.grid, outages
        one_tree = is_radial(grid) and (grid.buses.kind == BusKind.REFERENCE).sum() == 1
        form = RadialNetwork if one_tree and not outages else PolarNetwork
        self.ac = form(self.model, grid, unit_mva, penalty)
        self.is_slack = grid.slack_generators
        self.is_soft = balancing_generators(grid, outages) & (penalty is not None)
        # A feeder within the TSO's model shares its states, and loses nothing in them.
        self._own_outage = np.where(np.isin(selection.outage, outages), selection.outage, NORMAL)
        self.is_lost = lost_generators(grid, self._own_outage)
        self.taps: list[devices.TapModel] = []
        self.plants: list[devices.PlantModel] = []
        self.stores: list[devices.StoreModel] = []
        self.shifts: list[devices.Signed] = []
        self.shed: list[Expr] = []
        self._p_in: list[list[Value]] = [[] for _ in range(len(grid.buses))]
        self._q_in: list[list[Value]] = [[] for _ in range(len(grid.buses))]
        self._interfaces: list[tuple[Expr, Expr]] = []
        self._load_changes: dict[int, Expr] = {}

    def limit_taps(self) -> None:
        network, ratios = self.network, self.selection.held_ratio
        for index, tap in enumerate(network.tap_changers if network.controls.tap_changers else ()):
            neutral = float(network.grid.branches.ratio[tap.branch])
            held = neutral if ratios is None else ratios[self.selection.period, index]
            self.taps.append(devices.tap_changer(self.model, self.time, tap, neutral, held))

    def limit_voltages(self) -> None:
        self.ac.limit_voltages()

    def add_branches(self) -> None:
        """The pi model of each branch, which carries nothing where it is lost."""
        taps = zip(self.network.tap_changers, self.taps, strict=False)
        inverse_ratio = {device.branch: tap.inverse_ratio for device, tap in taps}
        grid = self.network.grid
        lost = lost_branches(grid, self._own_outage)
        at_risk = dict.fromkeys(lost_branches(grid, self._outages).nonzero()[1].tolist())
        closed = {
            branch: self.model.parameter(np.where(lost[:, branch], 0.0, 1.0)) for branch in at_risk
        }
        self.ac.add_branches(Wiring(inverse_ratio, closed))

    def limit_generators(self) -> None:
        """Each within its range, and at nothing where it is lost."""
        grid, unit = self.network.grid, self.unit_mva
        generators = grid.generators

        def output(index: int, lower: float, upper: float, start: float) -> Expr:
            if not generators.in_service[index]:
                return self.model.variable(0.0, 0.0)
            lost, bounds = self.is_lost[:, index], [[lower / unit], [upper / unit]]
            if not self.is_soft[index]:
                least, most = np.where(lost, 0.0, bounds)
                return self.model.variable(least, most, start / unit)
            most = np.where(lost, 0.0, np.inf)
            power = self.model.variable(-most, most, start / unit)
            # Where it is lost, any range around nothing will do.
            self.ac.limit(power, *np.where(lost & np.isfinite(bounds), [[-1.0], [1.0]], bounds))
            return power

        active = zip(generators.p_min_mw, generators.p_max_mw, generators.p_mw, strict=True)
        reactive = zip(generators.q_min_mvar, generators.q_max_mvar, strict=True)
        self.generator_p = [output(index, *limits) for index, limits in enumerate(active)]
        self.generator_q = [output(index, *limits, 0.0) for index, limits in enumerate(reactive)]
        for bus, p, q in zip(generators.bus, self.generator_p, self.generator_q, strict=True):
            self.inject(bus, p, q)

    def limit_plants(self) -> None:
        controls, selection = self.network.controls, self.selection
        available = self.actions.available_mw(selection.scenario, selection.period)
        for device, mw in zip(self.network.plants, available.T, strict=True):
            plant = devices.plant(self.model, self.unit_mva, device, mw, controls.power_factor)
            if not controls.curtailment:
                self.model.bound(plant.curtailed, 0.0, 0.0)
            self.inject(device.bus, plant.p, plant.q.net)
            self.plants.append(plant)

    def limit_storage(self) -> None:
        selection = self.selection
        for index, device in enumerate(self.network.stores):
            if not self.network.controls.storage:
                self.stores.append(devices.idle_store(self.model, self.unit_mva, device))
                continue
            held = np.full(self.model.size, device.initial_mwh)
            if selection.held_mwh is not None:
                held = selection.held_mwh[selection.period, index]
            store = devices.store(self.model, self.time, device, held)
            self.inject(device.bus, store.discharge - store.charge)
            self.stores.append(store)

    def limit_load_shifting(self, *, made_up: bool) -> None:
        """With `made_up`, each load's shifts add up to nothing over the day."""
        network, changes = self.network, self._load_changes
        for device, reach_mw in zip(network.flexible_loads, network.flexible_mw.T, strict=True):
            owed_mwh = device.owed_mwh if made_up else None
            self.shifts.append(devices.flexible_load(self.model, self.time, reach_mw, owed_mwh))
            changes[device.bus] = self.shifts[-1].net + changes.get(device.bus, 0.0)

    def limit_load_shedding(self) -> None:
        changes, load_mw = self._load_changes, self.network.load_mw[self.selection.period]
        for bus in self.actions.shed_buses.tolist():
            demand = np.maximum(load_mw[:, bus], 0.0) / self.unit_mva
            self.shed.append(self.model.variable(0.0, demand))
            if bus in changes:
                self.model.within(self.shed[-1] - changes[bus], upper=demand)
            changes[bus] = changes.get(bus, 0.0) - self.shed[-1]

    def balance_power(self) -> None:
        """At each bus, what comes in serves the load or leaves through the branches."""
        self.inject_loads()
        self.ac.balance(self._p_in, self._q_in)

    def inject_loads(self) -> None:
        model, network, period = self.model, self.network, self.selection.period
        for bus, change in self._load_changes.items():
            self.inject(bus, -change, -change * self.mvar_per_mw(bus))
        for bus in _loaded_buses(network):
            p, q = network.load_mw[period, bus], network.load_mvar[period, bus]
            self.inject(
                bus, -model.parameter(p / self.unit_mva), -model.parameter(q / self.unit_mva)
            )

    def limit_flows(self) -> None:
        self.ac.limit_flows(self.network.flow_limit)

    @property
    def action_variables(self) -> list[Expr]:
        """In the column order of `Actions`."""
        return [
            *[plant.curtailed for plant in self.plants],
            *[store.charge for store in self.stores],
            *[store.discharge for store in self.stores],
            *[shift.up for shift in self.shifts],
            *[shift.down for shift in self.shifts],
            *self.shed,
        ]

    def price(self, eur: float | Floats) -> Value:
        """In each instance, from a number or from one for each period of the day."""
        if isinstance(eur, np.ndarray):
            return self.model.parameter(eur[self.selection.period])
        return eur

    @cached_property
    def action_prices(self) -> list[Value]:
        return [self.price(eur) for eur in np.maximum(self.actions.eur_per_mwh, LEAST_PRICE_EUR).T]

    @property
    def action_cost(self) -> Expr:
        """EUR per hour."""
        prices = [price * self.unit_mva for price in self.action_prices]
        return total(price * x for price, x in zip(prices, self.action_variables, strict=True))

    @property
    def reactive_control_cost(self) -> Expr:
        """EUR per hour for tap changers and the plants' reactive power."""
        taps = zip(self.network.tap_changers, self.taps, strict=False)
        plants = zip(self.network.plants, self.plants, strict=True)
        priced = [(device.eur_per_pu_hour, tap.move.size) for device, tap in taps]
        priced += [
            (own.reactive_eur_per_mvarh, plant.q.size * self.unit_mva) for own, plant in plants
        ]
        return total(max(price, LEAST_PRICE_EUR) * amount for price, amount in priced)

    def add_interface(self, bus: int, p: Expr, q: Expr) -> None:
        self._interfaces.append((p, q))
        self.inject(bus, -p, -q)

    def relieve_balance(self, buses: Sequence[int]) -> None:
        """Let power appear or vanish at these buses and at all loads, as one more soft limit."""
        assert self.ac.penalty is not None
        network = self.network
        for bus in sorted(
            {*buses, *_loaded_buses(network), *(plant.bus for plant in network.plants)}
        ):
            p, q = (devices.Signed.within(self.model, -np.inf, np.inf) for _ in "pq")
            self.ac.excess += [p.size, q.size]
            self.model.minimize(RELIEF_FACTOR * self.ac.penalty * (p.size + q.size))
            self.inject(bus, p.net, q.net)

    def start_at(self, states: States) -> None:
        """Start each instance from the matching row."""
        model, unit, network = self.model, self.unit_mva, self.network
        ratio = np.tile(network.grid.branches.ratio, (len(states), 1))
        ratio[:, [tap.branch for tap in network.tap_changers]] = states.tap_ratio
        self.ac.start_at(states.vm_pu, states.va_deg, ratio)
        model.start_at(self.generator_p, states.generator_mw / unit)
        model.start_at(self.generator_q, states.generator_mvar / unit)
        model.start_at(self.action_variables, self.actions.amounts_mw(states) / unit)
        model.start_at([store.energy for store in self.stores], states.energy_mwh / unit)
        for plant, mvar in zip(self.plants, states.plant_mvar.T, strict=True):
            plant.q.start_at(model, mvar / unit)
        for device, tap in zip(network.tap_changers, self.taps, strict=False):
            own = ratio[:, device.branch]
            tap.move.start_at(model, own - network.grid.branches.ratio[device.branch])
            model.start_at([tap.inverse_ratio], 1 / own[:, None])

    def excess_pu(self, point: Point) -> Floats:
        """Per instance, the most by which a soft limit is passed."""
        excess = point.values(self.ac.excess).max(axis=1, initial=0.0)
        return np.where(excess > MET_PU, excess, 0.0)

    def read(self, point: Point) -> States:
        network, selection = self.network, self.selection

        def megawatts(expressions: Sequence[Expr]) -> Floats:
            return point.values(expressions) * self.unit_mva

        vm_pu, va_deg = self.ac.read(point)
        shed_mw = np.zeros_like(vm_pu)
        shed_mw[:, self.actions.shed_buses] = megawatts(self.shed)
        neutral = network.grid.branches.ratio[[tap.branch for tap in network.tap_changers]]
        ratios = [tap.ratio for tap in self.taps] or [constant(ratio) for ratio in neutral]
        return States(
            scenario=np.full(len(vm_pu), selection.scenario),
            period=selection.period,
            outage=selection.outage,
            vm_pu=vm_pu,
            va_deg=va_deg,
            generator_mw=megawatts(self.generator_p),
            generator_mvar=megawatts(self.generator_q),
            plant_mw=megawatts([plant.p for plant in self.plants]),
            plant_mvar=megawatts([plant.q.net for plant in self.plants]),
            charge_mw=megawatts([store.charge for store in self.stores]),
            discharge_mw=megawatts([store.discharge for store in self.stores]),
            energy_mwh=megawatts([store.energy for store in self.stores]),
            shift_mw=megawatts([shift.net for shift in self.shifts]),
            shed_mw=shed_mw,
            tap_ratio=point.values(ratios),
            interface_mw=megawatts([p for p, _ in self._interfaces]),
            interface_mvar=megawatts([q for _, q in self._interfaces]),
        )

    def inject(self, bus: int, p: Value, q: Value = 0.0) -> None:
        self._p_in[bus].append(p)
        self._q_in[bus].append(q)

    def mvar_per_mw(self, bus: int) -> Expr:
        """The power factor of a bus's load, which shifting and shedding keep."""
        network, period = self.network, self.selection.period
        mw, mvar = network.load_mw[period, bus], network.load_mvar[period, bus]
        # Rounding lets a power factor that is the same all day be seen as one constant.
        return self.model.parameter(
            np.divide(mvar, mw, out=np.zeros_like(mw), where=mw > 0).round(12)
        )
