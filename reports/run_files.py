"""What the results of a run are made from: its journal, its inputs and its operators' files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..audit.delivered import Delivered
from ..audit.outcomes import RESULT_FILE, STATES_FILE, DsoResult, TsoResult
from ..audit.states import States
from ..grids.ac.admittance import Complexes
from ..scenarios.case import DsoCase, TsoCase
from ..scenarios.federation import Federation, Member
from ..scenarios.files import ScenarioFiles
from ..scenarios.load import check_scenario, load_dso, load_federation, load_tso
from ..schemas.errors import InputError
from .audit.report import AUDIT_FILE, AuditReport
from .record import RunRecord, operator_folder, read_record

STORED_SCENARIO = "inputs/scenario.toml"


def federation_of(folder: Path) -> Federation:
    if not (folder / STORED_SCENARIO).is_file():
        problem = f"is not the folder of a run, since it has no {STORED_SCENARIO}"
        raise InputError.at(folder, "", problem, "Give the folder that `run --out` wrote")
    return load_federation(folder / STORED_SCENARIO)


def case_of(federation: Federation, member: Member) -> TsoCase | DsoCase:
    if member.name == federation.tso.name:
        return load_tso(federation.path)
    return load_dso(federation.path, member.name)


@dataclass(frozen=True)
class RunFiles:
    """Each is read on first use. What an outside or remote operator keeps to itself is absent."""

    folder: Path

    @cached_property
    def record(self) -> RunRecord:
        return read_record(self.folder)

    @cached_property
    def scenario(self) -> ScenarioFiles | None:
        if not (self.folder / STORED_SCENARIO).exists():
            return None
        scenario = ScenarioFiles(self.folder / STORED_SCENARIO)
        scenario.findings.raise_faults()
        return scenario

    @cached_property
    def tso_result(self) -> TsoResult | None:
        folder = operator_folder(self.folder, self.record.terms.tso)
        return TsoResult.load(folder) if (folder / RESULT_FILE).exists() else None

    @cached_property
    def audit(self) -> AuditReport | None:
        return AuditReport.load(self.folder) if (self.folder / AUDIT_FILE).exists() else None

    @cached_property
    def dso_cases(self) -> Mapping[str, DsoCase]:
        return {case.name: case for case in self._cases if isinstance(case, DsoCase)}

    @cached_property
    def tso_case(self) -> TsoCase | None:
        return next((case for case in self._cases if isinstance(case, TsoCase)), None)

    def case(self, name: str) -> TsoCase | DsoCase | None:
        return next((case for case in self._cases if case.name == name), None)

    def states(self, name: str, file: str = STATES_FILE) -> States:
        return States.load(operator_folder(self.folder, name) / file)

    def delivered(self, case: TsoCase) -> Delivered:
        """A DSO that delivered nothing is at its setpoint."""
        return Delivered.of(case, self.record.deliveries, self.agreed_mva(case))

    def agreed_mva(self, case: TsoCase) -> Complexes:
        """[scenario, period, interface]: the setpoints with their spread, as MW + j MVAr."""
        record, horizon = self.record, case.horizon
        agreed = np.zeros((len(horizon.scenarios), horizon.periods, len(case.interfaces)), complex)
        for index, interface in enumerate(case.interfaces):
            agreed[..., index] = interface.fallback_mw + 1j * interface.fallback_mvar
            if told := record.setpoints.get(interface.dso):
                agreed[..., index] = record.planned(told, "p") + 1j * record.planned(told, "q")
        return agreed

    def dso_result(self, name: str) -> DsoResult | None:
        folder = operator_folder(self.folder, name)
        is_stored = name in self.dso_cases and (folder / RESULT_FILE).exists()
        return DsoResult.load(folder) if is_stored else None

    def stores_states(self, name: str) -> bool:
        return (operator_folder(self.folder, name) / STATES_FILE).exists()

    @cached_property
    def _cases(self) -> tuple[TsoCase | DsoCase, ...]:
        scenario, terms = self.folder / STORED_SCENARIO, self.record.terms
        if scenario.exists() and any(map(self.stores_states, (terms.tso, *terms.dsos))):
            return check_scenario(scenario).cases
        return ()
