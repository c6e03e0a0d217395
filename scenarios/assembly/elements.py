"""Finds buses, branches and generators by what users call them."""

import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ...grids.grid import BusKind, Grid
from ...grids.naming import listing, printable
from ..reading.faults import closest
from ..spec.base import Section
from ..tables.numbers import whole_number_or_text
from ..tables.table import fold


def _key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


class Elements:
    """An id comes before a name, and a name serves only if no other element has it."""

    def __init__(self, kind: str, source: str, entries: Iterable[tuple[str, str, int]]) -> None:
        self.kind, self.source = kind, source
        self.ids: dict[str, int] = {}
        self._folded: dict[str, set[int]] = {}
        self._names: dict[str, set[int]] = {}
        for key, name, position in entries:
            self.ids[key] = position
            self._folded.setdefault(fold(key), set()).add(position)
            if name.strip():
                self._names.setdefault(_key(name), set()).add(position)

    @classmethod
    def buses(cls, grid: Grid) -> "Elements":
        names = dict(zip(grid.buses.id.tolist(), grid.buses.name, strict=True))
        names |= {fused.id: fused.name for fused in grid.fused_buses}
        positions = grid.bus_positions().items()
        return cls("bus", grid.source, ((str(id_), names[id_], at) for id_, at in positions))

    @classmethod
    def branches(cls, grid: Grid) -> "Elements":
        rows = grid.branches
        return cls("branch", grid.source, zip(rows.id, rows.name, range(len(rows)), strict=True))

    @classmethod
    def generators(cls, grid: Grid) -> "Elements":
        rows = grid.generators
        return cls("generator", grid.source, zip(rows.id, rows.name, range(len(rows)), strict=True))

    def find(self, word: str) -> int | None:
        if word in self.ids:
            return self.ids[word]
        for fitting in (self._names.get(_key(word), ()), self._folded.get(fold(word), ())):
            if len(fitting) == 1:
                return next(iter(fitting))
        return None

    def find_column(self, header: str) -> int | None:
        """A table's header may say "Gen 3", "G3" or "3 [MW]" for the id 3."""
        found = self.find(header)
        found = self.find(whole_number_or_text(header)) if found is None else found
        for prefix in (self.kind, self.kind[:3], self.kind[0]):
            if found is None and fold(header).removeprefix(prefix).isdecimal():
                found = self.find(fold(header).removeprefix(prefix))
        return found

    def not_found(self, word: str) -> tuple[str, str]:
        if len(self._names.get(_key(word), ())) > 1:
            return f"More than one {self.kind} is named '{word}'", "Use its id"
        if len(self._folded.get(fold(word), ())) > 1:
            alike = listing(key for key in self.ids if fold(key) == fold(word))
            return f"'{word}' could be the {self.kind} {alike}", "Write its id exactly"
        meant = None if word.isdecimal() else closest(word, [*self._names, *self.ids][:5000])
        remedy = f"Write '{meant}' if you meant that" if meant else f"Use {self._choices()}"
        return f"{self.source} has no {self.kind} {word}", remedy

    def _choices(self) -> str:
        if len(self.ids) > 3 and all(key.isdecimal() for key in self.ids):
            numbers = list(map(int, self.ids))
            return f"one of its {len(numbers)} ids, from {min(numbers)} to {max(numbers)}"
        return f"one of: {listing(self.ids)}"

    def one(self, user: Section, key: str) -> int | None:
        word = getattr(user, key)
        found = [] if word is None else self._all([str(word)], user, key)
        return found[0] if found else None

    def several(self, user: Section, key: str) -> list[int]:
        return self._all(getattr(user, key) or (), user, key)

    def _all(self, words: Sequence[str], user: Section, key: str) -> list[int]:
        positions = [self.find(word) for word in words]
        for word, position in zip(words, positions, strict=True):
            if position is None:
                user.fault(key, *self.not_found(word))
        return [position for position in positions if position is not None]


def live_bus(grid: Grid, buses: Elements, user: Section) -> int | None:
    """The position of `user.bus`, which must be connected."""
    bus = buses.one(user, "bus")
    if bus is not None and grid.buses.kind[bus] == BusKind.ISOLATED:
        problem = f"Bus {grid.buses.id[bus]} is not connected to the grid"
        user.fault("bus", problem, "Choose another bus, or switch a branch to it in")
        return None
    return bus


def branch_label(grid: Grid, branch: int | np.integer) -> str:
    branches, ids = grid.branches, grid.buses.id
    if grid.buses.has_text_ids and branches.name[branch]:
        # Such ids are often UUIDs, which tell a reader less than the name does.
        return f"{branches.id[branch]} ({printable(branches.name[branch])})"
    return (
        f"{branches.id[branch]} ({ids[branches.from_bus[branch]]}-{ids[branches.to_bus[branch]]})"
    )
