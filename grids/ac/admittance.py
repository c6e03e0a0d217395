"""The pi model with a complex tap, for many states of one grid at once: arrays are [state, ...]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..grid import Bools, Floats, Grid, Ints

Complexes: TypeAlias = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Switching:
    """Each state's branches: whether they are in service, and their ratio."""

    closed: Bools
    ratio: Floats

    @staticmethod
    def of(grid: Grid, states: int = 1) -> "Switching":
        """The grid's own, in arrays that the caller may change."""
        branches = grid.branches
        return Switching(
            np.tile(branches.in_service, (states, 1)), np.tile(branches.ratio, (states, 1))
        )


@dataclass(frozen=True, eq=False)
class BranchFlows:
    """In p.u.: the power that enters each end, and the size of the series current."""

    from_power: Complexes
    to_power: Complexes
    series_current: Floats

    def loading(self, flow_limit: str) -> Floats:
        """What a rating limits. A current counts as the power that it carries at 1 p.u."""
        if flow_limit == "current":
            return self.series_current
        return np.maximum(np.abs(self.from_power), np.abs(self.to_power))


def phasors(vm_pu: Floats, va_deg: Floats) -> Complexes:
    return np.asarray(vm_pu * np.exp(1j * np.deg2rad(va_deg)), dtype=np.complex128)


def times(first: Complexes, second: NDArray[Any]) -> Complexes:
    """On large arrays `*` may swap its operands, and the last bit would depend on the batch."""
    return np.multiply(first, second)


def sum_at(positions: Ints | Sequence[int], values: NDArray[Any], count: int) -> NDArray[Any]:
    """Adds up the columns of `values` by position, such as generators by bus."""
    total = np.zeros((*values.shape[:-1], count), dtype=values.dtype)
    np.add.at(total.T, np.asarray(positions, dtype=int), values.T)
    return total


def _pi_model(grid: Grid, switching: Switching) -> tuple[Complexes, ...]:
    """The series admittance, the shunt at each end, and the tap."""
    series, *shunts, turn = _closed_pi_model(grid)
    return (*(switching.closed * each for each in (series, *shunts)), switching.ratio * turn)


def _closed_pi_model(grid: Grid) -> tuple[Complexes, ...]:
    branches = grid.branches
    impedance = np.where(branches.in_service, branches.r_pu + 1j * branches.x_pu, 1.0)
    series = np.reciprocal(impedance, dtype=np.complex128)
    return series, *branches.end_shunts_pu(), phasors(np.ones(1), branches.shift_deg)


def branch_flows(grid: Grid, switching: Switching, voltage: Complexes) -> BranchFlows:
    series, from_shunt, to_shunt, tap = _pi_model(grid, switching)
    behind_tap = voltage.take(grid.branches.from_bus, axis=1) / tap
    far_end = voltage.take(grid.branches.to_bus, axis=1)
    current = times(series, behind_tap - far_end)
    return BranchFlows(
        from_power=times(behind_tap, np.conj(current + from_shunt * behind_tap)),
        to_power=times(far_end, np.conj(to_shunt * far_end - current)),
        series_current=np.abs(current),
    )


class BusAdmittance:
    """The bus admittance matrix as one list of entries, sorted by row, that all states share."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        count = len(grid.buses)
        start, end, buses = grid.branches.from_bus, grid.branches.to_bus, np.arange(count)
        rows = np.concatenate([start, start, end, end, buses])
        columns = np.concatenate([start, end, start, end, buses])
        places, entry = np.unique(rows * count + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(places, count)
        self.diagonal = entry[-count:]
        self._row_starts = np.searchsorted(self.rows, buses)
        self._gather = sparse.csr_array((np.ones(len(entry)), (entry, np.arange(len(entry)))))
        self._closed = _closed_pi_model(grid)
        at_bus = (grid.buses.shunt_mw + 1j * grid.buses.shunt_mvar) / grid.base_mva
        every, own = np.arange(len(start)), grid.branches
        self._own = np.append(self._parts(every, own.in_service, own.ratio), at_bus)

    def entries(self, switching: Switching) -> Complexes:
        """Only the few branches that differ from the grid's own are worked out anew."""
        own, closed, ratio = self._grid.branches, switching.closed, switching.ratio
        state, branch = changed = np.nonzero((closed != own.in_service) | (ratio != own.ratio))
        parts = np.repeat(self._own[:, None], len(closed), axis=1)
        places = branch + len(own) * np.arange(4)[:, None]
        parts[places, state] = self._parts(branch, closed[changed], ratio[changed])
        return np.ascontiguousarray((self._gather @ parts).T)

    def _parts(self, branch: Ints, closed: Bools, ratio: Floats) -> Complexes:
        """What each branch adds at from-from, from-to, to-from and to-to."""
        series, from_shunt, to_shunt, turn = (each[branch] for each in self._closed)
        tap = ratio * turn
        parts = (series + from_shunt) / ratio**2, -series / tap.conj(), -series / tap
        return np.where(closed, [*parts, series + to_shunt], 0j)

    def power_terms(self, entries: Complexes, voltage: Complexes) -> Complexes:
        """V_i conj(Y_ik V_k) for every entry."""
        current = times(entries, voltage.take(self.columns, axis=1))
        return times(voltage.take(self.rows, axis=1), current.conj())

    def by_bus(self, terms: Complexes) -> Complexes:
        return np.add.reduceat(terms, self._row_starts, axis=1)
