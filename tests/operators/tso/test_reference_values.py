"""The Nordic grid's evening peak, against an independent IPOPT model with all states in one NLP."""

import pytest
from support.steps import assert_pypower_agrees, assert_sound, procure

from gridpact.scenarios.load import load_tso

AGREEMENT = 5e-4


def hour_20(*overrides):
    """Peak load, and the wind of that hour in the paper's authors' scenario s10."""
    hour = ["horizon.periods=1", "horizon.scenarios=1", "profiles.load=[1.0]"]
    return load_tso("nordic", ["dsos=[]", "order=p", *hour, "profiles.wind=[0.242717]", *overrides])


def solved(case, folder, solver="casadi"):
    planned = procure(case, folder, solver=solver)
    assert_sound(case, planned.states)
    assert_pypower_agrees(case, planned.states, row=len(planned.states) - 1)
    return planned, planned.result.market_cost_eur + planned.plan.total_eur


@pytest.mark.parametrize("solver", ["casadi", "gekko"])
def test_without_outages(tmp_path, solver):
    planned, cost_eur = solved(hour_20("tso.outages={branches = []}"), tmp_path, solver)
    assert len(planned.states) == 1
    assert cost_eur == pytest.approx(170_139, rel=AGREEMENT)


@pytest.mark.parametrize(
    ("corrective_mw", "reference_eur", "solver"),
    [(200, 170_421, "casadi"), (200, 170_421, "gekko"), (30, 182_259, "casadi")],
)
def test_with_33_outages(tmp_path, corrective_mw, reference_eur, solver):
    case = hour_20(f"tso.generation.corrective_mw={corrective_mw}")
    planned, cost_eur = solved(case, tmp_path, solver)
    assert len(planned.states) == 34
    assert 1 < planned.plan.states_in_nlp < 34
    assert cost_eur == pytest.approx(reference_eur, rel=AGREEMENT)
    if solver == "casadi":
        case = hour_20(f"tso.generation.corrective_mw={corrective_mw}", "tso.outage_states=all")
        yardstick, all_at_once_eur = solved(case, tmp_path / "all")
        assert yardstick.plan.states_in_nlp == 34
        assert cost_eur == pytest.approx(all_at_once_eur, rel=AGREEMENT)
