"""A table with named columns, found among titles, notes and totals."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ...schemas.errors import Fault, InputError
from ..reading import code_pages
from ..reading.faults import choose_from
from ..reading.limits import MAX_TABLE_CELLS
from .cells import Cell, Row, as_text, read_cells, too_large
from .header import split_header
from .names import fold as fold
from .numbers import is_gap, is_number, parse_number, whole_number_or_text
from .units import unit_in

_MAX_NOTES = 300


@dataclass(frozen=True)
class Table:
    """A column without a header has the name "". `notes` are the lines around the table."""

    path: Path
    names: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str
    decimal: str | None
    notes: tuple[str, ...] = ()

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

    def with_rows(self, positions: Iterable[int]) -> "Table":
        return replace(self, rows=tuple(self.rows[i] for i in positions))

    def where(self, conditions: Mapping[str, str | int]) -> "Table":
        """The rows that have these values, in any letter case."""
        table = self
        for name, value in conditions.items():
            texts = table.texts(table.column(name))
            wanted = whole_number_or_text(str(value).strip()).casefold()
            same = {text for text in set(texts) if whole_number_or_text(text).casefold() == wanted}
            if not same:
                remedy = choose_from(str(value), list(dict.fromkeys(texts))[:1000])
                raise table.error(f"No row has '{value}' in the column '{name}'", remedy)
            table = table.with_rows(i for i, text in enumerate(texts) if text in same)
        return table

    def texts(self, column: int) -> list[str]:
        return [as_text(row[column]) for row in self.rows]

    def numbers(self, columns: Sequence[int], gaps: bool = False, per_cent: bool = True) -> Floats:
        """[row, column]. With `gaps`, a missing value is NaN.

        A cell in per cent becomes a share, and with `per_cent` so does a column headed by that.
        """
        decimal = self.decimal or self._decimal_mark(columns)
        values = np.empty((len(self.rows), len(columns)))
        faults = []
        for j, column in enumerate(columns):
            unit = unit_in(self.names[column])
            whole = 100 if per_cent and unit and unit.text.endswith("%") else 1
            for i, row in enumerate(self.rows):
                cell = row[column]
                value = parse_number(cell, decimal)
                if value is not None:
                    values[i, j] = value if "%" in str(cell) else value / whole
                elif gaps and is_gap(cell):
                    values[i, j] = np.nan
                elif len(faults) < 10:
                    faults.append(self.fault(*_not_a_number(cell, decimal), row, column))
        if faults:
            raise InputError(faults)
        return values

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
    if is_gap(cell):
        return f"'{cell}' marks a missing value, and is not a number", "Fill in the value"
    if is_number(cell):
        return f"'{cell}' does not have the table's decimal mark '{decimal}'", "Use one mark only"
    return f"{as_text(cell)[:40]!r} is not a number", "Write a finite number, with no unit"


def read_table(
    path: Path,
    sheet: str | None = None,
    decimal: str | None = None,
    expected: Collection[str] = (),
    is_entry: Callable[[str], bool] | None = None,
) -> Table:
    """The header is the first row with one of the `expected` names, or else found by its look.

    A row of words is never taken for a title or a note if one of them `is_entry`.
    """
    rows, comments, delimiter = read_cells(path, sheet)
    names, body = split_header(rows, comments, {fold(name) for name in expected})
    if is_entry:
        body = _with_entries(rows, body, names, is_entry)
    if not body:
        raise InputError.at(path, "", "The table has no rows of values", "Add them below a header")
    # Columns that are empty from top to bottom are margins, or left by trailing delimiters.
    width = max(len(row.cells) for row in body)
    names += [""] * (width - len(names))
    kept = [i for i, name in enumerate(names) if name or any(row[i] != "" for row in body)]
    if len(kept) * len(body) > MAX_TABLE_CELLS:
        raise too_large(path, f"{MAX_TABLE_CELLS:,} cells")
    table = Table(
        path,
        tuple(names[i] for i in kept),
        tuple(Row(row.line, tuple(row[i] for i in kept)) for row in body),
        delimiter,
        decimal,
        _notes(rows + comments, body, names),
    )
    if any(table.names) and not table.names[-1]:
        row = next(row for row in table.rows if row.cells[-1] != "")
        remedy = "Name every column. With decimal commas, separate the columns by semicolons"
        raise table.error("The row has more cells than the header", remedy, row)
    return table


def _with_entries(
    rows: list[Row], body: list[Row], names: list[str], is_entry: Callable[[str], bool]
) -> list[Row]:
    def is_kept(row: Row) -> bool:
        words = [as_text(cell) for cell in row.filled if not is_number(cell)]
        is_header = {fold(word) for word in words} <= {fold(name) for name in names}
        return not is_header and any(map(is_entry, words))

    lines = {row.line for row in body}
    return [row for row in rows if row.line in lines or is_kept(row)]


def _notes(rows: list[Row], body: list[Row], names: list[str]) -> tuple[str, ...]:
    """The header itself is no note: one column's unit says nothing of another's."""
    around = [row for row in rows if not body[0].line <= row.line <= body[-1].line]
    header = set(filter(None, names))
    notes = [list(map(as_text, row.filled)) for row in around[:_MAX_NOTES]]
    return tuple(" ".join(cells)[:300] for cells in notes if not header or not header <= set(cells))
