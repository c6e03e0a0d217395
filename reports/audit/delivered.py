"""The grid at the flows that the DSOs deliver, and how far those are from the setpoints."""

from dataclasses import replace

import numpy as np

from ...audit.flows import chunks
from ...audit.joined.verdict import Joined
from ...audit.states import States
from ...audit.violations import LimitChecker, Verdict
from ...grids.ac.admittance import Complexes, phasors
from ...grids.ac.balancing import BalancedFlow, Balancer
from ...operators.tso.assessment import balance_states
from ...scenarios.case import TsoCase
from ..run_files import RunFiles
from .report import DeliveredAudit


def as_delivered(files: RunFiles, case: TsoCase, states: States, joined: Joined) -> DeliveredAudit:
    record, delivered = files.record, files.delivered(case).mva
    insecure, violations = joined.insecure_states, joined.violations
    if record.confirmation is None:
        verdict = _with_planned_controls(case, states, delivered[states.scenario, states.period])
        insecure, violations = verdict.failed_states, verdict.condensed()
    gaps = delivered - files.agreed_mva(case)
    return DeliveredAudit(
        states=len(states),
        insecure_states=insecure,
        violations=violations,
        worst_gap_mw=np.abs(gaps.real).max(),
        worst_gap_mvar=np.abs(gaps.imag).max(),
        at_setpoint=tuple(e.dso for e in case.interfaces if e.dso not in record.deliveries),
    )


def _with_planned_controls(case: TsoCase, states: States, mva: Complexes) -> Verdict:
    """With no step 6, the TSO's generators share the gap by themselves."""
    grid = case.network.grid
    balancer, checker = Balancer(grid), LimitChecker(grid, case.horizon, keep=100)
    for part in chunks(grid, replace(states, interface_mw=mva.real, interface_mvar=mva.imag)):
        planned = BalancedFlow(
            converged=np.ones(len(part), dtype=bool),
            voltage=np.nan_to_num(phasors(part.vm_pu, part.va_deg)),
            generator_mw=part.generator_mw,
            generator_mvar=part.generator_mvar,
            at_limit=np.zeros(part.vm_pu.shape, dtype=np.int64),
        )
        balance_states(checker, case, balancer, part, near=planned)
    return checker.verdict()
