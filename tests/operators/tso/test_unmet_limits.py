"""Limits that cannot be met are an answer, with element, period, scenario and outage."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.checked_day import with_columns, with_network
from support.small_grids import CIRCUIT_MW, at_far_bus, plant, two_area_grid, with_terms
from support.steps import BACK_ENDS, assert_sound, procure, reactive_offer

from gridpact.audit.outcomes import STATES_FILE
from gridpact.audit.verify import verify_tso
from gridpact.opf.backends.attempt import Attempt
from gridpact.schemas.errors import GridpactError, SolveError

ORDERS = ["p", "q", "pq", "qp"]


def rigid(load_mw, wind_mw=100.0):
    """No shedding and no local generation. The scenario "windy" has room to spare."""
    farm = plant([[0.0] * len(load_mw), [wind_mw] * len(load_mw)], power_factor=1.0)
    case = two_area_grid(load_mw, probabilities=(0.5, 0.5), plants=(farm,))
    return replace(with_columns(case, "generators", p_max_mw=[400.0, 0.0]), shed_eur_per_mwh=None)


def reported(case, folder, order, solver="casadi"):
    """The last stage's violations, which must be just those that the power flow finds."""
    planned = procure(case, folder, order, solver=solver)
    assert planned.plan.violations.counts == verify_tso(case, planned.states).counts
    return planned.plan.violations.worst


def place(violation):
    return violation.element, violation.scenario, violation.period, violation.outage


@pytest.mark.parametrize("outage_states", ["as_needed", "all"])
@pytest.mark.parametrize(("order", "solver"), [*((o, "casadi") for o in ORDERS), ("pq", "gekko")])
def test_an_overload_after_an_outage(tmp_path, order, solver, outage_states):
    case = replace(rigid([99.0, 150.0], 60.0), outages=(0,), outage_states=outage_states)
    (found,) = reported(case, tmp_path, order, solver)
    assert (found.kind, *place(found)) == ("flow", "branch 2", "calm", 2, "1")
    # sin(d) = 1.5 x 0.1, and I = 2 sin(d / 2) / x.
    assert found.value == pytest.approx(2000 * np.sin(np.arcsin(0.15) / 2), abs=1e-2)


@pytest.mark.parametrize("order", ORDERS)
def test_a_low_voltage(tmp_path, order):
    case = with_columns(rigid([0.0, 0.0], 0.0), "generators", in_service=[True, False])
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.95], vm_max_pu=[1.0, 1.05], kind=[3, 1])
    case = replace(with_network(case, load_mvar=at_far_bus([48.0, 0.0])), outages=(1,))
    found = reported(case, tmp_path, order)
    assert {(each.kind, each.period, each.outage) for each in found} == {("voltage", 1, "2")}
    assert {each.scenario for each in found} == {"calm", "windy"}


@pytest.mark.parametrize("order", ORDERS)
def test_too_little_generation(tmp_path, order):
    case = with_columns(rigid([100.0, 180.0]), "generators", p_max_mw=[150.0, 0.0])
    (found,) = reported(case, tmp_path, order)
    assert (found.kind, *place(found)) == ("generator", "generator 1", "calm", 2, None)
    assert found.value == pytest.approx(180, abs=1e-2)


@pytest.mark.parametrize("order", ORDERS)
def test_a_ramp_that_is_too_slow(tmp_path, order):
    case = with_terms(rigid([100.0, 100.0, 180.0], 0.0), ramp_mw_per_hour=50.0)
    found = reported(case, tmp_path, order)
    assert {(each.kind, each.element, each.period) for each in found} == {
        ("ramp", "generator 1", 3)
    }


@pytest.mark.parametrize("order", ORDERS)
def test_a_surplus_that_nothing_can_take(tmp_path, order):
    case = with_columns(rigid([100.0, 20.0], 0.0), "generators", p_min_mw=[50.0, 0.0])
    found = reported(case, tmp_path, order)
    assert {(each.kind, each.period) for each in found} == {("generator", 2)}


def test_one_hopeless_period_leaves_the_others_at_least_cost(tmp_path):
    case = with_columns(two_area_grid([220.0, 300.0]), "generators", p_max_mw=[400.0, 50.0])
    planned = procure(replace(case, shed_eur_per_mwh=None), tmp_path)
    assert {each.period for each in planned.plan.violations.worst} == {2}
    expected_mw = [220 - 2 * CIRCUIT_MW, 50]
    np.testing.assert_allclose(planned.normal.generator_mw[:, 1], expected_mw, atol=1e-2)


@pytest.mark.parametrize("order", ORDERS)
def test_an_outage_with_no_power_flow_at_all_is_named(tmp_path, order):
    # Two circuits can bring 350 MW to a bus without voltage control. One of x = 0.4 cannot.
    case = with_columns(rigid([50.0, 350.0], 0.0), "generators", in_service=[True, False])
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.9], vm_max_pu=[1.0, 1.1], kind=[3, 1])
    case = replace(
        with_columns(case, "branches", x_pu=[0.05, 0.4], rating_mva=np.inf), outages=(0,)
    )
    try:
        found = [str(each) for each in reported(case, tmp_path, order)]
    except GridpactError as error:
        found = [str(error)]
    assert re.search(r"period 2, outage of branch 1", found[0])


def test_a_collapse_in_the_comparison_without_flexibility_does_not_end_the_run(tmp_path):
    # Through x = 0.1 no voltage gives more than 1 / (4 x) = 250 MVAr, even at 1.5 p.u. only 560.
    case = with_columns(two_area_grid([0.0], town=True), "generators", in_service=[True, False])
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.95], vm_max_pu=[1.0, 1.05], kind=[3, 1])
    case = replace(case, outages=(0,))
    planned = procure(case, tmp_path, "q", reactive=reactive_offer([600.0], {-600: 600.0}))
    assert_sound(case, planned.states)
    assert planned.at_baselines()["q"].violations.total > 0


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_failed_solve_names_operator_step_and_scenario(tmp_path, monkeypatch, solver):
    def never_converges(*_):
        return Attempt(None, "Maximum Iterations Exceeded", 400)

    monkeypatch.setattr(f"gridpact.opf.backends.{solver}_backend.solve", never_converges)
    with pytest.raises(SolveError, match=r"tso.*procurement of P.*scenario calm.*Maximum Iter"):
        procure(rigid([50.0]), tmp_path, solver=solver)
    assert not (tmp_path / STATES_FILE).exists()
