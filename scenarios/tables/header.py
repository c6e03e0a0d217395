"""Finds a table's header and rows among titles, legends, notes and totals."""

import re
from collections import Counter

from .cells import Cell, Row, as_text
from .names import fold, is_about_time
from .numbers import is_number, is_placeholder
from .times import is_stamp
from .units import is_unit

_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_SEARCHED_ROWS = 200

# An EnergyPlus weather file has eight rows on the site, and then these fields with no header.
_EPW_FIELDS = {
    0: "Year",
    1: "Month",
    2: "Day",
    3: "Hour",
    4: "Minute",
    6: "Dry bulb [°C]",
    13: "GHI [Wh/m2]",
    14: "DNI [Wh/m2]",
    15: "DHI [Wh/m2]",
    21: "Wind speed [m/s]",
}


def split_header(
    rows: list[Row], comments: list[Row], expected: set[str]
) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows of values. `expected` are folded names."""
    if not rows:
        return [], []
    if len(rows) > 8 and rows[0][0] == "LOCATION" and rows[7][0] == "DATA PERIODS":
        fields = range(len(rows[8].cells))
        return [_EPW_FIELDS.get(i, f"field {i + 1}") for i in fields], rows[8:]
    return _by_time_column(rows, comments, expected) or _by_look(rows, expected)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_stamp(cell) or (cell not in ("", "-") and is_placeholder(cell))


def _is_named(row: Row, expected: set[str]) -> bool:
    return any(fold(as_text(cell)) in expected for cell in row.filled)


def _by_time_column(
    rows: list[Row], comments: list[Row], expected: set[str]
) -> tuple[list[str], list[Row]] | None:
    """The first row that names a time above a run of times. It may be written as a comment."""
    top = rows[:_SEARCHED_ROWS]
    named = [row for row in top[:50] if _is_named(row, expected)]
    for header in sorted(top + comments, key=lambda row: row.line):
        width = len(header.filled)
        timed = [i for i, cell in enumerate(header.cells) if is_about_time(as_text(cell))]
        if width < 2 or not timed:
            continue
        below = [row for row in rows[: _SEARCHED_ROWS + 5] if row.line > header.line][:5]
        units = [row for row in below[:1] if _is_units(row) or _adds_words(row, header, timed)]
        run = below[len(units) :][:3]
        column = next((i for i in timed if all(_is_value(row[i]) for row in run)), None)
        if not run or column is None or _is_value(header[column]):
            continue
        if units and units[0] in named:
            continue
        if header in comments and len(header.cells) != len(run[0].cells):
            continue
        if header not in named and any(len(row.filled) >= max(width, 2) for row in named):
            continue
        if len(run[0].filled) > len(header.cells) + 1:
            continue
        body = [row for row in rows if row.line >= run[0].line and row.cells != header.cells]
        while len(body) > 1 and (_is_footer(body[-1], width) or _is_legend(body[-1], column)):
            body.pop()
        return _with_units(header, units[0] if units else Row(0, ())), body
    return None


def _adds_words(row: Row, header: Row, timed: list[int]) -> bool:
    """A row of units that are not known. Under a name that repeats, words are names instead."""
    has_own_names = len(set(header.filled)) == len(header.filled)
    is_words = not any(map(_is_value, row.filled)) and not row[timed[0]]
    return has_own_names and is_words and len(row.filled) < len(header.filled)


def _by_look(rows: list[Row], expected: set[str]) -> tuple[list[str], list[Row]]:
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

    named = [
        i
        for i, row in enumerate(rows[:50])
        if _is_named(row, expected) and len(row.filled) >= width - 1
    ]
    if named:
        # A title may be a column's name too, but it is narrower than the header.
        start = max(named, key=lambda i: (min(len(rows[i].filled), width), -i)) + 1
        while start < len(rows) and _is_units(rows[start]):
            start += 1
    else:
        values = (i for i, row in enumerate(rows) if not is_words(row) and len(row.filled) >= width)
        start = next(values, len(rows))
        # Rows with gaps between the header and the first full row are values too.
        start = next((i + 1 for i in reversed(range(start)) if is_words(rows[i])), start)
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
    return _with_units(wide[-1], units) if wide else []


def _with_units(header: Row, units: Row) -> list[str]:
    return [
        f"{as_text(cell)} [{as_text(units[i]).strip('()[]')}]"
        if cell and units[i] not in ("", "-")
        else as_text(cell)
        for i, cell in enumerate(header.cells)
    ]


def _is_footer(row: Row, width: int) -> bool:
    first = as_text(row.filled[0])
    is_note = len(row.filled) < width and " " in first and not any(map(_is_value, row.filled))
    return is_note or _TOTAL.fullmatch(first) is not None


def _is_legend(row: Row, time_column: int) -> bool:
    """Words below the last time, such as "P: Power (W)"."""
    words = re.search(r"[^\W\d]{3}.* |: ", as_text(row[0])) is not None
    return words and not _is_value(row[time_column]) and not any(map(is_number, row.filled))
