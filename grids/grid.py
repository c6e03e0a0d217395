"""A balanced AC grid as columns of numbers, in the order of the user's file.

Elements refer to buses by position; `Buses.id` holds the user's own numbers or text ids.
A limit that does not apply is infinite.
"""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .naming import labels

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
BusId: TypeAlias = int | str


class BusKind(IntEnum):
    LOAD = 1
    GENERATOR = 2
    REFERENCE = 3
    ISOLATED = 4


@dataclass(frozen=True, eq=False)
class Buses:
    """Shunts are at 1 p.u.: `shunt_mw` is consumed and `shunt_mvar` injected.

    `id` holds integers, or else texts as objects.
    """

    id: NDArray[Any]
    name: tuple[str, ...]
    kind: Ints
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    vm_pu: Floats
    va_deg: Floats
    base_kv: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def labels(self) -> list[str]:
        return labels("bus", self.id.tolist(), self.name)

    @property
    def has_text_ids(self) -> bool:
        return self.id.dtype == object

    def numbered(self) -> "Buses":
        """For where a bus must be a number. Text ids move into the names, and buses count up."""
        if not self.has_text_ids:
            return self
        return replace(self, id=np.arange(1, len(self) + 1), name=tuple(self.labels))


@dataclass(frozen=True, eq=False)
class Branches:
    """Pi models behind an ideal transformer `ratio` at `shift_deg` on the from side.

    `g_pu` and `b_pu` are the whole shunt admittance, half at each end, but that the from end has
    `asymmetry_pu` more and the to end as much less. A line has ratio 1.
    `id` is how users name a branch: its 1-based row in a MATPOWER file.
    """

    id: tuple[str, ...]
    name: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    g_pu: Floats
    b_pu: Floats
    ratio: Floats
    shift_deg: Floats
    rating_mva: Floats
    angle_min_deg: Floats
    angle_max_deg: Floats
    is_transformer: Bools
    in_service: Bools
    asymmetry_pu: NDArray[np.complex128] = field(default_factory=lambda: np.zeros(0, complex))

    def __post_init__(self) -> None:
        if not len(self.asymmetry_pu):
            object.__setattr__(self, "asymmetry_pu", np.zeros(len(self), complex))

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def labels(self) -> list[str]:
        return labels("branch", self.id, self.name)

    def end_shunts_pu(self, which: int | slice = slice(None)) -> tuple[Any, Any]:
        """The shunt admittance at the from end and at the to end."""
        half = (self.g_pu[which] + 1j * self.b_pu[which]) / 2
        return half + self.asymmetry_pu[which], half - self.asymmetry_pu[which]


@dataclass(frozen=True)
class PolynomialCost:
    """Cost per hour of MW or MVAr, the constant term first."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """Cost per hour through (MW or MVAr, cost) points in rising order."""

    points: tuple[tuple[float, float], ...]


Cost: TypeAlias = PolynomialCost | PiecewiseCost


@dataclass(frozen=True, eq=False)
class Generators:
    """`id` is how users name a generator: its 1-based row in a MATPOWER file.

    `capability` has MATPOWER's columns PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX; zeros mean none.
    A cost is None where the file gives none.
    """

    id: tuple[str, ...]
    name: tuple[str, ...]
    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    vm_set_pu: Floats
    capability: Floats
    in_service: Bools
    p_cost: tuple[Cost | None, ...]
    q_cost: tuple[Cost | None, ...]

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def labels(self) -> list[str]:
        return labels("generator", self.id, self.name)


@dataclass(frozen=True)
class FusedBus:
    """A bus of the user's that a closed switch joins to the bus at position `bus`."""

    id: BusId
    name: str
    bus: int


@dataclass(frozen=True)
class OutageGroup:
    """Branches and generators, by position, that fail together."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Grid:
    """Branches and generators at an isolated bus are out of service. `source` is for messages.

    `notes` tell the user how the file was understood, so whoever reads a grid for them shows these.
    `auxiliary_buses` are the positions of buses that the file does not list, such as the star
    point of a three-winding transformer. `outage_groups` come from the operator, not the file.
    """

    source: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    notes: tuple[str, ...] = ()
    fused_buses: tuple[FusedBus, ...] = ()
    auxiliary_buses: tuple[int, ...] = ()
    outage_groups: tuple[OutageGroup, ...] = ()

    @property
    def slack_generators(self) -> Bools:
        generators = self.generators
        return generators.in_service & (self.buses.kind[generators.bus] == BusKind.REFERENCE)

    def bus_positions(self) -> dict[BusId, int]:
        """Where each of the user's bus ids is, fused buses included."""
        positions = {number: position for position, number in enumerate(self.buses.id.tolist())}
        return positions | {fused.id: fused.bus for fused in self.fused_buses}
