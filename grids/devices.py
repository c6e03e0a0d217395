"""The flexible devices of a grid. Buses and branches are positions in it."""

import math
from dataclasses import dataclass

import numpy as np

from .grid import Floats


@dataclass(frozen=True, eq=False)
class Plant:
    """A wind or solar plant; `available_mw` is [scenario, period].

    The price of curtailment is a number, or [period] if it is given by period.
    """

    name: str
    bus: int
    available_mw: Floats
    curtail_eur_per_mwh: float | Floats
    power_factor: float
    reactive_eur_per_mvarh: float
    rating_mva: float | None

    @property
    def mvar_per_mw(self) -> float:
        return math.tan(math.acos(self.power_factor))

    def scheduled(self, available_mw: Floats) -> Floats:
        """The output with no curtailment: what the weather gives, up to the rating."""
        return np.minimum(available_mw, np.inf if self.rating_mva is None else self.rating_mva)


@dataclass(frozen=True)
class Store:
    """The day starts with `initial_mwh`, and ends so too unless `final_mwh` is given.

    The price is on energy in and out.
    """

    name: str
    bus: int
    charge_mw: float
    discharge_mw: float
    min_mwh: float
    max_mwh: float
    initial_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    eur_per_mwh: float
    final_mwh: float | None = None

    @property
    def end_mwh(self) -> float:
        return self.initial_mwh if self.final_mwh is None else self.final_mwh


@dataclass(frozen=True)
class FlexibleLoad:
    """Up to `share` of a bus's load moves between periods, at the load's power factor.

    The moves add up to `owed_mwh`. Where the load turns out below its `forecast_mw`, the share is
    of the forecast, so that what was moved in trust of it can still be made up.
    """

    name: str
    bus: int
    share: float
    eur_per_mwh: float
    owed_mwh: float = 0.0
    forecast_mw: tuple[float, ...] | None = None


def movable_mw(share: float, load_mw: Floats, forecast_mw: Floats) -> Floats:
    """How far a flexible load can move, either way."""
    return (share * load_mw.clip(min=forecast_mw)).clip(max=load_mw)


@dataclass(frozen=True)
class TapChanger:
    """A branch's ratio as a continuous control, priced per hour away from the grid's own ratio."""

    name: str
    branch: int
    ratio_min: float
    ratio_max: float
    eur_per_pu_hour: float
