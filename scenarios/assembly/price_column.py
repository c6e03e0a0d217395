"""Which column of a table holds a price, and whether anything says that it is not in euros."""

import re
from collections.abc import Iterator

from ...grids.naming import listing
from ..spec.profiles import Profile
from ..tables.series import Series
from ..tables.table import Table, fold
from ..tables.units import Quantity, unexplained, unit_in
from ..tables.values import unit_of

_CURRENCY_COLUMN = re.compile(r"currency.*|währung|devise|valuta|moneda")
_OTHER_MONEY = re.compile(
    r"(?<![^\W\d_])(ct|cents?|pence|[öø]re|kr|zł|bgn|try|uah|rsd|jpy|cny|inr|brl)(?![^\W\d_])|[¢¥]",
    re.IGNORECASE,
)


def price_column(name: str, profile: Profile, series: Series) -> int:
    table = series.table
    given = profile.column
    column = _default(name, profile, series) if given is None else table.column(str(given))
    if not profile.given("scale") and (unit := next(_doubtful_units(table, column), None)):
        problem = f"Its prices seem to be in {unit}, which is not converted to EUR/MWh"
        remedy = "Set scale to the factor that turns them into EUR/MWh, or to 1 if they are so"
        raise table.error(problem, remedy)
    return column


def _default(name: str, profile: Profile, series: Series) -> int:
    """The only one, the one named like the profile, or the only one with a price's unit."""
    table, offered = series.table, series.value_columns
    units = {column: unit_in(table.names[column]) for column in offered}
    priced = [column for column, unit in units.items() if unit and unit.quantity is Quantity.PRICE]
    for columns in (offered, [column for column in offered if column == table.find(name)], priced):
        if len(columns) == 1:
            return columns[0]
    names = listing(table.names[column] or "?" for column in offered)
    problem = f"The columns are {names}, and a price is one column, the same in all weather"
    raise profile.error("table", problem, "Name it with column, beside the table's path")


def _doubtful_units(table: Table, column: int) -> Iterator[str]:
    """Markets also name their currency in a column of its own, in a title or in a remark."""
    for other, header in enumerate(table.names):
        if _CURRENCY_COLUMN.fullmatch(fold(header)):
            texts = table.texts(other)
            yield from (t for t in texts if t.casefold() not in ("", "eur", "euro", "€"))
    if unit_of(table, column, Quantity.PRICE) is None:
        header = table.names[column]
        units = (unexplained(header, "({"), *map(unit_in, table.notes))
        yield from (unit.text for unit in units if unit and unit.quantity is None)
        yield from (found[0] for found in _OTHER_MONEY.finditer(header))
