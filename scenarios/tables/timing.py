"""What the user says about a table's rows, and the refusals that ask for more."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from ...grids.naming import listing
from ...schemas.errors import InputError
from .clock import Clock
from .numbers import is_number
from .table import Table


@dataclass(frozen=True)
class Timing:
    """`step_hours` is the length that a row should have.

    A `history` may have gaps, needs each row's time of day, and takes its keys as options.
    """

    day: date | None = None
    time_column: str | None = None
    stamps: str | None = None
    where: Mapping[str, str | int] = field(default_factory=dict)
    step_hours: float | None = None
    history: bool = False

    def key(self, name: str, value: str) -> str:
        """As the user would write it."""
        if self.history:
            return f"--{name.replace('_', '-')} {value if value.isalnum() else _quoted(value)}"
        return f"{name} = {_quoted(value)}"

    def ask_for_clock(self, table: Table, clocks: Sequence[Clock]) -> InputError:
        names = [table.names[clock.columns.all[-1]] for clock in clocks]
        problem = f"The table has several clocks, which do not agree: {listing(names)}"
        choices = " or ".join(self.key("time_column", name) for name in names[:4])
        return table.error(problem, f"Choose the one that your day follows: {choices}")

    def ask_for_stamps(self, table: Table, reason: str) -> InputError:
        problem = f"{reason}, so each time may be the end of its row's interval"
        remedy = f"Give {self.key('stamps', 'end')} if it is, or else {self.key('stamps', 'start')}"
        return table.error(problem, remedy)

    def ask_for_rows(self, table: Table, clock: Clock) -> InputError | None:
        """If most times come several times over, and some column tells their rows apart."""
        times = (clock.wall - clock.offsets).tolist()
        distinct = len(set(times))
        if distinct > 0.75 * len(times):
            return None
        choices = []
        for column, name in enumerate(table.names):
            texts = table.texts(column)
            counts = Counter(texts)
            splits = len(set(zip(times, texts, strict=True))) > 1.3 * distinct
            if name and splits and len(counts) <= max(len(texts) / max(distinct, 2) * 2, 2):
                choices.append((is_number(texts[0]), column, list(counts)))
        if not choices:
            return None
        _, column, values = min(choices)
        name = table.names[column]
        key = f"where = {{ {_quoted(name)} = {_quoted(values[0])} }}"
        if self.history:
            key = self.key("where", f"{name}={values[0]}")
        problem = f"Each time has several rows, whose '{name}' is {listing(values)}"
        return table.error(problem, f"Choose one, as in {key}")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
