"""Scenario solves on more cores and on Dask: the same results, within the federation's budget."""

import json
import multiprocessing
import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import worker_tasks
from support.checked_day import small_case, with_columns
from support.small_grids import plant, store, two_area_grid, two_bus_feeder
from support.steps import BACK_ENDS, run_steps

from gridpact.audit.outcomes import STATES_FILE
from gridpact.audit.states import States
from gridpact.operators.planning import workers as workers_module
from gridpact.operators.planning.workers import Task, Workers
from gridpact.operators.roles import Offers, Workspace
from gridpact.operators.tso.operator import BuiltinTso
from gridpact.operators.tso.search import lone_states, outage_search
from gridpact.schemas.errors import GridpactError, LimitsError, SolveError


def whole_run(folder, dask_scheduler=None):
    """Every number that the five steps give."""
    tso = replace(small_case(), dask_scheduler=dask_scheduler)
    devices = {"plants": (plant([[0.2, 0.5], [1.0, 0.8]]),), "stores": (store(0.2, 0.4),)}
    dso = two_bus_feeder([1.0, 2.0], r_pu=0.01, **devices)
    dso = replace(dso, horizon=tso.horizon, copies=10, dask_scheduler=dask_scheduler)
    planned, offers, delivery = run_steps(tso, dso, "pq", folder)
    states = [getattr(planned.states, field.name).tolist() for field in fields(planned.states)]
    return offers, planned.setpoints, planned.total_eur, delivery, states


def outages_in_parts(folder, solver, dask_scheduler=None):
    """The states of a stage that sheds load after either outage, and what it showed meanwhile."""
    case = with_columns(two_area_grid([150.0]), "generators", p_max_mw=[400.0, 0.0])
    case, shown = replace(case, outages=(0, 1), dask_scheduler=dask_scheduler), set()
    workspace = Workspace(folder, solver, progress=lambda *now: shown.add(now[2]))
    BuiltinTso(case, workspace).procure("p", ("p",), Offers({}, {}))
    states = States.load(folder / STATES_FILE)
    return [getattr(states, field.name).tolist() for field in fields(states)], shown


@pytest.fixture(scope="module")
def on_one_core(tmp_path_factory):
    return whole_run(tmp_path_factory.mktemp("one_core"))


def test_results_do_not_depend_on_the_number_of_jobs(on_one_core, tmp_path, monkeypatch):
    # These solves would end before a worker has started, so each step's tasks wait for each other.
    plain_map, shared = Workers.map, Workers("casadi", jobs=2)

    def in_two_processes(_, tasks, activity):
        place = tmp_path / f"meeting-{len(list(tmp_path.iterdir()))}"
        place.mkdir()
        waiting = [
            replace(task, run=partial(worker_tasks.meet, place, min(2, len(tasks)), task.run))
            for task in tasks
        ]
        return plain_map(shared, waiting, activity)

    monkeypatch.setattr(Workers, "map", in_two_processes)
    with shared:
        assert whole_run(tmp_path) == on_one_core


def test_results_keep_their_order_and_workers_end(tmp_path):
    seen, before = [], multiprocessing.active_children()
    tasks = [Task("", partial(worker_tasks.meet, tmp_path, 2, partial(abs, -n))) for n in range(6)]
    with Workers(jobs=2, progress=lambda *report: seen.append(report)) as workers:
        assert workers.map(tasks, "counting") == list(range(6))
        assert workers.map([], "nothing") == []
    assert seen[:7] == [(done, 6, "counting") for done in range(7)]
    assert set(multiprocessing.active_children()) <= set(before)


@pytest.mark.parametrize("jobs", [1, 2])
def test_operators_together_use_all_of_the_budget_and_no_more(tmp_path, jobs):
    def operator(count):
        with Workers(jobs=jobs, slots=tmp_path) as workers:
            return workers.map([Task("", partial(worker_tasks.occupy, 0.25))] * count, "waiting")

    with ThreadPoolExecutor(3) as operators:
        began, ended = np.concatenate(list(operators.map(operator, [2, 3, 6]))).T
    assert len(began) == 11
    assert max(((began <= moment) & (moment < ended)).sum() for moment in began) == jobs


def test_an_operator_gets_every_core_while_the_others_wait(tmp_path):
    (tmp_path / "meeting").mkdir()
    with Workers(jobs=2, slots=tmp_path) as workers:
        pids = workers.map([Task("", partial(worker_tasks.meet, tmp_path / "meeting", 2))] * 2, "")
    assert len(set(pids)) == 2


def test_gekko_takes_a_second_core_by_a_thread_at_first(tmp_path, monkeypatch):
    monkeypatch.setattr(workers_module, "SECOND_THREAD_S", worker_tasks.PATIENCE_S)
    # A barrier cannot be sent to a worker process, and one thread alone never passes it.
    both = Task("", partial(threading.Barrier(2).wait, worker_tasks.PATIENCE_S))
    with Workers.of(Workspace(tmp_path, "gekko", jobs=2), None) as workers:
        assert sorted(workers.map([both] * 2, "")) == [0, 1]


@pytest.mark.parametrize(("solver", "thread_s"), [("casadi", 120.0), ("gekko", 1e-9)])
def test_other_and_later_tasks_get_a_process(tmp_path, monkeypatch, solver, thread_s):
    monkeypatch.setattr(workers_module, "SECOND_THREAD_S", thread_s)
    with Workers.of(Workspace(tmp_path, solver, jobs=2), None) as workers:
        pids = workers.map([Task("", partial(worker_tasks.meet, tmp_path, 2))] * 2, "")
    assert len(set(pids)) == 2


def failing(folder, processes, how):
    fail = partial(worker_tasks.fail_unless_in, os.getpid(), how)
    return [
        Task("town, scenario s2", partial(worker_tasks.meet, folder, processes, fail))
    ] * processes


@pytest.mark.parametrize(
    ("how", "message"), [("solve", "as it was told to"), ("death", "its worker process died")]
)
def test_a_failure_in_a_worker_is_named_and_frees_its_core(tmp_path, how, message):
    (tmp_path / "meeting").mkdir()
    with Workers(jobs=2, slots=tmp_path) as workers:
        with pytest.raises(SolveError, match=f"town, scenario s2: {message}"):
            workers.map(failing(tmp_path / "meeting", 2, how), "")
        assert workers.map([Task("", os.getpid)], "") == [os.getpid()]


@contextmanager
def dask_process(folder, role, *arguments):
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command += ["--scheduler-file", str(folder / "scheduler.json")]
    environment = {**os.environ, "PYTHONPATH": str(Path(worker_tasks.__file__).parents[1])}
    environment["DASK_TEMPORARY_DIRECTORY"] = str(folder)
    with (folder / f"{role}.log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def in_time(call, *arguments):
    """A call that waits for ever fails the test, and does not hold up the others."""
    outcome = Future()

    def run():
        try:
            outcome.set_result(call(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result(timeout=worker_tasks.PATIENCE_S)


def test_a_dask_cluster(on_one_core, tmp_path, monkeypatch):
    """One test, since a cluster is slow to start."""
    pytest.importorskip("distributed")
    announced, meeting = tmp_path / "scheduler.json", tmp_path / "meeting"
    meeting.mkdir()
    with ExitStack() as cluster:
        cluster.enter_context(dask_process(tmp_path, "scheduler", "--port", "0"))
        worker_tasks.wait_for(lambda: announced.exists() and announced.read_text().endswith("}"))
        address = json.loads(announced.read_text())["address"]
        workers = Workers(dask_scheduler=address)

        monkeypatch.setattr(workers_module, "DASK_CONNECT_S", 5)
        with pytest.raises(GridpactError, match="has no workers"):
            workers.map([Task("", os.getpid)], "")
        monkeypatch.setattr(workers_module, "DASK_CONNECT_S", worker_tasks.PATIENCE_S)

        # A worker has several threads unless it is told otherwise, so solves share its process.
        worker = cluster.enter_context(
            dask_process(tmp_path, "worker", "--no-nanny", "--nthreads", "2")
        )
        assert workers.map([Task("", os.getpid)] * 3, "") == [worker.pid] * 3
        assert in_time(whole_run, tmp_path / "run", address) == on_one_core
        with monkeypatch.context() as as_if_large:
            as_if_large.setattr(lone_states, "BUS_STATES_PER_PART", 2)
            as_if_large.setattr(outage_search, "JOIN_UNTRIED", 0)
            for solver in BACK_ENDS:
                spread = in_time(outages_in_parts, tmp_path / solver, solver, address)
                assert spread == outages_in_parts(tmp_path / f"{solver}_here", solver)
                assert "each scenario alone, calm: hard outages" in spread[1]
        with pytest.raises(SolveError, match="town, scenario s2: as it was told to"):
            workers.map(failing(meeting, 1, "solve"), "")
        with pytest.raises(LimitsError, match="as it was told to"):
            workers.map(failing(meeting, 1, "limits"), "")

        # With its only worker gone, the task can never end.
        monkeypatch.setattr(workers_module, "DASK_CONNECT_S", 5)
        with pytest.raises(GridpactError, match="worker"):
            in_time(workers.map, failing(meeting, 1, "death"), "")


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "tpc://127.0.0.1:{}", "127.0.0.1:{}x"])
def test_a_scheduler_that_cannot_be_reached_is_a_clear_error(monkeypatch, form):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers_module, "DASK_CONNECT_S", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = form.format(deaf.getsockname()[1])
        with pytest.raises(GridpactError, match=f"(?s){address} cannot be reached.*dask_scheduler"):
            Workers(dask_scheduler=address).map([Task("", os.getpid)], "")


def test_on_windows_a_pool_has_no_more_workers_than_python_allows(tmp_path, monkeypatch):
    windows = SimpleNamespace(platform="win32", modules=sys.modules)
    monkeypatch.setattr(workers_module, "sys", windows)
    with Workers(jobs=128) as workers:
        pids = workers.map([Task("", partial(worker_tasks.meet, tmp_path, 2))] * 2, "")
        assert (len(set(pids)), workers._pool._max_workers) == (2, 61)
