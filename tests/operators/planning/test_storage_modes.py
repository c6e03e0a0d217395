"""A store that is given one direction must still reach its final energy."""

import pytest
from support.small_grids import store, two_bus_feeder

import gridpact


def test_a_store_gives_up_a_last_trace_of_energy_where_wasting_would_pay():
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    cell = store(0.5, 1.0, initial_mwh=0.500001, final_mwh=0.5, **losses)
    town = two_bus_feeder([3.0], stores=(cell,))
    more = gridpact.Setpoint(p_mw=[4.0], q_mvar=[0.0], v_pu=[1.0])
    states = gridpact.dispatch(town, more, solver="casadi").states
    assert states.charge_mw[0, 0] == pytest.approx(0.0, abs=1e-8)
    assert states.discharge_mw[0, 0] == pytest.approx(0.9e-6, abs=1e-7)
