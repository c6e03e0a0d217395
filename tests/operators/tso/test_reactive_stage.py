"""Step 4 on two buses, with every figure worked by hand.

The far bus has no generator. With 1 p.u. at the source and no active power, drawing Q through a
reactance x leaves it the voltage V for which Q = V (1 - V) / x.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import with_columns, with_network
from support.small_grids import at_far_bus, plant, two_area_grid, with_terms
from support.steps import BACK_ENDS, active_offer, reactive_offer

from gridpact.scenarios.case import TapChanger

# At 0.95 p.u., one circuit brings 100 x 0.95 x 0.05 / 0.1 MVAr.
CIRCUIT_MVAR = 47.5


def sagging(load_mvar, load_mw=0.0, **settings):
    case = two_area_grid([load_mw] * len(load_mvar), **settings)
    case = with_columns(case, "generators", in_service=[True, False])
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.95], vm_max_pu=[1.0, 1.05], kind=[3, 1])
    case = with_columns(case, "branches", rating_mva=np.inf)
    return with_network(case, load_mvar=at_far_bus(load_mvar))


def source_mvar(drawn_mvar, x_pu):
    """V = (1 + sqrt(1 - 4 x Q)) / 2, and the source gives (1 - V) / x."""
    return 100 * (1 - np.sqrt(1 - 4 * x_pu * drawn_mvar / 100)) / 2 / x_pu


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_reactive_power_is_bought_until_the_voltage_holds_after_the_outage(secure, solver):
    case = replace(sagging([40.0, 10.0], hours=0.5, town=True), outages=(0,))
    offer = reactive_offer([20.0, 20.0], {-30: 0.5 * 30 * 4.0, 30: 1.0})
    planned = secure(case, "q", reactive=offer, solver=solver)
    setpoint, stage = planned.setpoints["town"], planned.result.stages[0]
    assert_allclose(setpoint.q_mvar, [CIRCUIT_MVAR - 40, 20], atol=0.02)
    assert_allclose(setpoint.v_pu, (1 + np.sqrt([1 - 0.2 * 0.475, 1 - 0.2 * 0.3])) / 2, atol=1e-4)
    assert stage.plan.total_eur == pytest.approx(0.5 * 4 * (60 - CIRCUIT_MVAR), abs=0.05)
    (worst,) = planned.at_baselines()["q"].violations.worst
    assert (worst.kind, worst.element, worst.period, worst.outage) == ("voltage", "bus 2", 1, "1")
    assert worst.value == pytest.approx((1 + np.sqrt(1 - 0.4 * 0.6)) / 2, abs=1e-5)


@pytest.mark.parametrize("order", ["q", "pq", "qp"])
@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("drawn_mvar", [30.0, -30.0])
def test_generators_pay_for_reactive_output_of_either_sign(secure, order, weight, drawn_mvar):
    case = replace(sagging([drawn_mvar], hours=2.0), outages=(0,), outage_reactive_weight=weight)
    planned = secure(with_terms(case, reactive_eur_per_mvarh=3.0), order)
    output_mvar = source_mvar(drawn_mvar, 0.05) + weight * source_mvar(drawn_mvar, 0.1)
    assert planned.total_eur == pytest.approx(2 * 3 * abs(output_mvar), abs=0.01)


@pytest.mark.parametrize(("weight", "bought_mvar"), [(0.0, 0.0), (1.0, 10.0)])
def test_the_outages_reactive_output_can_make_an_offer_worth_buying(secure, weight, bought_mvar):
    # A MVAr at 1.5 EUR saves the generator about 1 EUR in each state that counts.
    case = replace(sagging([10.0], town=True), outages=(0,), outage_reactive_weight=weight)
    offer = reactive_offer([20.0], {-10: 15.0})
    planned = secure(with_terms(case, reactive_eur_per_mvarh=1.0), "q", reactive=offer)
    assert_allclose(planned.setpoints["town"].q_mvar, 20 - bought_mvar, atol=1e-3)


@pytest.mark.parametrize("order", ["p", "q"])
@pytest.mark.parametrize("solver", BACK_ENDS)
def test_taps_are_set_beforehand_for_the_outage(secure, order, solver):
    # With the other circuit out, 57 MVAr at 0.95 p.u. need 0.95 + 0.1 x 0.57 / 0.95 = 1.01 p.u.
    # behind the tap.
    case = sagging([57.0, 10.0], tap_changers=(TapChanger("step", 1, 0.9, 1.1, 101.0),))
    planned = secure(replace(case, outages=(0,)), order, solver=solver)
    assert_allclose(planned.states.tap_ratio[:, 0], [1 / 1.01, 1 / 1.01, 1, 1], atol=5e-5)
    assert planned.plan.cost_eur["tap_changers"] == pytest.approx(1.0, abs=0.01)


def test_a_plant_gives_reactive_power_at_its_price(secure):
    case = sagging([110.0], load_mw=40.0, plants=(plant([40.0]),))
    planned = secure(case, "q")
    assert_allclose(planned.normal.plant_mvar, 110 - 2 * CIRCUIT_MVAR, atol=0.02)
    assert planned.total_eur == pytest.approx(2 * 15, abs=0.05)


@pytest.mark.parametrize("order", ["q", "qp"])
def test_a_plant_with_more_wind_than_rating_does_not_stop_a_reactive_stage(secure, order):
    planned = secure(sagging([10.0], load_mw=60.0, plants=(plant([80.0], rating_mva=50.0),)), order)
    assert_allclose(planned.normal.plant_mw, 50, atol=1e-3)


@pytest.mark.parametrize("voltage", ["all", "generators"])
def test_a_wide_band_leaves_the_voltage_to_the_reactive_stage(secure, voltage):
    # The load has 1 MW beside its 100 MVAr, and 5 MVAr are too many. Holding the voltage in the
    # active stage sheds a twentieth of it; otherwise the DSO is paid 4 EUR/MVArh.
    case = replace(sagging([100.0], load_mw=1.0, town=True), active_stage_voltage=voltage)
    planned = secure(case, "pq", active_offer([0.0], {}), reactive_offer([0.0], {-30: 120.0}))
    costs_eur = [stage.plan.total_eur for stage in planned.result.stages]
    expected_eur = [0.05 * (1000 - 20), 0] if voltage == "all" else [0, 5 * 4]
    assert_allclose(costs_eur, expected_eur, atol=0.1)


def test_the_reactive_stage_keeps_the_active_stages_powers(secure):
    case = with_terms(two_area_grid([200.0], town=True), reactive_eur_per_mvarh=5.0)
    active = active_offer([50.0], {-10: 350.0}, q_base_mvar=30.0)
    planned = secure(case, "pq", active, reactive_offer([30.0], {-10: 10.0}, p_base_mw=40.0))
    setpoint = planned.setpoints["town"]
    assert_allclose([setpoint.p_mw, setpoint.q_mvar], [[40], [20]], atol=1e-3)
    # The generators give the DSO's 20 MVAr and the circuits' 20.
    assert planned.plan.total_eur == pytest.approx(5 * 40 + 10, abs=0.05)
    assert planned.plan.cost_eur["redispatch"] == pytest.approx(0, abs=0.01)
    assert planned.at_baselines()["q"].total_eur == pytest.approx(250, abs=0.05)


def test_the_active_stage_keeps_the_reactive_stages_setpoint(secure):
    case = with_terms(two_area_grid([200.0], town=True), reactive_eur_per_mvarh=5.0)
    active = active_offer([50.0], {-10: 350.0}, q_base_mvar=20.0)
    planned = secure(case, "qp", active, reactive_offer([30.0], {-10: 10.0}, p_base_mw=50.0))
    setpoint = planned.setpoints["town"]
    assert_allclose([setpoint.p_mw, setpoint.q_mvar], [[40], [20]], atol=1e-3)


def test_a_dso_that_fell_silent_after_the_active_stage_keeps_its_flows(secure):
    case = two_area_grid([200.0], town=True)
    planned = secure(case, "pq", active_offer([50.0], {-10: 350.0}, q_base_mvar=30.0))
    setpoint = planned.setpoints["town"]
    assert_allclose([setpoint.p_mw, setpoint.q_mvar], [[40], [30]], atol=1e-3)


def test_v_star_is_the_expected_normal_voltage(secure):
    # With P and no Q drawn through x, V^2 = (1 + sqrt(1 - (2 x P)^2)) / 2.
    farm = plant([[0.0], [300.0]], power_factor=1.0)
    case = sagging([0.0], load_mw=300.0, probabilities=(0.75, 0.25), town=True, plants=(farm,))
    calm_pu = np.sqrt((1 + np.sqrt(1 - 0.3**2)) / 2)
    planned = secure(case, "q", reactive=reactive_offer([0.0], {}))
    assert_allclose(planned.setpoints["town"].v_pu, 0.75 * calm_pu + 0.25, atol=1e-6)


def test_reactive_power_that_one_scenario_needs_is_bought_for_all(secure):
    # In windy the plant holds the voltage. In calm only 5 MVAr from the DSO can.
    farm = plant([[0.0], [40.0]], reactive_eur_per_mvarh=0.1)
    case = sagging([100.0], probabilities=(0.5, 0.5), town=True, plants=(farm,))
    case = with_columns(case, "generators", p_min_mw=[-100.0, 0.0])
    planned = secure(case, "q", reactive=reactive_offer([0.0], {-30: 120.0}))
    assert planned.setpoints["town"].q_mvar[0] < -5 + 0.02


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_generator_with_no_reactive_range_leaves_it_all_to_the_other(secure, solver):
    case = with_columns(sagging([30.0]), "generators", in_service=True, p_max_mw=[400.0, 0.0])
    case = with_columns(case, "generators", q_min_mvar=[-300.0, 0.0], q_max_mvar=[300.0, 0.0])
    planned = secure(with_terms(case, reactive_eur_per_mvarh=1.0), "q", solver=solver)
    assert planned.total_eur == pytest.approx(source_mvar(30.0, 0.05), abs=0.01)
