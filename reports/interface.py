"""`interface.csv`: for each DSO and period, what was offered, agreed and delivered."""

import csv
import io
from collections.abc import Iterator, Sequence

from .record import POWERS, RunRecord

INTERFACE_FILE = "interface.csv"
COLUMNS = (
    "dso",
    "period",
    *(f"p_{what}_mw" for what in ("base", "min", "max", "set", "delivered")),
    *(f"q_{what}_mvar" for what in ("base", "min", "max", "set", "delivered")),
    "v_set_pu",
    "v_delivered_pu",
)


def spreadsheet_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def interface_csv(record: RunRecord) -> str:
    """Periods count from 1. A DSO that was left out has empty cells for its delivery."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for dso in record.terms.dsos:
        columns = list(_columns(record, dso))
        for period in range(record.terms.day.periods):
            numbers = ("" if each is None else round(each[period], 8) + 0.0 for each in columns)
            writer.writerow([spreadsheet_text(dso), period + 1, *numbers])
    return text.getvalue()


def _columns(record: RunRecord, dso: str) -> Iterator[Sequence[float] | None]:
    setpoint, delivery = record.setpoints.get(dso), record.deliveries.get(dso)
    for quantity, field, _ in (*POWERS, (None, "v_pu", "pu")):
        if quantity is not None:
            yield from record.band(dso, quantity) or (None, None, None)
        yield setpoint and getattr(setpoint, field)
        yield delivery and record.expected(getattr(delivery, field))
