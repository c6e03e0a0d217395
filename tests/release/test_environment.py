"""A program that a scenario starts finds the variables that release 8c911b8 gave it."""

import json
import shutil
from pathlib import Path

import pytest
from support.replays import BARE_DSO, RECORDED
from support.replays import gridpact as command

import gridpact

pytest.importorskip("casadi")

PROGRAM = f"""
import json, os, pathlib, runpy
found = {{k[9:]: v for k, v in os.environ.items() if k.startswith("GRIDPACT_")}}
pathlib.Path(found["FOLDER"], "seen.json").write_text(json.dumps(found))
runpy.run_path({str(BARE_DSO)!r}, run_name="__main__")
"""


def test_a_command_is_given_every_variable(tmp_path):
    inputs = shutil.copytree(RECORDED / "inputs", tmp_path / "inputs").resolve()
    (inputs / "program.py").write_text(PROGRAM, encoding="utf-8")
    with (inputs / "scenario.toml").open("a") as file:
        file.write('command = ["{python}", "program.py"]\noptions = { load_mw = 5 }\n')
    assert command("keys", "new", "broker", "--keys", tmp_path / "keys")[0] == 0
    out = (tmp_path / "run").resolve()
    summary = gridpact.run(
        inputs, out, solver="casadi", jobs=1, keys=tmp_path / "keys", progress=False
    )

    # The program could only finish by using the two endpoints and the three keys.
    assert summary.status == "done"
    seen = json.loads((out / "operators" / "town" / "seen.json").read_text())
    assert seen.keys() >= {"BROKER", "SUBSCRIBE", "BROKER_KEY", "PUBLIC_KEY", "SECRET_KEY", "SLOTS"}
    assert [seen[name] for name in ("NAME", "SOLVER", "JOBS")] == ["town", "casadi", "1"]
    assert json.loads(seen["OPTIONS"]) == {"load_mw": 5}
    paths = [Path(seen[name]) for name in ("BASE", "SCENARIO", "FILE")]
    stored = out / "inputs"
    assert paths == [stored, stored / "scenario.toml", stored / "town.toml"]
