"""A run's folder: claiming it, storing the inputs, and telling whether they have changed."""

import hashlib
import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from ..schemas.errors import Fault, GridpactError, InputError
from ..schemas.files import PARTIAL_SUFFIX, is_disk_full, write_error, write_text
from .processes.manager import LOCK_FILE
from .processes.reaper import remove_folder

RUN_FILE = "run.json"
INPUTS = "inputs"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class RunFile:
    """What a resumed run must share with its start. `inputs` has a SHA-256 for each file."""

    solver: str | None
    inputs: dict[str, str] | None = None
    format_version: int = FORMAT_VERSION


def inspect_folder(folder: Path, resume: bool) -> RunFile | None:
    """The run to go on with, or None for a new one. Nothing is written."""
    try:
        present = {path.name for path in folder.iterdir()} - {LOCK_FILE, RUN_FILE + PARTIAL_SUFFIX}
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError.at(
            folder, "", f"cannot be used as a folder ({error.strerror})", "Choose another --out"
        ) from error
    if not present:
        return None
    if RUN_FILE not in present:
        raise InputError.at(folder, "", "is not empty", "Choose a new folder with --out")
    if not resume:
        raise InputError.at(
            folder, "", "holds a run already", "Choose another --out, or go on with --resume"
        )
    stored = _read_run_file(folder / RUN_FILE)
    return stored if stored.inputs is not None else None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error


def store_inputs(
    folder: Path, scenario: Path, overrides: Sequence[str], solver: str | None
) -> None:
    # First of all, so that --resume knows the folder as ours whenever the launcher is killed.
    write_text(folder / RUN_FILE, json.dumps(asdict(RunFile(solver))))
    remove_folder(folder / INPUTS)
    _resolve(scenario, overrides, folder / INPUTS)
    _seal_inputs(folder, solver)


def take_inputs(folder: Path, inputs: Path, solver: str | None, stored: RunFile | None) -> None:
    """Store inputs that are ready, or make sure that the `stored` run began with the same."""
    if stored is None:
        write_text(folder / RUN_FILE, json.dumps(asdict(RunFile(solver))))
        remove_folder(folder / INPUTS)
        try:
            shutil.copytree(inputs, folder / INPUTS)
        except OSError as error:
            raise write_error(folder / INPUTS, error) from error
        _seal_inputs(folder, solver)
    elif _digests(inputs) != stored.inputs:
        problem = "began with another plan, table or options"
        raise InputError.at(folder, "", problem, "Give the same as then, or choose another --out")


def _seal_inputs(folder: Path, solver: str | None) -> None:
    run_file = RunFile(solver, _digests(folder / INPUTS))
    write_text(folder / RUN_FILE, json.dumps(asdict(run_file), indent=1))


def require_same_inputs(
    folder: Path, stored: RunFile, scenario: Path, overrides: Sequence[str], scratch: Path
) -> None:
    recorded = stored.inputs or {}
    kept = _digests(folder / INPUTS)
    faults = [
        Fault(str(folder / INPUTS / name), "", "has changed since the run began", "Restore it")
        for name, digest in recorded.items()
        if kept.get(name) != digest
    ]
    if overrides or scenario.resolve().parent != folder / INPUTS:
        _resolve(scenario, overrides, scratch / INPUTS)
        given = _digests(scratch / INPUTS)
        names = [
            n for n in sorted(given.keys() | recorded.keys()) if given.get(n) != recorded.get(n)
        ]
        if names:
            problem = f"is not what the run in {folder} began with: {', '.join(names[:5])} changed"
            remedy = "Give the same files and --set options as then, or start anew in another --out"
            faults.append(Fault(str(scenario), "", problem, remedy))
    if faults:
        raise InputError(faults)


def record_own_files(folder: Path, files: Sequence[Path], solver: str, must_match: bool) -> None:
    """For an operator on a machine of its own, which cannot resolve the whole scenario."""
    current = RunFile(solver, {path.name: _digest(path) for path in files if path.is_file()})
    if must_match and (folder / RUN_FILE).exists():
        stored = _read_run_file(folder / RUN_FILE)
        digests = (current.inputs or {}).items() ^ (stored.inputs or {}).items()
        changed = sorted({name for name, _ in digests}) + ["--solver"] * (solver != stored.solver)
        if changed:
            problem = f"holds results from before {', '.join(changed)} changed"
            raise InputError.at(folder, "", problem, "Undo the change, or start the run anew")
    write_text(folder / RUN_FILE, json.dumps(asdict(current), indent=1))


def _resolve(scenario: Path, overrides: Sequence[str], into: Path) -> None:
    from ..scenarios.load import resolve_inputs

    try:
        resolve_inputs(scenario, overrides, into)
    except GridpactError as error:
        if isinstance(error.__cause__, OSError) and is_disk_full(error.__cause__):
            raise write_error(into, error.__cause__) from error
        raise


def _digests(folder: Path) -> dict[str, str]:
    digests = {}
    for path in sorted(folder.rglob("*")):
        if path.is_file() and "__pycache__" not in path.relative_to(folder).parts:
            digests[path.relative_to(folder).as_posix()] = _digest(path)
    return digests


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_run_file(path: Path) -> RunFile:
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
        if version > FORMAT_VERSION:
            raise InputError.at(path, "", f"has format {version}", "Upgrade gridpact")
        inputs = content["inputs"]
        return RunFile(content["solver"], None if inputs is None else dict(inputs))
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError.at(
            path, "", "is not the record of a run", "Start anew in another --out"
        ) from error
