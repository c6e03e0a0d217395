"""A substation's tap changers, which follow the TSO's voltage to hold their low side."""

from dataclasses import dataclass

import numpy as np

from ..grids.grid import Floats, Ints
from ..scenarios.case import Network


@dataclass(frozen=True, eq=False)
class SubstationTaps:
    """A feeder's tap changers at its interface bus, as `columns` of all its tap changers.

    `sign` is 1 where a higher ratio lowers the voltage at `low_side_bus`, and else -1.
    """

    columns: Ints
    low_side_bus: Ints
    sign: Floats
    ratio_min: Floats
    ratio_max: Floats

    @staticmethod
    def of(network: Network) -> "SubstationTaps":
        branches, interface = network.grid.branches, network.grid.generators.bus[0]
        taps = network.tap_changers if network.controls.tap_changers else ()
        branch = np.array([tap.branch for tap in taps], dtype=np.int64)
        start, end = branches.from_bus[branch], branches.to_bus[branch]
        columns = np.flatnonzero((start == interface) | (end == interface))
        return SubstationTaps(
            columns,
            np.where(start == interface, end, start)[columns],
            np.where(start == interface, 1.0, -1.0)[columns],
            np.array([taps[column].ratio_min for column in columns]),
            np.array([taps[column].ratio_max for column in columns]),
        )

    def undo(self, tap_ratio: Floats, rise: Floats) -> Floats:
        """All [state, tap] ratios, once these have undone a rise of the voltage by this factor."""
        moved = tap_ratio.copy()
        wanted = tap_ratio[:, self.columns] * rise**self.sign
        moved[:, self.columns] = np.clip(wanted, self.ratio_min, self.ratio_max)
        return moved
