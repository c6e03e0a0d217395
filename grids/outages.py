"""What an outage's number stands for: the branches and generators that are lost, and its name.

A grid's branches come first, each with its position. Its generators follow, and then its
`outage_groups`. A negative number is no outage.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .ac.admittance import sum_at
from .grid import Bools, BusKind, Grid, Ints
from .naming import labels
from .powerflow import BusRoles


def generator_outage(grid: Grid, generator: int) -> int:
    return len(grid.branches) + generator


def group_outage(grid: Grid, group: int) -> int:
    return len(grid.branches) + len(grid.generators) + group


def outage_names(grid: Grid) -> list[str]:
    """By number, as results have them: a branch's id, "generator ID", or a group's name."""
    generators = (f"generator {own}" for own in grid.generators.id)
    return [*grid.branches.id, *generators, *(group.name for group in grid.outage_groups)]


def names_of(grid: Grid, outages: Ints | Sequence[int]) -> list[str | None]:
    """None for no outage."""
    names = outage_names(grid)
    return [None if outage < 0 else names[outage] for outage in outages]


def outage_label(name: str) -> str:
    """For a sentence. Only a branch's name can be a bare number, which gets its noun."""
    return labels("branch", [name], [""])[0]


def count_by_kind(grid: Grid, outages: Sequence[int]) -> tuple[int, int, int]:
    """How many are of one branch, of one generator, and of a group."""
    firsts = [generator_outage(grid, 0), group_outage(grid, 0)]
    kinds = np.searchsorted(firsts, outages, side="right")
    branches, generators, groups = np.bincount(kinds, minlength=3).tolist()
    return branches, generators, groups


def lost_branches(grid: Grid, outages: Ints | Sequence[int]) -> Bools:
    """[outage, branch]."""
    members = [group.branches for group in grid.outage_groups]
    return _lost(grid, outages, 0, len(grid.branches), members)


def lost_generators(grid: Grid, outages: Ints | Sequence[int]) -> Bools:
    """[outage, generator]."""
    members = [group.generators for group in grid.outage_groups]
    return _lost(grid, outages, generator_outage(grid, 0), len(grid.generators), members)


def running_generators(grid: Grid, outages: Ints | Sequence[int]) -> Bools:
    """[outage, generator]: in service, and not lost."""
    return grid.generators.in_service & ~lost_generators(grid, outages)


def _lost(
    grid: Grid,
    outages: Ints | Sequence[int],
    first: int,
    count: int,
    members: Sequence[tuple[int, ...]],
) -> Bools:
    """Of `count` elements, whose own outages are numbered from `first`."""
    numbers = np.asarray(outages, dtype=np.int64)
    lost = np.zeros((len(numbers), count), dtype=bool)
    single = np.flatnonzero((numbers >= first) & (numbers < first + count))
    lost[single, numbers[single] - first] = True
    groups = numbers - group_outage(grid, 0)
    for row in np.flatnonzero(groups >= 0):
        lost[row, list(members[groups[row]])] = True
    return lost


def with_running(grid: Grid, running: Bools) -> Grid:
    """The grid for a plain power flow in which only these generators run.

    A bus that has none left becomes a load bus. If that was its island's only reference, the bus
    with the most capacity takes over.
    """
    generators, roles, count = grid.generators, BusRoles.of(grid), len(grid.buses)
    holds = roles.holds_voltage & np.isin(np.arange(count), generators.bus[running])
    kind = np.where(roles.holds_voltage & ~holds, BusKind.LOAD, grid.buses.kind)
    served = np.isin(roles.island, roles.island[roles.is_reference & holds])
    capacity_mw = sum_at(generators.bus, np.where(running, generators.p_max_mw, 0.0), count)
    heirs = np.flatnonzero(holds & ~served)
    heirs = heirs[np.argsort(-capacity_mw[heirs], kind="stable")]
    kind[heirs[np.unique(roles.island[heirs], return_index=True)[1]]] = BusKind.REFERENCE
    return replace(
        grid,
        buses=replace(grid.buses, kind=kind),
        generators=replace(generators, in_service=running),
    )


def balancing_generators(grid: Grid, outages: Sequence[int]) -> Bools:
    """Per generator, whether it is a slack, or takes a lost slack's place after one of these."""
    balancing, lost = grid.slack_generators, lost_generators(grid, outages)
    for own in lost[(lost & balancing).any(axis=1)]:
        balancing = (
            balancing | with_running(grid, grid.generators.in_service & ~own).slack_generators
        )
    return balancing
