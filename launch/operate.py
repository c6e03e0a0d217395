"""From a plan and the weather that came to the folder of the operated day."""

import csv
import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..federates.adapter_check import check_adapters
from ..federates.coordinator.loop import OPERATION_FILE
from ..operators.planning.energy import expected_energy_mwh
from ..operators.planning.periods import ENERGY_FILE, planned_energy_file, save_energy
from ..operators.tso.buying.flows import baseline_flows
from ..operators.tso.market import clear_market
from ..reports.day_ahead import day_ahead_terms
from ..reports.record import operator_folder, read_finished_record
from ..reports.run_files import RunFiles, federation_of
from ..reports.summary import Summary
from ..scenarios.actual import read_actual
from ..scenarios.case import TsoCase
from ..scenarios.federation import Federation
from ..scenarios.files import ScenarioFiles, actual_override
from ..scenarios.load import check_scenario, resolve_inputs
from ..schemas.control import Operation
from ..schemas.errors import InputError
from . import run_folder
from .processes.manager import Processes
from .progress.display import open_display
from .run import run
from .run_setup import FORECAST_FILE, cores_for, solver_for

# Each period solves all that it looks ahead to. Two periods for each of the plan's scenarios keep
# the whole day's work near the plan's.
LOOKAHEAD_PER_SCENARIO = 2
MOST_LOOKAHEAD = 8


def operate(
    plan: str | Path,
    actual: str | Path,
    out: str | Path,
    *,
    solver: str | None = None,
    jobs: int | None = None,
    lookahead: int | None = None,
    resume: bool = False,
    progress: bool = True,
    compare: bool = False,
    **table_keys: Any,
) -> Summary:
    """Operate the day that the run in `plan` planned, period by period, into the folder `out`.

    `actual` is a table with a row per period and a column per profile, and `table_keys` are those
    of any table, such as `day`. `lookahead` counts the periods that each period's offers cover.
    With `compare`, the day with no coordination is solved even if the plan left that out.
    """
    files, folder = RunFiles(Path(plan).resolve()), Path(out).resolve()
    federation, tso = federation_of(files.folder), _planned_tso(files)
    cores_for(jobs)
    if lookahead is None:
        lookahead = min(LOOKAHEAD_PER_SCENARIO * len(tso.horizon.scenarios), MOST_LOOKAHEAD)
    if lookahead < 1:
        raise InputError.at("--lookahead", "", f"is {lookahead}", "Give 1 or more")
    stored = run_folder.inspect_folder(folder, resume)
    weather = read_actual(federation.path, Path(actual), table_keys)
    _require_fit(federation, Path(actual), weather.values)
    notices = list(weather.notices)
    if stored is None:
        wanted = solver or Summary.load(files.folder).solver
        solver = solver_for(federation.tso, wanted, notices.append)
    operation = Operation(
        actual={name: tuple(values) for name, values in weather.values.items()},
        lookahead=lookahead,
        day_ahead=day_ahead_terms(files.record, federation),
    )
    with tempfile.TemporaryDirectory(prefix="gridpact-operate-") as scratch:
        inputs = _write_inputs(files, tso, federation.path, operation, compare, Path(scratch))
        run_folder.make_folder(folder)
        with Processes(folder), open_display(progress) as display:
            run_folder.take_inputs(
                folder, inputs, solver, run_folder.inspect_folder(folder, resume)
            )
            for text in notices:
                display.notice(text)
    inputs = folder / run_folder.INPUTS
    return run(inputs, folder, solver=solver, jobs=jobs, resume=True, progress=progress)


def _planned_tso(files: RunFiles) -> TsoCase:
    if read_finished_record(files.folder).terms.operation:
        problem = "holds a day that has been operated, not a plan"
        raise InputError.at(files.folder, "", problem, "Give the folder that `run` wrote")
    if files.tso_case is None:
        problem = "was planned by an outside TSO, and only the built-in one operates a day"
        raise InputError.at(files.folder, "", problem, "Plan it with the built-in TSO")
    return files.tso_case


def _require_fit(
    federation: Federation, table: Path, actual: Mapping[str, Sequence[float]]
) -> None:
    """The plan's inputs are sound, so whatever is wrong with them now lies in the table."""
    overrides = [actual_override(actual)]
    try:
        check_scenario(federation.path, overrides)
        check_adapters(federation, overrides)
    except InputError as error:
        # Unless an adapter fails without it too, as when its tool is not installed here.
        check_adapters(federation)
        faults = (replace(fault, file=str(table), place="") for fault in error.faults)
        raise InputError(dict.fromkeys(faults)) from error


def _write_inputs(
    files: RunFiles,
    tso: TsoCase,
    scenario: Path,
    operation: Operation,
    compare: bool,
    scratch: Path,
) -> Path:
    """The plan's inputs with its market schedule and the actual weather, and what it settled."""
    record, inputs = files.record, scratch / "inputs"
    # A plan that saw no need to trade can still meet weather that calls for it.
    order = "pq" if record.terms.order == "auto" else record.terms.order
    overrides = [f"order={order}", "faults.on_silent_dso=stop"]
    if compare:
        overrides.append("tso.compare_without_flexibility=true")
    if tso.market_mw is None:
        table = _write_market(files, tso, scenario, scratch / "market.csv")
        overrides.append(f"tso.generation.market={json.dumps(str(table), ensure_ascii=False)}")
    resolved = resolve_inputs(scenario, [*overrides, actual_override(operation.actual)], inputs)
    write_forecast(resolved, scratch)
    for name in (tso.name, *(dso for dso, each in operation.day_ahead.items() if not each.absent)):
        own, kept = operator_folder(files.folder, name), planned_energy_file(resolved, name)
        kept.parent.mkdir(parents=True)
        if name == tso.name or name in files.dso_cases:
            save_energy(kept, expected_energy_mwh(tso.horizon, files.states(name)))
        elif (own / ENERGY_FILE).is_file():
            shutil.copyfile(own / ENERGY_FILE, kept)
    (inputs / OPERATION_FILE).write_text(operation.model_dump_json(exclude_none=True), "utf-8")
    return inputs


def write_forecast(resolved: Path, scratch: Path) -> None:
    """Beside an operated day's scenario, the same with none of the actual weather."""
    unseen = resolve_inputs(resolved, [actual_override({})], scratch / "forecast")
    shutil.copyfile(unseen, resolved.with_name(FORECAST_FILE))


def _write_market(files: RunFiles, tso: TsoCase, scenario: Path, path: Path) -> Path:
    """The market was cleared a day ahead. Periods that are not run repeat the nearest that is."""
    record, day = files.record, ScenarioFiles(scenario).day
    market_mw = clear_market(tso, baseline_flows(tso, record.offers, record.stages).mw)
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(["period", *tso.network.grid.generators.id])
        for period in range(day.periods):
            row = min(max(period - day.run_periods.start, 0), len(market_mw) - 1)
            table.writerow([period + 1, *(f"{mw:.8f}" for mw in market_mw[row])])
    return path
