"""ARIMA draws, fits and scenario reduction, against theory and hand calculations."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from gridpact.scenarios.spec.profiles import Arima
from gridpact.scenarios.tables.units import Quantity
from gridpact.scenarios.weather.draw import draw_arima, period_means
from gridpact.scenarios.weather.fit import fit_history
from gridpact.scenarios.weather.forecast import Request, Source, make_forecast, write_tables
from gridpact.scenarios.weather.history import read_history
from gridpact.scenarios.weather.reduce import reduce_scenarios
from gridpact.schemas.errors import InputError


def write_history(path, values, header="time,speed", first_hour=0, without=()):
    start = datetime.datetime(2024, 5, 1, first_hour)
    rows = (
        f"{start + datetime.timedelta(hours=i)},{value:.3f}\n"
        for i, value in enumerate(values)
        if i not in without
    )
    path.write_text(f"{header}\n{''.join(rows)}")
    return path


def read_speeds(path):
    return read_history(path, quantity=Quantity.SPEED)


def red_noise(days):
    return lfilter([1], [1, -0.8], np.random.RandomState(0).standard_normal(24 * days))


def test_draws_have_the_variance_and_correlation_of_their_model():
    drawn = draw_arima(Arima(mean=8.0, sigma=1.0, ar=[0.7], ma=[0.3]), 0, range(300), 100)
    # Box and Jenkins' moments of ARMA(1, 1).
    variance = (1 + 2 * 0.7 * 0.3 + 0.3**2) / (1 - 0.7**2)
    correlation = (1 + 0.7 * 0.3) * (0.7 + 0.3) / (1 + 2 * 0.7 * 0.3 + 0.3**2)
    assert drawn.mean() == pytest.approx(8, abs=0.1)
    assert drawn.var() == pytest.approx(variance, rel=0.05)
    lagged = np.corrcoef(drawn[:, 1:].ravel(), drawn[:, :-1].ravel())[0, 1]
    assert lagged == pytest.approx(correlation, abs=0.02)


def test_a_scenario_is_the_same_whichever_others_are_drawn(study):
    model = "profiles.wind={ arima = { mean = 8.0, sigma = 1.0, ar = [0.8] }, turbine = {} }"
    both, one, reseeded = (
        study.tso(model, *more).network.plants[0].available_mw
        for more in ([], ["horizon.only_scenarios=windy"], ["profiles.wind.arima.seed=1"])
    )
    assert_allclose(one[0], both[1])
    assert not np.allclose(both, reseeded)


def test_a_clear_day_is_dark_at_night_and_keeps_its_energy(study):
    plant = study.tso("profiles.wind={ clear_sky = {} }").network.plants[0]
    assert_allclose(plant.available_mw[0], [0, 200 / np.pi, 200 / np.pi, 0], rtol=1e-4)


def test_steps_that_do_not_divide_a_period_keep_their_energy():
    assert_allclose(period_means(np.array([[3.0, 6.0, 9.0]]), 2, 2, 3), [[4, 8]])


def test_reduction_keeps_the_middle_of_each_cluster_with_its_share():
    reduction = reduce_scenarios(np.array([[0.0], [0.9], [1], [1], [1.1], [2], [9], [9]]), 2)
    assert reduction.probabilities == (0.75, 0.25)
    assert reduction.kept[0] < 6 <= reduction.kept[1]
    assert len(reduce_scenarios(np.ones((5, 3)), 4).kept) == 1


def test_a_history_keeps_its_clock_across_gaps(tmp_path):
    path = write_history(tmp_path / "h.csv", range(60), first_hour=6, without=(10, 11))
    history = read_history(path)
    assert history.missing == 2
    assert_allclose(history.values[0, 14:19], [8, 9, np.nan, np.nan, 12])
    assert history.values[1, 0] == 18


def test_a_fit_finds_the_model_that_made_the_history(tmp_path):
    history = read_history(write_history(tmp_path / "h.csv", 9 + red_noise(60)))
    assert fit_history(history, (1, 0, 0)).ar[0] == pytest.approx(0.8, abs=0.04)


def test_scenarios_from_histories_are_seeded_dark_at_night_and_load(study, tmp_path):
    daylight = np.tile(np.clip(np.sin((np.arange(24) - 6) / 12 * np.pi), 0, None), 20)
    solar = write_history(tmp_path / "s.csv", daylight * (50 + 5 * red_noise(20)), "time,kW")
    wind = write_history(tmp_path / "w.csv", 3.6 * (8 + red_noise(20)), "time,speed [km/h]")
    sources = [Source("wind_speed", read_speeds(wind)), Source("solar", read_history(solar))]
    request = Request(periods=4, period_hours=6, scenarios=3, draws=100, order=(1, 0, 0))
    for name in ("a", "b"):
        write_tables(make_forecast(sources, request), study.folder / name)
    assert (study.folder / "a/wind.csv").read_text() == (study.folder / "b/wind.csv").read_text()
    tso, dso = study.check(
        *("horizon.scenarios=3", "horizon.probabilities=a/probabilities.csv"),
        *("profiles.wind=a/wind.csv", "profiles.sun=a/solar.csv", "town.plants.mill.profile=sun"),
    ).cases
    sun = dso.network.plants[0].available_mw
    assert not sun[:, [0, 3]].any()
    assert sun[:, 1:3].all()
    measured = np.clip(((8 + red_noise(20)) ** 3 - 27) / (12**3 - 27), 0, 1).mean()
    drawn = np.array(tso.horizon.probabilities) @ tso.network.plants[0].available_mw / 100
    assert drawn.mean() == pytest.approx(measured, rel=0.15)
    with pytest.raises(InputError, match="exists already"):
        write_tables(make_forecast(sources, request), study.folder / "a")


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (9 + red_noise(3), "fewer than 7 values"),
        (np.full(240, 5.0), "Every day is the same"),
        (np.r_[9 + red_noise(10), -50], "-50.000 is no wind speed"),
        (np.r_[9 + red_noise(10), 500], "500.000 is no wind speed"),
    ],
)
def test_a_history_that_cannot_be_fitted_says_why(tmp_path, values, cause):
    path = write_history(tmp_path / "h.csv", values)
    with pytest.raises(InputError, match=cause):
        make_forecast([Source("wind_speed", read_speeds(path))], Request())


def test_draws_keep_the_means_of_histories_whose_clock_starts_anew_each_day(tmp_path):
    """The wind has steps of ten minutes and ends within a day; the sun's hours count 1 to 24."""
    random = np.random.RandomState(1)
    gusts = lfilter([1], [1, -0.97], random.standard_normal(60 * 144 + 75))
    speed = np.abs(6 + 0.6 * gusts).round(2)
    daylight = np.clip(np.sin((np.arange(24) - 6) / 12 * np.pi), 0, None).round(3)
    output = np.outer(250 * random.uniform(0.2, 1, 365), daylight).ravel()
    paths = tmp_path / "wind.csv", tmp_path / "solar.csv"
    rows = (f"{i // 6 % 24:02}:{i % 6}0:00,{value}\n" for i, value in enumerate(speed))
    paths[0].write_text("Time (min),speed (m/s)\n" + "".join(rows))
    rows = (f"{i % 24 + 1},{value}\n" for i, value in enumerate(output))
    paths[1].write_text("Time (hr),P (W)\n" + "".join(rows))
    sources = Source("wind_speed", read_history(paths[0])), Source("solar", read_history(paths[1]))
    wind, solar = make_forecast(sources, Request(order=(1, 0, 0))).profiles
    hourly = speed[: len(speed) // 6 * 6].reshape(-1, 6).mean(axis=1)
    shares = np.clip((hourly**3 - 27) / (12**3 - 27), 0, 1)
    assert wind.draws.mean() == pytest.approx(shares.mean(), rel=0.15)
    assert solar.draws.mean() == pytest.approx(output.mean() / output.max(), rel=0.03)
    assert not solar.draws[:, [0, 1, 2, 21, 22, 23]].any()
