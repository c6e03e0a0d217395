"""Timestamps in their usual spellings."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

from .cells import Cell, as_text
from .numbers import parse_number

_CLOCK = re.compile(
    r"(?<![\d:+])(?P<hour>\d{1,3})[AB]?(?::|h(?=\d\d))(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?|uhr|h\b|[AB]\b)?"
    r"\s*(?:\(?(?:Z|UTC|GMT|[A-Z]{1,3}[SDE]T|MES?Z)\b\)?)?"
    r"(?:\s*(?P<sign>[+-])(?P<shift_h>[01]\d):?(?P<shift_m>00|30|45)?$)?",
    re.IGNORECASE,
)
_WHOLE_HOUR = re.compile(r"(?<![\d:.])(\d\d?)(?=\s*[ap]\.?m\b)", re.IGNORECASE)
# From 1990 to 2060: a spreadsheet's days, then Unix seconds and milliseconds.
_SERIALS = (
    (32_874, 58_440, datetime(1899, 12, 30), 86_400),
    (6.3e8, 2.9e9, datetime(1970, 1, 1), 1),
    (6.3e11, 2.9e12, datetime(1970, 1, 1), 1e-3),
)
_EPOCH = datetime(2000, 1, 1)
_INTERVAL = re.compile(
    r"(.*\d:\d\d.*?)\s+(?:-|–|to|bis)\s+.*\d:\d\d.*|(\d\d?:\d\d)[-–]\d\d?:\d\d"
    r"|(\d{4}-\d\d-\d\dT[^/]+)/\d{4}-.+"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T:_ -]?([0-2]\d)(?::?([0-5]\d)(?:[0-5]\d)?)?)?"
    r"(Z|[+-]\d{4})?"
)
_DATE_AND_HOUR = re.compile(r"(\d+[-./]\d+[-./]\d+)[T ]([0-2]?\d)(Z|[+-]\d\d(?::?\d\d)?)?")
_ZONE = re.compile(r" ?(\([A-Z]{2,4}(/[A-Z]{2,4}|[+-][\d:]+)?\)|\[\w+/\w+\]|\bDST$|(?<=\d)\*$)")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+|\d{8}|(?=.*[^\W\d]{3}).*\d.*\d{2}")


@dataclass(frozen=True)
class Stamp:
    """`day` is None for a clock time alone. `offset_hours` is the lead over UTC."""

    day: date | None
    hour: float
    offset_hours: float

    @property
    def hours(self) -> float:
        return (24 * self.day.toordinal() if self.day else 0) + self.hour - self.offset_hours


def parse_stamp(cell: Cell, day_first: bool) -> Stamp | None:
    """An interval such as "00:00 - 00:15" counts by its start."""
    text = as_text(cell)
    if len(text) > 80:
        return None
    text = _written_out(_ZONE.sub("", text))
    if interval := _INTERVAL.fullmatch(text):
        text = interval[1] or interval[2] or interval[3]
    text = _WHOLE_HOUR.sub(r"\1:00", text)
    clock = _CLOCK.search(text)
    if clock is None:
        day = _parse_day(text, day_first)
        return Stamp(day, 0.0, 0.0) if day else None
    rest = (text[: clock.start()].removesuffix("T") + " " + text[clock.end() :]).strip(" ,")
    day = _parse_day(rest, day_first) if rest else None
    if rest and day is None:
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    seconds = round(float((clock["second"] or "0").replace(",", ".")))
    shift = int(clock["shift_h"] or 0) + int(clock["shift_m"] or 0) / 60
    return Stamp(
        day,
        hour + int(clock["minute"]) / 60 + seconds / 3600,
        -shift if clock["sign"] == "-" else shift,
    )


def _written_out(text: str) -> str:
    """20240614:0010, 2024061400 and 2024-06-14T00 as ISO times."""
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, zone = compact.groups("")
        if int(hour or 0) <= 24:
            return f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}{zone}" if hour else "")
    short = _DATE_AND_HOUR.fullmatch(text)
    return f"{short[1]} {short[2]}:00{short[3] or ''}" if short else text


def is_interval(cell: Cell) -> bool:
    return _INTERVAL.fullmatch(_ZONE.sub("", as_text(cell)[:80])) is not None


def clocks_go_forward(day: date) -> bool:
    """Whether they do on this day in Europe, North America, Australia or New Zealand."""
    weeks = {3: (*range(8, 15), *range(25, 32)), 9: range(24, 31), 10: range(1, 8)}
    return day.isoweekday() == 7 and day.day in weeks.get(day.month, ())


@lru_cache(maxsize=4096)
def _parse_day(text: str, day_first: bool) -> date | None:
    if not _DATE.fullmatch(text):
        return None
    from dateutil import parser

    # 2024-03-01 is never day first, and 01.03.2024 always is.
    year_first = re.match(r"\d{4}", text) is not None
    day_first = not year_first and (day_first or re.match(r"\d+\.\d+\.", text) is not None)
    try:
        day = parser.parse(text, default=_EPOCH, dayfirst=day_first, ignoretz=True).date()
    except (ValueError, ArithmeticError):
        return None
    if not 1 < day.year < 9990:
        return None
    # dateutil swaps day and month where only that fits, but a table keeps to one order.
    leading = re.match(r"(\d\d?)[-/]\d", text)
    return None if leading and int(leading[1]) != (day.day if day_first else day.month) else day


def is_stamp(cell: Cell) -> bool:
    return any(parse_stamp(cell, day_first) for day_first in (True, False))


def serial_date(cell: Cell) -> str | None:
    """A date that was saved as a number, to the nearest minute."""
    number = parse_number(cell, ".") or parse_number(cell, ",") or 0
    for low, high, origin, seconds in _SERIALS:
        if low <= number <= high:
            return (origin + timedelta(minutes=round(number * seconds / 60))).isoformat()
    return None
