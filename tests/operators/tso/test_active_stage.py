"""Step 2 on two buses, with every figure worked by hand.

Cheap power (20 EUR/MWh) reaches the load over two circuits that carry CIRCUIT_MW, about 99.87,
each. The generator beside the load costs 50, so each MWh that is moved to it costs 30 EUR.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import with_columns, with_network
from support.small_grids import CIRCUIT_MW, plant, store, two_area_grid, with_terms
from support.steps import BACK_ENDS, active_offer, procure

from gridpact.scenarios.case import Controls, FlexibleLoad, Interface

BOTH_MW = 2 * CIRCUIT_MW


def assert_costs(plan, **expected_eur):
    paid = {part: cost for part, cost in plan.cost_eur.items() if abs(cost) > 0.02}
    assert paid == pytest.approx(expected_eur, abs=0.05)


def n_minus_1(case, corrective_mw=np.inf):
    return with_terms(replace(case, outages=(0,)), corrective_mw=corrective_mw)


def without_local_generator(case):
    return with_columns(case, "generators", p_max_mw=[400.0, 0.0])


def test_a_secure_market_schedule_is_left_alone(secure):
    planned = secure(n_minus_1(two_area_grid([90.0, 60.0])))
    assert planned.result.market_cost_eur == pytest.approx(20 * 150)
    assert planned.result.market.total == 0
    assert_costs(planned.plan)


@pytest.mark.parametrize("hours", [1.0, 0.5])
def test_congestion_is_redispatched_at_the_difference_in_price(secure, hours):
    planned = secure(two_area_grid([250.0, 100.0], hours=hours))
    assert_allclose(planned.normal.generator_mw, [[BOTH_MW, 250 - BOTH_MW], [100, 0]], atol=1e-3)
    assert planned.result.market_cost_eur == pytest.approx(20 * 350 * hours)
    assert planned.result.market.counts == {"flow": 2}
    assert_costs(planned.plan, redispatch=30 * (250 - BOTH_MW) * hours)


def test_each_direction_has_its_own_price(secure):
    case = with_terms(two_area_grid([250.0]), up_eur_per_mwh=[25, 70], down_eur_per_mwh=[4, 9])
    assert_costs(secure(case).plan, redispatch=(70 + 4) * (250 - BOTH_MW))


def test_a_given_market_schedule_is_what_redispatch_is_measured_from(secure):
    # It is not the merit order, and is 10 MW short. Moves are dear, so only that is made up.
    case = replace(two_area_grid([150.0]), market_mw=np.array([[40.0, 100.0]]))
    planned = secure(with_terms(case, down_eur_per_mwh=1.0))
    assert planned.result.market_cost_eur == pytest.approx(20 * 40 + 50 * 100)
    assert_allclose(planned.normal.generator_mw, [[50, 100]], atol=1e-3)
    assert_costs(planned.plan, redispatch=20 * 10)


@pytest.mark.parametrize(("flow_limit", "current_pu"), [("current", 1.0), ("power", 1 / 1.05)])
def test_a_rating_limits_current_or_apparent_power(secure, flow_limit, current_pu):
    # At V = 1.05 a circuit carries P = V I sqrt(1 - (I x / 2 V)^2), and 100 MVA are I = 1 / 1.05.
    case = with_columns(two_area_grid([250.0]), "buses", vm_min_pu=1.05, vm_max_pu=1.05)
    carried_mw = 200 * 1.05 * current_pu * math.sqrt(1 - (current_pu * 0.1 / 2.1) ** 2)
    planned = secure(with_network(case, flow_limit=flow_limit))
    assert_allclose(planned.normal.generator_mw[0, 0], carried_mw, atol=1e-3)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_only_what_corrective_action_cannot_do_is_done_beforehand(secure, solver):
    # After the outage one circuit is left, and the generators can move 20 MW.
    planned = secure(n_minus_1(two_area_grid([150.0, 110.0]), corrective_mw=20.0), solver=solver)
    assert_allclose(planned.normal.generator_mw[:, 0], [CIRCUIT_MW + 20, 110], atol=1e-3)
    assert_costs(planned.plan, redispatch=30 * (150 - CIRCUIT_MW - 20))


def test_only_outages_without_a_free_corrective_action_join_the_nlp(tmp_path):
    case = n_minus_1(two_area_grid([150.0, 110.0, 50.0]), corrective_mw=20.0)
    planned = procure(case, tmp_path)
    assert (planned.plan.states_in_nlp, len(planned.states)) == (3 + 1, 6)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_ramp_starts_the_dear_generator_early(secure, solver):
    # It must give 250 - BOTH_MW in the third half-hour, and 40 MW/h are 20 MW in each.
    case = two_area_grid([100.0, 100.0, 250.0, 100.0], hours=0.5)
    planned = secure(with_terms(case, ramp_mw_per_hour=[np.inf, 40.0]), solver=solver)
    expected_mw = 250 - BOTH_MW - np.array([40, 20, 0, 20])
    assert_allclose(planned.normal.generator_mw[:, 1], expected_mw, atol=1e-3)
    assert_costs(planned.plan, redispatch=30 * expected_mw.sum() * 0.5)


def test_a_ramp_carries_an_outages_need_into_other_periods(secure):
    # Without the outage no ramp binds, so the periods are tied only once it has joined.
    case = n_minus_1(two_area_grid([80.0, 80.0, 80.0, 170.0, 80.0]), corrective_mw=20.0)
    planned = secure(with_terms(case, ramp_mw_per_hour=[np.inf, 20.0]))
    expected_mw = np.maximum(170 - CIRCUIT_MW - 20 - np.array([60, 40, 20, 0, 20]), 0)
    assert_allclose(planned.normal.generator_mw[:, 1], expected_mw, atol=1e-3)


def test_a_first_period_is_not_held_back_by_a_ramp_or_by_a_lower_limit(secure):
    case = with_columns(two_area_grid([150.0, 150.0]), "generators", p_min_mw=[-np.inf, 0.0])
    assert_costs(secure(with_terms(case, ramp_mw_per_hour=1.0)).plan)


def test_wind_behind_the_bottleneck_is_curtailed_in_the_scenario_that_has_too_much(secure):
    # The market counts on 0.75 x 100 + 0.25 x 300 = 150 MW of wind, and buys 100 MW at 20.
    # Calm: the cheap generator fills the circuits. Windy: it stops, and the rest is curtailed.
    case = two_area_grid(
        [250.0], probabilities=(0.75, 0.25), plants=(plant([[100.0], [300.0]], bus=0),)
    )
    planned = secure(with_network(case, controls=Controls(power_factor=False)))
    assert planned.result.market_cost_eur == pytest.approx(2000)
    redispatch_eur = 50 * (250 - BOTH_MW) + 20 * (0.75 * (BOTH_MW - 100) - 100)
    assert_costs(planned.plan, redispatch=redispatch_eur, curtailment=0.25 * 30 * (300 - BOTH_MW))


@pytest.mark.parametrize("curtailment", [True, False])
def test_wind_beyond_a_plants_rating_is_not_curtailment(secure, curtailment):
    case = two_area_grid([150.0], plants=(plant([80.0], rating_mva=50.0),))
    planned = secure(with_network(case, controls=Controls(curtailment=curtailment)))
    assert_allclose(planned.normal.plant_mw, 50, atol=1e-3)
    assert_costs(planned.plan)


def test_load_is_shed_last_and_at_its_power_factor(secure):
    case = with_columns(two_area_grid([250.0]), "generators", p_max_mw=[400.0, 30.0])
    planned = secure(with_network(case, load_mvar=np.array([[0.0, 100.0]])))
    shed_mw = 250 - BOTH_MW - 30
    assert_allclose(planned.normal.shed_mw, [[0, shed_mw]], atol=1e-3)
    # Each end also supplies half of the circuits' 2 x I^2 x = 20 MVAr.
    assert_allclose(planned.normal.generator_mvar, [[10, 10 + 0.4 * (250 - shed_mw)]], atol=1e-2)
    assert_costs(planned.plan, shedding=1000 * shed_mw, redispatch=30 * 30 - 20 * shed_mw)


@pytest.mark.parametrize("weight", [1.0, 0.1])
def test_shedding_after_an_outage_is_priced_at_its_weight(secure, weight):
    # Shedding beforehand would cost 1,000 less the 20 of generation saved, so at weight 1 it wins.
    case = n_minus_1(without_local_generator(two_area_grid([150.0])))
    planned, shed_mw = secure(replace(case, outage_weight=weight)), 150 - CIRCUIT_MW
    assert_allclose(planned.after_outage.shed_mw[:, 1], shed_mw, atol=1e-3)
    if weight == 1:
        assert_costs(planned.plan, shedding=1000 * shed_mw, redispatch=-20 * shed_mw)
    else:
        assert_costs(planned.plan, post_outage=100 * shed_mw)


def test_an_outage_that_costs_nothing_still_sheds_no_more_than_it_must(secure):
    case = n_minus_1(without_local_generator(two_area_grid([150.0, 50.0])))
    planned = secure(replace(case, outage_weight=0.0))
    assert_costs(planned.plan)
    assert_allclose(planned.after_outage.shed_mw[:, 1], [150 - CIRCUIT_MW, 0], atol=0.5)


def test_only_what_goes_beyond_the_normal_states_shedding_is_priced_again(secure):
    case = n_minus_1(without_local_generator(two_area_grid([250.0])))
    plan, shed_mw = secure(replace(case, outage_weight=0.1)).plan, 250 - BOTH_MW
    assert_costs(
        plan, shedding=1000 * shed_mw, redispatch=-20 * shed_mw, post_outage=100 * CIRCUIT_MW
    )


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_store_carries_cheap_energy_into_the_congested_half_hour(secure, solver):
    # It fills its free 9 MWh with 20 MW x 0.5 h x 0.9, and gives back 9 x 0.8 / 0.5 = 14.4 MW.
    cell = store(30.0, 18.0, charge_efficiency=0.9, discharge_efficiency=0.8)
    planned = secure(two_area_grid([100.0, 250.0], hours=0.5, stores=(cell,)), solver=solver)
    assert_allclose(planned.normal.charge_mw[:, 0], [20, 0], atol=1e-3)
    assert_allclose(planned.normal.discharge_mw[:, 0], [0, 14.4], atol=1e-3)
    assert_allclose(planned.normal.energy_mwh[:, 0], [18, 9], atol=1e-3)
    redispatch_eur = 0.5 * (30 * (250 - BOTH_MW) + 20 * 20 - 50 * 14.4)
    assert_costs(planned.plan, storage=5 * 0.5 * (20 + 14.4), redispatch=redispatch_eur)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_after_an_outage_a_store_gives_only_the_energy_that_it_holds(secure, solver):
    # It could give 40 MW, but is full with 10 MWh, which last two hours at 0.8 x 10 / 2 = 4 MW.
    cell = store(40.0, 10.0, initial_mwh=10.0, discharge_efficiency=0.8)
    case = n_minus_1(without_local_generator(two_area_grid([90.0, 110.0], hours=2, stores=(cell,))))
    planned = secure(replace(case, outage_weight=0.1), solver=solver)
    assert_allclose(planned.after_outage.discharge_mw[1], 4, atol=1e-3)
    assert_costs(planned.plan, post_outage=0.1 * 2 * (5 * 4 + 1000 * (110 - CIRCUIT_MW - 4)))


def test_a_store_does_not_burn_surplus_wind(secure):
    cell = store(40.0, 100.0, charge_efficiency=0.5, discharge_efficiency=0.5, eur_per_mwh=0.0)
    case = two_area_grid([50.0], stores=(cell,), plants=(plant([80.0], power_factor=1.0),))
    assert_costs(secure(case).plan, curtailment=30 * 30)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_flexible_load_leaves_the_congested_period(secure, solver):
    # A tenth of the other period's 100 MW can move. It saves 30 EUR/MWh and costs 4 each way.
    case = two_area_grid([250.0, 100.0], flexible_loads=(FlexibleLoad("mill", 1, 0.1, 4.0),))
    planned = secure(case, solver=solver)
    assert_allclose(planned.normal.shift_mw[:, 0], [-10, 10], atol=1e-3)
    assert_costs(planned.plan, flexible_load=80, redispatch=30 * (240 - BOTH_MW))


def test_controls_that_are_switched_off_are_not_used(secure):
    case = two_area_grid(
        [250.0, 100.0],
        stores=(store(30.0, 60.0),),
        flexible_loads=(FlexibleLoad("mill", 1, 0.1, 4.0),),
        controls=Controls(storage=False, flexible_load=False),
    )
    assert_costs(secure(case).plan, redispatch=30 * (250 - BOTH_MW))


def test_devices_that_cost_nothing_are_not_used_for_nothing(secure):
    # All generation costs nothing to move either, so no action can lower the cost.
    case = two_area_grid([150.0], plants=(plant([80.0], curtail_eur_per_mwh=0.0),))
    planned = secure(with_terms(case, up_eur_per_mwh=0.0, down_eur_per_mwh=0.0))
    assert_allclose(planned.normal.plant_mw, 80, atol=0.5)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_flexibility_is_bought_only_where_it_pays(secure, solver):
    # Over half an hour the DSO asks 35 EUR/MWh for 10 MW less, and 60 for 10 more. Taking less
    # saves 50 in the congested period and 20 in the other.
    offer = active_offer([50.0, 50.0], {-20: 0.5 * 950, -10: 0.5 * 350, 10: 0.5 * 100}, 7.0)
    planned = secure(
        two_area_grid([200.0, 50.0], hours=0.5, town=True), active=offer, solver=solver
    )
    setpoint, stage = planned.setpoints["town"], planned.result.stages[0]
    assert_allclose([setpoint.p_mw, setpoint.q_mvar], [[40, 50], [7, 7]], atol=1e-3)
    assert_allclose(stage.payments_eur["town"], [175, 0], atol=0.01)
    rigid_eur = 0.5 * 30 * (250 - BOTH_MW)
    assert_costs(stage.plan, redispatch=rigid_eur - 0.5 * 50 * 10, dso_flexibility=175)
    assert_costs(planned.at_baselines()["p"], redispatch=rigid_eur)
    assert stage.lower_bound_eur == pytest.approx(stage.plan.total_eur, abs=0.01)


def test_a_dso_is_paid_to_take_surplus_wind(secure):
    case = two_area_grid([50.0], town=True, plants=(plant([100.0], power_factor=1.0),))
    planned = secure(case, active=active_offer([20.0], {10: 100.0}))
    assert_allclose(planned.setpoints["town"].p_mw, 30, atol=1e-3)
    assert_costs(planned.plan, curtailment=30 * 20, dso_flexibility=100)


def test_a_dsos_flow_cannot_be_a_corrective_action(secure):
    # So the 10 MW that save shedding are bought for the normal state too.
    case = n_minus_1(without_local_generator(two_area_grid([100.0], town=True)))
    planned = secure(replace(case, outage_weight=0.1), active=active_offer([20.0], {-10: 350.0}))
    assert_allclose(planned.states.interface_mw, 10, atol=1e-3)
    assert_costs(
        planned.plan, dso_flexibility=350, redispatch=-200, post_outage=100 * (110 - CIRCUIT_MW)
    )


def test_one_setpoint_is_the_mean_of_what_each_scenario_would_buy(secure):
    # Calm would buy 10 MW at 35 to save 50. Windy has no congestion, and would save only 20.
    # The mean of 7.5 MW costs calm 2.5 x 15 more than its own choice, and windy 7.5 x 15.
    farm = plant([[0.0], [100.0]], power_factor=1.0)
    case = two_area_grid([200.0], probabilities=(0.75, 0.25), town=True, plants=(farm,))
    planned = secure(case, active=active_offer([50.0], {-10: 350.0}))
    assert_allclose(planned.states.interface_mw, 42.5, atol=1e-3)
    assert_allclose(planned.setpoints["town"].p_mw, 42.5, atol=1e-3)
    gap_eur = planned.plan.total_eur - planned.result.stages[0].lower_bound_eur
    assert gap_eur == pytest.approx(0.75 * 2.5 * 15 + 0.25 * 7.5 * 15, abs=0.05)


def test_a_setpoint_that_is_secure_in_every_scenario_is_found_where_the_mean_is_not(secure):
    # Nothing may be shed, and calm needs 8 MW from the DSO. Windy would buy none.
    farm = plant([[0.0], [100.0]], power_factor=1.0)
    case = two_area_grid([BOTH_MW - 42], probabilities=(0.5, 0.5), town=True, plants=(farm,))
    case = replace(without_local_generator(case), shed_eur_per_mwh=None)
    planned = secure(case, active=active_offer([50.0], {-10: 350.0}))
    assert 40 - 1e-3 < planned.setpoints["town"].p_mw[0] < 42 + 1e-2


def test_a_tso_that_buys_no_flexibility_holds_the_baseline(secure):
    case = replace(two_area_grid([200.0], town=True), dso_flexibility=False)
    planned = secure(case, active=active_offer([50.0], {-10: 1.0, 10: 1.0}))
    assert_allclose(planned.setpoints["town"].p_mw, 50, atol=1e-6)
    assert_costs(planned.plan, redispatch=30 * (250 - BOTH_MW))


def test_a_range_of_no_width_is_held(secure):
    planned = secure(two_area_grid([200.0], town=True), active=active_offer([50.0], {}))
    assert_allclose(planned.setpoints["town"].p_mw, 50, atol=1e-6)
    assert_costs(planned.plan, redispatch=30 * (250 - BOTH_MW))


def test_a_dso_that_made_no_offer_is_planned_at_its_fallback(secure):
    case = two_area_grid([170.0], town=True)
    silent = Interface("village", 1, np.array([30.0]), np.array([4.0]))
    case = replace(case, interfaces=(silent, *case.interfaces))
    planned = secure(case, active=active_offer([50.0], {-10: 350.0}))
    assert_allclose(planned.normal.interface_mw, [[30, 40]], atol=1e-3)
    assert_allclose(planned.normal.interface_mvar, [[4, 0]], atol=1e-6)
    assert planned.result.stages[0].payments_eur["village"] == (0.0,)
