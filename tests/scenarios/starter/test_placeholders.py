"""What `init` makes up is sensible, and the user is told of it."""

import numpy as np
import pandapower
import pytest
from pytest import approx

from gridpact.scenarios.load import check_scenario
from gridpact.scenarios.starter.around import write_around

TWO_GENERATORS = """\
function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 2 160 0 0 0 1 1 0 220 1 1.1 0.9;
           3 2 40 10 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 200 -200 1 100 1 {high} {low}; 2 80 0 200 -200 1 100 1 {high} {low};
           3 0 0 50 -50 1 100 1 {condenser} 0];
mpc.branch = [1 2 0 0.05 0 0 0 0 0 0 1 -360 360; 2 3 0 0.05 0 0 0 0 0 0 1 -360 360];
"""


def around_tso(folder, low, high, condenser=0, costs=""):
    grid = folder / "two.m"
    grid.write_text(TWO_GENERATORS.format(low=low, high=high, condenser=condenser) + costs)
    notices = write_around(folder / "new", str(grid), ["matpower:case12da"], [3])
    return check_scenario(folder / "new"), " ".join(notices)


@pytest.mark.parametrize(("low", "high"), [(80, 200), (0, 70), (110, 200), (60, 80)])
def test_the_day_stays_within_what_the_generators_can_give(tmp_path, low, high):
    checked, notices = around_tso(tmp_path, low, high)
    tso, dso = checked.cases
    load_mw = tso.network.load_mw.sum(axis=1) + dso.copies * dso.network.load_mw.sum(axis=1)
    assert 2 * low < load_mw.min() <= load_mw.max() < 2 * high
    assert "load.csv runs from" in notices


def test_a_usual_day_is_kept_where_it_fits(tmp_path):
    checked, notices = around_tso(tmp_path, 10, 200)
    # The first period is the mean of 0.60, 0.56, 0.54 and 0.54.
    assert checked.cases[0].network.load_mw[0].sum() == approx(0.56 * 160)
    assert "load.csv" not in notices


@pytest.mark.parametrize("costs", ["", "mpc.gencost = [2 0 0 2 0 0; 2 0 0 2 0 0; 2 0 0 2 0 0];"])
def test_missing_prices_and_limits_get_marked_placeholders(tmp_path, costs):
    checked, notices = around_tso(tmp_path, -9999, 9999, 9999, costs)
    tso = checked.cases[0]
    # The lines have no losses, so the reference gives 120 MW.
    assert tso.network.grid.generators.p_max_mw == approx([180, 120, 0])
    assert tso.network.grid.generators.p_min_mw == approx([0, 0, 0])
    assert tso.terms.energy_eur_per_mwh == approx([50, 50, 50])
    for words in ("Give energy_eur_per_mwh", "Give p_min_mw and p_max_mw", "stay at 0 MW: 3"):
        assert words in notices
    assert (tmp_path / "new/tso.toml").read_text().count("# PLACEHOLDER") == 3 + 6
    marks, limits = check_scenario(tmp_path / "new", ["tso.generators=[]"]).notices
    assert "still marked PLACEHOLDER: energy_eur_per_mwh, up_eur_per_mwh" in marks
    assert "Generator 1, 2, 3 can give any power" in limits


def test_plants_follow_their_weather_and_none_is_at_zero_in_silence(tmp_path):
    net = pandapower.create_empty_network()
    station, town = pandapower.create_buses(net, 2, 20.0)
    pandapower.create_ext_grid(net, station)
    pandapower.create_line_from_parameters(net, station, town, 1.0, 0.2, 0.3, 0.0, 1.0)
    pandapower.create_load(net, town, 3.0, 1.0)
    plants = {
        "roofs": {"p_mw": 1.0, "type": "PV"},
        "scaled": {"p_mw": 1.0, "type": "PV", "scaling": 0.0},
        "rated": {"p_mw": 0.0, "type": "Photovoltaic", "sn_mva": 1.0},
        "Solarpark Ost": {"p_mw": 1.0},
        "mill": {"p_mw": 1.0, "type": "WP"},
        "engine": {"p_mw": 1.0, "type": "CHP"},
        "off": {"p_mw": 1.0, "type": "CHP", "scaling": 0.0},
    }
    for name, values in plants.items():
        pandapower.create_sgen(net, town, name=name, **values)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    notices = write_around(tmp_path / "new", None, [str(tmp_path / "net.json")], [])
    checked = check_scenario(tmp_path / "new")
    *solar, mill, engine, _ = (plant.available_mw for plant in checked.cases[1].network.plants)
    assert np.array(solar)[:, :, [0, -1]] == approx(0)
    assert (np.array(solar)[:, :, 3] > 0.4).all()
    assert np.ptp(mill) > 0
    assert engine == approx(1.0)
    assert "output day and night: sgen 5." in " ".join(notices)
    assert "at 0 MW all day: sgen 6." in " ".join(checked.notices)
