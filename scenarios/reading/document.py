"""TOML as dictionaries, lists and strings that remember where the user wrote them."""

import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...grids.textfile import read_text
from ...schemas.errors import Fault, InputError
from . import code_pages
from .limits import MAX_TOML_BYTES
from .toml_lines import Keys, key_lines


@dataclass(frozen=True)
class Place:
    """`origin` is a line or an override. A relative path written here starts at `base`."""

    file: str
    key: str
    origin: str
    base: Path

    def child(self, key: str | int, origin: str | None = None) -> "Place":
        name = f"{self.key}[{key + 1}]" if isinstance(key, int) else f"{self.key}.{key}".lstrip(".")
        return Place(self.file, name, origin or self.origin, self.base)

    @property
    def where(self) -> str:
        return f"{self.key} ({self.origin})" if self.key and self.origin else self.key

    def fault(self, problem: str, remedy: str) -> Fault:
        return Fault(self.file, self.where, problem, remedy)


class Text(str):
    """`target` is set once the text has been taken as the path of a file."""

    place: Place
    target: Path | None = None

    def as_path(self) -> Path:
        """Backslashes are taken as Windows' separator, unless a file has them in its name."""
        written = self.place.base / (Path(self).expanduser() if self[:2] == "~/" else self)
        if "\\" in self and not is_file(written):
            written = self.place.base / self.replace("\\", "/")
        return written.parent.resolve() / written.name


class Items(list[Any]):
    place: Place


class Node(dict[str, Any]):
    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, Place] = {}

    def put(self, key: str, value: Any, place: Place) -> None:
        self[key], self.places[key] = value, place

    def place_of(self, key: str) -> Place:
        return self.places.get(key) or self.place.child(key)

    def over(self, base: "Node") -> "Node":
        """These keys on top of `base`: tables are merged, and all else is replaced."""
        merged = Node(self.place)
        for source in (base, self):
            for key, value in source.items():
                # A profile has one source, so two definitions cannot be mixed.
                mixes = isinstance(value, Node) and self.place.key != "profiles"
                if mixes and isinstance(merged.get(key), Node):
                    value = value.over(merged[key])
                merged.put(key, value, source.place_of(key))
        return merged


def is_file(path: Path) -> bool:
    """False too for text that cannot be a path at all."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def locate(value: Any, place: Place, lines: dict[Keys, int], keys: Keys = ()) -> Any:
    """Give plain TOML data its places."""

    def child(key: str | int) -> Place:
        line = lines.get((*keys, key))
        return place.child(key, f"line {line}" if line else None)

    if isinstance(value, dict):
        node = Node(place)
        for key, item in value.items():
            node.put(key, locate(item, child(key), lines, (*keys, key)), child(key))
        return node
    if isinstance(value, list):
        located = Items(
            item if isinstance(item, int | float) else locate(item, child(i), lines, (*keys, i))
            for i, item in enumerate(value)
        )
    elif isinstance(value, str):
        located = Text(value)
    else:
        return value
    located.place = place
    return located


def plain(value: Any, rewrite: Callable[[Text], str]) -> Any:
    """Plain TOML data again, with each text passed through `rewrite`."""
    if isinstance(value, dict):
        return {key: plain(item, rewrite) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item, rewrite) for item in value]
    return str(rewrite(value)) if isinstance(value, Text) else value


def read_document(path: Path) -> Node:
    if is_file(path) and path.stat().st_size > MAX_TOML_BYTES:
        problem = f"The file is larger than the limit of {MAX_TOML_BYTES >> 20} MB"
        raise InputError.at(path, "", problem, "Move long profiles into tables")
    text = read_text(path)
    if not text.strip():
        raise InputError.at(
            path, "", "The file is empty", "Run gridpact init for one to start from"
        )
    _refuse_other_scripts(path, text)
    try:
        return locate(tomllib.loads(text), Place(str(path), "", "", path.parent), key_lines(text))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, str(error)) from None
    except (RecursionError, ValueError):
        problem = "Values are nested too deeply or have too many digits"
        raise InputError.at(path, "", problem, "Check that this is a scenario file") from None


def _refuse_other_scripts(path: Path, text: str) -> None:
    garbled = re.search(rf"^[^#\n]*?({code_pages.GARBLED.pattern})", text, re.MULTILINE)
    if garbled and code_pages.is_in_code_page(path):
        line = text.count("\n", 0, garbled.end()) + 1
        raise InputError.at(path, f"line {line}", code_pages.PROBLEM, code_pages.REMEDY)


_SYNTAX_REMEDIES = (
    (r"^```", "Remove the code fence"),
    (r"[“”„‘’]", "Replace the curly quotes by straight ones"),
    (r"[\u00a0\u200b\u202f\ufeff]", "Replace the invisible or no-break space by a plain one"),
    (r"[−–]\s*\d", "Write the minus sign as a plain hyphen"),
    (r'"[^"]*\\', "Write paths with / or in 'single quotes'"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write numbers with a decimal point"),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'Put text in "quotes"'),
)


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    found = re.search(r" \(at line (\d+), column \d+\)", message)
    number = int(found[1]) if found else text.count("\n") + 1
    line = text.split("\n")[number - 1].strip()
    remedy = next(
        (remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, line)),
        "Check the quotes, commas and brackets there, and that no key or table comes twice",
    )
    problem = f"This is not valid TOML: {message.split(' (at ')[0].lower()} in {line[:80]!r}"
    return InputError.at(path, f"line {number}", problem, remedy)
