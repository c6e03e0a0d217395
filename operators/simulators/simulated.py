"""A DSO for any simulator that can set its controls, solve a power flow and read the result."""

import json
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ClassVar, Self

import numpy as np

from ...grids.grid import Floats
from ...scenarios.case import Horizon
from ...schemas.control import Now
from ...schemas.errors import GridpactError
from ...schemas.files import write_text
from ...schemas.market import Delivery, Quantity, Setpoint
from ..dso.delivery import deliver
from ..dso.model import Terms
from ..dso.offer import Offer, active_offer, reactive_offer
from ..dso.offer_range import make_offer
from ..dso.operation import DsoPeriod
from ..planning.periods import ENERGY_FILE, Periods, planned_energy_file, save_energy
from ..roles import ActiveOffer, Context, ReactiveOffer
from .dispatch_file import dispatch_rows, write_dispatch
from .model import SimulatedModel
from .operation import DayEnd, period_of
from .search.controls import ControlTable
from .search.probe import Iterate
from .settings import Settings, Sources
from .simulator import Control, Limit, Reading, State

OFFERED_FILE = "offered.json"

log = logging.getLogger("gridpact")


class SimulatedDso(ABC):
    """Give it `controls` and `power_flow`, and it makes the offers and the dispatch.

    For keys of your own, set `keys` to a subclass of `Settings`; they are then in `settings`.
    """

    keys: ClassVar[type[Settings]] = Settings
    source_voltage_pu = 1.0
    _made_with: tuple[tuple[Any, ...], dict[str, Any]]
    _as_known: "SimulatedDso | None" = None

    def __init_subclass__(cls, **options: Any) -> None:
        """It may read the weather anywhere, so each new weather gets an object made like this."""
        super().__init_subclass__(**options)
        if own_init := vars(cls).get("__init__"):

            @wraps(own_init)
            def init(self: SimulatedDso, *args: Any, **kwargs: Any) -> None:
                vars(self).setdefault("_made_with", (args, kwargs))
                own_init(self, *args, **kwargs)

            cls.__init__ = init

    def __init__(self, context: Context) -> None:
        self.context = context
        vars(self).setdefault("_made_with", ((context,), {}))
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
        offer = sources.offer(self.settings)
        terms = Terms.of(self.settings, horizon).offering(
            offer.kind, offer.confidence, offer.reserve_eur_per_mw_h
        )
        self._simulated_model = SimulatedModel(_AtInterface(self), tables, terms, progress)

    @abstractmethod
    def controls(self) -> Sequence[Control]:
        """Called once per object, before any power flow, so this is the place to load a model."""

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
        return active_offer(self._make_offer("p", agreed))

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer:
        return reactive_offer(self._make_offer("q", agreed))

    def dispatch(self, agreed: Setpoint) -> Delivery:
        model, day, folder = self._simulated_model, self.context.day, self.context.workspace.folder
        found = deliver(model, agreed, self._powers_offered())
        by_scenario = zip(day.scenarios, found.agreed, strict=True)
        rows = [row for name, each in by_scenario for row in dispatch_rows(name, each.detail)]
        write_dispatch(folder, model.tables[0].names, rows)
        held_mwh = [each.device_mwh for each in found.agreed]
        save_energy(folder / ENERGY_FILE, np.tensordot(day.probabilities, held_mwh, axes=1))
        if reason := self._why_not_operated():
            log.info("When the day is operated, it is held to this plan: %s", reason)
            return found.delivery.model_copy(update={"operates": False})
        return found.delivery

    def operate(self, now: Now) -> DsoPeriod[Iterate] | DayEnd:
        """What acts for it in one period, knowing the weather so far and the forecast after it."""
        context = self.context
        if context.scenario is None:
            raise GridpactError(f"{context.name} has no scenario, and so no plan to operate by.")
        if self._as_known is None or self._as_known.context.actual != now.actual:
            self._as_known = self._made_anew(now.actual)
        planned_energy = planned_energy_file(context.scenario, context.name)
        periods = Periods(context.workspace.folder, planned_energy, context.day.period_hours)
        model = self._as_known._simulated_model
        return DayEnd(model, periods) if now.is_over else period_of(model, now, periods)

    def _made_anew(self, actual: Mapping[str, Sequence[float]]) -> Self:
        def anew(value: Any) -> Any:
            return value.as_it_came(actual) if isinstance(value, Context) else value

        args, kwargs = self._made_with
        dso = type(self)(*map(anew, args), **{key: anew(each) for key, each in kwargs.items()})
        if dso.context.actual != actual:
            name = type(self).__name__
            raise GridpactError(f"{name} must take a context, and pass it on to SimulatedDso.")
        return dso

    def _why_not_operated(self) -> str | None:
        own = type(self)
        if own.operate is not SimulatedDso.operate:
            return None
        if self.context.scenario is None:
            return "it was started without a scenario"
        for method in ("offer_p", "offer_q", "dispatch"):
            if getattr(own, method) is not getattr(SimulatedDso, method):
                return f"it has its own {method}, and no operate to go with it"
        if len(self.context.day.scenarios) > 1 and not self._takes_weather_from_profiles():
            return "it reads no profile, and so cannot learn the weather that came"
        return None

    def _takes_weather_from_profiles(self) -> bool:
        return bool(self.profile_book.used)

    def _make_offer(self, quantity: Quantity, agreed: Setpoint | None) -> Offer:
        offer = make_offer(self._simulated_model, quantity, agreed)
        folder = self.context.workspace.folder
        if offer.firmness:
            folder.mkdir(parents=True, exist_ok=True)
            offered = sorted({*self._powers_offered(), quantity})
            write_text(folder / OFFERED_FILE, json.dumps(offered))
        return offer

    def _powers_offered(self) -> list[Quantity]:
        """Those of its firm offers, which its dispatch must keep even after a restart."""
        path = self.context.workspace.folder / OFFERED_FILE
        return json.loads(path.read_bytes()) if path.exists() else []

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


def model_of(dso: SimulatedDso) -> SimulatedModel:
    return dso._simulated_model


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
