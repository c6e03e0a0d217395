"""Checks a finished run from its folder alone, without trusting the optimiser."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...audit.flows import chunks
from ...audit.outcomes import STATES_FILE, Violations
from ...audit.states import States
from ...audit.verify import interface_labels, usable_states, verify_dso, verify_tso
from ...audit.violations import TOLERANCE_PU, LimitChecker, Measure, Verdict
from ...grids.ac.admittance import phasors
from ...grids.ac.balancing import BalancedFlow, Balancer
from ...grids.grid import Floats
from ...operators.tso.assessment import balance_states
from ...scenarios.case import DsoCase, TsoCase
from ...scenarios.federation import Member
from ...schemas.errors import InputError
from ...schemas.market import Delivery, Quantity, Setpoint
from ..record import RunRecord, operator_folder, read_finished_record
from ..run_files import case_of, federation_of
from .report import AuditReport, DeliveredAudit, OperatorAudit
from .tables import interface_table_faults, operator_table_faults


def audit_run(folder: str | Path) -> AuditReport:
    """Reads the inputs, the journal, and each operator's states and tables. It changes none."""
    folder = Path(folder)
    federation, record = federation_of(folder), read_finished_record(folder)
    operators, not_audited, delivered = [], {}, None
    tables = interface_table_faults(folder, record)
    for member in federation.members:
        if reason := why_not_audited(member, record):
            not_audited[member.name] = reason
            continue
        case = case_of(federation, member)
        role = "tso" if isinstance(case, TsoCase) else "dso"
        own_folder = operator_folder(folder, member.name)
        try:
            states = States.load(own_folder / STATES_FILE)
            usable = usable_states(case, states)
        except InputError as error:
            operators.append(OperatorAudit(name=member.name, role=role, problem=str(error)))
            continue
        if isinstance(case, TsoCase):
            verdicts = verify_tso(case, states), _check_setpoints(case, usable, record.setpoints)
            if case.interfaces and len(usable):
                delivered = audit_delivered(case, usable, record.deliveries)
        else:
            delivery = record.deliveries[member.name]
            verdicts = verify_dso(case, states), _check_delivery(case, usable, delivery)
        operators.append(
            OperatorAudit(
                name=member.name,
                role=role,
                states=len(states),
                violations=_violations(verdicts),
                margins={kind: m for verdict in verdicts for kind, m in verdict.margins.items()},
            )
        )
        if operators[-1].passed:
            tables |= operator_table_faults(own_folder, case, states)
    return AuditReport(
        tolerance_pu=TOLERANCE_PU,
        operators=tuple(operators),
        not_audited=not_audited,
        table_faults={path.relative_to(folder).as_posix(): each for path, each in tables.items()},
        delivered=delivered,
    )


def why_not_audited(member: Member, record: RunRecord) -> str | None:
    if left_out := record.left_out.get(member.name):
        return f"it was left out in step {left_out.step} ({left_out.reason})"
    if member.kind == "remote":
        return "it is remote, and keeps its grid and states to itself"
    if member.kind != "builtin":
        return "it is an outside simulator, which stores no states here"
    return None


def audit_delivered(
    case: TsoCase, states: States, deliveries: Mapping[str, Delivery]
) -> DeliveredAudit:
    """Keep every planned control, and let the generators share the gap to what is delivered."""
    p_mw, q_mvar = states.interface_mw.copy(), states.interface_mvar.copy()
    for column, interface in enumerate(case.interfaces):
        if delivery := deliveries.get(interface.dso):
            p_mw[:, column] = _by_state(delivery.p_mw, states)
            q_mvar[:, column] = _by_state(delivery.q_mvar, states)
    grid = case.network.grid
    balancer, checker = Balancer(grid), LimitChecker(grid, case.horizon, keep=100)
    for part in chunks(grid, replace(states, interface_mw=p_mw, interface_mvar=q_mvar)):
        planned = BalancedFlow(
            converged=np.ones(len(part), dtype=bool),
            voltage=np.nan_to_num(phasors(part.vm_pu, part.va_deg)),
            generator_mw=part.generator_mw,
            generator_mvar=part.generator_mvar,
            at_limit=np.zeros(part.vm_pu.shape, dtype=np.int64),
        )
        balance_states(checker, case, balancer, part, near=planned)
    verdict = checker.verdict()
    return DeliveredAudit(
        states=len(states),
        insecure_states=verdict.failed_states,
        violations=_violations([verdict]),
        worst_gap_mw=np.abs(p_mw - states.interface_mw).max(),
        worst_gap_mvar=np.abs(q_mvar - states.interface_mvar).max(),
        at_setpoint=tuple(each.dso for each in case.interfaces if each.dso not in deliveries),
    )


def _check_setpoints(case: TsoCase, states: States, setpoints: Mapping[str, Setpoint]) -> Verdict:
    """Security must be shown at the flows that the DSOs were told, with their spread."""
    checker, names = LimitChecker(case.network.grid, case.horizon, keep=100), interface_labels(case)
    for column, interface in enumerate(case.interfaces):
        told = setpoints.get(interface.dso)
        powers: tuple[tuple[Quantity, str, Floats, Floats], ...] = (
            ("p", "MW", states.interface_mw, interface.fallback_mw),
            ("q", "MVAr", states.interface_mvar, interface.fallback_mvar),
        )
        for quantity, unit, stored, fallback in powers:
            agreed = [
                told.planned(quantity, scenario) if told else fallback.tolist()
                for scenario in range(len(case.horizon.scenarios))
            ]
            measure = Measure("setpoint", unit, [names[column]])
            checker.equal(measure, states, stored[:, [column]], _by_state(agreed, states)[:, None])
    return checker.verdict()


def _check_delivery(case: DsoCase, states: States, delivery: Delivery) -> Verdict:
    """What the DSO reported must be what its dispatch gives."""
    grid = case.network.grid
    checker = LimitChecker(grid, case.horizon, keep=100)
    for unit, stored, reported, feeders in (
        ("MW", states.generator_mw[:, :1], delivery.p_mw, case.copies),
        ("MVAr", states.generator_mvar[:, :1], delivery.q_mvar, case.copies),
        ("p.u.", states.vm_pu[:, grid.generators.bus[:1]], delivery.v_pu, 1),
    ):
        measure = Measure("delivery", unit, ["the interface of one feeder"])
        checker.equal(measure, states, stored, _by_state(reported, states)[:, None] / feeders)
    return checker.verdict()


def _by_state(by_scenario: Sequence[Sequence[float]], states: States) -> Floats:
    return np.array(by_scenario)[states.scenario, states.period]


def _violations(verdicts: Sequence[Verdict]) -> Violations:
    worst = Violations.of([each for verdict in verdicts for each in verdict.violations]).worst
    counts = {kind: count for verdict in verdicts for kind, count in verdict.counts.items()}
    return Violations(counts=counts, worst=worst)
