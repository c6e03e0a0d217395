"""`purchases.csv`: each order that the TSO gave a DSO, its price, and its cause."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...audit.outcomes import stage_file
from ...audit.verify import usable_states
from ...grids.grid import Floats
from ...grids.outages import names_of
from ...scenarios.case import TsoCase
from ...schemas.market import Quantity, Setpoint
from ..record import POWERS, RunRecord
from ..run_files import RunFiles
from .causes import Cause, CauseFinder
from .loadings import load_states
from .settlement import ABSOLUTE_EUR, Settlement

ORDER_COLUMNS = ["dso", "period", "quantity", "time", "power", "energy", "paid_eur", "price_eur"]
CAUSE_COLUMNS = ["cause", "element", "outage", "scenario", "value", "limit", "unit"]
CHEAPER, SHIFT, UNKNOWN = "cheaper", "shift", "unknown"
# In MW or MVAr. Less is what an interior-point method leaves of no order.
LEAST_ORDER = 0.01

# By DSO, power and period from 1: the cells of CAUSE_COLUMNS.
Causes: TypeAlias = Mapping[tuple[str, str, int], tuple[object, ...]]


def order_table(record: RunRecord, settlement: Settlement) -> pd.DataFrame:
    """`ORDER_COLUMNS` but for the time. The payment is the TSO's, or else what the offer asks.

    Orders that differ by scenario give one row of expectations.
    """
    rows = []
    for dso, account in settlement.accounts.items():
        for quantity, _, unit in POWERS:
            energy, paid, received = (
                account.columns[f"{quantity}_{name}"]
                for name in (f"ordered_{unit}h", "paid_eur", "received_eur")
            )
            eur = received if paid is None else paid
            if quantity not in record.stages or energy is None or eur is None:
                continue
            power = energy / record.terms.day.period_hours
            is_order = np.abs(record.orders(dso, quantity)).max(axis=0) >= LEAST_ORDER
            either_way = energy_either_way(record, dso, quantity)
            price = eur / np.where(is_order & (either_way > 0), either_way, np.nan)
            rows += [
                (dso, t + 1, quantity, power[t], energy[t], eur[t], price[t])
                for t in np.flatnonzero(is_order | (np.abs(eur) >= ABSOLUTE_EUR)).tolist()
            ]
    return pd.DataFrame(rows, columns=pd.Index([c for c in ORDER_COLUMNS if c != "time"]))


def energy_either_way(record: RunRecord, dso: str, quantity: Quantity) -> Floats:
    """By period, the expected MWh or MVArh that a payment is for."""
    return record.bought(dso, quantity).sum(axis=0) * record.terms.day.period_hours


def find_causes(files: RunFiles, case: TsoCase, orders: pd.DataFrame) -> Causes:
    record, found = files.record, {}
    for quantity in record.stages:
        if not (orders.quantity == quantity).any():
            continue
        states = usable_states(case, load_states(files, case, stage_file(quantity)))
        finder = CauseFinder(case, quantity, record.stages, states)
        for index, interface in enumerate(case.interfaces):
            own = orders[(orders.dso == interface.dso) & (orders.quantity == quantity)]
            if not len(own):
                continue
            periods, order = own.period.to_numpy() - 1, record.orders(interface.dso, quantity)
            limits = finder.causes(index, np.where(np.abs(order) >= LEAST_ORDER, order, 0.0))
            setpoint = record.setpoints[interface.dso]
            for period in periods.tolist():
                is_shift = quantity == "p" and _makes_up(setpoint, order, period, limits)
                other = SHIFT if is_shift else CHEAPER
                cells = _cells(case, limits[period]) if period in limits else (other,)
                found[interface.dso, quantity, period + 1] = cells
    return found


def with_causes(orders: pd.DataFrame, causes: Causes) -> pd.DataFrame:
    keys = zip(orders.dso, orders.quantity, orders.period, strict=True)
    rows = [dict(zip(CAUSE_COLUMNS, causes.get(key, (UNKNOWN,)), strict=False)) for key in keys]
    return orders.join(pd.DataFrame(rows, columns=pd.Index(CAUSE_COLUMNS)))


def _makes_up(setpoint: Setpoint, order: Floats, period: int, limits: Mapping[int, Cause]) -> bool:
    """Whether the period's widest order mostly makes up for energy that was shifted for a limit."""
    scenario = int(np.abs(order[:, period]).argmax())
    if not (shifts := setpoint.in_scenario(scenario).p_shift_mw):
        return False
    shift_mw, order_mw = np.sum(shifts, axis=0), order[scenario, period]
    is_mostly_shift = shift_mw[period] * order_mw >= order_mw**2 / 2
    return is_mostly_shift and any(
        shift_mw[period] * shift_mw[other] < -(LEAST_ORDER**2) for other in limits
    )


def _cells(case: TsoCase, cause: Cause) -> tuple[object, ...]:
    (outage,) = names_of(case.network.grid, [cause.outage])
    scenario = case.horizon.scenarios[cause.scenario]
    return cause.kind, cause.element, outage, scenario, cause.value, cause.limit, cause.unit
