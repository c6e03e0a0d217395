"""What was activated in an operated day, against the band that its plan reserved."""

from dataclasses import dataclass

import numpy as np

from ...grids.grid import Bools, Floats
from ...schemas.market import Quantity
from ..record import RunRecord

# In MW or MVAr. An order that passes its band by less is the solver's last digits.
TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Activation:
    """One DSO's active or reactive power by period, in MW or MVAr from the day's own baseline.

    `activated` is positive for more import. Both sides of the reservation are zero or more.
    """

    dso: str
    quantity: Quantity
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
    """One for each DSO and power with a reservation. A plan has none."""
    found = []
    for dso, setpoint in record.setpoints.items() if record.terms.operation else ():
        for quantity in record.stages:
            reserved, band = setpoint.reserved(quantity), record.band(dso, quantity)
            if reserved and band:
                activated = np.subtract(setpoint.planned(quantity, 0), band.base)
                down, up = np.array(reserved.down), np.array(reserved.up)
                found.append(Activation(dso, quantity, down, up, activated))
    return found
