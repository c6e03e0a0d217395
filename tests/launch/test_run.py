"""Whole runs, as real processes."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.federation import TOY_OPERATORS, calls, write_scenario

import gridpact
from gridpact.launch.processes.manager import Processes
from gridpact.scenarios.load import find_scenario
from gridpact.schemas.errors import InputError, OperatorError


def run(scenario, out, **options):
    return gridpact.run(scenario, out, progress=False, **options)


def test_a_script_without_a_main_guard_runs_beside_files_that_hide_packages(tmp_path):
    write_scenario(tmp_path, order="q", dsos={"north": {}})
    (tmp_path / "msgpack.py").write_text("raise SystemExit('the wrong msgpack')")
    script = tmp_path / "scripts" / "plan.py"
    script.parent.mkdir()
    script.write_text("import gridpact\nprint(gridpact.run('scenario.toml', 'out').status)\n")
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.stdout == "done\n", done.stderr


@pytest.mark.parametrize(
    ("action", "exit_code", "words"),
    [
        ("fail", 1, "IPOPT found no optimum in scenario s2"),
        ("violate", 3, "voltage at bus 18 is 0.89 p.u. in period 2"),
        ("stumble", 1, "ZeroDivisionError: division by zero"),
    ],
)
def test_an_operators_error_ends_the_run_with_its_name_and_step(tmp_path, action, exit_code, words):
    scenario = write_scenario(tmp_path, dsos={"north": {"on": {"offer_q": action}}})
    with pytest.raises(OperatorError) as raised:
        run(scenario, tmp_path / "out")
    assert str(raised.value) == f"north, step offer_q: {words}"
    summary = gridpact.Summary.load(tmp_path / "out")
    assert raised.value.exit_code == summary.exit_code == exit_code
    assert summary.error == str(raised.value)
    assert calls(tmp_path / "out", "north") == ["offer_p", "offer_q"]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"class": "no_such_module:Dso"}, "No module named 'no_such_module'"),
        ({"command": ["no-such-program"]}, "no-such-program: cannot be started"),
    ],
)
def test_an_operator_that_cannot_be_started_is_bad_input(tmp_path, entry, words):
    scenario = write_scenario(tmp_path, dsos={"north": {"entry": entry}})
    with pytest.raises(gridpact.GridpactError, match=words) as raised:
        run(scenario, tmp_path / "out")
    assert raised.value.exit_code == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"overrides": ["horizon.peroids=4"]}, "peroids"),
        ({"overrides": ["horizon.probabilities=[0.5, 0.6]"]}, "probabilities"),
        ({"solver": "baron"}, "'baron' is unknown"),
        ({"jobs": 0}, "--jobs"),
        ({"listen": "tcp://*:5555"}, "must be encrypted"),
    ],
)
def test_bad_input_starts_no_process_and_makes_no_folder(tmp_path, monkeypatch, options, words):
    monkeypatch.setattr(Processes, "__enter__", lambda _: pytest.fail("a process was started"))
    with pytest.raises(InputError, match=words):
        run(write_scenario(tmp_path), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("scenario.toml", '"tso.toml"', '"lost.toml"', "lost.toml"),
        ("north.toml", "copies =", "coppies =", "copies"),
        ("scenario.toml", "bus = 3\n", "bus = 333\n", "333"),
        ("scenario.toml", "load = [", "load = [0.5, ", "load"),
        ("scenario.toml", "probabilities = [0.", "probabilities = [0.1", "probabilities"),
    ],
)
def test_a_bad_scenario_is_named_before_any_process_starts(
    tmp_path, monkeypatch, file, old, new, words
):
    demo = shutil.copytree(find_scenario("demo").parent, tmp_path / "demo")
    (demo / file).write_text((demo / file).read_text().replace(old, new))
    monkeypatch.setattr(Processes, "__enter__", lambda _: pytest.fail("a process was started"))
    with pytest.raises(InputError, match=words) as raised:
        run(demo, tmp_path / "out", solver="casadi")
    fault = raised.value.faults[0]
    assert (Path(fault.file).name, raised.value.exit_code) == (file, 2)
    assert "line" in fault.place
    assert fault.remedy
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("resume", [False, True])
def test_a_folder_of_other_files_is_left_alone(tmp_path, resume):
    scenario = write_scenario(tmp_path / "inputs")
    with pytest.raises(InputError, match="is not empty"):
        run(scenario, tmp_path, resume=resume)
    assert [path.name for path in tmp_path.rglob("*")] == ["inputs", "scenario.toml"]


def test_what_a_users_class_leaves_in_a_cycle_is_finalised_when_its_process_ends(tmp_path):
    notes = tmp_path / "notes.txt"
    (tmp_path / "untidy.py").write_text(
        "import runpy\n"
        f"Dso = runpy.run_path({str(TOY_OPERATORS)!r})['ToyDso']\n"
        "class Notes:\n"
        "    def __init__(self):\n"
        f"        self.itself, self.file = self, open({str(notes)!r}, 'wb', buffering=0)\n"
        "    def __del__(self):\n"
        "        self.file.write(b'kept')\n"
        "notes = Notes()\n"
    )
    scenario = write_scenario(tmp_path, dsos={"north": {"entry": {"class": "untidy.py:Dso"}}})
    assert run(scenario, tmp_path / "out").status == "done"
    assert notes.read_text() == "kept"
