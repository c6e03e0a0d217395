"""DSOs on simulators that are one line of arithmetic."""

from gridpact import Control, SimulatedDso
from gridpact.operators.simulators.simulated import model_of as model_of


def simulated(context, controls, power_flow):
    class Dso(SimulatedDso):
        def controls(self):
            return controls

        def power_flow(self, state):
            return power_flow(state, **state.controls)

    return Dso(context)


def wind(available, price=30.0):
    return Control("wind", 0, available, neutral=available, price_eur=price, is_generation=True)
