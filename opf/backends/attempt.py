"""What a back end is asked and what it answers."""

from dataclasses import dataclass
from typing import TypeAlias

from ...grids.grid import Floats

IpoptOptions: TypeAlias = dict[str, float | int | str]


@dataclass(frozen=True, eq=False)
class Attempt:
    """One call of IPOPT. `variables` is None unless it reached an optimum."""

    variables: Floats | None
    status: str
    iterations: int

    @property
    def is_infeasible(self) -> bool:
        return "infeasib" in self.status.lower()
