"""A run's verdict, against PYPOWER on the operators' own exports."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from support.joining import joined_flow, worst_excess
from support.pypower_flow import pypower_flow

import gridpact
from gridpact.audit.joined.flow import JoinedSystem
from gridpact.audit.joined.verdict import judge
from gridpact.reports.run_files import RunFiles

PEAK = ["horizon.first_period=5", "horizon.last_period=5", "horizon.only_scenarios=breezy"]


def excesses(run, scratch):
    case = gridpact.load_tso(run / "inputs")
    outages = [None, *(str(branch + 1) for branch in case.outages)]
    scenarios, periods = (
        range(1, n + 1) for n in (len(case.horizon.scenarios), case.horizon.periods)
    )
    states = itertools.product(scenarios, periods, outages)
    return np.array([worst_excess(run, scratch, *state) for state in states])


def test_pypower_finds_every_joined_state_of_the_demo_secure(demo_run, tmp_path):
    found, summary = excesses(demo_run, tmp_path), gridpact.Summary.load(demo_run)
    assert len(found) == 84 and found.max() <= 1e-3
    joined = summary.joined
    assert (joined.secure, joined.states, joined.outages, joined.branches) == (True, 84, 6, 88)
    assert (summary.status, joined.not_attached, summary.unconfirmed) == ("done", (), ())


def test_with_tap_changers_off_the_verdict_is_pypowers(tmp_path):
    overrides = [*PEAK, "dsos.controls.tap_changers=false"]
    summary = gridpact.run(
        "demo", tmp_path / "run", solver="casadi", jobs=1, overrides=overrides, progress=False
    )
    insecure = int((excesses(tmp_path / "run", tmp_path) > 1e-3).sum())
    assert summary.joined.insecure_states == insecure
    assert summary.exit_code == (3 if insecure else 0) and summary.audit.passed


def test_the_agreed_plan_alone_is_not_secure_with_the_feeders_attached(demo_run):
    """Step 4's states are what a run without step 6 would leave."""
    files = RunFiles(demo_run)
    feeders = [(case, files.states(name)) for name, case in files.dso_cases.items()]
    system = JoinedSystem(files.tso_case, feeders, files.delivered(files.tso_case))
    verdict = judge(system, files.states("tso", "stage_q.npz"))
    assert not verdict.secure and "flow" in verdict.violations.counts


def test_the_joined_export_is_the_same_state(demo_run, tmp_path):
    command = [sys.executable, "-m", "gridpact", "export", demo_run, "-o", tmp_path / "joined.m"]
    command += ["--scenario", "breezy", "--period", "5", "--outage", "1"]
    subprocess.run([*command, "--joined"], capture_output=True, timeout=300, check=True)
    text = (tmp_path / "joined.m").read_text()
    ours, theirs = pypower_flow(text), joined_flow(demo_run, tmp_path, 1, 5, "1")
    assert ours["bus"][:, 7] == pytest.approx(theirs["bus"][:, 7], abs=1e-5)
    assert ours["branch"][:, 13:15] == pytest.approx(theirs["branch"][:, 13:15], abs=0.01)
    assert "south: its 110 feeders in parallel" in text
    for neither_or_both in ([], ["--joined", "--operator", "tso"]):
        done = subprocess.run([*command, *neither_or_both], capture_output=True, timeout=300)
        assert done.returncode == 2 and b"either --operator or --joined" in done.stderr
