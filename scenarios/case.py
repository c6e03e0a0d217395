"""A scenario as resolved: what each operator knows, checked and in numbers.

Buses, branches and generators are positions in the operator's grid.
A DSO's grid and devices describe one of its `copies` feeders.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ..grids.devices import FlexibleLoad as FlexibleLoad
from ..grids.devices import Plant as Plant
from ..grids.devices import Store as Store
from ..grids.devices import TapChanger as TapChanger
from ..grids.devices import movable_mw
from ..grids.grid import Floats, Grid, Ints
from .prices import in_periods

Order: TypeAlias = Literal["pq", "qp", "p", "q", "auto"]
OfferKind: TypeAlias = Literal["paper", "envelope", "reserve"]
FlowLimit: TypeAlias = Literal["current", "power"]


@dataclass(frozen=True)
class Horizon:
    """The periods and weather scenarios that all operators share."""

    periods: int
    period_hours: float
    scenarios: tuple[str, ...]
    probabilities: tuple[float, ...]


@dataclass(frozen=True)
class Controls:
    """A control that is switched off stays at its market schedule."""

    curtailment: bool = True
    power_factor: bool = True
    storage: bool = True
    flexible_load: bool = True
    tap_changers: bool = True


@dataclass(frozen=True, eq=False)
class Network:
    """A grid with its day of loads ([period, bus]) and its devices.

    The grid holds the voltage limits and ratings that apply; its own loads are not used.
    """

    grid: Grid
    flow_limit: FlowLimit
    load_mw: Floats
    load_mvar: Floats
    plants: tuple[Plant, ...] = ()
    stores: tuple[Store, ...] = ()
    flexible_loads: tuple[FlexibleLoad, ...] = ()
    tap_changers: tuple[TapChanger, ...] = ()
    controls: Controls = Controls()

    @property
    def flexible_mw(self) -> Floats:
        """[period, flexible load]: how far each can move, either way."""
        reach_mw = self.load_mw[:, [load.bus for load in self.flexible_loads]].clip(min=0)
        for column, load in enumerate(self.flexible_loads):
            own_mw = reach_mw[:, column]
            expected_mw = own_mw if load.forecast_mw is None else np.array(load.forecast_mw)
            reach_mw[:, column] = movable_mw(load.share, own_mw, expected_mw)
        return reach_mw * self.controls.flexible_load


@dataclass(frozen=True, eq=False)
class DsoCase:
    """The grid has one reference bus, the interface, and generator 0 there stands for the TSO.

    That generator's limits are (12) and (13). Any other generator holds its active power, and
    its reactive power is free within its limits. Deviation prices are per feeder and hour.
    """

    name: str
    horizon: Horizon
    network: Network
    copies: int
    market_voltage_pu: float
    baseline: Literal["market", "load"] = "market"
    cost_points: int = 3
    binding: bool = True
    p_deviation_eur_per_mw2h: float = 100.0
    q_deviation_eur_per_mvar2h: float = 100.0
    v_deviation_eur_per_pu2h: float = 100.0
    dask_scheduler: str | None = None
    offer_kind: OfferKind = "paper"
    offer_confidence: float | None = None
    reserve_eur_per_mw_h: float = 0.0

    @property
    def offers_firmly(self) -> bool:
        """Whether its ranges hold in scenarios, where the paper's are a mean over them."""
        return self.offer_kind != "paper" or self.offer_confidence is not None


@dataclass(frozen=True, eq=False)
class Interface:
    """Where a DSO connects.

    The fallback is the flow, per period, that the TSO plans with if the DSO never speaks: the
    load that the DSO replaced, which `Network.load_mw` no longer holds, or else zero.
    """

    dso: str
    bus: int
    fallback_mw: Floats
    fallback_mvar: Floats


@dataclass(frozen=True, eq=False)
class GeneratorTerms:
    """One value per generator. Up plus down price is never negative; no limit is infinite.

    A price of energy or redispatch is [period, generator] if any generator's is given by period.
    """

    energy_eur_per_mwh: Floats
    up_eur_per_mwh: Floats
    down_eur_per_mwh: Floats
    reactive_eur_per_mvarh: Floats
    ramp_mw_per_hour: Floats
    corrective_mw: Floats

    def in_periods(self, periods: Ints | slice) -> "GeneratorTerms":
        return replace(
            self,
            energy_eur_per_mwh=in_periods(self.energy_eur_per_mwh, periods),
            up_eur_per_mwh=in_periods(self.up_eur_per_mwh, periods),
            down_eur_per_mwh=in_periods(self.down_eur_per_mwh, periods),
        )


@dataclass(frozen=True, eq=False)
class TsoCase:
    """`outages` are numbered as in `grids/outages.py`. Each leaves the grid in one piece.

    `market_mw` is [period, generator], or None to clear by merit order. `shed_eur_per_mwh` is
    None where load may not be shed. With `active_stage_voltage = "generators"`, other buses get
    `wide_band_pu` more room on each side in an active stage that a reactive stage follows.
    `output_before_mw` is what the generators ramp from, where the day has already begun.
    """

    name: str
    horizon: Horizon
    network: Network
    interfaces: tuple[Interface, ...]
    terms: GeneratorTerms
    outages: tuple[int, ...] = ()
    market_mw: Floats | None = None
    shed_eur_per_mwh: float | None = 1000.0
    outage_weight: float = 1.0
    outage_reactive_weight: float = 0.0
    active_stage_voltage: Literal["all", "generators"] = "all"
    wide_band_pu: float = 0.05
    outage_states: Literal["as_needed", "all"] = "as_needed"
    dso_flexibility: bool = True
    compare_without_flexibility: bool = True
    dask_scheduler: str | None = None
    output_before_mw: Floats | None = None
