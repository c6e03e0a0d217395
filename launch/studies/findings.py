"""What a study finds, and how each of its variants ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import pandas as pd

from ...reports.page.study import Axis, Chart, Plot
from ...scenarios.outcomes import Effort, Violations
from ...schemas.errors import GridpactError, InputError, LimitsError
from ...schemas.market import Quantity

PERIOD = Axis("Period", "")
COST = Axis("Expected cost", "EUR")
FLOW: dict[Quantity, Axis] = {"p": Axis("Import", "MW"), "q": Axis("Reactive import", "MVAr")}

Row: TypeAlias = dict[str, object]


@dataclass(frozen=True)
class Outcome:
    """A variant is "ok", cannot meet its limits, broke down, or is not ours to solve."""

    status: Literal["ok", "violated", "failed", "unavailable"] = "ok"
    detail: str = ""

    @staticmethod
    def of_error(error: GridpactError) -> "Outcome":
        """Bad input is no finding, and is raised again."""
        if error.exit_code == InputError.exit_code:
            raise error
        status = "violated" if error.exit_code == LimitsError.exit_code else "failed"
        return Outcome(status, " ".join(str(error).split()))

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
class Findings:
    """`tables` are printed and shown. `series` are the numbers behind the charts, for CSV only.

    The first table has a row per variant, with the cells of its `Outcome`.
    """

    tables: Mapping[str, pd.DataFrame]
    charts: Sequence[Chart | Plot]
    notes: Sequence[str] = ()
    series: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def exit_code(self) -> int:
        """A variant beyond its limits is an answer, as long as there is another to compare."""
        statuses = set(next(iter(self.tables.values()))["outcome"])
        if "failed" in statuses:
            return GridpactError.exit_code
        return LimitsError.exit_code if statuses - {"unavailable"} == {"violated"} else 0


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


def effort_cells(effort: Effort) -> Row:
    return {
        "solves": effort.solves,
        "iterations": effort.iterations,
        "solver_seconds": effort.seconds,
    }
