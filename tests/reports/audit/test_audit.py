"""The audit of a real run, and of copies of it that are spoiled in one way each."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridpact
from gridpact.audit.states import NORMAL, States
from gridpact.reports.audit.report import AuditReport
from gridpact.reports.audit.run import audit_run
from gridpact.reports.run_files import federation_of
from gridpact.scenarios.load import load_tso
from gridpact.schemas.errors import InputError


@pytest.fixture
def run(demo_run, tmp_path):
    return shutil.copytree(demo_run, tmp_path / "run")


@pytest.fixture(scope="module")
def case(demo_run):
    return load_tso(demo_run / "inputs" / "scenario.toml")


def audit(*arguments):
    command = [sys.executable, "-m", "gridpact", "audit", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def states_of(run, operator):
    return States.load(run / "operators" / operator / "states.npz")


def store(run, operator, states):
    states.save(run / "operators" / operator / "states.npz")


def row_of(states, outage=NORMAL):
    """In the second scenario and the third period."""
    (row,) = np.flatnonzero(
        (states.scenario == 1) & (states.period == 2) & (states.outage == outage)
    )
    return row


def test_the_demo_passes_in_every_state(demo_run, case):
    done = audit(demo_run, "--json")
    report, day = json.loads(done.stdout), len(case.horizon.scenarios) * case.horizon.periods
    assert (done.returncode, report["passed"], report["not_audited"]) == (0, True, {})
    counts = [operator["states"] for operator in report["operators"]]
    assert counts == [day * (1 + len(case.outages)), day, day]
    assert AuditReport.load(demo_run) == AuditReport.model_validate(report)


def test_the_worst_margin_is_that_of_the_stored_voltages(demo_run, case):
    report, vm_pu = audit_run(demo_run), states_of(demo_run, "tso").vm_pu
    buses, margins = case.network.grid.buses, report.operators[0].margins
    room = min((vm_pu - buses.vm_min_pu).min(), (buses.vm_max_pu - vm_pu).min())
    assert -margins["voltage"].excess_pu == pytest.approx(room, abs=1e-6)
    assert {"balance", "flow", "generator", "ramp", "corrective", "delivery"} <= set(margins)
    assert "Worst margins" in "\n".join(report.lines())


def test_an_altered_dispatch_fails_and_names_its_state(run, case):
    states, outage = states_of(run, "tso"), case.outages[1]
    states.generator_mw[row_of(states, outage), 5] += 0.05
    store(run, "tso", states)
    done = audit(run)
    assert done.returncode == 3
    state = f"scenario {case.horizon.scenarios[1]}, period 3, outage of branch {outage + 1})"
    assert "Audit FAILED for tso." in done.stdout
    assert "balance" in done.stderr and state in done.stderr


@pytest.mark.parametrize("column", ["plant_mvar", "charge_mw", "shift_mw", "tap_ratio", "vm_pu"])
def test_an_altered_dso_fails_alone(run, case, column):
    states = states_of(run, "south")
    getattr(states, column)[row_of(states), 0] += 0.01
    store(run, "south", states)
    report = audit_run(run)
    assert [each.name for each in report.operators if not each.passed] == ["south"]
    assert f"scenario {case.horizon.scenarios[1]}, period 3, no outage" in report.failures()[0]


def test_a_missing_state_is_named(run, case):
    states = states_of(run, "tso")
    store(run, "tso", states.take(np.arange(len(states)) != row_of(states, case.outages[0])))
    assert audit_run(run).failures() == [
        f"tso: a state is missing (scenario {case.horizon.scenarios[1]}, period 3, "
        f"outage of branch {case.outages[0] + 1})"
    ]


def test_states_that_are_gone_or_damaged_fail_their_operator(run):
    states = states_of(run, "tso")
    store(run, "tso", states.take(np.zeros(len(states), dtype=bool)))
    (run / "operators/north/states.npz").unlink()
    (run / "operators/south/states.npz").write_bytes(b"PK\x03\x04 cut short")
    tso, north, south = audit_run(run).operators
    assert tso.violations.counts == {"missing_state": len(states)}
    assert "cannot be read" in north.problem and "cannot be read" in south.problem


def test_sound_states_must_also_be_those_that_were_agreed(run):
    store(run, "north", states_of(run, "south"))
    states = states_of(run, "tso")
    store(run, "tso", replace(states, interface_mvar=states.interface_mvar + 0.02))
    tso, north, _ = audit_run(run).operators
    assert "delivery" in tso.violations.counts and "delivery" in north.violations.counts


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("operators/tso/generators.csv", lambda t: t.assign(p_mw=t.p_mw + (t.index == 1)), "p_mw"),
        ("operators/north/stores.csv", lambda table: table.drop(index=0), "a row is missing"),
        ("operators/tso/buses.csv", lambda table: pd.concat([table, table[:1]]), "one too many"),
        ("interface.csv", lambda t: t.assign(q_set_mvar=t.q_set_mvar + (t.index == 0)), "q_set"),
    ],
)
def test_an_altered_table_fails_and_names_its_row(run, file, change, words):
    change(pd.read_csv(run / file)).to_csv(run / file, index=False)
    report = audit_run(run)
    (failure,) = report.failures()
    assert not report.passed and file in report.headline()
    assert failure.startswith(file) and words in failure and "period 1" in failure


def test_a_table_may_be_sorted_and_saved_again_but_not_lost(run):
    path = run / "operators/tso/generators.csv"
    table = pd.read_csv(path).sort_values("p_mw")
    table.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")
    assert audit_run(run).passed
    path.unlink()
    assert list(audit_run(run).table_faults) == ["operators/tso/generators.csv"]


def test_an_outside_dso_is_named_as_not_audited(run):
    scenario = run / "inputs" / "scenario.toml"
    scenario.write_text(scenario.read_text().replace('file = "south.toml"', 'command = ["sim"]'))
    shutil.rmtree(run / "operators" / "south")
    (run / "summary.json").unlink()  # its verdict was that of a grid with south attached
    assert federation_of(run).dsos[1].kind == "command"
    report = audit_run(run)
    assert report.passed and [each.name for each in report.operators] == ["tso", "north"]
    assert report.headline().endswith("Not audited: south.")
    assert "stores no states" in report.lines()[2]


def test_a_folder_without_a_finished_run_is_refused(run, tmp_path):
    with pytest.raises(InputError, match="is not the folder of a run"):
        audit_run(tmp_path)
    journal = run / "journal.msgpack"
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size // 2])
    with pytest.raises(InputError, match="did not finish"):
        audit_run(run)


def test_the_delivered_flows_are_those_of_the_joined_grid(demo_run):
    report, summary = audit_run(demo_run), gridpact.Summary.load(demo_run)
    assert report.delivered.secure and report.delivered.states == report.joined.states
    worst_mw = max(dso.gap_mw.worst for dso in summary.dsos.values())
    assert report.delivered.worst_gap_mw == pytest.approx(worst_mw)
