"""The cells of a CSV file or a workbook's sheet, before any meaning is given to them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from ...grids.naming import listing
from ...grids.textfile import read_text
from ...schemas.errors import InputError
from ..reading.faults import choose_from
from ..reading.limits import (
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    MAX_TABLE_COLUMNS,
    MAX_TABLE_ROWS,
    MAX_UNPACKED_WORKBOOK_BYTES,
)

# A workbook's numbers stay numbers, so no decimal mark applies to them. A blank is "".
Cell: TypeAlias = str | float


# "#," heads a column of numbers, and #DIV/0! is a value gone wrong. Fences come with pasted text.
_COMMENT = re.compile(r"^[^\S\n]*(#(?![,;\t]|[A-Z/0]+[!?]|N/A)|```).*", re.MULTILINE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[Cell, ...]

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def read_cells(path: Path, sheet: str | None) -> tuple[list[Row], list[Row], str]:
    """The rows that hold anything, the first comments, and the delimiter: "" for a workbook."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError.at(
            path, "", f"Cannot read it: {error.strerror}", "Check the path"
        ) from None
    if size > MAX_TABLE_BYTES:
        raise too_large(path, f"{MAX_TABLE_BYTES >> 20} MB")
    if magic == b"\xd0\xcf\x11\xe0":
        problem = "This is an old .xls workbook, or one with a password"
        raise InputError.at(path, "", problem, "Save it as .xlsx or CSV, without a password")
    if magic == b"PK\x03\x04":
        return _workbook_rows(path, sheet), [], ""
    if sheet is not None:
        raise InputError.at(path, "", "A CSV file has no sheets", "Remove the key 'sheet'")
    return _text_rows(path)


def too_large(path: Path, limit: str) -> InputError:
    problem = f"The table is larger than the limit of {limit}"
    return InputError.at(path, "", problem, "Keep only the rows and columns that are needed")


def _clean(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\u202a-\u202e\ufeff]", "", unicodedata.normalize("NFKC", text))
    text = text.strip()
    # Spreadsheets keep a cell as text with ="..." or a leading apostrophe.
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'") if text.startswith("'") else text


def _text_rows(path: Path) -> tuple[list[Row], list[Row], str]:
    text = read_text(path)
    if text.count("\n") > MAX_TABLE_ROWS:
        raise too_large(path, f"{MAX_TABLE_ROWS:,} rows")
    declared = re.match(r'"?sep=(.)"?[ ,;]*$', text, re.IGNORECASE | re.MULTILINE)
    # Comments are blanked, not removed, to keep the line numbers.
    lines = _COMMENT.sub("", text[declared.end() if declared else 0 :]).split("\n")
    sample = [line[:10_000] for line in islice(filter(str.strip, lines), 400)]
    delimiter = declared[1] if declared else _delimiter(sample)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    widths = [line.count(delimiter) + 1 for line in lines]
    if sum(widths) > MAX_TABLE_CELLS or max(widths) > MAX_TABLE_COLUMNS:
        raise too_large(path, f"{MAX_TABLE_CELLS:,} cells and {MAX_TABLE_COLUMNS:,} columns")
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, tuple(map(_clean, cells))) for cells in reader]
    except csv.Error as error:
        remedy = "Check the quotes there, or save the table as CSV again"
        raise InputError.at(path, f"line {reader.line_num}", str(error), remedy) from None
    return [row for row in rows if row.filled], _comments(text, delimiter), delimiter


def _comments(text: str, delimiter: str) -> list[Row]:
    """Some portals write their legend, and even the header, as comments."""
    rows = []
    for line, content in enumerate(text.split("\n", 200)[:200], 1):
        if _COMMENT.match(content):
            cells = content[:10_000].lstrip("# \t").split(delimiter.strip(" ") or None)
            rows.append(Row(line, tuple(map(_clean, cells))))
    return rows


def _delimiter(lines: list[str]) -> str:
    """A comma comes last, since it may be a decimal mark."""
    sample = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines]
    # A bar may be part of a name, as in the bidding zone BZN|DE-LU.
    has_more_commas = sum("," in line for line in sample) > sum("|" in line for line in sample)
    for delimiter in "\t;" if has_more_commas else "\t;|":
        if 2 * sum(delimiter in line for line in sample) >= max(len(sample), 1):
            return delimiter
    decimal_comma = re.compile(r"[-+]?[\d.]+(,\d+)?([eE][-+]?\d+)?\s*%?")
    body = [bool(decimal_comma.fullmatch(line)) for line in sample]
    first = body.index(True) if True in body else 0
    one_name = first > 0 and "," not in sample[first - 1]
    if one_name and 2 * sum(body) >= len(sample) and any("," in line for line in sample[first:]):
        return ";"
    spaced = re.compile(r"[-+.\deE]+( +([-+.\deE]+|MM))+")
    return " " if 2 * sum(bool(spaced.fullmatch(line)) for line in sample) > len(sample) else ","


def _workbook_rows(path: Path, name: str | None) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        remedy = "Run pip install 'gridpact[excel]', or save the sheet as CSV"
        raise InputError.at(path, "", "Reading a workbook needs openpyxl", remedy) from None
    try:
        _check_workbook_size(path)
        # Given a stream, openpyxl does not judge the file by its suffix.
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return _sheet_rows(path, _sheet(path, book.worksheets, name))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of openpyxl's parsers.
        problem = f"This is not a readable xlsx workbook ({error})"
        raise InputError.at(path, "", problem, "Save it again as .xlsx or CSV") from None


def _check_workbook_size(path: Path) -> None:
    """Counting cells' tags is a hundred times faster than parsing them."""
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_WORKBOOK_BYTES:
            raise too_large(path, f"{MAX_UNPACKED_WORKBOOK_BYTES >> 20} MB unpacked")
        cells = 0
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(name) as part:
                while chunk := part.read(2**22):
                    cells += chunk.count(b"</c>")
                    if cells > MAX_TABLE_CELLS:
                        raise too_large(path, f"{MAX_TABLE_CELLS:,} cells")


def _sheet(path: Path, sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        remedy = choose_from(name, (sheet.title for sheet in sheets))
        raise InputError.at(path, "", f"There is no sheet '{name}'", remedy)
    used = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(used) > 1:
        problem = f"Several sheets hold tables: {listing(sheet.title for sheet in used)}"
        raise InputError.at(path, "", problem, f'Choose one, as in sheet = "{used[0].title}"')
    return used[0] if used else sheets[0]


def _has_table(sheet: Any) -> bool:
    """A cover sheet has only words."""
    cells = (cell for row in sheet.iter_rows(max_row=200, values_only=True) for cell in row)
    return any(re.fullmatch(r"[-+\d.,%\s]+(e-?\d+)?", str(cell)) for cell in cells)


def _sheet_rows(path: Path, sheet: Any) -> list[Row]:
    rows, count = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values) + 1
        if count > MAX_TABLE_CELLS or line > MAX_TABLE_ROWS:
            raise too_large(path, f"{MAX_TABLE_CELLS:,} cells and {MAX_TABLE_ROWS:,} rows")
        row = Row(line, tuple(map(_cell, values)))
        if row.filled:
            rows.append(row)
    return rows


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return "" if value is None else _clean(str(value))
