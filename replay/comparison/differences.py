"""Where two message bodies differ. It walks any lists and maps, so new fields need no code here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

from ...federates.steps import period_of
from ...schemas.codec import COORDINATOR, EVERYONE, Message
from ...schemas.control import Day
from .tolerance import Tolerance

_MAX_VALUE_CHARACTERS = 100
# Shape alone cannot tell scenarios from periods. A delivery's arrays are all by scenario too.
_BY_SCENARIO = ("probabilities", "covered", "p_spread_mw", "q_spread_mvar")


@dataclass(frozen=True)
class Difference:
    """`period` and `point` count from 1. `problem` stands in where there are no two values."""

    step: str
    message: str
    to: str | None = None
    field: str = ""
    scenario: str | None = None
    period: int | None = None
    point: int | None = None
    recorded: Any = None
    live: Any = None
    problem: str = ""

    @property
    def series(self) -> str:
        """The place without its position in the day."""
        message = f"{self.message} to {self.to}" if self.to else self.message
        return _named(step=self.step, message=message, field=self.field)

    def __str__(self) -> str:
        position = _named(scenario=self.scenario, period=self.period, point=self.point)
        what = self.problem or f"recorded {_shown(self.recorded)}, live {_shown(self.live)}"
        return f"{self.series}{', ' * bool(position)}{position}: {what}"


class Comparison:
    """Gathers the differences of many messages."""

    def __init__(self, day: Day, tolerance: Tolerance, lookahead: int | None = None) -> None:
        self.differences: list[Difference] = []
        self.notes: list[str] = []
        self.messages = 0
        self.numbers = 0
        self._day, self._tolerance = day, tolerance
        self._is_newer = False
        self._lookahead, self._periods = lookahead, range(day.periods)

    def compare(self, recorded: Message, live: Message) -> None:
        self.messages += 1
        # A later minor version may add fields, which the record then cannot have.
        self._is_newer = _minor_version(live) > _minor_version(recorded)
        self._periods = range(self._day.periods)
        if self._lookahead and (period := period_of(recorded.step)) is not None:
            self._periods = self._periods[period : period + self._lookahead]
        to = None if recorded.to in (COORDINATOR, EVERYONE) else recorded.to
        place = Difference(recorded.step, recorded.type, to)
        self.differences += self._walk(recorded.body, live.body, place, None)

    def add_problem(self, step: str, message: str, problem: str, to: str | None = None) -> None:
        self.differences.append(Difference(step, message, to, problem=problem))

    def _walk(
        self, recorded: Any, live: Any, place: Difference, axes: tuple[str, ...] | None
    ) -> Iterator[Difference]:
        if isinstance(recorded, Mapping) and isinstance(live, Mapping):
            yield from self._walk_maps(recorded, live, place)
        elif _is_list(recorded) and _is_list(live) and len(recorded) == len(live):
            axes = self._axes(recorded, place) if axes is None else axes
            for index, pair in enumerate(zip(recorded, live, strict=True)):
                yield from self._walk(*pair, self._at(place, axes[:1], index), axes[1:] or None)
        elif not self._agree(recorded, live):
            yield replace(place, recorded=recorded, live=live)

    def _walk_maps(
        self, recorded: Mapping[str, Any], live: Mapping[str, Any], place: Difference
    ) -> Iterator[Difference]:
        for key in {**recorded, **live}:
            inner = replace(place, field=f"{place.field}.{key}".removeprefix("."))
            old, new = recorded.get(key), live.get(key)
            if {key, inner.field} & set(self._tolerance.ignore):
                continue
            if _is_empty(old) and _is_empty(new):
                continue
            if key not in recorded and self._is_newer:
                self.notes.append(f"{inner.series} is newer than the record, and is not compared.")
            else:
                yield from self._walk(old, new, inner, None)

    def _agree(self, recorded: Any, live: Any) -> bool:
        if _is_number(recorded) and _is_number(live):
            self.numbers += 1
            return self._tolerance.allows(recorded, live)
        return type(recorded) is type(live) and recorded == live

    def _axes(self, values: Sequence[Any], place: Difference) -> tuple[str, ...]:
        """What the levels of an array count, as far as its message and its shape tell."""
        keys = [place.message, *place.field.split(".")]
        if not values or isinstance(values[0], Mapping | str):
            return ()
        is_delivery = keys[0] == "delivery" or keys[:2] == ["grant", "deliveries"]
        is_by_scenario = is_delivery or keys[-1] in _BY_SCENARIO
        if is_by_scenario and len(values) == len(self._day.scenarios):
            is_daily = _is_list(values[0]) and len(values[0]) == len(self._periods)
            return ("scenario", "period") if is_daily else ("scenario",)
        is_daily = len(values) == len(self._periods)
        if not _is_list(values[0]):
            return ("period",) if is_daily else ()
        has_series = all(_is_list(row) and len(row) == len(self._periods) for row in values)
        return ("period", "point") if is_daily and (keys[-2] == "cost" or not has_series) else ()

    def _at(self, place: Difference, axis: tuple[str, ...], index: int) -> Difference:
        if axis == ("scenario",):
            return replace(place, scenario=self._day.scenarios[index])
        if axis == ("period",):
            return replace(place, period=self._periods[index] + 1)
        if axis:
            return replace(place, **{axis[0]: index + 1})
        return replace(place, field=f"{place.field}[{index + 1}]")


def _minor_version(message: Message) -> int:
    return int(message.version.partition(".")[2])


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, tuple | list)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, tuple | list | Mapping) and not value)


def _named(**parts: object) -> str:
    return ", ".join(f"{name} {value}" for name, value in parts.items() if value)


def _shown(value: Any) -> str:
    if value is None:
        return "nothing"
    if _is_number(value):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        text = "{" + ", ".join(f"{key}: {_shown(item)}" for key, item in value.items()) + "}"
    else:
        text = f"[{', '.join(map(_shown, value))}]" if _is_list(value) else repr(value)
    if len(text) <= _MAX_VALUE_CHARACTERS:
        return text
    return f"{text[:_MAX_VALUE_CHARACTERS]}... ({len(value)} long)"
