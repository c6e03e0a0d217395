"""A simulator as a DSO's model: its feeder in every scenario, solved here and one at a time."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...grids.grid import Floats
from ...schemas.market import Quantity
from ..dso.goal import FIRM_TOLERANCE
from ..dso.model import Devices, Feeder, Result, Terms
from .feeder import SimulatedFeeder, devices_of
from .search.controls import ControlTable
from .search.objective import COLUMN
from .search.probe import DivergedError, Iterate, Probe
from .search.search import measure_leverage
from .simulator import Simulator

log = logging.getLogger("gridpact")


@dataclass(frozen=True, eq=False)
class SimulatedModel:
    simulator: Simulator
    tables: Sequence[ControlTable]
    terms: Terms
    progress: Callable[[int, int, str], None]
    whole_day: "SimulatedModel | None" = None

    def run(
        self, jobs: Mapping[int, Callable[[Feeder[Iterate]], Result]], step: str, activity: str
    ) -> list[Result]:
        return self._probe_each(
            list(jobs), lambda probe: jobs[probe.scenario](SimulatedFeeder(probe)), activity
        )

    @cached_property
    def load_flows(self) -> Mapping[Quantity, Floats]:
        """Their expectation, since a simulator's loads may vary by scenario."""
        by_scenario = self._probe_each(
            self.terms.scenarios,
            lambda probe: probe.evaluate(probe.table.without_generation()).flows,
            "baseline",
        )
        flows = np.tensordot(self.terms.horizon.probabilities, by_scenario, axes=1)
        return {quantity: flows[:, column] for quantity, column in COLUMN.items()}

    @cached_property
    def devices(self) -> Devices:
        return devices_of(self.tables)

    def window(
        self, terms: Terms, periods: slice, start_mwh: Floats, end_mwh: Floats
    ) -> "SimulatedModel":
        tables = [table.window(periods, start_mwh, end_mwh) for table in self.tables]
        return SimulatedModel(self.simulator, tables, terms, self.progress, self)

    @property
    def size_mva(self) -> float:
        return (self.whole_day or self)._peak_load_mw

    @cached_property
    def _peak_load_mw(self) -> float:
        """A feeder with no load at all is measured in MVA."""
        try:
            return max(float(self.load_flows["p"].max()), 0.0) or 1.0
        except DivergedError:
            # It needs its generation to have a power flow, so its schedule sizes it.
            sized = self._probe_each(self.terms.scenarios, measure_leverage, "baseline")
            return max(each.size_mva for each in sized)

    @property
    def firm_tolerance_mva(self) -> float:
        return FIRM_TOLERANCE * self.size_mva

    def _probe_each(
        self, scenarios: Sequence[int], job: Callable[[Probe], Result], activity: str
    ) -> list[Result]:
        results = []
        for scenario in scenarios:
            self.progress(len(results), len(scenarios), activity)
            name = self.terms.horizon.scenarios[scenario]
            probe = Probe(self.simulator, self.tables[scenario], scenario, name)
            results.append(job(probe))
            log.info("%s, scenario %s: %d power flows", activity, name, probe.power_flows)
        self.progress(len(results), len(scenarios), activity)
        return results
