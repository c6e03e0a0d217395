"""An outage that nothing can secure is named, and the plan is the one for all the others."""

from dataclasses import replace

import numpy as np
import pytest
from support.checked_day import with_columns
from support.small_grids import two_area_grid, with_terms
from support.steps import BACK_ENDS, active_offer, assert_sound, procure, reactive_offer

import gridpact
from gridpact.operators.tso.search import outage_search


def current_mva(mw):
    """On one circuit of x = 0.1 between two buses at 1 p.u."""
    return 2000 * np.sin(np.arcsin(mw / 1000) / 2)


def weak_second_circuit(load_mw, **devices):
    """The cheap generator gives 60 MW or more and cannot move after an outage.

    Circuit 2 alone bears only 50 MVA, and circuit 1 alone 80.
    """
    case = with_columns(two_area_grid(load_mw, **devices), "branches", rating_mva=[80.0, 50.0])
    case = with_columns(with_columns(case, "buses", kind=[2, 3]), "generators", p_min_mw=[60.0, 0])
    return replace(with_terms(case, corrective_mw=[0.0, np.inf]), outages=(0, 1))


@pytest.mark.parametrize(
    ("order", "solver", "outage_states"),
    [
        *(("pq", solver, "as_needed") for solver in BACK_ENDS),
        ("p", "casadi", "all"),
        ("qp", "casadi", "as_needed"),
    ],
)
def test_it_is_named_with_what_remains_and_costs_nothing(tmp_path, order, solver, outage_states):
    case = replace(weak_second_circuit([200.0, 150.0]), outage_states=outage_states)
    planned = procure(case, tmp_path, order, solver=solver)
    named = planned.result.uncorrectable
    assert [(each.outage, each.period, each.element, each.limit) for each in named] == [
        ("1", 1, "branch 2", 50.0),
        ("1", 2, "branch 2", 50.0),
    ]
    assert [each.value for each in named] == pytest.approx([current_mva(60.0)] * 2, abs=1e-2)
    # The plan fills circuit 1 for the loss of circuit 2, and does not back off to 60 MW.
    assert current_mva(planned.normal.generator_mw[:, 0]) == pytest.approx(80.0, abs=1e-2)
    assert {each.outage for each in planned.plan.violations.worst} == {"1"}


def test_outages_tried_alone_are_named_too(tmp_path, monkeypatch):
    monkeypatch.setattr(outage_search, "JOIN_UNTRIED", 0)
    case = with_terms(weak_second_circuit([200.0]), corrective_mw=np.inf)
    case = with_columns(case, "generators", p_max_mw=[400.0, 110.0])
    planned = procure(case, tmp_path)
    (named,) = planned.result.uncorrectable
    assert (named.outage, named.value) == ("1", pytest.approx(current_mva(60.0), abs=1e-2))
    # Only the loss of circuit 2 sheds load: 200 MW less 110 local and what 80 MVA carry.
    shed_mw = planned.states.shed_mw.sum(axis=1)
    assert shed_mw.max() == pytest.approx(90 - 80 * np.sqrt(1 - 0.04**2), abs=1e-2)


def test_no_flexibility_is_bought_for_it(tmp_path):
    case = with_columns(weak_second_circuit([0.0], town=True), "generators", p_min_mw=[0.0, 0.0])
    case = with_columns(case, "generators", p_max_mw=[400.0, 0.0])
    planned = procure(case, tmp_path, active=active_offer([70.0], {-10.0: 5000.0}))
    assert [each.outage for each in planned.result.uncorrectable] == ["1"]
    assert planned.setpoints["town"].p_mw == pytest.approx([70.0], abs=1e-2)


def test_one_that_needs_both_powers_of_a_dso_is_secured(tmp_path):
    # With V2 >= 0.95, one circuit of 100 MVA carries neither 110 MW nor 80 MW with 70 MVAr.
    case = with_columns(two_area_grid([0.0], town=True), "generators", in_service=[True, False])
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.95], vm_max_pu=[1.0, 1.05], kind=[3, 1])
    case = replace(case, outages=(0,))
    offers = {
        "active": active_offer([110.0], {-30.0: 3000.0}, q_base_mvar=70.0),
        "reactive": reactive_offer([70.0], {-70.0: 70.0}, p_base_mw=80.0),
    }
    planned = procure(case, tmp_path, "pq", **offers)
    assert not planned.result.uncorrectable
    assert_sound(case, planned.states)


def test_a_run_names_the_outage_of_a_cable_whose_reactor_stays_on(tmp_path):
    """In RTS-GMLC, bus 106 has a 100 MVAr reactor for the cable that is branch 10."""
    (tmp_path / "scenario.toml").write_text('order = "p"\nhorizon.periods = 1\n')
    tso = 'grid = "matpower:case_RTS_GMLC"\noutages.branches = [1, 10]\n'
    (tmp_path / "tso.toml").write_text(tso)
    summary = gridpact.run(tmp_path, out=tmp_path / "with", solver="casadi")
    without = procure(gridpact.load_tso(tmp_path, ["tso.outages.branches=[1]"]), tmp_path / "not")
    (named,) = summary.uncorrectable
    assert (named.outage, named.scenario, named.period, named.kind) == ("10", "s1", 1, "voltage")
    assert named.element.startswith("bus 106")
    assert (summary.exit_code, summary.audit.passed, summary.joined.insecure_states) == (3, True, 1)
    assert summary.costs.total_eur == pytest.approx(without.total_eur, abs=1)
    assert "Outages that no action can secure" in (tmp_path / "with" / "report.html").read_text()
