"""A study's results as text for the terminal, as CSV files and as a page."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from ..reports.page.study import PageSection, write_page
from ..schemas.files import write_text
from ..schemas.text import spreadsheet_text
from .catalog import StudyInfo
from .results import Results, caption

PAGE_FILE = "study.html"


def write_results(folder: Path, info: StudyInfo, scenario: str, results: Results) -> None:
    for name, frame in {**results.tables, **results.series}.items():
        safe = frame.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
        text = safe.astype(frame.dtypes).to_csv(
            index=False, lineterminator="\n", float_format="%.10g"
        )
        write_text(folder / f"{name}.csv", text)
    sections = [
        PageSection(caption(name), [_shown(frame).rename(columns=caption), *_details(frame)])
        for name, frame in results.tables.items()
    ]
    if results.charts:
        sections.insert(1, PageSection("Charts", results.charts))
    introduction = "\n\n".join((info.purpose, " ".join(results.notes)))
    write_page(folder / PAGE_FILE, f"{info.title}: {scenario}", introduction, sections)


def results_text(results: Results) -> str:
    blocks = ["\n".join((*_aligned(_shown(f)), *_details(f))) for f in results.tables.values()]
    return "\n\n".join(filter(None, (*blocks, "\n".join(results.notes))))


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    """Details are too long for a cell, and the solver's last digits are noise."""
    return frame.drop(columns="detail", errors="ignore").round(3)


def _details(frame: pd.DataFrame) -> Iterator[str]:
    """Each detail once, after the names of the rows that have it."""
    if "detail" not in frame:
        return
    labels = list(frame.columns)[: list(frame.columns).index("outcome")]
    rows_by_detail: dict[str, list[str]] = {}
    for row in frame.to_dict("records"):
        if row["detail"]:
            name = " ".join(str(row[label]) for label in labels)
            rows_by_detail.setdefault(row["detail"], []).append(name)
    for detail, names in rows_by_detail.items():
        yield f"{', '.join(names)}: {detail}"


def _aligned(frame: pd.DataFrame) -> list[str]:
    columns = []
    for name, column in frame.items():
        cells = [str(name), *_cells(column.tolist())]
        justify = str.rjust if pd.api.types.is_numeric_dtype(column) else str.ljust
        columns.append([justify(cell, max(map(len, cells))) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cells(column: Sequence[object]) -> list[str]:
    sizes = [abs(each) for each in column if isinstance(each, float) and math.isfinite(each)]
    decimals = 0 if max(sizes, default=0.0) >= 10_000 else 2

    def cell(value: object) -> str:
        if isinstance(value, float) and math.isfinite(value):
            return f"{round(value, decimals) + 0.0:,.{decimals}f}"
        return str(value) if isinstance(value, str | int) else "-"

    return [cell(value) for value in column]
