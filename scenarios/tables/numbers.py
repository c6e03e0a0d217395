"""Numbers with either decimal mark, digit groups, exponents and per cent signs."""

import math
import re

from .cells import Cell, as_text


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


def whole_number_or_text(cell: Cell) -> str:
    """Spreadsheets turn the id 3 into 3.0 or 3,00. 3,000 is left as it is, being in doubt."""
    readings = {parse_number(cell, decimal) for decimal in ".,"} - {None}
    number = readings.pop() if len(readings) == 1 else None
    return str(int(number)) if number is not None and number.is_integer() else as_text(cell)


def is_missing(cell: Cell) -> bool:
    return re.fullmatch(r"|-+|nan|#?n/?a|n/e|null|none", as_text(cell), re.IGNORECASE) is not None


def is_gap(cell: Cell) -> bool:
    """In a column of values. Elsewhere, some of these marks are names."""
    marks = r"[-–—−.*/?_]+|mm?|x|n[./]?[adev]\.?|k\. ?a\.|nil|missing|no ?data|<na>"
    return is_missing(cell) or re.fullmatch(marks, as_text(cell), re.IGNORECASE) is not None


def is_placeholder(cell: Cell) -> bool:
    """What stands where a number should: nothing, NaN, inf or a spreadsheet's error."""
    return is_missing(cell) or bool(re.fullmatch(r"[-+]?inf(inity)?|#.+[!?]", str(cell).lower()))


def is_number(cell: Cell) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
