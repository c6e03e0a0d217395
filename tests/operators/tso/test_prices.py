"""Prices by period on the two buses of `test_active_stage.py`, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import with_columns
from support.small_grids import CIRCUIT_MW, plant, two_area_grid, with_terms
from support.steps import BACK_ENDS


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_merit_order_and_redispatch_follow_each_period_s_prices(secure, solver):
    # The far generator is the cheaper one in periods 1 and 3. Only period 1 has a spread.
    energy = np.array([[20.0, 50.0], [60.0, 45.0], [-10.0, 5.0]])
    up = energy + np.array([[0, 7], [0, 0], [0, 0]])
    case = with_terms(
        two_area_grid([250.0, 250.0, 220.0]),
        energy_eur_per_mwh=energy,
        up_eur_per_mwh=up,
        down_eur_per_mwh=-energy,
    )
    planned, both_mw = secure(case, solver=solver), 2 * CIRCUIT_MW
    assert planned.result.market_cost_eur == pytest.approx(250 * 20 + 250 * 45 - 220 * 10)
    assert_allclose(planned.normal.generator_mw[:, 0], [both_mw, 0, both_mw], atol=1e-2)
    assert planned.total_eur == pytest.approx(37 * (250 - both_mw) + 15 * (220 - both_mw), abs=0.1)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_curtailment_after_an_outage_has_its_period_s_price(secure, solver):
    east = plant([150.0] * 2, bus=0, power_factor=1.0, curtail_eur_per_mwh=np.array([10.0, 90.0]))
    west = replace(east, name="west", curtail_eur_per_mwh=40.0)
    case = replace(two_area_grid([300.0] * 2, plants=(east, west)), outages=(0,), outage_weight=0.1)
    planned = secure(with_columns(case, "generators", p_max_mw=[0.0, 400.0]), solver=solver)
    # Each circuit that is missing takes its flow from the plant that is cheaper to curtail.
    before_mw = 300 - 2 * CIRCUIT_MW
    assert_allclose(150 - planned.normal.plant_mw, np.eye(2) * before_mw, atol=1e-2)
    assert planned.plan.cost_eur["curtailment"] == pytest.approx(before_mw * (10 + 40), abs=0.1)
    rest_mw = 150 - CIRCUIT_MW
    after_eur = (150 - before_mw) * (10 + 40) + rest_mw * (40 + 90)
    assert planned.plan.cost_eur["post_outage"] == pytest.approx(0.1 * after_eur, abs=0.1)
