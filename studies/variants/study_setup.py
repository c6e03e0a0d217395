"""What a study works with: the scenario, its cases, whole runs of it, and cores to solve on."""

from dataclasses import dataclass, field
from pathlib import Path

from ...launch.progress.display import PlainDisplay
from ...launch.run import run
from ...operators.planning.workers import Workers
from ...scenarios.case import DsoCase, TsoCase
from ...scenarios.federation import Federation
from ...scenarios.load import CheckedScenario
from ...scenarios.reading.faults import choose_from
from ...schemas.errors import GridpactError, InputError
from ..backtest.options import BacktestOptions
from ..results import Outcome
from .runs import Run


@dataclass(frozen=True, eq=False)
class StudySetup:
    """`finished` is the user's run if it is of this very scenario, overrides and solver.

    `runs` gathers each whole run that the study used, with how it ended, and `caveats` what a
    reader must know of those runs.
    """

    checked: CheckedScenario
    overrides: tuple[str, ...]
    folder: Path
    solver: str
    jobs: int
    dso: str | None
    finished: Run | None
    progress: bool
    backtest: BacktestOptions = field(default_factory=BacktestOptions)
    runs: dict[Path, Outcome] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    _display: PlainDisplay = field(default_factory=PlainDisplay, init=False)

    @property
    def federation(self) -> Federation:
        return self.checked.federation

    def notice(self, text: str) -> None:
        if self.progress:
            self._display.notice(text)

    def tso_case(self) -> TsoCase:
        for case in self.checked.cases:
            if isinstance(case, TsoCase):
                return case
        problem = "This study needs the costs that only the built-in TSO reports"
        raise InputError.at(self.federation.path, "tso", problem, "Use the built-in TSO")

    def require_dsos(self) -> None:
        if not self.federation.dsos:
            raise InputError.at(self.federation.path, "dsos", "There is no DSO", "Add one")

    def dso_names(self) -> list[str]:
        """The one that `--dso` names, or else all."""
        self.require_dsos()
        names = [member.name for member in self.federation.dsos]
        if self.dso is not None and self.dso not in names:
            problem = f"No DSO is named '{self.dso}'"
            raise InputError.at("--dso", "", problem, choose_from(self.dso, names))
        return names if self.dso is None else [self.dso]

    def dso_cases(self) -> list[DsoCase]:
        """Of the built-in ones among `dso_names`; there is at least one."""
        names = self.dso_names()
        cases = [c for c in self.checked.cases if isinstance(c, DsoCase) and c.name in names]
        if not cases:
            problem = f"This study solves a DSO's problems, and {names[0]} is not built in"
            raise InputError.at(self.federation.path, "dsos", problem, "Choose a built-in DSO")
        return cases

    def all_cases(self) -> tuple[TsoCase, list[DsoCase]]:
        """For a study that solves the joint problem."""
        tso, dsos = self.tso_case(), self.dso_cases()
        if outside := [name for name in self.dso_names() if name not in {c.name for c in dsos}]:
            problem = f"The joint problem needs every grid, and {outside[0]} is not built in"
            raise InputError.at(self.federation.path, "dsos", problem, "Use built-in DSOs only")
        return tso, dsos

    def reuse(self, finished: Run) -> Run:
        self.notice(f"Using the finished run in {finished.folder}")
        return self.used(finished)

    def used(self, used: Run) -> Run:
        self.runs[used.folder] = used.outcome
        is_own = used.folder.is_relative_to(self.folder)
        name = used.folder.relative_to(self.folder) if is_own else used.folder.name
        self.caveats.extend(
            f"The run in {name} went on without {dso}, which offers it no flexibility."
            for dso in used.record.left_out
        )
        return used

    def whole_run(self, name: str, *changes: str) -> Run | Outcome:
        """The scenario with further overrides, run in the subfolder `name`; or why it stopped.

        With no changes, the user's finished run serves. A new run leaves out the TSO's comparison
        with no coordination.
        """
        if self.finished and not changes:
            return self.reuse(self.finished)
        is_builtin = self.federation.tso.kind == "builtin"
        no_comparison = ("tso.compare_without_flexibility=false",) if is_builtin else ()
        folder = self.folder / name
        self.notice(f"Running the whole day in {folder}")
        try:
            run(
                self.federation.path,
                folder,
                solver=self.solver,
                jobs=self.jobs,
                overrides=(*no_comparison, *self.overrides, *changes),
                progress=self.progress,
            )
        except GridpactError as error:
            self.runs[folder] = Outcome.of_error(error)
            return self.runs[folder]
        return self.used(Run(folder))

    def workers(self, case: DsoCase | TsoCase) -> Workers:
        """For solving an operator's problems in this process, in a `with` block."""
        return Workers(self.solver, self.jobs, dask_scheduler=case.dask_scheduler)
