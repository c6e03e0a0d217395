"""What an operator does, with no word of sockets: the bus calls these methods in turn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from ..schemas.control import ACTUAL, Day
from ..schemas.market import (
    ActiveCost,
    ActiveRange,
    Confirmation,
    Delivery,
    Quantity,
    ReactiveCost,
    ReactiveRange,
    Setpoint,
)


@dataclass(frozen=True)
class ActiveOffer:
    range: ActiveRange
    cost: ActiveCost

    @property
    def by_scenario(self) -> "tuple[ActiveOffer, ...]":
        """A reserve offer's own offer for each scenario; any other has none."""
        return tuple(map(ActiveOffer, self.range.by_scenario or (), self.cost.by_scenario or ()))


@dataclass(frozen=True)
class ReactiveOffer:
    range: ReactiveRange
    cost: ReactiveCost

    @property
    def by_scenario(self) -> "tuple[ReactiveOffer, ...]":
        """A reserve offer's own offer for each scenario; any other has none."""
        return tuple(map(ReactiveOffer, self.range.by_scenario or (), self.cost.by_scenario or ()))


@dataclass(frozen=True)
class Offers:
    """All that the TSO has heard so far, by DSO name. A DSO left out as silent is absent."""

    active: Mapping[str, ActiveOffer]
    reactive: Mapping[str, ReactiveOffer]


@dataclass(frozen=True)
class Assessment:
    """The stages that the market schedule calls for, and the setpoints if none is run."""

    stages: tuple[Quantity, ...]
    setpoints: Mapping[str, Setpoint]


def _ignore_progress(done: int, total: int, activity: str) -> None:
    return None


@dataclass(frozen=True)
class Workspace:
    """Where and with what an operator works.

    A process may be restarted between any two steps, so whatever a later step needs is kept in
    `folder`. `jobs` is the whole federation's budget: operators on one machine share it through
    lock files in `slots`.
    """

    folder: Path
    solver: str
    jobs: int = 1
    slots: Path | None = None
    progress: Callable[[int, int, str], None] = _ignore_progress


@dataclass(frozen=True)
class Context:
    """What an operator's class is made with.

    `options` and `file` come from its entry in `scenario`; relative paths start at `base`.
    `actual` has the values that stand in for the start of each profile, where some are known.
    """

    name: str
    day: Day
    workspace: Workspace
    options: Mapping[str, Any]
    base: Path
    file: Path | None = None
    scenario: Path | None = None
    actual: Mapping[str, Sequence[float]] | None = None

    def as_it_came(self, actual: Mapping[str, Sequence[float]]) -> "Context":
        day = self.day.model_copy(update={"scenarios": (ACTUAL,), "probabilities": (1.0,)})
        return replace(self, day=day, actual=actual)


class Dso(Protocol):
    """`agreed` is the TSO's latest setpoint, or None before the first stage."""

    def offer_p(self, agreed: Setpoint | None) -> ActiveOffer: ...

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer: ...

    def dispatch(self, agreed: Setpoint) -> Delivery: ...


class Tso(Protocol):
    """`stages` is the whole order of this run, such as ("p", "q")."""

    def assess(self, offers: Offers) -> Assessment: ...

    def procure(
        self, quantity: Quantity, stages: tuple[Quantity, ...], offers: Offers
    ) -> Mapping[str, Setpoint]: ...


class ConfirmingTso(Protocol):
    """A TSO that also has this method is granted step 6."""

    def confirm(
        self, stages: tuple[Quantity, ...], offers: Offers, deliveries: Mapping[str, Delivery]
    ) -> Confirmation: ...
