"""Elements as messages name them."""

from collections.abc import Iterable, Sequence
from itertools import dropwhile


def labels(noun: str, ids: Sequence[object], names: Sequence[str]) -> list[str]:
    """Such as "bus 7 (Süd)". An id that says what it is, such as "line 3", needs no noun."""
    return [
        (f"{noun} {own}" if str(own).isdigit() else str(own))
        + (f" ({printable(name)})" if name else "")
        for own, name in zip(ids, names, strict=True)
    ]


def device_label(noun: str, name: str) -> str:
    """Such as "store Battery". A name such as "store 14" does not get its noun twice."""
    words = dropwhile(lambda word: word.casefold() in noun.split(), printable(name).split(" "))
    return " ".join([noun, *words])


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def printable(name: str) -> str:
    """A name from a file must not break a line or steer the terminal."""
    return name if name.isprintable() else repr(name)
