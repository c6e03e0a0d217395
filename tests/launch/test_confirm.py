"""Step 6 in whole runs of toy operators, some of them written for version 1.0."""

import pytest
from support.federation import TOY_OPERATORS, calls, finish, start, write_scenario
from support.replays import BARE_DSO, exported, find, write_lines

import gridpact
from gridpact.replay.messages.editing import build_run

CONFIRMING = {"entry": {"class": f"{TOY_OPERATORS}:ConfirmingToyTso"}}
BANDED = {"entry": {"class": f"{TOY_OPERATORS}:BandedDso"}}
BARE = {"entry": {"command": ["{python}", str(BARE_DSO)]}}


def run(folder, **options):
    return gridpact.run(folder / "scenario.toml", folder / "out", progress=False, **options)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The run's folder and what it printed. north takes 11.1 MW, which is too much for the TSO."""
    folder = tmp_path_factory.mktemp("mixed")
    dsos = {"north": BANDED, "bare": BARE | {"load_mw": 5}}
    scenario = write_scenario(folder, tso=CONFIRMING | {"limit_mw": 11}, dsos=dsos)
    code, output = finish(start("run", scenario, "--out", folder / "out"))
    assert code == 3, output
    return folder / "out", output


def test_a_dso_of_version_1_0_takes_part_and_the_summary_names_it(mixed):
    out, output = mixed
    assert "tso: confirm, working" in output
    assert {m["version"] for m in exported(out) if m["sender"] == "bare"} == {"1.0"}
    summary = gridpact.load_run(out).summary
    assert (summary.status, summary.secure) == ("violated", False)
    word, band, alone = summary.unconfirmed
    assert "the TSO's own word" in word
    assert band.startswith("No voltage band") and band.endswith(": bare.")
    assert "no coordination" in alone and alone.endswith(": bare.")
    assert all(line in " ".join(output.split()) for line in summary.unconfirmed)


def test_a_tso_of_version_1_0_is_not_asked_and_the_summary_says_so(tmp_path):
    write_scenario(tmp_path, dsos={"north": BANDED})
    summary = run(tmp_path)
    assert (summary.status, list(summary.seconds_per_step)[-1]) == ("done", "dispatch")
    assert "The TSO did not confirm" in summary.unconfirmed[0]


@pytest.mark.parametrize("name", ["coordinator", "tso", "north"])
def test_each_member_replays_clean(mixed, name):
    found = gridpact.replay(mixed[0], name, rtol=0, atol=0)
    assert (found.differences, found.notes) == ((), ())


def test_an_edited_delivery_reaches_the_tso(mixed, tmp_path):
    delivery = find(exported(mixed[0]), type="delivery", sender="north")
    delivery["body"]["p_mw"][1][2] = 10.1
    build_run(mixed[0], write_lines(tmp_path / "less.jsonl", [delivery]), tmp_path / "less")
    assert gridpact.replay(tmp_path / "less", "coordinator").is_clean
    secure, cost = gridpact.replay(tmp_path / "less", "tso").differences
    assert (secure.step, secure.field, secure.live) == ("confirm", "secure", True)
    assert cost.live - cost.recorded == pytest.approx(-1)


def test_an_edited_band_must_hold_its_voltage(mixed, tmp_path):
    delivery = find(exported(mixed[0]), type="delivery", sender="north")
    delivery["body"]["voltage_band"]["max_pu"][1][2] = 0.98
    with pytest.raises(gridpact.InputError, match="v_pu is 1 in period 3, outside its own band"):
        build_run(mixed[0], write_lines(tmp_path / "low.jsonl", [delivery]), tmp_path / "low")


def test_a_run_whose_tso_is_killed_in_it_resumes_there(tmp_path):
    tso = CONFIRMING | {"on": {"confirm": "crash_once"}}
    write_scenario(tmp_path, tso=tso, dsos={"north": BANDED}, faults={"max_restarts": 0})
    with pytest.raises(gridpact.OperatorError, match=r"^tso, step confirm: .*SIGKILL"):
        run(tmp_path)
    assert run(tmp_path, resume=True).secure
    assert calls(tmp_path / "out", "tso") == ["procure_p", "procure_q", "confirm", "confirm"]
    assert calls(tmp_path / "out", "north") == ["offer_p", "offer_q", "dispatch"]


def test_a_dso_that_dies_while_the_tso_confirms_is_not_missed(tmp_path):
    (tmp_path / "dying.py").write_text(
        "import os, threading, time\n"
        "from pathlib import Path\n"
        "def die_in_confirm(calls):\n"
        "    while not calls.exists() or 'confirm' not in calls.read_text():\n"
        "        time.sleep(0.02)\n"
        "    os._exit(9)\n"
        f"calls = Path({str(tmp_path / 'out/operators/tso/calls.txt')!r})\n"
        "threading.Thread(target=die_in_confirm, args=(calls,), daemon=True).start()\n"
        f"exec(Path({str(BARE_DSO)!r}).read_text())\n"
    )
    tso = CONFIRMING | {"on": {"confirm": "nap"}, "seconds": 1}
    dsos = {"north": {"entry": {"command": ["{python}", "dying.py"]}}}
    write_scenario(tmp_path, tso=tso, dsos=dsos, faults={"max_restarts": 0})
    assert run(tmp_path).secure
    assert "north" not in {m["sender"] for m in exported(tmp_path / "out") if m["type"] == "leave"}
