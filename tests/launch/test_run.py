"""Whole runs, as real processes."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.bus import INTERFACE
from support.cheap import CheapDso
from support.federation import CHEAP, calls, finish, start, wait_until, write_scenario

import gridpact
from gridpact.brokers.keys import create_keys
from gridpact.launch.processes.manager import Processes
from gridpact.scenarios.load import find_scenario
from gridpact.schemas.errors import InputError, OperatorError

AS_COMMAND = {"entry": {"command": ["{python}", str(CHEAP)]}, "size": 20}


def run(scenario, out, **options):
    return gridpact.run(scenario, out, progress=False, **options)


def test_the_command_shows_progress_and_ends_with_the_answer(tmp_path):
    dsos = {"north": {}, "south": AS_COMMAND}
    scenario = write_scenario(tmp_path, tso={"result": "secure"}, dsos=dsos)
    out, temporary = tmp_path / "out", tmp_path / "tmp"
    code, output = finish(start("run", scenario, "--out", out, temporary=temporary))
    assert code == 0, output
    assert "tso: buy Q, working" in output
    assert "\x1b" not in output
    assert "so flexibility saves 768 EUR" in output
    assert "The grid is secure" in output
    assert (out / "interface.csv").read_text() == INTERFACE
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["costs"]["saving_eur"]) == ("done", 768.5)
    assert " ".join(summary["seconds_per_step"]) == (
        "join offer_p procure_p offer_q procure_q dispatch"
    )
    assert list(temporary.iterdir()) == []

    with pytest.raises(InputError, match="holds a run already"):
        run(scenario, out)
    assert run(out / "inputs", out, resume=True).costs.saving_eur == 768.5
    assert calls(out, "tso") == ["procure_p", "procure_q"]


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


def test_violated_limits_exit_3_and_say_where(tmp_path):
    scenario = write_scenario(tmp_path, tso={"result": "violated"}, dsos={"süd": {}})
    plain = {"PYTHONIOENCODING": "ascii"}
    code, output = finish(start("run", scenario, "--out", tmp_path / "o", extra_environment=plain))
    assert code == 3
    assert "s\\xfcd" in output
    assert "NOT secure" in output
    assert "branch 7 is 110 MVA" in output
    assert "scenario s1, period 2, outage of branch 3" in output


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


def test_a_remote_dso_is_waited_for_on_an_encrypted_bus(tmp_path):
    keys = tmp_path / "keys"
    for name in ("broker", "north"):
        create_keys(keys, name)
    dsos = {"north": {"entry": {"remote": True}}, "south": AS_COMMAND}
    scenario = write_scenario(tmp_path, dsos=dsos)
    launcher = start("run", scenario, "--out", tmp_path / "out", "--keys", keys)
    try:
        line = launcher.stdout.readline()
        assert "Waiting for north to join at" in line
        gridpact.join_as_dso(
            CheapDso, name="north", broker=line.split()[-1], keys=keys, folder=tmp_path / "north"
        )
    finally:
        code, output = finish(launcher)
    assert code == 0, output
    assert (tmp_path / "out" / "interface.csv").read_text() == INTERFACE


def test_each_part_can_be_started_alone(tmp_path):
    scenario = write_scenario(tmp_path, tso={"result": "violated"}, dsos={"north": {}})
    hub = tmp_path / "hub"
    broker = start("broker", "--out", hub, "--listen", "127.0.0.1:0")
    parts = []
    try:
        address = broker.stdout.readline().split()[-1]
        for name, out in (("north", "a"), ("tso", "b"), ("coordinator", "hub")):
            parts.append(
                start("federate", scenario, name, "--out", tmp_path / out, "--broker", address)
            )
        codes, outputs = zip(*map(finish, parts), strict=True)
        assert codes == (0, 3, 0), outputs
        assert ["branch 7 is 110 MVA" in output for output in outputs] == [False, True, False]
        wait_until(lambda: broker.poll() == 0)
    finally:
        for process in (broker, *parts):
            process.kill()
    assert (hub / "interface.csv").read_text().splitlines() == INTERFACE.splitlines()[:4]
    assert calls(tmp_path / "a", "north") == ["offer_p", "offer_q", "dispatch"]

    scenario.write_text(scenario.read_text().replace('"pq"', '"qp"'))
    words = ("federate", scenario, "north", "--out", tmp_path / "a", "--broker", address)
    code, output = finish(start(*words, "--resume"))
    assert code == 2
    assert "from before scenario.toml changed" in output
