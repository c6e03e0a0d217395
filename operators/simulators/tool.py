"""What the pandapower and OpenDSS adapters each supply: a model's elements, and its power flow."""

import importlib.util
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Protocol

from ...grids.ac.admittance import Complexes
from ...grids.grid import Floats
from ...schemas.errors import InputError
from .simulator import Reading, Winding

DEFAULT_VOLTAGE_PU = (0.9, 1.1)


@dataclass(frozen=True, eq=False)
class Element:
    """`name` is unique in the model. `terms` are what the model says, by the keys of a device."""

    name: str
    aliases: tuple[str, ...] = ()
    bus: str = ""
    terms: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Device(Element):
    """A plant or a store. `unmodelled` names what would bound it, and cannot be honoured.

    `output_mw` takes shares of full sun and the rating, where output is not in proportion to them.
    `idle_mw` is drawn at all times.
    """

    unmodelled: tuple[str, ...] = ()
    q_mvar: tuple[float, float] = (-math.inf, math.inf)
    output_mw: Callable[[Floats, float], Floats] | None = None
    idle_mw: float = 0.0


@dataclass(frozen=True, eq=False)
class Load(Element):
    mva: complex = 0j
    follows_profile: bool = True


@dataclass(frozen=True, eq=False)
class Tap(Element):
    """A ratio multiplies the rated voltage of the tapped winding."""

    ratio: float = 1.0
    step: float = 0.0
    substation_tap: Winding | None = None


def substation_winding(buses: Sequence[Any], tapped: Any, interface: Any) -> Winding | None:
    """For a transformer between these `buses`, whose tap is on the winding at `tapped`."""
    if interface not in buses:
        return None
    return "interface" if tapped == interface else "feeder"


@dataclass(frozen=True, eq=False)
class Operation:
    """What every load draws, each taken or added device feeds in, and each taken tap is at."""

    voltage_pu: float
    loads_mva: Complexes
    feed_in_mva: Complexes
    ratios: Floats
    positions: Any = None


class Tool(Protocol):
    """Elements are those in service. A `ValueError` holds a problem and its remedy."""

    source_voltage_pu: float
    loads: list[Load]
    plants: list[Device]
    stores: list[Device]
    taps: list[Tap]

    def bus(self, name: str) -> str:
        """The model's own name for a bus."""
        ...

    def take_over(self, device: Element) -> None:
        """Make a plant or store, or a new device that has only a bus, the next of `feed_in_mva`."""
        ...

    def take_tap(self, tap: Tap) -> None: ...

    def solve(self, operation: Operation) -> Reading: ...

    def reset(self) -> None: ...


def require_tool(package: str, extra: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise InputError.at(
            package, "", "is not installed", f"Run: pip install 'gridpact[{extra}]'"
        )


def import_tool(module: str, extra: str) -> ModuleType:
    require_tool(module.partition(".")[0], extra)
    return importlib.import_module(module)
