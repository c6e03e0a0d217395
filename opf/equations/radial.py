"""The AC equations of a radial grid in branch-flow form.

The form is exact, since the current is tied to the powers by an equality and a tree has no loop
for the angles to close. It has no trigonometry and short rows, so it solves about twice as fast.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...grids.grid import BusKind, Floats
from ..algebra import Expr
from ..evaluate import Point
from ..model import Data
from .network import AcNetwork, Flow, Wiring


class RadialNetwork(AcNetwork):
    """One tree with one reference bus. Its variables are squared voltages and series flows."""

    def limit_voltages(self) -> None:
        buses = range(len(self.grid.buses))
        self.voltage_squared = [self._voltage_variable(bus, 2) for bus in buses]

    def add_branches(self, wiring: Wiring) -> None:
        self._branches = np.flatnonzero(self.grid.branches.in_service)
        self._impedances = np.array([self._impedance(each)[0] for each in self._branches.tolist()])
        self._p: list[Expr] = []
        self._q: list[Expr] = []
        self._current_squared: list[Expr] = []
        self._behind_tap: list[Expr] = []
        for branch in self._branches.tolist():
            self.flows[branch] = self._flow(branch, wiring)

    def magnitude(self, bus: int) -> Expr:
        vm = self.model.variable(0.0, start=1.0)
        self.model.equal(vm * vm, self.voltage_squared[bus])
        return vm

    def hold_voltage(self, bus: int, vm_pu: Data) -> None:
        self.model.bound(self.voltage_squared[bus], vm_pu**2, vm_pu**2)

    def start_at(self, vm_pu: Floats, va_deg: Floats, ratio: Floats) -> None:
        branches, used = self.grid.branches, self._branches
        voltage = vm_pu * np.exp(1j * np.radians(va_deg))
        tap = ratio[:, used] * np.exp(1j * np.radians(branches.shift_deg[used]))
        behind_tap = voltage[:, branches.from_bus[used]] / tap
        current = (behind_tap - voltage[:, branches.to_bus[used]]) / self._impedances
        power = behind_tap * current.conj()
        self.model.start_at(self.voltage_squared, vm_pu**2)
        self.model.start_at(self._p, power.real)
        self.model.start_at(self._q, power.imag)
        self.model.start_at(self._current_squared, np.abs(current) ** 2)

    def read(self, point: Point) -> tuple[Floats, Floats]:
        buses, branches, used = self.grid.buses, self.grid.branches, self._branches
        power = point.values(self._p) + 1j * point.values(self._q)
        drop = np.angle(point.values(self._behind_tap) - self._impedances.conj() * power)
        identity = sparse.csr_matrix(sparse.identity(len(buses)))
        held = np.flatnonzero(np.isin(buses.kind, (BusKind.REFERENCE, BusKind.ISOLATED)))
        across = identity[branches.from_bus[used]] - identity[branches.to_bus[used]]
        known = np.hstack(
            [
                np.degrees(drop) + branches.shift_deg[used],
                np.tile(buses.va_deg[held], (len(drop), 1)),
            ]
        )
        angles = spsolve(sparse.vstack([across, identity[held]], format="csc"), known.T)
        return np.sqrt(point.values(self.voltage_squared)), angles.reshape(len(buses), -1).T

    def _flow(self, branch: int, wiring: Wiring) -> Flow:
        model, branches = self.model, self.grid.branches
        z, from_shunt, to_shunt = self._impedance(branch)
        inverse_ratio = wiring.inverse_ratio.get(branch, 1 / float(branches.ratio[branch]))
        w_from = self.voltage_squared[branches.from_bus[branch]] * inverse_ratio**2
        w_to = self.voltage_squared[branches.to_bus[branch]]
        p, q, current_squared = model.variable(), model.variable(), model.variable()
        model.equal(current_squared * w_from, p * p + q * q)
        model.equal(w_to, w_from - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current_squared)
        self._p.append(p)
        self._q.append(q)
        self._current_squared.append(current_squared)
        self._behind_tap.append(w_from)
        return Flow(
            p_from=p + from_shunt.real * w_from,
            q_from=q - from_shunt.imag * w_from,
            p_to=z.real * current_squared - p + to_shunt.real * w_to,
            q_to=z.imag * current_squared - q - to_shunt.imag * w_to,
            current_squared=current_squared,
        )
