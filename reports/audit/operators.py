"""One operator's states by power flow, and against what it said on the bus."""

from collections.abc import Sequence

import numpy as np

from ...audit.outcomes import Violations
from ...audit.states import States
from ...audit.verify import interface_labels, usable_states, verify_dso, verify_tso
from ...audit.violations import LimitChecker, Measure, Verdict
from ...scenarios.case import DsoCase, TsoCase
from ...schemas.market import DispatchFlows
from ..run_files import RunFiles
from .report import OperatorAudit


def audit_tso(files: RunFiles, case: TsoCase, states: States) -> OperatorAudit:
    """The states of its last step: at the delivered flows after step 6, else at the setpoints."""
    if files.record.confirmation is None:
        verdicts = verify_stage(files, case, states)
    else:
        verdicts = [verify_tso(case, states, files.delivered(case))]
    result, found = files.tso_result, _audit(case, states, verdicts)
    stated = result and (result.confirmed.violations if result.confirmed else result.violations)
    is_reported = bool(stated and stated.total and stated.counts == found.violations.counts)
    return found.model_copy(update={"reported": is_reported})


def verify_stage(files: RunFiles, case: TsoCase, states: States) -> list[Verdict]:
    """A stage's security is shown at the flows that the DSOs were told, with their spread."""
    checker, names = LimitChecker(case.network.grid, case.horizon, keep=100), interface_labels(case)
    usable = usable_states(case, states)
    agreed = files.agreed_mva(case)[usable.scenario, usable.period]
    checker.equal(Measure("setpoint", "MW", names), usable, usable.interface_mw, agreed.real)
    checker.equal(Measure("setpoint", "MVAr", names), usable, usable.interface_mvar, agreed.imag)
    return [verify_tso(case, states), checker.verdict()]


def audit_dso(case: DsoCase, states: States, flows: DispatchFlows) -> OperatorAudit:
    """The `flows` that the DSO reported must be what its dispatch gives."""
    grid, usable = case.network.grid, usable_states(case, states)
    checker = LimitChecker(grid, case.horizon, keep=100)
    for unit, stored, reported, feeders in (
        ("MW", usable.generator_mw[:, :1], flows.p_mw, case.copies),
        ("MVAr", usable.generator_mvar[:, :1], flows.q_mvar, case.copies),
        ("p.u.", usable.vm_pu[:, grid.generators.bus[:1]], flows.v_pu, 1),
    ):
        wanted = np.array(reported)[usable.scenario, usable.period, None] / feeders
        checker.equal(
            Measure("delivery", unit, ["the interface of one feeder"]), usable, stored, wanted
        )
    return _audit(case, states, [verify_dso(case, states), checker.verdict()])


def violations_in(verdicts: Sequence[Verdict]) -> Violations:
    worst = Violations.of([each for verdict in verdicts for each in verdict.violations]).worst
    counts = {kind: count for verdict in verdicts for kind, count in verdict.counts.items()}
    return Violations(counts=counts, worst=worst)


def _audit(case: TsoCase | DsoCase, states: States, verdicts: Sequence[Verdict]) -> OperatorAudit:
    return OperatorAudit(
        name=case.name,
        role="tso" if isinstance(case, TsoCase) else "dso",
        states=len(states),
        violations=violations_in(verdicts),
        margins={kind: m for verdict in verdicts for kind, m in verdict.margins.items()},
    )
