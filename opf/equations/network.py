"""The AC equations of any grid, with voltages in polar form, and the limits on them.

Powers are in p.u. of `unit_mva`. Each branch is the standard pi model behind a complex tap,
which replaces the paper's misprinted (10), (11), (28) and (29).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...grids.grid import BusKind, Floats, Grid
from ...grids.topology import island_labels
from ..algebra import Expr, Value, constant, total
from ..evaluate import Point
from ..model import Data, Model

# A soft voltage limit may be passed, but not so far that the low-voltage solution is in reach.
WIDEST_VOLTAGE_PU = (0.5, 1.5)
# A generator's voltage must not pass its limit just to hide a violation elsewhere.
REGULATED_WEIGHT = 20.0
SINE = -math.pi / 2


@dataclass(frozen=True)
class Wiring:
    """What varies about a grid's branches, by position.

    `inverse_ratio` is 1 / ratio of a tap changer, and `closed` is 0 in a branch's outage.
    """

    inverse_ratio: Mapping[int, Expr] = field(default_factory=dict)
    closed: Mapping[int, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Flow:
    """The powers that enter a branch at each end, and its series current squared."""

    p_from: Expr
    q_from: Expr
    p_to: Expr
    q_to: Expr
    current_squared: Expr


class AcNetwork(ABC):
    """Balance and limits, on the voltages and branch flows that a subclass defines.

    With a `penalty`, limits are soft: passing one costs that much per p.u.
    """

    def __init__(self, model: Model, grid: Grid, unit_mva: float, penalty: float | None) -> None:
        self.model = model
        self.grid = grid
        self.unit_mva = unit_mva
        self.penalty = penalty
        self.voltage_squared: list[Expr] = []
        self.flows: dict[int, Flow] = {}
        self.excess: list[Expr] = []

    @abstractmethod
    def limit_voltages(self) -> None:
        """Give each bus a voltage, within its limits."""

    @abstractmethod
    def add_branches(self, wiring: Wiring) -> None:
        """Tie each branch's flows to the voltages at its ends."""

    @abstractmethod
    def magnitude(self, bus: int) -> Expr: ...

    @abstractmethod
    def hold_voltage(self, bus: int, vm_pu: Data) -> None: ...

    @abstractmethod
    def start_at(self, vm_pu: Floats, va_deg: Floats, ratio: Floats) -> None:
        """Start from voltages [instance, bus] and ratios [instance, branch]."""

    @abstractmethod
    def read(self, point: Point) -> tuple[Floats, Floats]:
        """Magnitudes in p.u. and angles in degrees, as [instance, bus]."""

    def balance(self, p_in: Sequence[Iterable[Value]], q_in: Sequence[Iterable[Value]]) -> None:
        """What is injected at a bus leaves through its branches and its shunt."""
        buses, branches = self.grid.buses, self.grid.branches
        squared, unit = self.voltage_squared, self.unit_mva
        p_out = [[squared[bus] * (buses.shunt_mw[bus] / unit)] for bus in range(len(buses))]
        q_out = [[squared[bus] * (-buses.shunt_mvar[bus] / unit)] for bus in range(len(buses))]
        for branch, flow in self.flows.items():
            p_out[branches.from_bus[branch]].append(flow.p_from)
            q_out[branches.from_bus[branch]].append(flow.q_from)
            p_out[branches.to_bus[branch]].append(flow.p_to)
            q_out[branches.to_bus[branch]].append(flow.q_to)
        for bus in np.flatnonzero(buses.kind != BusKind.ISOLATED).tolist():
            self.model.equal(total(p_out[bus]), total(p_in[bus]))
            self.model.equal(total(q_out[bus]), total(q_in[bus]))

    def limit_flows(self, kind: str) -> None:
        """Series current as in (26), or apparent power at both ends as in MATPOWER."""
        for branch, flow in self.flows.items():
            rating = float(self.grid.branches.rating_mva[branch]) / self.unit_mva
            if not math.isfinite(rating):
                continue
            if kind == "current":
                self.model.defer(self.limit(flow.current_squared / rating**2, upper=1.0))
                continue
            for p, q in ((flow.p_from, flow.q_from), (flow.p_to, flow.q_to)):
                # Naming the two powers keeps the limit a short quadratic.
                p_share, q_share = self.model.define(p / rating), self.model.define(q / rating)
                self.model.defer(self.limit(p_share**2 + q_share**2, upper=1.0))

    def limit(
        self, expression: Expr, lower: Data = -np.inf, upper: Data = np.inf, weight: float = 1.0
    ) -> int:
        """As `Model.within`, but soft if there is a penalty."""
        if self.penalty is not None:
            for bound, sign in ((lower, 1.0), (upper, -1.0)):
                if np.isfinite(bound).any():
                    self.excess.append(self.model.variable(0.0))
                    self.model.minimize(weight * self.penalty * self.excess[-1])
                    expression = expression + sign * self.excess[-1]
        return self.model.within(expression, lower, upper)

    def _voltage_variable(self, bus: int, exponent: int) -> Expr:
        """A bus's magnitude, or its square, within its limits: (23), (36) and (44)."""
        buses = self.grid.buses
        if buses.kind[bus] == BusKind.ISOLATED:
            return self.model.variable(1.0, 1.0)
        lower = max(float(buses.vm_min_pu[bus]), 0.0) ** exponent
        upper = float(buses.vm_max_pu[bus]) ** exponent
        if self.penalty is None:
            return self.model.variable(lower, upper, 1.0)
        widest = [bound**exponent for bound in WIDEST_VOLTAGE_PU]
        voltage = self.model.variable(min(lower, widest[0]), max(upper, widest[1]), 1.0)
        generators = self.grid.generators
        is_regulated = bus in generators.bus[generators.in_service]
        self.limit(voltage, lower, upper, REGULATED_WEIGHT if is_regulated else 1.0)
        return voltage

    def _impedance(self, branch: int) -> tuple[complex, complex, complex]:
        """The series impedance, and the shunt admittance at each end."""
        branches, scale = self.grid.branches, self.unit_mva / self.grid.base_mva
        series = complex(branches.r_pu[branch], branches.x_pu[branch]) * scale
        at_from, at_to = branches.end_shunts_pu(branch)
        return series, complex(at_from) / scale, complex(at_to) / scale


class PolarNetwork(AcNetwork):
    """Any grid, radial or meshed. One angle is held in each island."""

    def limit_voltages(self) -> None:
        model, grid = self.model, self.grid
        self.vm = [self._voltage_variable(bus, 1) for bus in range(len(grid.buses))]
        self.va = [model.variable(start=angle) for angle in np.radians(grid.buses.va_deg)]
        self.voltage_squared = [vm * vm for vm in self.vm]
        for bus in _angle_references(grid):
            self.hold_angle(bus)

    def add_branches(self, wiring: Wiring) -> None:
        for branch in np.flatnonzero(self.grid.branches.in_service).tolist():
            self.flows[branch] = self._flow(branch, wiring)

    def magnitude(self, bus: int) -> Expr:
        return self.vm[bus]

    def hold_voltage(self, bus: int, vm_pu: Data) -> None:
        self.model.bound(self.vm[bus], vm_pu, vm_pu)

    def hold_angle(self, bus: int) -> None:
        angle = math.radians(self.grid.buses.va_deg[bus])
        self.model.bound(self.va[bus], angle, angle)

    def start_at(self, vm_pu: Floats, va_deg: Floats, ratio: Floats) -> None:
        self.model.start_at(self.vm, vm_pu)
        self.model.start_at(self.va, np.radians(va_deg))

    def read(self, point: Point) -> tuple[Floats, Floats]:
        return point.values(self.vm), np.degrees(point.values(self.va))

    def _flow(self, branch: int, wiring: Wiring) -> Flow:
        branches = self.grid.branches
        start, end = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        impedance, from_shunt, to_shunt = self._impedance(branch)
        series = 1 / impedance
        own_from, own_to = series + from_shunt, series + to_shunt
        angle = math.atan2(series.imag, series.real)
        shift = math.radians(branches.shift_deg[branch])
        closed = wiring.closed.get(branch, constant(1.0))
        v_from = self.vm[start] * wiring.inverse_ratio.get(branch, 1 / branches.ratio[branch])
        w_from, w_to = closed * v_from * v_from, closed * self.voltage_squared[end]
        product = closed * v_from * self.vm[end] * abs(series)

        def mutual(phase: float) -> Expr:
            return product * self.model.cos(self.va[start], self.va[end], phase - shift)

        return Flow(
            p_from=own_from.real * w_from - mutual(-angle),
            q_from=-own_from.imag * w_from - mutual(SINE - angle),
            p_to=own_to.real * w_to - mutual(angle),
            q_to=-own_to.imag * w_to + mutual(SINE + angle),
            current_squared=abs(series) * (abs(series) * (w_from + w_to) - 2 * mutual(0.0)),
        )


def _angle_references(grid: Grid) -> list[int]:
    """Each island's first reference bus or else its first bus, and every isolated bus."""
    island = island_labels(grid)
    references_first = np.argsort(grid.buses.kind != BusKind.REFERENCE, kind="stable")
    firsts = references_first[np.unique(island[references_first], return_index=True)[1]]
    return np.union1d(firsts, np.flatnonzero(island < 0)).tolist()
