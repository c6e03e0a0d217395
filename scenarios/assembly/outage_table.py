"""A table of outages: a row per branch or generator, and rows of one name fail together."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...grids.grid import Branches, Grid, OutageGroup
from ...grids.naming import listing, printable
from ..spec.tso import Outages
from ..tables.cells import Row, as_text
from ..tables.names import REMARKS
from ..tables.numbers import whole_number_or_text
from ..tables.table import fold
from .elements import Elements, branch_label
from .outage_columns import HEADERS, Columns, kind_of

Complain = Callable[[str, str], None]


@dataclass(frozen=True)
class Listed:
    """An outage as the user gave it, and where its faults go. One of one element has no name."""

    lost: OutageGroup
    complain: Complain


@dataclass(frozen=True)
class _Entry:
    """What a row names. With no element, it stands for a circuit between its `ends`."""

    row: Row
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    ends: frozenset[int] = frozenset()

    @property
    def size(self) -> int:
        return len(self.branches) + len(self.generators)


class _RowError(Exception):
    """With a problem and a remedy."""


class OutageTable:
    def __init__(self, grid: Grid, section: Outages) -> None:
        self._grid, self._section = grid, section
        self._buses, self._branches = Elements.buses(grid), Elements.branches(grid)
        self._generators = Elements.generators(grid)
        self._table = section.open(*HEADERS, is_entry=self._names_an_element)
        self._columns = columns = Columns.of(self._table, self._branches)
        self._has_kinds = any(kind_of(row, columns.kind) == "generator" for row in self._table.rows)

    def outages(self) -> Iterator[Listed]:
        """Those of one element in the order of their rows, and then the groups."""
        entries = []
        for row in self._table.rows:
            try:
                entries.append(self._entry(row))
            except _RowError as error:
                self._complain(row, *error.args)
        column = self._name_column(entries)
        named: dict[str, list[_Entry]] = {}
        for entry in entries:
            named.setdefault(self._word(entry.row, column).casefold(), []).append(entry)
        named.pop("", None)
        groups = [own for own in named.values() if len(own) > 1 or own[0].size > 1]
        grouped = {entry.row.line for own in groups for entry in own}
        for entry in self._with_circuits([e for e in entries if e.row.line not in grouped]):
            if entry.size == 1:
                yield self._listed("", [entry])
            else:
                remedy = "Give each a row, or name their joint loss in a column 'contingency'"
                self._complain(entry.row, "The row has several elements, and no name", remedy)
        names = [self._word(own[0].row, column) for own in groups]
        # A bare number is how results name a branch.
        names = [f"contingency {name}" if name.isdigit() else name for name in names]
        for name, own in zip(names, groups, strict=True):
            if len(complete := list(self._with_circuits(own))) == len(own):
                yield self._listed(name, complete)
        self._tell(column, names, grouped)

    def _name_column(self, entries: Sequence[_Entry]) -> int | None:
        """In a plain list of branches, each row is an outage unless the key says otherwise."""
        if self._section.group_by is not None:
            return self._table.column(self._section.group_by)
        is_plain = not any(entry.generators or entry.size > 1 for entry in entries)
        return None if is_plain else self._columns.name

    def _tell(self, column: int | None, groups: Sequence[str], grouped: set[int]) -> None:
        """Whatever the user may have meant otherwise."""
        table, columns, notice = self._table, self._columns, partial(self._section.notice, "table")
        used = {columns.element, columns.generator, columns.group, column, *columns.ends}
        if all(kind_of(row, columns.kind) for row in table.rows) or self._has_kinds:
            used.add(columns.kind)
        unused = [name for i, name in enumerate(table.names) if i not in used]
        if unused := [name for name in unused if not REMARKS.fullmatch(fold(name))]:
            notice(f"Every row is studied, and these columns are not used: {listing(unused)}")
        if groups:
            notice(
                f"The elements of each of these fail together: {listing(map(printable, groups))}"
            )
        titles = Counter(self._word(row, columns.name) for row in table.rows if column is None)
        shared = [printable(title) for title, rows in titles.items() if title and rows > 1]
        if shared and columns.name is not None:
            notice(
                f"The rows named {listing(shared)} are outages of their own. If they fail "
                f'together, add group_by = "{printable(table.names[columns.name])}"'
            )
        # A cell that a spreadsheet has merged downwards has its text in the first row only.
        if below := [
            str(row.line)
            for above, row in pairwise(table.rows)
            if self._word(above, column) and above.line not in grouped
            if not self._word(row, column)
        ]:
            notice(
                f"Row {listing(below)} has no name, so it is an outage of its own. If it fails "
                "with the row above, repeat that row's name"
            )

    def _listed(self, name: str, entries: Sequence[_Entry]) -> Listed:
        branches = tuple(branch for entry in entries for branch in entry.branches)
        generators = tuple(generator for entry in entries for generator in entry.generators)
        lost = OutageGroup(name, branches, generators)
        return Listed(lost, partial(self._complain, entries[0].row))

    def _complain(self, row: Row, problem: str, remedy: str) -> None:
        self._section.findings.add(self._table.fault(problem, remedy, row))

    def _word(self, row: Row, column: int | None) -> str:
        return "" if column is None else whole_number_or_text(row[column])

    def _names_an_element(self, word: str) -> bool:
        return self._branches.find(word) is not None or self._generator_called(word) is not None

    def _generator_called(self, word: str) -> int | None:
        """By what cannot be meant as a branch: "generator 3", or a generator's own name."""
        prefixed = re.fullmatch(r"generator\s+(.+)", word, re.IGNORECASE)
        found = None if word.isdigit() else self._generators.find(word)
        return self._generators.find(prefixed[1]) if found is None and prefixed else found

    def _entry(self, row: Row) -> _Entry:
        """A row names its element, a branch's two buses, or both, which must then agree."""
        columns, grid = self._columns, self._grid
        kind, word = kind_of(row, columns.kind), self._word(row, columns.element)
        if kind == "other" or (self._has_kinds and not kind and self._word(row, columns.kind)):
            problem = f"The loss of a '{self._word(row, columns.kind)}' cannot be studied"
            raise _RowError(problem, "Write 'branch' or 'generator', or remove the row")
        words = [self._word(row, end) for end in columns.ends if row[end] != ""]
        ends = frozenset(self._one(self._buses, each) for each in words)
        branches, generators = (), self._cell(row, columns.generator, self._generators)
        if kind == "generator" and word and columns.is_branches:
            problem = f"The row is of a generator, but has '{word}' in the column for branches"
            raise _RowError(problem, "Head that column 'element', or add a column 'generator'")
        if kind == "generator":
            generators += self._cell(row, columns.element, self._generators)
        elif (
            not (kind or columns.is_branches)
            and self._branches.find(word) is None
            and (generator := self._generator_called(word)) is not None
        ):
            generators += (generator,)
        else:
            branches = self._cell(row, columns.element, self._branches)
        for branch in branches:
            if not ends <= {grid.branches.from_bus[branch], grid.branches.to_bus[branch]}:
                problem = f"Branch {branch_label(grid, branch)} does not join {' and '.join(words)}"
                raise _RowError(
                    problem, "Correct the row; a MATPOWER branch's id is its 1-based row"
                )
        for generator in () if branches else generators:
            if not ends <= {grid.generators.bus[generator]}:
                problem = (
                    f"Generator {grid.generators.id[generator]} is not at {' and '.join(words)}"
                )
                raise _RowError(problem, "Correct the row, or give the branch a row of its own")
        if not generators and (kind == "generator" or not (branches or ends)):
            raise _RowError(f"The row names no {kind or 'element'}", "Fill it in, or remove it")
        return _Entry(row, branches, generators, ends)

    def _cell(self, row: Row, column: int | None, elements: Elements) -> tuple[int, ...]:
        """Under a header in the plural, a cell may list several."""
        if column is None or row[column] == "":
            return ()
        words = [self._word(row, column)]
        is_list = fold(self._table.names[column]) in ("branches", "generators")
        if is_list and not self._is_whole(words[0], elements):
            text = as_text(row[column])
            words = re.split(r"[,;+]" if re.search(r"[,;+]", text) else r"\s+", text)
        return tuple(self._one(elements, word.strip()) for word in words if word.strip())

    def _is_whole(self, word: str, elements: Elements) -> bool:
        """Spaces do not count in an id, but "2 5" is not 25."""
        return self._find(elements, word) is not None and not re.fullmatch(r"\d+(\s+\d+)+", word)

    def _find(self, elements: Elements, word: str) -> int | None:
        found = elements.find(word)
        is_generator = found is None and elements is self._generators
        return self._generator_called(word) if is_generator else found

    def _one(self, elements: Elements, word: str) -> int:
        if (found := self._find(elements, word)) is None:
            raise _RowError(*elements.not_found(word))
        return found

    def _with_circuits(self, entries: Sequence[_Entry]) -> Iterator[_Entry]:
        """A row with only two buses takes a circuit between them that no other of these has."""
        grid, branches = self._grid, self._grid.branches
        taken = {branch for entry in entries for branch in entry.branches}
        wanted = Counter(entry.ends for entry in entries if not entry.size)
        twins: list[list[int]] = []
        for entry in entries:
            if entry.size:
                yield entry
                continue
            ends = list(entry.ends)
            joins = np.isin(branches.from_bus, ends) & np.isin(branches.to_bus, ends)
            free = [int(b) for b in np.flatnonzero(joins & branches.in_service) if b not in taken]
            differ = len({_electrical_data(branches, b) for b in free}) > 1
            if not free:
                words = filter(None, (self._word(entry.row, end) for end in self._columns.ends))
                problem = f"No further branch joins the buses '{' and '.join(words)}'"
                self._complain(entry.row, problem, "Correct the row")
            elif differ and wanted[entry.ends] < len(free):
                problem = (
                    f"The branches {listing(branches.id[b] for b in free)} join these, and differ"
                )
                self._complain(entry.row, problem, "Say which in a column 'branch'")
            else:
                taken.add(free[0])
                twins.append(free)
                wanted[entry.ends] -= 1
                yield replace(entry, branches=(free[0],))
        for first, *others in twins:
            if spared := [branches.id[b] for b in others if b not in taken]:
                self._section.notice(
                    "table",
                    f"A row fits the identical circuits {branches.id[first]} and "
                    f"{listing(spared)}. The loss of {branch_label(grid, first)} alone is "
                    "studied, and stands for each",
                )


def _electrical_data(branches: Branches, branch: int) -> tuple[complex, ...]:
    """Parallel circuits that agree in these leave the same grid behind, whichever is lost."""
    keys = ("r_pu", "x_pu", "g_pu", "b_pu", "rating_mva", "angle_min_deg", "angle_max_deg")
    data = tuple(getattr(branches, key)[branch] for key in keys)
    directed = (branches.ratio[branch], branches.shift_deg[branch], branches.asymmetry_pu[branch])
    return data if directed == (1, 0, 0) else (*data, *directed, branches.from_bus[branch])
