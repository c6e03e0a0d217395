"""`activations.csv`: the reserved band, and each scenario's order or the day's activation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...grids.grid import Bools, Floats
from ...schemas.market import Quantity
from ..record import RunRecord

ACTIVATIONS_FILE = "activations.csv"
_FIGURES = ("reserved_down", "reserved_up", "activated", "beyond")
# In MW or MVAr. An order that passes its band by less is the solver's last digits.
TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Activation:
    """One DSO's active or reactive power by period, in MW or MVAr from the scenario's baseline.

    `activated` is positive for more import. Both sides of the reservation are zero or more.
    """

    dso: str
    quantity: Quantity
    scenario: str
    reserved_down: Floats
    reserved_up: Floats
    activated: Floats

    @property
    def beyond(self) -> Floats:
        """How far the activation went outside the reservation, either way."""
        excess = np.maximum(self.activated - self.reserved_up, -self.activated - self.reserved_down)
        return np.where(excess > TOLERANCE, excess, 0.0)

    @property
    def sufficed(self) -> Bools:
        return self.beyond == 0


def activations(record: RunRecord) -> list[Activation]:
    """One for each DSO and power with a reservation, and each scenario."""
    found = []
    for dso, setpoint in record.setpoints.items():
        for quantity in record.stages:
            if reserved := setpoint.reserved(quantity):
                down, up = np.array(reserved.down), np.array(reserved.up)
                orders = zip(record.terms.day.scenarios, record.orders(dso, quantity), strict=True)
                found += [Activation(dso, quantity, name, down, up, own) for name, own in orders]
    return found


def activation_table(record: RunRecord) -> pd.DataFrame:
    rows = [
        (each.dso, period, each.quantity, each.scenario, *figures)
        for each in activations(record)
        for period, figures in enumerate(np.transpose([getattr(each, n) for n in _FIGURES]), 1)
    ]
    return pd.DataFrame(
        rows, columns=pd.Index(["dso", "period", "quantity", "scenario", *_FIGURES])
    )
