"""The example in which five kinds of DSO take part in one run."""

import csv
import shutil

import pytest
from support.federation import finish, start

from gridpact import InputError, read_record
from gridpact.federates.adapter_check import check_adapters
from gridpact.scenarios.load import load_federation

for package in ("pandapower", "opendssdirect", "helics", "casadi"):
    pytest.importorskip(package)

NAMES = ["builtin", "pandapower", "opendss", "helics", "bare"]
SHORT = ["--solver", "casadi", "--set", "horizon.only_scenarios=windy"]
SHORT += ["--set", "faults.join_timeout_s=600", "--set", "helics.options.join_timeout_s=600"]


def test_all_five_offer_and_deliver_in_one_run(example, tmp_path):
    two_periods = ["--set", "horizon.first_period=2"]
    code, output = finish(
        start("run", example, "--out", tmp_path / "out", *SHORT, *two_periods), 900
    )
    assert code == 0, output
    with (tmp_path / "out" / "interface.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["dso"] for row in rows[::2]] == NAMES
    for row in rows:
        low, agreed, high, delivered = (
            float(row[f"p_{key}_mw"]) for key in ("min", "set", "max", "delivered")
        )
        assert low - 1e-4 <= agreed <= high + 1e-4 and high - low > 1
        # A price of 30 EUR/MWh outweighs the penalty up to 0.15 MW in each of at most 8 feeders.
        assert delivered == pytest.approx(agreed, abs=1.5)
    assert (tmp_path / "out" / "operators" / "opendss" / "dispatch.csv").is_file()
    assert read_record(tmp_path / "out").confirmation.secure


def test_all_five_conform(example):
    one_period = ["--set", "horizon.first_period=3"]
    code, output = finish(start("conform", example, *SHORT, *one_period), 900)
    assert code == 0, output
    assert all(name in output for name in NAMES)


def test_a_misspelt_key_of_an_adapter_is_found_with_its_file_and_line(example, tmp_path):
    folder = shutil.copytree(example, tmp_path / "example")
    for name, right, wrong in (
        ("opendss.toml", "copies", "copeis"),
        ("pandapower.toml", '"solar"', '"sollar"'),
        ("scenario.toml", "{ command", "{ comand"),
    ):
        (folder / name).write_text((folder / name).read_text().replace(right, wrong))
    with pytest.raises(InputError) as caught:
        check_adapters(load_federation(folder))
    opendss, pandapower, helics = map(str, caught.value.faults)
    assert "opendss.toml, copeis (line 2)" in opendss and "Write 'copies'" in opendss
    assert "plants[2].profile (line 5)" in pandapower and "Write 'solar'" in pandapower
    assert "scenario.toml, dsos[4].options.comand (line " in helics
