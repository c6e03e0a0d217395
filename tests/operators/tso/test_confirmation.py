"""Step 6 on two buses, with every figure worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import with_columns
from support.small_grids import CIRCUIT_MW, two_area_grid, with_terms
from support.steps import BACK_ENDS, active_offer, procure

import gridpact
from gridpact import Delivery, DispatchFlows, Offers, VoltageBand
from gridpact.audit.costs import shedding_in
from gridpact.audit.delivered import Delivered
from gridpact.audit.joined.flow import JoinedSystem
from gridpact.audit.joined.verdict import judge
from gridpact.audit.outcomes import TsoResult
from gridpact.audit.states import States
from gridpact.operators.roles import Workspace
from gridpact.operators.tso.operator import BuiltinTso

OFFER = active_offer([50.0], {-10: 100.0})


def flows(mw, mvar=0.0, **more):
    """`mw` is by scenario, for one period."""
    ones = np.ones((len(mw), 1))
    tables = {"p_mw": np.c_[mw], "q_mvar": mvar * ones, "v_pu": ones}
    return (
        {key: t.tolist() for key, t in tables.items()} | {"dispatch_cost_eur": [0] * len(mw)} | more
    )


def confirm(case, folder, delivered, solver="casadi"):
    """By a fresh TSO, as after a restart: its answer, result and states, and the verdict."""
    procure(case, folder, active=OFFER, solver=solver)
    deliveries = {"town": Delivery(**delivered, deviation_cost_eur=delivered["dispatch_cost_eur"])}
    tso = BuiltinTso(case, Workspace(folder, solver))
    answer = tso.confirm(("p",), Offers({"town": OFFER}, {}), deliveries)
    states = States.load(folder / "states.npz")
    none = np.zeros((len(case.horizon.scenarios), 1, 1), dtype=complex)
    verdict = judge(JoinedSystem(case, [], Delivered.of(case, deliveries, none)), states)
    return answer, TsoResult.load(folder), states, verdict


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_each_scenario_is_secured_at_its_own_delivered_flow(tmp_path, solver):
    """The market has 250 MW at 20 EUR/MWh. What the circuits cannot carry costs 50."""
    case = two_area_grid([200.0], probabilities=(0.25, 0.75), town=True)
    delivered = flows([48.0, 40.0], uncoordinated=DispatchFlows(**flows([58.0, 50.0])))
    answer, result, states, verdict = confirm(case, tmp_path, delivered, solver)

    def cost_eur(mw):
        return 20 * (2 * CIRCUIT_MW - 250) + 50 * (200 + mw - 2 * CIRCUIT_MW)

    assert_allclose(states.interface_mw[:, 0], [48, 40], atol=1e-6)
    assert answer.secure and verdict.secure and verdict.not_attached == ("town",)
    assert answer.cost_eur == pytest.approx(cost_eur(42), abs=0.01)
    assert result.uncoordinated.total_eur == pytest.approx(cost_eur(52), abs=0.01)


def test_the_baseline_stands_in_for_a_dso_that_reports_no_day_of_its_own(tmp_path):
    _, result, *_ = confirm(two_area_grid([200.0], town=True), tmp_path, flows([40.0]))
    saved_eur = result.uncoordinated.total_eur - result.confirmed.total_eur
    assert saved_eur == pytest.approx(50 * 10, abs=0.01)


def free_voltage():
    """The far bus may lie between 0.9 and 1.1 p.u., and reactive power there costs 5 EUR/MVArh."""
    case = replace(two_area_grid([-50.0], town=True), outages=(0,), shed_eur_per_mwh=None)
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.9], vm_max_pu=[1.0, 1.1])
    return with_terms(case, reactive_eur_per_mvarh=[0.0, 5.0])


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_the_band_holds_after_an_outage_and_the_flow_follows_the_voltage(tmp_path, solver):
    """At 0.99 p.u. the DSO draws 40 - 1 MVAr, and both circuits bring 0.99 x 0.01 / 0.05 p.u."""
    band = VoltageBand(min_pu=[[0.99]], max_pu=[[1.05]], mvar_per_pu=[[100.0]])
    delivered = flows([50.0], 40.0, voltage_band=band)
    answer, _, states, verdict = confirm(free_voltage(), tmp_path, delivered, solver)
    assert states.vm_pu[:, 1].min() == pytest.approx(0.99, abs=1e-5)
    assert_allclose(states.interface_mvar[:, 0], 40 + 100 * (states.vm_pu[:, 1] - 1), atol=1e-3)
    assert answer.cost_eur == pytest.approx(5 * (39 - 19.8), abs=0.05)
    assert verdict.secure


def test_a_band_that_the_tso_cannot_keep_is_a_finding(tmp_path):
    """With no generator beside it, 40 MVAr over one circuit leave (1 + sqrt(0.84)) / 2 p.u."""
    case = with_columns(free_voltage(), "generators", in_service=[True, False])
    case = with_columns(case, "buses", kind=[3, 1])
    band = VoltageBand(min_pu=[[0.97]], max_pu=[[1.05]])
    answer, result, _, verdict = confirm(case, tmp_path, flows([50.0], 40.0, voltage_band=band))
    assert not answer.secure and (verdict.states, verdict.insecure_states) == (2, 1)
    for (worst,) in (verdict.violations.worst, result.confirmed.violations.worst):
        assert (worst.kind, worst.outage, worst.limit) == ("voltage_band", "1", 0.97)
        assert worst.value == pytest.approx((1 + np.sqrt(0.84)) / 2, abs=1e-5)


def test_load_shed_after_an_outage_is_counted_in_mw(tmp_path):
    """One circuit is left for 120 MW, no generator can help, and shedding then is cheap."""
    case = replace(two_area_grid([80.0], town=True), outages=(0,), outage_weight=1e-3)
    case = with_terms(case, corrective_mw=[np.inf, 0.0])
    _, result, states, _ = confirm(case, tmp_path, flows([40.0]))
    shedding = shedding_in(case, states)
    assert result.confirmed.cost_eur["shedding"] == pytest.approx(0, abs=0.01)
    assert (shedding.before_outage.states, shedding.after_outage.outage) == (0, "1")
    assert shedding.after_outage.worst_mw == pytest.approx(120 - CIRCUIT_MW, abs=0.01)


def test_the_notebook_still_compares_a_stage_with_the_baselines():
    case = two_area_grid([200.0], town=True)
    report = gridpact.procure_p(case, {"town": OFFER}, order="p", solver="casadi").report
    saved_eur = report.without_flexibility.total_eur - report.plan.total_eur
    assert saved_eur == pytest.approx(50 * 10 - 100, abs=0.01)
