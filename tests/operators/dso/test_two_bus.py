"""One line, one load and one device at a time, with every figure worked by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import with_columns
from support.small_grids import plant, store, two_bus_feeder
from support.steps import BACK_ENDS, assert_sound, checked_offer

from gridpact.audit.outcomes import STATES_FILE, DsoResult
from gridpact.audit.states import States
from gridpact.operators.dso.operator import BuiltinDso
from gridpact.operators.roles import Workspace
from gridpact.scenarios.case import FlexibleLoad, TapChanger
from gridpact.schemas.market import Setpoint


@pytest.fixture
def dso(tmp_path):
    return lambda case, solver="casadi": BuiltinDso(case, Workspace(tmp_path, solver))


@pytest.fixture
def offer_p(dso):
    return lambda case, solver="casadi": checked_offer(case, dso(case, solver).offer_p(None))


def band(offered):
    """[period, (lowest, baseline, highest)]."""
    if offered.quantity == "p":
        return np.transpose([offered.p_min_mw, offered.p_base_mw, offered.p_max_mw])
    return np.transpose([offered.q_min_mvar, offered.q_base_mvar, offered.q_max_mvar])


def end_costs(cost):
    return np.array([(costs[0], costs[-1]) for costs in cost.cost_eur])


def imported(p_mw, q_mvar, r_pu=0.01, x_pu=0.02):
    """What enters the line at 1 p.u. when its far end draws this much.

    The far end's squared voltage w solves w^2 - (1 - 2 (r P + x Q)) w + |z|^2 |S|^2 = 0,
    and the line takes z |S|^2 / w.
    """
    half, s_squared = 0.5 - r_pu * p_mw - x_pu * q_mvar, p_mw**2 + q_mvar**2
    w = half + math.sqrt(half**2 - (r_pu**2 + x_pu**2) * s_squared)
    return p_mw + r_pu * s_squared / w, q_mvar + x_pu * s_squared / w


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_range_cost_signs_and_copies_on_a_line_with_losses(offer_p, solver):
    # Ten feeders with 1 MW and 0.5 MVAr of load, and a plant at unity power factor that has
    # 0.4 MW and then 2 MW. They import 0.6 MW and then export 1 MW, losses aside. Curtailing all
    # raises the import to the load, at 30 EUR/MWh: 10 x 30 x 0.4 = 120 and 10 x 30 x 2 = 600 EUR.
    farm = plant([0.4, 2.0], power_factor=1.0)
    case = two_bus_feeder([1.0, 1.0], [0.5, 0.5], r_pu=0.01, x_pu=0.02, plants=(farm,))
    offer = offer_p(replace(case, copies=10), solver)
    (first_mw, first_mvar), (second_mw, second_mvar) = imported(0.6, 0.5), imported(-1.0, 0.5)
    full_mw = imported(1.0, 0.5)[0]
    assert (first_mw, second_mw, full_mw) == pytest.approx((0.6063, -0.9875, 1.0130), abs=1e-4)
    expected = [[first_mw, first_mw, full_mw], [second_mw, second_mw, full_mw]]
    assert_allclose(band(offer.range), 10 * np.array(expected), atol=1e-4)
    assert_allclose(offer.range.q_base_mvar, [10 * first_mvar, 10 * second_mvar], atol=1e-4)
    assert_allclose(end_costs(offer.cost), [[0, 120], [0, 600]], atol=1e-2)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_reactive_range_is_priced_against_the_cheapest_point_at_the_active_setpoint(dso, solver):
    # Ten lossless feeders were told to take 0.5 MW each, so they curtail 0.5 of their 1 MW.
    # The plant's reach is still 0.75 x 1 MVAr, at 2 EUR/MVArh: 10 x 2 x 0.75 = 15 EUR each way.
    # The 150 EUR of curtailment were paid in stage P.
    case = replace(two_bus_feeder([1.0], [0.2], plants=(plant([1.0]),)), copies=10)
    agreed = Setpoint(p_mw=[5.0], q_mvar=[2.0], v_pu=[1.0])
    offer = checked_offer(case, dso(case, solver).offer_q(agreed))
    expected = [10 * imported(0.5, 0.2 + move, 0.0, 0.01)[1] for move in (-0.75, 0.0, 0.75)]
    assert_allclose(band(offer.range), [expected], atol=2e-3)
    assert_allclose(offer.range.p_base_mw, [5.0], atol=1e-6)
    assert_allclose(end_costs(offer.cost), [[15, 15]], atol=0.2)


def test_active_range_after_a_reactive_stage_does_not_charge_for_reactive_power_again(dso):
    # At Q* the plant already gives 0.5 MVAr. All that is left to pay for is 1 MWh of curtailment.
    case = two_bus_feeder([1.0], [0.2], x_pu=1e-4, plants=(plant([1.0]),))
    offer = checked_offer(case, dso(case).offer_p(Setpoint(p_mw=[0.0], q_mvar=[-0.3], v_pu=[1.0])))
    assert_allclose(band(offer.range), [[0, 0, 1]], atol=1e-3)
    assert_allclose(offer.range.q_base_mvar, [-0.3], atol=1e-6)
    assert_allclose(end_costs(offer.cost), [[0, 30]], atol=0.02)


def test_range_and_cost_are_weighted_by_probability(offer_p):
    # The expected output is 0.75 x 0.2 + 0.25 x 1.0 = 0.4 MW.
    case = two_bus_feeder([1.0], probabilities=(0.75, 0.25), plants=(plant([[0.2], [1.0]]),))
    offer = offer_p(case)
    assert_allclose(band(offer.range), [[0.6, 0.6, 1.0]], atol=1e-4)
    assert_allclose(end_costs(offer.cost), [[0, 12]], atol=1e-2)


def test_ends_are_priced_at_their_cheapest_dispatch(offer_p):
    # The interface takes 0.5 MW at most, which either plant's curtailment can fill: 0.5 x 10 EUR.
    plants = (plant([0.5], curtail_eur_per_mwh=90.0), plant([0.5], curtail_eur_per_mwh=10.0))
    case = with_columns(two_bus_feeder([1.0], plants=plants), "generators", p_max_mw=0.5)
    offer = offer_p(case)
    assert_allclose(band(offer.range), [[0, 0, 0.5]], atol=1e-4)
    assert_allclose(end_costs(offer.cost), [[0, 5]], atol=1e-2)


def test_more_cost_points_follow_the_merit_order(offer_p):
    # The first 0.5 MW of curtailment costs 10 EUR/MWh, and the rest 90.
    plants = (plant([0.5], curtail_eur_per_mwh=90.0), plant([0.5], curtail_eur_per_mwh=10.0))
    cost = offer_p(replace(two_bus_feeder([1.0], plants=plants), cost_points=6, copies=2)).cost
    flows, costs = np.array(cost.p_mw[0]), np.array(cost.cost_eur[0])
    assert_allclose(costs, np.interp(flows, [0, 1, 2], [0, 10, 100]), atol=0.05)
    assert ((flows > 0.01) & (flows < 1.99)).sum() >= 3


def test_market_baseline_puts_the_feeders_own_limits_first(offer_p):
    # The line carries 1 MW, so 1 of the 3 MW is curtailed before anything is offered, unpaid.
    case = two_bus_feeder([1.0], x_pu=1e-4, plants=(plant([3.0]),))
    offer = offer_p(with_columns(case, "branches", rating_mva=1.0))
    assert_allclose(band(offer.range), [[-1, -1, 1]], atol=1e-3)
    assert_allclose(end_costs(offer.cost), [[0, 60]], atol=0.05)


def test_load_baseline_is_the_flow_without_der(offer_p):
    case = two_bus_feeder(
        [1.0], [0.5], r_pu=0.01, x_pu=0.02, plants=(plant([0.4], power_factor=1),)
    )
    offer = offer_p(replace(case, baseline="load", copies=10))
    lowest_mw, (load_mw, load_mvar) = imported(0.6, 0.5)[0], imported(1.0, 0.5)
    assert_allclose(band(offer.range), [[10 * lowest_mw, 10 * load_mw, 10 * load_mw]], atol=1e-4)
    assert_allclose(offer.range.q_base_mvar, [10 * load_mvar], atol=1e-4)
    assert offer.cost.cost_eur[0][offer.cost.p_mw[0].index(offer.range.p_base_mw[0])] == 0


@pytest.mark.parametrize("baseline", ["market", "load"])
@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_feeder_without_der_offers_one_point_for_nothing(dso, solver, baseline):
    case = two_bus_feeder([1.0, 0.0], [0.5, 0.0], r_pu=0.01, x_pu=0.02)
    case = replace(case, baseline=baseline)
    p_mw, q_mvar = np.transpose([imported(1.0, 0.5), (0.0, 0.0)])
    agreed = Setpoint(p_mw=p_mw.tolist(), q_mvar=q_mvar.tolist(), v_pu=[1.0, 1.0])
    operator = dso(case, solver)
    for offer, flow in ((operator.offer_p(None), p_mw), (operator.offer_q(agreed), q_mvar)):
        assert_allclose(band(checked_offer(case, offer).range), np.outer(flow, [1] * 3), atol=1e-5)
        assert_allclose(end_costs(offer.cost), 0, atol=1e-3)
    assert_allclose(operator.dispatch(agreed).p_mw, [p_mw], atol=1e-4)


def test_a_rating_cuts_the_reactive_range(dso):
    # At 0.8 MW, a rating of 0.85 MVA leaves sqrt(0.85^2 - 0.8^2) = 0.287 of the 0.6 MVAr. A steep
    # price on leaving P* keeps the plant from curtailing to make room.
    case = two_bus_feeder([1.0], x_pu=1e-4, plants=(plant([0.8], rating_mva=0.85),))
    case = replace(case, p_deviation_eur_per_mw2h=1e5)
    offer = dso(case).offer_q(Setpoint(p_mw=[0.2], q_mvar=[0.0], v_pu=[1.0]))
    assert_allclose(band(offer.range), [[-0.287, 0, 0.287]], atol=1e-3)


@pytest.mark.parametrize("curtailment", [True, False])
def test_a_plant_with_more_wind_than_rating_gives_its_rating(offer_p, curtailment):
    case = two_bus_feeder([1.0], plants=(plant([0.8], rating_mva=0.5),))
    controls = replace(case.network.controls, curtailment=curtailment)
    offer = offer_p(replace(case, network=replace(case.network, controls=controls)))
    assert_allclose(band(offer.range), [[0.5, 0.5, 1.0 if curtailment else 0.5]], atol=1e-3)
    assert_allclose(end_costs(offer.cost), [[0, 15 if curtailment else 0]], atol=0.05)


def test_devices_that_cost_nothing_stay_at_their_schedule_in_the_baseline(offer_p):
    case = two_bus_feeder(
        [1.0, 2.0],
        x_pu=1e-4,
        plants=(plant([0.4, 0.4], curtail_eur_per_mwh=0.0, reactive_eur_per_mvarh=0.0),),
        stores=(store(0.5, 1.0, initial_mwh=0.0, eur_per_mwh=0.0),),
    )
    assert_allclose(offer_p(case).range.p_base_mw, [0.6, 1.6], atol=1e-3)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_half_hours_give_the_right_energies_and_costs(dso, solver, tmp_path):
    # The store takes 0.4 MW for half an hour and keeps 0.9 x 0.2 = 0.18 MWh. It gives back
    # 0.8 x 0.18 MWh in the next, which is 0.288 MW. In the third, 0.3 MW are curtailed.
    # Three feeders pay 3 x (5 x (0.2 + 0.144) + 30 x 0.15) = 18.66 EUR.
    cell = store(0.5, 1.0, charge_efficiency=0.9, discharge_efficiency=0.8)
    case = two_bus_feeder([1.0] * 3, hours=0.5, plants=(plant([0, 0, 1]),), stores=(cell,))
    case = replace(case, copies=3, p_deviation_eur_per_mw2h=1e6, q_deviation_eur_per_mvar2h=0.0)
    p_mw = 3 * np.array([1.4, 1 - 0.288, 0.3])
    delivery = dso(case, solver).dispatch(Setpoint(p_mw=p_mw, q_mvar=[0.0] * 3, v_pu=[1.0] * 3))
    states = States.load(tmp_path / STATES_FILE)
    assert_sound(case, states)
    assert_allclose(delivery.p_mw, [p_mw], atol=1e-3)
    assert_allclose(states.energy_mwh[:, 0], [0.68, 0.5, 0.5], atol=1e-4)
    assert delivery.dispatch_cost_eur == pytest.approx([18.66], abs=0.01)
    assert DsoResult.load(tmp_path).curtailed_mwh == pytest.approx(3 * 0.15, abs=1e-3)


def test_an_offers_cost_is_for_its_period(offer_p):
    # 0.4 MW for half an hour at 30 EUR/MWh.
    offer = offer_p(two_bus_feeder([1.0], hours=0.5, plants=(plant([0.4]),)))
    assert_allclose(end_costs(offer.cost), [[0, 6]], atol=1e-2)


def test_a_store_does_not_burn_energy_to_raise_the_import(offer_p):
    # In a day of one period it must end where it began, so it can only idle. Charging 0.5 MW
    # while giving back 0.125 would pass for 0.375 MW of flexibility.
    cell = store(0.5, 1.0, charge_efficiency=0.5, discharge_efficiency=0.5)
    assert_allclose(band(offer_p(two_bus_feeder([1.0], stores=(cell,))).range), 1.0, atol=1e-4)


def test_a_store_does_not_burn_energy_to_meet_a_setpoint(dso, tmp_path):
    cell = store(0.5, 1.0, charge_efficiency=0.5, discharge_efficiency=0.5)
    case = two_bus_feeder([1.0] * 3, stores=(cell,))
    delivery = dso(case).dispatch(Setpoint(p_mw=[1.3] * 3, q_mvar=[0.0] * 3, v_pu=[1.0] * 3))
    states = States.load(tmp_path / STATES_FILE)
    assert_sound(case, states)
    assert np.minimum(states.charge_mw, states.discharge_mw).max() < 1e-5
    assert min(delivery.p_mw[0]) <= 1 + 1e-5


def test_flexible_load_moves_within_its_share_and_keeps_its_energy(dso):
    # Half of the first period's 1 MW can move, at its power factor and at 10 EUR/MWh each way.
    case = two_bus_feeder(
        [1.0, 2.0], [0.5, 1.0], x_pu=1e-4, flexible_loads=(FlexibleLoad("mill", 1, 0.5, 10.0),)
    )
    delivery = dso(case).dispatch(Setpoint(p_mw=[0.0, 3.0], q_mvar=[0.0, 1.5], v_pu=[1.0, 1.0]))
    assert_allclose(delivery.p_mw, [[0.5, 2.5]], atol=1e-3)
    assert_allclose(delivery.q_mvar, [[0.25, 1.25]], atol=1e-3)
    assert delivery.dispatch_cost_eur == pytest.approx([10.0], abs=0.01)


def test_a_tap_moves_just_far_enough_to_lift_the_voltage(dso, tmp_path):
    # With no load the far end has 1 / ratio, so 1.04 p.u. needs a ratio of 1 / 1.04.
    case = two_bus_feeder([0.0], tap_changers=(TapChanger("step", 0, 0.9, 1.1, 13.0),))
    case = replace(with_columns(case, "buses", vm_min_pu=[0.9, 1.04]), binding=False)
    delivery = dso(case).dispatch(Setpoint(p_mw=[0.0], q_mvar=[0.0], v_pu=[1.0]))
    assert_allclose(States.load(tmp_path / STATES_FILE).tap_ratio, 1 / 1.04, atol=1e-5)
    assert delivery.dispatch_cost_eur == pytest.approx([13 * 0.04 / 1.04], abs=1e-3)


@pytest.mark.parametrize("copies", [1, 50])
@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_binding_setpoint_is_tracked_as_far_as_each_feeders_penalty_pays(dso, solver, copies):
    # Each feeder is told to take 0.8 MW. Curtailing costs 30 EUR/MWh and a gap g costs 100 g^2,
    # so it stops at g = 0.15: with 1 MW of wind it curtails 0.65 MW, and with 0.25 MW none.
    case = two_bus_feeder(
        [1.0], hours=2.0, x_pu=1e-4, probabilities=(0.5, 0.5), plants=(plant([[0.25], [1.0]]),)
    )
    agreed = Setpoint(p_mw=[0.8 * copies], q_mvar=[0.0], v_pu=[1.02])
    delivery = dso(replace(case, copies=copies), solver).dispatch(agreed)
    assert_allclose(np.divide(delivery.p_mw, copies), [[0.75], [0.65]], atol=1e-4)
    assert_allclose(delivery.v_pu, 1.02, atol=1e-4)
    assert_allclose(np.divide(delivery.dispatch_cost_eur, copies), [0, 2 * 30 * 0.65], atol=0.01)
    penalties_eur = [2 * 100 * 0.05**2, 2 * 100 * 0.15**2]
    assert_allclose(np.divide(delivery.deviation_cost_eur, copies), penalties_eur, atol=0.01)


def test_a_setpoint_that_does_not_bind_is_ignored(dso):
    case = replace(two_bus_feeder([1.0], plants=(plant([1.0]),)), binding=False)
    delivery = dso(case).dispatch(Setpoint(p_mw=[0.8], q_mvar=[0.5], v_pu=[1.02]))
    assert_allclose(
        [delivery.p_mw, delivery.q_mvar, delivery.v_pu], [[[0]], [[0]], [[1.02]]], 0, 1e-4
    )
    assert_allclose([delivery.dispatch_cost_eur, delivery.deviation_cost_eur], 0, atol=1e-3)
