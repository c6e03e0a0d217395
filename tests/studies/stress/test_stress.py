"""A real run with both kinds of offer, a spread and an outside DSO, and its stress test."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.small_study import SmallStudy
from support.small_study import gridpact as command

import gridpact
from gridpact.scenarios.load import load_dso, resolve_inputs
from gridpact.scenarios.weather.fresh import with_fresh_weather
from gridpact.testing import assert_replays

MORE_DSOS = """
[[dsos]]
name = "firm"
bus = 7

[[dsos]]
name = "inflexible"
bus = 9

[[dsos]]
name = "bare"
bus = 6
replaces_load = false
command = ["{python}", "bare_dso.py"]

[profiles]"""
ENVELOPE = 'based_on = "town.toml"\noffer.kind = "envelope"\n'


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    study = SmallStudy.at(tmp_path_factory.mktemp("mixed"))
    study.edit("scenario.toml", "\n[profiles]", MORE_DSOS)
    study.edit("town.toml", "capacity_mw = 0.5", "capacity_mw = 1.0")
    study.edit("town.toml", "copies = 20", "copies = 20\nvoltage.min_pu = 0.85")
    study.write(
        "firm.toml", ENVELOPE + "stores = [{ bus = 30, power_mw = 0.3, capacity_mwh = 3.0 }]"
    )
    study.write("inflexible.toml", ENVELOPE + "controls.curtailment = false")
    shutil.copy(Path(__file__).parents[3] / "examples" / "bare_dso.py", study.folder)
    out = study.folder / "run"
    gridpact.run(study.folder, out, solver="casadi", jobs=1, progress=False)
    return out


def test_the_mixed_run(mixed):
    summary, record = gridpact.Summary.load(mixed), gridpact.read_record(mixed)
    assert summary.exit_code == 0 and summary.audit.passed
    assert summary.settlement.mismatches == ()
    assert summary.settlement.payments_eur == pytest.approx(summary.settlement.receipts_eur)
    assert record.offers.active["town"].range.firmness is None
    assert record.setpoints["firm"].p_shift_mw is not None
    # Half the wind's difference of 0.4 MW, on 20 feeders, give or take the losses.
    assert summary.dsos["inflexible"].spread_mw == pytest.approx(4.0, rel=0.2)
    assert max(summary.dsos[name].gap_mw.worst for name in ("firm", "inflexible")) < 0.02 * 74.3
    for name in ("tso", "firm", "inflexible", "bare"):
        assert_replays(mixed, name, jobs=1)
    assert_replays(mixed, "coordinator")

    done = command("stress", mixed, "--samples", "7", "--json", "--jobs", "1")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    shares = {name: dso["covered"]["worst_shortfall_share"] for name, dso in found["dsos"].items()}
    assert found["worst_shortfall_share"] == shares["town"] > 0.02
    assert max(shares["firm"], shares["inflexible"]) <= 0.02
    assert found["dsos"]["firm"]["covered"]["redispatches"] == 7 * 2 * 2
    assert found["dsos"]["inflexible"]["fresh"]["worst_shortfall_share"] > 0.02
    assert list(found["not_stressed"]) == ["bare"]

    refused = command("stress", mixed, "--samples", "0")
    assert refused.returncode == 2 and "--samples" in refused.stderr


def test_fresh_weather_from_tables_has_the_scenarios_mean_and_spread(tmp_path):
    scenario = resolve_inputs(SmallStudy.at(tmp_path).folder, (), tmp_path / "inputs")
    fresh = with_fresh_weather(scenario, load_dso(scenario, "town"), 2000, seed=1)
    # 0.15 or 0.35 MW at 0.75 and 0.25: a mean of 0.2, and a deviation of 0.2 sqrt(3) / 4.
    drawn_mw = fresh.network.plants[0].available_mw[:, 2]
    assert (drawn_mw.mean(), drawn_mw.std()) == pytest.approx((0.2, 0.0866), abs=0.005)


def test_fresh_weather_from_a_model_is_drawn_again_and_a_certain_forecast_has_none(tmp_path):
    folder = SmallStudy.at(tmp_path).folder
    one = ["horizon.only_scenarios=calm"]
    model = [*one, "profiles.wind={arima = {mean = 0.5, sigma = 0.1, step_hours = 6.0}}"]
    scenario = resolve_inputs(folder, model, tmp_path / "modelled")
    fresh = with_fresh_weather(scenario, load_dso(scenario, "town"), 12, seed=1)
    drawn_mw = fresh.network.plants[0].available_mw
    assert len(np.unique(drawn_mw)) == drawn_mw.size
    assert (drawn_mw.mean(), drawn_mw.std()) == pytest.approx((0.25, 0.05), abs=0.02)
    scenario = resolve_inputs(folder, one, tmp_path / "certain")
    assert with_fresh_weather(scenario, load_dso(scenario, "town"), 3, seed=1) is None
