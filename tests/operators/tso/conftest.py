from dataclasses import replace

import pytest
from support.steps import assert_sound, procure


@pytest.fixture
def secure(tmp_path):
    """Runs the TSO's stages, and holds the result to the power flow and to the yardstick."""

    def solve(case, order="p", active=None, reactive=None, solver="casadi"):
        planned = procure(case, tmp_path, order, active, reactive, solver)
        assert_sound(case, planned.states)
        assert planned.plan.violations.total == 0
        if case.outages or case.horizon.periods > 1:
            one_nlp = replace(case, outage_states="all")
            yardstick = procure(one_nlp, tmp_path / "all", order, active, reactive, solver)
            assert_sound(case, yardstick.states)
            assert planned.total_eur == pytest.approx(yardstick.total_eur, rel=5e-4, abs=0.05)
        return planned

    return solve
