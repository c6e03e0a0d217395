"""Two days of a history on the tiny scenario, planned, operated and set against hindsight."""

import subprocess
import sys
from datetime import date

import pytest
from support.windy_line import windy_line

from gridpact import InputError
from gridpact.scenarios.files import ScenarioFiles
from gridpact.scenarios.load import check_scenario
from gridpact.studies.backtest.options import BacktestOptions
from gridpact.studies.backtest.weather import Weather

# The forecast is always 0.3. This is what came at 02:00 on each day, in the third period.
CAME = [0.3, 0.55, 0.3, 0.55, 0.3, 0.55, 0.3, 0.55, 0.3, 0.6]
HISTORY = "time,wind_forecast,wind_actual\n" + "".join(
    f"2024-05-{day:02} {hour:02}:00,0.3,{came if hour == 2 else 0.3}\n"
    for day, came in enumerate(CAME, start=1)
    for hour in range(24)
)


@pytest.fixture
def history(tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY)
    return tmp_path / "history.csv"


def test_two_days_by_hand_and_then_resumed(history, conduct, tmp_path):
    """The line is 6 and 12 MW over, at 120 EUR/MWh alone. The store takes 5 at 4, the rest 50."""
    line = windy_line(tmp_path / "line").folder
    options = {"history": history, "days": "2024-05-08", "worst_days": 1}
    done = conduct("backtest", line, kinds="reserve", **options)
    days = done.tables["days"]
    assert days["day"].tolist() == ["2024-05-08", "2024-05-10"]
    assert days["forecast_error"].tolist() == pytest.approx([0.25 / 4, 0.3 / 4])
    for column in ("saving_eur", "hindsight_saving_eur"):
        assert days[column].tolist() == pytest.approx([720 - 20 - 50, 1440 - 20 - 350], abs=3)
    assert days["p_beyond_mwh"][1] > 12 - 6 - 0.1
    (total,) = done.tables["totals"].to_dict("records")
    assert total["share_of_hindsight"] == pytest.approx(1.0, abs=0.005)
    assert (total["compared_days"], total["states"], total["insecure_states"]) == (2, 8, 0)
    (band,) = done.tables["reservations"].to_dict("records")
    assert (band["periods"], band["days"]) == (8, 2)
    assert band["sufficed_periods"] == days["p_sufficed_periods"].sum() < 8
    assert done.exit_code == 0

    # Now the first day cannot be operated, and the second is not operated again.
    (done.folder / "2024-05-08/reserve/operated/run.json").unlink()
    (done.folder / "2024-05-08/reserve/operated/summary.json").unlink()
    written = {path: path.stat().st_mtime_ns for path in done.folder.rglob("summary.json")}
    command = [sys.executable, "-m", "gridpact", "study", "backtest", line, "--out", done.folder]
    command += ["--history", history, "--days=2024-05-08,2024-05-10", "--kinds=reserve"]
    again = subprocess.run([*command, "--resume"], capture_output=True, text=True, timeout=600)
    assert again.returncode == 1, again.stderr
    assert "on 1 of 2 days" in again.stdout
    assert "Failed: 2024-05-08." in again.stdout
    assert "2024-05-08 reserve: Operating stopped." in again.stdout
    assert {path: path.stat().st_mtime_ns for path in written} == written

    for overrides, changes, message in (
        ((), {"resume": False}, "--resume"),
        ((), {"solver": "gekko"}, "began with casadi"),
        (("town.copies=2",), {}, "town.toml changed"),
        ((), {"scenarios": 1}, "scenario.toml changed"),
    ):
        with pytest.raises(InputError, match=message):
            conduct("backtest", line, *overrides, **options | {"resume": True} | changes)
    history.write_text(HISTORY.replace("0.6", "0.7"))
    with pytest.raises(InputError, match="not the history's outcome"):
        conduct("backtest", line, resume=True, **options)


def test_the_made_up_history_suits_the_demo():
    weather = Weather.read(ScenarioFiles("demo"), BacktestOptions(profiles=["wind"]))
    assert weather.days() == [date(2030, 4, day) for day in (19, 20, 21)]
    tso = check_scenario("demo", weather.overrides(date(2030, 4, 21))).cases[0]
    assert len(tso.horizon.scenarios) == 4
    assert weather.others["solar"][2] == pytest.approx(0.6 * 0.62 + 0.4 * 0.54)


def test_a_profile_of_prices_stays_as_it_is():
    price = "profiles.price=[-5, 10, 20, 30, 40, 50]"
    own = [price, "tso.defaults.plants.curtail_eur_per_mwh=price"]
    weather = Weather.read(ScenarioFiles("demo", own), BacktestOptions())
    assert list(weather.others) == ["load"]
    files = ScenarioFiles("demo", [*own, *weather.overrides(date(2030, 4, 21))])
    assert files.scenario.profiles["price"].values == [-5, 10, 20, 30, 40, 50]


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
