"""`check` catches a day that cannot balance. The gaps are worked out by hand.

The TSO's loads are 100 and 125 MW, times 0.5, 0.8, 1.0 and 0.6 in periods of 6 hours. Its three
generators give 10 to 250, 300 and 270 MW. Without the DSO, there are 90 MW more at bus 5.
"""

import pytest
from support.small_study import gridpact

from gridpact.scenarios.balance import check_balance
from gridpact.scenarios.load import check_scenario
from gridpact.scenarios.peak_flow import peak_flows

ALONE = ("dsos=[]", "tso.shed_eur_per_mwh=false")
SMALL = "tso.generators=[{ id = [1, 2, 3], p_max_mw = 90.0 }]"


def balance(checked):
    return check_balance(checked.federation, peak_flows(checked.cases))


def fault(study, *overrides):
    (only,) = balance(study.check(*overrides)).faults
    return str(only)


def is_silent(checked):
    findings = balance(checked)
    return not (findings.faults or findings.notices)


@pytest.mark.parametrize("name", ["demo", "nordic"])
def test_a_day_that_runs_passes(name):
    assert is_silent(check_scenario(name))


def test_a_shortage_in_one_period_of_one_scenario(study):
    # 315 MW of load less 30 MW of wind; the windy scenario has 70 MW.
    said = fault(study, *ALONE, SMALL)
    assert "at most 270 MW, which is at least 15 MW too little in period 3 of scenario calm" in said
    assert is_silent(study.check(*ALONE, SMALL, "horizon.only_scenarios=windy"))


def test_a_shortage_that_shedding_closes_is_a_note(study):
    findings = balance(study.check("dsos=[]", SMALL))
    assert not findings.faults
    assert "15 MW too little" in findings.notices[0]
    assert "shed load" in findings.notices[0]


def test_a_dsos_load_cannot_be_shed(study):
    # 100 feeders draw 371.5 MW less 15 MW of wind, and the TSO's farm gives 30 MW.
    assert "56.5 MW too little" in fault(study, SMALL, "town.copies=100")


def test_a_night_below_the_generators_minimum_fails_the_command(study):
    # The night has 157.5 MW, with the wind curtailed.
    minimum = "tso.generators=[{ id = [1, 2, 3], p_min_mw = 60.0 }]"
    done = gridpact("check", study.folder, "--set", "dsos=[]", "--set", minimum)
    assert done.returncode == 2
    assert "must give 180 MW or more" in done.stderr
    assert "too much in period 1" in done.stderr


def test_wind_is_a_surplus_only_if_it_cannot_be_curtailed(study):
    windy = (*ALONE, "tso.plants.farm.capacity_mw=250")
    assert is_silent(study.check(*windy))
    assert "too much in period 4 of scenario windy" in fault(
        study, *windy, "tso.controls.curtailment=false"
    )


def test_a_store_helps_by_its_power_and_its_energy(study):
    def store(mw, mwh):
        sizes = f"power_mw = {mw}, capacity_mwh = {mwh}, charge_efficiency = 1.0"
        return *ALONE, SMALL, f"tso.stores=[{{ bus = 7, {sizes} }}]"

    assert is_silent(study.check(*store(15, 90)))
    assert "5 MW too little" in fault(study, *store(10, 90))
    assert "30 MWh too little" in fault(study, *store(15, 60))


def test_ramps_over_one_period_and_over_several(study):
    day = (*ALONE, "tso.plants=[]", "profiles.load=[0.2, 0.6, 1.0, 1.0]")
    # The load rises by 126 MW twice.
    assert is_silent(study.check(*day, "tso.generation.ramp_mw_per_hour=7"))
    said = fault(study, *day, "tso.generation.ramp_mw_per_hour=5")
    assert "from period 1 to 2 of scenario calm, and their ramps allow 90 MW" in said
    # The one generator that ramps has 140 MW of range: enough for either step, but not for both.
    one = (
        "tso.generation.ramp_mw_per_hour=[100, 0, 0]",
        "tso.generators=[{ id = 1, p_max_mw = 150.0 }]",
    )
    assert "from period 1 to 3" in fault(study, *day, *one)


def test_an_interface_that_is_too_small(study):
    # 20 feeders draw 74.3 MW less 3 MW of wind.
    said = fault(study, "town.interface.p_max_mw=70")
    assert "town.toml, interface" in said
    assert "1.3 MW too little in period 3" in said


def test_an_outside_dso_leaves_a_doubt_and_so_a_note(study):
    findings = balance(study.check(SMALL, "tso.shed_eur_per_mwh=false", "town.remote=true"))
    assert not findings.faults
    assert "15 MW too little" in findings.notices[0]
