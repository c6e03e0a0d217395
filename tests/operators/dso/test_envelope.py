"""Firm offers: by hand on two lossless buses, and by AC redispatch on a real feeder."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.small_grids import demo_feeder, plant, store, two_bus_feeder
from support.steps import BACK_ENDS, assert_sound, checked_offer

import gridpact
from gridpact.operators.dso.goal import Goal, Promise
from gridpact.operators.dso.nlp.feeder import FeederDay
from gridpact.operators.dso.nlp.problems import NlpFeeder
from gridpact.operators.tso.buying.supply import Supply
from gridpact.scenarios.case import Controls, FlexibleLoad, Store
from gridpact.schemas.market import Setpoint
from gridpact.studies.stress.trajectories import draw_trajectories

THREE_WEATHERS = {"probabilities": (0.2, 0.5, 0.3)}
WIND_MW = [[0.2, 0.2], [0.5, 0.5], [0.8, 0.8]]


def offered(case, agreed=None, solver="casadi", **changes):
    case = replace(case, **{"offer_kind": "envelope", **changes})
    return checked_offer(case, gridpact.offer_p(case, agreed, solver=solver))


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_store_and_a_plant_by_hand(solver):
    """Ten feeders draw 3 MW less 1 MW of wind. Each store has 1 MW and holds 2 of 4 MWh."""
    cell = store(1.0, 4.0, charge_efficiency=0.9, discharge_efficiency=0.8)
    case = two_bus_feeder([3.0] * 4, hours=0.5, plants=(plant([1.0] * 4),), stores=(cell,))
    offer = offered(case, solver=solver, copies=10)
    band, (shift,), (price,) = offer.range, offer.range.shifts, offer.cost.shifts
    assert_allclose([band.p_base_mw, band.p_free_min_mw], 20.0, atol=1e-3)
    assert_allclose(band.p_free_max_mw, 30.0, atol=1e-3)
    assert_allclose([band.p_min_mw, band.p_max_mw], [[10.0] * 4, [40.0] * 4], atol=1e-3)
    assert_allclose([shift.up_mw, shift.down_mw], 10.0, atol=1e-3)
    assert_allclose([shift.up_weight, shift.down_weight], [[0.9] * 4, [1.25] * 4], atol=1e-4)
    assert_allclose(shift.energy_max_mwh, [20.0, 20.0, 20.0, 0.0], atol=1e-3)
    assert_allclose(shift.energy_min_mwh, [-20.0, -20.0, -20.0, 0.0], atol=1e-3)
    assert_allclose([price.up_eur_per_mwh, price.down_eur_per_mwh], 5.0, atol=1e-3)
    # Curtailing 10 MW for half an hour, at 30 EUR/MWh.
    assert_allclose(Supply.offered(offer, 0.5).curve.cost_eur(np.full(4, 30.0)), 150.0, atol=0.01)


def test_flexible_load_shifts_its_share_and_none_over_the_day():
    case = two_bus_feeder([2.0, 4.0, 3.0], flexible_loads=(FlexibleLoad("works", 1, 0.5, 8.0),))
    offer = offered(case)
    (shift,) = offer.range.shifts
    assert_allclose([shift.up_mw, shift.down_mw], [[1.0, 2.0, 1.5]] * 2, atol=1e-4)
    assert (shift.energy_min_mwh[-1], shift.energy_max_mwh[-1]) == (0, 0)
    assert_allclose(offer.cost.shifts[0].down_eur_per_mwh, 8.0, atol=1e-3)


def test_stores_of_very_different_hours_are_shifts_of_their_own():
    case = two_bus_feeder([3.0] * 6, stores=(store(1.0, 2.0), store(0.2, 4.0), store(0.5, 1.0)))
    quick, slow = offered(case).range.shifts
    assert (quick.up_mw[2], quick.energy_max_mwh[2]) == pytest.approx((1.5, 1.5), abs=1e-3)
    assert (slow.up_mw[2], slow.energy_max_mwh[2]) == pytest.approx((0.2, 2.0), abs=1e-3)


def test_a_line_limit_caps_the_shift():
    """The line carries 3.4 MW, so 0.4 of the store's 1 MW can charge."""
    case = two_bus_feeder([3.0] * 3, x_pu=1e-4, stores=(store(1.0, 4.0),))
    grid = case.network.grid
    grid = replace(grid, branches=replace(grid.branches, rating_mva=np.array([3.4])))
    (shift,) = offered(replace(case, network=replace(case.network, grid=grid))).range.shifts
    assert_allclose([shift.up_mw, shift.down_mw], [[0.4] * 3, [1.0] * 3], atol=1e-3)


@pytest.mark.parametrize("kind", ["paper", "envelope"])
@pytest.mark.parametrize(
    ("confidence", "covered", "carried", "lowest_mw"),
    [
        (1.0, (True, True, True), 1.0, 1.8),
        (0.81, (True, True, True), 1.0, 1.8),
        (0.8, (False, True, True), 0.8, 1.5),
        (0.3, (False, False, True), 0.3, 1.2),
    ],
)
def test_confidence_leaves_out_the_calmest(kind, confidence, covered, carried, lowest_mw):
    case = two_bus_feeder([2.0, 2.0], plants=(plant(WIND_MW),), **THREE_WEATHERS)
    band = offered(case, offer_kind=kind, offer_confidence=confidence).range
    assert (band.firmness.covered, band.firmness.confidence) == (covered, carried)
    assert_allclose([band.p_min_mw, band.p_max_mw], [[lowest_mw] * 2, [2.0] * 2], atol=1e-4)
    assert band.firmness.p_spread_mw is None
    assert (band.p_free_min_mw is None) == (kind == "paper")


def test_without_curtailment_no_flow_is_firm_and_the_spread_is_what_is_delivered():
    rigid = Controls(curtailment=False)
    case = two_bus_feeder([2.0, 2.0], plants=(plant(WIND_MW),), controls=rigid, **THREE_WEATHERS)
    case = replace(case, offer_kind="envelope", copies=10)
    band = offered(case).range
    assert_allclose([band.p_min_mw, band.p_base_mw, band.p_max_mw], 15.0, atol=1e-3)
    assert_allclose(band.firmness.p_spread_mw, [[3.0] * 2, [0.0] * 2, [-3.0] * 2], atol=1e-3)
    spread = band.firmness.p_spread_mw
    agreed = Setpoint(p_mw=band.p_base_mw, q_mvar=(0, 0), v_pu=(1, 1), p_spread_mw=spread)
    delivery = gridpact.dispatch(case, agreed, solver="casadi").delivery
    assert_allclose(delivery.p_mw, [[18.0] * 2, [15.0] * 2, [12.0] * 2], atol=1e-3)
    assert_allclose(delivery.deviation_cost_eur, 0.0, atol=1e-3)


def test_a_store_closes_a_spread_that_only_moves_energy_in_time():
    early_or_late = plant([[0.6, 0.2], [0.2, 0.6]])
    devices = {"plants": (early_or_late,), "controls": Controls(curtailment=False)}
    case = two_bus_feeder(
        [2.0, 2.0], probabilities=(0.5, 0.5), stores=(store(1.0, 2.0),), **devices
    )
    band = offered(case).range
    assert band.firmness.p_spread_mw is None
    assert_allclose(band.p_base_mw, 1.6, atol=1e-3)
    # Either weather needs 0.2 of the 1 MW, so the TSO is offered the rest.
    assert_allclose([band.shifts[0].up_mw[0], band.shifts[0].down_mw[0]], 0.8, atol=1e-3)


def test_the_reactive_range_is_what_the_calmest_weather_gives():
    case = two_bus_feeder(
        [2.0], [1.0], x_pu=1e-5, plants=(plant([[0.2], [0.5], [0.8]]),), **THREE_WEATHERS
    )
    case = replace(case, offer_kind="envelope")
    agreed = Setpoint(p_mw=(1.9,), q_mvar=(1.0,), v_pu=(1.0,))
    band = checked_offer(case, gridpact.offer_q(case, agreed, solver="casadi")).range
    assert_allclose([band.q_min_mvar, band.q_max_mvar], [[0.85], [1.15]], atol=1e-3)
    assert (band.p_base_mw, band.firmness.confidence) == ((1.9,), 1.0)


@pytest.mark.parametrize(("p_mw", "confidence"), [(1.6, 0.8), (1.0, 0.0)])
def test_a_reactive_offer_claims_no_scenario_that_cannot_hold_the_active_power(p_mw, confidence):
    case = two_bus_feeder([2.0], plants=(plant([[0.2], [0.5], [0.8]]),), **THREE_WEATHERS)
    case = replace(case, offer_kind="envelope")
    agreed = Setpoint(p_mw=(p_mw,), q_mvar=(0.0,), v_pu=(1.0,))
    firmness = checked_offer(case, gridpact.offer_q(case, agreed, solver="casadi")).range.firmness
    assert (firmness.confidence, firmness.covered[0]) == (confidence, False)


@pytest.mark.parametrize("seed", range(4))
def test_any_trajectory_of_a_random_feeder_is_delivered(seed):
    random = np.random.default_rng(seed)
    case = demo_feeder("horizon.only_scenarios=['breezy', 'windy']", first=2, last=5)
    stores = []
    for bus in random.choice(np.arange(2, 33), 3, replace=False).tolist():
        power_mw, mwh = random.uniform(0.2, 0.8), random.uniform(1.0, 6.0)
        sizes = (power_mw, power_mw, 0.0, mwh, random.uniform(0.1, 0.9) * mwh)
        stores.append(Store(f"store {bus}", bus, *sizes, *random.uniform(0.8, 1.0, 2), 5.0))
    controls = Controls(curtailment=seed != 1, tap_changers=seed != 2, power_factor=seed != 3)
    network = replace(case.network, stores=tuple(stores), controls=controls)
    case = replace(case, network=network, offer_kind="envelope")
    offer = offered(case)
    supply = Supply.offered(offer, case.horizon.period_hours)
    assert (supply.highest - supply.lowest).mean() > 0.1 * case.copies
    spread = np.array(offer.range.firmness.p_spread_mw or np.zeros((2, 1)))
    for scenario in range(2):
        day = FeederDay(case, scenario)
        for flow in draw_trajectories(supply, 9, random):
            wanted = (flow + spread[scenario]) / case.copies
            goal = Goal(promise=Promise({"p": wanted}, day.firm_tolerance_mva))
            dispatch = NlpFeeder(day, "casadi").solve(goal)
            assert_allclose(dispatch.flows["p"], wanted, atol=0.02 * day.peak_load_mw)
    agreed = Setpoint(p_mw=flow, q_mvar=offer.range.q_base_mvar, v_pu=[1.0] * 4)
    assert_sound(case, gridpact.dispatch(case, agreed, offered="p", solver="casadi").states)
