"""The prices that may be given by period, and the profiles that they name."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...grids.grid import Floats
from ..spec.base import Section
from ..spec.devices import PlantTerms
from ..spec.prices import KEYS_BY_PERIOD, MAX_PRICE, GivenPrice
from .profiles import ProfileSet

IS_NO_WEATHER = "is a price, which is set a day ahead and does not come with the weather"
_CURTAILMENT = "curtail_eur_per_mwh"


def price_of(given: GivenPrice, user: Section, key: str, profile_set: ProfileSet) -> float | Floats:
    """A number, or [period]. After a fault it is the highest price, which causes no other."""
    if isinstance(given, float | int):
        return given
    prices = profile_set.prices(given, user, key)
    return MAX_PRICE if prices is None else prices


def curtailment_price(terms: PlantTerms, profile_set: ProfileSet) -> float | Floats:
    price = price_of(terms.curtail_eur_per_mwh, terms, _CURTAILMENT, profile_set)
    if isinstance(price, np.ndarray) and price.min() < 0:
        terms.fault(
            _CURTAILMENT,
            f"The price is negative in period {profile_set.day.numbers(price < 0)}, "
            "so curtailing for no reason would earn money",
            "Give 0 or more in every period",
        )
    return price


def curtailment_price_for_the_day(terms: PlantTerms) -> float:
    """For an operator that takes no price by period."""
    if isinstance(terms.curtail_eur_per_mwh, float | int):
        return terms.curtail_eur_per_mwh
    problem = "Only the built-in TSO and DSO take a price by period"
    terms.fault(_CURTAILMENT, problem, "Give one number for the whole day")
    return 0.0


def price_profiles(documents: Iterable[Any]) -> set[str]:
    """The names that these files use for prices, and for no load or plant."""
    texts = [pair for document in documents for pair in _texts(document, "")]
    of_prices = {text for key, text in texts if key in KEYS_BY_PERIOD}
    return of_prices - {text for key, text in texts if "profile" in key}


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Each text with its key. Keys such as `plant_profiles` hold names under keys of the user's."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key)
    elif isinstance(value, dict):
        for own, item in value.items():
            if own != "profiles":
                yield from _texts(item, key if key.endswith("_profiles") else own)
