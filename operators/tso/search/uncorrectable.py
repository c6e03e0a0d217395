"""What decides that no action can secure an outage, and what is then reported of it."""

import numpy as np

from ....audit.outcomes import Violation
from ....audit.states import States
from ..grid_model import GridModel
from .problem import Problem

# Less than this past a limit may still pass the verdict, so the plan goes on paying for it.
HOPELESS_PU = 2e-3


class WithReactiveRelief(GridModel):
    """Each DSO gives or takes reactive power up to the size of its largest flows.

    That stands in for offers that have not yet been made.
    """

    def balance_power(self) -> None:
        day = self.day
        reach = (np.abs(day.flow_mw) + np.abs(day.flow_mvar)).max(axis=0) / self.unit_mva
        for interface, most in zip(day.case.interfaces, reach.tolist(), strict=True):
            self.inject(interface.bus, 0.0, self.model.variable(-most, most))
        super().balance_power()


def worst_violation(problem: Problem, normal_and_outage: States) -> Violation | None:
    """Of the outage state, by power flow."""
    found = problem.verify(normal_and_outage).violations
    own = (each for each in found if each.outage is not None and each.kind != "missing_state")
    return next(own, None)
