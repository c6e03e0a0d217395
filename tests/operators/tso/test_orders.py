"""Both built-in operators through all five steps in each order, and a scenario's own files."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checked_day import small_case, with_columns, with_network
from support.small_grids import at_far_bus, plant, two_area_grid, two_bus_feeder
from support.steps import (
    active_offer,
    assert_pypower_agrees,
    assert_sound,
    reactive_offer,
    run_steps,
)

from gridpact.audit.outcomes import STATES_FILE
from gridpact.audit.states import States
from gridpact.scenarios.load import load_tso


def town(load_mw=1.0, wind_mw=1.0, periods=1):
    """Twenty lossless feeders, which can take 15 MVAr more or less per MW of wind."""
    feeder = two_bus_feeder([load_mw] * periods, x_pu=1e-5, plants=(plant([wind_mw] * periods),))
    return replace(feeder, copies=20, p_deviation_eur_per_mw2h=1e5, q_deviation_eur_per_mvar2h=1e5)


def exporting(wind_mw=0.0, load_mvar=0.0):
    """The TSO's wind leaves the far bus, which has no generator, for a load at the near one."""
    farm = plant([wind_mw], power_factor=1.0, curtail_eur_per_mwh=80.0)
    case = two_area_grid([0.0], town=True, plants=(farm,))
    case = with_columns(case, "generators", in_service=[True, False])
    case = with_columns(case, "buses", vm_min_pu=[1.0, 0.95], vm_max_pu=[1.0, 1.05], kind=[3, 1])
    return with_network(case, load_mw=np.array([[300.0, 0.0]]), load_mvar=at_far_bus([load_mvar]))


def run(tso_case, dso_case, order, folder):
    planned, offers, delivery = run_steps(tso_case, dso_case, order, folder)
    assert_sound(tso_case, planned.states)
    assert_sound(dso_case, States.load(folder / "town" / STATES_FILE))
    setpoint = planned.setpoints["town"]
    normal = planned.normal
    assert_allclose(normal.interface_mw[:, 0], setpoint.p_mw, atol=1e-6)
    assert_allclose(normal.interface_mvar[:, 0], setpoint.q_mvar, atol=1e-6)
    assert_allclose(normal.vm_pu[:, 1], setpoint.v_pu, atol=1e-6)
    for field in ("p_mw", "q_mvar", "v_pu"):
        assert_allclose(getattr(delivery, field)[0], getattr(setpoint, field), atol=0.01)
    return planned, offers


def stages_of(planned):
    return "".join(stage.quantity for stage in planned.result.stages)


@pytest.mark.parametrize("baseline", ["market", "load"])
@pytest.mark.parametrize("order", ["pq", "qp", "p", "auto"])
def test_the_dso_curtails_to_relieve_the_circuits(tmp_path, order, baseline):
    # Its 30 EUR/MWh, and 20 to replace the energy, beat curtailing the TSO's wind at 80 + 20.
    dso = replace(town(), baseline=baseline)
    planned, _ = run(exporting(wind_mw=208.0 + 20 * (baseline == "load")), dso, order, tmp_path)
    assert stages_of(planned) == ("p" if order == "auto" else order)
    if baseline == "market":
        (stage,) = (stage for stage in planned.result.stages if stage.quantity == "p")
        bought_mw = planned.setpoints["town"].p_mw[0]
        assert 7 < bought_mw < 10
        assert stage.plan.cost_eur["curtailment"] == pytest.approx(0, abs=0.01)
        assert stage.payments_eur["town"][0] == pytest.approx(30 * bought_mw, rel=1e-2)


@pytest.mark.parametrize("order", ["pq", "qp", "q", "auto"])
def test_the_dso_gives_reactive_power_to_lift_the_voltage(tmp_path, order):
    # The two circuits bring 95 MVAr at 0.95 p.u., and the DSO asks 2 EUR/MVArh for the other 5.
    case = replace(exporting(load_mvar=100.0), active_stage_voltage="generators")
    planned, _ = run(case, town(), order, tmp_path)
    assert stages_of(planned) == ("q" if order == "auto" else order)
    setpoint = planned.setpoints["town"]
    assert_allclose([setpoint.p_mw, setpoint.q_mvar], [[0], [-5]], atol=0.02)
    assert planned.total_eur == pytest.approx(10, abs=0.2)


def test_auto_runs_both_stages_for_both_kinds_of_violation(tmp_path):
    case = replace(exporting(wind_mw=178.0, load_mvar=92.0), active_stage_voltage="generators")
    planned, _ = run(case, town(), "auto", tmp_path)
    assert set(planned.result.market.counts) == {"flow", "voltage"}
    assert stages_of(planned) == "pq"


def test_auto_runs_no_stage_when_the_market_schedule_is_secure(tmp_path):
    planned, offers = run(exporting(wind_mw=50.0), town(load_mw=1.5), "auto", tmp_path)
    assert stages_of(planned) == ""
    assert not offers.reactive
    assert_allclose(planned.setpoints["town"].p_mw, 10, atol=1e-3)


def test_auto_does_not_pass_a_market_schedule_that_breaks_a_ramp(tmp_path):
    case = two_area_grid([50.0, 150.0], town=True)
    case = replace(case, terms=replace(case.terms, ramp_mw_per_hour=np.array([60.0, np.inf])))
    planned, _ = run(case, town(periods=2), "auto", tmp_path)
    assert_allclose(np.diff(planned.normal.generator_mw[:, 0]), 60, atol=1e-3)


@pytest.mark.parametrize(
    ("order", "solver"), [("p", "casadi"), ("pq", "casadi"), ("qp", "casadi"), ("pq", "gekko")]
)
def test_a_meshed_grid_with_every_device_passes_both_power_flows(secure, order, solver):
    case = with_columns(small_case(), "branches", rating_mva=[250, 250, 150, *[200] * 6])
    (cell,), (mill,) = case.network.stores, case.network.flexible_loads
    stores, loads = (replace(cell, eur_per_mwh=0.5),), (replace(mill, eur_per_mwh=0.5),)
    case = with_network(case, stores=stores, flexible_loads=loads)
    active = active_offer([10.0, 20.0], {-8: 20.0, 5: 30.0}, q_base_mvar=2.0)
    reactive = reactive_offer([2.0, 2.0], {-6: 1.0, 6: 1.0}, p_base_mw=10.0)
    planned = secure(case, order, active, reactive if "q" in order else None, solver)
    for row in (0, 4, 11):
        assert_pypower_agrees(case, planned.states, row)
    assert planned.normal.discharge_mw.max() > 1
    assert planned.normal.shift_mw.max() > 1


def test_a_market_schedule_comes_from_the_users_file(secure, tmp_path):
    files = {
        "scenario.toml": 'order = "p"\nhorizon = {periods = 2, period_hours = 0.5}\n'
        'tso.file = "tso.toml"\n',
        "tso.toml": 'grid = "matpower:case9"\n[generation]\nmarket = "market.csv"\n'
        "energy_eur_per_mwh = [10, 20, 30]\ndown_eur_per_mwh = 1.0\n",
        "market.csv": "period,1,2,3\n1,65,150,100\n2,115,80,120\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    planned = secure(load_tso(tmp_path))
    # The file meets the load exactly, so the cheapest generator makes up the losses.
    output_mw = planned.normal.generator_mw
    assert_allclose(output_mw[:, 1:], [[150, 100], [80, 120]], atol=1e-3)
    assert planned.result.market_cost_eur == pytest.approx(0.5 * (1800 + 4600 + 6600))
    assert planned.total_eur == pytest.approx(0.5 * 10 * (output_mw.sum() - 2 * 315), abs=0.01)
