"""A simulator's dispatch at other interface voltages. Its own regulators act as they will."""

import numpy as np

from ...grids.ac.admittance import Complexes
from ...grids.grid import Floats, Ints
from ..dso.taps import reach_pu
from ..dso.voltage_band import TOLERANCE
from .search.controls import VOLTAGE
from .search.probe import DivergedError, Probe, Sample

# A tap in steps keeps its low side within one step. In order of preference, these are the shares
# of that step that lie above the dispatched voltage.
DEAD_BANDS = (0.5, 0.0, 1.0)


class SimulatedResponse:
    """The substation's taps undo a change of the voltage, and all else stays at `values`."""

    def __init__(self, probe: Probe, values: Floats) -> None:
        self.probe, self.values, self.taps = probe, values, probe.table.substation_taps
        self.reach_pu = reach_pu(self.taps, values[:, self.taps.columns], values[:, VOLTAGE])
        self._dead_bands = [self._dead_band(period) for period in range(len(values))]

    def excess(self, periods: Ints, v_pu: Floats) -> Floats:
        rows = map(self._in_whole_steps, periods.tolist(), v_pu)
        return np.array(list(map(self._excess, periods.tolist(), rows)))

    def mva(self, periods: Ints, v_pu: Floats) -> Complexes:
        """Taps that follow do so smoothly here, or one step would pass for a slope."""
        samples = map(self._sample, periods.tolist(), map(self._followed, periods.tolist(), v_pu))
        return np.array([complex(*each.rows[:2].real) if each else np.nan for each in samples])

    def _dead_band(self, period: int) -> float | None:
        """The first at whose two edges the limits hold. With none, taps in steps stay."""
        values, taps = self.values[period], self.taps
        if not taps.step.any():
            return DEAD_BANDS[0]
        # As a share of the voltage, a step is largest at the lowest ratio.
        step = (taps.step / taps.ratio_min[period]).max()

        def holds(steps: float) -> bool:
            row = values.copy()
            row[VOLTAGE] *= 1 + steps * step
            return not steps or self._excess(period, row) <= TOLERANCE

        return next((above for above in DEAD_BANDS if holds(above) and holds(above - 1)), None)

    def _followed(self, period: int, v_pu: float) -> Floats:
        row, taps = self.values[period].copy(), self.taps
        follows = (taps.step == 0) | (self._dead_bands[period] is not None)
        wanted = row[taps.columns] * (v_pu / row[VOLTAGE]) ** (taps.sign * follows)
        row[taps.columns] = np.clip(wanted, taps.ratio_min[period], taps.ratio_max[period])
        row[VOLTAGE] = v_pu
        return row

    def _in_whole_steps(self, period: int, v_pu: float) -> Floats:
        row, taps, above = self._followed(period, v_pu), self.taps, self._dead_bands[period] or 0.0
        stepped = taps.step > 0
        columns, lowering = taps.columns[stepped], (taps.sign * taps.step)[stepped]
        before = self.values[period, columns]
        steps = (row[columns] - before) / lowering
        row[columns] = before + lowering * np.ceil(steps - np.clip(above, 1e-9, 1 - 1e-9))
        return row

    def _excess(self, period: int, row: Floats) -> float:
        sample = self._sample(period, row)
        return float(sample.excess.max()) if sample else np.inf

    def _sample(self, period: int, row: Floats) -> Sample | None:
        try:
            return self.probe.sample(period, row)
        except DivergedError:
            return None
