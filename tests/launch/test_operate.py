"""Plan, then operate, on a line where every figure can be worked by hand."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.federation import TOY_OPERATORS, finish, start, wait_until
from support.replays import exported
from support.windy_line import FILES, windy_line, write_wind

import gridpact
from gridpact.reports.audit.run import audit_run
from gridpact.reports.run_files import RunFiles

QUIET = {"jobs": 1, "progress": False}
# 62 MW want to leave in period 3, more than in any scenario.
GUST = (0.3, 0.3, 0.6, 0.3)


def plan_in(folder, *overrides):
    scenario = windy_line(folder / "scenario").folder
    gridpact.run(scenario, folder / "plan", solver="casadi", overrides=overrides, **QUIET)
    return folder / "plan"


def operate(plan, out, wind, **options):
    return gridpact.operate(
        plan, write_wind(out.with_suffix(".csv"), *wind), out, **QUIET, **options
    )


def stored_mwh(run):
    return RunFiles(run).states("town").energy_mwh[:, 0]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return plan_in(tmp_path_factory.mktemp("reserve"))


@pytest.fixture(scope="module")
def day(plan):
    operate(plan, plan.parent / "day", GUST)
    return plan.parent / "day"


def test_a_reserve_plan_orders_by_scenario_and_reserves_the_widest_order(plan):
    """Windy is 6 MW over: the store takes 5, and 1 is curtailed. Alone, the TSO curtails 6."""
    setpoint, summary = RunFiles(plan).record.setpoints["town"], gridpact.Summary.load(plan)
    assert [setpoint.planned("p", scenario)[2] for scenario in (0, 1)] == pytest.approx(
        [4, 5], abs=0.02
    )
    assert setpoint.p_mw[2] == pytest.approx(4.5, abs=0.02)
    assert_allclose(setpoint.p_reserved.up, [0, 0, 6, 0], atol=0.02)
    assert sum(setpoint.p_reserved.down) == pytest.approx(5, abs=0.02)
    assert summary.costs.saving_eur == pytest.approx((6 * 120 - 5 * 4 - 1 * 50) / 2, abs=2)
    fee_eur = gridpact.load_run(plan).settlement["reserve_fee_eur"].sum()
    assert fee_eur == pytest.approx(3 * (6 + 5), abs=0.2)
    assert summary.joined.secure and summary.audit.passed


def test_a_gust_beyond_every_scenario_is_bought_beyond_the_reservation(day):
    """12 MW over: the store takes 5 and gives them back, and 7 are curtailed."""
    summary, record = gridpact.Summary.load(day), RunFiles(day).record
    assert (summary.status, summary.solver, record.terms.day.scenarios) == (
        "done",
        "casadi",
        ("actual",),
    )
    assert_allclose(record.deliveries["town"].p_mw, [[4, 4, 10, -1]], atol=0.03)
    assert_allclose(stored_mwh(day), [5, 5, 10, 5], atol=0.03)
    assert record.setpoints["town"].p_reserved.up[2] == pytest.approx(6, abs=0.02)
    assert summary.costs.saving_eur == pytest.approx(12 * 120 - 5 * 4 - 7 * 50, abs=4)
    assert summary.joined.secure and audit_run(day).passed


def test_reactive_power_is_bought_for_the_curtailment_that_it_saves(tmp_path):
    """With 30 MVAr on it the line takes 40 MW, so 34 are over. At 1 EUR/MVArh it takes 10 more.

    The generator then also saves its own reactive power, at 0.5 EUR/MVArh.
    """
    study = windy_line(tmp_path / "scenario")
    study.write("town.m", FILES["town.m"].replace("2 1 10 0", "2 1 10 30"))
    plant = ("town.plants.1.power_factor=0.3", "town.plants.1.reactive_eur_per_mvarh=1")
    overrides = ("order=pq", "horizon.first_period=3", "horizon.last_period=3", *plant)
    gridpact.run(study.folder, tmp_path / "plan", solver="casadi", overrides=overrides, **QUIET)
    summary = operate(tmp_path / "plan", tmp_path / "day", [0.7])
    assert summary.costs.saving_eur == pytest.approx(14 * (120 - 50) + 10 * 120 - 30 + 15, abs=5)


def test_a_stage_ramps_from_what_was_confirmed_and_not_from_itself(tmp_path):
    plan = plan_in(tmp_path, "offer.kind=paper", "tso.generation.ramp_mw_per_hour=5")
    summary = operate(plan, tmp_path / "day", (0.3, 0.35, 0.5, 0.5))
    files = RunFiles(tmp_path / "day")
    assert np.diff(files.states("tso", "stage_p.npz").generator_mw[:, 0]).min() < -5.05
    assert np.diff(files.states("tso").generator_mw[:, 0]).min() == pytest.approx(-5, abs=1e-3)
    assert summary.audit.passed and summary.secure


def test_later_weather_changes_nothing_earlier(plan, day, tmp_path):
    operate(plan, tmp_path / "other", (*GUST[:2], 0.1, 0.7))

    def until_period_2(run):
        sent = [m for m in exported(run) if m["step"].endswith(("@1", "@2"))]
        kinds = ("grant", "range", "cost", "setpoint", "delivery", "confirmation")
        return {(m["step"], m["type"], m["to"]): m["body"] for m in sent if m["type"] in kinds}

    assert until_period_2(tmp_path / "other") == until_period_2(day)
    assert until_period_2(day)["offer_p@2", "grant", "town"]["now"]["actual"] == {"wind": [0.3] * 2}
    assert stored_mwh(tmp_path / "other")[-1] == pytest.approx(5, abs=1e-3)


def test_with_no_look_ahead_the_store_follows_the_plan(plan, tmp_path):
    summary = operate(plan, tmp_path / "blind", GUST, lookahead=1)
    planned = RunFiles(plan).states("town").energy_mwh.reshape(2, 4).mean(axis=0)
    assert_allclose(stored_mwh(tmp_path / "blind"), planned, atol=1e-3)
    assert summary.joined.secure and summary.audit.passed


@pytest.mark.parametrize("kind", ["paper", "envelope"])
def test_other_kinds_are_held_to_their_setpoints_and_save_less(kind, day, tmp_path):
    plan = plan_in(tmp_path, f"offer={{kind = '{kind}'}}")
    summary = operate(plan, tmp_path / "day", GUST)
    agreed, held = (RunFiles(run).record.setpoints["town"] for run in (plan, tmp_path / "day"))
    assert_allclose(held.p_mw, agreed.p_mw, atol=1e-4)
    assert summary.joined.secure and summary.audit.passed
    assert summary.costs.saving_eur < gridpact.Summary.load(day).costs.saving_eur - 50


def test_a_dso_that_knows_only_the_plain_range_takes_part_and_is_held(tmp_path):
    study = windy_line(tmp_path / "scenario")
    toy = f'{{ name = "toy", bus = 1, replaces_load = false, class = "{TOY_OPERATORS}:ToyDso" }}'
    study.edit("scenario.toml", "bus = 2 }", f"bus = 2 }}, {toy}")
    gridpact.run(study.folder, tmp_path / "plan", solver="casadi", **QUIET)
    summary = operate(tmp_path / "plan", tmp_path / "day", GUST)
    before, after = (RunFiles(tmp_path / run).record for run in ("plan", "day"))
    assert after.terms.absent == ("toy",)
    assert_allclose(after.setpoints["toy"].p_mw, before.setpoints["toy"].p_mw, atol=1e-4)
    assert_allclose(after.deliveries["town"].p_mw[0][2], 10, atol=0.03)
    assert summary.joined.secure and summary.audit.passed
    assert gridpact.replay(tmp_path / "day", "coordinator").is_clean


@pytest.mark.parametrize("name", ["coordinator", "tso", "town"])
def test_each_member_replays_clean(day, name):
    assert gridpact.replay(day, name).differences == ()


def test_a_replay_names_the_period_of_the_day(day):
    found = gridpact.replay(day, "town", overrides=["town.plants.1.curtail_eur_per_mwh=40"])
    assert {each.period for each in found.differences if each.step == "offer_p@3"} == {3, 4}


def test_a_killed_day_resumes_to_the_same_result(plan, day, tmp_path):
    out, table = tmp_path / "day", write_wind(tmp_path / "wind.csv", *GUST)
    words = ["operate", plan, "--actual", table, "--out", out, "--jobs", "1"]
    process = start(*words)
    wait_until((out / "operators/town/periods/2/energy.json").exists)
    process.kill()
    finish(process)
    wait_until(lambda: finish(start(*words, "--resume"))[0] == 0)
    assert (out / "interface.csv").read_text() == (day / "interface.csv").read_text()
    with pytest.raises(gridpact.InputError, match="resume"):
        operate(plan, out, (0.3, 0.3, 0.3, 0.3), resume=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("wind,wnd\n" + "0.3,0.3\n" * 4, "No profile has this column's name"),
        ("period,wind\n1,0.3\n2,\n3,0.3\n4,0.3\n", "line 3"),
        ("wind\n" + "0.3\n" * 3, "has 3"),
        ("wind\n" + "0.3\n" * 5, "has 5"),
        ("wind\n0.3\n0.3\n30\n0.3\n", "30"),
    ],
)
def test_a_bad_table_is_refused_before_anything_starts(plan, tmp_path, table, message):
    (tmp_path / "bad.csv").write_text(table)
    with pytest.raises(gridpact.InputError, match=message) as caught:
        gridpact.operate(plan, tmp_path / "bad.csv", tmp_path / "day", **QUIET)
    assert "bad.csv" in str(caught.value) and not (tmp_path / "day").exists()


def test_a_day_is_operated_once(day, tmp_path):
    with pytest.raises(gridpact.InputError, match="has been operated"):
        operate(day, tmp_path / "again", GUST)


def test_moved_load_is_made_up_and_the_day_stands_without_its_plan(tmp_path):
    plan = plan_in(
        tmp_path,
        "town.stores=[]",
        "town.flexible_loads=[{bus = 2, share = 0.2, eur_per_mwh = 1.0}]",
    )
    operate(plan, tmp_path / "day", GUST)
    shutil.rmtree(plan)
    assert_allclose(
        RunFiles(tmp_path / "day").states("town").shift_mw[:, 0], [0, 0, 2, -2], atol=0.02
    )
    assert audit_run(tmp_path / "day").passed
    assert np.isfinite(gridpact.load_run(tmp_path / "day").summary.costs.saving_eur)
