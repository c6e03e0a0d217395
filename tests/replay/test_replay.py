"""Replays of the toy operators, whose figures follow by hand from support.toy_operators."""

import json
import shutil
import sys

import pytest
from support.bus import Bus, held_dso, in_thread
from support.federation import finish, start
from support.replays import RECORDED, fingerprint
from support.replays import gridpact as command
from support.toy_operators import ToyDso, ToyTso

import gridpact
from gridpact.brokers.journal import Journal, read_journal, write_journal
from gridpact.brokers.keys import create_keys
from gridpact.testing import assert_replays


@pytest.mark.parametrize("name", ["north", "bare", "coordinator"])
def test_outside_federates_replay_clean_and_leave_the_folder_alone(outside_run, name):
    before = fingerprint(outside_run)
    code, output = command("replay", outside_run, "--live", name)
    assert (code, output.split(" (")[0]) == (0, f"{name} replays clean")
    assert fingerprint(outside_run) == before


def test_a_difference_exits_1_and_names_step_message_field_and_period(outside_run, tmp_path):
    words = "--live", "bare", "--set", "bare.options.load_mw=[4, 5.5, 6]", "--out", tmp_path / "new"
    code, output = finish(start("replay", outside_run, *words))
    assert code == 1
    assert "step offer_p, message range, field p_base_mw, period 2: recorded 5, live 5.5" in output
    assert "period 1" not in output
    assert "p_base_mw[3]" in command("messages", tmp_path / "new")[1]


def test_a_change_in_another_scenario_shows(outside_run, tmp_path):
    scenario = shutil.copytree(outside_run / "inputs", tmp_path / "changed") / "scenario.toml"
    old = '"generator_eur_per_mwh": 40.0'
    program = scenario.with_name("bare_dso.py")
    program.write_text(program.read_text().replace(old, old.replace("40", "50")))
    code, output = command(
        "replay", outside_run, "--live", "bare", "--scenario", scenario, "--json"
    )
    first = json.loads(output)["differences"][0]
    # 2 MW for half an hour.
    assert (code, first["field"], first["recorded"], first["live"]) == (1, "cost_eur", 40, 50)


def test_a_setting_of_another_operator_is_said_to_have_no_effect(outside_run):
    overrides = ["bare.options.load_mw=1", "north.options.trace=false"]
    found = gridpact.replay(outside_run, "north", operator=ToyDso, overrides=overrides)
    assert found.is_clean
    assert [note.split()[1] for note in found.notes] == ["bare.options.load_mw"]


def test_the_helper_takes_a_class_and_needs_only_the_journal(toy_run):
    assert_replays(toy_run / "journal.msgpack", "tso", ToyTso)
    assert_replays(toy_run, "south", ToyDso, options={"size": 20})
    with pytest.raises(AssertionError, match="field p_base_mw, period 3: recorded 22, live 12"):
        assert_replays(toy_run, "south", ToyDso)


def test_tolerances_are_options(toy_run):
    close = {"operator": ToyDso, "options": {"size": 10.01}}
    assert not gridpact.replay(toy_run, "north", **close).is_clean
    assert gridpact.replay(toy_run, "north", atol=0.011, **close).is_clean


def test_a_remote_operator_is_waited_for_over_curve(toy_run, tmp_path):
    for name in ("broker", "north"):
        create_keys(tmp_path / "keys", name)
    process = start("replay", toy_run, "--live", "north", "--remote", "--keys", tmp_path / "keys")
    try:
        address = process.stdout.readline().split()[-1]
        gridpact.join_as_dso(
            ToyDso, name="north", broker=address, keys=tmp_path / "keys", folder=tmp_path
        )
    finally:
        code, output = finish(process)
    assert code == 0, output


@pytest.mark.parametrize(
    ("live", "step", "said"),
    [
        ({"operator": ToyDso, "options": {"on": {"offer_q": "fail"}}}, "offer_q", "no optimum"),
        ({"command": [sys.executable, "-c", "print('no licence'); exit(7)"]}, "join", "no licence"),
    ],
)
def test_an_operator_that_gives_up_is_a_difference(toy_run, live, step, said):
    (difference,) = gridpact.replay(toy_run, "north", **live).differences
    assert difference.step == step
    assert said in difference.problem


def test_an_operator_that_never_answers_is_timed_out(toy_run):
    held, release = held_dso()
    (difference,) = gridpact.replay(toy_run, "north", operator=held, timeout_s=2).differences
    release.set()
    assert "--timeout of 2 s" in difference.problem


def test_a_failed_run_replays_its_failure_and_shows_a_mended_operator(tmp_path):
    failing = {"on": {"offer_q": "fail"}}
    with Bus(tmp_path) as bus:
        bus.start("broker", "coordinator", "tso", "south")
        bus.start_operator("north", ToyDso, **failing)
        assert bus.members["coordinator"].exception(90)
    assert_replays(tmp_path, "coordinator")
    assert_replays(tmp_path, "north", ToyDso, options=failing)
    with pytest.raises(AssertionError, match="offer_q, message failure: it failed in the record"):
        assert_replays(tmp_path, "north", ToyDso)


def test_a_run_that_went_on_without_a_dso_replays(tmp_path):
    class Vanishing(ToyDso):
        def dispatch(self, agreed):
            raise SystemExit

    def vanish():
        with pytest.raises(SystemExit):
            gridpact.join_as_dso(Vanishing, name="north", broker=str(bus.address), folder=tmp_path)

    with Bus(tmp_path, on_silent_dso="continue", silence_timeout_s=3) as bus:
        bus.start("broker", "coordinator", "tso", "south")
        in_thread(vanish)
        bus.interface()
    assert "dispatch#2" in gridpact.read_record(tmp_path).step_seconds
    assert_replays(tmp_path, "coordinator")
    assert gridpact.replay(tmp_path, "tso", operator=ToyTso).messages == 4
    assert_replays(tmp_path, "south", ToyDso, options={"size": 20})
    found = gridpact.replay(tmp_path, "north", operator=ToyDso)
    assert found.notes == ("The record has no delivery of north in dispatch.",)


def test_the_coordinator_replays_a_journal_that_was_cut_anywhere(toy_run, tmp_path):
    journal = read_journal(toy_run / "journal.msgpack")
    first = next(n for n, entry in enumerate(journal.entries, 1) if entry.message.type == "terms")
    for length in range(first, len(journal.entries) + 1):
        write_journal(tmp_path / "cut", Journal(journal.run, journal.entries[:length]))
        assert_replays(tmp_path / "cut", "coordinator")


def test_a_coordinator_that_passed_on_another_number_is_found(toy_run, tmp_path):
    journal = read_journal(toy_run / "journal.msgpack")
    for entry in journal.entries:
        if (entry.message.step, entry.message.type) == ("dispatch", "grant"):
            entry.message.body["agreed"]["v_pu"] = (1.0, 1.1, 1.0)
    write_journal(tmp_path / "changed", journal)
    found = gridpact.replay(tmp_path / "changed", "coordinator")
    assert [str(difference) for difference in found.differences] == [
        f"step dispatch, message grant to {name}, field agreed.v_pu, period 2: recorded 1.1, live 1"
        for name in ("north", "south")
    ]


def test_a_coordinator_with_another_order_differs():
    found = gridpact.replay(RECORDED, "coordinator", overrides="order=p")
    assert str(found.differences[0]).endswith("field order: recorded 'pq', live 'p'")


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("towm", {}, "Write 'town'"),
        ("town", {"overrides": ["horizon.last_period=1"]}, "has 1 period.* the record has 2"),
        ("town", {"overrides": ["town.copys=2"]}, "copies"),
        ("town", {"scenario": "demo"}, "has no DSO named 'town'"),
        ("town", {"out": RECORDED / "again"}, "is in the recorded run"),
        ("town", {"out": RECORDED.parent}, "is not an empty folder"),
        ("town", {"remote": True, "command": ["x"]}, "cannot be used together"),
        ("town", {"options": {"size": 1}}, "does not reach town"),
        ("town", {"remote": True, "listen": "tcp://0.0.0.0:0"}, "must be encrypted"),
        ("town", {"command": ["./no-such-program"]}, "cannot be started"),
        ("coordinator", {"remote": True}, "runs in this process"),
    ],
)
def test_bad_input_exits_2(name, options, said):
    with pytest.raises(gridpact.GridpactError, match=said) as caught:
        gridpact.replay(RECORDED, name, **options)
    assert caught.value.exit_code == 2


def test_nothing_to_compare_is_not_a_clean_replay(toy_run, tmp_path):
    journal = read_journal(toy_run / "journal.msgpack")
    early = tuple(entry for entry in journal.entries if entry.message.step == "join")
    write_journal(tmp_path / "early", Journal(journal.run, early))
    with pytest.raises(gridpact.InputError, match="holds no answer of north"):
        gridpact.replay(tmp_path / "early", "north", operator=ToyDso)
    with pytest.raises(gridpact.InputError, match="Say what acts for north"):
        gridpact.replay(toy_run, "north")
