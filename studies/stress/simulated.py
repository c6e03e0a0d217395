"""Stresses a `SimulatedDso`. Its code is the user's, so it runs in other processes, on a copy."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from ...federates.client.federate import describe
from ...federates.client.loading import load_class
from ...operators.dso.model import Feeder
from ...operators.planning.workers import main_module_hidden
from ...operators.roles import Context, Workspace
from ...operators.simulators.simulated import SimulatedDso, model_of
from ...replay.live.options import copy_inputs
from ...scenarios.load import load_federation
from ...scenarios.weather.fresh import fresh_name, fresh_profiles
from ...schemas.control import Day
from ...schemas.errors import InputError
from .orders import Order, Orders
from .report import DsoStress, Shortfall, Shortfalls

Weather = Mapping[str, Sequence[float]]
Result = TypeVar("Result")


class NotStressedError(Exception):
    """Its text says why."""


def stress_simulated(
    scenario: Path, name: str, day: Day, orders: Orders, seed: int, jobs: int
) -> DsoStress:
    with tempfile.TemporaryDirectory(prefix="gridpact-stress-") as scratch:
        inputs, spawn = Path(scratch) / "inputs", multiprocessing.get_context("spawn")
        copy_inputs(scenario.parent, inputs)
        dso = _Dso(inputs / scenario.name, name, day)
        with ProcessPoolExecutor(jobs, spawn, _work_in, (inputs,)) as pool:

            def run(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
                with main_module_hidden():
                    futures = [pool.submit(_guarded, task) for task in tasks]
                try:
                    return [future.result() for future in futures]
                except BrokenProcessPool as error:
                    raise NotStressedError("its process died") from error

            ((kind, copies, peak_mw, days),) = run([partial(dso.outline, orders.fresh_days, seed)])

            def shortfalls(
                given: Sequence[Order], weathers: Sequence[Weather | None]
            ) -> Shortfalls:
                tasks = [
                    partial(dso.try_orders, own, weather, peak_mw)
                    for scenario, weather in enumerate(weathers)
                    if (own := [order for order in given if order.scenario == scenario])
                ]
                return Shortfalls.of([found for part in run(tasks) for found in part])

            return DsoStress(
                kind=kind,
                peak_load_mw=peak_mw * copies,
                covered=shortfalls(orders.covered, [None] * len(day.scenarios)),
                fresh=shortfalls(orders.fresh, days) if days else None,
            )


def _work_in(folder: Path) -> None:
    """As in a run. What the simulator prints stays out of the report."""
    os.chdir(folder)
    os.dup2(2, 1)


def _guarded(task: Callable[[], Result]) -> Result:
    try:
        return task()
    except NotStressedError:
        raise
    except (Exception, SystemExit) as error:
        said = describe(error) if isinstance(error, Exception) else "it exits"
        raise NotStressedError(f"it fails here ({said.rstrip('.')})") from None


@dataclass(frozen=True)
class _Dso:
    scenario: Path
    name: str
    day: Day

    def outline(self, fresh_days: int, seed: int) -> tuple[str, int, float, Sequence[Weather]]:
        """Its kind of offer, its copies, one feeder's peak load, and its fresh weather."""
        dso = self._start(None)
        model = model_of(dso)
        # A power flow may be the first to read a profile.
        peak_mw = model.size_mva
        days = fresh_profiles(dso.profile_book, fresh_days, seed)
        return model.terms.kind, model.terms.copies, peak_mw, days

    def try_orders(
        self, orders: Sequence[Order], fresh: Weather | None, peak_mw: float
    ) -> list[Shortfall | str]:
        """They are all for one scenario, or for one fresh day."""
        scenario = orders[0].scenario
        weather = self.day.scenarios[scenario] if fresh is None else fresh_name(scenario)
        try:
            model = model_of(self._start(fresh))
        except InputError as error:
            return [order.unsolved(weather, error) for order in orders]

        def job(feeder: Feeder) -> list[Shortfall | str]:
            return [each.tried_on(feeder, weather, model.terms.copies, peak_mw) for each in orders]

        return model.run({scenario if fresh is None else 0: job}, "stress", "stress")[0]

    def _start(self, fresh: Weather | None) -> SimulatedDso:
        member = next(m for m in load_federation(self.scenario).dsos if m.name == self.name)
        source, base = load_class(str(member.python_class)), self.scenario.parent
        if not (isinstance(source, type) and issubclass(source, SimulatedDso)):
            raise NotStressedError(
                "it is no SimulatedDso, so it has no power flow to try orders on"
            )
        workspace = Workspace(Path(tempfile.mkdtemp(dir=base.parent)), "")
        context = Context(
            self.name, self.day, workspace, member.options, base, member.file, self.scenario
        )
        return source(context if fresh is None else context.as_it_came(fresh))
