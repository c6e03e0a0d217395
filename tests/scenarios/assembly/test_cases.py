"""The numbers that a scenario's keys give, against hand calculations on case9 and case33bw."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.scenarios.files import ScenarioFiles
from gridpact.scenarios.load import check_scenario, load_dso, load_tso, resolve_inputs

SHAPE = np.array([0.5, 0.8, 1.0, 0.6])


def test_a_dso_takes_the_place_of_the_load_at_its_bus(study):
    replaced, beside = study.tso(), study.tso("town.replaces_load=false")
    assert_allclose(replaced.network.load_mw.sum(axis=1), 225 * SHAPE)
    assert_allclose(replaced.interfaces[0].fallback_mw, 90 * SHAPE)
    assert_allclose(beside.network.load_mw.sum(axis=1), 315 * SHAPE)
    assert not beside.interfaces[0].fallback_mw.any()


def test_peaks_and_interface_limits_are_for_all_copies(study):
    keys = ("loads.peak_mw=90", "loads.peak_mvar=30", "interface.p_max_mw=100")
    network = study.dso(*(f"town.{key}" for key in keys)).network
    assert_allclose(network.load_mw.sum(axis=1), 4.5 * SHAPE)
    assert_allclose(network.load_mvar.sum(axis=1), 1.5 * SHAPE)
    assert network.grid.generators.p_max_mw[0] == 5


def test_a_table_of_loads_keeps_the_power_factor(study):
    study.write("loads.csv", "period,Bus 7\n1,10\n2,20\n3,30\n4,40\n")
    network = study.tso("tso.loads.table_mw=loads.csv").network
    assert_allclose(network.load_mw[:, 6], [10, 20, 30, 40])
    assert_allclose(network.load_mvar[:, 6], [3.5, 7, 10.5, 14])
    assert_allclose(network.load_mw[:, 8], 125 * SHAPE)


def test_prices_are_the_mean_marginal_cost(study):
    # case9's generator 1 costs 0.11 P^2 + 5 P between 10 and 250 MW.
    terms = study.tso("tso.generation.cost_scale=2").terms
    assert terms.energy_eur_per_mwh[0] == pytest.approx(2 * (0.11 * 260 + 5))
    assert_allclose(terms.down_eur_per_mwh, -terms.up_eur_per_mwh)


def test_a_substation_is_a_new_reference_bus_behind_a_tap_changer(study):
    network = study.dso("town.substation={ rating_mva = 5.0, x_pu = 0.1 }").network
    grid, (tap,) = network.grid, network.tap_changers
    assert grid.buses.id[grid.generators.bus[0]] == 34
    assert grid.branches.x_pu[tap.branch] == pytest.approx(0.1 * 10 / 5)


def test_a_part_of_the_day_and_of_the_weather(study):
    keys = ("first_period=2", "last_period=3", "only_scenarios=windy")
    tso = study.tso(*(f"horizon.{key}" for key in keys))
    assert (tso.horizon.scenarios, tso.horizon.probabilities) == (("windy",), (1.0,))
    assert_allclose(tso.network.plants[0].available_mw, [[60, 70]])


def test_a_file_starts_from_the_one_it_is_based_on(study):
    shutil.move(study.folder / "town.toml", study.write("common/feeder.toml", ""))
    study.write("town.toml", 'based_on = "common/feeder.toml"\ncopies = 3\nloads.scale = 2.0\n')
    dso = study.dso("town.plants.mill.capacity_mw=2")
    assert dso.copies == 3
    assert_allclose(dso.network.load_mw.sum(axis=1), 2 * 3.715 * SHAPE)
    assert dso.network.plants[0].available_mw.max() == 1.6


def test_a_dsos_own_offer_wins_key_by_key(study):
    def offer(*overrides):
        dso = study.dso(*overrides)
        return dso.offer_kind, dso.offer_confidence

    assert offer() == ("paper", None)
    assert offer("offer.kind=envelope", "offer.confidence=0.9") == ("envelope", 0.9)
    study.edit("town.toml", "[loads]", "[offer]\nconfidence = 0.5\n[loads]")
    assert offer("offer.kind=envelope", "offer.confidence=0.9") == ("envelope", 0.5)
    assert "above 0" in study.fault("offer.confidence=0")
    assert "1 or less" in study.fault("town.offer.confidence=1.1")


@pytest.mark.parametrize(
    "change", ["offer.kind=envelope", "offer.confidence=0.9", "dsos.offer.kind=envelope"]
)
def test_what_cannot_reach_an_outside_dso_gets_a_notice(study, change):
    assert study.check(change).notices == ()
    outside = '[[dsos]]\nname = "port"\nbus = 7\nremote = true\n\n[profiles]'
    study.edit("scenario.toml", "[profiles]", outside)
    assert study.check().notices == ()
    (notice,) = study.check(change).notices
    assert f"--set {change.partition('=')[0]}" in notice
    assert notice.endswith("does not reach port.")


def test_an_offer_for_all_dsos_reaches_an_adapter(study):
    entry = 'name = "port"\nbus = 7\nclass = "gridpact:PandapowerDso"\nfile = "port.toml"'
    study.edit("scenario.toml", "[profiles]", f"[[dsos]]\n{entry}\n\n[profiles]")
    study.write("port.toml", "copies = 2")
    changes = ["offer.confidence=0.9", "dsos.offer.kind=envelope"]
    assert study.check(*changes).notices == ()
    files = ScenarioFiles(study.folder, changes)
    assert files.operator_document(*files.members[-1])["offer"] == {"kind": "envelope"}
    assert study.check("dsos.copies=3").notices[0].endswith("does not reach port.")


def test_an_operator_reads_no_other_operators_file(study):
    (study.folder / "town.toml").rename(study.folder / "away")
    assert load_tso(study.folder).name == "tso"
    (study.folder / "away").rename(study.folder / "town.toml")
    (study.folder / "tso.toml").unlink()
    assert load_dso(study.folder, "town").copies == 20


def test_resolved_inputs_stand_alone_and_resolve_to_themselves(study, tmp_path):
    outside = tmp_path / "load.csv"
    outside.write_text("load\n0.1\n0.2\n0.3\n0.4\n")
    first = resolve_inputs(study.folder, [f"profiles.load={outside}"], tmp_path / "first")
    shutil.rmtree(study.folder)
    outside.unlink()
    assert_allclose(load_tso(first).network.load_mw[:, 6], [10, 20, 30, 40])
    second = resolve_inputs(first, [], tmp_path / "second")
    for name in ("scenario.toml", "tso.toml", "town.toml", "files/load.csv"):
        assert (first.parent / name).read_bytes() == (second.parent / name).read_bytes()


def outage_ids(case):
    return [int(case.network.grid.branches.id[branch]) for branch in case.outages]


@pytest.mark.parametrize(
    "table",
    ["5\n2\n", "Branch\n5.0\n2.0\n", "from_bus;to_bus\n7;6\n4;5\n", "no,line,to\n1,5,7\n2,2,5\n"],
)
def test_outages_come_from_a_table(study, table):
    study.write("outages.csv", table)
    assert outage_ids(study.tso("tso.outages=outages.csv")) == [5, 2]


def test_what_an_outage_table_holds_is_never_passed_over(study):
    study.write("outages.csv", "branch,active\n2,1\n3,0\n")
    assert "not used: active" in study.check("tso.outages=outages.csv").notices[0]
    study.write("outages.csv", "branch,from,to\n2,5,6\n4,3,6\n")
    wrong_ends, splitting = map(str, study.faults("tso.outages=outages.csv"))
    assert "line 2: Branch 2 (4-5) does not join 5 and 6" in wrong_ends
    assert "line 3: Losing branch 4 (3-6) would split the grid" in splitting


def test_a_rule_names_the_outages_that_would_split_the_grid(study):
    checked = study.check('tso.outages={ rule = "branches" }')
    assert outage_ids(checked.cases[0]) == [2, 3, 5, 6, 8, 9]
    assert checked.notices[0].endswith("left out: 1 (1-4), 4 (3-6), 7 (8-2).")


@pytest.mark.parametrize(
    ("rule", "count"),
    [
        # The IEEE RTS has 33 lines, of which 4 are second circuits, and 5 transformers.
        # Of its 12 lines at 138 kV, 7-8 is the only link of bus 7.
        ('rule = "lines"', 32),
        ('rule = "corridors"', 28),
        ('rule = "transformers"', 5),
        ('rule = "lines", min_kv = 200', 21),
        ('rule = "lines", max_kv = 200, except_buses = [1]', 8),
    ],
)
def test_outages_come_from_a_rule(study, rule, count):
    case = study.tso("tso.grid=matpower:case24_ieee_rts", f"tso.outages={{ {rule} }}", "dsos=[]")
    assert len(case.outages) == count


def test_tables_in_the_layout_of_the_papers_data_load_into_nordic(study):
    random, names = np.random.default_rng(0), [f"s{number}" for number in range(1, 11)]
    wind, solar = random.random((2, 10, 24))
    shape = np.r_[random.uniform(0.5, 1, 23), 1]
    # Written out in full, the first is in exponent form.
    probabilities = np.r_[3e-8, random.dirichlet(np.ones(9)) * (1 - 3e-8)]
    tables = {
        "profiles.wind": (["hour", *names], range(1, 25), *wind),
        "profiles.solar": (["hour", *names], range(1, 25), *solar),
        "profiles.load": (["hour", "load"], range(1, 25), shape),
        "horizon.probabilities": (["scenario", "probability"], names, probabilities),
        "tso.outages": (["branch", "from_bus", "to_bus"], [1, 3], [1, 2], [3, 24]),
    }
    overrides = []
    for key, (header, *columns) in tables.items():
        lines = (",".join(map(str, row)) for row in (header, *zip(*columns, strict=True)))
        path = study.write(f"{key}.csv", "\n".join(lines))
        overrides.append(f"{key}={path}")
    checked = check_scenario("nordic", overrides)
    tso, dso, *_ = checked.cases

    assert not checked.notices
    assert_allclose(tso.network.plants[0].available_mw, 720 * wind)
    assert_allclose(dso.network.plants[-1].available_mw, solar)
    assert_allclose(110 * dso.network.load_mw.sum(axis=1), 402.2198 * shape)
    assert_allclose(tso.horizon.probabilities, probabilities)
    assert outage_ids(tso) == [1, 3]
