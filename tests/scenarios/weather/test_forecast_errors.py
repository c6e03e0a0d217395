"""A day's scenarios from a history of forecasts and outcomes."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

from gridpact import InputError
from gridpact.scenarios.files import ScenarioFiles
from gridpact.scenarios.tables.table import read_table
from gridpact.scenarios.tables.timing import Timing
from gridpact.scenarios.weather.forecast_errors import read_forecast_history

HEADER = "time,wind_forecast,wind_actual"
EIGHTH = date(2024, 5, 8)


def lines(values, hours=4, start=datetime(2024, 5, 1)):
    return [
        ",".join([f"{start + timedelta(hours=hours * row):%Y-%m-%d %H:%M}", *map(str, cells)])
        for row, cells in enumerate(values)
    ]


@pytest.fixture
def read(tmp_path):
    """For the six periods of four hours of `demo`."""

    def read(rows, header=HEADER, chosen=(), capacities=None, overrides=()):
        path = tmp_path / "history.csv"
        path.write_text("\n".join([header, *rows]))
        day = ScenarioFiles("demo", overrides).day
        known = ["load", "wind", "solar"]
        return read_forecast_history(
            read_table(path), Timing(history=True), day, known, chosen, capacities or {}
        )

    return read


def test_scenarios_by_hand(read):
    """Five days came 0.2 above the forecast and two 0.1 below, and the eighth's is 0.9."""
    days = [(0.5, 0.7)] * 5 + [(0.3, 0.2)] * 2 + [(0.9, 0.4)]
    history = read(lines(np.repeat(days, 6, axis=0)))
    values, probabilities = history.scenarios(EIGHTH, 4)
    assert values[:, 0] == pytest.approx(np.array([[1.0] * 6, [0.8] * 6]))
    assert probabilities == pytest.approx((5 / 7, 2 / 7))
    assert history.error(EIGHTH) == pytest.approx(0.5)


@pytest.mark.parametrize("start_hour", [0, 6])
def test_only_the_days_forecast_and_earlier_days_shape_its_scenarios(start_hour, read):
    random = np.random.default_rng(start_hour)
    values, day, first = random.random((14 * 24, 2)), date(2024, 5, 11), 10 * 24 + start_hour

    def scenarios(values):
        history = read(lines(values, 1), overrides=[f"horizon.start_hour={start_hour}"])
        found, probabilities = history.scenarios(day, 9)
        return found.tolist(), probabilities

    later = values.copy()
    later[first:, 1] = random.random(len(values) - first)
    later[first + 24 :, 0] = random.random(len(values) - first - 24)
    assert scenarios(later) == scenarios(values) == scenarios(values[: first + 24])
    for row, side in ((slice(0, first), 1), (first, 0), (first + 23, 0)):
        changed = values.copy()
        changed[row, side] /= 2
        assert scenarios(changed) != scenarios(values)


def test_megawatts_become_shares_of_the_whole_days_periods(read):
    """It starts at 22:00 and ends at 02:00, and each hour's outcome is its hour in MW."""
    values = [(50_000, 1000 * ((22 + row) % 24)) for row in range(2 + 48 + 3)]
    header = "time,Wind forecast [kW],Wind actual [kW]"
    history = read(lines(values, 1, datetime(2024, 4, 30, 22)), header, capacities={"wind": 100})
    assert history.days == (date(2024, 5, 1), date(2024, 5, 2))
    assert history.forecast == pytest.approx(0.5)
    hours = [1.5, 5.5, 9.5, 13.5, 17.5, 21.5]
    assert history.came(date(2024, 5, 2))[0] * 100 == pytest.approx(hours)


def test_the_date_and_the_hour_may_each_have_a_column(read):
    rows = [f"2024-05-0{day},{hour},0.5,0.{day}" for day in (1, 2, 3) for hour in range(1, 25)]
    history = read(rows, "date,hour,wind_forecast,wind_actual")
    assert history.came(date(2024, 5, 2)) == pytest.approx(0.2)


@pytest.mark.parametrize(("day", "twos"), [(date(2024, 3, 31), 0), (date(2024, 10, 27), 2)])
def test_noon_stays_noon_when_the_clocks_change(day, twos, read):
    hours = [(day, hour) for hour in (0, 1, *[2] * twos, *range(3, 24))]
    hours += [(day + timedelta(days=1), hour) for hour in range(24)]
    history = read([f"{each} {hour:02}:00,0.5,{hour / 100}" for each, hour in hours])
    assert history.actual[:, 0, 3] == pytest.approx([0.135, 0.135])


GOOD = lines([(0.5, 0.6)] * 54)
HOURLY = lines([(0.5, 0.6)] * 216, 1)
WIDE = lines([(0.5, 0.6, 0.1)] * 54)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (GOOD[:9] + GOOD[10:], {}, "line 11.*Rows are missing"),
        (HOURLY[:26] + HOURLY[27:], {}, "line 28.*Rows are missing"),
        ([*GOOD[:9], GOOD[9][:-3], *GOOD[10:]], {}, "line 11, column 'wind_actual'.*empty"),
        (GOOD, {"header": "time,wind_forecast,wind_actaul"}, "Write 'wind_actual'"),
        (WIDE, {"header": f"{HEADER},solar_actual"}, "no column 'solar_forecast'"),
        (WIDE, {"header": f"{HEADER},price"}, "'price'.*no profile's"),
        (GOOD, {"chosen": ["wnd"]}, "--profiles.*Write 'wind'"),
        (GOOD, {"capacities": {"solar": 5}}, "--capacity.*'solar'"),
        (GOOD, {"capacities": {"wind": 0.5}}, "line 2.*1.2 times the capacity"),
        (lines([(40, 50)] * 54), {}, "40 times.*--capacity wind=MW"),
        (GOOD, {"header": "time,wind_forecast [MW],wind_actual [MW]"}, "does not hold shares"),
        (["0.5,0.6"] * 54, {"header": "wind_forecast,wind_actual"}, "date and time"),
        (GOOD, {"overrides": ["horizon.start_hour=1"]}, "has one at 1 h"),
        (GOOD, {"overrides": ["horizon.period_hours=8"]}, "would overlap"),
        (GOOD[:5], {}, "It has 0 whole days"),
        (GOOD[:42], {}, "It has 7 whole days, and a day needs 7 earlier"),
        (GOOD[6:], {}, "2024-05-08 has 6 earlier days.*from 2024-05-09"),
        (lines([(0.5, 0.6)] * 54, start=datetime(2023, 5, 1)), {}, "not hold the whole of"),
    ],
)
def test_a_bad_history_is_named(rows, options, message, read):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(rows, **options).scenarios(EIGHTH, 4)
