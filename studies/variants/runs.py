"""A whole run as a study sees it: the user's finished one, or one that the study made."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...audit.outcomes import DsoResult, TsoResult
from ...launch import run_folder
from ...reports.record import RunRecord, is_finished, operator_folder, read_record
from ...reports.run_files import STORED_SCENARIO
from ...reports.summary import SUMMARY_FILE, Summary
from ...scenarios.files import SCENARIO_FILE
from ...scenarios.reading.document import is_file
from ...schemas.control import Grant, parse
from ...schemas.errors import InputError
from ...schemas.market import Setpoint
from ..results import Outcome


@dataclass(frozen=True, eq=False)
class Run:
    """A run that reached its end, with or without limits violated."""

    folder: Path

    @cached_property
    def summary(self) -> Summary:
        return Summary.load(self.folder)

    @cached_property
    def record(self) -> RunRecord:
        return read_record(self.folder)

    @cached_property
    def tso_result(self) -> TsoResult:
        return TsoResult.load(operator_folder(self.folder, self.record.terms.tso))

    def dso_result(self, name: str) -> DsoResult:
        return DsoResult.load(operator_folder(self.folder, name))

    def absence_of(self, dso: str) -> Outcome:
        """For a DSO that the run went on without."""
        return Outcome("unavailable", f"It was left out: it {self.summary.dsos[dso].left_out}.")

    def agreed_before(self, dso: str, task: str) -> Setpoint | None:
        """The setpoint that came with the DSO's last grant of that task."""
        agreed = None
        for entry in self.record.entries:
            message = entry.message
            if (message.type, message.to, message.body.get("task")) == ("grant", dso, task):
                agreed = parse(Grant, message.body).agreed
        return agreed

    @property
    def scenario(self) -> Path:
        return self.folder / STORED_SCENARIO

    @property
    def outcome(self) -> Outcome:
        """Studies compare the stages' costs, so the limits that the last stage left count too."""
        summary = self.summary
        if summary.joined and not summary.joined.secure:
            return Outcome.of_violations(summary.joined.violations)
        if summary.violations and summary.violations.total:
            return Outcome.of_violations(summary.violations)
        if summary.audit and not summary.audit.passed:
            return Outcome("violated", " ".join(line.strip() for line in summary.audit.lines[:2]))
        return Outcome()

    def is_of(self, overrides: Sequence[str]) -> bool:
        """Whether the overrides leave its inputs as they are. Inputs edited since are an error."""
        stored = run_folder.inspect_folder(self.folder, resume=True)
        assert stored is not None
        with tempfile.TemporaryDirectory() as scratch:
            run_folder.require_same_inputs(self.folder, stored, self.scenario, (), Path(scratch))
            try:
                run_folder.require_same_inputs(
                    self.folder, stored, self.scenario, overrides, Path(scratch)
                )
            except InputError:
                return False
        return True


def finished_run(folder: Path) -> Run | None:
    """None if the folder is not a run's."""
    if not is_file(folder / run_folder.RUN_FILE) or is_file(folder / SCENARIO_FILE):
        return None
    if not (is_finished(folder) and (folder / SUMMARY_FILE).is_file()):
        remedy = f"Finish it with --resume, or give {folder / run_folder.INPUTS} to start anew"
        raise InputError.at(folder, "", "holds a run that has not finished", remedy)
    return Run(folder.resolve())
