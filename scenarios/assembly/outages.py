"""The TSO's outages, from a list, a table and a rule."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...grids.grid import Branches, Grid
from ...grids.naming import listing
from ...grids.topology import splitting_branches
from ..spec.tso import Outages
from ..tables.cells import Row
from ..tables.numbers import whole_number_or_text
from ..tables.series import REMARKS
from ..tables.table import fold
from .elements import Elements, branch_label

_BRANCH_NAMES = (
    *("branch", "branches", "branch id", "line", "line id", "element"),
    *("outage", "contingency", "id", "name"),
)
_FROM_NAMES = ("from_bus", "from", "fbus", "bus1")
_TO_NAMES = ("to_bus", "to", "tbus", "bus2")

Complain = Callable[[str, str], None]


def build_outages(grid: Grid, section: Outages) -> tuple[int, ...]:
    """In the order given, each once."""
    branches, elements = grid.branches, Elements.branches(grid)
    splitting = splitting_branches(grid)
    excepted = _excepted(grid, section, elements)
    complain: Complain = partial(section.fault, "branches")
    listed: list[tuple[int, Complain]] = [
        (branch, complain) for branch in elements.several(section, "branches")
    ]
    if section.table is not None and not section.lost():
        with section.findings.collecting():
            listed += _from_table(grid, section, elements)
    outages = []
    for branch, complain in listed:
        label = branch_label(grid, branch)
        if excepted[branch]:
            continue
        if not branches.in_service[branch]:
            complain(f"Branch {label} is out of service already", "Remove it from the outages")
        elif branch in splitting:
            complain(f"Losing branch {label} would split the grid", "Remove it from the outages")
        else:
            outages.append(branch)
    ruled = _by_rule(grid, section, excepted)
    if left_out := [branch_label(grid, branch) for branch in ruled if branch in splitting]:
        text = (
            f"Losing one of these would split the grid, so they are left out: {', '.join(left_out)}"
        )
        section.notice("rule", text)
    return tuple(dict.fromkeys(outages + [branch for branch in ruled if branch not in splitting]))


def _excepted(grid: Grid, section: Outages, elements: Elements) -> np.ndarray:
    buses = Elements.buses(grid).several(section, "except_buses")
    excepted = np.isin(grid.branches.from_bus, buses) | np.isin(grid.branches.to_bus, buses)
    excepted[elements.several(section, "except_branches")] = True
    return excepted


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


def _from_table(grid: Grid, section: Outages, elements: Elements) -> Iterator[tuple[int, Complain]]:
    """A row names a branch, its two buses, or both, which must then agree."""
    table = section.open(*_BRANCH_NAMES, *_FROM_NAMES)
    column = table.find(*_BRANCH_NAMES)
    end_columns = [c for c in (table.find(*_FROM_NAMES), table.find(*_TO_NAMES)) if c is not None]
    if column is None and len(table.names) == 1 and not table.names[0]:
        column = 0
    if column is None and len(end_columns) < 2:
        problem = "There is no column 'branch', nor 'from_bus' and 'to_bus'"
        raise table.error(problem, "Add a header with these names")
    unused = [name for i, name in enumerate(table.names) if i not in (column, *end_columns)]
    if unused := [name for name in unused if not REMARKS.fullmatch(fold(name))]:
        text = f"Every row is an outage, and these columns are not used: {listing(unused)}"
        section.notice("table", text)
    buses, branches = Elements.buses(grid), grid.branches
    named = (row[column] for row in table.rows if column is not None and row[column] != "")
    taken = {elements.find(whole_number_or_text(word)) for word in named}
    twins: list[list[int]] = []
    for row in table.rows:

        def complain(problem: str, remedy: str, row: Row = row) -> None:
            section.findings.add(table.fault(problem, remedy, row))

        words = [whole_number_or_text(row[end]) for end in end_columns if row[end] != ""]
        if unknown := [word for word in words if buses.find(word) is None]:
            complain(*buses.not_found(unknown[0]))
            continue
        ends = {bus for bus in map(buses.find, words) if bus is not None}
        if column is not None and row[column] != "":
            branch = elements.find(whole_number_or_text(row[column]))
            if branch is None:
                complain(*elements.not_found(whole_number_or_text(row[column])))
            elif not ends <= {branches.from_bus[branch], branches.to_bus[branch]}:
                problem = f"Branch {branch_label(grid, branch)} does not join {' and '.join(words)}"
                complain(problem, "Correct the row; a MATPOWER branch's id is its 1-based row")
            else:
                yield branch, complain
            continue
        joins = np.isin(branches.from_bus, list(ends)) & np.isin(branches.to_bus, list(ends))
        free = [int(b) for b in np.flatnonzero(joins & branches.in_service) if b not in taken]
        if not free:
            complain(
                f"No further branch joins the buses '{' and '.join(words)}'", "Correct the row"
            )
        elif len({_electrical_data(branches, b) for b in free}) > 1:
            problem = f"The branches {listing(branches.id[b] for b in free)} join these, and differ"
            complain(problem, "Say which in a column 'branch'")
        else:
            taken.add(free[0])
            twins.append(free)
            yield free[0], complain
    for first, *others in twins:
        if spared := [branches.id[b] for b in others if b not in taken]:
            section.notice(
                "table",
                f"A row fits the identical circuits {branches.id[first]} and {listing(spared)}. "
                f"The loss of {branch_label(grid, first)} alone is studied, and stands for each",
            )


def _electrical_data(branches: Branches, branch: int) -> tuple[complex, ...]:
    """Parallel circuits that agree in these leave the same grid behind, whichever is lost."""
    keys = ("r_pu", "x_pu", "g_pu", "b_pu", "rating_mva", "angle_min_deg", "angle_max_deg")
    data = tuple(getattr(branches, key)[branch] for key in keys)
    directed = (branches.ratio[branch], branches.shift_deg[branch], branches.asymmetry_pu[branch])
    return data if directed == (1, 0, 0) else (*data, *directed, branches.from_bus[branch])
