"""A feeder that cannot keep its limits says where, and a failed solve says whose it was."""

import re
from dataclasses import replace

import pytest
from support.checked_day import with_columns
from support.small_grids import plant, store, two_bus_feeder
from support.steps import BACK_ENDS, assert_sound

from gridpact.audit.outcomes import STATES_FILE
from gridpact.audit.states import States
from gridpact.operators.dso.operator import BuiltinDso
from gridpact.operators.roles import Workspace
from gridpact.schemas.errors import GridpactError, LimitsError
from gridpact.schemas.market import Setpoint

AGREED = Setpoint(p_mw=[1.0, 1.0], q_mvar=[0.0, 0.0], v_pu=[1.0, 1.0])
STEPS = {"offer_p": None, "offer_q": AGREED, "dispatch": AGREED}


def feeder(load_mw=2.0, **settings):
    """It draws 1 MW at most, but for the second period of the scenario "windy"."""
    farm = plant([[0.0, load_mw - 1], [0.0, 0.0]], power_factor=1.0)
    return two_bus_feeder([1.0, load_mw], probabilities=(0.5, 0.5), plants=(farm,), **settings)


@pytest.mark.parametrize(
    ("step", "solver"), [*((step, "casadi") for step in STEPS), ("offer_p", "gekko")]
)
def test_an_overload_is_named_with_its_branch_period_and_scenario(tmp_path, step, solver):
    case = with_columns(feeder(x_pu=1e-4), "branches", rating_mva=1.5)
    with pytest.raises(
        LimitsError, match=r"(?s)town.*branch 1 .*scenario windy, period 2"
    ) as error:
        getattr(BuiltinDso(case, Workspace(tmp_path, solver)), step)(STEPS[step])
    assert error.value.exit_code == 3
    assert "period 1" not in str(error.value)
    assert not (tmp_path / STATES_FILE).exists()


def test_a_low_voltage_is_named_with_its_value(tmp_path):
    # Through r = 0.06 alone, 2 MW leave V = (1 + sqrt(1 - 4 x 0.06 x 2)) / 2 = 0.8606.
    dso = BuiltinDso(feeder(r_pu=0.06, x_pu=1e-6), Workspace(tmp_path, "casadi"))
    with pytest.raises(LimitsError, match=r"voltage at bus 2 is 0\.860[56].*windy, period 2"):
        dso.offer_p(None)


def test_an_interface_that_is_too_small_is_named(tmp_path):
    case = with_columns(feeder(), "generators", p_max_mw=1.5)
    with pytest.raises(LimitsError, match=r"is 2 MW.*1\.5.*windy, period 2"):
        BuiltinDso(case, Workspace(tmp_path, "casadi")).offer_p(None)


def test_limits_that_only_burning_energy_would_meet_are_not_met(tmp_path):
    # The interface must take 1.2 MW, and the load is 1 MW.
    cell = store(0.5, 1.0, charge_efficiency=0.5, discharge_efficiency=0.5)
    case = with_columns(two_bus_feeder([1.0], stores=(cell,)), "generators", p_min_mw=1.2)
    with pytest.raises(LimitsError, match=r"is 1 MW.*1\.2"):
        BuiltinDso(case, Workspace(tmp_path, "casadi")).offer_p(None)


@pytest.mark.parametrize("binding", [True, False])
def test_a_voltage_setpoint_beyond_the_interfaces_limits_is_never_published(tmp_path, binding):
    case = with_columns(replace(feeder(), binding=binding), "buses", vm_max_pu=[1.02, 1.1])
    try:
        BuiltinDso(case, Workspace(tmp_path, "casadi")).dispatch(
            AGREED.model_copy(update={"v_pu": (1.05, 1.0)})
        )
    except LimitsError as error:
        assert not binding
        assert "voltage at bus 1" in str(error)
    else:
        assert_sound(case, States.load(tmp_path / STATES_FILE))


@pytest.mark.parametrize("solver", BACK_ENDS)
@pytest.mark.parametrize(("step", "word"), [("offer_p", "offer"), ("dispatch", "dispatch")])
def test_a_failed_solve_names_operator_step_and_scenario(tmp_path, step, word, solver):
    # No voltage at all lets a line with x = 0.01 carry 500 MW.
    dso = BuiltinDso(feeder(load_mw=500.0), Workspace(tmp_path, solver))
    with pytest.raises(GridpactError) as error:
        getattr(dso, step)(STEPS[step])
    assert re.search(f"town.*{word}.*scenario windy", str(error.value))
    assert not (tmp_path / STATES_FILE).exists()
