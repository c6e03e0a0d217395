"""What any series in a message must satisfy."""

import math
from collections.abc import Iterable, Sized

from .codec import ProtocolError
from .market import Series

# In MW or MVAr: a solver's values can lie just outside their bounds.
TOLERANCE = 1e-4
# Far beyond any grid, and small enough that sums and products stay finite.
MAX_MAGNITUDE = 1e15


def check_series(what: str, series: Series, expected: int, each: str) -> None:
    check_length(what, series, expected, each)
    check_magnitude(what, series)


def check_length(what: str, values: Sized, expected: int, each: str) -> None:
    if len(values) != expected:
        raise ProtocolError(
            "wrong_length", f"{what} has {len(values)} entries, not {expected}, one per {each}"
        )


def check_magnitude(what: str, values: Iterable[float]) -> None:
    if math.hypot(*values) > MAX_MAGNITUDE:
        raise ProtocolError("inconsistent", f"{what} holds values beyond {MAX_MAGNITUDE:g}")
