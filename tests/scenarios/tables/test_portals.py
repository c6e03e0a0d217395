"""Downloads in the portals' layouts give the values that were written into them."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from support.portal_tables import PORTALS, value

from gridpact.scenarios.load import check_scenario, resolve_inputs
from gridpact.scenarios.tables.series import in_time_order
from gridpact.scenarios.tables.table import read_table
from gridpact.scenarios.tables.timing import Timing
from gridpact.scenarios.tables.units import Quantity
from gridpact.scenarios.tables.values import read_values
from gridpact.scenarios.weather.history import read_history
from gridpact.schemas.errors import InputError

DAY = date(2024, 6, 14)


def saved(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return folder / "t.csv"


def last_column(path, quantity=Quantity.SHARE, **keys):
    series = in_time_order(read_table(path), Timing(**keys))
    return read_values(series.table, series.value_columns[-1:], quantity)[0][:, 0]


@pytest.mark.parametrize("name", PORTALS)
def test_a_download_gives_its_day_and_its_history(tmp_path, name):
    portal = PORTALS[name]
    path, right = (
        saved(tmp_path, portal.text()),
        np.reshape([*map(value, portal.starts())], (3, -1)),
    )
    assert_allclose(last_column(path, day=DAY, **portal.keys), right[1])
    column = None if name == "a row per day" else read_table(path).names[-1]
    assert_allclose(read_history(path, column, Timing(**portal.keys)).values, right)


@pytest.mark.parametrize("name", [name for name in PORTALS if PORTALS[name].keys])
def test_a_doubt_names_its_key(tmp_path, name):
    with pytest.raises(InputError, match=f"{next(iter(PORTALS[name].keys))} = "):
        last_column(saved(tmp_path, PORTALS[name].text()), day=DAY)


def test_a_workbook_with_compact_times_newest_first(tmp_path):
    book, starts = openpyxl.Workbook(), PORTALS["DWD"].starts()
    for row in (["MESS_DATUM", "P"], *([int(f"{t:%Y%m%d%H}"), value(t)] for t in starts[::-1])):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert_allclose(last_column(tmp_path / "t.xlsx", day=DAY), 350 + np.arange(24))


@pytest.mark.parametrize(("day", "count"), [(date(2024, 3, 31), 46), (date(2024, 10, 27), 50)])
def test_settlement_periods_keep_noon_when_the_clocks_change(tmp_path, day, count):
    days = [(day - timedelta(1), 48), (day, count), (day + timedelta(1), 48)]
    rows = [f"{d},{p},{int(p == n - 23)}" for d, n in days for p in range(1, n + 1)]
    path = saved(tmp_path, "\n".join(["Date,Settlement Period,noon", *rows]))
    assert len(last_column(path, day=day)) == count
    assert np.nanargmax(read_history(path).values, axis=1).tolist() == [24] * 3


def test_one_day_whose_last_column_is_midnight(tmp_path):
    header = ",".join(f"{hour % 24:02}:00" for hour in range(1, 25))
    path = saved(tmp_path, f"Date,{header}\n2024-06-14," + ",".join(map(str, range(24))))
    assert_allclose(last_column(path), range(24))


def test_a_typical_year_keeps_the_calendar(tmp_path):
    starts = [datetime(2023, 1, 31) + timedelta(hours=n) for n in range(48)]
    rows = [f"{t:%m/%d}/{2000 - 3 * t.month},{t.hour + 1}:00,{value(t)}" for t in starts]
    path = saved(tmp_path, "\n".join(["Date (MM/DD/YYYY),Time,GHI", *rows]))
    assert_allclose(read_history(path).values.ravel(), [*map(value, starts)])
    assert_allclose(last_column(path, day=date(2030, 2, 1)), 25 + np.arange(24))


@pytest.mark.parametrize(
    ("header", "quantity", "factor"),
    [
        ("time,v (mp/h)", Quantity.SPEED, 0.44704),
        ("time,v [km h-1] at 10 m", Quantity.SPEED, 1 / 3.6),
        ("time,v in ft/s", Quantity.SPEED, 0.3048),
        ("time,v (100 m)", Quantity.SPEED, 1),
        ("# FH = wind (in 0.1 m/s)\ntime,FH", Quantity.SPEED, 0.1),
        ("time,wind 90% quantile", Quantity.SHARE, 1),
        ("time,load (% of peak)", Quantity.SHARE, 0.01),
        ("time,5_kW", Quantity.POWER, 1e-3),
        ("All values in kW\ntime,5", Quantity.POWER, 1e-3),
        ("time,Day-ahead Price (EUR/MWh)", Quantity.PRICE, 1),
        ("time,Preis [ct/kWh] netto", Quantity.PRICE, 10),
    ],
)
def test_a_unit_is_converted(tmp_path, header, quantity, factor):
    path = saved(tmp_path, f"{header}\n00:00,10\n01:00,20\n")
    assert_allclose(last_column(path, quantity), [10 * factor, 20 * factor])


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        ("v (Bft)", Quantity.SPEED),
        ("v ft/min", Quantity.SPEED),
        ("v\n,furlongs", Quantity.SPEED),
        ("5 [A]", Quantity.POWER),
        ("p (£/MWh)", Quantity.PRICE),
    ],
)
def test_an_unknown_unit_is_refused(tmp_path, header, quantity):
    with pytest.raises(InputError, match="not converted"):
        last_column(saved(tmp_path, f"time,{header}\n00:00,1\n01:00,2\n"), quantity)


def test_nines_are_a_gap_in_a_speed_and_a_value_in_a_price(tmp_path):
    path = saved(tmp_path, "time,x\n00:00,4\n01:00,-999\n02:00,5\n")
    assert_allclose(read_history(path, quantity=Quantity.SPEED).values[0, :3], [4, np.nan, 5])
    assert_allclose(last_column(path, Quantity.PRICE), [4, -999, 5])
    with pytest.raises(InputError, match="-999 marks a missing value"):
        last_column(path, Quantity.POWER)


def test_loads_with_a_row_per_bus(study):
    rows = (f"{6 * n}:00,{bus},{1000 * (bus + n)}" for n in range(4) for bus in (7, 9))
    study.write("loads.csv", "\n".join(["time,bus,load kW", *rows]))
    loads = study.tso("tso.loads.table_mw=loads.csv").network.load_mw
    assert_allclose(loads[:, [6, 8]], [[7, 9], [8, 10], [9, 11], [10, 12]])


def test_stored_inputs_keep_the_keys_and_check_tells_the_reading(study, tmp_path):
    study.write("t.csv", PORTALS["AEMO"].text())
    keys = 'stamps = "end", time_column = "SETTLEMENTDATE", where = { REGION = "SA1" }'
    keys += ', table = "t.csv", day = 2024-06-14, step_hours = 0.5, scale = 0.001'
    study.edit("scenario.toml", "[0.5, 0.8, 1.0, 0.6]", f"{{ {keys} }}")
    (reading,) = check_scenario(resolve_inputs(study.folder, (), tmp_path / "inputs")).readings
    assert "'TOTALDEMAND'" in reading
    assert "from 2024-06-14 00:00 to 2024-06-14 23:30" in reading
