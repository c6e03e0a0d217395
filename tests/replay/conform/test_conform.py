"""The broken DSOs are the bare example with one line changed."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support.federation import TOY_OPERATORS, finish, start, write_scenario
from support.replays import BARE_DSO, RECORDED
from support.replays import gridpact as command
from support.toy_operators import BandedDso, ToyDso

import gridpact
from gridpact.replay.conform.rules import RULES
from gridpact.schemas.market import Firmness
from gridpact.testing import assert_conforms

WORK = '    if grant["task"] == "offer_p":\n'
SLOW = (WORK, f"{WORK}        time.sleep(3.5)\n")
BEAT = '                bus.send(step, "heartbeat", {})'
JOIN = '        bus.send("join", "join", {"role": "dso"})\n'
DUE = 'turn, step, is_due = body["turn"], message["step"], True'
REFUSAL = 'if message["type"] == "refusal":'

# The rule, what its breach must say, and the changes to the example.
BROKEN = {
    "joins as a TSO": ("join", "joins as 'tso'", [('{"role": "dso"}', '{"role": "tso"}')]),
    "joins once": (
        "join",
        "when its first join got no welcome",
        [(JOIN, ""), ("    until = time", f"    time.sleep(3)\n{JOIN[4:]}    until = time")],
    ),
    "crashes at once": ("join", "ZeroDivisionError", [("PATIENCE_S = 300.0", "1 / 0")]),
    "sends NaN": ("envelope", "not_finite", [('"load_mvar": 3.0', '"load_mvar": float("nan")')]),
    "forgets the run": ("envelope", "is for run ''", [('"run": self.run', '"run": ""')]),
    "reuses a number": ("envelope", "has sequence 1,", [("next(self.sequence)", "1")]),
    "makes up the step": (
        "answer",
        "has step 'offer_q', not 'offer_q#2'",
        [("bus.send(step, kind, body)", 'bus.send(step.split("#")[0], kind, body)')],
    ),
    "sends no cost": (
        "answer",
        "not whole",
        [("work.result().items()", "list(work.result().items())[:1]")],
    ),
    "is a period short": (
        "content",
        "p_base_mw has 3 entries, not 4",
        [('series(model, key, day["periods"])', 'series(model, key, day["periods"] - 1)')],
    ),
    "has its minimum on top": (
        "content",
        "outside its min 12",
        [('"generator_mw": 2.0', '"generator_mw": -2.0')],
    ),
    "forgets a scenario": (
        "content",
        "has 1 entries, not 2, one per scenario",
        [('len(day["scenarios"])', "1")],
    ),
    "answers once": (
        "repeat",
        "its answer was lost",
        [(DUE, DUE[:-4] + 'is_due or message["step"] != step')],
    ),
    "changes its mind": (
        "repeat",
        "differs from its first",
        [("bus.send(step, kind, body)", 'bus.send(step, kind, body | {"at": time.time()})')],
    ),
    "takes any turn": ("late_grant", "for turn 1", [(' and body["turn"] >= turn', "")]),
    "takes any run": (
        "other_run",
        "before this run's finish",
        [('message if self.run in ("", message["run"]) else None', "message")],
    ),
    "trips on a new type": (
        "unknown",
        "KeyError",
        [(REFUSAL, 'if message["type"] not in ("heartbeat", "welcome", "grant"):')],
    ),
    "works in silence": ("heartbeat", "with no heartbeat", [SLOW, (BEAT, BEAT[:16] + "pass")]),
    "beats while idle": ("idle", "after its answer", [("if not work.done():", "if True:")]),
    "leaves unsaid": ("finish", "no leave", [('bus.send(last["step"], "leave", {})', "")]),
    "exits with 1": (
        "finish",
        "exited with code 1",
        [("    main()\n", "    main()\n    exit(1)\n")],
    ),
}


def verdict_on(folder, changes):
    text = BARE_DSO.read_text()
    for old, new in changes:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    scenario = write_scenario(
        folder,
        faults={"silence_timeout_s": 10},
        horizon={"periods": 4, "scenarios": 2},
        dsos={"dso": {"entry": {"command": ["{python}", "dso.py"]}}},
    )
    (folder / "dso.py").write_text(text)
    (verdict,) = gridpact.conform(scenario=scenario, timeout_s=60)
    return verdict


def test_each_broken_dso_fails_at_its_own_rule(tmp_path):
    assert {rule for rule, _, _ in BROKEN.values()} == set(RULES)
    # They mostly wait, so several go at once.
    with ThreadPoolExecutor(5) as pool:
        work = {name: pool.submit(verdict_on, tmp_path / name, BROKEN[name][2]) for name in BROKEN}
    verdicts = {name: future.result() for name, future in work.items()}
    assert {name: verdict.broken for name, verdict in verdicts.items()} == {
        name: (rule,) for name, (rule, _, _) in BROKEN.items()
    }
    for name, verdict in verdicts.items():
        assert BROKEN[name][1] in verdict.text(), verdict.text()


def test_the_bare_dso_keeps_every_rule_when_its_work_is_slow(tmp_path):
    verdict = verdict_on(tmp_path, [SLOW])
    assert {verdict.status(rule) for rule in RULES} == {"ok"}, verdict.text()


def test_the_bare_dso_imports_nothing_of_ours():
    imports = [line for line in BARE_DSO.read_text().splitlines() if "import " in line]
    packages = {line.split()[1].partition(".")[0] for line in imports}
    assert packages - sys.stdlib_module_names == {"msgpack", "zmq"}


def test_the_built_in_dso_conforms():
    assert_conforms(scenario=RECORDED / "inputs", jobs=1)


def test_the_command_exits_1_and_says_why():
    options = "--option", "on={dispatch='stumble'}", "--json"
    code, output = command("conform", "--class", f"{TOY_OPERATORS}:ToyDso", *options)
    (verdict,) = json.loads(output)["dsos"]
    assert (code, verdict["rules"]["answer"], verdict["rules"]["finish"]) == (
        1,
        "broken",
        "not tested",
    )
    assert verdict["breaches"] == [
        {
            "rule": "answer",
            "step": "dispatch",
            "detail": "it failed: ZeroDivisionError: division by zero",
        }
    ]


@pytest.mark.parametrize("order", ["qp", "q"])
def test_the_steps_follow_the_scenario(tmp_path, order):
    assert_conforms(
        ToyDso, name="south", scenario=write_scenario(tmp_path, order=order), out=tmp_path / "out"
    )
    later = ["offer_p", "dispatch"] if order == "qp" else ["dispatch"]
    calls = (tmp_path / "out" / "operators" / "south" / "calls.txt").read_text().split()
    assert calls == ["offer_q", *later, *later]


def test_setpoints_keep_to_an_envelope_and_repeat_its_spread():
    spread, dispatched = ((0.5,) * 4, (-1.5,) * 4), []

    class Firm(ToyDso):
        def offer_p(self, agreed):
            offer = super().offer_p(agreed)
            envelope = {
                "p_free_min_mw": tuple(mw - 0.5 for mw in self.p_base),
                "p_free_max_mw": offer.range.p_max_mw,
                "firmness": Firmness(confidence=1, covered=(True, True), p_spread_mw=spread),
            }
            return replace(offer, range=offer.range.model_copy(update=envelope))

        def dispatch(self, agreed):
            dispatched.append((agreed.p_mw[0], agreed.q_mvar[0], agreed.p_spread_mw))
            return super().dispatch(agreed)

    assert_conforms(Firm)
    assert dispatched == [(9.75, 4.5, spread), (10, 5, spread)]


def test_the_helper_fails_with_the_rule():
    class Reversed(ToyDso):
        def offer_p(self, agreed):
            return self.offer_q(agreed)

    with pytest.raises(AssertionError, match=r"BROKEN +answer"):
        assert_conforms(Reversed)


def test_a_remote_dso_is_waited_for(tmp_path):
    process = start("conform", "--remote", "--dso", "far")
    try:
        address = process.stdout.readline().split()[-1]
        gridpact.join_as_dso(ToyDso, name="far", broker=address, folder=tmp_path)
    finally:
        code, output = finish(process)
    assert (code, output.splitlines()[-1]) == (0, "far conforms.")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([], "There is no DSO to examine"),
        (["demo", "--dso", "nort"], "Write 'north'"),
        (["demo", "--remote"], "Choose one with --dso"),
        (["--remote", "--dso", "../x"], "cannot name a folder"),
        (["--command", "'open"], "cannot be split"),
        (["--command", "x", "--option", "size"], "not KEY=VALUE"),
        (["--class", "missing.py:Dso"], "cannot be imported"),
    ],
)
def test_bad_input_exits_2(words, said):
    with pytest.raises(gridpact.GridpactError, match=said) as caught:
        command("conform", *words)
    assert caught.value.exit_code == 2


def test_the_fields_of_step_6_are_checked_if_they_are_there_and_noted_if_not():
    class Narrow(BandedDso):
        def dispatch(self, agreed):
            return super().dispatch(agreed.model_copy(update={"v_max_pu": (0.9,) * 4}))

    with ThreadPoolExecutor(3) as pool:
        (old,), (new,), (narrow,) = pool.map(
            lambda source: gridpact.conform(operator=source), [ToyDso, BandedDso, Narrow]
        )
    assert old.conforms and new.conforms
    assert [note.split()[4] for note in old.notes] == ["voltage_band,", "uncoordinated,"]
    assert new.notes == ()
    assert "outside its own band from 0.97 to 0.92" in str(narrow.breaches[0])
