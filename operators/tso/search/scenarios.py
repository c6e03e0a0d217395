"""Secures all scenarios: side by side, or on a large grid in turn, with their outages spread."""

from collections.abc import Sequence
from functools import partial

from ....grids.grid import Bools
from ...planning.workers import Task, Workers
from .lone_states import Spread, count_parts
from .outage_search import SecuredDay, secure_day
from .problem import Problem


def secure_scenarios(
    problems: Sequence[Problem],
    starts: Sequence[SecuredDay] | None,
    changed: Sequence[Bools | None],
    workers: Workers,
    step: str,
    activity: str,
) -> list[SecuredDay]:
    """As `secure_day`, with arguments by scenario. `step` is for errors."""
    case = problems[0].day.case
    names = case.horizon.scenarios
    runs = [
        partial(
            secure_day, problem, workers.solver, starts[each] if starts else None, changed[each]
        )
        for each, problem in enumerate(problems)
    ]
    labels = [f"{case.name}, {step}, scenario {name}" for name in names]
    fill_the_cores = len(runs) >= max(workers.jobs, 2) and not workers.dask_scheduler
    if fill_the_cores or count_parts(case) == 1:
        return workers.map([Task(*each) for each in zip(labels, runs, strict=True)], activity)
    return [
        Task(label, partial(run, spread=Spread(workers, "a part", f"{activity}, {name}")))()
        for label, run, name in zip(labels, runs, names, strict=True)
    ]
