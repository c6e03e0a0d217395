"""Profiles, and the tables that they and other values come from."""

from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from ..reading.document import Items, Text
from ..tables.table import Table, read_table
from .base import FilePath, Section, require_file, required, setting


def _iso_date(value: Any) -> Any:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"{value!r} is not a date", "Write it like 2024-03-31") from None


IsoDate = Annotated[date, BeforeValidator(_iso_date)]
Coefficients = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(max_length=50)]


class TableSource(Section):
    """A CSV or xlsx file."""

    short_forms: ClassVar = {Text: "table"}

    table: FilePath | None = setting(None, "A CSV or xlsx file.")
    sheet: str | None = setting(None, "The sheet of a workbook that has several.")
    decimal: Literal[".", ","] | None = setting(
        None, "The decimal mark, where the numbers leave it open."
    )

    def open(self, *expected: str, is_entry: Callable[[str], bool] | None = None) -> Table:
        """`expected` are names that its header may have. `is_entry` is for `read_table`."""
        if self.table is None:
            raise self.error("table", "This key is missing", "Add the path of a CSV or xlsx file")
        path = require_file(self.table, self.place("table"))
        return read_table(path, self.sheet, self.decimal, expected, is_entry)


class SeriesTable(TableSource):
    """A table with a row per period."""

    day: IsoDate | None = setting(None, "Takes this day's rows from a longer table with dates.")
    step_hours: float | None = setting(
        None,
        "The length of a row or value, if not a period's. Each period gets the mean over its time.",
        "h",
        ge=1 / 3600,
        le=168,
    )
    time_column: str | None = setting(
        None, "The column with the time or the period's number, where the table leaves it open."
    )
    stamps: Literal["start", "end"] | None = setting(
        None, "Whether a time starts or ends its row's interval. By default, as the table says."
    )
    where: dict[str, str | int] = setting(
        {}, 'Takes only the rows with these values, as in { psrType = "Solar" }.'
    )


class Arima(Section):
    """x(t) - mean = sum of ar(i) (x(t-i) - mean) + e(t) + sum of ma(j) e(t-j)."""

    seed: int = setting(0, "The same seed gives the same weather.", ge=0, lt=2**32)
    mean: float = required(
        "The long-run level; with differences, where each scenario starts.", ge=-1e6, le=1e6
    )
    sigma: float = required("The standard deviation of the noise e in each step.", ge=0, le=1e6)
    ar: Coefficients = setting([], "Autoregressive coefficients, lag 1 first.")
    ma: Coefficients = setting([], "Moving-average coefficients, lag 1 first.")
    differences: int = setting(0, "The d of ARIMA(p, d, q).", ge=0, le=2)
    step_hours: float = setting(1.0, "The model's own time step.", "h", ge=1 / 60, le=24)
    start: float | None = setting(
        None, "The value before the first period. If left out, it is drawn too.", ge=-1e6, le=1e6
    )


class Turbine(Section):
    """Output rises with the cube of the wind speed, from cut-in to rated."""

    cut_in_m_per_s: float = setting(3.0, "No output below this speed.", "m/s", ge=0, le=100)
    rated_m_per_s: float = setting(12.0, "Full output from this speed.", "m/s", gt=0, le=100)
    cut_out_m_per_s: float = setting(25.0, "No output above this speed.", "m/s", gt=0, le=100)


class ClearSky(Section):
    """Half a sine wave from sunrise to sunset, and zero at night."""

    sunrise_hour: float = setting(6.0, "Clock time of sunrise.", "h", ge=0, le=24)
    sunset_hour: float = setting(18.0, "Clock time of sunset.", "h", ge=0, le=24)
    peak: float = setting(1.0, "Output at noon, as a share of capacity.", gt=0, le=1)


class Profile(SeriesTable):
    """One series, or one per scenario, from `values`, `table` or `arima`."""

    short_forms: ClassVar = {Text: "table", Items: "values"}

    values: list[float] | list[list[float]] | None = setting(
        None, "A value per period, or such a list per scenario."
    )
    column: str | int | None = setting(None, "The one column that serves all scenarios.")
    columns: list[str | int] | None = setting(
        None, "A column per scenario. By default, those named like the scenarios."
    )
    scale: float = setting(1.0, "Multiplies the values, before any power curve.", gt=0, le=1e6)
    arima: Arima | None = setting(None, "Draws a series per scenario.")
    turbine: Turbine | None = setting(
        None, "Takes the values as wind speeds, in m/s unless a table gives a unit."
    )
    clear_sky: ClearSky | None = setting(None, "Takes the values as a cloud factor, 1 for clear.")
