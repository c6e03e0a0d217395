"""Prices by period as the loader reads them. The day has four periods of six hours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridpact import InputError
from gridpact.scenarios.actual import read_actual
from gridpact.scenarios.load import load_dso, load_tso, resolve_inputs
from gridpact.scenarios.weather.fresh import with_fresh_weather

ENERGY, CURTAIL = "tso.generation.energy_eur_per_mwh", "town.plants.mill.curtail_eur_per_mwh"
PRICES = [81.0, 114.0, -6.0, 149.0]
TARIFF = ["profiles.tariff=[30, 0, 25, 70]", f"{CURTAIL}=tariff"]


def write_prices(study, header, values=PRICES, more=""):
    rows = (f"{6 * n:02}:00,{value}{more}\n" for n, value in enumerate(values))
    study.write("prices.csv", f"time,{header}\n" + "".join(rows))


def energy(study, form, *overrides):
    return study.tso(f"{ENERGY}={form}", *overrides).terms.energy_eur_per_mwh


@pytest.mark.parametrize(
    "form", [f"{{values = {PRICES}}}", "spot", "prices.csv", '{table = "prices.csv"}']
)
def test_each_form_gives_all_generators_their_prices_and_redispatch_follows(study, form):
    write_prices(study, "price")
    terms = study.tso(f"{ENERGY}={form}", f"profiles.spot={PRICES}").terms
    assert_array_equal(terms.energy_eur_per_mwh.T, [PRICES] * 3)
    assert_array_equal(terms.up_eur_per_mwh, terms.energy_eur_per_mwh)
    assert_array_equal(terms.down_eur_per_mwh, -terms.energy_eur_per_mwh)


def test_plain_numbers_stay_plain(study):
    assert energy(study, "[10, 20, 30]", "horizon.last_period=3").tolist() == [10, 20, 30]
    assert type(study.dso(f"{CURTAIL}=12").network.plants[0].curtail_eur_per_mwh) is float


def test_each_generator_has_its_own_form(study):
    own = "tso.generators=[{id = 3, energy_eur_per_mwh = [1, 2, 3, 4]}]"
    prices = energy(study, f"[{PRICES}, 60, 90]", own)
    assert_array_equal(prices.T, [PRICES, [60] * 4, [1, 2, 3, 4]])


def test_a_part_of_the_day_keeps_its_own_prices(study):
    part = ["horizon.first_period=2", "horizon.last_period=3"]
    assert energy(study, f"{{values = {PRICES}}}", *part)[:, 0].tolist() == [114, -6]
    assert study.dso(*TARIFF, *part).network.plants[0].curtail_eur_per_mwh.tolist() == [0, 25]


@pytest.mark.parametrize(
    ("header", "per_eur_per_mwh"),
    [
        ("Day-ahead Price [EUR/MWh]", 1),
        ("Deutschland/Luxemburg [€/MWh] Originalauflösungen", 1),
        ("SpotPriceEUR", 1),
        ("Preis (ct/kWh)", 0.1),
        ("price in EUR/kWh", 0.001),
    ],
)
@pytest.mark.parametrize("form", ["prices.csv", "spot"])
def test_a_price_is_converted_from_its_unit(study, header, per_eur_per_mwh, form):
    write_prices(study, header, np.round(np.multiply(PRICES, per_eur_per_mwh), 6))
    named = ["profiles.spot=prices.csv"] if form == "spot" else []
    assert_allclose(energy(study, form, *named)[:, 0], PRICES)


@pytest.mark.parametrize(
    ("header", "more", "unit"),
    [
        ("Price [GBP/MWh]", "", "GBP/MWh"),
        ("Price (p/kWh)", "", "p/kWh"),
        ("Price (pence)", "", "pence"),
        ("LMP ($/MWh)", "", "$/MWh"),
        ("SpotPriceDKK", "", "DKK"),
        ("price_cents", "", "cents"),
        ("Price [EUR/MW]", "", "EUR/MW"),
        ("Load [MW]", "", "MW"),
        ("Price,Currency", ",PLN", "PLN"),
        ("Price,Unit", ",öre/kWh", "öre/kWh"),
    ],
)
def test_another_unit_or_currency_needs_a_scale(study, header, more, unit):
    write_prices(study, header, more=more)
    fault = study.fault(f"{ENERGY}=prices.csv")
    assert unit in fault and "scale" in fault
    converted = energy(study, '{table = "prices.csv", scale = 1.5}')
    assert_allclose(converted[:, 0], np.multiply(PRICES, 1.5))


def test_a_title_s_currency_counts(study):
    table = "Elspot prices in {}/MWh\n\ntime,Oslo\n00:00,1\n06:00,2\n12:00,3\n18:00,4\n"
    study.write("prices.csv", table.format("NOK"))
    assert "NOK/MWh" in study.fault(f"{ENERGY}=prices.csv")
    study.write("prices.csv", table.format("EUR"))
    assert energy(study, "prices.csv")[:, 0].tolist() == [1, 2, 3, 4]


def test_the_only_column_with_a_price_s_unit_is_taken(study):
    write_prices(study, "Price [EUR/MWh],Volume [MWh]", more=",7")
    assert energy(study, "prices.csv")[:, 0].tolist() == PRICES
    write_prices(study, "DE [EUR/MWh],FR [EUR/MWh]", more=",7")
    assert "Name it with column" in study.fault(f"{ENERGY}=prices.csv")
    assert energy(study, '{table = "prices.csv", column = "FR"}')[:, 0].tolist() == [7] * 4


def test_a_day_of_quarter_hours_from_a_download_is_averaged(study):
    """Quarter hour n of the second day costs n - 99, and -99 is no mark of a missing value."""
    starts = np.datetime64("2025-10-01T00:00") + np.arange(193) * np.timedelta64(15, "m")
    times = [f"{each:%d.%m.%Y %H:%M}" for each in starts.tolist()]
    rows = (f'"{times[n]} - {times[n + 1]}","{n - 195}","EUR"\n' for n in range(192))
    study.write("prices.csv", '"MTU (CET/CEST)","Price [EUR/MWh]","Currency"\n' + "".join(rows))
    prices = energy(study, '{table = "prices.csv", day = 2025-10-02, step_hours = 0.25}')
    assert_allclose(prices[:, 0], [-87.5, -63.5, -39.5, -15.5])


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ([f"{ENERGY}={PRICES}"], "write { values = [...] }"),
        ([f"{ENERGY}={{values = [1, 2]}}"], "needs 4 values"),
        ([f"{ENERGY}={{values = [1, 2, 3, 1e12]}}"], "beyond 1e+09"),
        ([f"{ENERGY}=spott", f"profiles.spot={PRICES}"], "Write 'spot'"),
        ([f"{ENERGY}=none.csv"], "There is no file"),
        ([f"{ENERGY}='30'"], "no quotes"),
        ([f"{ENERGY}=wind"], "the same in all weather"),
        ([f"{ENERGY}={{arima = {{mean = 50, sigma = 5}}}}"], "the same in all weather"),
        ([f"{ENERGY}=by_weather.csv", "horizon.only_scenarios=calm"], "the same in all weather"),
        ([f"{CURTAIL}=-1"], "0 or more"),
        ([f"{CURTAIL}={PRICES}", "horizon.first_period=2"], "negative in period 3,"),
        (
            [f"{ENERGY}={{values = {PRICES}}}", "tso.generation.down_eur_per_mwh=0"],
            "would earn money in period 3",
        ),
        ([*TARIFF, "actual={tariff = [1.0]}"], "'tariff' is a price"),
    ],
)
def test_a_bad_price_is_one_clear_fault(study, overrides, words):
    study.write("by_weather.csv", "calm,windy\n" + "50,20\n" * 4)
    assert words in study.fault(*overrides)


def test_the_weather_that_came_needs_no_price_and_takes_none(study, tmp_path):
    scenario = resolve_inputs(study.folder, TARIFF, tmp_path / "inputs")
    came = read_actual(scenario, study.write("came.csv", "wind,load\n" + "0.5,0.9\n" * 4), {})
    assert set(came.values) == {"wind", "load"} and not came.notices
    with pytest.raises(InputError, match="'tariff' is a price"):
        read_actual(scenario, study.write("came.csv", "wind,tariff\n" + "0.5,9\n" * 4), {})


def test_a_price_that_follows_the_load_s_shape_stays_as_planned(study):
    case = study.dso(f"{CURTAIL}=load", "actual={load = [1.0, 1.0, 1.0, 1.0]}")
    assert case.network.plants[0].curtail_eur_per_mwh.tolist() == [0.5, 0.8, 1.0, 0.6]
    assert np.ptp(case.network.load_mw, axis=0).max() == 0


def test_stored_inputs_and_fresh_weather_keep_the_prices(study, tmp_path):
    write_prices(study, "price")
    overrides = [*TARIFF, f"{ENERGY}=[1, '{study.folder / 'prices.csv'}', 3]"]
    scenario = resolve_inputs(study.folder, overrides, tmp_path / "inputs")
    (study.folder / "prices.csv").unlink()
    assert load_tso(scenario).terms.energy_eur_per_mwh[:, 1].tolist() == PRICES
    fresh = with_fresh_weather(scenario, load_dso(scenario, "town"), days=3, seed=1)
    assert fresh.network.plants[0].curtail_eur_per_mwh.tolist() == [30, 0, 25, 70]
