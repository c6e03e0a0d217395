"""Reads a scenario. Each function raises `InputError` with all the faults that it found.

`path` is a scenario's file, its folder or a bundled scenario's name. `overrides` are texts of the
form KEY=VALUE. Grids and scipy are loaded only by the functions that need them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..schemas.errors import InputError
from .case import DsoCase, TsoCase
from .federation import Federation
from .files import ScenarioFiles
from .files import find_scenario as find_scenario
from .reading.faults import choose_from


@dataclass(frozen=True, eq=False)
class CheckedScenario:
    """A sound scenario, with its built-in operators' cases and what the user should be told."""

    federation: Federation
    notices: tuple[str, ...]
    cases: tuple[TsoCase | DsoCase, ...]
    readings: tuple[str, ...] = ()


def load_federation(path: str | Path, overrides: Sequence[str] = ()) -> Federation:
    """Reads `scenario.toml` and its table of probabilities, and no operator's file."""
    files = ScenarioFiles(path, overrides)
    files.findings.raise_faults()
    return files.federation


def load_tso(path: str | Path, overrides: Sequence[str] = ()) -> TsoCase:
    files = ScenarioFiles(path, overrides)
    case = _load_case(files, 0)
    assert isinstance(case, TsoCase)
    return case


def load_dso(path: str | Path, name: str, overrides: Sequence[str] = ()) -> DsoCase:
    files = ScenarioFiles(path, overrides)
    names = [member.name for member in files.federation.dsos]
    if name not in names:
        files.findings.raise_faults()
        raise InputError.at(
            files.path, "dsos", f"No DSO is named '{name}'", choose_from(name, names)
        )
    case = _load_case(files, 1 + names.index(name))
    assert isinstance(case, DsoCase)
    return case


def _load_case(files: ScenarioFiles, position: int) -> TsoCase | DsoCase:
    from .assembly.cases import CaseBuilder

    with files.findings.collecting():
        case = CaseBuilder(files).case(*files.members[position])
        if not files.findings.faults:
            return case
    raise files.findings.error()


def check_scenario(path: str | Path, overrides: Sequence[str] = ()) -> CheckedScenario:
    """Reads every file of the scenario. It solves nothing, and runs no outside operator's code."""
    from .assembly.cases import CaseBuilder

    files = ScenarioFiles(path, overrides)
    cases = CaseBuilder(files).all_cases()
    findings = files.findings
    return CheckedScenario(files.federation, findings.notices, tuple(cases), findings.readings)


def resolve_inputs(path: str | Path, overrides: Sequence[str], into: Path) -> Path:
    """Check the scenario, write it self-contained into `into`, and return its `scenario.toml`."""
    from .assembly.cases import CaseBuilder
    from .assembly.resolve import write_resolved

    builder = CaseBuilder(ScenarioFiles(path, overrides))
    builder.all_cases()
    return write_resolved(builder, into)
