"""A DSO in an operated day: each period's offers and dispatch, and the whole day's delivery."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic

from ...grids.grid import Floats
from ...schemas.control import Now
from ...schemas.errors import LimitsError
from ...schemas.files import write_text
from ...schemas.market import Delivery, Series, Setpoint, VoltageBand
from ..planning.periods import Periods
from ..roles import ActiveOffer, ReactiveOffer
from .delivery import Dispatches, beside_uncoordinated, deviation_cost_eur, dispatch_goal, follow
from .firm.offer_range import firm_offer
from .goal import Detail, Dispatch
from .model import DsoModel, OperableModel
from .offer import active_offer, reactive_offer

DELIVERY_FILE = "delivery.json"

log = logging.getLogger("gridpact")


@dataclass(frozen=True)
class DsoPeriod(Generic[Detail]):
    """Steps 1, 3 and 5 for one period. `keep` stores a dispatch's first period in a folder."""

    day: OperableModel[Detail]
    now: Now
    periods: Periods
    keep: Callable[[Path, Dispatch[Detail]], None]

    def offer_p(self, agreed: Setpoint | None) -> ActiveOffer:
        """Energy that the devices must take in or give back is left to the TSO to place in time."""
        start_mwh, end_mwh = self._energies_mwh
        try:
            offer = firm_offer(self._window(start_mwh), "p", agreed, end_mwh - start_mwh)
        except LimitsError as error:
            log.info("The feeder needs that energy moved for its own limits: %s", error)
            offer = firm_offer(self._window(end_mwh), "p", agreed)
        return active_offer(offer)

    def offer_q(self, agreed: Setpoint | None) -> ReactiveOffer:
        """In a second stage only this period is ordered, so the devices may move to serve it."""
        window = self._window(self._energies_mwh[1])
        return reactive_offer(firm_offer(window, "q", agreed, pins=agreed is None))

    def dispatch(self, agreed: Setpoint) -> Delivery:
        model, stages = self._window(self._energies_mwh[1]), self.now.stages
        found, folder = follow(model, agreed, stages), self.periods.folder(self.now.period)
        (dispatch,), terms = found.agreed, model.terms
        deviation_eur = deviation_cost_eur(terms, dispatch_goal(model, agreed, 0, stages), dispatch)
        costs = {
            "dispatch_cost_eur": (float(dispatch.cost_eur[0]) * terms.copies,),
            "deviation_cost_eur": (float(deviation_eur[0]),),
        }
        write_text(
            folder / DELIVERY_FILE, found.delivery.model_copy(update=costs).model_dump_json()
        )
        self.keep(folder, dispatch)
        self.periods.carry_over(self.day.devices, self.now, dispatch.device_mw[0])
        return found.delivery

    @cached_property
    def _energies_mwh(self) -> tuple[Floats, Floats]:
        return self.periods.energies_mwh(self.day.devices, self.now)

    def _window(self, end_mwh: Floats) -> DsoModel[Detail]:
        terms = self.day.terms
        if terms.kind == "reserve":
            terms = terms.in_known_weather()
        horizon = replace(self.day.terms.horizon, periods=self.now.day.periods)
        start_mwh = self._energies_mwh[0]
        return self.day.window(replace(terms, horizon=horizon), self.now.window, start_mwh, end_mwh)


def day_delivered(day: DsoModel[Detail], periods: Periods, agreed: Setpoint) -> Dispatches[Detail]:
    """What was delivered period by period, beside the day that the DSO would have had alone."""
    files = (folder / DELIVERY_FILE for folder in periods.folders(day.terms.horizon.periods))
    parts = [Delivery.model_validate_json(file.read_bytes()) for file in files]
    bands = [part.voltage_band for part in parts]
    delivery = Delivery.model_validate(
        {key: _first_periods(parts, key) for key in ("p_mw", "q_mvar", "v_pu")}
        | {
            "dispatch_cost_eur": (sum(part.dispatch_cost_eur[0] for part in parts),),
            "deviation_cost_eur": (sum(part.deviation_cost_eur[0] for part in parts),),
            "voltage_band": {key: _first_periods(bands, key) for key in VoltageBand.model_fields},
        }
    )
    return beside_uncoordinated(day, agreed, Dispatches(delivery, ()))


def _first_periods(bodies: Sequence[Any], key: str) -> tuple[Series] | None:
    """A slope that only some periods state is zero in the others."""
    tables = [getattr(body, key) for body in bodies]
    return (tuple(table[0][0] if table else 0.0 for table in tables),) if any(tables) else None
