"""One grid from the TSO's and its DSOs' feeders. Each DSO's copies become one large feeder."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from ...grids.grid import Bools, Branches, Buses, BusKind, Floats, Grid, Ints
from ...grids.naming import printable
from ...grids.powerflow import BusRoles
from ...scenarios.case import DsoCase, TsoCase

Rows = TypeVar("Rows", Buses, Branches)


@dataclass(frozen=True, eq=False)
class Attachment:
    """Where each of a feeder's buses and branches is in the joined grid."""

    case: DsoCase
    interface: int
    buses: Ints
    branches: Ints


@dataclass(frozen=True, eq=False)
class JoinedGrid:
    """The TSO's elements come first, and keep their positions. Only the TSO has generators.

    A feeder's interface bus is the TSO's. Its other buses have their own number plus a multiple
    of `bus_offset`: once for the first interface, twice for the second, and so on.
    """

    grid: Grid
    attachments: tuple[Attachment, ...]
    bus_offset: int
    bus_labels: list[str]
    branch_labels: list[str]
    limits_current: Bools

    @staticmethod
    def of(tso: TsoCase, dsos: Sequence[DsoCase]) -> "JoinedGrid":
        grid = tso.network.grid
        labels, grid = grid.buses.labels, replace(grid, buses=grid.buses.numbered())
        largest = max(int(case.network.grid.buses.numbered().id.max()) for case in (tso, *dsos))
        joined = JoinedGrid(
            grid,
            (),
            10 ** len(str(largest)),
            labels,
            grid.branches.labels,
            np.full(len(grid.branches), tso.network.flow_limit == "current"),
        )
        names = [interface.dso for interface in tso.interfaces]
        for case in dsos:
            index = names.index(case.name)
            joined = joined._attach(case, index, tso.interfaces[index].bus)
        return joined

    def _attach(self, case: DsoCase, index: int, at: int) -> "JoinedGrid":
        grid, feeder, copies = self.grid, case.network.grid, case.copies
        top = int(feeder.generators.bus[0])
        below = np.flatnonzero(np.arange(len(feeder.buses)) != top)
        position = np.full(len(feeder.buses), at)
        position[below] = len(grid.buses) + np.arange(len(below))

        def owned(labels: Sequence[str]) -> tuple[str, ...]:
            return tuple(f"{label} of {printable(case.name)}" for label in labels)

        own = replace(
            feeder.buses,
            id=feeder.buses.numbered().id + (index + 1) * self.bus_offset,
            name=owned(feeder.buses.labels),
            kind=np.where(BusRoles.of(feeder).live, BusKind.LOAD, BusKind.ISOLATED),
            shunt_mw=feeder.buses.shunt_mw * copies,
            shunt_mvar=feeder.buses.shunt_mvar * copies,
        )
        scale = copies * feeder.base_mva / grid.base_mva
        lines = replace(
            feeder.branches,
            id=owned(feeder.branches.labels),
            name=("",) * len(feeder.branches),
            from_bus=position[feeder.branches.from_bus],
            to_bus=position[feeder.branches.to_bus],
            r_pu=feeder.branches.r_pu / scale,
            x_pu=feeder.branches.x_pu / scale,
            g_pu=feeder.branches.g_pu * scale,
            b_pu=feeder.branches.b_pu * scale,
            asymmetry_pu=feeder.branches.asymmetry_pu * scale,
            rating_mva=feeder.branches.rating_mva * copies,
        )
        added = np.arange(len(lines))
        buses = _stacked(_merged(grid.buses, at, own, top), own, below)
        return JoinedGrid(
            replace(grid, buses=buses, branches=_stacked(grid.branches, lines, added)),
            (*self.attachments, Attachment(case, index, position, len(grid.branches) + added)),
            self.bus_offset,
            [*self.bus_labels, *(own.name[bus] for bus in below)],
            [*self.branch_labels, *lines.id],
            np.append(
                self.limits_current, [case.network.flow_limit == "current"] * len(lines)
            ).astype(bool),
        )


def _merged(buses: Buses, at: int, feeder: Buses, top: int) -> Buses:
    """The interface has the shunts of both sides, and the voltage limits of both."""
    columns: dict[str, Floats] = {}
    for name, combine in (
        ("shunt_mw", np.add),
        ("shunt_mvar", np.add),
        ("vm_min_pu", np.maximum),
        ("vm_max_pu", np.minimum),
    ):
        column = columns[name] = getattr(buses, name).copy()
        column[at] = combine(column[at], getattr(feeder, name)[top])
    return replace(buses, **columns)


def _stacked(first: Rows, second: Rows, rows: Ints) -> Rows:
    columns = {}
    for field in fields(first):
        old, new = getattr(first, field.name), getattr(second, field.name)
        if isinstance(old, tuple):
            columns[field.name] = (*old, *(new[row] for row in rows))
        else:
            columns[field.name] = np.concatenate([old, new[rows]])
    return replace(first, **columns)
