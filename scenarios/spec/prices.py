"""The forms of a price that may change from period to period."""

import re
from typing import Annotated, Any, TypeAlias

from pydantic import Discriminator, Field, Tag

from .profiles import Profile

MAX_PRICE = 1e9
KEYS_BY_PERIOD = ("energy_eur_per_mwh", "up_eur_per_mwh", "down_eur_per_mwh", "curtail_eur_per_mwh")

Price = Annotated[float, Field(ge=-MAX_PRICE, le=MAX_PRICE)]
Charge = Annotated[float, Field(ge=0, le=MAX_PRICE)]
GivenPrice: TypeAlias = float | str | Profile

_PATH = re.compile(r".*([/\\].*|\.(csv|tsv|txt|dat|xls[xm]?|ods))", re.IGNORECASE)
_QUOTED_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)


def _form(value: Any) -> str:
    if isinstance(value, str) and not _QUOTED_NUMBER.fullmatch(value):
        return "a profile" if _PATH.fullmatch(value) else "a name"
    return "a profile" if isinstance(value, list | dict | Profile) else "a number"


def _form_for_all(value: Any) -> str:
    return "a list" if isinstance(value, list) else _form(value)


_Name = Annotated[str, Field(json_schema_extra={"format": "a profile's name"}), Tag("a name")]
_Profile = Annotated[Profile, Tag("a profile")]
_Price = Annotated[Price, Tag("a number")]

PriceByPeriod = Annotated[_Price | _Name | _Profile, Discriminator(_form)]
ChargeByPeriod = Annotated[
    Annotated[Charge, Tag("a number")] | _Name | _Profile, Discriminator(_form)
]
# Here a list has an item per generator, and not a value per period.
GeneratorPrices = Annotated[
    _Price | _Name | _Profile | Annotated[list[PriceByPeriod], Tag("a list")],
    Discriminator(_form_for_all),
]
