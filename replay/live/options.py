"""Which code acts for the live federate, from which files, and where it works."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomlkit

from ...federates.coordinator.loop import OPERATION_FILE
from ...launch.operate import write_forecast
from ...launch.processes.manager import Processes
from ...launch.run_folder import make_folder
from ...operators.planning.periods import PLAN_FOLDER
from ...scenarios.federation import Federation, Member, MemberKind
from ...scenarios.files import SCENARIO_FILE
from ...scenarios.load import load_federation, resolve_inputs
from ...schemas.control import Terms
from ...schemas.errors import InputError
from ...schemas.files import write_error


@dataclass(frozen=True)
class LiveOptions:
    """The options that `replay` and `conform` share.

    `operator`, `command` or `remote` takes the place of the scenario's entry. An `operator` that
    is a text, "module:Class" or "file.py:Class", runs in a process of its own; a class, a function
    or an object runs in a thread of this one. `timeout_s` limits each step.
    """

    scenario: str | Path | None = None
    overrides: Sequence[str] = ()
    operator: Any = None
    command: Sequence[str] | None = None
    remote: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    file: str | Path | None = None
    solver: str | None = None
    jobs: int | None = None
    listen: str | None = None
    keys: str | Path | None = None
    out: str | Path | None = None
    timeout_s: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.overrides, str):
            object.__setattr__(self, "overrides", (self.overrides,))
        if len(self._kinds()) > 1:
            given = " and ".join(f"--{kind}" for kind in self._kinds())
            raise InputError.at(given, "", "cannot be used together", "Give one of them")
        if self.command is not None and (isinstance(self.command, str) or not self.command):
            raise InputError.at("--command", "", "is not a list of words", "Name a program")
        for name, value in (("--jobs", self.jobs), ("--timeout", self.timeout_s)):
            if value is not None and not value > 0:
                raise InputError.at(name, "", f"is {value:g}", "Give a number above 0")

    @property
    def kind(self) -> MemberKind | None:
        """None if the scenario's entry decides."""
        return next(iter(self._kinds()), None)

    @property
    def is_in_process(self) -> bool:
        return self.operator is not None and not isinstance(self.operator, str)

    def applied_to(self, member: Member) -> Member:
        """The entry's `options` and `file` stay, unless they are given too."""
        if self.kind is not None:
            member = replace(
                member,
                kind=self.kind,
                python_class=self.operator if isinstance(self.operator, str) else None,
                command=tuple(map(str, self.command)) if self.command else None,
                folder=Path.cwd(),
            )
        if self.options and member.kind in ("builtin", "remote"):
            remedy = "Use --set for a built-in operator; a remote one has its own settings"
            raise InputError.at("--option", "", f"does not reach {member.name}", remedy)
        if self.file is not None:
            if member.kind in ("builtin", "remote"):
                remedy = f"For a built-in operator, write --set {member.name}.file={self.file}"
                raise InputError.at("--file", "", f"does not reach {member.name}", remedy)
            if not Path(self.file).exists():
                raise InputError.at(self.file, "", "does not exist", "Check the path")
            member = replace(member, file=Path(self.file).resolve())
        return replace(member, options={**member.options, **self.options})

    def _kinds(self) -> list[MemberKind]:
        given: dict[MemberKind, bool] = {
            "class": self.operator is not None,
            "command": self.command is not None,
            "remote": self.remote,
        }
        return [kind for kind in given if given[kind]]


@contextlib.contextmanager
def open_processes() -> Iterator[Processes]:
    """Its scratch folder holds all that is not kept, and goes even if this process is killed."""
    with tempfile.TemporaryDirectory(prefix="gridpact-") as lock, Processes(Path(lock)) as owner:
        yield owner


def claim_folder(out: Path, recorded: Path | None = None) -> Path:
    folder = out.resolve()
    if recorded is not None and folder.is_relative_to(recorded.resolve()):
        raise InputError.at(out, "", "is in the recorded run", "Choose an --out beside it")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError.at(out, "", "is not an empty folder", "Choose a new one with --out")
    make_folder(folder)
    return folder


def federation_from(scenario: Path, overrides: Sequence[str], scratch: Path) -> Federation:
    """Without overrides, no operator's file is read here, so the others' need not exist."""
    if overrides:
        stored, scenario = scenario, resolve_inputs(scenario, overrides, scratch / "resolved")
        if (stored.parent / OPERATION_FILE).is_file():
            copy_inputs(stored.with_name(PLAN_FOLDER), scenario.with_name(PLAN_FOLDER))
            write_forecast(scenario, scratch)
    return load_federation(scenario)


def copy_inputs(inputs: Path, into: Path) -> None:
    """The copy can be written to and removed, even if the original is read-only."""
    try:
        for source in (inputs, *sorted(inputs.rglob("*"))):
            target = into / source.relative_to(inputs)
            if source.is_dir():
                target.mkdir(parents=True, exist_ok=True)
            else:
                shutil.copyfile(source, target)
                target.chmod(source.stat().st_mode & 0o777 | 0o600)
    except OSError as error:
        raise write_error(error.filename or into, error) from error


def write_bare_scenario(terms: Terms, scratch: Path) -> Path:
    """A scenario of nothing but the terms, in which every operator is remote."""
    faults = {"on_silent_dso", "silence_timeout_s", "join_timeout_s"}
    document = {
        "name": terms.name,
        "order": terms.order,
        "horizon": terms.day.model_dump(
            include={"periods", "period_hours", "scenarios", "probabilities"}
        ),
        "faults": terms.model_dump(include=faults),
        "tso": {"name": terms.tso, "remote": True},
        "dsos": [{"name": n, "bus": bus, "remote": True} for bus, n in enumerate(terms.dsos, 1)],
    }
    path = scratch / SCENARIO_FILE
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    return path
