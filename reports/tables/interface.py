"""`interface.csv`: for each DSO and period, what was offered, agreed and delivered."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from ...grids.grid import Floats
from ...schemas.text import spreadsheet_text
from ..record import POWERS, RunRecord

INTERFACE_FILE = "interface.csv"
COLUMNS = (
    *(f"p_{what}_mw" for what in ("base", "min", "max", "set", "delivered")),
    *(f"q_{what}_mvar" for what in ("base", "min", "max", "set", "delivered")),
    "v_set_pu",
    "v_delivered_pu",
)

# By DSO and column: a value per period, or None for empty cells.
Columns: TypeAlias = Mapping[str, Mapping[str, Sequence[float] | Floats | None]]


def interface_csv(record: RunRecord) -> str:
    """A DSO that was left out has empty cells for its delivery."""
    by_dso = {
        dso: dict(zip(COLUMNS, _columns(record, dso), strict=True)) for dso in record.terms.dsos
    }
    return period_csv(COLUMNS, by_dso, record.terms.day.periods)


def period_csv(names: Sequence[str], by_dso: Columns, periods: int) -> str:
    """A row per DSO and period. Periods count from 1."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["dso", "period", *names])
    for dso, by_name in by_dso.items():
        columns = [by_name[name] for name in names]
        for period in range(periods):
            numbers = ("" if c is None else round(float(c[period]), 8) + 0.0 for c in columns)
            writer.writerow([spreadsheet_text(dso), period + 1, *numbers])
    return text.getvalue()


def _columns(record: RunRecord, dso: str) -> Iterator[Sequence[float] | None]:
    setpoint, delivery = record.setpoints.get(dso), record.deliveries.get(dso)
    for quantity, field, _ in (*POWERS, (None, "v_pu", "pu")):
        if quantity is not None:
            yield from record.band(dso, quantity) or (None, None, None)
        yield setpoint and getattr(setpoint, field)
        yield delivery and record.expected(getattr(delivery, field))
