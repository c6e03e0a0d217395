"""Two days of a history on the tiny scenario, planned, operated and set against hindsight."""

import subprocess
import sys
from datetime import date

import pytest

import gridpact
from gridpact import InputError
from gridpact.scenarios.files import ScenarioFiles
from gridpact.scenarios.load import check_scenario
from gridpact.studies.backtest.options import BacktestOptions
from gridpact.studies.backtest.weather import Weather

# The forecast is always 0.4. Seven days teach errors of 0.1 each way, and the last is far off.
CAME = [0.3, 0.5, 0.3, 0.5, 0.3, 0.5, 0.3, 0.5, 0.4, 0.9]
# The tiny scenario's day is the first two rows of each date.
HISTORY = "time,wind_forecast,wind_actual\n" + "".join(
    f"2024-05-{day:02} {hour:02}:00,0.4,{came}\n"
    for day, came in enumerate(CAME, start=1)
    for hour in range(0, 24, 2)
)


@pytest.fixture
def history(tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY)
    return tmp_path / "history.csv"


def test_two_days_then_one_more_kind(tiny, history, conduct, tmp_path):
    options = {"history": history, "days": "2024-05-08", "worst_days": 1}
    done = conduct("backtest", tiny, kinds="reserve", **options)
    days = done.tables["days"].set_index("day")
    assert days.index.tolist() == ["2024-05-08", "2024-05-10"]
    assert days["forecast_error"].tolist() == pytest.approx([0.1, 0.5])
    assert done.exit_code == 0

    plan = gridpact.load_run(done.folder / "2024-05-08" / "reserve" / "plan")
    assert plan.summary.secure
    # The other study's way to the same two savings: a plan that knows the weather.
    known = ("horizon.only_scenarios=windy", "profiles.wind=[0.9, 0.9]")
    market = done.folder / "2024-05-10/reserve/operated/inputs/files/market.csv"
    central = conduct(
        "central", tiny, *known, f"tso.generation.market={market}", out=tmp_path / "c"
    )
    costs = central.tables["costs"].set_index("coordination")["total_eur"]
    last = days.loc["2024-05-10"]
    assert last["uncoordinated_eur"] == pytest.approx(costs["none"], abs=0.1)
    assert last["hindsight_eur"] == pytest.approx(costs["joint"], abs=0.1)

    (total,) = done.tables["totals"].to_dict("records")
    share = days["saving_eur"].sum() / days["hindsight_saving_eur"].sum()
    assert 0.9 < total["share_of_hindsight"] == pytest.approx(share)
    assert share <= 1.0
    assert (total["compared_days"], total["states"], total["insecure_states"]) == (2, 4, 0)

    journals = {path: path.stat().st_mtime_ns for path in done.folder.rglob("summary.json")}
    command = [sys.executable, "-m", "gridpact", "study", "backtest", tiny, "--out", done.folder]
    command += ["--history", history, "--days=2024-05-10", "--kinds=paper,reserve", "--jobs=1"]
    again = subprocess.run([*command, "--resume"], capture_output=True, text=True, timeout=600)
    assert again.returncode == 0, again.stderr
    assert f"reserve offers capture {last['share_of_hindsight']:.1%}" in again.stdout
    assert "The paper offers capture" in again.stdout
    assert {path: path.stat().st_mtime_ns for path in journals} == journals

    for overrides, changes, message in (
        ((), {"resume": False}, "--resume"),
        ((), {"solver": "gekko"}, "began with casadi"),
        (("town.copies=11",), {}, "town.toml changed"),
        ((), {"scenarios": 1}, "scenario.toml changed"),
    ):
        with pytest.raises(InputError, match=message):
            conduct("backtest", tiny, *overrides, **options | {"resume": True} | changes)
    history.write_text(HISTORY.replace("0.9", "0.8"))
    with pytest.raises(InputError, match="not the history's outcome"):
        conduct("backtest", tiny, resume=True, **options)


def test_the_made_up_history_suits_the_demo():
    weather = Weather.read(ScenarioFiles("demo"), BacktestOptions(profiles=["wind"]))
    assert weather.days() == [date(2030, 4, day) for day in (19, 20, 21)]
    tso = check_scenario("demo", weather.overrides(date(2030, 4, 21))).cases[0]
    assert len(tso.horizon.scenarios) == 4
    assert weather.others["solar"][2] == pytest.approx(0.6 * 0.62 + 0.4 * 0.54)


@pytest.mark.parametrize(
    ("overrides", "options", "message"),
    [
        ((), {"kinds": "paper,reserv"}, "Write 'reserve'"),
        ((), {"kinds": []}, "--kinds"),
        ((), {"days": "8.5.2024"}, "no day or span"),
        ((), {"days": "2024-05-09..2024-05-08"}, "ends before it begins"),
        ((), {"days": "2024-05-07..2024-05-09"}, "has 6 earlier days"),
        ((), {"days": date(2024, 5, 11)}, "does not hold the whole of 2024-05-11"),
        ((), {"scenarios": 0}, "--scenarios"),
        ((), {"worst_days": -1}, "--worst-days"),
        ((), {"capacities_mw": {"wind": 0}}, "--capacity"),
        ((), {"history": "nowhere.csv"}, "nowhere.csv"),
        ((), {"history": None}, "'solar_forecast'"),
        (("town.profiles.wind=[0.1, 0.1]",), {}, "would hide the history's"),
        (("town.command=['{python}', 'elsewhere.py']",), {}, "town is not built in"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(
    overrides, options, message, tiny, history, conduct, tmp_path
):
    with pytest.raises(InputError, match=message):
        conduct("backtest", tiny, *overrides, **{"history": history} | options)
    assert not (tmp_path / "out").exists()


def test_another_study_takes_no_history(tiny, history, conduct):
    with pytest.raises(InputError, match="no such option"):
        conduct("central", tiny, history=history)
