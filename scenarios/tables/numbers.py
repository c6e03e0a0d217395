"""Numbers with either decimal mark, digit groups, exponents and per cent signs."""

import math
import re

from .cells import Cell


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"([-+]?) ?({digits})([eE][-+]?\d+)? ?(%?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(cell: Cell, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
    text = cell.replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _PATTERNS[decimal].fullmatch(text)
    if not match:
        return None
    sign, digits, exponent, per_cent = match.groups("")
    value = float(sign + re.sub(rf"[^\d{decimal}]", "", digits).replace(",", ".") + exponent)
    if not math.isfinite(value):
        return None
    return value / 100 if per_cent else value


def is_number(cell: Cell) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
