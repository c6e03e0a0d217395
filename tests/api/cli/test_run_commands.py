"""`run`, `broker` and `federate`, typed as a user would."""

import json

import pytest
from support.bus import INTERFACE
from support.federation import (
    AS_COMMAND,
    calls,
    finish,
    start,
    wait_until,
    write_scenario,
)
from support.toy_operators import ToyDso

import gridpact
from gridpact.brokers.keys import create_keys
from gridpact.schemas.errors import InputError


def test_the_command_shows_progress_and_ends_with_the_answer(tmp_path):
    dsos = {"north": {}, "south": AS_COMMAND}
    scenario = write_scenario(tmp_path, tso={"result": "secure"}, dsos=dsos)
    out, temporary = tmp_path / "out", tmp_path / "tmp"
    code, output = finish(start("run", scenario, "--out", out, temporary=temporary))
    assert code == 0, output
    assert "tso: buy Q, working" in output
    assert "\x1b" not in output
    assert "did not confirm the delivered flows, so there is no saving to state" in output
    assert "The grid is secure" in output
    assert (out / "interface.csv").read_text() == INTERFACE
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["costs"]["saving_eur"]) == ("done", None)
    assert " ".join(summary["seconds_per_step"]) == (
        "join offer_p procure_p offer_q procure_q dispatch"
    )
    assert list(temporary.iterdir()) == []

    with pytest.raises(InputError, match="holds a run already"):
        gridpact.run(scenario, out, progress=False)
    assert gridpact.run(out / "inputs", out, resume=True, progress=False).costs.total_eur == 231.5
    assert calls(out, "tso") == ["procure_p", "procure_q"]


def test_violated_limits_exit_3_and_say_where(tmp_path):
    scenario = write_scenario(tmp_path, tso={"result": "violated"}, dsos={"süd": {}})
    plain = {"PYTHONIOENCODING": "ascii"}
    code, output = finish(start("run", scenario, "--out", tmp_path / "o", extra_environment=plain))
    assert code == 3
    assert "s\\xfcd" in output
    assert "NOT secure" in output
    assert "branch 7 is 110 MVA" in output
    assert "scenario s1, period 2, outage of branch 3" in output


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
            ToyDso, name="north", broker=line.split()[-1], keys=keys, folder=tmp_path / "north"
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
