"""What a backtest is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import get_args

from ...scenarios.case import OfferKind
from ...scenarios.reading.faults import choose_from
from ...scenarios.reading.limits import MAX_SCENARIOS
from ...schemas.errors import InputError

KINDS: tuple[str, ...] = get_args(OfferKind)
DEFAULT_SCENARIOS = 4


@dataclass(frozen=True)
class BacktestOptions:
    """As the command's flags. A list may also be one text with commas between its items."""

    history: str | Path | None = None
    days: Sequence[str | date] | date = ()
    worst_days: int = 0
    kinds: Sequence[str] = KINDS
    scenarios: int = DEFAULT_SCENARIOS
    profiles: Sequence[str] = ()
    capacities_mw: Mapping[str, float] = field(default_factory=dict)
    sheet: str | None = None
    decimal: str | None = None
    time_column: str | None = None
    stamps: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    resume: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.scenarios <= MAX_SCENARIOS:
            remedy = f"Give 1 to {MAX_SCENARIOS}"
            raise InputError.at("--scenarios", "", f"is {self.scenarios}", remedy)
        if self.worst_days < 0:
            raise InputError.at("--worst-days", "", f"is {self.worst_days}", "Give 0 or more")
        if self.decimal not in (None, ".", ","):
            raise InputError.at("--decimal", "", f"is '{self.decimal}'", "Give . or ,")
        if self.stamps not in (None, "start", "end"):
            raise InputError.at("--stamps", "", f"is '{self.stamps}'", "Give start or end")
        for kind in items(self.kinds) or [""]:
            if kind not in KINDS:
                problem = f"No kind of offer is named '{kind}'"
                raise InputError.at("--kinds", "", problem, choose_from(kind, KINDS))
        for name, mw in self.capacities_mw.items():
            if not 0 < mw < float("inf"):
                raise InputError.at("--capacity", name, f"is {mw:g}", "Give MW above zero")

    @property
    def spans(self) -> list[tuple[date, date]]:
        """The first and last day of each item of `days`."""
        return [_span(text) for text in items(self.days)]


def items(listed: Sequence[str | date] | date) -> list[str]:
    """Each once, in the order given."""
    texts = [listed] if isinstance(listed, str | date) else listed
    words = (word.strip() for text in texts for word in str(text).split(","))
    return list(dict.fromkeys(filter(None, words)))


def _span(text: str) -> tuple[date, date]:
    remedy = "Write a day like 2024-03-01, and a span like 2024-03-01..2024-03-14"
    first, dots, last = text.partition("..")
    try:
        span = date.fromisoformat(first), date.fromisoformat(last if dots else first)
    except ValueError:
        raise InputError.at("--days", "", f"'{text}' is no day or span", remedy) from None
    if span[0] > span[1]:
        raise InputError.at("--days", "", f"'{text}' ends before it begins", remedy)
    return span
