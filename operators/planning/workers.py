"""Runs an operator's scenario solves: here, on more local cores, or on its own Dask cluster.

Each task is a pure function of its arguments, so the results do not depend on where it ran.
"""

import math
import multiprocessing
import sys
import threading
import time
import types
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Self, TypeVar

from filelock import FileLock, Timeout

from ...schemas.errors import SolveError
from ..roles import Workspace
from .cluster import run_on_dask

Result = TypeVar("Result")

# An operator looks for its first core far more eagerly than for a further one, so every waiting
# operator gets a core before any starts a worker process.
FIRST_CORE_POLL_S = 0.05
FURTHER_CORE_POLL_S = 0.5
# Gekko solves in a process of its own, so this long a second thread does as well as a worker.
SECOND_THREAD_S = 5.0
DASK_CONNECT_S = 20
# ProcessPoolExecutor refuses more there.
MAX_WORKERS_ON_WINDOWS = 61


@dataclass(frozen=True)
class Task(Generic[Result]):
    """`label` names the operator, step and scenario if the solve fails.

    `size` is what it counts for in the progress.
    """

    label: str
    run: Callable[[], Result]
    size: int = 1

    def __call__(self) -> Result:
        try:
            return self.run()
        except SolveError as error:
            raise SolveError(f"{self.label}: {error}") from error


@dataclass
class Workers:
    """The back end, and up to `jobs` cores shared with other operators by lock files in `slots`.

    For the first `second_thread_s` of a set of tasks, a second core needs no worker process.
    """

    solver: str = "gekko"
    jobs: int = 1
    slots: Path | None = None
    dask_scheduler: str | None = None
    progress: Callable[[int, int, str], None] | None = None
    second_thread_s: float = 0.0
    _pool: ProcessPoolExecutor | None = field(default=None, init=False, repr=False)

    @staticmethod
    def of(workspace: Workspace, dask_scheduler: str | None) -> "Workers":
        solver, jobs, slots = workspace.solver, workspace.jobs, workspace.slots
        second_thread_s = SECOND_THREAD_S if solver == "gekko" else 0.0
        return Workers(solver, jobs, slots, dask_scheduler, workspace.progress, second_thread_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """End the worker processes; they start again when they are next needed."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def map(
        self, tasks: Sequence[Task[Result]], activity: str, done: int = 0, total: int | None = None
    ) -> list[Result]:
        """The progress starts from `done` of `total`, where these tasks are part of more."""
        results: dict[int, Result] = {}
        total = total or sum(task.size for task in tasks)

        def finish(index: int, result: Result) -> None:
            nonlocal done
            results[index], done = result, done + tasks[index].size
            if self.progress:
                self.progress(done, total, activity)

        if self.progress:
            self.progress(done, total, activity)
        if self.dask_scheduler:
            run_on_dask(self.dask_scheduler, tasks, finish, DASK_CONNECT_S)
        else:
            self._run_here(tasks, finish)
        return [results[index] for index in range(len(tasks))]

    @property
    def _pool_size(self) -> int:
        """This process takes one job itself."""
        wanted = self.jobs - 1
        return min(wanted, MAX_WORKERS_ON_WINDOWS) if sys.platform == "win32" else wanted

    def _run_here(
        self, tasks: Sequence[Task[Result]], finish: Callable[[int, Result], None]
    ) -> None:
        waiting = deque(enumerate(tasks))
        failures: dict[int, BaseException] = {}
        thread_until = time.monotonic() + (0.0 if self._pool else self.second_thread_s)
        drained, guard = threading.Event(), threading.Lock()

        def work(run: Callable[[Task[Result]], Result], until: float = math.inf) -> None:
            index = len(tasks)
            try:
                while not failures:
                    if time.monotonic() >= until:
                        return
                    with guard:
                        if not waiting:
                            break
                        index, task = waiting.popleft()
                    result = run(task)
                    with guard:
                        finish(index, result)
            except BaseException as error:
                failures[index] = error
            drained.set()

        def in_worker(task: Task[Result]) -> Result:
            with guard:
                context = multiprocessing.get_context("spawn")
                pool = self._pool = self._pool or ProcessPoolExecutor(self._pool_size, context)
            try:
                with guard, main_module_hidden():
                    future = pool.submit(task)
                return future.result()
            except BrokenProcessPool as error:
                self._pool = None
                raise SolveError(f"{task.label}: its worker process died") from error

        def help_out(is_first: bool) -> None:
            if is_first and time.monotonic() < thread_until:
                with self._core(FURTHER_CORE_POLL_S, drained):
                    work(Task.__call__, thread_until)
            # Starting a worker takes longer than a small problem does.
            if self._pool or not drained.wait(FURTHER_CORE_POLL_S):
                with self._core(FURTHER_CORE_POLL_S, drained):
                    work(in_worker)

        count = min(self._pool_size, len(tasks) - 1)
        helpers = [
            threading.Thread(target=help_out, args=(each == 0,), daemon=True)
            for each in range(count)
        ]
        with self._core(FIRST_CORE_POLL_S, drained):
            for helper in helpers:
                helper.start()
            work(Task.__call__)
        for helper in helpers:
            helper.join()
        if failures:
            # The first task's, so that the message does not depend on the number of jobs.
            raise failures[min(failures)]

    @contextmanager
    def _core(self, poll_s: float, drained: threading.Event) -> Iterator[None]:
        """Hold one of the federation's cores, unless the work runs out first."""
        slots = range(self.jobs) if self.slots else ()
        locks = [FileLock(f"{self.slots}/core-{slot}.lock") for slot in slots]
        while locks and not drained.is_set():
            for lock in locks:
                try:
                    held = lock.acquire(timeout=0)
                except Timeout:
                    continue
                with held:
                    yield
                return
            drained.wait(poll_s)
        yield


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """A new worker would import the main module, and so run a user's script a second time."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
