"""A goal as a search on a simulator, in one scenario. Controls with a reservoir are its devices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...audit.outcomes import Effort
from ...grids.grid import Floats
from ..dso.goal import PUSH_WORTH, Dispatch, Goal
from ..dso.model import Devices
from .response import SimulatedResponse
from .search.controls import VOLTAGE, ControlTable
from .search.objective import COLUMN, Leverage, Objective
from .search.probe import Iterate, Probe
from .search.search import measure_leverage, search
from .simulator import Control, Reading, Simulator, State

# While devices are pinned, the search has one more control: the MW of the push that are refused.
REFUSED = VOLTAGE - 1


@dataclass(frozen=True, eq=False)
class SimulatedFeeder:
    probe: Probe

    def solve(self, goal: Goal, starts: Sequence[Dispatch[Iterate]] = ()) -> Dispatch[Iterate]:
        probe, table = self.probe, self.probe.table
        start = next((each.detail for each in starts if each.scenario == probe.scenario), None)
        if goal.pinned:
            found, share = self._search_pinned(goal, goal.pinned, start or goal.pinned.detail)
        else:
            found = search(probe, Objective.of(goal, table, lambda: self._leverage), start)
            share = np.ones(len(found.values))
        device_mw = (found.values - table.neutral)[:, list(table.reservoirs)]
        stored_mw = devices_of([table]).stored_mw(device_mw)
        initial_mwh = np.array([store.initial_mwh for store in table.reservoirs.values()])
        return Dispatch(
            scenario=probe.scenario,
            flows={quantity: found.flows[:, column] for quantity, column in COLUMN.items()},
            v_pu=found.values[:, VOLTAGE],
            cost_eur=table.cost_eur(found.values),
            device_mw=device_mw,
            device_mwh=initial_mwh + stored_mw.cumsum(axis=0) * table.period_hours,
            push_share=share,
            effort=Effort(solves=1),
            detail=found,
        )

    def response(self, dispatch: Dispatch[Iterate]) -> SimulatedResponse:
        return SimulatedResponse(self.probe, dispatch.detail.values)

    @property
    def voltage_limits_pu(self) -> tuple[float, float]:
        table = self.probe.table
        return float(table.low[0, VOLTAGE]), float(table.high[0, VOLTAGE])

    @cached_property
    def _leverage(self) -> Leverage:
        return measure_leverage(self.probe)

    def _search_pinned(
        self, goal: Goal, pinned: Dispatch[Iterate], start: Iterate
    ) -> tuple[Iterate, Floats]:
        """The result in the simulator's own controls, and the share of the push that was taken."""
        own, leverage = self.probe, self._leverage
        push_mw = np.zeros_like(pinned.device_mw) if goal.push_mw is None else goal.push_mw
        size_mw = np.abs(push_mw).sum(axis=1)
        table = _pinned_table(own.table, pinned.detail.values, size_mw)
        devices = [own.table.names[column] for column in own.table.reservoirs]
        by_period = dict(enumerate(push_mw, start=table.first_period))
        simulator = _Pushed(own.simulator, devices, by_period, table.names[-1])
        probe = Probe(simulator, table, own.scenario, own.scenario_name)
        extended = leverage._replace(mva_per_unit=_with_refused(leverage.mva_per_unit, 0.0))
        objective = Objective.of(goal, table, lambda: extended)
        objective.surcharge[REFUSED] = PUSH_WORTH * leverage.dearest_eur_per_mwh
        # With all of the push refused, the start is known to keep the limits.
        found = search(probe, objective, probe.evaluate(_with_refused(start.values, size_mw)))
        own.power_flows += probe.power_flows
        share = 1 - found.values[:, REFUSED] / np.where(size_mw > 0, size_mw, 1.0)
        return Iterate(np.delete(found.values, REFUSED, axis=1), found.samples), share


def devices_of(tables: Sequence[ControlTable]) -> Devices:
    """With the power that each has in all of these scenarios."""
    columns, stores = list(tables[0].reservoirs), tables[0].reservoirs.values()
    return Devices(
        charge_mw=np.min([table.high - table.neutral for table in tables], axis=0)[:, columns],
        discharge_mw=np.min([table.neutral - table.low for table in tables], axis=0)[:, columns],
        charge_efficiency=np.array([store.charge_efficiency for store in stores]),
        discharge_efficiency=np.array([store.discharge_efficiency for store in stores]),
        min_mwh=np.array([store.min_mwh for store in stores]),
        max_mwh=np.array([store.max_mwh for store in stores]),
        eur_per_mwh=tables[0].price_eur[columns],
        initial_mwh=np.array([store.initial_mwh for store in stores]),
    )


def _pinned_table(table: ControlTable, values: Floats, size_mw: Floats) -> ControlTable:
    is_device = np.isin(np.arange(values.shape[1]), list(table.reservoirs))
    low, high, neutral = (
        _with_refused(np.where(is_device, values, each), refused_mw)
        for each, refused_mw in ((table.low, 0.0), (table.high, size_mw), (table.neutral, 0.0))
    )
    # Longer than any other name, so that it is none of them.
    refused = Control("refused " + max(table.names, key=len, default=""), 0.0, size_mw)
    controls = [*(replace(control, reservoir=None) for control in table.controls), refused]
    return ControlTable(controls, table.period_hours, low, high, neutral, table.first_period)


def _with_refused(by_column: Floats, refused: Floats | float) -> Floats:
    return np.insert(by_column, VOLTAGE, refused, axis=-1)


@dataclass(frozen=True, eq=False)
class _Pushed:
    """The simulator with the push added to its `devices`, less what the control `refused` says."""

    simulator: Simulator
    devices: Sequence[str]
    push_mw: Mapping[int, Floats]
    refused: str

    def reset(self) -> None:
        self.simulator.reset()

    def power_flow(self, state: State) -> Reading:
        controls, push_mw = dict(state.controls), self.push_mw[state.period]
        share = 1 - controls.pop(self.refused) / (np.abs(push_mw).sum() or 1.0)
        for name, mw in zip(self.devices, (share * push_mw).tolist(), strict=True):
            controls[name] += mw
        return self.simulator.power_flow(replace(state, controls=controls))
