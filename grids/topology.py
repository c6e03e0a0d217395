"""How the branches in service join the buses."""

from collections.abc import Collection

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .grid import BusKind, Grid, Ints


def island_labels(grid: Grid, without: Collection[int] = ()) -> Ints:
    """Per bus, the number of its island once the branches `without` are out. Isolated is -1."""
    branches, count = grid.branches, len(grid.buses)
    closed = branches.in_service.copy()
    closed[list(without)] = False
    ends = (branches.from_bus[closed], branches.to_bus[closed])
    links = sparse.coo_array((np.ones(closed.sum()), ends), shape=(count, count))
    components = connected_components(links, directed=False)[1]
    live = grid.buses.kind != BusKind.ISOLATED
    labels = np.full(count, -1)
    labels[live] = np.unique(components[live], return_inverse=True)[1]
    return labels


def islands(grid: Grid, without: Collection[int] = ()) -> list[Ints]:
    """The bus positions of each island, the largest first. Isolated buses are in none."""
    labels = island_labels(grid, without)
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return sorted((group for group in groups if labels[group[0]] >= 0), key=len, reverse=True)


def is_radial(grid: Grid) -> bool:
    """Whether the grid is one tree. Parallel branches count as a loop."""
    found = islands(grid)
    return len(found) == 1 and int(grid.branches.in_service.sum()) == len(found[0]) - 1


def splitting_branches(grid: Grid) -> frozenset[int]:
    """The positions of the branches whose loss cuts buses off (Tarjan's bridges)."""
    branches = grid.branches
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(len(grid.buses))]
    for branch in np.flatnonzero(branches.in_service).tolist():
        start, end = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        neighbours[start].append((end, branch))
        neighbours[end].append((start, branch))
    reached: dict[int, int] = {}
    earliest: dict[int, int] = {}
    bridges = set()
    for root in range(len(neighbours)):
        if root in reached:
            continue
        reached[root] = earliest[root] = len(reached)
        path = [(root, -1, iter(neighbours[root]))]
        while path:
            bus, entry, remaining = path[-1]
            for other, branch in remaining:
                if other not in reached:
                    reached[other] = earliest[other] = len(reached)
                    path.append((other, branch, iter(neighbours[other])))
                    break
                if branch != entry:
                    earliest[bus] = min(earliest[bus], reached[other])
            else:
                path.pop()
                if path:
                    parent = path[-1][0]
                    earliest[parent] = min(earliest[parent], earliest[bus])
                    if earliest[bus] > reached[parent]:
                        bridges.add(entry)
    return frozenset(bridges)
