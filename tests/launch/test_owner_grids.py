"""Whole runs on grids as their owners hold them."""

import json
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from support.breaker_ring import breaker_ring
from support.powsybl_files import bundled, exported

from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid

SCENARIO = """
horizon = {{ periods = 1, period_hours = 1.0 }}
tso.file = "tso.toml"
dsos = [{{ name = "town", bus = {bus}, file = "town.toml", replaces_load = false }}]
"""


def gridpact(*arguments):
    command = [sys.executable, "-m", "gridpact", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr


def run(folder, bus, tso, town):
    for name, text in (("scenario", SCENARIO.format(bus=bus)), ("tso", tso), ("town", town)):
        (folder / f"{name}.toml").write_text(text)
    out = folder.with_name("out")
    gridpact("run", folder, "--out", out, "--solver", "casadi", "--jobs", "1")
    return out


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scenario").mkdir()
    return tmp_path / "scenario"


def test_a_run_uses_the_owners_ids_and_keeps_a_cgmes_folder(folder, tmp_path):
    with zipfile.ZipFile(exported(bundled("ieee9"), tmp_path / "model.zip")) as archive:
        archive.extractall(folder / "model")
    feeder = bundled("eurostag_tutorial_example1_network")
    feeder.remove_elements("GEN2")
    exported(feeder, folder / "town.xiidm")
    tso = 'grid = "model"\ngeneration.energy_eur_per_mwh = 30\noutages.branches = ["L7-8-0"]'
    tso += "\nloads.scale = 0.5"
    town = 'grid = "town.xiidm"\nloads.scale = 0.01\nsubstation.rating_mva = 200'
    town += "\nvoltage = { min_pu = 0.8, max_pu = 1.25 }"
    out = run(folder, '"B5"', tso, town)
    shutil.rmtree(folder)
    assert "B5" in set(pd.read_csv(out / "operators/tso/buses.csv").bus)
    assert {"NLOAD", "interface"} <= set(pd.read_csv(out / "operators/town/buses.csv").bus)
    state = ("--scenario", "s1", "--period", "1", "--outage", "L7-8-0")
    gridpact("export", out, "--joined", *state, "-o", tmp_path / "joined.m")
    joined = read_grid(tmp_path / "joined.m")
    (out_of_service,) = (~joined.branches.in_service).nonzero()[0]
    assert joined.branches.name[out_of_service].startswith("L7-8-0")
    assert solve_power_flow(joined).vm_pu == pytest.approx(joined.buses.vm_pu, abs=1e-4)


def test_a_tso_with_breakers_as_branches_and_no_costs_is_secured(folder):
    (folder / "ring.m").write_text(breaker_ring(8, 2e-9, prices=(0, 0)))
    tso = 'grid = "ring.m"\noutages.branches = [1, 2, 5]\nloads.scale = 0.5'
    out = run(folder, 4, tso, 'grid = "matpower:case33bw"\nvoltage.min_pu = 0.85')
    joined = json.loads((out / "summary.json").read_text())["joined"]
    assert (joined["secure"], joined["states"]) == (True, 4)
