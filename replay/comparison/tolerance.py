"""How far a live number may lie from the recorded one."""

import math
from dataclasses import dataclass

from ...schemas.errors import InputError

DEFAULT_RTOL = 1e-5
DEFAULT_ATOL = 1e-4


@dataclass(frozen=True)
class Tolerance:
    """`ignore` names fields that are not compared, by their last key or their whole path."""

    rtol: float = DEFAULT_RTOL
    atol: float = DEFAULT_ATOL
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, value in (("--rtol", self.rtol), ("--atol", self.atol)):
            if not (math.isfinite(value) and value >= 0):
                raise InputError.at(name, "", f"is {value}", "Give a number of 0 or more")

    def allows(self, recorded: float, live: float) -> bool:
        return abs(live - recorded) <= self.atol + self.rtol * abs(recorded)
