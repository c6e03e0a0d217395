"""A table with named columns, found among titles, notes and totals."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ...schemas.errors import Fault, InputError
from ..reading import code_pages
from ..reading.faults import choose_from
from .cells import Cell, Row, as_text, read_cells
from .numbers import is_missing, is_number, is_placeholder, parse_number
from .times import is_stamp
from .units import MEGA_PER_ENERGY, MEGA_PER_POWER, RELATIVE, is_unit

_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt:?|average:?|mean:?", re.IGNORECASE)


@lru_cache(maxsize=2**15)
def fold(name: str) -> str:
    """A column's name without its unit, letter case, spaces and underscores."""
    name = unicodedata.normalize("NFKC", name)
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name) or name
    return re.sub(r"[\s_]+", "", bare).casefold()


@dataclass(frozen=True)
class Table:
    """A column without a header has the name ""."""

    path: Path
    names: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str
    decimal: str | None

    def error(self, problem: str, remedy: str, row: Row | None = None) -> InputError:
        return InputError([self.fault(problem, remedy, row)])

    def fault(
        self, problem: str, remedy: str, row: Row | None = None, column: int | None = None
    ) -> Fault:
        line = f"{'line' if self.delimiter else 'row'} {row.line}" if row else ""
        name = "" if column is None else f"column {self.names[column] or column + 1!r}"
        if self.is_garbled(problem):
            problem, remedy = code_pages.PROBLEM, code_pages.REMEDY
        return Fault(str(self.path), ", ".join(filter(None, (line, name))), problem, remedy)

    def is_garbled(self, text: str) -> bool:
        """Titles and remarks may be, so this is asked only of text that is used."""
        is_text_file = bool(self.delimiter)
        garbled = is_text_file and code_pages.GARBLED.search(text) is not None
        return garbled and code_pages.is_in_code_page(self.path)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            found = [i for i, own in enumerate(self.names) if own == name] or [
                i for i, own in enumerate(self.names) if fold(own) == fold(name)
            ]
            if len(found) > 1:
                raise self.error(f"Several columns are named '{name}'", "Rename or remove one")
            if found:
                return found[0]
        return None

    def column(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            raise self.error(f"There is no column '{name}'", choose_from(name, self.names))
        return found

    def unit(self, column: int) -> str:
        found = re.search(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]$", self.names[column])
        return found[1].casefold().replace(" ", "").removeprefix("in") if found else ""

    def texts(self, column: int) -> list[str]:
        return [as_text(row[column]) for row in self.rows]

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Floats:
        """[row, column]. Per cent becomes a share. With `gaps`, a missing value is NaN."""
        decimal = self.decimal or self._decimal_mark(columns)
        values = np.empty((len(self.rows), len(columns)))
        faults = []
        for j, column in enumerate(columns):
            per_cent = self.unit(column) == "%" or self.names[column].endswith("%")
            for i, row in enumerate(self.rows):
                cell = row[column]
                value = parse_number(cell, decimal)
                if value is not None:
                    values[i, j] = value / 100 if per_cent and "%" not in str(cell) else value
                elif gaps and is_missing(cell):
                    values[i, j] = np.nan
                elif len(faults) < 10:
                    faults.append(self.fault(*_not_a_number(cell, decimal), row, column))
        if faults:
            raise InputError(faults)
        return values

    def megawatts(self, columns: Sequence[int], step_hours: float) -> Floats:
        """Like `numbers`, in MW or MVAr whatever unit of power or energy a header gives."""
        if relative := [column for column in columns if self.unit(column) in RELATIVE]:
            fault = self.fault("It holds shares", "Give MW or MVAr", column=relative[0])
            raise InputError([fault])
        factors = MEGA_PER_POWER | {unit: f / step_hours for unit, f in MEGA_PER_ENERGY.items()}
        return self.numbers(columns) * [factors.get(self.unit(c), 1.0) for c in columns]

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        """What the cells prove. 1,234 proves nothing, and is never guessed."""
        votes: Counter[str] = Counter()
        doubtful: tuple[Row, int] | None = None
        for row in self.rows:
            for column in columns:
                point, comma = parse_number(row[column], "."), parse_number(row[column], ",")
                if (point is None) != (comma is None):
                    votes["." if comma is None else ","] += 1
                elif point != comma and (self.delimiter == ";" or "," in str(row[column])):
                    doubtful = doubtful or (row, column)
            if votes.total() > 1000:
                break
        if votes or doubtful is None:
            return votes.most_common(1)[0][0] if votes else "."
        row, column = doubtful
        problem = f"'{row[column]}' may have a decimal mark or a thousands separator"
        remedy = 'Give the decimal mark beside the table\'s path: decimal = "," or decimal = "."'
        raise InputError([self.fault(problem, remedy, row, column)])


def _not_a_number(cell: Cell, decimal: str) -> tuple[str, str]:
    if cell == "":
        return "The cell is empty", "Fill it in; if it has a formula, recalculate and save the file"
    if is_number(cell):
        return f"'{cell}' does not have the table's decimal mark '{decimal}'", "Use one mark only"
    return f"{as_text(cell)[:40]!r} is not a number", "Write a finite number, with no unit"


def read_table(
    path: Path, sheet: str | None = None, decimal: str | None = None, expected: Collection[str] = ()
) -> Table:
    """The header is the first row with one of the `expected` names, or else found by its look."""
    rows, delimiter = read_cells(path, sheet)
    names, body = _split(rows, {fold(name) for name in expected})
    if not body:
        raise InputError.at(path, "", "The table has no rows of values", "Add them below a header")
    # Columns that are empty from top to bottom are margins, or left by trailing delimiters.
    width = max(len(row.cells) for row in body)
    names += [""] * (width - len(names))
    kept = [i for i, name in enumerate(names) if name or any(row[i] != "" for row in body)]
    table = Table(
        path,
        tuple(names[i] for i in kept),
        tuple(Row(row.line, tuple(row[i] for i in kept)) for row in body),
        delimiter,
        decimal,
    )
    if any(table.names) and not table.names[-1]:
        row = next(row for row in table.rows if row.cells[-1] != "")
        remedy = "Name every column. With decimal commas, separate the columns by semicolons"
        raise table.error("The row has more cells than the header", remedy, row)
    return table


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_stamp(cell) or (cell not in ("", "-") and is_placeholder(cell))


def _split(rows: list[Row], expected: set[str]) -> tuple[list[str], list[Row]]:
    if not rows:
        return [], []
    sample = rows[-60:]
    counts = Counter(len(row.filled) for row in sample)
    width = max(counts, key=lambda count: (counts[count], count))
    full = [row for row in sample if len(row.filled) == width]
    first = next(i for i, cell in enumerate(full[-1].cells) if cell != "")
    keyed = 2 * sum(_is_value(row[first]) for row in full) >= len(full)

    def is_words(row: Row) -> bool:
        if keyed and not _is_value(row[first]):
            return True
        return not any(map(_is_value, row.filled))

    def is_named(row: Row) -> bool:
        return any(fold(as_text(cell)) in expected for cell in row.filled)

    named = [i for i, row in enumerate(rows[:50]) if is_named(row) and len(row.filled) >= width - 1]
    if named:
        # A title may be a column's name too, but it is narrower than the header.
        start = max(named, key=lambda i: (min(len(rows[i].filled), width), -i)) + 1
        while start < len(rows) and _is_units(rows[start]):
            start += 1
    else:
        values = (i for i, row in enumerate(rows) if not is_words(row) and len(row.filled) >= width)
        start = next(values, len(rows))
        # Rows with gaps between the header and the first full row are values too.
        while start > 1 and not is_words(rows[start - 1]) and any(map(is_words, rows[: start - 1])):
            start -= 1
    names = _names(rows[:start], width)
    header = rows[start - 1].cells if start else None
    body = [row for row in rows[start:] if row.cells != header]
    while len(body) > 1 and _is_footer(body[-1], width):
        body.pop()
    return names, body


def _is_units(row: Row) -> bool:
    return all(is_unit(as_text(cell)) and not is_number(cell) for cell in row.filled)


def _names(above: list[Row], width: int) -> list[str]:
    """The last wide row above the values, with the units if they have a row of their own."""
    units = Row(0, ())
    if len(above) > 1 and _is_units(above[-1]) and len(above[-2].filled) >= len(above[-1].filled):
        *above, units = above
    wide = [row for row in above if len(row.filled) >= width] or [
        row for row in above if len(row.filled) == width - 1 and (width > 2 or row[0] == "")
    ]
    if not wide:
        return []
    return [
        f"{as_text(cell)} [{as_text(units[i]).strip('()[]')}]"
        if cell and units[i] not in ("", "-")
        else as_text(cell)
        for i, cell in enumerate(wide[-1].cells)
    ]


def _is_footer(row: Row, width: int) -> bool:
    first = as_text(row.filled[0])
    is_note = len(row.filled) < width and " " in first and not any(map(_is_value, row.filled))
    return is_note or _TOTAL.fullmatch(first) is not None
