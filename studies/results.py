"""What a study finds, and how each of its variants ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import pandas as pd

from ..audit.outcomes import Effort, Violations
from ..reports.page.study import Axis, Chart, Plot
from ..schemas.errors import GridpactError, InputError, LimitsError
from ..schemas.market import Quantity

CENT_EUR = 0.01
PERIOD = Axis("Period", "")
COST = Axis("Expected cost", "EUR")
FLOW: dict[Quantity, Axis] = {"p": Axis("Import", "MW"), "q": Axis("Reactive import", "MVAr")}
_SPELLINGS = {"percent": "%"} | {
    word.lower(): word for word in ("EUR", "MW", "MWh", "MVAr", "MVArh", "DSO", "TSO", "PQ", "QP")
}

Row: TypeAlias = dict[str, object]


@dataclass(frozen=True)
class Outcome:
    """A variant is "ok", cannot meet its limits, broke down, or is not ours to solve."""

    status: Literal["ok", "violated", "failed", "unavailable"] = "ok"
    detail: str = ""

    @staticmethod
    def of_error(error: GridpactError) -> "Outcome":
        """Bad input is no result, and is raised again."""
        if error.exit_code == InputError.exit_code:
            raise error
        lines = [line.strip() for line in str(error).splitlines()]
        if error.exit_code == LimitsError.exit_code:
            # The worst violation comes first, and is enough for a row.
            return Outcome("violated", " ".join(lines[:2]))
        return Outcome("failed", " ".join(lines))

    @staticmethod
    def of_violations(violations: Violations) -> "Outcome":
        if not violations.total:
            return Outcome()
        worst = f"; the worst: {violations.worst[0]}" if violations.worst else ""
        return Outcome("violated", f"Limits passed: {violations.total}{worst}")

    @property
    def is_ok(self) -> bool:
        return self.status == "ok"

    @property
    def cells(self) -> dict[str, str]:
        return {"outcome": self.status, "detail": self.detail}


@dataclass(frozen=True, eq=False)
class Results:
    """`tables` are printed and shown. `series` are the numbers behind the charts, for CSV only.

    The first table has a row per variant, with the cells of its `Outcome`.
    """

    tables: Mapping[str, pd.DataFrame]
    charts: Sequence[Chart | Plot]
    notes: Sequence[str] = ()
    series: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def statuses(self) -> set[str]:
        return set(next(iter(self.tables.values()))["outcome"])


def table(rows: Sequence[Mapping[str, object]], labels: str, figures: str) -> pd.DataFrame:
    """The same columns whatever the rows hold; both lists of names are split at spaces.

    A figure that a row lacks is missing, not zero. An outcome's cells surround the figures.
    """
    has_outcome = any("outcome" in row for row in rows)
    before, after = (["outcome"], ["detail"]) if has_outcome else ([], [])
    columns = [*labels.split(), *before, *figures.split(), *after]
    types = {
        name: "Int64" if any(isinstance(row.get(name), int) for row in rows) else "float64"
        for name in figures.split()
    }
    return pd.DataFrame(rows, columns=pd.Index(columns)).astype(types)


def axis_labels(frame: pd.DataFrame, *labels: str) -> list[str]:
    """Each row's name on a chart's axis, which says why if the row has no bar."""
    return [
        ", ".join(row[label] for label in labels)
        + ("" if row["outcome"] == "ok" else f": {row['outcome']}")
        for row in frame.to_dict("records")
    ]


def caption(name: str) -> str:
    """A column's or a part's name as a page shows it."""
    words = " ".join(_SPELLINGS.get(word, word) for word in name.split("_"))
    return words[0].upper() + words[1:]


def effort_cells(effort: Effort) -> Row:
    return {
        "solves": effort.solves,
        "iterations": effort.iterations,
        "solver_seconds": effort.seconds,
    }
