"""One day with one kind of offer: planned, operated, and set against hindsight."""

import hashlib
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from ...audit.outcomes import Record, Violations
from ...launch import run_folder
from ...launch.operate import operate
from ...launch.run import run
from ...operators.joint import System, at_dispatches, joint_optimum
from ...reports.run_files import RunFiles
from ...reports.summary import SUMMARY_FILE, Summary
from ...reports.tables.activations import activations
from ...schemas.errors import GridpactError, InputError
from ...schemas.files import write_text
from ..results import CENT_EUR, Outcome, Row
from ..variants.runs import Run
from ..variants.study_setup import StudySetup
from .weather import Weather

ACTUAL_FILE = "actual.csv"


class Hindsight(Record):
    """The joint optimum in the actual weather, on top of the plan's market schedule."""

    total_eur: float
    violations: Violations


@dataclass(frozen=True, eq=False)
class BacktestDay:
    """What an earlier start has finished in its folder is used again, if its inputs are these."""

    setup: StudySetup
    weather: Weather
    day: date
    kind: str

    @property
    def overrides(self) -> Sequence[str]:
        # Only the operated day is compared with no coordination.
        own = (f"dsos.offer.kind={self.kind}", "tso.compare_without_flexibility=false")
        return (*self.setup.overrides, *self.weather.overrides(self.day), *own)

    @property
    def _folder(self) -> Path:
        return self.setup.folder / str(self.day)

    @property
    def _plan(self) -> Path:
        return self._folder / self.kind / "plan"

    def require_same_inputs(self) -> None:
        table = self._folder / ACTUAL_FILE
        if table.is_file() and table.read_bytes() != self.weather.actual_csv(self.day).encode():
            remedy = "Give the same history as then, or choose another --out"
            raise InputError.at(table, "", "is not the history's outcome of that day", remedy)
        if stored := run_folder.inspect_folder(self._plan, resume=True):
            with tempfile.TemporaryDirectory() as scratch:
                scenario = self.setup.federation.path
                run_folder.require_same_inputs(
                    self._plan, stored, scenario, self.overrides, Path(scratch)
                )

    def row(self) -> Row:
        row: Row = {"day": str(self.day), "kind": self.kind}
        row["forecast_error"] = self.weather.history.error(self.day)
        step = "Planning"
        try:
            self._plan_day()
            step = "Operating"
            operated = self._operate_day()
            row |= _operated_cells(operated)
            step = "Hindsight"
            hindsight = self._hindsight(RunFiles(operated.folder))
        except GridpactError as error:
            # The inputs were checked, so only this day's weather can be at fault.
            is_input = error.exit_code == InputError.exit_code
            outcome = Outcome("failed", str(error)) if is_input else Outcome.of_error(error)
            return row | Outcome(outcome.status, f"{step} stopped. {outcome.detail}").cells
        return row | _against(hindsight, operated)

    def _plan_day(self) -> None:
        setup = self.setup
        if not _is_done(self._plan):
            setup.notice(f"Planning {self.day} with {self.kind} offers")
            run(
                setup.federation.path,
                self._plan,
                solver=setup.solver,
                jobs=setup.jobs,
                overrides=self.overrides,
                resume=True,
                progress=False,
            )
        setup.used(Run(self._plan))

    def _operate_day(self) -> Run:
        setup, folder = self.setup, self._plan.with_name("operated")
        if not _is_done(folder):
            setup.notice(f"Operating {self.day} with {self.kind} offers")
            table = self._folder / ACTUAL_FILE
            write_text(table, self.weather.actual_csv(self.day))
            operate(
                self._plan,
                table,
                folder,
                jobs=setup.jobs,
                resume=True,
                progress=False,
                compare=True,
            )
        return setup.used(Run(folder))

    def _hindsight(self, operated: RunFiles) -> Hindsight:
        """The kinds of offer share it where their baselines led to the same market schedule."""
        tso = operated.tso_case
        assert tso is not None and tso.market_mw is not None
        market = hashlib.sha256((tso.market_mw.round(4) + 0.0).tobytes()).hexdigest()
        file = self._folder / f"hindsight-{market[:12]}.json"
        if file.is_file():
            return Hindsight.model_validate_json(file.read_bytes())
        self.setup.notice(f"Solving {self.day} with hindsight")
        system = System(tso, [operated.dso_cases[e.dso] for e in tso.interfaces], tso.market_mw)
        feeders = [operated.states(case.name) for case in system.dsos]
        with self.setup.workers(tso) as workers:
            near = at_dispatches(system, feeders, operated.record.deliveries, workers)
            joint = joint_optimum(system, near, workers)
        found = Hindsight(total_eur=joint.total_eur, violations=joint.violations)
        write_text(file, found.model_dump_json())
        return found


def _is_done(folder: Path) -> bool:
    return (folder / SUMMARY_FILE).is_file() and Summary.load(folder).run is not None


def _operated_cells(operated: Run) -> Row:
    summary, row = operated.summary, {}
    if summary.costs:
        row["uncoordinated_eur"] = summary.costs.uncoordinated_eur
        row["operated_eur"] = summary.costs.system_eur
        row["saving_eur"] = summary.costs.saving_eur
    if summary.joined:
        row |= {"states": summary.joined.states, "insecure_states": summary.joined.insecure_states}
    found = activations(operated.record)
    for quantity, unit in (("p", "mwh"), ("q", "mvarh")):
        if own := [each for each in found if each.quantity == quantity]:
            hours = operated.record.terms.day.period_hours
            sufficed = np.all([each.sufficed for each in own], axis=0)
            row[f"{quantity}_sufficed_periods"] = int(sufficed.sum())
            row[f"{quantity}_beyond_{unit}"] = float(np.sum([e.beyond for e in own]) * hours)
    return row


def _against(hindsight: Hindsight, operated: Run) -> Row:
    """A day has a share only if it is secure as operated, with hindsight and uncoordinated."""
    costs = operated.summary.costs
    outcome = operated.outcome if operated.summary.secure is not True else Outcome()
    if hindsight.violations.total:
        detail = f"Even hindsight is insecure. {Outcome.of_violations(hindsight.violations).detail}"
        return {**Outcome(outcome.status, f"{outcome.detail} {detail}".strip()).cells}
    row: Row = {"hindsight_eur": hindsight.total_eur, **outcome.cells}
    if costs is None or costs.uncoordinated_eur is None:
        detail = "With no coordination the day is insecure, so there is no saving to state."
        return row | {"detail": f"{outcome.detail} {detail}".strip()}
    row["hindsight_saving_eur"] = best_eur = costs.uncoordinated_eur - hindsight.total_eur
    if costs.saving_eur is not None and best_eur > CENT_EUR:
        row["share_of_hindsight"] = costs.saving_eur / best_eur
    return row
