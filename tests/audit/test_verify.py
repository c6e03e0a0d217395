"""A sound day passes, and each way to spoil it is caught as its own kind."""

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

from gridpact.audit.flows import demand_mva
from gridpact.audit.states import States
from gridpact.audit.verify import verify_dso, verify_tso
from gridpact.grids.matpower.writer import matpower_text
from gridpact.grids.naming import device_label
from gridpact.operators.tso.assessment import assess_market
from gridpact.reports.export import own_state
from gridpact.scenarios.case import Controls, DsoCase
from gridpact.schemas.errors import InputError

CASE = small_case()


def solved(case, states):
    """PYPOWER finds the voltages and outputs, so that the balance owes nothing to our solver."""
    rows = range(len(states))
    flows = [pypower_flow(matpower_text(own_state(case, states.take([r]))[0], "x")) for r in rows]
    bus, gen = (np.array([flow[table] for flow in flows]) for table in ("bus", "gen"))
    voltages = {"vm_pu": bus[..., 7], "va_deg": bus[..., 8]}
    return replace(states, **voltages, generator_mw=gen[..., 1], generator_mvar=gen[..., 2])


@pytest.fixture(scope="module")
def day():
    """Rows run by scenario, period and outage, and every device is in use."""
    market_mw = np.array([[80.0, 100.0, 64.5], [90.0, 110.0, 78.5]])
    states = assess_market(CASE, market_mw, INTERFACE_MW, INTERFACE_MVAR).states
    first = (states.period == 0)[:, None]
    # Half an hour at 8 MW stores 3.6 MWh, which gives back 5.76 MW for half an hour.
    states = replace(
        states,
        charge_mw=np.where(first, 8.0, 0.0),
        discharge_mw=np.where(first, 0.0, 5.76),
        energy_mwh=np.where(first, 8.6, 5.0),
        shift_mw=np.where(first, 6.0, -6.0),
        shed_mw=states.shed_mw + 2.0 * (np.arange(9) == 8),
        plant_mw=states.plant_mw - 1,
        plant_mvar=states.plant_mvar + 7,
        tap_ratio=states.tap_ratio + 0.01,
    )
    return solved(CASE, states)


def edited(states, column, place, value):
    values = getattr(states, column).copy()
    values[place] = value(values[place]) if callable(value) else value
    return replace(states, **{column: values})


def test_a_sound_day_passes_with_its_margins(day):
    verdict = verify_tso(CASE, day)
    assert verdict.passed and verdict.violations == []
    assert verdict.margins["storage_energy"].excess_pu == pytest.approx(-1.4 / 100)
    assert verdict.margins["voltage"].excess_pu == pytest.approx(day.vm_pu.max() - 1.1)
    assert verify_tso(CASE, day.take(np.random.default_rng(1).permutation(len(day)))).passed


def test_net_demand_by_hand(day):
    demand = demand_mva(CASE.network, CASE.interfaces, day)[0]
    assert demand[4] == pytest.approx((72 + 6 + 8) + (24 + 2) * 1j)
    assert demand[6] == pytest.approx((80 + 10) + (28 + 2) * 1j)
    assert demand[8] == pytest.approx((100 - 2 - 9) + (40 - 0.8 - 7) * 1j)


@pytest.mark.parametrize(
    ("column", "place", "value", "kind"),
    [
        ("generator_mw", (4, 0), lambda mw: mw + 0.02, "balance"),
        ("generator_mw", (4, 1), lambda mw: mw + 0.02, "balance"),
        ("generator_mvar", (4, 2), lambda mvar: mvar + 0.02, "balance"),
        ("vm_pu", (4, 5), lambda vm: vm + 2e-4, "voltage_mismatch"),
        ("va_deg", (4, 5), lambda va: va + 0.02, "voltage_mismatch"),
        ("vm_pu", (4, 5), np.nan, "not_a_number"),
        ("generator_mw", (4, 1), 9000.0, "collapse"),
        ("generator_mw", (4, 2), 9.0, "generator"),
        ("generator_mvar", (4, 2), 301.0, "generator"),
        ("generator_mw", (4, 1), lambda mw: mw + 25, "corrective"),
        ("generator_mw", (3, 1), lambda mw: mw + 45, "ramp"),
        ("interface_mw", 4, 21.0, "interface_after_outage"),
        ("interface_mvar", 4, 5.0, "interface_after_outage"),
        ("tap_ratio", 4, 1.02, "tap_after_outage"),
        ("tap_ratio", 3, 1.06, "tap"),
        ("plant_mw", 4, 20.1, "plant"),
        ("plant_mw", 4, -0.1, "plant"),
        ("plant_mvar", 4, -15.1, "plant"),
        ("plant_mvar", 10, 25.0, "plant"),
        ("shed_mw", (4, 4), 75.1, "shedding"),
        ("shed_mw", (4, 4), -0.1, "shedding"),
        ("shift_mw", 4, -8.2, "flexible_load"),
        ("shift_mw", 3, -5.0, "flexible_energy"),
        ("discharge_mw", 4, 10.1, "storage_power"),
        ("charge_mw", 4, 0.1, "storage_both_ways"),
        ("discharge_mw", 3, 5.0, "storage_balance"),
        ("energy_mwh", 4, 6.0, "storage_balance"),
        ("energy_mwh", 3, 6.0, "storage_end"),
        ("charge_mw", 4, 12.0, "storage_energy"),
    ],
)
def test_an_altered_value_is_caught_in_its_state(day, column, place, value, kind):
    verdict, row = verify_tso(CASE, edited(day, column, place, value)), np.ravel(place)[0]
    state = (CASE.horizon.scenarios[row // 6], 2, (None, "3", "5")[row % 3])
    assert state in [(v.scenario, v.period, v.outage) for v in verdict.violations if v.kind == kind]


def test_less_than_the_tolerance_passes(day):
    assert verify_tso(CASE, edited(day, "generator_mw", (4, 0), lambda mw: mw + 0.009)).passed


@pytest.mark.parametrize(
    ("control", "kinds"),
    [
        ("curtailment", {"plant"}),
        ("power_factor", {"plant"}),
        ("storage", {"storage_power"}),
        ("flexible_load", {"flexible_load"}),
        ("tap_changers", {"tap"}),
    ],
)
def test_a_control_that_is_off_may_not_move(day, control, kinds):
    case = with_network(CASE, controls=Controls(**{control: False}))
    assert set(verify_tso(case, day).counts) == kinds


def test_shedding_needs_a_price(day):
    assert verify_tso(replace(CASE, shed_eur_per_mwh=None), day).counts == {"shedding": 12}


@pytest.mark.parametrize("flow_limit", ["current", "power"])
def test_flow_limits_by_hand(day, flow_limit):
    # Branch 7 is a pure reactance that carries generator 2 alone, and takes reactive power.
    mva = np.hypot(day.generator_mw[:, 1], day.generator_mvar[:, 1])
    current = mva / day.vm_pu[:, 1]
    most = current.max() if flow_limit == "current" else max(*mva, *(current * day.vm_pu[:, 7]))
    for rating, kinds in ((most, set()), (most - 0.02, {"flow"})):
        case = with_columns(
            CASE, "branches", rating_mva=np.where(np.arange(9) == 6, rating, np.inf)
        )
        assert set(verify_tso(with_network(case, flow_limit=flow_limit), day).counts) == kinds


def test_voltage_limits(day):
    case = with_columns(CASE, "buses", vm_min_pu=day.vm_pu.min() + 2e-4)
    assert verify_tso(case, day).violations[0].element == f"bus {day.vm_pu.argmin() % 9 + 1}"


def test_every_state_is_there_once(day):
    (missing,) = verify_tso(CASE, day.take(np.arange(12) != 6)).violations
    assert (missing.kind, missing.scenario, missing.period) == ("missing_state", "windy", 1)
    twice = States.concatenate([day, day.take([2])])
    assert verify_tso(CASE, twice).counts == {"duplicate_state": 1}
    strange = edited(day, "outage", 1, 99)
    assert verify_tso(CASE, strange).counts == {"missing_state": 1, "unknown_state": 1}
    assert verify_tso(CASE, day.take(np.zeros(12, dtype=bool))).counts == {"missing_state": 12}


def test_states_of_another_case_are_refused(day):
    with pytest.raises(InputError, match="plant_mw"):
        verify_tso(with_network(CASE, plants=()), day)


def test_a_dso_holds_its_other_generators(day):
    case, nothing = DsoCase("town", CASE.horizon, CASE.network, 3, 1.04), np.zeros((4, 0))
    states = replace(day.take(day.outage == -1), interface_mw=nothing, interface_mvar=nothing)
    states = edited(edited(states, "shed_mw", ..., 0), "generator_mw", np.s_[:, 1:], [163, 85])
    case = with_columns(case, "generators", p_min_mw=-99.0)
    assert verify_dso(case, solved(case, states)).passed
    moved = solved(case, edited(states, "generator_mw", (0, 2), 70.0))
    found = verify_dso(case, moved).violations
    assert [(v.element, v.value, v.limit) for v in found] == [("generator 3", 70, 85)]


@pytest.mark.parametrize(
    ("noun", "name", "label"),
    [
        ("store", "store 14", "store 14"),
        ("store", "Cold store", "store Cold store"),
        ("flexible load", "load 24", "flexible load 24"),
        ("tap changer", "Tap changer 3", "tap changer 3"),
    ],
)
def test_a_device_is_named_with_its_kind_once(noun, name, label):
    assert device_label(noun, name) == label
