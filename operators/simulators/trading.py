"""Ranges, costs and a delivery from searches in every scenario, defined as the built-in DSO's."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...grids.grid import Floats
from ...schemas.control import Day
from ...schemas.market import Delivery, Quantity, Series, Setpoint
from ..dso.offers import curve_points
from .search.controls import VOLTAGE, ControlTable
from .search.goal import COLUMN, Goal
from .search.probe import Plan, Probe
from .search.search import search
from .settings import Settings
from .simulator import Simulator

log = logging.getLogger("gridpact")


@dataclass(frozen=True, eq=False)
class Band:
    """An offer of either power, for all feeders; `other` is the other power, at which it holds."""

    base: Series
    lowest: Series
    highest: Series
    other: Series
    flows: tuple[Series, ...]
    costs_eur: tuple[Series, ...]


@dataclass(frozen=True, eq=False)
class Trader:
    simulator: Simulator
    tables: Sequence[ControlTable]
    settings: Settings
    day: Day
    progress: Callable[[int, int, str], None]

    def offer(self, quantity: Quantity, agreed: Setpoint | None) -> Band:
        """(2), (4), (6), (8) and (48)-(50)."""
        settings, own, other_column = self.settings, COLUMN[quantity], 1 - COLUMN[quantity]
        bare = other = None
        if settings.baseline == "load":
            probes = self.probes("baseline")
            bare = self._expected([p.plan(p.table.without_generation()).flows for p in probes])
        if agreed is not None:
            other = np.array((agreed.p_mw, agreed.q_mvar)[other_column]) / settings.copies
        elif quantity == "q" and bare is not None:
            other = bare[:, other_column]
        explored = [
            self.explore(probe, quantity, other)
            for probe in self.probes(f"{quantity.upper()} range")
        ]
        # Both are [problem, period], and the flows have P and Q as a third axis.
        flows = self._expected([[plan.flows for plan in plans] for plans in explored])
        costs_eur = self._expected(
            [
                [table.cost_eur(plan.values) for plan in plans]
                for table, plans in zip(self.tables, explored, strict=True)
            ]
        )
        if other is not None:
            gaps = np.abs(flows[:, :, other_column] - flows[0, :, other_column])
            costs_eur += self._deviation_prices[other_column] * gaps * self.day.period_hours
        base = flows[0] if bare is None else bare
        if other is not None or bare is None:
            costs_eur -= costs_eur[0]
        flows, base = flows[1:, :, own] * settings.copies, base * settings.copies
        limits = (
            np.minimum(flows[0], base[:, own]),
            base[:, own],
            np.maximum(flows[1], base[:, own]),
        )
        points, prices = curve_points(limits, flows, costs_eur[1:] * settings.copies)
        return Band(
            base=limits[1].tolist(),
            lowest=limits[0].tolist(),
            highest=limits[2].tolist(),
            other=(base[:, other_column] if other is None else other * settings.copies).tolist(),
            flows=tuple(tuple(each.tolist()) for each in points),
            costs_eur=tuple(tuple(each.tolist()) for each in prices),
        )

    def explore(self, probe: Probe, quantity: Quantity, other: Floats | None) -> list[Plan]:
        """The reference dispatch, the lowest and the highest flow, then any further cost points."""
        table, own = probe.table, COLUMN[quantity]
        other_quantity: Quantity = "q" if quantity == "p" else "p"
        held: dict[Quantity, Floats] = {} if other is None else {other_quantity: other}
        reference = search(probe, Goal.least_cost(table, held))
        if other is not None or quantity == "q":
            # The range holds at the nearest flow within reach, or else at the active baseline.
            other = held[other_quantity] = reference.flows[:, 1 - own]
        price = self._deviation_prices[1 - own]
        low, high = (
            search(probe, Goal.flow_limit(table, quantity, sign, other, price), reference)
            for sign in (1, -1)
        )
        plans = [reference, low, high]
        for share in np.linspace(0.0, 1.0, self.settings.cost_points - 1)[1:-1]:
            held[quantity] = (1 - share) * low.flows[:, own] + share * high.flows[:, own]
            plans.append(search(probe, Goal.least_cost(table, held), reference))
        return plans

    def dispatch(self, agreed: Setpoint) -> tuple[Delivery, list[Plan]]:
        """OPRD, (9)."""
        settings, copies = self.settings, self.settings.copies
        target, v_pu = np.column_stack([agreed.p_mw, agreed.q_mvar]) / copies, np.array(agreed.v_pu)
        square = self._deviation_prices * settings.binding
        pull = settings.v_deviation_eur_per_pu2h if settings.binding else None
        plans = []
        for probe in self.probes("dispatch"):
            goal = replace(Goal(probe.table, v_pu, target), square=square, voltage_square=pull)
            plans.append(search(probe, goal))
        flows = np.array([plan.flows for plan in plans])
        voltages = np.array([plan.values[:, VOLTAGE] for plan in plans])
        penalties = (flows - target) ** 2 @ square + (pull or 0.0) * (voltages - v_pu) ** 2
        delivery = Delivery(
            p_mw=(flows[:, :, COLUMN["p"]] * copies).tolist(),
            q_mvar=(flows[:, :, COLUMN["q"]] * copies).tolist(),
            v_pu=voltages.tolist(),
            dispatch_cost_eur=tuple(
                float(table.cost_eur(plan.values).sum() * copies)
                for table, plan in zip(self.tables, plans, strict=True)
            ),
            deviation_cost_eur=(penalties.sum(axis=1) * self.day.period_hours * copies).tolist(),
        )
        return delivery, plans

    @property
    def _deviation_prices(self) -> Floats:
        settings = self.settings
        return np.array([settings.p_deviation_eur_per_mw2h, settings.q_deviation_eur_per_mvar2h])

    def _expected(self, per_scenario: Sequence) -> Floats:
        return np.tensordot(self.day.probabilities, np.array(per_scenario), axes=1)

    def probes(self, activity: str) -> Iterator[Probe]:
        for scenario, (table, name) in enumerate(zip(self.tables, self.day.scenarios, strict=True)):
            self.progress(scenario, len(self.tables), activity)
            probe = Probe(self.simulator, table, scenario, name)
            yield probe
            log.info("%s, scenario %s: %d power flows", activity, name, probe.power_flows)
        self.progress(len(self.tables), len(self.tables), activity)
