"""Each form in which people save a table gives the clean result, or names its cause."""

import datetime
import io
import random

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from gridpact.scenarios.tables.table import read_table

LOAD = [0.55, 0.825, 1.05, 0.6]
PERIODS = ["1", "2", "3", "4"]


def csv(times=PERIODS, values=LOAD, header="period,load", delimiter=","):
    rows = (f"{time}{delimiter}{value}" for time, value in zip(times, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


def stamped(spelling):
    times = (datetime.datetime(2024, 3, 14, hour).strftime(spelling) for hour in (0, 6, 12, 18))
    return csv(list(times), header="time,load")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


GERMAN = csv(values=["0,55", "0,825", "1,05", "0,6"], header="Stunde;Süd", delimiter=";")
SHEET = [["Time", "Load"], *([datetime.time(6 * i), value] for i, value in enumerate(LOAD))]

SAME = {
    "clean": csv(),
    "byte-order mark": csv().encode("utf-8-sig"),
    "UTF-16 with tabs": csv().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252, semicolons, decimal commas": GERMAN.encode("cp1252"),
    "a title in another code page": ("Нагрузка\n\n" + csv()).encode("cp1251"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "quoted decimal commas": csv(values=['"0,55"', '"0,825"', '"1,05"', '"0,6"']),
    "title, comment and empty rows": "Load 2024\n# draft\n\n" + csv().replace("\n", "\n,\n"),
    "units and total": csv(header="period,load\n-,p.u.") + "Total,3.025\n",
    "margins": csv().replace("\n", ",\n,").join([",", ""]),
    "letter case": csv(header=" PERIOD , LOAD "),
    "no header": "0.55\n0.825\n1.05\n0.6",
    "per cent signs": csv(values=["55%", "82.5 %", "105%", "60%"]),
    "per cent in the header": csv(values=[55, 82.5, 105, 60], header="period,load [%]"),
    "newest first": csv(PERIODS[::-1], LOAD[::-1]),
    "remarks": csv(values=[f"{value},ok" for value in LOAD], header="period,x,remark"),
    "ISO": stamped("%Y-%m-%dT%H:%M:%S+01:00"),
    "dotted": stamped("%d.%m.%Y %H:%M"),
    "American": stamped("%m/%d/%Y %I:%M %p"),
    "whole hours": stamped("%I %p"),
    "intervals": csv(["00:00 - 06:00", "06:00 - 12:00", "12:00 - 18:00", "18:00 - 00:00"]),
    "serial dates": csv([45365, 45365.25, 45365.5, 45365.75], header="date,load"),
    "workbook": workbook(Data=SHEET),
    "workbook with a cover": workbook(Notes=[["Read me"]], Data=[["Title"], [], *SHEET]),
}


def load_shape(study, content, *overrides):
    study.write("table.csv", content)
    # Bus 7 of case9 has 100 MW.
    return study.tso("profiles.load=table.csv", *overrides).network.load_mw[:, 6] / 100


@pytest.mark.parametrize("form", SAME)
def test_a_saved_form_gives_the_clean_result(study, form):
    assert_allclose(load_shape(study, SAME[form], "dsos=[]"), LOAD)


REFUSED = {
    "empty": ("", "no rows of values"),
    "empty cell": (csv(values=[1, "", 1, 1]), "line 3, column 'load': The cell is empty"),
    "error cell": (csv(values=["#DIV/0!", 1, 1, 1]), "line 2, column 'load': '#DIV/0!' is not"),
    "missing row": (csv([1, 2, 3, 5]), "line 5: Time does not advance"),
    "repeated row": (csv([1, 2, 2, 3]), "line 4: Time does not advance"),
    "decimal commas between commas": (GERMAN.replace(";", ","), "separate the columns by semi"),
    "doubtful mark": (csv(values=["1,250"] * 4, header="t;load", delimiter=";"), "decimal ="),
    "another step": (csv(["0:00", "1:00", "2:00", "3:00"]), "1 h apart, not 6 h"),
    "another step in Unix time": (
        csv([1710374400 + 3600 * i for i in range(4)], header="timestamp,load"),
        "1 h apart, not 6 h",
    ),
    "MW for shares": (csv(header="period,load (MW)"), "has a unit, and a profile holds shares"),
    "scenarios in rows": ("scenario,1,2,3,4\ncalm,1,1,1,1\nwindy,1,1,1,1\n", "are in rows"),
    "one row": ("0.5,0.6,0.7,0.8\n", "Give a row per period"),
    "two sheets": (workbook(A=SHEET, B=SHEET), 'sheet = "A"'),
    "formula never calculated": (workbook(A=[*SHEET[:4], ["18:00", "=B2"]]), "recalculate"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
    "cut workbook": (workbook(A=SHEET)[:900], "not a readable xlsx"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_doubtful_form_names_its_cause(study, form):
    content, cause = REFUSED[form]
    study.write("table.csv", content)
    assert cause in study.fault("profiles.load=table.csv", "dsos=[]")


def test_the_keys_that_a_message_asks_for_settle_it(study):
    doubtful, sheets = REFUSED["doubtful mark"][0], REFUSED["two sheets"][0]
    assert_allclose(load_shape(study, doubtful, "profiles.load.decimal=,"), 1.25)
    assert_allclose(load_shape(study, sheets, "profiles.load.sheet=b"), LOAD)


@pytest.mark.parametrize(
    ("day", "hours"),
    [("2024-03-31", [0, 1, *range(3, 24)]), ("2024-10-27", [0, 1, 2, *range(2, 24)])],
)
def test_a_day_on_which_the_clocks_change(study, day, hours):
    values = np.linspace(0.5, 1, len(hours))
    content = csv([f"{day} {hour:02}:00" for hour in hours], values)
    hourly = ("horizon.period_hours=1", "profiles.wind={ clear_sky = {} }")
    assert_allclose(load_shape(study, content, *hourly, f"horizon.periods={len(hours)}"), values)
    refusal = study.fault("profiles.load=table.csv", *hourly, "horizon.periods=24")
    assert f"set horizon.periods = {len(hours)}" in refusal


def test_a_day_is_picked_from_a_finer_and_longer_table(study):
    times = [f"{day}.03.2024 {hour:02}:00" for day in (13, 14, 15) for hour in range(24)]
    keys = ("profiles.load.day=2024-03-14", "profiles.load.step_hours=1")
    shape = load_shape(study, csv(times, np.arange(72) / 100), *keys)
    assert_allclose(shape, [0.265, 0.325, 0.385, 0.445])


def test_dates_that_can_be_read_both_ways_are_refused(study):
    days = ("01/02/2024", "02/01/2024")
    times = [f"{day} {hour:02}:00" for day in days for hour in (0, 6, 12, 18)]
    study.write("table.csv", csv(times, LOAD * 2))
    refusal = study.fault("profiles.load=table.csv", "profiles.load.day=2024-02-01")
    assert "day first or with the month first" in refusal


def test_scenarios_are_matched_by_name_and_not_by_position(study):
    study.write("wind.csv", "hour,WINDY,Calm\n" + "".join(f"{t},0.9,0.{t}\n" for t in PERIODS))
    study.write("odds.csv", "Szenario;Probability;Note\nwindy;40 %;new\ncalm;60 %;old\n")
    tso = study.tso("profiles.wind=wind.csv", "horizon.probabilities=odds.csv")
    assert_allclose(tso.network.plants[0].available_mw, [[10, 20, 30, 40], [90] * 4])
    assert tso.horizon.probabilities == (0.6, 0.4)


def test_scenario_names_in_an_unnamed_code_page_are_refused(study):
    study.write("odds.csv", "scenario,probability\nШтиль,0.5\nВетер,0.5\n".encode("cp1251"))
    assert "code page" in study.fault("horizon.scenarios=2", "horizon.probabilities=odds.csv")


@pytest.mark.parametrize(
    ("header", "speed"), [("v", 9), ("v [km/h]", 32.4), ("wind_kmh", 32.4), ("v\n-,kn", 17.49460)]
)
def test_wind_speed_is_converted_from_its_unit(study, header, speed):
    study.write("wind.csv", csv(values=[speed] * 4, header=f"period,{header}"))
    plant = study.tso("profiles.wind=wind.csv", "profiles.wind.turbine={}").network.plants[0]
    assert_allclose(plant.available_mw, 100 * (9**3 - 3**3) / (12**3 - 3**3), rtol=1e-5)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t,1,2,3", "80,150.5,60"),
        ("t,G3,Gen 1,generator 2", "60,80,150.5"),
        ("t,1 [kW],2 [GW],3 (MW)", '"80,000.0",0.1505,60'),
        ("t,1,2,3\n,MWh,MWh,kWh", "480,903,360000"),
    ],
)
def test_a_market_schedule_is_read_in_mw(study, header, row):
    study.write("market.csv", csv(values=[row] * 4, header=header))
    assert_allclose(study.tso("tso.generation.market=market.csv").market_mw, [[80, 150.5, 60]] * 4)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("t,1,2", "80,150", "no column for generator 3"),
        ("t,1,2,4", "80,150,60", "no generator 4"),
        ("t,1,2,3", "80,1500,60", "outside its 10 to 300 MW"),
        ("t,1,2,3 [%]", "80,150,60", "It holds shares"),
    ],
)
def test_a_wrong_market_schedule_is_refused(study, header, row, cause):
    study.write("market.csv", csv(values=[row] * 4, header=header))
    assert cause in study.fault("tso.generation.market=market.csv")


def test_any_numbers_come_back_from_any_dialect(tmp_path):
    chance = random.Random(5)
    for _ in range(60):
        rows, columns = chance.randint(2, 9), chance.randint(1, 4)
        values = [
            [round(chance.uniform(-3e3, 3e3), 2) for _ in range(columns)] for _ in range(rows)
        ]
        delimiter, marks = chance.choice([(",", "."), (";", ",."), (";", ".,"), ("\t", ", ")])
        local = str.maketrans({".": marks[0], ",": marks[1:]})
        lines = [delimiter.join(f"c{i}" for i in range(columns + 1))]
        for i, row in enumerate(values):
            lines.append(delimiter.join([str(i), *(f"{v:,.2f}".translate(local) for v in row)]))
        text = chance.choice(["", "Title\n\n"]) + chance.choice(["\n", "\r\n", "\n\n"]).join(lines)
        (tmp_path / "t.csv").write_bytes(text.encode(chance.choice(["utf-8-sig", "utf-16"])))
        assert read_table(tmp_path / "t.csv").numbers(range(1, columns + 1)).tolist() == values
