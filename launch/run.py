"""The main job: from a scenario to a folder of results."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from ..brokers.address import Address
from ..reports.record import is_finished
from ..reports.summary import SUMMARY_FILE, Summary
from ..scenarios.federation import Federation
from ..scenarios.load import check_scenario, find_scenario, load_federation
from ..schemas.errors import GridpactError, InputError
from . import run_folder
from .memory import jobs_that_fit
from .processes.manager import Processes
from .progress.display import open_display
from .results import write_results, write_summary
from .run_setup import BusKeys, RunSetup, cores_for
from .supervisor import Supervisor


def run(
    scenario: str | Path,
    out: str | Path,
    *,
    solver: str | None = None,
    jobs: int | None = None,
    overrides: Sequence[str] = (),
    resume: bool = False,
    listen: str | None = None,
    keys: str | Path | None = None,
    progress: bool = True,
) -> Summary:
    """Run a scenario, each operator in its own process, and write the results to `out`.

    `scenario` is a path, "demo" or "nordic". `overrides` are "KEY=VALUE" texts, and `jobs` is
    all cores unless given. `listen` and `keys` are for remote members. A run that finishes
    returns its summary, even with limits violated; any other raises a GridpactError.
    """
    overrides = (overrides,) if isinstance(overrides, str) else tuple(overrides)
    folder = Path(out).resolve()
    cores = cores_for(jobs)
    address = Address.parse(listen) if listen else Address()
    if keys is None:
        address.require_loopback()
    stored = run_folder.inspect_folder(folder, resume)
    path = find_scenario(scenario)
    checked = check_scenario(path, overrides)
    cores, fewer_jobs = jobs_that_fit(checked, cores, is_asked=jobs is not None)
    bus_keys = BusKeys.of(checked.federation, None if keys is None else Path(keys))
    solver, notice = _choose_solver(checked.federation, solver, stored)

    run_folder.make_folder(folder)
    with Processes(folder) as processes, open_display(progress) as display:
        for text in filter(None, (*checked.notices, notice, fewer_jobs)):
            display.notice(text)
        # Again, now that no other run can be in the folder.
        stored = run_folder.inspect_folder(folder, resume)
        if stored is None:
            run_folder.store_inputs(folder, path, overrides, solver)
        else:
            run_folder.require_same_inputs(folder, stored, path, overrides, processes.scratch)
        federation = load_federation(folder / run_folder.INPUTS / "scenario.toml")
        setup = RunSetup(
            federation, folder, processes.scratch, solver or "gekko", cores, address, bus_keys
        )
        try:
            (folder / SUMMARY_FILE).unlink(missing_ok=True)
            if not is_finished(folder):
                Supervisor(setup, processes, display).run()
            if with_audit := _has_builtin(federation):
                display.notice("Auditing every state by power flow")
            return write_results(folder, solver, with_audit)
        except (GridpactError, KeyboardInterrupt) as error:
            processes.end_all()
            with contextlib.suppress(GridpactError):
                write_summary(folder, _unfinished(federation, solver, error))
            raise


def _choose_solver(
    federation: Federation, requested: str | None, stored: run_folder.RunFile | None
) -> tuple[str | None, str | None]:
    """The back end, or None if no member needs one, and a notice about the choice."""
    if stored is not None:
        if stored.solver is not None and requested not in (None, stored.solver):
            raise InputError.at(
                "--solver", "", f"the run began with {stored.solver}", "Leave --solver out"
            )
        requested = requested or stored.solver
    if requested is None and not _has_builtin(federation):
        return None, None
    from ..opf.solvers import choose_solver

    choice = choose_solver(requested)
    return choice.name, choice.notice


def _has_builtin(federation: Federation) -> bool:
    return any(member.kind == "builtin" for member in federation.members)


def _unfinished(federation: Federation, solver: str | None, error: BaseException) -> Summary:
    if not isinstance(error, GridpactError):
        return Summary(name=federation.name, status="interrupted", exit_code=130, solver=solver)
    return Summary(
        name=federation.name,
        status="violated" if error.exit_code == 3 else "failed",
        exit_code=error.exit_code,
        error=str(error),
        solver=solver,
        secure=False if error.exit_code == 3 else None,
    )
