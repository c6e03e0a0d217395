"""Room for the TSO's voltage, the band and the uncoordinated dispatch, by hand and by PYPOWER."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import ppoption, runpf
from pytest import approx
from support.checked_day import with_columns
from support.small_grids import plant, two_bus_feeder
from support.steps import BACK_ENDS

import gridpact
from gridpact import Setpoint
from gridpact.scenarios.case import TapChanger


def dispatch(case, low=None, high=None, p_mw=0.0, solver="casadi"):
    planned = {} if low is None else {"v_min_pu": [low], "v_max_pu": [high]}
    agreed = Setpoint(p_mw=[p_mw], q_mvar=[0.0], v_pu=[1.0], **planned)
    return gridpact.dispatch(case, agreed, solver=solver)


def ends(flows):
    return flows.voltage_band.min_pu[0][0], flows.voltage_band.max_pu[0][0]


def substation(lowest, highest, at_interface=True, least_pu=0.9):
    """With no load, the far end has V / ratio, or V x ratio if the tap is on its side."""
    case = two_bus_feeder([0.0], tap_changers=(TapChanger("step", 0, lowest, highest, 13.0),))
    if not at_interface:
        case = with_columns(case, "branches", from_bus=[1], to_bus=[0])
    return with_columns(case, "buses", vm_min_pu=[0.9, least_pu])


@pytest.mark.parametrize("solver", BACK_ENDS)
@pytest.mark.parametrize(
    ("at_interface", "ratio", "band"),
    [
        (True, 1.05 / 1.08, (0.95 * 1.08 / 1.05, 1.08)),
        (False, 0.95 * 1.08, (0.95 * 1.08 / 1.05, 1.08)),
    ],
)
def test_a_tap_leaves_just_enough_room_on_either_side(solver, at_interface, ratio, band):
    found = dispatch(substation(0.95, 1.05, at_interface), 0.99, 1.08, solver=solver)
    assert_allclose([found.states.tap_ratio, found.uncoordinated.tap_ratio], ratio, atol=1e-5)
    assert found.delivery.v_pu[0] == approx([1.0], abs=1e-5)
    assert ends(found.delivery) == approx(band, abs=1e-4)
    assert found.delivery.voltage_band.mw_per_pu is found.delivery.voltage_band.mvar_per_pu is None


def test_a_tap_with_too_small_a_range_stands_in_the_middle_and_the_band_goes_on_past_it():
    found = dispatch(substation(0.98, 1.02), 0.97, 1.05)
    assert_allclose(found.states.tap_ratio, np.sqrt(0.98 / 0.97 * 1.02 / 1.05), atol=1e-5)
    assert ends(found.delivery) == approx((0.97, 1.05))


def test_with_no_range_the_tap_stays_and_the_band_is_its_reach():
    found = dispatch(substation(0.95, 1.05))
    assert_allclose(found.states.tap_ratio, 1.0, atol=1e-5)
    assert ends(found.delivery) == approx((0.95, 1.05), abs=1e-4)


def test_a_feeder_that_cannot_leave_room_still_delivers():
    # 1.14 p.u. needs a ratio of 1.1 / 1.14 or less, and room down to 0.92 one of 0.9 / 0.92.
    case = with_columns(substation(0.9, 1.1, least_pu=1.14), "buses", vm_max_pu=[1.1, 1.2])
    delivery = dispatch(case, 0.92, 1.0).delivery
    assert ends(delivery)[0] == approx(1.14 * 0.9, abs=3e-4)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_the_voltage_is_left_only_as_far_as_the_limits_need_and_at_the_dso_s_own_price(solver):
    case = with_columns(two_bus_feeder([0.0]), "buses", vm_min_pu=[0.9, 1.03])
    delivery = dispatch(case, 1.0, 1.05, solver=solver).delivery
    assert delivery.v_pu[0] == approx([1.03], abs=1e-5)
    assert delivery.deviation_cost_eur == approx([100 * 0.03**2], rel=1e-3)


def windy():
    """Behind 0.02 p.u., the far end has v (v - V) = 0.02 wind, and may have 1.05 at most."""
    farm = plant([4.0], power_factor=1.0)
    case = two_bus_feeder([0.0], r_pu=0.02, x_pu=1e-4, plants=(farm,))
    return replace(with_columns(case, "buses", vm_max_pu=[1.1, 1.05]), copies=10)


def test_with_no_tap_it_dispatches_at_the_end_of_the_range_that_it_would_not_bear():
    found = dispatch(replace(windy(), binding=False), 0.99, 1.02)
    wind = 1.05 * 0.03 / 0.02

    def flow(v_pu):
        return -10 * v_pu * (np.sqrt(v_pu**2 + 4 * 0.02 * wind) - v_pu) / 2 / 0.02

    assert_allclose(found.states.plant_mw, wind, atol=2e-3)
    assert found.delivery.v_pu[0] == approx([1.02], abs=5e-5)
    assert ends(found.delivery) == approx((0.9, 1.02), abs=2e-4)
    slope = (flow(1.02) - flow(0.99)) / 0.03
    assert found.delivery.voltage_band.mw_per_pu[0] == approx([slope], rel=5e-3)


def test_uncoordinated_it_curtails_only_for_its_own_limit():
    found = dispatch(windy(), p_mw=-10.0)
    alone = found.delivery.uncoordinated
    assert alone.v_pu[0] == approx([1.0], abs=5e-5)
    wind = 1.05 * (1.05 - alone.v_pu[0][0]) / 0.02
    assert alone.p_mw[0] == approx([-25.0], abs=0.02)
    assert alone.dispatch_cost_eur == approx([10 * 30 * (4 - wind)], rel=1e-3)
    assert_allclose(found.uncoordinated.plant_mw, wind, atol=2e-3)
    assert found.delivery.p_mw[0][0] > -12


def test_pypower_finds_a_limit_at_each_end_of_the_band():
    case = two_bus_feeder([1.0], [0.4], r_pu=0.03, x_pu=0.05)
    case = with_columns(case, "buses", vm_max_pu=[1.1, 1.01])
    case = with_columns(replace(case, binding=False), "branches", rating_mva=[1.17])

    def far_end_pu(v_pu):
        grid = {
            "version": "2",
            "baseMVA": 1.0,
            "bus": np.array(
                [
                    [1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 2, 0],
                    [2, 1, 1, 0.4, 0, 0, 1, 1, 0, 20, 1, 2, 0],
                ]
            ),
            "gen": np.array([[1, 0, 0, 9, -9, v_pu, 1, 1, 9, -9, *[0] * 11]]),
            "branch": np.array([[1, 2, 0.03, 0.05, 0, 0, 0, 0, 0, 0, 1, -360, 360]]),
        }
        return runpf(grid, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][1, 7]

    low, high = ends(dispatch(case).delivery)
    assert abs(1 + 0.4j) / far_end_pu(low) == approx(1.17, rel=2e-4)
    assert far_end_pu(high) == approx(1.01, abs=2e-4)


@pytest.mark.parametrize("price", [0.0, 100.0])
def test_a_q_range_holds_at_the_p_that_it_states(price):
    # Curtailing would free the inverter for 1 MVAr. At 0.8 MW it has 0.6. The calm scenario
    # cannot reach the agreed flow, and steps back by 1% of the load, to 0.59 MW.
    farm = replace(plant([[0.8], [0.6]], power_factor=0.5), rating_mva=1.0)
    case = two_bus_feeder([1.0], probabilities=(0.5, 0.5), x_pu=1e-5, plants=(farm,))
    agreed = Setpoint(p_mw=[0.2], q_mvar=[0.0], v_pu=[1.0])
    case = replace(case, p_deviation_eur_per_mw2h=price)
    offered = gridpact.offer_q(case, agreed, solver="casadi").range
    assert offered.p_base_mw == approx([(0.2 + 0.41) / 2], abs=1e-5)
    mvar = (0.6 + (1 - 0.59**2) ** 0.5) / 2
    assert [*offered.q_min_mvar, *offered.q_max_mvar] == approx([-mvar, mvar], abs=1e-4)
