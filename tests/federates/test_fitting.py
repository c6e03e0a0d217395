"""Answers that fitted into a message in version 1.0 still do."""

import pytest

from gridpact import Delivery, DispatchFlows, Setpoint, VoltageBand
from gridpact.federates.client.fitting import fitted
from gridpact.schemas.codec import COORDINATOR, fits
from gridpact.schemas.control import Setpoints, as_wire

SERIES = (1.0,) * 96


def delivery(scenarios):
    """Of 14 tables, each with 96 floats of 9 bytes per scenario."""
    table, costs = (SERIES,) * scenarios, (0.0,) * scenarios
    band = VoltageBand(min_pu=table, max_pu=table, mw_per_pu=table, mvar_per_pu=table)
    flows = DispatchFlows(
        p_mw=table, q_mvar=table, v_pu=table, dispatch_cost_eur=costs, voltage_band=band
    )
    return Delivery(**dict(flows), deviation_cost_eur=costs, uncoordinated=flows, operates=True)


@pytest.mark.parametrize(
    ("scenarios", "lost"),
    [(300, set()), (600, {"uncoordinated"}), (1500, {"uncoordinated", "voltage_band"})],
)
def test_a_delivery_loses_no_more_than_it_must_and_the_log_says_so(scenarios, lost, caplog):
    wire = fitted("north", delivery(scenarios))
    assert Delivery.model_fields.keys() - wire.keys() == lost
    assert fits("north", wire)
    assert len(caplog.records) == len(lost)


@pytest.mark.parametrize(("dsos", "series"), [(900, 5), (1500, 3)])
def test_setpoints_lose_their_voltage_limits_only_if_they_must(dsos, series):
    setpoint = Setpoint(p_mw=SERIES, q_mvar=SERIES, v_pu=SERIES, v_min_pu=SERIES, v_max_pu=SERIES)
    answer = Setpoints(setpoints={f"d{n}": setpoint for n in range(dsos)}, confirms=True)
    wire = fitted("tso", answer)
    assert {len(each) for each in wire["setpoints"].values()} == {series}
    assert wire["confirms"] and fits("tso", wire)


def test_a_grant_holds_the_fullest_deliveries_of_200_dsos_in_20_scenarios():
    wire = as_wire(delivery(20))
    assert fits(COORDINATOR, {"deliveries": {f"d{n}": wire for n in range(200)}})
