"""The day that profiles describe, and the part of it that is run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...grids.grid import Bools
from ...grids.naming import listing
from ...schemas.control import ACTUAL
from ...schemas.errors import InputError
from ..case import Horizon
from ..reading.faults import choose_from
from ..reading.limits import MAX_SCENARIOS
from ..spec.scenario import HorizonSection, Probabilities
from ..tables.numbers import is_number
from ..tables.series import REMARKS
from ..tables.table import Table, fold

PROBABILITY_TOLERANCE = 1e-6
_PROBABILITY_NAMES = ("probability", "probabilities", "prob", "weight", "p")
_SCENARIO_NAMES = ("scenario", "scenarios", "name")


@dataclass(frozen=True)
class WholeDay:
    """`periods` and `scenarios` are the whole day's; `horizon` is the part that is run.

    A count that a fault leaves in doubt is not held against any profile. A day with `actual`
    values has one scenario, and `planned` is its horizon before that.
    """

    periods: int
    start_hour: float
    scenarios: tuple[str, ...]
    run_periods: slice
    run_scenarios: list[int]
    horizon: Horizon
    periods_in_doubt: bool
    scenarios_in_doubt: bool
    actual: Mapping[str, Sequence[float]] | None = None
    planned: Horizon | None = None

    def as_it_came(self, actual: Mapping[str, Sequence[float]] | None) -> "WholeDay":
        """With None, the day as it was planned."""
        planned = self.planned or self.horizon
        if actual is None:
            return replace(self, horizon=planned, actual=None, planned=None)
        horizon = replace(planned, scenarios=(ACTUAL,), probabilities=(1.0,))
        return replace(self, horizon=horizon, actual=actual, planned=planned)

    @property
    def period_hours(self) -> float:
        return self.horizon.period_hours

    @property
    def hours(self) -> float:
        return self.periods * self.period_hours

    def numbers(self, flags: Bools) -> str:
        """The periods with a flag in [period that is run, ...], as the whole day counts them."""
        numbers = range(1, self.periods + 1)[self.run_periods]
        return listing(n for n, own in zip(numbers, flags, strict=True) if own.any())


def build_day(section: HorizonSection) -> WholeDay:
    names, probabilities, in_doubt = _scenarios(section)
    chosen = list(range(len(names)))
    if section.only_scenarios and not in_doubt:
        chosen = _chosen(section, names, probabilities) or chosen
    total = math.fsum(probabilities[i] for i in chosen)
    first, last = section.first_period, section.last_period or section.periods
    if not first <= last <= section.periods:
        if not section.lost("periods"):
            section.fault(
                "last_period" if last > section.periods else "first_period",
                f"Periods {first} to {last} are not a part of the day's {section.periods}",
                "Keep first_period <= last_period <= periods",
            )
        first, last = 1, section.periods
    horizon = Horizon(
        periods=last - first + 1,
        period_hours=section.period_hours,
        scenarios=tuple(names[i] for i in chosen),
        probabilities=tuple(probabilities[i] / total for i in chosen),
    )
    return WholeDay(
        periods=section.periods,
        start_hour=section.start_hour,
        scenarios=tuple(names),
        run_periods=slice(first - 1, last),
        run_scenarios=chosen,
        horizon=horizon,
        periods_in_doubt=section.lost("periods", "period_hours"),
        scenarios_in_doubt=in_doubt,
    )


def _scenarios(section: HorizonSection) -> tuple[list[str], list[float], bool]:
    """Names, probabilities, and whether a fault leaves the names in doubt."""
    labels: list[str] | None = None
    values: list[float] | None = None
    if section.probabilities is not None:
        with section.findings.collecting():
            labels, values = _read_probabilities(section.probabilities)
    unread = values is None and (section.given("probabilities") or section.lost("probabilities"))
    given = section.scenarios
    count = len(given) if isinstance(given, list) else given or len(values or [1])
    names = given if isinstance(given, list) else [f"s{k}" for k in range(1, count + 1)]
    if values is not None and len(values) != count:
        section.fault(
            "probabilities",
            f"There are {len(values)} probabilities for {count} scenarios",
            "Give one for each. To run some of the scenarios, list them in only_scenarios",
        )
        values = None
    elif values is not None and labels is not None:
        by_name = {label.casefold(): value for label, value in zip(labels, values, strict=True)}
        if by_name.keys() == {name.casefold() for name in names}:
            values = [by_name[name.casefold()] for name in names]
        elif isinstance(given, list):
            problem = f"The table's scenarios ({', '.join(labels)}) are not those of the horizon"
            section.fault("probabilities", problem, "Use the same names in both")
        else:
            names = labels
    if len({name.casefold() for name in names}) < count:
        section.fault("scenarios", "Two scenarios have the same name", "Rename one")
    if values is not None and abs(math.fsum(values) - 1) > PROBABILITY_TOLERANCE:
        problem = f"The probabilities sum to {math.fsum(values):.9g}"
        section.fault("probabilities", problem, "Make them sum to 1, within 1e-6")
        values = None
    in_doubt = section.lost("scenarios") or (unread and given is None)
    return names, values or [1 / count] * count, in_doubt


def _read_probabilities(source: Probabilities) -> tuple[list[str] | None, list[float]]:
    if source.values is not None:
        if source.table is not None:
            raise source.error("table", "There are both values and a table", "Remove one")
        return None, source.values
    if source.lost():
        raise InputError([])
    table = source.open(*_PROBABILITY_NAMES)
    column, label = table.find(*_PROBABILITY_NAMES), table.find(*_SCENARIO_NAMES)
    width = len(table.names)
    if column is None and len(table.rows) == 1 and width > 1 and is_number(table.rows[0][0]):
        labels, values = list(table.names), table.numbers(range(width))[0]
    elif column is not None or width <= 2:
        column = width - 1 if column is None else column
        label = _label_column(table, column) if label is None else label
        labels = None if label in (None, column) else table.texts(label)
        values = table.numbers([column])[:, 0]
    else:
        raise table.error("There is no column 'probability'", "Name the column that holds them")
    if len(values) > MAX_SCENARIOS:
        raise table.error(f"There are more than {MAX_SCENARIOS} scenarios", "Reduce them first")
    if values.min() < 0:
        raise table.error(f"{values.min():g} is not a probability", "Give numbers from 0 to 1")
    if labels is not None:
        labels = _scenario_names(table, labels)
    return labels, values.tolist()


def _label_column(table: Table, probabilities: int) -> int | None:
    """Under any header: the only other column, or the first of words."""
    others = [
        column
        for column, name in enumerate(table.names)
        if column != probabilities and not REMARKS.fullmatch(fold(name))
    ]
    words = [column for column in others if not any(map(is_number, table.texts(column)))]
    return next(iter(others if len(others) == 1 else words), None)


def _scenario_names(table: Table, labels: list[str]) -> list[str]:
    names = [f"s{label}" if label.isdecimal() else label for label in labels]
    for name in names:
        if not 0 < len(name) <= 100 or not name.isprintable() or table.is_garbled(name):
            remedy = "Give each scenario a name of 1 to 100 printable characters"
            raise table.error(f"'{name[:100]}' cannot name a scenario", remedy)
    if len({name.casefold() for name in names}) < len(names):
        raise table.error("Two scenarios have the same name", "Rename one")
    return names


def _chosen(section: HorizonSection, names: list[str], probabilities: list[float]) -> list[int]:
    positions = {name.casefold(): i for i, name in enumerate(names)}
    chosen = set()
    for name in section.only_scenarios or ():
        if name.casefold() in positions:
            chosen.add(positions[name.casefold()])
        else:
            problem = f"There is no scenario '{name}'"
            section.fault("only_scenarios", problem, choose_from(name, names))
    if chosen and not any(probabilities[i] for i in chosen):
        section.fault("only_scenarios", "These all have probability 0", "Choose others")
        return []
    return sorted(chosen)
