"""An envelope's shifts: what each group of devices is worth at the interface, by AC solves.

Each group is pushed to its full rate, alone and with the others, in every covered scenario. The
least import is convex in the rate, so the line from no push to full push is within reach all along.
The free part is then narrowed until the same holds at full curtailment.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....audit.outcomes import Effort
from ....grids.grid import Floats
from ....schemas.market import Shift
from ..exploration import Exploration
from ..goal import Direction, Dispatch
from ..model import DsoModel, Feeder, Terms
from ..offer import Envelope
from ..offer_cost import shift_price
from .coverage import SharedRange
from .groups import Group, form_groups
from .pinning import firm_end

# Where less than this share of a push arrives, the feeder's own limits are in its way.
LEAST_GAIN = 0.25
# An end energy that takes every rate to its very limit would leave the TSO no interior point.
WITHIN_REACH = 1 - 1e-4
# Up, then down.
SIGNS = np.array([1.0, -1.0])[:, None]


class _PushTests:
    """Pushes groups at [way, group, period] rates in all covered scenarios."""

    def __init__(
        self,
        model: DsoModel,
        covered: Sequence[Exploration],
        shared: SharedRange,
        owed_mwh: Floats | None,
    ) -> None:
        self.model, self.covered, self.shared = model, covered, shared
        pinned = [each.reference for each in covered]
        self.groups = form_groups(model.devices, pinned, model.terms.horizon.period_hours, owed_mwh)
        self.effort = Effort()

    def pushes_mw(self, pinned: Dispatch, rates_mw: Floats) -> Floats:
        """[way, group, period, device]."""
        return np.array(
            [
                [group.push_mw(pinned, rate) for group, rate in zip(self.groups, way, strict=True)]
                for way in SIGNS[:, None] * rates_mw
            ]
        )

    def end(self, direction: Direction, rates_mw: Floats) -> tuple[Floats, Floats]:
        """[way, period]: the end that all scenarios reach, and the share that all of them take."""
        jobs = {
            each.reference.scenario: partial(
                _push, each, direction, self.pushes_mw(each.reference, rates_mw).sum(axis=1)
            )
            for each in self.covered
        }
        pushed = self.model.run(jobs, "offer of P (shifts)", "shifts")
        self.effort = sum((way.effort for ways in pushed for way in ways), self.effort)
        flows = np.array([[way.flows["p"] for way in ways] for ways in pushed])
        flows -= self.shared.spread[:, None]
        reached = flows.max(axis=0) if direction == Direction.LOWEST else flows.min(axis=0)
        return reached, np.min([[way.push_share for way in ways] for ways in pushed], axis=0)

    def gains_mw(self, rates_mw: Floats) -> tuple[Floats, Floats]:
        """How far the least import moves, each way, and the share of the push that was taken."""
        flow, share = self.end(Direction.LOWEST, rates_mw)
        return np.maximum(SIGNS * (flow - self.shared.lowest), 0.0), share


def find_envelope(
    model: DsoModel, covered: Sequence[Exploration], shared: SharedRange, owed_mwh: Floats | None
) -> tuple[Envelope, Effort]:
    """The rows of `shared.spread` are those of the `covered` scenarios."""
    tests, copies = _PushTests(model, covered, shared, owed_mwh), model.terms.copies
    highest, shifts, prices = shared.highest, [], []
    if tests.groups:
        rates_mw, gains_mw = _measure_gains(tests)
        highest, scale = _fit_under_full_curtailment(tests, rates_mw, gains_mw)
        rates_mw, gains_mw = rates_mw * scale, gains_mw * scale
        pushes_mw = np.abs([tests.pushes_mw(e.reference, rates_mw) for e in covered]).mean(axis=0)
        for index, group in enumerate(tests.groups):
            shift = _shift(group, rates_mw[:, index], gains_mw[:, index], model.terms)
            if gains_mw[:, index].any(axis=1).all() or shift.end_mwh:
                shifts.append(shift)
                prices.append(shift_price(model.devices, pushes_mw[:, index], gains_mw[:, index]))
    envelope = Envelope(shared.lowest * copies, highest * copies, tuple(shifts), tuple(prices))
    return envelope, tests.effort


def _measure_gains(tests: _PushTests) -> tuple[Floats, Floats]:
    """[way, group, period]: the rates that the grid can take, and their gains at the interface."""
    groups = tests.groups
    rates_mw = np.array([[group.up_mw for group in groups], [group.down_mw for group in groups]])
    together_mw, share = tests.gains_mw(rates_mw)
    if share.min() < 1 - 1e-3:
        rates_mw = rates_mw * np.where(share > 1e-3, share, 0.0)[:, None]
        together_mw, _ = tests.gains_mw(rates_mw)
    gains_mw = together_mw[:, None]
    if len(groups) > 1:
        picks = np.identity(len(groups))[:, :, None]
        alone_mw = np.stack([tests.gains_mw(rates_mw * pick)[0] for pick in picks], axis=1)
        # Pushed together, groups add to each other's losses; each bears its part of that.
        gains_mw = alone_mw * _ratio(together_mw, alone_mw.sum(axis=1), 0.0)[:, None]
    arrives = (gains_mw > LEAST_GAIN * rates_mw) & (rates_mw > 1e-4 * tests.model.size_mva)
    return rates_mw * arrives, gains_mw * arrives


def _fit_under_full_curtailment(
    tests: _PushTests, rates_mw: Floats, gains_mw: Floats
) -> tuple[Floats, Floats]:
    """The free part's upper limit, and per period the share of the shifts that fits with it."""
    shared, tolerance = tests.shared, tests.model.firm_tolerance_mva
    pushed, _ = tests.end(Direction.HIGHEST, rates_mw)
    lacking = np.maximum(shared.highest - (pushed - SIGNS * gains_mw.sum(axis=1)).min(axis=0), 0.0)
    room = shared.highest - shared.lowest + tolerance / 2
    scale = np.minimum(_ratio(room, lacking, 1.0), 1.0)
    fitted = shared.highest - scale * lacking
    return np.maximum(fitted, np.minimum(shared.base, fitted + tolerance / 2)), scale


def _shift(group: Group, rates_mw: Floats, gains_mw: Floats, terms: Terms) -> Shift:
    copies = terms.copies
    most_in, most_out = rates_mw.sum(axis=1) * terms.horizon.period_hours * WITHIN_REACH
    up_weight, down_weight = _ratio(rates_mw, gains_mw, 1.0).tolist()
    up_mw, down_mw = (gains_mw * copies).tolist()
    return Shift(
        up_mw=up_mw,
        down_mw=down_mw,
        up_weight=up_weight,
        down_weight=down_weight,
        energy_min_mwh=(group.energy_min_mwh * copies).tolist(),
        energy_max_mwh=(group.energy_max_mwh * copies).tolist(),
        end_mwh=float(np.clip(group.owed_mwh, -most_out, most_in)) * copies or None,
    )


def _push(
    explored: Exploration, direction: Direction, pushes_mw: Floats, feeder: Feeder
) -> list[Dispatch]:
    goal, starts = firm_end(explored.along, "p", direction), [explored.end(direction)]
    return [feeder.solve(replace(goal, push_mw=push_mw), starts) for push_mw in pushes_mw]


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full_like(below, otherwise), where=below > 0)
