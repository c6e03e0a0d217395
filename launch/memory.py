"""What a run will need of this machine's memory. docs/performance.md has the measurements."""

import contextlib
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from ..operators.tso.search.lone_states import BUS_STATES_PER_PART, count_parts
from ..operators.tso.search.outage_search import JOIN_AT_MOST
from ..operators.tso.search.problem import BUS_STATES_PER_NLP
from ..scenarios.case import DsoCase, TsoCase
from ..scenarios.load import CheckedScenario
from ..schemas.errors import InputError
from ..schemas.text import counted

LIMIT_VARIABLE = "GRIDPACT_MEMORY_GB"
GB = 2**30
# The launcher, reaper, broker and coordinator together, and then each operator or worker.
_LAUNCH_BYTES, _PROCESS_BYTES = 200e6, 110e6
_STATE_COPIES, _WORKER_COPIES, _BYTES_PER_STATE = 8, 4, 1e3
# Per bus of a grid, of a normal state and an outage state in the NLP, of a state in a part of the
# outages, and of a state in the tables. Several compiled problems hold the normal states.
_MODEL_BYTES, _NORMAL_BYTES, _JOINED_BYTES, _PART_BYTES, _TABLE_BYTES = 85e3, 50e3, 10e3, 800, 500


@dataclass(frozen=True)
class Need:
    """In bytes. Each job but the first adds a `worker`, as long as there are `tasks` for it."""

    processes: float
    states: float
    solves: float
    worker: float
    tasks: int

    @staticmethod
    def of(checked: CheckedScenario) -> "Need":
        cases, members = checked.cases, checked.federation.members
        scenarios = len(checked.federation.horizon.scenarios)
        shifts = any(isinstance(case, DsoCase) and case.offers_firmly for case in cases)
        local = [case for case in cases if not case.dask_scheduler]
        solves = [_solve_bytes(case, shifts) for case in local]
        return Need(
            processes=_LAUNCH_BYTES + _PROCESS_BYTES * sum(m.kind != "remote" for m in members),
            states=scenarios
            * sum(_STATE_COPIES * _day_bytes(case) + _table_bytes(case) for case in cases),
            solves=sum(solves),
            worker=_PROCESS_BYTES
            + max(solves, default=0)
            + max(map(_task_bytes, local), default=0),
            tasks=max(1, sum(max(scenarios, _parts(case)) for case in local)),
        )

    def with_jobs(self, jobs: int) -> float:
        workers = min(jobs, self.tasks) - 1
        return self.processes + self.states + self.solves + workers * self.worker


def jobs_that_fit(checked: CheckedScenario, cores: int, is_asked: bool) -> tuple[int, str | None]:
    """As many of `cores` as the memory allows, and a notice if that is fewer.

    Refuses a scenario that does not fit with one job, or with the number that `is_asked` for.
    """
    need, (limit, whose) = Need.of(checked), memory_limit()
    if need.with_jobs(cores) <= limit:
        return cores, None
    jobs = next((n for n in range(min(cores, need.tasks), 0, -1) if need.with_jobs(n) <= limit), 0)
    problem = (
        f"With {counted(cores if jobs else 1, 'job')}, the run needs about "
        f"{_gb(need.with_jobs(cores if jobs else 1))} of memory, and {whose} {_gb(limit)}"
    )
    if jobs and not is_asked:
        return jobs, f"{problem}. It uses {counted(jobs, 'job')}."
    if jobs:
        raise InputError.at("--jobs", "", problem, f"Give --jobs {jobs}")
    parts = (
        (need.states, "the states", "Use fewer periods, scenarios or outages"),
        (need.solves, "the optimisation", "Use fewer periods, or let Dask solve elsewhere"),
        (need.processes, "the operators' processes", "Use fewer DSOs, or make some remote"),
    )
    size, what, remedy = max(parts)
    raise InputError.at(
        checked.federation.path,
        "",
        f"{problem}. Of that need, {_gb(size)} is for {what}",
        f"{remedy}. To try all the same, set {LIMIT_VARIABLE} above the need",
    )


def memory_limit(root: Path = Path("/")) -> tuple[float, str]:
    """In bytes, and the words for what sets it."""
    if text := os.environ.get(LIMIT_VARIABLE):
        with contextlib.suppress(ValueError):
            if 0 < float(text) < math.inf:
                return float(text) * GB, f"{LIMIT_VARIABLE} allows"
        raise InputError.at(LIMIT_VARIABLE, "", f"is {text!r}", "Give a number of GB above 0")
    limits = [(limit, "its container or cgroup allows") for limit in _cgroup_limits(root)]
    return min([(psutil.virtual_memory().total, "this machine has"), *limits])


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Of this process's group and all above it. A container may see only the top one."""
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top = root / "sys/fs/cgroup" / ("memory" if controllers else "")
            name, own = "memory.limit_in_bytes" if controllers else "memory.max", Path(group[1:])
            for folder in (own, *own.parents):
                # With no limit, a file is absent or says "max".
                with contextlib.suppress(OSError, ValueError):
                    yield int((top / folder / name).read_text())


def _outages(case: TsoCase | DsoCase) -> int:
    return len(case.outages) if isinstance(case, TsoCase) else 0


def _day_bytes(case: TsoCase | DsoCase) -> float:
    """Of one scenario's states."""
    network, grid = case.network, case.network.grid
    values = 3 * (len(grid.buses) + len(network.stores)) + len(network.flexible_loads)
    values += 2 * (len(grid.generators) + len(network.plants)) + len(network.tap_changers)
    values += 2 * len(case.interfaces) if isinstance(case, TsoCase) else 0
    states = case.horizon.periods * (1 + _outages(case))
    return states * (8 * values + _BYTES_PER_STATE / _STATE_COPIES)


def _table_bytes(case: TsoCase | DsoCase) -> float:
    return _TABLE_BYTES * case.horizon.periods * len(case.network.grid.buses)


def _parts(case: TsoCase | DsoCase) -> int:
    """Into how many tasks a scenario's outages are split."""
    return count_parts(case) if isinstance(case, TsoCase) else 1


def _task_bytes(case: TsoCase | DsoCase) -> float:
    """What a worker holds of the states. One scenario's go to workers only in parts."""
    is_whole = len(case.horizon.scenarios) > 1
    return _WORKER_COPIES * _day_bytes(case) / (1 if is_whole else _parts(case))


def _solve_bytes(case: TsoCase | DsoCase, shifts: bool) -> float:
    """For the largest NLP that it can come to, and one part of its outages."""
    network, periods, buses = case.network, case.horizon.periods, len(case.network.grid.buses)
    normal, after, joined = periods * buses, _outages(case) * buses, 0
    if isinstance(case, TsoCase):
        is_whole = case.outage_states == "all"
        is_tied = is_whole or shifts or network.stores or network.flexible_loads
        all_join = is_whole or case.outage_reactive_weight > 0
        joined = (periods if is_tied else 1) * (after if all_join else min(after, JOIN_AT_MOST))
        if not is_tied and np.isinf(case.terms.ramp_mw_per_hour).all():
            normal = min(normal, max(buses, BUS_STATES_PER_NLP))
    part = min(periods * after, BUS_STATES_PER_PART)
    return (
        _MODEL_BYTES * buses + _NORMAL_BYTES * normal + _JOINED_BYTES * joined + _PART_BYTES * part
    )


def _gb(size: float) -> str:
    return f"{size / GB:,.1f} GB"
