"""From a study's name and a scenario to a folder of tables and charts."""

import contextlib
import importlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..launch.run_folder import make_folder
from ..launch.run_setup import cores_for
from ..opf.solvers import choose_solver
from ..scenarios.load import check_scenario
from ..scenarios.reading.faults import choose_from
from ..schemas.errors import GridpactError, InputError, LimitsError
from ..schemas.files import write_error, write_text
from .backtest.options import BacktestOptions
from .catalog import BACKTEST, STUDIES, StudyInfo
from .output import results_text, write_results
from .results import Results
from .variants.runs import Run, finished_run
from .variants.study_setup import StudySetup

STUDY_FILE = "study.json"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Study:
    """`tables` has each CSV file of `folder` by its name, and `text` is what the command prints."""

    folder: Path
    tables: dict[str, pd.DataFrame]
    text: str
    exit_code: int


def study(
    name: str,
    scenario: str | Path = "demo",
    *,
    out: str | Path,
    solver: str | None = None,
    jobs: int | None = None,
    overrides: Sequence[str] = (),
    dso: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Conduct a study, and write its tables and its page to the new folder `out`.

    `scenario` is as for `run`, or the folder of a finished run, which is used again where it is
    the run that the study needs. A variant that fails is a row that says so; bad input raises.
    `options` are for the backtest alone, such as `history`, `days` and `resume`.
    """
    info = _info(name, dso)
    if options and name != BACKTEST:
        problem = f"The study '{name}' has no such option"
        raise InputError.at(next(iter(options)), "", problem, "Leave it out")
    backtest, folder = BacktestOptions(**options), Path(out).resolve()
    begun_with = _solver_at_start(folder, solver) if backtest.resume else None
    overrides = (overrides,) if isinstance(overrides, str) else tuple(overrides)
    cores = cores_for(jobs)
    given = finished_run(Path(scenario))
    checked = check_scenario(given.scenario if given else scenario, overrides)
    choice = choose_solver(begun_with or solver or (given.summary.solver if given else None))
    why_not_reused = given and _why_not_reused(given, choice.name, overrides)
    setup = StudySetup(
        checked=checked,
        overrides=overrides,
        folder=folder,
        solver=choice.name,
        jobs=cores,
        dso=dso,
        finished=None if why_not_reused else given,
        progress=progress,
        backtest=backtest,
    )
    with contextlib.nullcontext() if begun_with else _claimed(folder, name):
        if not begun_with:
            _write_record(setup, name, None)
        for text in filter(None, (*checked.notices, choice.notice, why_not_reused)):
            setup.notice(text)
        module = importlib.import_module(f".experiments.{name.replace('-', '_')}", __package__)
        results: Results = module.conduct(setup)
        results = replace(results, notes=[*results.notes, *setup.caveats])
        write_results(setup.folder, info, checked.federation.name, results)
        _write_record(setup, name, results)
    tables = {**results.tables, **results.series}
    return Study(setup.folder, tables, results_text(results), _exit_code(setup, results))


def _info(name: str, dso: str | None) -> StudyInfo:
    if name not in STUDIES:
        raise InputError.at("study", "", f"None is named '{name}'", choose_from(name, STUDIES))
    if dso is not None and STUDIES[name].dso_help is None:
        raise InputError.at("--dso", "", f"The study '{name}' is of all DSOs", "Leave it out")
    return STUDIES[name]


def _why_not_reused(given: Run, solver: str, overrides: Sequence[str]) -> str | None:
    """Why the results of the user's run do not serve."""
    if not given.is_of(overrides):
        reason = "--set changes them"
    elif given.summary.solver not in (None, solver):
        reason = f"it was solved with {given.summary.solver}"
    else:
        return None
    return f"Using only the inputs of {given.folder}, since {reason}"


def _solver_at_start(folder: Path, requested: str | None) -> str | None:
    """That of the backtest in the folder, or None if it holds none to go on with."""
    try:
        record = json.loads((folder / STUDY_FILE).read_bytes())
        name, solver = record["study"], record["solver"]
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if name != BACKTEST:
        return None
    if requested not in (None, solver):
        raise InputError.at("--solver", "", f"the study began with {solver}", "Leave --solver out")
    return solver


@contextlib.contextmanager
def _claimed(folder: Path, name: str) -> Iterator[None]:
    """Hold an empty folder against other studies, and give it back if nothing came of this one."""
    record = folder / STUDY_FILE
    go_on = ", or go on with a backtest in it with --resume" if name == BACKTEST else ""
    taken = InputError.at(folder, "", "is not empty", f"Choose a new folder with --out{go_on}")
    try:
        is_new = not folder.exists()
        if not is_new and any(folder.iterdir()):
            raise taken
    except OSError as error:
        problem = f"cannot be used as a folder ({error.strerror})"
        raise InputError.at(folder, "", problem, "Choose another --out") from error
    make_folder(folder)
    try:
        record.touch(exist_ok=False)
    except OSError as error:
        raise taken if isinstance(error, FileExistsError) else write_error(record, error) from error
    try:
        yield
    except BaseException:
        with contextlib.suppress(OSError):
            if list(folder.iterdir()) == [record]:
                record.unlink()
                if is_new:
                    folder.rmdir()
        raise


def _exit_code(setup: StudySetup, results: Results) -> int:
    """A variant beyond its limits is an answer, as long as another keeps them."""
    if "failed" in results.statuses:
        return GridpactError.exit_code
    of_runs = {outcome.status for outcome in setup.runs.values()}
    is_violated = {"violated"} in (of_runs, results.statuses - {"unavailable"})
    return LimitsError.exit_code if is_violated else 0


def _write_record(setup: StudySetup, name: str, results: Results | None) -> None:
    """`exit_code` is null until the study has ended."""
    record = {
        "format_version": FORMAT_VERSION,
        "study": name,
        "scenario": str(setup.federation.path),
        "overrides": setup.overrides,
        "solver": setup.solver,
        "dso": setup.dso,
        "runs": [str(folder) for folder in setup.runs],
        "notes": list(results.notes) if results else [],
        "exit_code": _exit_code(setup, results) if results else None,
    }
    write_text(setup.folder / STUDY_FILE, json.dumps(record, indent=1) + "\n")
