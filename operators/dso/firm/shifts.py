"""An envelope's shifts: what each group of devices is worth at the interface, by AC solves.

Each group is pushed to its full rate, alone and with the others, in every covered scenario. The
least import is convex in the rate, so the line from no push to full push is within reach all along.
The free part is then narrowed until the same holds at full curtailment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....audit.outcomes import Effort
from ....grids.grid import Floats
from ....opf.solvers import Solver
from ....schemas.market import Shift, ShiftPrice
from ...planning.effort import effort_of
from ...planning.workers import Task, Workers
from ..feeder import interface_flow
from ..offer import Envelope
from ..problems import Direction
from .coverage import Common
from .groups import Devices, Group
from .pinned import pinned_edge
from .reach import Reach

# Where less than this share of a push arrives, the feeder's own limits are in its way.
LEAST_GAIN = 0.25
# Up, then down.
SIGNS = np.array([1.0, -1.0])[:, None]


@dataclass(frozen=True, eq=False)
class _Pushed:
    """[way, period] flows of one scenario, and the share of the push that its grid took."""

    flow: Floats
    share: Floats
    effort: Effort


class _Prober:
    """Pushes groups at [way, group, period] rates in all covered scenarios."""

    def __init__(self, reaches: Sequence[Reach], common: Common, workers: Workers) -> None:
        self.reaches, self.common, self.workers = reaches, common, workers
        self.case = reaches[0].pin.day.case
        self.devices = Devices(self.case)
        self.groups = self.devices.groups([reach.pin.anchor for reach in reaches])
        self.effort = Effort()

    def pushes_mw(self, reach: Reach, rates_mw: Floats) -> Floats:
        """[way, group, period, device]."""
        push = partial(self.devices.push_mw, reach.pin.anchor)
        return np.array([list(map(push, self.groups, way)) for way in SIGNS[:, None] * rates_mw])

    def edge(self, direction: Direction, rates_mw: Floats) -> tuple[Floats, Floats]:
        """[way, period]: the edge that all scenarios reach, and the share that all of them take."""
        tasks = []
        for reach in self.reaches:
            name = self.case.horizon.scenarios[reach.pin.day.scenario]
            pushes_mw = self.pushes_mw(reach, rates_mw).sum(axis=1)
            run = partial(_push, reach, self.workers.solver, direction, pushes_mw)
            tasks.append(Task(f"{self.case.name}, offer of P (shifts), scenario {name}", run))
        pushed = self.workers.map(tasks, "shifts")
        self.effort = sum((each.effort for each in pushed), self.effort)
        flows = np.array([each.flow for each in pushed]) - self.common.spread[:, None]
        shared = flows.max(axis=0) if direction == Direction.LOWEST else flows.min(axis=0)
        return shared, np.min([each.share for each in pushed], axis=0)

    def gains_mw(self, rates_mw: Floats) -> tuple[Floats, Floats]:
        """How far the least import moves, each way, and the share of the push that was taken."""
        flow, share = self.edge(Direction.LOWEST, rates_mw)
        return np.maximum(SIGNS * (flow - self.common.lowest), 0.0), share


def find_envelope(
    reaches: Sequence[Reach], common: Common, workers: Workers
) -> tuple[Envelope, Effort]:
    """`reaches` and the rows of `common.spread` are those of the covered scenarios."""
    prober, copies = _Prober(reaches, common, workers), reaches[0].pin.day.case.copies
    highest, shifts, prices = common.highest, [], []
    if prober.groups:
        rates_mw, gains_mw = _measure_gains(prober)
        highest, scale = _fit_under_full_curtailment(prober, rates_mw, gains_mw)
        rates_mw, gains_mw = rates_mw * scale, gains_mw * scale
        pushes_mw = np.abs([prober.pushes_mw(reach, rates_mw) for reach in reaches]).mean(axis=0)
        eur_per_mwh = _ratio(pushes_mw @ prober.devices.eur_per_mwh, gains_mw, 0.0)
        for index, group in enumerate(prober.groups):
            if gains_mw[:, index].any(axis=1).all():
                shifts.append(_shift(group, rates_mw[:, index], gains_mw[:, index], copies))
                up, down = eur_per_mwh[:, index].tolist()
                prices.append(ShiftPrice(up_eur_per_mwh=up, down_eur_per_mwh=down))
    envelope = Envelope(common.lowest * copies, highest * copies, tuple(shifts), tuple(prices))
    return envelope, prober.effort


def _measure_gains(prober: _Prober) -> tuple[Floats, Floats]:
    """[way, group, period]: the rates that the grid can take, and their gains at the interface."""
    groups = prober.groups
    rates_mw = np.array([[group.up_mw for group in groups], [group.down_mw for group in groups]])
    together_mw, share = prober.gains_mw(rates_mw)
    if share.min() < 1 - 1e-3:
        rates_mw = rates_mw * np.where(share > 1e-3, share, 0.0)[:, None]
        together_mw, _ = prober.gains_mw(rates_mw)
    gains_mw = together_mw[:, None]
    if len(groups) > 1:
        picks = np.identity(len(groups))[:, :, None]
        alone_mw = np.stack([prober.gains_mw(rates_mw * pick)[0] for pick in picks], axis=1)
        # Pushed together, groups add to each other's losses; each bears its part of that.
        gains_mw = alone_mw * _ratio(together_mw, alone_mw.sum(axis=1), 0.0)[:, None]
    arrives = (gains_mw > LEAST_GAIN * rates_mw) & (
        rates_mw > 1e-4 * prober.reaches[0].pin.day.unit_mva
    )
    return rates_mw * arrives, gains_mw * arrives


def _fit_under_full_curtailment(
    prober: _Prober, rates_mw: Floats, gains_mw: Floats
) -> tuple[Floats, Floats]:
    """The free part's upper limit, and per period the share of the shifts that fits with it."""
    common, tolerance = prober.common, prober.reaches[0].pin.day.firm_tolerance_mva
    pushed, _ = prober.edge(Direction.HIGHEST, rates_mw)
    lacking = np.maximum(common.highest - (pushed - SIGNS * gains_mw.sum(axis=1)).min(axis=0), 0.0)
    room = common.highest - common.lowest + tolerance / 2
    scale = np.minimum(_ratio(room, lacking, 1.0), 1.0)
    fitted = common.highest - scale * lacking
    return np.maximum(fitted, np.minimum(common.base, fitted + tolerance / 2)), scale


def _shift(group: Group, rates_mw: Floats, gains_mw: Floats, copies: int) -> Shift:
    up_weight, down_weight = _ratio(rates_mw, gains_mw, 1.0).tolist()
    up_mw, down_mw = (gains_mw * copies).tolist()
    return Shift(
        up_mw=up_mw,
        down_mw=down_mw,
        up_weight=up_weight,
        down_weight=down_weight,
        energy_min_mwh=(group.energy_min_mwh * copies).tolist(),
        energy_max_mwh=(group.energy_max_mwh * copies).tolist(),
    )


def _push(reach: Reach, solver: str, direction: Direction, pushes_mw: Floats) -> _Pushed:
    tally = Solver(solver)
    start = reach.points["min_p" if direction == Direction.LOWEST else "max_p"]
    edges = [pinned_edge(reach.pin, tally, direction, push_mw, start) for push_mw in pushes_mw]
    flow = np.array([interface_flow(edge.states, "p") for edge in edges])
    return _Pushed(flow, np.array([edge.share for edge in edges]), effort_of(tally))


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full_like(below, otherwise), where=below > 0)
