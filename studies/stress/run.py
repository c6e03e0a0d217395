"""Orders what each DSO offered, and measures by AC redispatch what it would deliver."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...operators.dso.nlp.feeder import FeederDay
from ...operators.dso.nlp.problems import NlpFeeder
from ...operators.planning.workers import Task, Workers
from ...opf.solvers import choose_solver
from ...reports.audit.run import why_not_audited
from ...reports.record import RunRecord, read_finished_record
from ...reports.run_files import federation_of
from ...reports.summary import Summary
from ...scenarios.case import DsoCase
from ...scenarios.federation import Member
from ...scenarios.load import load_dso
from ...scenarios.weather.fresh import with_fresh_weather
from ...schemas.errors import InputError
from .orders import Order, Orders, draw_orders
from .report import DsoStress, Shortfall, Shortfalls, StressReport
from .simulated import NotStressedError, stress_simulated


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
    if record.terms.operation:
        problem = "holds a day that has been operated, whose offers each stood for one period"
        raise InputError.at(folder, "", problem, "Stress its plan, the folder that `run` wrote")
    solver = choose_solver(solver or Summary.load(folder).solver).name
    scenario, day, dsos, not_stressed = federation.path, record.terms.day, {}, {}
    for member in federation.dsos:
        name = member.name
        try:
            _require_offer_and_model(member, record)
            orders = draw_orders(record, name, samples, seed)
            if member.kind == "builtin":
                dsos[name] = _stress_built_in(scenario, name, orders, seed, solver, jobs)
            else:
                dsos[name] = stress_simulated(scenario, name, day, orders, seed, jobs)
        except NotStressedError as reason:
            not_stressed[name] = str(reason)
    return StressReport(
        samples=samples, seed=seed, solver=solver, dsos=dsos, not_stressed=not_stressed
    )


def _require_offer_and_model(member: Member, record: RunRecord) -> None:
    if member.name in record.left_out or member.kind == "remote":
        raise NotStressedError(why_not_audited(member, record))
    if member.kind == "command":
        raise NotStressedError("it is a program of its own, whose grid is not here to solve")
    if not record.stages:
        raise NotStressedError("nothing was traded")


def _stress_built_in(
    scenario: Path, name: str, orders: Orders, seed: int, solver: str, jobs: int
) -> DsoStress:
    case, days = load_dso(scenario, name), orders.fresh_days
    fresh = with_fresh_weather(scenario, case, days, seed) if days else None
    with Workers(solver, jobs, dask_scheduler=case.dask_scheduler) as workers:
        return DsoStress(
            kind=case.offer_kind,
            peak_load_mw=FeederDay(case, 0).peak_load_mw * case.copies,
            covered=_shortfalls(case, orders.covered, workers),
            fresh=fresh and _shortfalls(fresh, orders.fresh, workers),
        )


def _shortfalls(case: DsoCase, orders: Sequence[Order], workers: Workers) -> Shortfalls:
    label = f"{case.name}, stress"
    tasks = [Task(label, partial(_redispatch, case, workers.solver, order)) for order in orders]
    return Shortfalls.of(workers.map(tasks, "stress"))


def _redispatch(case: DsoCase, solver: str, order: Order) -> Shortfall | str:
    day, name = FeederDay(case, order.scenario), case.horizon.scenarios[order.scenario]
    return order.tried_on(NlpFeeder(day, solver), name, case.copies, day.peak_load_mw)
