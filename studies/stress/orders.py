"""The orders that a DSO's offers allow, and by how much any DSO's feeder misses one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...federates.offers import Offer
from ...grids.grid import Floats
from ...operators.dso.goal import FIRM_TOLERANCE, OTHER, Goal, Promise
from ...operators.dso.model import Feeder
from ...operators.tso.buying.supply import Supply
from ...reports.record import RunRecord
from ...schemas.errors import LimitsError, SolveError
from ...schemas.market import Quantity, Setpoint
from .report import Shortfall
from .trajectories import draw_trajectories

MOST_FRESH_DAYS = 30

Flows = Mapping[Quantity, Floats]


@dataclass(frozen=True, eq=False)
class Order:
    """One sample of one offer, with the flows of all feeders that it asks for in one scenario."""

    offer: Quantity
    sample: int
    scenario: int
    flows: Flows

    def tried_on(
        self, feeder: Feeder, weather: str, copies: int, peak_load_mw: float
    ) -> Shortfall | str:
        """The DSO comes as near as it can, whichever kind of offer it made."""
        held: Flows = {power: flow / copies for power, flow in self.flows.items()}
        try:
            dispatch = feeder.solve(Goal(promise=Promise(held, FIRM_TOLERANCE * peak_load_mw)))
        except (LimitsError, SolveError) as error:
            return self.unsolved(weather, error)
        gaps = np.abs([dispatch.flows[power] - flow for power, flow in held.items()])
        power, period = divmod(int(gaps.argmax()), gaps.shape[1])
        return Shortfall(
            share=gaps.max() / peak_load_mw,
            gap=gaps.max() * copies,
            power=list(held)[power],
            offer=self.offer,
            scenario=weather,
            period=period + 1,
            sample=self.sample + 1,
        )

    def unsolved(self, weather: str, error: Exception) -> str:
        return f"{self.offer.upper()} sample {self.sample + 1}, scenario {weather}: {error}"


@dataclass(frozen=True)
class Orders:
    """Each sample in each covered scenario, and each sample on one fresh day, with no spread.

    A reserve offer has its own samples in each scenario, and none for other weather.
    """

    covered: Sequence[Order]
    fresh: Sequence[Order]

    @property
    def fresh_days(self) -> int:
        return len({order.scenario for order in self.fresh})


def draw_orders(record: RunRecord, dso: str, samples: int, seed: int) -> Orders:
    random, day = np.random.default_rng(seed), record.terms.day
    covered, fresh = [], []

    def drawn(offer: Offer, agreed: Setpoint | None) -> Iterator[tuple[int, Flows]]:
        supply, held = Supply.offered(offer, day.period_hours), _held(offer, agreed)
        for sample, flow in enumerate(draw_trajectories(supply, samples, random)):
            yield sample, {**held, offer.range.quantity: flow}

    for position, quantity in enumerate(record.stages):
        offer, agreed = (
            record.traded_offer(dso, quantity),
            record.setpoints[dso] if position else None,
        )
        assert offer is not None
        firmness = offer.range.firmness
        scenarios = [s for s in range(len(day.scenarios)) if not firmness or firmness.covered[s]]
        if own := offer.by_scenario:
            covered += [
                Order(quantity, sample, scenario, flows)
                for scenario in scenarios
                for sample, flows in drawn(own[scenario], agreed and agreed.in_scenario(scenario))
            ]
            continue
        for sample, flows in drawn(offer, agreed):
            fresh.append(Order(quantity, sample, sample % MOST_FRESH_DAYS, flows))
            covered += [
                Order(quantity, sample, scenario, _with_spread(flows, offer, agreed, scenario))
                for scenario in scenarios
            ]
    return Orders(covered, fresh)


def _held(offer: Offer, agreed: Setpoint | None) -> Flows:
    """A first offer of P says nothing of Q. Any other holds at a flow of the other power."""
    other = OTHER[offer.range.quantity]
    if agreed:
        return {other: np.array(agreed.p_mw if other == "p" else agreed.q_mvar)}
    return {"p": np.array(offer.range.p_base_mw)} if other == "p" else {}


def _with_spread(flows: Flows, offer: Offer, agreed: Setpoint | None, scenario: int) -> Flows:
    def spread(power: Quantity) -> Floats | float:
        source = agreed if agreed and power != offer.range.quantity else offer.range.firmness
        table = source and source.spread(power)
        return np.array(table[scenario]) if table else 0.0

    return {power: flow + spread(power) for power, flow in flows.items()}
