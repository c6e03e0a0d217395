"""Orders what each DSO offered, and measures by AC redispatch what it would deliver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...grids.grid import Floats
from ...operators.dso.goal import OTHER, Goal, Promise
from ...operators.dso.nlp.feeder import FeederDay
from ...operators.dso.nlp.problems import NlpFeeder
from ...operators.planning.workers import Task, Workers
from ...operators.tso.buying.supply import Supply
from ...opf.solvers import choose_solver
from ...reports.audit.run import why_not_audited
from ...reports.record import RunRecord, read_finished_record
from ...reports.run_files import federation_of
from ...reports.summary import Summary
from ...scenarios.case import DsoCase
from ...scenarios.load import load_dso
from ...scenarios.weather.fresh import with_fresh_weather
from ...schemas.errors import InputError, LimitsError, SolveError
from ...schemas.market import Firmness, Quantity, Series, Setpoint
from .report import DsoStress, Shortfall, Shortfalls, StressReport
from .trajectories import draw_trajectories

MOST_FRESH_DAYS = 30


@dataclass(frozen=True, eq=False)
class _Order:
    """One sample of one offer, with the flows of all feeders that it asks for in one scenario."""

    offer: Quantity
    sample: int
    scenario: int
    flows: Mapping[Quantity, Floats]


def stress(
    folder: str | Path,
    samples: int = 20,
    *,
    seed: int = 0,
    solver: str | None = None,
    jobs: int = 1,
) -> StressReport:
    """Try `samples` trajectories of each offer that was traded. The run's folder is not changed."""
    folder = Path(folder)
    for option, value, least in (
        ("--samples", samples, 1),
        ("--jobs", jobs, 1),
        ("--seed", seed, 0),
    ):
        if value < least:
            raise InputError.at(option, "", f"is {value}", f"Give {least} or more")
    federation, record = federation_of(folder), read_finished_record(folder)
    solver = choose_solver(solver or Summary.load(folder).solver).name
    dsos, not_stressed = {}, {}
    for member in federation.dsos:
        reason = why_not_audited(member, record) or (
            None if record.stages else "nothing was traded"
        )
        if reason:
            not_stressed[member.name] = reason
            continue
        case = load_dso(federation.path, member.name)
        fresh = with_fresh_weather(federation.path, case, min(samples, MOST_FRESH_DAYS), seed)
        with Workers(solver, jobs, dask_scheduler=case.dask_scheduler) as workers:
            covered_orders, fresh_orders = _orders(record, case, samples, seed)
            dsos[member.name] = DsoStress(
                kind=case.offer_kind,
                peak_load_mw=FeederDay(case, 0).peak_load_mw * case.copies,
                covered=_shortfalls(case, covered_orders, workers),
                fresh=fresh and _shortfalls(fresh, fresh_orders, workers),
            )
    return StressReport(
        samples=samples, seed=seed, solver=solver, dsos=dsos, not_stressed=not_stressed
    )


def _orders(
    record: RunRecord, case: DsoCase, samples: int, seed: int
) -> tuple[list[_Order], list[_Order]]:
    """Each sample in each covered scenario, and each sample on one fresh day, with no spread."""
    random, scenarios = np.random.default_rng(seed), range(len(case.horizon.scenarios))
    covered, fresh = [], []
    for position, quantity in enumerate(record.stages):
        offer, agreed = record.traded_offer(case.name, quantity), record.setpoints[case.name]
        assert offer is not None
        firmness, other = offer.range.firmness, OTHER[quantity]
        # A first offer of P says nothing of Q. Any other holds at a flow of the other power.
        held: dict[Quantity, Floats] = {}
        spreads: dict[Quantity, tuple[Series, ...] | None] = {quantity: _spread(firmness, quantity)}
        if position:
            held[other] = np.array(agreed.p_mw if other == "p" else agreed.q_mvar)
            spreads[other] = _spread(agreed, other)
        elif quantity == "q":
            held["p"], spreads["p"] = np.array(offer.range.p_base_mw), _spread(firmness, "p")
        supply = Supply.offered(offer, case.horizon.period_hours)
        for sample, flow in enumerate(draw_trajectories(supply, samples, random)):
            flows = dict(held)
            flows[quantity] = flow
            fresh.append(_Order(quantity, sample, sample % MOST_FRESH_DAYS, flows))
            for scenario in scenarios:
                if firmness is None or firmness.covered[scenario]:
                    own: dict[Quantity, Floats] = {
                        key: flows[key] + (table[scenario] if table else 0.0)
                        for key, table in spreads.items()
                    }
                    covered.append(_Order(quantity, sample, scenario, own))
    return covered, fresh


def _spread(source: Firmness | Setpoint | None, quantity: Quantity) -> tuple[Series, ...] | None:
    return source and source.spread(quantity)


def _shortfalls(case: DsoCase, orders: Sequence[_Order], workers: Workers) -> Shortfalls:
    label = f"{case.name}, stress"
    tasks = [Task(label, partial(_redispatch, case, workers.solver, order)) for order in orders]
    worst: dict[Quantity, Shortfall] = {}
    unsolved = []
    for found in workers.map(tasks, "stress"):
        if isinstance(found, str):
            unsolved.append(found)
        elif found.offer not in worst or found.share > worst[found.offer].share:
            worst[found.offer] = found
    return Shortfalls(redispatches=len(orders), worst=worst, unsolved=tuple(unsolved))


def _redispatch(case: DsoCase, solver: str, order: _Order) -> Shortfall | str:
    """The DSO comes as near as it can, whichever kind of offer it made."""
    day, name = FeederDay(case, order.scenario), case.horizon.scenarios[order.scenario]
    held: dict[Quantity, Floats] = {key: flow / case.copies for key, flow in order.flows.items()}
    try:
        dispatch = NlpFeeder(day, solver).solve(Goal(promise=Promise(held, day.firm_tolerance_mva)))
    except (LimitsError, SolveError) as error:
        return f"{order.offer.upper()} sample {order.sample + 1}, scenario {name}: {error}"
    gaps = np.abs([dispatch.flows[key] - flow for key, flow in held.items()])
    power, period = divmod(int(gaps.argmax()), gaps.shape[1])
    return Shortfall(
        share=gaps.max() / day.peak_load_mw,
        gap=gaps.max() * case.copies,
        power=list(held)[power],
        offer=order.offer,
        scenario=name,
        period=period + 1,
        sample=order.sample + 1,
    )
