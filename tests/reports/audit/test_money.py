"""Any sum of money that is altered in a run's folder fails the audit."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import gridpact
from gridpact.audit.states import States
from gridpact.reports.audit.run import audit_run

RESULT = "operators/tso/result.json"


@pytest.fixture
def run(demo_run, tmp_path):
    return shutil.copytree(demo_run, tmp_path / "run")


def add_ten_eur(path, place):
    stored = figures = json.loads(path.read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in parents:
        figures = figures[key]
    figures[last] += 10
    path.write_text(json.dumps(stored))


@pytest.mark.parametrize(
    ("file", "place"),
    [
        ("summary.json", "costs.system_eur"),
        ("summary.json", "costs.by_part_eur.redispatch"),
        ("summary.json", "costs.gains_eur.north"),
        ("summary.json", "dsos.south.p_paid_eur"),
        ("summary.json", "settlement.net_eur"),
        ("summary.json", "joined.insecure_states"),
        (RESULT, "market_cost_eur"),
        (RESULT, "stages.0.plan.cost_eur.curtailment"),
        (RESULT, "stages.1.payments_eur.south.2"),
        (RESULT, "confirmed.cost_eur.post_outage"),
        (RESULT, "uncoordinated.cost_eur.redispatch"),
    ],
)
def test_an_altered_figure_is_named(run, file, place):
    add_ten_eur(run / file, place)
    report = audit_run(run)
    assert not report.passed and file in report.figure_faults


def test_an_altered_saving_or_settlement_row_exits_3(run):
    def audit():
        command = [sys.executable, "-m", "gridpact", "audit", run]
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    add_ten_eur(run / "summary.json", "costs.saving_eur")
    done = audit()
    assert done.returncode == 3 and "summary.json: costs.saving_eur is" in done.stderr
    table = pd.read_csv(run / "settlement.csv")
    table.loc[3, "p_received_eur"] += 0.5
    table.to_csv(run / "settlement.csv", index=False)
    done = audit()
    assert done.returncode == 3 and "settlement.csv: p_received_eur" in done.stderr
    assert "dso north, period 4" in done.stderr


@pytest.mark.parametrize("file", ["tso/uncoordinated", "tso/stage_q", "north/uncoordinated"])
def test_the_states_behind_a_cost_must_hold_too(run, file):
    path = run / "operators" / f"{file}.npz"
    states = States.load(path)
    states.vm_pu[0, 5] += 0.01
    states.save(path)
    assert f"operators/{file}.npz" in audit_run(run).figure_faults


def test_the_gains_add_up_to_the_saving(demo_run):
    summary = gridpact.Summary.load(demo_run)
    costs, dsos_eur = summary.costs, sum(dso.dispatch_cost_eur for dso in summary.dsos.values())
    assert costs.system_eur == pytest.approx(costs.confirmed_eur + dsos_eur)
    assert costs.saving_eur == pytest.approx(costs.uncoordinated_eur - costs.system_eur)
    assert sum(costs.gains_eur.values()) == pytest.approx(costs.saving_eur)
