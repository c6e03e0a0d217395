"""Exported states of a real run, solved again by PYPOWER from a flat start."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from support.pypower_flow import pypower_case

from gridpact.audit.states import NORMAL, States
from gridpact.reports.export import StateChoice, export_state
from gridpact.reports.run_files import case_of, federation_of
from gridpact.schemas.errors import InputError


def solved_afresh(path):
    case = pypower_case(path.read_text())
    stored = case["gen"].copy()
    case["bus"][:, 7], case["bus"][case["bus"][:, 1] != 3, 8] = 1.0, 0.0
    case["gen"][:, 2] = 0.0
    result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    np.testing.assert_allclose(result["gen"][:, 1:3], stored[:, 1:3], atol=1e-4 * case["baseMVA"])
    return result


def assert_within_limits(result):
    bus, gen, branch = result["bus"], result["gen"], result["branch"]
    slack_mva = 1e-4 * result["baseMVA"]
    assert (bus[:, 12] - 1e-4 <= bus[:, 7]).all() and (bus[:, 7] <= bus[:, 11] + 1e-4).all()
    assert (gen[:, [9, 4]] - slack_mva <= gen[:, 1:3]).all()
    assert (gen[:, 1:3] <= gen[:, [8, 3]] + slack_mva).all()
    voltage = dict(zip(bus[:, 0], bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), strict=True))
    for start, end, r, x, _, rating, _, _, ratio, shift, status in branch[:, :11]:
        behind_tap = voltage[start] / ((ratio or 1) * np.exp(1j * np.radians(shift)))
        current_mva = abs((behind_tap - voltage[end]) / complex(r, x)) * result["baseMVA"]
        assert not (status and rating) or current_mva <= rating + slack_mva


@pytest.mark.parametrize(("operator", "count"), [("tso", 20), ("north", 4), ("south", 4)])
def test_pypower_finds_the_same_voltages_and_no_violation(demo_run, tmp_path, operator, count):
    states = States.load(demo_run / "operators" / operator / "states.npz")
    for row in np.random.default_rng(1).choice(len(states), count, replace=False):
        outage = states.outage[row]
        choice = StateChoice(
            operator,
            str(states.scenario[row] + 1),
            states.period[row] + 1,
            None if outage == NORMAL else str(outage + 1),
        )
        export_state(demo_run, choice, tmp_path / "state.m")
        result = solved_afresh(tmp_path / "state.m")
        np.testing.assert_allclose(result["bus"][:, 7], states.vm_pu[row], atol=1e-5)
        np.testing.assert_allclose(result["bus"][:, 8], states.va_deg[row], atol=1e-3)
        assert_within_limits(result)
        if operator == "tso":
            opened = np.flatnonzero(result["branch"][:, 10] == 0).tolist()
            assert opened == ([] if outage == NORMAL else [outage])


def test_the_command_takes_a_scenario_by_name(demo_run, tmp_path):
    federation, path = federation_of(demo_run), tmp_path / "new" / "1 state.m"
    name, outage = federation.horizon.scenarios[1], case_of(federation, federation.tso).outages[0]
    command = [sys.executable, "-m", "gridpact", "export", demo_run, "--operator", "tso"]
    command += ["--scenario", name, "--period", "2", "--outage", str(outage + 1), "-o", path]
    subprocess.run(command, capture_output=True, timeout=300, check=True)
    export_state(demo_run, StateChoice("tso", "2", 2, str(outage + 1)), tmp_path / "other.m")
    by_name, by_number = (re.sub("%.*", "", p.read_text()) for p in (path, tmp_path / "other.m"))
    assert by_name == by_number.replace("= other", "= case_1_state")


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        (StateChoice("nort", "1", 1), "--operator.*north"),
        (StateChoice("tso", "0", 1), "--scenario.*Give 1 to"),
        (StateChoice("tso", "1", 0), "--period.*Give 1 to"),
        (StateChoice("tso", "1", 1, "88"), "--outage.*Use one of"),
        (StateChoice("north", "1", 1, "1"), "--outage.*Leave it out"),
    ],
)
def test_a_state_that_the_run_does_not_have_is_refused(demo_run, tmp_path, choice, words):
    with pytest.raises(InputError, match=words):
        export_state(demo_run, choice, tmp_path / "state.m")
    assert not list(tmp_path.iterdir())


def test_a_missing_state_is_not_exported(demo_run, tmp_path):
    path = shutil.copytree(demo_run, tmp_path / "run") / "operators" / "north" / "states.npz"
    states = States.load(path)
    states.take(states.period != 0).save(path)
    with pytest.raises(InputError, match="no state for north, scenario 1, period 1"):
        export_state(tmp_path / "run", StateChoice("north", "1", 1), tmp_path / "state.m")


def test_a_file_of_the_users_is_not_overwritten(demo_run, tmp_path):
    (tmp_path / "grid.m").write_text("mine")
    with pytest.raises(InputError, match="not an earlier export"):
        export_state(demo_run, StateChoice("tso", "1", 1), tmp_path / "grid.m")
    assert (tmp_path / "grid.m").read_text() == "mine"
