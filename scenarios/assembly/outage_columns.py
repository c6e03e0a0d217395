"""Which column of an outage table holds what."""

import re
from dataclasses import dataclass

from ..tables.cells import Row, as_text
from ..tables.numbers import whole_number_or_text
from ..tables.table import Table, fold
from .elements import Elements

_BRANCH_NAMES = ("branch", "branches", "branch id", "line", "line id")
_GENERATOR_NAMES = ("generator", "generators", "generator id", "gen", "gen id")
_KIND_NAMES = ("kind", "type", "element kind", "element type")
_GROUP_NAMES = ("contingency", "contingency name", "contingency id", "group", "group name")
# With no better column, the first of these names the element.
_LOOSE_NAMES = ("outage", "contingency", "id", "name")
_ELEMENT_NAMES = ("element", "element id", "element name")
_FROM_NAMES = ("from_bus", "from", "fbus", "bus1")
_TO_NAMES = ("to_bus", "to", "tbus", "bus2")
HEADERS = (*_BRANCH_NAMES, *_ELEMENT_NAMES, *_LOOSE_NAMES, *_FROM_NAMES, *_GENERATOR_NAMES)

_KINDS = {
    "branch": re.compile(r"branch|(ac|overhead)?line|cable|circuit|transformer|trafo|xfmr"),
    "generator": re.compile(r"g|gen(erat.*|unit|trip)?|unit|(synchronous)?machine"),
    "other": re.compile(r"bus(bar)?|load|shunt|plant|store|storage"),
}


@dataclass(frozen=True)
class Columns:
    """`element` names a branch or, unless it `is_branches`, whatever the `kind` says.

    `group` is headed like the names of outages. `title` could be meant so too, or be a remark.
    """

    element: int | None
    is_branches: bool
    generator: int | None
    kind: int | None
    ends: tuple[int, ...]
    group: int | None
    title: int | None

    @property
    def name(self) -> int | None:
        return self.title if self.group is None else self.group

    @staticmethod
    def of(table: Table, branches: Elements) -> "Columns":
        own, generator = table.find(*_BRANCH_NAMES), table.find(*_GENERATOR_NAMES)
        ends = tuple(c for c in (table.find(*_FROM_NAMES), table.find(*_TO_NAMES)) if c is not None)
        kind = table.find(*_KIND_NAMES)
        if kind is not None and not any(kind_of(row, kind) for row in table.rows):
            kind = None
        element = table.find(*_ELEMENT_NAMES) if own is None else own
        group = table.find(*_GROUP_NAMES)
        if element is None and table.names == ("",):
            element = 0
        if element is None:
            element, other = table.find(*_LOOSE_NAMES), table.find("id", "name")
            other = None if other == element else other
            if generator is not None and kind is None:
                element = None
            elif element is not None and element != (ids := table.find("id")):
                # Beside another way to tell the element, it may hold the outages' own names.
                words = (whole_number_or_text(row[element]) for row in table.rows)
                is_title = any(word and branches.find(word) is None for word in words)
                if other is not None and (is_title or (kind is not None and other == ids)):
                    group, element = element, other
                elif len(ends) == 2 and is_title and kind is None:
                    group, element = element, None
        if element is None and generator is None and len(ends) < 2:
            problem = "There is no column 'branch' or 'generator', nor 'from_bus' and 'to_bus'"
            raise table.error(problem, "Add a header with these names")
        group = None if group == element else group
        title = table.find("outage", "name") if group is None else None
        title = None if title == element else title
        return Columns(element, own is not None, generator, kind, ends, group, title)


def kind_of(row: Row, column: int | None) -> str | None:
    """One of `_KINDS`, if the row says so."""
    word = "" if column is None else fold(as_text(row[column]))
    return next((kind for kind, words in _KINDS.items() if words.fullmatch(word)), None)
