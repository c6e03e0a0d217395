from dataclasses import replace

import numpy as np
import pytest
from support.checked_day import (
    INTERFACE_MVAR,
    INTERFACE_MW,
    small_case,
    with_columns,
    with_network,
)
from support.pypower_flow import pypower_flow

from gridpact.grids.matpower.writer import matpower_text
from gridpact.operators.tso.assessment import assess_market
from gridpact.operators.tso.market import clear_market
from gridpact.reports.export import own_state

MARKET_MW = np.array([[80.0, 100.0, 64.5], [90.0, 110.0, 78.5]])


def assess(case):
    return assess_market(case, MARKET_MW, INTERFACE_MW, INTERFACE_MVAR)


@pytest.mark.parametrize(
    ("columns", "prices", "expected"),
    [
        # The demand is 244.5 and 278.5 MW, and the limits are 10..250, 10..300 and 10..270.
        ({}, [10, 20, 30], [[224.5, 10, 10], [250, 18.5, 10]]),
        ({}, [10, 20, 10], [[112.96, 10, 121.54], [129.28, 10, 139.22]]),
        ({"in_service": [False, True, True]}, [10, 30, 20], [[0, 10, 234.5], [0, 10, 268.5]]),
        ({"p_max_mw": 50.0}, [10, 20, 30], [[50] * 3] * 2),
        ({"p_min_mw": 100.0}, [10, 20, 30], [[100] * 3] * 2),
        (
            {"p_min_mw": [-np.inf, 130, 130], "p_max_mw": np.inf},
            [10, 20, 30],
            [[-15.5, 130, 130], [18.5, 130, 130]],
        ),
    ],
    ids=["cheapest first", "equal prices", "out of service", "shortfall", "surplus", "unlimited"],
)
def test_merit_order_by_hand(columns, prices, expected):
    case = with_columns(small_case(), "generators", **columns)
    case = replace(case, terms=replace(case.terms, energy_eur_per_mwh=np.array(prices, float)))
    np.testing.assert_allclose(clear_market(case, INTERFACE_MW), expected)


def test_a_schedule_from_a_file_stands():
    case = replace(small_case(), market_mw=MARKET_MW)
    np.testing.assert_array_equal(clear_market(case, INTERFACE_MW), MARKET_MW)


def test_the_imbalance_is_shared_by_headroom_in_its_direction():
    states = assess(small_case()).states
    assert states.outage.tolist() == [-1, 2, 4] * 4
    planned = MARKET_MW[states.period]
    moved = states.generator_mw - planned
    assert (moved[states.scenario == 0] > 0).all()
    assert (moved[states.scenario == 1] < 0).all()
    used = moved / np.where(moved > 0, [250, 300, 270] - planned, planned - 10)
    np.testing.assert_allclose(used, np.tile(used[:, :1], 3))


def test_generators_hold_their_voltage_until_a_reactive_limit():
    case = with_columns(
        small_case(), "generators", q_max_mvar=[300, 0, 300], q_min_mvar=[-300, -300, -12]
    )
    case = with_columns(case, "buses", vm_max_pu=[1.03] + [1.1] * 8)
    states = assess(case).states
    q, off_setpoint = states.generator_mvar, states.vm_pu[:, :3] - [1.03, 1.025, 1.025]
    at_max, at_min = np.isclose(q, [300, 0, 300]), np.isclose(q, [-300, -300, -12])
    assert at_max.any() and at_min.any() and not (at_max | at_min)[:, 1:].all()
    assert (q[:, 1] <= 1e-5).all() and (q[:, 2] >= -12 - 1e-5).all()
    assert (off_setpoint[at_max] < 0).all() and (off_setpoint[at_min] > 0).all()
    np.testing.assert_allclose(off_setpoint[~at_max & ~at_min], 0, atol=1e-9)
    for row in range(len(states)):
        other = pypower_flow(matpower_text(own_state(case, states.take([row]))[0], "state"))
        np.testing.assert_allclose(other["bus"][:, 7], states.vm_pu[row], atol=1e-7)
        np.testing.assert_allclose(other["gen"][:, 1], states.generator_mw[row], atol=1e-5)
        np.testing.assert_allclose(other["gen"][:, 2], q[row], atol=1e-5)


def test_an_overload_is_named_with_its_state():
    assert assess(small_case()).violations == []
    # Once 6-7 is out, bus 7 draws its 110 MW in period 2 through branch 6 alone.
    case = with_columns(small_case(), "branches", rating_mva=[np.inf] * 5 + [112.0] + [np.inf] * 3)
    found = assess(case)
    assert {(v.kind, v.element, v.period, v.outage) for v in found.violations} == {
        ("flow", "branch 6", 2, "5")
    }


def test_a_collapse_has_no_voltages_but_a_balanced_dispatch():
    case = small_case()
    load_mvar = case.network.load_mvar.copy()
    load_mvar[1, 6] = 220.0
    found = assess(with_network(case, load_mvar=load_mvar))
    states = found.states
    collapsed = np.isnan(states.vm_pu).all(axis=1)
    assert collapsed.tolist() == ((states.period == 1) & (states.outage == 4)).tolist()
    assert sum(violation.kind == "collapse" for violation in found.violations) == 2
    np.testing.assert_allclose(states.generator_mw[collapsed].sum(axis=1), [283.5, 263.5])
