"""`replay`: one federate, live, against the recorded messages of the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..federates.coordinator.loop import terms_of
from ..launch.progress.display import open_display
from ..launch.run_folder import INPUTS, RUN_FILE, inspect_folder
from ..scenarios.federation import Federation
from ..scenarios.files import SCENARIO_FILE
from ..scenarios.load import find_scenario, load_federation
from ..scenarios.reading.faults import choose_from
from ..scenarios.reading.overrides import Override
from ..schemas.codec import COORDINATOR
from ..schemas.control import Terms
from ..schemas.errors import InputError
from .comparison.differences import Comparison
from .comparison.result import Replayed
from .comparison.tolerance import DEFAULT_ATOL, DEFAULT_RTOL, Tolerance
from .coordinator import replay_coordinator
from .live.options import (
    LiveOptions,
    claim_folder,
    copy_inputs,
    federation_from,
    open_processes,
    write_bare_scenario,
)
from .live.private_bus import open_private_bus
from .live.scripted_coordinator import ScriptedCoordinator
from .operator import replay_operator
from .recording import Recording


def replay(
    folder: str | Path,
    name: str,
    *,
    rtol: float = DEFAULT_RTOL,
    atol: float = DEFAULT_ATOL,
    ignore: Sequence[str] = (),
    progress: bool = False,
    **options: Any,
) -> Replayed:
    """Run `name` against the record in `folder`, which is a run or a journal and is only read.

    `options` are those of `LiveOptions`. By default the federate runs from the run's own inputs.
    """
    live = LiveOptions(**options)
    tolerance = Tolerance(rtol, atol, (ignore,) if isinstance(ignore, str) else tuple(ignore))
    recording = Recording.read(Path(folder))
    _require_part(recording, name)
    operation = recording.terms.operation
    comparison = Comparison(recording.terms.day, tolerance, operation and operation.lookahead)
    if name == COORDINATOR:
        _replay_coordinator(recording, live, comparison)
    else:
        _replay_operator(recording, name, live, comparison, progress)
    if not comparison.messages and not comparison.differences:
        problem = f"holds no answer of {name} to compare with"
        raise InputError.at(recording.path, "", problem, "Name a run in which it answered")
    differences, notes = tuple(comparison.differences), tuple(dict.fromkeys(comparison.notes))
    return Replayed(name, comparison.messages, comparison.numbers, tolerance, differences, notes)


def _require_part(recording: Recording, name: str) -> None:
    names = [recording.terms.tso, *recording.terms.dsos, COORDINATOR]
    if name not in names:
        raise InputError.at(recording.path, "", f"has no '{name}'", choose_from(name, names))
    for closed, sender in recording.lost_answers():
        problem = f"lacks the grant or an answer of {sender}"
        raise InputError.at(recording.path, f"step {closed.step}", problem, "Restore the file")


def _replay_coordinator(recording: Recording, live: LiveOptions, comparison: Comparison) -> None:
    if live != LiveOptions(scenario=live.scenario, overrides=live.overrides):
        problem = "The coordinator runs in this process, and keeps no results"
        raise InputError.at("--live", "", problem, "Give only --scenario, --set and tolerances")
    scenario = _scenario(recording, live)
    if scenario is None:
        comparison.notes.append("The run has no inputs here, so its recorded terms were used.")
    terms = terms_of(load_federation(scenario, live.overrides)) if scenario else recording.terms
    replay_coordinator(recording, terms, comparison)


def _replay_operator(
    recording: Recording, name: str, live: LiveOptions, comparison: Comparison, progress: bool
) -> None:
    run_folder, scenario = recording.path.parent.resolve(), _scenario(recording, live)
    if scenario is None and live.kind is None:
        remedy = f"Say what acts for {name}, with --scenario, --class, --command or --remote"
        raise InputError.at(run_folder, "", f"has no {INPUTS}/{SCENARIO_FILE}", remedy)
    is_run = (run_folder / RUN_FILE).exists()
    if live.solver is None and is_run and (stored := inspect_folder(run_folder, resume=True)):
        live = replace(live, solver=stored.solver)
    with open_processes() as processes, open_display(progress) as display:
        if scenario is None:
            scenario = write_bare_scenario(recording.terms, processes.scratch)
        elif live.kind is None:
            display.notice(f"{name} runs from {scenario}")
        if not live.overrides and scenario.is_relative_to(run_folder / INPUTS):
            # An outside operator works in its scenario's folder, and may write there.
            copy_inputs(run_folder / INPUTS, processes.scratch / INPUTS)
            working = processes.scratch / scenario.relative_to(run_folder)
        else:
            working = scenario
        federation = federation_from(working, live.overrides, processes.scratch)
        _require_fit(federation, scenario, recording, name)
        comparison.notes += _without_effect(live.overrides, recording.terms, name)
        if live.out is not None:
            claim_folder(Path(live.out), run_folder if is_run else None)
        with open_private_bus(federation, name, live, processes, display) as bus:
            replay_operator(
                recording, ScriptedCoordinator(bus, name, display, live.timeout_s), comparison
            )


def _scenario(recording: Recording, live: LiveOptions) -> Path | None:
    if live.scenario is not None:
        return find_scenario(live.scenario)
    stored = recording.path.parent.resolve() / INPUTS / SCENARIO_FILE
    if live.overrides and not stored.is_file():
        raise InputError.at("--set", "", "has no scenario to change", "Add --scenario")
    return stored if stored.is_file() else None


def _require_fit(federation: Federation, scenario: Path, recording: Recording, name: str) -> None:
    terms, recorded = terms_of(federation), recording.terms
    if name not in ((terms.tso,) if name == recorded.tso else terms.dsos):
        role = "TSO" if name == recorded.tso else "DSO"
        raise InputError.at(scenario, "", f"has no {role} named '{name}'", "Use the recorded name")
    now, then = ((day.periods, len(day.scenarios)) for day in (terms.day, recorded.day))
    if now != then:
        problem = "has {} period(s) and {} scenario(s), and the record has {} and {}"
        remedy = "Give the --set options for the horizon that the run was given"
        raise InputError.at(scenario, "horizon", problem.format(*now, *then), remedy)


def _without_effect(overrides: Sequence[str], terms: Terms, name: str) -> Iterator[str]:
    """Changes that cannot show, since the others only repeat what they said."""
    is_tso = name == terms.tso
    others = {*terms.dsos, "dsos"} if is_tso else {*terms.dsos, "tso", terms.tso} - {name}
    for override in map(Override.parse, overrides):
        keys = override.keys
        if keys[0] == "dsos" and keys[1:2] and keys[1] in terms.dsos:
            keys = keys[1:]
        connects = is_tso and keys[1:] in ((), ("bus",), ("replaces_load",))
        if keys[0] == "order" or (keys[0] in others and not connects):
            yield f"--set {override.name} does not reach {name}; the rest is as recorded."
