"""Simulated DSOs reserve a day ahead, are stressed, and operate the day."""

import csv
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.federation import TOY_OPERATORS
from support.windy_line import windy_line, write_wind

import gridpact
from gridpact.reports.run_files import RunFiles

QUIET = {"jobs": 1, "progress": False}
GUST = (0.3, 0.3, 0.6, 0.3)

TWIN = '''
from pathlib import Path

from gridpact import Control, Reading, Reservoir, SimulatedDso


class Twin(SimulatedDso):
    """The town of the windy line. Its roofs cannot be curtailed, and only `power_flow` has them."""

    def __init__(self, context):
        super().__init__(context)
        self.roofs_mw = 5 * self.profile("wind")
        Path("started").touch()
        print("Twin has started")

    def controls(self):
        wind = 15 * self.profile("wind")
        return [
            Control("wind", 0, wind, neutral=wind, price_eur=30, is_generation=True),
            Control("store", -5, 5, price_eur=2, reservoir=Reservoir(0, 10, 5)),
        ]

    def power_flow(self, state):
        made_mw = state.controls["wind"] + self.roofs_mw[state.scenario, state.period]
        return Reading(10 - made_mw + state.controls["store"], 0)
'''
MORE_DSOS = f"""bus = 2 }},
    {{ name = "twin", bus = 2, replaces_load = false, class = "twin.py:Twin" }},
    {{ name = "toy", bus = 1, replaces_load = false, class = "{TOY_OPERATORS}:ToyDso" }},
"""


def plan_and_operate(study, wind):
    plan, day = study.folder.parent / "plan", study.folder.parent / "day"
    gridpact.run(study.folder, plan, solver="casadi", **QUIET)
    gridpact.operate(plan, write_wind(day.with_suffix(".csv"), *wind), day, **QUIET)
    return plan, day


def dispatched(run, dso, column):
    with (run / "operators" / dso / "dispatch.csv").open() as file:
        return np.array([float(row[column]) for row in csv.DictReader(file)])


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    study = windy_line(tmp_path_factory.mktemp("mixed") / "scenario")
    study.edit("scenario.toml", "bus = 2 }", MORE_DSOS)
    study.write("twin.py", TWIN)
    return plan_and_operate(study, GUST)


def test_a_mixed_plan_reserves_from_both_and_takes_the_plain_range_of_the_third(mixed):
    """Windy is 7 MW over, which the two stores take."""
    record = RunFiles(mixed[0]).record
    town, twin, toy = (record.setpoints[name].p_reserved for name in ("town", "twin", "toy"))
    assert_allclose(np.add(town.up, twin.up), [0, 0, 7, 0], atol=0.05)
    assert toy is None
    assert record.offers.active["twin"].cost.reserve_eur_per_mw_h == 3
    assert gridpact.Summary.load(mixed[0]).joined.secure


def test_the_mixed_day_fills_both_stores_in_a_gust(mixed):
    """14 MW over: each store takes 5 and gives them back, and 4 are curtailed."""
    day = mixed[1]
    record, summary = RunFiles(day).record, gridpact.Summary.load(day)
    town, twin = (record.deliveries[name].p_mw[0] for name in ("town", "twin"))
    assert_allclose(np.add(town, twin), [8, 8, 10, -2], atol=0.05)
    assert list(dispatched(day, "twin", "period")) == [1, 2, 3, 4]
    assert_allclose(dispatched(day, "twin", "store"), [0, 0, 5, -5], atol=0.03)
    roofs_mw = 10 + dispatched(day, "twin", "store") - dispatched(day, "twin", "wind") - twin
    assert_allclose(roofs_mw, 5 * np.array(GUST), atol=1e-6)
    assert record.terms.absent == ("toy",)
    assert summary.joined.secure and summary.audit.passed
    assert gridpact.replay(day, "twin").differences == ()


def test_stress_tries_each_scenario_s_own_envelope_and_names_the_dso_that_it_cannot(
    mixed, tmp_path, capfd
):
    plan = shutil.copytree(mixed[0], tmp_path / "plan")
    (plan / "inputs" / "started").unlink(missing_ok=True)
    report = gridpact.stress(plan, 4)
    assert not (plan / "inputs" / "started").exists() and not capfd.readouterr().out
    for name in ("town", "twin"):
        found = report.dsos[name]
        assert (found.kind, found.covered.redispatches, found.fresh) == ("reserve", 2 * 4, None)
        assert found.covered.worst_shortfall_share < 1e-3
    assert "no SimulatedDso" in report.not_stressed["toy"]

    # A store of 3 MW misses the 5 that were offered by 2.
    (plan / "inputs" / "twin.py").write_text(TWIN.replace("-5, 5", "-3, 3"))
    worst = gridpact.stress(plan, 4).dsos["twin"].covered.worst["p"]
    assert worst.gap == pytest.approx(2, abs=0.02)
    (plan / "inputs" / "twin.py").write_text("import a_tool_that_is_not_here")
    assert "a_tool_that_is_not_here" in gridpact.stress(plan, 1).not_stressed["twin"]
    with pytest.raises(gridpact.InputError, match="has been operated"):
        gridpact.stress(mixed[1])


def test_a_simulated_envelope_holds_in_its_scenarios_and_is_tried_in_fresh_weather(tmp_path):
    study = windy_line(tmp_path / "scenario")
    entry = 'class = "twin.py:Twin", options.offer.kind = "envelope" }'
    study.edit("scenario.toml", "bus = 2 }", f"bus = 2, {entry}")
    study.edit("scenario.toml", "periods = 4", "periods = 4\nprobabilities = [0.9, 0.1]")
    # With no store, nothing makes up for a day that is calmer than both scenarios.
    study.write("twin.py", TWIN.replace("-5, 5", "0, 0"))
    plan, day = plan_and_operate(study, GUST)
    found = gridpact.stress(plan, 8).dsos["town"]
    assert (found.kind, found.fresh.redispatches) == ("envelope", 8)
    assert found.covered.worst_shortfall_share < 0.02 < found.fresh.worst_shortfall_share
    assert found.fresh.worst["p"].scenario.startswith("fresh")
    agreed = RunFiles(plan).record.setpoints["town"].p_mw
    assert_allclose(dispatched(day, "town", "p_mw"), agreed, atol=0.1)


def test_pandapower_s_reserve_saves_what_the_built_in_dso_s_does(example, tmp_path):
    """One feeder with losses, a turbine and a store; the store and curtailment relieve the line."""
    pytest.importorskip("pandapower")
    common = 'grid = "feeder.json"\ncopies = 8\nloads.scale = 0.5\n'
    common += "defaults.stores.eur_per_mwh = 2.0\n"
    files = {
        "": 'from_grid.plant_profiles = { WP = "wind", PV = "wind" }',
        ', class = "gridpact:PandapowerDso", file = "town.toml"': (
            'plants = [{ element = "*", profile = "wind" }]\nstores = [{ element = "battery" }]'
        ),
    }
    runs = []
    for number, (entry, keys) in enumerate(files.items()):
        study = windy_line(tmp_path / str(number) / "scenario")
        study.edit("scenario.toml", "bus = 2 }", f"bus = 2{entry} }}")
        study.edit("scenario.toml", "periods = 4", "periods = 4\nfirst_period = 3")
        # With no losses, the TSO could choose any voltage, and the two runs would differ by that.
        study.edit("tso.toml", "\n", "\nvoltage = { min_pu = 0.999, max_pu = 1.001 }\n")
        study.write("town.toml", common + keys)
        shutil.copy(example / "feeder.json", study.folder)
        runs.append(plan_and_operate(study, GUST[2:]))
    for built_in, adapter in zip(*runs, strict=True):
        expected, found = (gridpact.Summary.load(run) for run in (built_in, adapter))
        charge_mw = dispatched(adapter, "town", "storage 0 charge_mw").max()
        print(adapter.name, expected.costs.saving_eur, found.costs.saving_eur, charge_mw)
        assert expected.costs.saving_eur > 300 and found.joined.secure
        assert found.costs.saving_eur == pytest.approx(expected.costs.saving_eur, rel=0.05)
        built_in_mw = RunFiles(built_in).states("town").charge_mw.max()
        assert (charge_mw, built_in_mw) == pytest.approx((0.4, 0.4), abs=0.05)


def test_a_value_that_only_an_adapter_cannot_take_is_refused_before_anything_starts(
    example, tmp_path
):
    pytest.importorskip("pandapower")
    study = windy_line(tmp_path / "scenario")
    entry = 'class = "gridpact:PandapowerDso", file = "town.toml"'
    study.edit("scenario.toml", "bus = 2 }", f"bus = 2, {entry} }}")
    study.edit("scenario.toml", "periods = 4", "periods = 4\nfirst_period = 4")
    keys = 'plants = [{ element = "*", profile = "sun" }]\nprofiles.sun = [0, 0, 0, 0.1]'
    study.write(
        "town.toml", f'grid = "feeder.json"\nloads.scale = 0.5\noffer.kind = "paper"\n{keys}'
    )
    shutil.copy(example / "feeder.json", study.folder)
    gridpact.run(study.folder, tmp_path / "plan", solver="casadi", **QUIET)
    (tmp_path / "bad.csv").write_text("sun\n1.4\n")
    with pytest.raises(gridpact.InputError, match=r"bad\.csv.*'sun' run from 1.4 to 1.4"):
        gridpact.operate(tmp_path / "plan", tmp_path / "bad.csv", tmp_path / "day", **QUIET)
    assert not (tmp_path / "day").exists()
