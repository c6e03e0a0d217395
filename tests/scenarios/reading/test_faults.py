"""A bad scenario is refused with file, place and remedy, and never with a traceback."""

import random
from pathlib import Path

import pytest
from support.small_study import FILES, gridpact

from gridpact.scenarios.spec.json_schema import json_schema
from gridpact.schemas.errors import InputError

# The file and its change, then the place, problem and remedy that must be named.
MISTAKES = {
    "missing file": (
        ("tso.toml", '"matpower:case9"', '"north.m"'),
        ("grid (line 1)", "There is no file", "Correct the path"),
    ),
    "misspelt key": (
        ("town.toml", "copies", "coppies"),
        ("coppies (line 2)", "no key 'coppies'", "Write 'copies'"),
    ),
    "key without its unit": (
        ("town.toml", "capacity_mw", "capacity"),
        ("plants[1].capacity (line 3)", "no key", "Write 'capacity_mw'"),
    ),
    "unknown bus of a DSO": (
        ("scenario.toml", "bus = 5", "bus = 55"),
        ("dsos[1].bus (line 11)", "no bus 55", "from 1 to 9"),
    ),
    "unknown bus of a plant": (
        ("town.toml", "bus = 18", "bus = 34"),
        ("plants[1].bus (line 3)", "no bus 34", "from 1 to 33"),
    ),
    "wrong profile length": (
        ("scenario.toml", "0.5, 0.8, ", ""),
        ("profiles.load (line 14)", "needs 4 values of 6 h each, and there are 2", "per period"),
    ),
    "probabilities": (
        ("scenario.toml", "0.25]", "0.35]"),
        ("horizon.probabilities (line 7)", "sum to 1.1", "sum to 1"),
    ),
    "per cent for shares": (
        ("scenario.toml", "0.7, 0.8]", "70, 80]"),
        ("profiles.wind (line 15)", "to 80", "scale = 0.01"),
    ),
    "number in quotes": (
        ("town.toml", "= 20", '= "20"'),
        ("copies (line 2)", "not allowed", "no quotes"),
    ),
    "decimal comma": (
        ("scenario.toml", "6.0", "6,0"),
        ("line 5", "not valid TOML", "decimal point"),
    ),
    "newer format": (
        ("scenario.toml", 'name = "small"', "format = 2"),
        ("format (line 1)", "reads format 1", "upgrade"),
    ),
    "rating too small to divide by": (
        ("tso.toml", "[loads]", "ratings.scale = 1e-320\n[loads]"),
        ("ratings (line 4)", "rating of branch 1, 2", "in MVA"),
    ),
    "outage that splits the grid": (
        ("tso.toml", "[2, 3]", "[2, 7]"),
        ("outages.branches (line 8)", "branch 7 (8-2) would split the grid", "Remove it"),
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_with_file_place_and_remedy(study, mistake):
    change, (place, problem, remedy) = MISTAKES[mistake]
    study.edit(*change)
    (fault,) = study.faults()
    assert (Path(fault.file).name, fault.place) == (change[0], place)
    assert problem in fault.problem
    assert remedy in fault.remedy


def test_run_exits_2_with_all_faults_before_it_starts_anything(study, tmp_path):
    chosen = ("misspelt key", "unknown bus of a DSO", "wrong profile length", "probabilities")
    for mistake in chosen:
        study.edit(*MISTAKES[mistake][0])
    study.edit("tso.toml", "branches = [2, 3]", 'table = "outages.csv"')
    done = gridpact("run", study.folder, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 5
    assert all(MISTAKES[mistake][1][0] in done.stderr for mistake in chosen)
    assert "outages.table (line 8): There is no file" in done.stderr
    assert not (tmp_path / "out").exists()


def test_check_refuses_a_grid_whose_power_flow_has_no_solution(study):
    done = gridpact("check", study.folder, "--set", "town.loads.scale=9")
    assert done.returncode == 2
    assert "town.toml, grid: The power flow finds no solution in period 3" in done.stderr


@pytest.mark.parametrize("name", ["<b>Süd</b>", "=1+1", "../x", "a b", "TSO", "broker", "nul", ""])
def test_a_name_that_cannot_be_a_folder_is_refused_for_an_operator(study, name):
    study.edit("scenario.toml", 'name = "town"', f'name = "{name}"\nfile = "town.toml"')
    assert "dsos[1].name (line 10)" in study.fault()


@pytest.mark.parametrize("name", ["<b>Süd</b>", "=1+1", "../x"])
def test_other_names_stay_text(study, name):
    study.edit("scenario.toml", '"small"', f'"{name}"')
    study.edit("scenario.toml", '"calm"', f'"{name}"')
    study.edit("town.toml", '"mill"', f'"{name}"')
    checked = study.check()
    assert checked.federation.name == checked.federation.horizon.scenarios[0] == name
    assert checked.cases[1].network.plants[0].name == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_toml_is_read_as_windows_saves_it(study, encoding, line_end):
    text = FILES["town.toml"].replace("mill", "Mühle").replace("\n", line_end)
    study.write("town.toml", text.encode(encoding))
    assert study.dso().network.plants[0].name == "Mühle"


def test_toml_in_an_unnamed_code_page_is_refused(study):
    study.write("town.toml", FILES["town.toml"].replace("mill", "Ветер").encode("cp1251"))
    assert "line 3: The text is in a code page" in study.fault()


def test_files_that_are_based_on_each_other_are_refused(study):
    study.write("town.toml", 'based_on = "other.toml"')
    study.write("other.toml", 'based_on = "town.toml"')
    assert "based on each other" in study.fault()


def every_key(table, definitions, prefix):
    for name, key in table["properties"].items():
        yield f"{prefix}{name}"
        forms = {"": key, ".1": key.get("items"), ".wind": key.get("additionalProperties")}
        for suffix, form in forms.items():
            if isinstance(form, dict) and "$ref" in form:
                inner = definitions[form["$ref"].rpartition("/")[2]]
                yield from every_key(inner, definitions, f"{prefix}{name}{suffix}.")


ODD_VALUES = [
    *("0", "-1", "1", "2", "0.5", "1e300", "nan", "inf", "99999999999999999999999", "true"),
    *('""', "x", "wind", "tso.toml", ".", "2024-01-01", "12:00:00", '"\\u0000"'),
    *("[]", "[1]", "[[]]", '[1, "a"]', "[0.5, 0.5]", "{}", "[{}]", "{ a = 1 }", "[{ id = 1 }]"),
]


def test_no_value_of_any_key_ends_in_a_traceback(study):
    keys = []
    for kind, prefix in (("scenario", ""), ("tso", "tso."), ("dso", "town.")):
        schema = json_schema(kind)
        keys += every_key(schema, schema["$defs"], prefix)
    chance, refused = random.Random(1), 0
    for _ in range(150):
        overrides = [f"{key}={chance.choice(ODD_VALUES)}" for key in chance.sample(keys, 3)]
        try:
            study.check(*overrides)
        except InputError as error:
            refused += 1
            assert error.faults, overrides
            assert all(fault.file and fault.remedy for fault in error.faults), overrides
    assert refused > 100
