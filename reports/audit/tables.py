"""People act on a run's CSV tables, so these must say what the audited states and messages say."""

import csv
import io
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...audit.states import States
from ...grids.naming import printable
from ...operators.planning.tables import write_tables
from ...scenarios.case import DsoCase, TsoCase
from ..run_files import RunFiles
from ..summary import SUMMARY_FILE, Summary
from ..tables.activations import ACTIVATIONS_FILE
from ..tables.decisions import PURCHASES_FILE, Decisions, table_csv
from ..tables.interface import INTERFACE_FILE, interface_csv
from ..tables.redispatch import has_only_totals
from ..tables.settlement import SETTLEMENT_FILE, settle, settlement_csv

# In each column's own unit. The tables are rounded to six decimals or more.
_TOLERANCE = 1e-4
_SHOWN_PER_TABLE = 3


def operator_table_faults(
    folder: Path, case: TsoCase | DsoCase, states: States
) -> dict[Path, tuple[str, ...]]:
    with tempfile.TemporaryDirectory(prefix="gridpact-audit-") as scratch:
        write_tables(Path(scratch), case.network, case.horizon, states)
        wanted = {path.name: path.read_bytes() for path in sorted(Path(scratch).glob("*.csv"))}
    return {
        folder / name: faults
        for name, content in wanted.items()
        if (faults := _faults(folder / name, content, key_columns=3))
    }


def run_table_faults(files: RunFiles) -> dict[Path, tuple[str, ...]]:
    record = files.record
    wanted = {
        INTERFACE_FILE: interface_csv(record),
        SETTLEMENT_FILE: settlement_csv(record, settle(record, files.tso_result, files.dso_cases)),
    }
    is_early = (files.folder / SUMMARY_FILE).exists() and Summary.load(
        files.folder
    ).format_version == 1
    if is_early and not (files.folder / SETTLEMENT_FILE).exists():
        del wanted[SETTLEMENT_FILE]  # such a run passed its audit without one
    return {
        files.folder / name: _faults(files.folder / name, text.encode(), key_columns=2)
        for name, text in wanted.items()
    }


def decision_table_faults(files: RunFiles) -> dict[Path, tuple[str, ...]]:
    """A purchase's cause is left out: rounding decides among states that are equally bad."""
    folder, decisions = files.folder, Decisions(files)
    summary = Summary.load(folder) if (folder / SUMMARY_FILE).exists() else None
    if summary is None or summary.run is None or summary.format_version < 2:
        return {}
    orders = decisions.orders
    faults = {}
    for name, table in decisions.own_tables():
        # An earlier release wrote a column for each element, however many there were.
        width = len(table.columns) if has_only_totals(table) else None
        faults[folder / name] = _faults(folder / name, table_csv(table).encode(), 3, width)
    if len(decisions.activations):
        path = folder / ACTIVATIONS_FILE
        faults[path] = _faults(path, table_csv(decisions.activations).encode(), key_columns=5)
    path = folder / PURCHASES_FILE
    return faults | {path: _faults(path, table_csv(orders).encode(), 3, len(orders.columns))}


def _faults(
    path: Path, wanted: bytes, key_columns: int, first_columns: int | None = None
) -> tuple[str, ...]:
    try:
        content = path.read_bytes()
        if content == wanted:
            return ()
        stored = [row[:first_columns] for row in _rows(content)]
        differences = _differences(stored, _rows(wanted), key_columns)
    except (OSError, UnicodeError, csv.Error) as error:
        return (f"cannot be read ({getattr(error, 'strerror', None) or error})",)
    shown = tuple(islice(differences, _SHOWN_PER_TABLE))
    more = sum(1 for _ in differences)
    return (*shown, f"and {more:,} more differences") if more else shown


def _rows(content: bytes) -> list[list[str]]:
    return [row for row in csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")) if row]


def _differences(
    stored: list[list[str]], wanted: list[list[str]], key_columns: int
) -> Iterator[str]:
    """Rows are matched by their first columns, which name the state and the element."""
    titles = wanted[0]
    if stored[:1] != [titles]:
        yield f"its first line is not {','.join(titles)}"
        return

    def place(row: list[str]) -> str:
        cells = zip(titles[:key_columns], row, strict=False)
        return ", ".join(f"{title} {printable(cell)}" for title, cell in cells)

    unmatched: dict[tuple[str, ...], list[list[str]]] = {}
    for row in stored[1:]:
        unmatched.setdefault(tuple(row[:key_columns]), []).append(row)
    for row in wanted[1:]:
        rows = unmatched.get(tuple(row[:key_columns]))
        if not rows:
            yield f"a row is missing ({place(row)})"
        elif len(found := rows.pop(0)) != len(row):
            yield f"a row has {len(found)} cells ({place(row)})"
        else:
            for title, cell, right in zip(titles, found, row, strict=True):
                if not _agree(cell, right):
                    yield f"{title} is {cell!r}, where the run gives {right!r} ({place(row)})"
    for rows in unmatched.values():
        yield from (f"a row is one too many ({place(row)})" for row in rows)


def _agree(cell: str, right: str) -> bool:
    try:
        return cell == right or abs(float(cell) - float(right)) <= _TOLERANCE
    except ValueError:
        return False
