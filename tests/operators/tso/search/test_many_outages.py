"""The ways that large grids take, on a small grid that is made to take them."""

import logging
from dataclasses import fields, replace

import numpy as np
import pytest
from support.checked_day import with_network
from support.small_grids import make_grid, store, two_area_grid
from support.steps import assert_pypower_agrees, assert_sound, procure

from gridpact.audit.outcomes import STATES_FILE
from gridpact.audit.states import States
from gridpact.operators.roles import Offers, Workspace
from gridpact.operators.tso.operator import BuiltinTso
from gridpact.operators.tso.search import free_correction, lone_states, outage_search
from gridpact.opf import projection
from gridpact.scenarios.case import GeneratorTerms, TapChanger
from gridpact.scenarios.load import load_tso


@pytest.fixture(scope="module")
def nordic_hour():
    hour = ["horizon.first_period=20", "horizon.last_period=20", "horizon.only_scenarios=s10"]
    return load_tso("nordic", hour)


def test_centred_settings_prove_more_outages_and_leave_the_cost(nordic_hour, tmp_path, monkeypatch):
    proved, plain_flow = [], free_correction._power_flow

    def counted(*arguments):
        states, excess_pu = plain_flow(*arguments)
        proved.append((excess_pu <= 1e-6).sum())
        return states, excess_pu

    monkeypatch.setattr(free_correction, "_power_flow", counted)
    plain = procure(nordic_hour, tmp_path / "plain")
    proved.clear()
    monkeypatch.setattr(outage_search, "CENTRE_FROM_OUTAGES", 1)
    centred = procure(nordic_hour, tmp_path / "centred")
    from_the_optimum, from_the_centre = proved[:2]
    assert from_the_centre > from_the_optimum
    assert centred.total_eur == pytest.approx(plain.total_eur, abs=20.0)
    assert_sound(nordic_hour, centred.states)
    for row in np.random.default_rng(12).choice(len(centred.states), 3):
        assert_pypower_agrees(nordic_hour, centred.states, row)


def test_parts_on_other_cores_give_the_same_states_and_show_progress(
    nordic_hour, tmp_path, monkeypatch
):
    monkeypatch.setattr(lone_states, "BUS_STATES_PER_PART", 60 * 9)
    monkeypatch.setattr(lone_states, "PARTS_AT_ONCE", 3)
    found, shown = [], []
    for jobs in (1, 2):
        workspace = Workspace(
            tmp_path / str(jobs), "casadi", jobs, progress=lambda *now: shown.append(now)
        )
        BuiltinTso(nordic_hour, workspace).procure("p", ("p",), Offers({}, {}))
        found.append(States.load(workspace.folder / STATES_FILE))
    for field in fields(States):
        np.testing.assert_array_equal(*(getattr(each, field.name) for each in found))
    assert_sound(nordic_hour, found[0])
    through = [(done, total) for done, total, activity in shown if activity.endswith(": outages")]
    assert through[:6] == [(0, 33), (9, 33), (17, 33), (25, 33), (25, 33), (33, 33)]


def test_outages_beyond_the_room_in_the_nlp_are_secured_alone(tmp_path, monkeypatch, caplog):
    """Two of three circuits carry 199.75 MW, so each outage is 50.25 MW short."""
    case = two_area_grid([250.0])
    grid = make_grid(
        100.0, [(1.0, 1.0)] * 2, [(0, 1, 0.0, 0.1, 100.0)] * 3, [(0, 400, 300), (1, 0, 300)]
    )
    case = replace(case, network=replace(case.network, grid=grid), outages=(0, 1, 2))
    case = replace(case, outage_weight=0.1)
    monkeypatch.setattr(outage_search, "JOIN_UNTRIED", 0)
    monkeypatch.setattr(outage_search, "JOIN_AT_MOST", 4)
    with caplog.at_level(logging.WARNING, "gridpact"):
        planned = procure(case, tmp_path)
    assert planned.plan.states_in_nlp == 2
    assert "2 outages that need priced actions do not fit" in caplog.text
    assert planned.after_outage.shed_mw.sum(axis=1) == pytest.approx([50.25] * 3, abs=1e-2)
    assert_sound(case, planned.states)


def test_a_power_flow_within_limits_takes_no_qp_step(tmp_path, monkeypatch):
    """Limits on apparent power, a tap and a store each add variables that no state holds."""
    devices = {"tap_changers": (TapChanger("tap", 1, 0.95, 1.05, 1.0),), "stores": (store(5, 10),)}
    case = with_network(two_area_grid([50.0], **devices), flow_limit="power")
    monkeypatch.setattr(projection._Step, "__call__", lambda *_: pytest.fail("a QP step"))
    planned = procure(replace(case, outages=(0,)), tmp_path)
    assert planned.plan.states_in_nlp == 1
    assert_sound(replace(case, outages=(0,)), planned.states)


def test_outputs_that_rounding_left_past_their_limits_take_no_qp_step(tmp_path, monkeypatch):
    """10.00003 MW is stored as 10 MW, so eight dear units at that minimum miss 2.4e-6 p.u."""
    case, units = two_area_grid([150.0]), [(0, 400, 300), *[(1, 20, 30)] * 8]
    grid = make_grid(100.0, [(1.0, 1.0)] * 2, [(0, 1, 0.0, 0.1, 500.0)] * 2, units)
    least_mw = np.array([0.0, *[10.00003] * 8])
    grid = replace(grid, generators=replace(grid.generators, p_min_mw=least_mw))
    price, free = np.array([20.0, *[50.0] * 8]), np.full(9, np.inf)
    terms = GeneratorTerms(price, price, -price, 0 * price, free, free)
    case = replace(with_network(case, grid=grid), terms=terms, outages=(0,))
    monkeypatch.setattr(projection._Step, "__call__", lambda *_: pytest.fail("a QP step"))
    planned = procure(case, tmp_path, order="pq")
    assert planned.after_outage.generator_mw[0, 1:] == pytest.approx(10.0, abs=1e-3)
    assert_sound(case, planned.states)
