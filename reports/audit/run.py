"""Checks a finished run from its folder alone, without trusting the optimiser."""

from pathlib import Path

from ...audit.costs import shedding_in
from ...audit.joined.flow import JoinedSystem
from ...audit.joined.verdict import judge
from ...audit.outcomes import STATES_FILE
from ...audit.states import States
from ...audit.verify import usable_states
from ...audit.violations import TOLERANCE_PU
from ...scenarios.case import DsoCase, TsoCase
from ...scenarios.federation import Member
from ...schemas.errors import InputError
from ..record import RunRecord, operator_folder, read_finished_record
from ..run_files import RunFiles, case_of, federation_of
from .delivered import as_delivered
from .money import dso_faults, settlement_faults, summary_faults, tso_faults
from .operators import audit_dso, audit_tso
from .report import AuditReport, OperatorAudit
from .tables import decision_table_faults, operator_table_faults, run_table_faults


def audit_run(folder: str | Path) -> AuditReport:
    """Reads the inputs, the journal, and each operator's states and results. It changes none."""
    return audit_files(RunFiles(Path(folder)))


def audit_files(files: RunFiles) -> AuditReport:
    folder, operators, not_audited = files.folder, [], {}
    federation, record = federation_of(folder), read_finished_record(folder)
    tables, figures = run_table_faults(files), settlement_faults(files)
    tso: tuple[TsoCase, States] | None = None
    feeders: list[tuple[DsoCase, States]] = []
    for member in federation.members:
        if reason := why_not_audited(member, record):
            not_audited[member.name] = reason
            continue
        case = files.case(member.name) or case_of(federation, member)
        try:
            states = files.states(case.name, STATES_FILE)
            usable = usable_states(case, states)
            if isinstance(case, TsoCase):
                found, tso = audit_tso(files, case, states), (case, usable)
                figures |= tso_faults(files, case, states) if found.passed else {}
            else:
                found = audit_dso(case, states, record.deliveries[case.name])
                figures |= dso_faults(files, case, states) if found.passed else {}
                feeders += [(case, usable)] if _is_whole(case, usable) else []
        except InputError as error:
            role = "tso" if isinstance(case, TsoCase) else "dso"
            found, states = OperatorAudit(name=case.name, role=role, problem=str(error)), None
        operators.append(found)
        if found.passed and states is not None:
            tables |= operator_table_faults(operator_folder(folder, case.name), case, states)
    if all(each.passed for each in operators):
        tables |= decision_table_faults(files)
    report = AuditReport(
        tolerance_pu=TOLERANCE_PU,
        operators=tuple(operators),
        not_audited=not_audited,
        table_faults=_by_name(tables, folder),
        figure_faults=_by_name(figures, folder),
        delivered=None,
    )
    if tso and len(tso[1]):
        case, states = tso
        joined = judge(JoinedSystem(case, feeders, files.delivered(case)), states)
        delivered = as_delivered(files, case, states, joined) if case.interfaces else None
        found = {"joined": joined, "delivered": delivered, "shedding": shedding_in(case, states)}
        report = report.model_copy(update=found)
    if not report.passed:
        return report
    return report.model_copy(
        update={"figure_faults": _by_name(summary_faults(files, report), folder)}
    )


def why_not_audited(member: Member, record: RunRecord) -> str | None:
    if left_out := record.left_out.get(member.name):
        return f"it was left out in step {left_out.step} ({left_out.reason})"
    if member.name in record.terms.absent:
        return "it took no part in the operated day"
    if member.kind == "remote":
        return "it is remote, and keeps its grid and states to itself"
    if member.kind != "builtin":
        return "it is an outside simulator, which stores no states here"
    return None


def _is_whole(case: DsoCase, usable: States) -> bool:
    return len(usable) == len(case.horizon.scenarios) * case.horizon.periods


def _by_name(faults: dict[Path, tuple[str, ...]], folder: Path) -> dict[str, tuple[str, ...]]:
    return {path.relative_to(folder).as_posix(): each for path, each in faults.items() if each}
