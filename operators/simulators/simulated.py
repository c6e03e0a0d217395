"""A DSO for any simulator that can set its controls, solve a power flow and read the result."""

import csv
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...grids.grid import Floats
from ...scenarios.case import Horizon
from ...schemas.errors import GridpactError
from ...schemas.market import Delivery, Setpoint
from ...schemas.text import spreadsheet_text
from ..dso.delivery import deliver
from ..dso.model import Terms
from ..dso.offer import active_offer, reactive_offer
from ..dso.offer_range import make_offer
from ..roles import ActiveOffer, Context, ReactiveOffer
from .model import SimulatedModel
from .search.controls import VOLTAGE, ControlTable
from .search.probe import Iterate
from .settings import Settings, Sources
from .simulator import Control, Limit, Reading, State

DISPATCH_FILE = "dispatch.csv"

log = logging.getLogger("gridpact")


class SimulatedDso(ABC):
    """Give it `controls` and `power_flow`, and it makes the offers and the dispatch.

    For keys of your own, set `keys` to a subclass of `Settings`; they are then in `settings`.
    """

    keys: ClassVar[type[Settings]] = Settings
    source_voltage_pu = 1.0

    def __init__(self, context: Context) -> None:
        self.context = context
        self._sources = sources = Sources.of(context)
        self.settings: Any = sources.read(self.keys)
        self.profile_book = sources.profiles(self.settings)
        sources.raise_faults(self.settings)
        controls = []
        with self.settings.findings.collecting():
            controls = list(self.controls())
        voltages = self._interface_voltages()
        sources.raise_faults(self.settings)
        for notice in self.settings.findings.notices:
            log.info("%s", notice)
        tables = ControlTable.of(controls, context.day, voltages)
        day, progress = context.day, context.workspace.progress
        horizon = Horizon(day.periods, day.period_hours, day.scenarios, day.probabilities)
        terms = Terms.of(self.settings, horizon)
        self._simulated_model = SimulatedModel(_AtInterface(self), tables, terms, progress)

    @abstractmethod
    def controls(self) -> Sequence[Control]:
        """Called once, before any power flow, so this is also the place to load a model."""

    @abstractmethod
    def power_flow(self, state: State) -> Reading:
        """Set the controls, solve, and read the result, or raise `PowerFlowError`."""

    def reset(self) -> None:
        """Forget any warm start. Called before each scenario, and after a failed power flow."""
        return

    def profile(self, name: str) -> Floats:
        """A profile of the scenario or of this DSO's own, as [scenario, period]."""
        values = self.profile_book.get(name, self.settings, "profiles", math.inf)
        if values is None:
            self._sources.raise_faults(self.settings)
        day = self.context.day
        return np.broadcast_to(np.asarray(values), (len(day.scenarios), day.periods))

    def offer_p(self, agreed: Setpoint | None) -> ActiveOffer:
        return active_offer(make_offer(self._simulated_model, "p", agreed))

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer:
        return reactive_offer(make_offer(self._simulated_model, "q", agreed))

    def dispatch(self, agreed: Setpoint) -> Delivery:
        found = deliver(self._simulated_model, agreed)
        path = self.context.workspace.folder / DISPATCH_FILE
        self._write(path, [each.detail for each in found.agreed])
        return found.delivery

    def _interface_voltages(self) -> tuple[float, float, float]:
        interface = self.settings.interface
        market_pu = self.settings.market_voltage_pu or self.source_voltage_pu
        interface.rising("p_min_mw", "p_max_mw")
        interface.rising("q_min_mvar", "q_max_mvar")
        low, high = interface.vm_min_pu, interface.vm_max_pu
        if interface.rising("vm_min_pu", "vm_max_pu") and not low <= market_pu <= high:
            problem = f"{market_pu:g} p.u. is outside the interface's limits, {low:g} to {high:g}"
            self.settings.fault("market_voltage_pu", problem, "Change it, or widen [interface]")
        return low, high, market_pu

    def _write(self, path: Path, iterates: Sequence[Iterate]) -> None:
        names = self._simulated_model.tables[0].names
        header = ["scenario", "period", "p_mw", "q_mvar", "v_pu", *names, "tightest_limit"]
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file)
            table.writerow(map(spreadsheet_text, header))
            for scenario, iterate in zip(self.context.day.scenarios, iterates, strict=True):
                for period, (values, sample) in enumerate(
                    zip(iterate.values, iterate.samples, strict=True)
                ):
                    row = int(sample.excess.argmax())
                    tightest = sample.describe(row) if np.isfinite(sample.excess[row]) else ""
                    numbers = [*iterate.flows[period], values[VOLTAGE], *values[:VOLTAGE]]
                    cells = [period + 1, *map(float, numbers), spreadsheet_text(tightest)]
                    table.writerow([spreadsheet_text(scenario), *cells])


@dataclass(frozen=True)
class _AtInterface:
    """The DSO's simulator, with the limits under [interface] added to its readings."""

    dso: SimulatedDso

    def reset(self) -> None:
        self.dso.reset()

    def power_flow(self, state: State) -> Reading:
        reading = self.dso.power_flow(state)
        if not isinstance(reading, Reading):
            raise GridpactError(f"power_flow returned {type(reading).__name__}, not a Reading.")
        bounds, copies = self.dso.settings.interface, self.dso.settings.copies
        limits = [
            Limit(
                f"{name} at the interface",
                flow * copies,
                low=-math.inf if low is None else low,
                high=math.inf if high is None else high,
                unit=unit,
            )
            for name, unit, flow, low, high in (
                ("P", "MW", reading.p_mw, bounds.p_min_mw, bounds.p_max_mw),
                ("Q", "MVAr", reading.q_mvar, bounds.q_min_mvar, bounds.q_max_mvar),
            )
            if low is not None or high is not None
        ]
        return replace(reading, limits=(*reading.limits, *limits))
