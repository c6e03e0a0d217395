"""The example that runs `demo` in network namespaces of its own making, over CURVE."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomlkit

import gridpact
from gridpact.scenarios.load import find_scenario

SCRIPT = Path(__file__).parents[2] / "examples" / "namespaces" / "run.sh"


def can_make_namespaces():
    if not (shutil.which("ip") and shutil.which("unshare")) or os.geteuid():
        return False
    probe = ["unshare", "--net", "--mount", "ip", "link", "add", "type", "veth"]
    return subprocess.run(probe, capture_output=True).returncode == 0


def test_hosts_that_hold_only_their_own_files_agree_as_one_machine_does(tmp_path):
    if not can_make_namespaces():
        pytest.skip("needs Linux, iproute2 and the privilege to make namespaces")
    demo = shutil.copytree(find_scenario("demo").parent, tmp_path / "demo")
    document = tomlkit.parse((demo / "scenario.toml").read_text())
    document["horizon"].update(last_period=1, only_scenarios=["windy"])
    (demo / "scenario.toml").write_text(tomlkit.dumps(document))
    hosts = tmp_path / "hosts"
    script = subprocess.run(
        ["timeout", "600", "bash", SCRIPT, hosts, demo, "--solver", "casadi", "--jobs", "1"],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    output = script.stdout
    assert script.returncode == 0, output
    assert "north joins the broker at tcp://10.77.0.1:5555" in output
    assert "The grid is secure" in output
    shutil.rmtree(hosts / "north" / "out")
    held = {path.name for path in (hosts / "north").rglob("*")}
    assert held == {
        *("scenario.toml", "north.toml", "feeder.toml"),
        *("keys", "broker.key", "north.key", "north.key_secret"),
    }

    gridpact.run(demo, tmp_path / "one", solver="casadi", jobs=1, progress=False)
    agreed = (hosts / "hub" / "out" / "interface.csv").read_text()
    assert agreed == (tmp_path / "one" / "interface.csv").read_text()
