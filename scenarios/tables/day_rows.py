"""Turns a table with a row per day and a column per hour into one with a row per time."""

import re
from dataclasses import replace

from .cells import Row
from .numbers import is_gap
from .table import Table
from .time_columns import find_time_columns, period_number
from .times import clocks_go_forward, parse_stamp
from .units import unit_in, without_unit

_NUMBERED = re.compile(
    r"(?i)(h|he|hr|hh|hour|hour ?ending|stunde|p|period|sp|tp|q|v|interval)?[ _]?\d{1,3}[ab]?"
    r"|\d\d? ?- ?\d\d?"
)
_COUNTS = (24, 25, 48, 50, 96, 100, 144, 288)


def _slots(table: Table) -> dict[int, str]:
    """The columns that are headed by a time of day or by a period's number, with that label."""
    labels = {i: without_unit(name) for i, name in enumerate(table.names)}
    stamps = {i: parse_stamp(label, True) for i, label in labels.items()}
    # A workbook holds 24:00 as the first day of its calendar.
    times = {
        i: "24:00" if stamp.day else labels[i]
        for i, stamp in stamps.items()
        if stamp and (stamp.day is None or stamp.day.year == 1900)
    }
    if len(times) > 1:
        return times
    numbered = {i: label for i, label in labels.items() if _NUMBERED.fullmatch(label)}
    numbers = sorted({period_number(label) or 0 for label in numbered.values()})
    is_day = len(numbers) in _COUNTS and numbers[-1] - len(numbers) in (0, -1)
    return numbered if is_day else {}


def with_a_row_per_time(table: Table, named: int | None) -> Table | None:
    """None unless it has a row per day. The values come last, in a column "value"."""
    slots = _slots(table)
    clocks = find_time_columns(table, named, slots)[0] if slots else []
    if not clocks or any(clock.within_day for clock in clocks):
        return None
    dates = [parse_stamp(row[clocks[0].date[0]], True) for row in table.rows]
    if any(stamp and stamp.hour for stamp in dates):
        return None
    kept = [i for i in range(len(table.names)) if i not in slots]
    usual = max(count for count in (0, 24, 48, 96, 144, 288) if count <= len(slots))
    rows = []
    for row, stamp in zip(table.rows, dates, strict=True):
        cells = [(label, row[i]) for i, label in slots.items()]
        # Columns for the hour that autumn repeats are empty on other days.
        cells = [
            (label, cell) for label, cell in cells if label[-1] not in "bB" or not is_gap(cell)
        ]
        is_short = stamp and stamp.day and clocks_go_forward(stamp.day)
        least = (usual * 23 // 24 if is_short else usual) or len(cells)
        while len(cells) > least and is_gap(cells[-1][1]):
            cells.pop()
        rows += [Row(row.line, (*(row[i] for i in kept), *cell)) for cell in cells]
    first = table.names[next(iter(slots))]
    unit = unit_in(first)
    time = "time" if ":" in first else "period"
    names = (*(table.names[i] for i in kept), time, f"value [{unit.text}]" if unit else "value")
    return replace(table, names=names, rows=tuple(rows)) if rows else None
