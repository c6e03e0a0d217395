"""What all studies share: the command, the folder of results, and the reuse of a run."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from gridpact import InputError
from gridpact.studies.catalog import STUDIES
from gridpact.studies.output import write_results
from gridpact.studies.results import Outcome, Results, table

OUTSIDE = "command=['{python}', 'elsewhere.py']"
SCRIPT_WITHOUT_A_MAIN_GUARD = """
import functools, os, pathlib, time
from gridpact.operators.planning.workers import Task
from gridpact.studies.variants.study_setup import StudySetup
from gridpact.scenarios.load import check_scenario

print("started", flush=True)
setup = StudySetup(check_scenario("tiny"), (), pathlib.Path(), "casadi", 2, None, None, False)
with setup.workers(setup.dso_cases()[0]) as workers:
    tasks = [Task("slow", functools.partial(time.sleep, 3)), Task("other", os.getpid)]
    print(workers.map(tasks, "")[1] != os.getpid())
"""


def python(folder, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def test_the_command_prints_the_table_that_it_writes(tiny_run, tmp_path):
    done = python(
        tmp_path, "-m", "gridpact", "study", "binding", tiny_run, "--out", "b", "--dso=town"
    )
    assert done.returncode == 0, done.stderr
    written = pd.read_csv(tmp_path / "b" / "dispatch.csv")
    printed = [line.split() for line in done.stdout.splitlines() if line.startswith("town")]
    assert [row[1] for row in printed] == written.setpoint.tolist() == ["binding", "non-binding"]
    assert [float(row[3]) for row in printed] == pytest.approx(written.dispatch_eur, abs=0.006)
    # With no --solver, it is the run's.
    assert json.loads((tmp_path / "b" / "study.json").read_text())["solver"] == "casadi"
    page = (tmp_path / "b" / "study.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;tiny" in page
    assert "<b>tiny" not in page


def test_further_cores_do_not_run_the_users_script_again(tiny, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT_WITHOUT_A_MAIN_GUARD)
    done = python(tmp_path, "script.py")
    assert done.stdout.split() == ["started", "True"], done.stderr


def test_earlier_results_are_never_overwritten(tiny_run, conduct):
    folder = conduct("effort", tiny_run).folder
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for out in (folder, folder / "problems.csv", tiny_run):
        with pytest.raises(InputError, match="--out"):
            conduct("flexibility", tiny_run, out=out)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "overrides", "options", "message"),
    [
        ("option", (), {}, "Write 'options' if you meant that"),
        ("options", (), {"dso": "twon"}, "Write 'town' if you meant that"),
        ("binding", (), {"dso": "tso"}, "No DSO is named 'tso'"),
        ("order", (), {"dso": "town"}, "is of all DSOs"),
        ("options", (), {"jobs": 0}, "--jobs"),
        ("options", (), {"solver": "cplex"}, "gekko or casadi"),
        ("effort", ("town.copise=2",), {}, "copies"),
        ("flexibility", ("dsos=[]",), {}, "There is no DSO"),
        ("cost-points", (f"town.{OUTSIDE}",), {}, "town is not built in"),
        ("order", (f"tso.{OUTSIDE}",), {}, "only the built-in TSO"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(
    name, overrides, options, message, tiny, conduct, tmp_path
):
    with pytest.raises(InputError, match=message):
        conduct(name, tiny, *overrides, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("override", "is_reused"), [("town.copies=10", True), ("town.copies=11", False)]
)
def test_a_run_serves_only_while_its_inputs_stay_the_same(override, is_reused, tiny_run, conduct):
    done = conduct("cost-points", tiny_run, override)
    runs = json.loads((done.folder / "study.json").read_text())["runs"]
    assert runs == [str(tiny_run)] * is_reused
    assert ("at its baseline" in done.text) is not is_reused


def test_a_run_of_another_solver_does_not_serve(tiny_run, conduct, tmp_path, capsys):
    copy = shutil.copytree(tiny_run, tmp_path / "copy")
    summary = json.loads((copy / "summary.json").read_text(encoding="utf-8"))
    (copy / "summary.json").write_text(json.dumps(summary | {"solver": "gekko"}))
    assert "at its baseline" in conduct("cost-points", copy).text
    assert "since it was solved with gekko" in capsys.readouterr().err


def test_an_edited_or_unfinished_run_is_refused(tiny_run, conduct, tmp_path):
    copy = shutil.copytree(tiny_run, tmp_path / "copy")
    town = copy / "inputs" / "town.toml"
    town.write_text(town.read_text().replace("copies = 10", "copies = 12"))
    with pytest.raises(InputError, match="has changed since the run began"):
        conduct("binding", copy)
    (copy / "journal.msgpack").unlink()
    with pytest.raises(InputError, match=r"has not finished.*--resume"):
        conduct("binding", copy)


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    rows = [
        {"dso": "=1+1", **Outcome().cells, "cost_eur": -2.5, "solves": 3},
        {"dso": "south", **Outcome("failed", "@SUM(A1)").cells},
    ]
    results = Results({"rows": table(rows, "dso", "cost_eur solves")}, [])
    write_results(tmp_path, STUDIES["binding"], "day", results)
    assert (tmp_path / "rows.csv").read_text().splitlines() == [
        "dso,outcome,cost_eur,solves,detail",
        "'=1+1,ok,-2.5,3,",
        "south,failed,,,'@SUM(A1)",
    ]
