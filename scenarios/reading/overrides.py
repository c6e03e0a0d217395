"""`--set KEY=VALUE`: parsing one, and writing it into a document."""

import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...schemas.errors import InputError
from .document import Items, Node, Place, locate
from .faults import choose_from

_PART = r"""(?:"[^"]+"|'[^']+'|[^.="']+)"""
_OVERRIDE = re.compile(rf"({_PART}(?:\.{_PART})*)=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Override:
    """`name` is the whole key as typed, and `keys` the part of it that is still to be followed."""

    name: str
    keys: tuple[str, ...]
    value: Any

    @classmethod
    def parse(cls, text: str) -> "Override":
        match = _OVERRIDE.fullmatch(text)
        if not match:
            remedy = "Write it like tso.loads.scale=1.1"
            raise InputError.at("--set", text, "This is not KEY=VALUE", remedy)
        name, written = match[1].strip(), match[2].strip()
        dotted = re.sub(r"\[(\d+)\]", r".\1", name)
        keys = tuple(part.strip().strip("\"'") for part in re.findall(_PART, dotted))
        try:
            (value,) = tomllib.loads(f"value = {written}").values()
        except (ValueError, RecursionError):
            value = _unquoted(written)
        return cls(name, keys, value)

    def after(self, count: int) -> "Override":
        return replace(self, keys=self.keys[count:])

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError.at("--set", self.name, problem, remedy)

    def apply(self, node: Node | Items) -> None:
        first, *rest = self.keys
        key = self._position(node, first) if isinstance(node, Items) else first
        parent = node.place
        place = Place(parent.file, parent.child(key).key, f"--set {self.name}", Path.cwd())
        if isinstance(node, Items):
            assert isinstance(key, int)
            if not rest:
                node[key] = locate(self.value, place, {})
            inner = node[key]
        else:
            if not rest:
                node.put(first, locate(self.value, place, {}), place)
            elif first not in node:
                node.put(first, Node(place), place)
            elif parent.key == "profiles" or first in ("outages", "market", "probabilities"):
                node[first] = _long_form(node[first])
            inner = node[first]
        if rest and not isinstance(inner, Node | Items):
            raise self.error(
                f"{place.key} is a single value and has no '{rest[0]}'", "Set it whole"
            )
        if rest:
            self.after(1).apply(inner)

    def _position(self, items: Items, word: str) -> int:
        """A name or an id comes first; a position serves only where items have no ids."""
        labels = [
            str(item.get("name", item.get("id", ""))) if isinstance(item, Node) else ""
            for item in items
        ]
        if word in labels:
            return labels.index(word)
        by_id = any(isinstance(item, Node) and "id" in item for item in items)
        if not by_id and word.isdecimal() and 1 <= int(word) <= len(items):
            return int(word) - 1
        choices = [label or str(position) for position, label in enumerate(labels, 1)]
        remedy = f"{choose_from(word, choices)}; or set the whole list" if items else "Set it whole"
        raise self.error(f"{items.place.key} has no item '{word}'", remedy)


def _unquoted(written: str) -> Any:
    """Shells take quotes away, so `[s1, s2]` arrives for a list of names."""
    if re.fullmatch(r"\[[^\[\]{}\"']*\]", written):
        return [word.strip() for word in written[1:-1].split(",")]
    return written


def _long_form(value: Any) -> Any:
    """A bare path becomes `{ table = path }`, so that a sheet or column can be set beside it."""
    if not isinstance(value, str):
        return value
    place: Place = value.place  # pyright: ignore[reportAttributeAccessIssue]
    node = Node(place)
    node.put("table", value, place)
    return node
