"""The TSO's outages, from lists, a table and a rule."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...grids.grid import Grid, OutageGroup
from ...grids.naming import listing
from ...grids.outages import generator_outage, group_outage, outage_label, outage_names
from ...grids.powerflow import BusRoles
from ...grids.topology import island_labels, splitting_branches
from ..spec.base import label_of
from ..spec.tso import Outages
from .elements import Elements, branch_label
from .outage_table import Listed, OutageTable

_REMOVE = "Remove it from the outages"
_NO_VOLTAGE = "would leave no generator that holds a voltage"


def build_outages(grid: Grid, section: Outages) -> tuple[Grid, tuple[int, ...]]:
    """The grid with its groups, and the outages: branches, generators, then groups.

    Each kind is in the order given, and each outage is there once.
    """
    listed = list(_from_keys(grid, section))
    if section.table is not None and not section.lost():
        with section.findings.collecting():
            listed += OutageTable(grid, section).outages()
    elif section.group_by is not None and not section.lost():
        section.fault("group_by", "There is no table to group", "Add the key 'table'")
    singles = [each for each in listed if not each.lost.name]
    branches, generators = _branches(grid, section, singles), _generators(grid, section, singles)
    groups = _groups(grid, [each for each in listed if each.lost.name])
    _note_repeats(section, groups, branches, generators)
    return replace(grid, outage_groups=groups), (
        *branches,
        *(generator_outage(grid, generator) for generator in generators),
        *(group_outage(grid, group) for group in range(len(groups))),
    )


def _from_keys(grid: Grid, section: Outages) -> Iterator[Listed]:
    branches, generators = Elements.branches(grid), Elements.generators(grid)
    for branch in branches.several(section, "branches"):
        yield Listed(OutageGroup("", (branch,)), partial(section.fault, "branches"))
    for generator in () if section.all_generators else generators.several(section, "generators"):
        yield Listed(OutageGroup("", (), (generator,)), partial(section.fault, "generators"))
    for group in section.groups:
        lost = branches.several(group, "branches"), generators.several(group, "generators")
        if not group.lost() and sum(map(len, lost)) == len(group.branches + group.generators):
            yield Listed(OutageGroup(group.name, *map(tuple, lost)), partial(group.fault, None))


def _branches(grid: Grid, section: Outages, singles: Sequence[Listed]) -> list[int]:
    branches, splitting = grid.branches, splitting_branches(grid)
    buses = Elements.buses(grid).several(section, "except_buses")
    excepted = np.isin(branches.from_bus, buses) | np.isin(branches.to_bus, buses)
    excepted[Elements.branches(grid).several(section, "except_branches")] = True
    chosen = []
    for each in (each for each in singles if each.lost.branches):
        if excepted[branch := each.lost.branches[0]]:
            continue
        if not branches.in_service[branch]:
            each.complain(f"Branch {branch_label(grid, branch)} is out of service already", _REMOVE)
        elif branch in splitting:
            each.complain(
                f"Losing branch {branch_label(grid, branch)} would split the grid", _REMOVE
            )
        else:
            chosen.append(branch)
    ruled = _by_rule(grid, section, excepted)
    if left_out := [branch_label(grid, branch) for branch in ruled if branch in splitting]:
        text = (
            f"Losing one of these would split the grid, so they are left out: {', '.join(left_out)}"
        )
        section.notice("rule", text)
    return list(dict.fromkeys(chosen + [branch for branch in ruled if branch not in splitting]))


def _generators(grid: Grid, section: Outages, singles: Sequence[Listed]) -> list[int]:
    generators, roles = grid.generators, BusRoles.of(grid)
    excepted = set(Elements.generators(grid).several(section, "except_generators"))
    chosen = []
    for each in (each for each in singles if each.lost.generators):
        if (own := each.lost.generators[0]) in excepted:
            continue
        if not generators.in_service[own]:
            each.complain(f"Generator {generators.id[own]} is out of service already", _REMOVE)
        elif _leaves_no_voltage(grid, roles, [own]):
            each.complain(f"Losing generator {generators.id[own]} {_NO_VOLTAGE}", _REMOVE)
        else:
            chosen.append(own)
    for own in np.flatnonzero(generators.in_service & section.all_generators).tolist():
        if own in excepted:
            continue
        if _leaves_no_voltage(grid, roles, [own]):
            text = f"Losing generator {generators.id[own]} {_NO_VOLTAGE}, so it is left out"
            section.notice("generators", text)
        else:
            chosen.append(own)
    return list(dict.fromkeys(chosen))


def _leaves_no_voltage(grid: Grid, roles: BusRoles, lost: Sequence[int]) -> bool:
    """In the island of any of these generators."""
    bus = grid.generators.bus
    holding = grid.generators.in_service & roles.holds_voltage[bus]
    holding[list(lost)] = False
    return not np.isin(roles.island[bus[list(lost)]], roles.island[bus[holding]]).all()


def _groups(grid: Grid, listed: Sequence[Listed]) -> tuple[OutageGroup, ...]:
    """Those that can be studied, under a name that results can tell from every other outage's."""
    names, roles, groups = outage_names(grid), BusRoles.of(grid), {}
    reserved = {name.casefold() for name in (*names, *map(outage_label, names))}
    reserved |= {"none", "no outage"}
    for each in listed:
        name, (branches, generators) = each.lost.name, (each.lost.branches, each.lost.generators)
        group = OutageGroup(name, tuple(sorted({*branches})), tuple(sorted({*generators})))
        try:
            key = label_of(name).casefold()
        except ValueError as error:
            each.complain(*error.args)
            continue
        if key in reserved or name.isdigit():
            problem = f"The group '{name}' is named like a branch's, a generator's or no outage"
            each.complain(problem, f"Give it another name, such as 'group {name}'")
        elif key in groups:
            each.complain(f"Two groups are named '{name}'", "Give each its own name")
        elif fault := _why_not(grid, roles, group):
            each.complain(*fault)
        else:
            groups[key] = group
    return tuple(groups.values())


def _why_not(grid: Grid, roles: BusRoles, group: OutageGroup) -> tuple[str, str] | None:
    called = f"the group '{group.name}'"
    if not group.branches and not group.generators:
        return f"There is nothing in {called}", "Give it branches or generators, or remove it"
    for rows, members in ((grid.branches, group.branches), (grid.generators, group.generators)):
        if idle := [rows.labels[each] for each in members if not rows.in_service[each]]:
            return f"In {called}, {listing(idle)} is out of service already", "Take it out of it"
    labels = island_labels(grid, group.branches)
    if labels.max() > roles.island.max():
        ends = labels[np.r_[grid.branches.from_bus, grid.branches.to_bus].reshape(2, -1)]
        parted = ends[:, (ends[0] != ends[1]) & grid.branches.in_service].ravel()
        smallest = min(parted, key=lambda island: (labels == island).sum())
        cut_off = listing(grid.buses.id[labels == smallest])
        return f"Losing {called} would split the grid, and cut off bus {cut_off}", _REMOVE
    if _leaves_no_voltage(grid, roles, group.generators):
        return f"Losing {called} {_NO_VOLTAGE}", _REMOVE
    return None


def _note_repeats(
    section: Outages,
    groups: Sequence[OutageGroup],
    branches: Collection[int],
    generators: Collection[int],
) -> None:
    known: set[object] = {((branch,), ()) for branch in branches}
    known |= {((), (generator,)) for generator in generators}
    for group in groups:
        if (group.branches, group.generators) in known:
            text = f"The group '{group.name}' loses the same as another outage"
            section.notice("groups", f"{text}, so the actions after it are paid for twice")
        known.add((group.branches, group.generators))


def _by_rule(grid: Grid, section: Outages, excepted: np.ndarray) -> list[int]:
    """A transformer's level is that of its higher side."""
    branches, kv = grid.branches, grid.buses.base_kv
    by_level = [key for key in ("min_kv", "max_kv") if section.given(key)]
    if section.rule is None:
        for key in by_level if not section.lost("rule") else ():
            section.fault(key, "A voltage level needs a rule", 'Add rule = "lines" or another')
        return []
    section.rising("min_kv", "max_kv")
    level = np.maximum(kv[branches.from_bus], kv[branches.to_bus])
    transformer = branches.is_transformer | (kv[branches.from_bus] != kv[branches.to_bus])
    kind = {"transformers": transformer, "branches": True}.get(section.rule, ~transformer)
    highest = np.inf if section.max_kv is None else section.max_kv
    in_level = (level >= (section.min_kv or 0)) & (level <= highest)
    chosen = np.flatnonzero(branches.in_service & kind & in_level & ~excepted).tolist()
    if not chosen and not section.lost():
        levels = listing(f"{value:g}" for value in np.unique(level))
        section.fault("rule", "No branch fits the rule", f"Widen it; the grid has {levels} kV")
    if section.rule != "corridors":
        return chosen
    # Of parallel lines, the one with the lowest impedance carries most, so its loss is the worst.
    corridors: dict[frozenset[int], list[int]] = {}
    for branch in chosen:
        ends = frozenset((int(branches.from_bus[branch]), int(branches.to_bus[branch])))
        corridors.setdefault(ends, []).append(branch)
    impedance = np.hypot(branches.r_pu, branches.x_pu)
    return sorted(min(lines, key=lambda line: impedance[line]) for lines in corridors.values())
