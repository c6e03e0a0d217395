"""The 34-bus feeder with all its devices: every problem's dispatch, checked by power flow."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import with_columns
from support.small_grids import demo_feeder
from support.steps import assert_pypower_agrees, assert_sound, checked_offer

from gridpact.audit.outcomes import STATES_FILE
from gridpact.audit.states import States
from gridpact.operators.dso.goal import Direction, Extreme, Goal, Target
from gridpact.operators.dso.nlp.feeder import FeederDay
from gridpact.operators.dso.nlp.problems import NlpFeeder
from gridpact.operators.dso.operator import BuiltinDso
from gridpact.operators.roles import Workspace
from gridpact.schemas.market import Setpoint

CLOSED_TIES = "north.branches=[{id = [33, 34, 35, 36, 37], in_service = true}]"


def solve(case, solver, **goal):
    return NlpFeeder(FeederDay(case, 0), solver).solve(Goal(**goal)).detail


def setpoint(p_mw, q_mvar, v_pu):
    targets = {"p": Target(p_mw, 100.0), "q": Target(q_mvar, 100.0)}
    return {"targets": targets, "voltage_pu": Target(v_pu, 100.0)}


def dispatches(case, solver="casadi"):
    """Baseline, OP1-OP4 and OPRD, with a setpoint inside the range."""

    def ends(quantity, **held):
        return [solve(case, solver, extreme=Extreme(quantity, way), held=held) for way in Direction]

    found = {"baseline": solve(case, solver)}
    found["min_p"], found["max_p"] = ends("p")
    p_mw = imports(found["baseline"]).real + 0.5
    found["min_q"], found["max_q"] = ends("q", p=p_mw)
    q_mvar = (2 * imports(found["min_q"]).imag + imports(found["max_q"]).imag) / 3
    found["redispatch"] = solve(case, solver, **setpoint(p_mw, q_mvar, np.full(len(p_mw), 1.02)))
    return found


def imports(states):
    return states.generator_mw[:, 0] + 1j * states.generator_mvar[:, 0]


def extremes(found):
    active = [imports(found[name]).real.sum() for name in ("min_p", "baseline", "max_p")]
    return [*active, *(imports(found[name]).imag.sum() for name in ("min_q", "max_q"))]


def assert_same_range(found, expected):
    # The highest import seeks losses, which reactive power of either sign gives: a local optimum.
    gaps = np.abs(np.subtract(extremes(found), extremes(expected)))
    assert (gaps < [1e-3, 1e-3, 0.1, 5e-3, 5e-3]).all(), gaps


@pytest.fixture(scope="module")
def radial():
    return dispatches(demo_feeder())


@pytest.mark.parametrize("meshed", [False, True])
def test_every_problems_dispatch_passes_both_power_flows(radial, meshed):
    case = demo_feeder(CLOSED_TIES) if meshed else demo_feeder()
    assert case.network.grid.branches.in_service.all() == meshed
    found = dispatches(case) if meshed else radial
    for name, states in found.items():
        assert_sound(case, states)
        assert_pypower_agrees(case, states, row=1)
        assert np.minimum(states.charge_mw, states.discharge_mw).max() < 1e-5
        assert_allclose(states.energy_mwh[-1], 0.5, atol=1e-6)
        if name != "redispatch":
            assert_allclose(states.vm_pu[:, -1], case.market_voltage_pu, atol=1e-7)
    min_p, baseline, max_p, min_q, max_q = extremes(found)
    assert min_p <= baseline < max_p - 1
    assert min_q < max_q - 1


def test_meshed_form_gives_the_radial_forms_range_when_the_ties_carry_nothing(radial):
    case = demo_feeder(CLOSED_TIES)
    x_pu = case.network.grid.branches.x_pu.copy()
    x_pu[32:37] = 1e7
    found = dispatches(with_columns(case, "branches", x_pu=x_pu))
    assert_same_range(found, radial)


def test_gekko_finds_the_same_range(radial):
    case = demo_feeder()
    found = dispatches(case, "gekko")
    for states in found.values():
        assert_sound(case, states)
    assert_same_range(found, radial)


@pytest.mark.parametrize(
    ("control", "column"),
    [
        ("curtailment", "plant_mw"),
        ("power_factor", "plant_mvar"),
        ("storage", "discharge_mw"),
        ("flexible_load", "shift_mw"),
        ("tap_changers", "tap_ratio"),
    ],
)
def test_a_control_that_is_switched_off_stays_at_its_schedule(control, column):
    def most_moved(case):
        # No feeder can follow this, so every control that there is gets used.
        target = np.array([5.0, -5.0])
        states = solve(case, "casadi", **setpoint(target, target, np.ones(2)))
        assert_sound(case, states)
        available = np.transpose([each.available_mw[0] for each in case.network.plants])
        schedule = {"plant_mw": available, "tap_ratio": 1.0}.get(column, 0.0)
        return np.abs(getattr(states, column) - schedule).max()

    assert most_moved(demo_feeder()) > 1e-2
    assert most_moved(demo_feeder(f"north.controls.{control}=false")) < 1e-6


@pytest.mark.parametrize(("baseline", "cost_points"), [("market", 5), ("load", 3)])
def test_offers_and_delivery_are_those_of_all_copies(tmp_path, baseline, cost_points):
    case = replace(demo_feeder(), baseline=baseline, cost_points=cost_points)
    dso = BuiltinDso(case, Workspace(tmp_path, "casadi"))
    active = checked_offer(case, dso.offer_p(None)).range
    p_mw = np.mean([active.p_min_mw, active.p_max_mw], axis=0)
    agreed = Setpoint(p_mw=p_mw, q_mvar=active.q_base_mvar, v_pu=[1.01, 0.99])
    reactive = checked_offer(case, dso.offer_q(agreed)).range
    q_mvar = np.mean([reactive.q_min_mvar, reactive.q_max_mvar], axis=0)
    delivery = dso.dispatch(agreed.model_copy(update={"q_mvar": tuple(q_mvar)}))
    states = States.load(tmp_path / STATES_FILE)
    assert_sound(case, states)
    delivered = np.add(delivery.p_mw[0], 1j * np.array(delivery.q_mvar[0]))
    assert_allclose(delivered, 27 * imports(states))
    # The penalty gives way by 30 / (2 x 100) MW per feeder to save curtailment.
    assert np.abs(delivered - (p_mw + 1j * q_mvar)).max() < 27 * 0.17
