"""A page of tables and simple charts in the report's style, for a study's results."""

import html
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from .document import Part, numbers, panels, plot, write_document
from .markup import Html, paragraphs, table


@dataclass(frozen=True)
class Axis:
    """`unit` is empty only for names and counts."""

    name: str
    unit: str

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


@dataclass(frozen=True, eq=False)
class Chart:
    """The index of `data` runs along `x`, and each column is one series. NaN leaves a gap."""

    title: str
    data: pd.DataFrame | pd.Series
    x: Axis
    y: Axis
    kind: Literal["bars", "stacked", "lines"] = "bars"


@dataclass(frozen=True, eq=False)
class Plot:
    """Any plotly figure. Plotly reads tags in its labels, so pass users' names through `label`."""

    title: str
    figure: Any


def label(name: str) -> str:
    return html.escape(name, quote=False)


@dataclass(frozen=True, eq=False)
class PageSection:
    """A text is a paragraph. A table's index is shown unless it only numbers the rows."""

    title: str
    items: Sequence[str | pd.DataFrame | Chart | Plot]


def write_page(
    path: str | Path, title: str, introduction: str, sections: Sequence[PageSection]
) -> None:
    """Write one HTML file that works offline. All texts stay text."""
    parts = [Part("introduction", "", paragraphs(*introduction.split("\n\n"), class_="lead"))]
    parts += [_part(f"section-{number}", each) for number, each in enumerate(sections, 1)]
    write_document(Path(path), title, "gridpact study", parts)


def _part(id: str, section: PageSection) -> Part:
    content, data = [], {}
    for item in section.items:
        key = f"{id}-{len(data)}"
        if isinstance(item, Chart):
            data[key] = _chart_data(item)
            content.append(panels(plot("series", item.title, wide=True, key=key)))
        elif isinstance(item, Plot):
            data[key] = json.loads(item.figure.to_json())
            content.append(panels(plot("figure", item.title, wide=True, key=key)))
        else:
            content.append(paragraphs(item) if isinstance(item, str) else _table(item))
    return Part(id, section.title, content, data, "study.js" if data else None)


def _table(frame: pd.DataFrame) -> Html:
    index = frame.index
    columns = [(_caption(name), column) for name, column in frame.items()]
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        levels = [index.get_level_values(level).to_series() for level in range(index.nlevels)]
        columns = [(_caption(level.name), level) for level in levels] + columns
    cells = (column.astype(object).where(column.notna(), None).tolist() for _, column in columns)
    return table([name for name, _ in columns], zip(*cells, strict=True))


def _chart_data(chart: Chart) -> dict[str, Any]:
    frame = pd.DataFrame(chart.data)
    is_scale = chart.kind == "lines" and pd.api.types.is_numeric_dtype(frame.index)
    return {
        "kind": chart.kind,
        "xTitle": str(chart.x),
        "yTitle": str(chart.y),
        "x": numbers(frame.index, 12) if is_scale else None,
        "labels": [_caption(each) for each in frame.index],
        "series": [
            {"name": _caption(name), "y": numbers(column.astype("Float64").astype(float), 12)}
            for name, column in frame.items()
        ],
    }


def _caption(name: object) -> str:
    if isinstance(name, tuple):
        return ", ".join(filter(None, map(_caption, name)))
    return "" if name is None else str(name)
