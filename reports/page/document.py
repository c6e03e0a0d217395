"""The frame of every page: one file that holds its style, its data and plotly.js."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.files import write_text
from .markup import Content, Html, joined, tag

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a grey.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6b7785", "#f0e442")


@dataclass(frozen=True)
class Part:
    """A section of a page. `data` is for its charts, which the file `script` draws."""

    id: str
    title: str
    content: Content
    data: Mapping[str, Any] = field(default_factory=dict)
    script: str | None = None


def plot(kind: str, title: str, *, wide: bool = False, **arguments: str | int) -> Html:
    """The place of a chart, which the function `kinds[kind]` of a script fills."""
    area = tag("div", class_="plot", data_kind=kind, data_arguments=json.dumps(arguments))
    return tag(
        "figure",
        tag("figcaption", title),
        area,
        tag("p", class_="note"),
        class_="wide" if wide else None,
    )


def panels(*plots: Content) -> Html:
    return tag("div", *plots, class_="panels")


def numbers(values: ArrayLike | None, decimals: int) -> Any:
    """Nested lists for a page's data, short to write, with null for what is not finite."""
    if values is None:
        return None
    rounded = np.round(np.asarray(values, dtype=float), decimals) + 0.0
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()


def write_document(path: Path, title: str, subtitle: str, parts: Sequence[Part]) -> None:
    write_text(path, _document(title, subtitle, parts))


def _document(title: str, subtitle: str, parts: Sequence[Part]) -> str:
    scripts = _scripts(parts)
    data = {key: value for part in parts for key, value in part.data.items()} | {"colours": COLOURS}
    # With no "<" in it, no name can end the element that holds the data.
    data_text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    titled = [part for part in parts if part.title]
    links = [tag("a", part.title, href=f"#{part.id}") for part in titled]
    body = joined(
        tag("header", tag("p", subtitle), tag("h1", title), tag("nav", links[1:] and links)),
        tag("noscript", tag("p", "The charts need JavaScript.", class_="warning")),
        tag("main", map(_section, parts)),
        tag("script", Html(data_text), type="application/json", id="data"),
        (tag("script", Html(script)) for script in scripts),
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,">{tag("title", f"{title} · gridpact")}'
        f"<style>{_asset('style.css')}</style></head>\n<body>{body}</body></html>\n"
    )


def _section(part: Part) -> Html:
    return tag("section", part.title and tag("h2", part.title), part.content, id=part.id)


def _scripts(parts: Sequence[Part]) -> list[str]:
    own = dict.fromkeys(part.script for part in parts if part.script)
    if not own:
        return []
    from plotly.offline import get_plotlyjs

    return [get_plotlyjs(), "\n".join([_asset("charts.js"), *map(_asset, own), "start();"])]


def _policy(scripts: Sequence[str]) -> str:
    """The browser may run these scripts alone, and may fetch nothing."""
    digests = (hashlib.sha256(script.encode()).digest() for script in scripts)
    allowed = " ".join(f"'sha256-{base64.b64encode(each).decode()}'" for each in digests)
    return (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; "
        f"script-src {allowed or repr('none')}"
    )


def _asset(name: str) -> str:
    return resources.files(__name__.rpartition(".")[0]).joinpath(name).read_text("utf-8")
