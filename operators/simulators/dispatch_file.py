"""A simulated DSO's dispatch as a table: one feeder's flows, controls and tightest limit."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ...schemas.files import write_text
from ...schemas.text import spreadsheet_text
from .search.controls import VOLTAGE
from .search.probe import Iterate

DISPATCH_FILE = "dispatch.csv"

Row = Sequence[str | float]


def dispatch_rows(scenario: str, iterate: Iterate, first_period: int = 0) -> Iterator[Row]:
    periods = zip(iterate.flows, iterate.values, iterate.samples, strict=True)
    for period, (flows, values, sample) in enumerate(periods, start=first_period + 1):
        row = int(sample.excess.argmax())
        tightest = sample.describe(row) if np.isfinite(sample.excess[row]) else ""
        numbers = map(float, [*flows, values[VOLTAGE], *values[:VOLTAGE]])
        yield [spreadsheet_text(scenario), period, *numbers, spreadsheet_text(tightest)]


def write_dispatch(folder: Path, controls: Sequence[str], rows: Iterable[Row]) -> None:
    header = ["scenario", "period", "p_mw", "q_mvar", "v_pu", *controls, "tightest_limit"]
    text = io.StringIO()
    csv.writer(text).writerows([map(spreadsheet_text, header), *rows])
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / DISPATCH_FILE, text.getvalue())


def read_dispatch(folder: Path) -> Sequence[Row]:
    with (folder / DISPATCH_FILE).open(encoding="utf-8", newline="") as file:
        return [*csv.reader(file)][1:]
