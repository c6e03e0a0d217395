"""HTML from plain values. Any `str` is escaped; only what these functions return is markup."""

import html
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TypeAlias

MISSING = "–"
ROWS_IN_VIEW = 26


class Html(str):
    """Text that is markup already."""


Content: TypeAlias = "str | Iterable[Content] | None"


def joined(*contents: Content) -> Html:
    parts: list[str] = []
    for content in contents:
        if isinstance(content, str):
            parts.append(content if isinstance(content, Html) else html.escape(content))
        elif content is not None:
            parts.append(joined(*content))
    return Html("".join(parts))


def tag(name: str, /, *contents: Content, **attributes: str | None) -> Html:
    """`class_` is written as class, and `data_kind` as data-kind. None leaves an attribute out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{joined(*contents)}</{name}>")


def paragraphs(*texts: str, class_: str | None = None) -> Html:
    return joined(tag("p", text, class_=class_) for text in texts if text)


def note(*texts: str) -> Html:
    return paragraphs(*texts, class_="note")


def folded(title: str, *contents: Content) -> Html:
    """Shown on a click, and printed only while it is shown."""
    return tag("details", tag("summary", title), *contents)


def choice(label: str, name: str, options: Iterable[tuple[int, str]], chosen: int = 0) -> Html:
    """A list to choose from. Charts read the number under `name`; lists of one name move as one."""
    listed = (
        tag("option", text, value=str(number), selected="" if number == chosen else None)
        for number, text in options
    )
    select = tag("select", listed, data_choice=name, autocomplete="off")
    return tag("label", tag("span", label), select, class_="choice")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], id: str | None = None) -> Html:
    """A column of numbers is set to the right, with as many decimals as its largest needs."""
    columns = list(zip(*rows, strict=True)) or [()] * len(header)
    classes = ["number" if any(map(_is_number, column)) else None for column in columns]
    head = (
        tag("th", text, class_=kind, scope="col")
        for text, kind in zip(header, classes, strict=True)
    )
    body = (
        tag("tr", (tag("td", text, class_=kind) for text, kind in zip(row, classes, strict=True)))
        for row in zip(*map(_cells, columns), strict=True)
    )
    whole = tag("table", tag("thead", tag("tr", head)), tag("tbody", body), id=id)
    count = len(columns[0]) if columns else 0
    hint = f"{count:,} rows; scroll for the rest." if count > ROWS_IN_VIEW else ""
    box = tag("div", whole, class_="scrolls", tabindex="0")
    return joined(box, paragraphs(hint, class_="note on-screen"))


class Figure(str):
    """A number that is written out already, and is set like one in a table."""


def figure(value: float | None, decimals: int = 0, unit: str = "") -> Figure:
    if value is None or math.isnan(value):
        return Figure(MISSING)
    return Figure(f"{round(value, decimals) + 0.0:,.{decimals}f}{unit}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Figure) and not isinstance(value, bool)


def _cells(column: Sequence[object]) -> list[str]:
    sizes = [abs(each) for each in column if isinstance(each, float) and math.isfinite(each)]
    largest = max(sizes, default=0.0) or 1.0
    decimals = min(8, max(0, 3 - math.floor(math.log10(largest))))
    return [_cell(value, decimals) for value in column]


def _cell(value: object, decimals: int) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return figure(float(value), decimals)
    return MISSING if value is None else str(value)
