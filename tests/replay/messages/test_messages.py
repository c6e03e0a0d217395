import copy
import json
import random

import pytest
from support.replays import RECORDED, exported, find, fingerprint, write_lines
from support.replays import gridpact as command
from support.toy_operators import ToyDso, ToyTso

import gridpact
from gridpact.replay.messages.editing import build_run

# The lower end of the recorded range in period 2, as the export writes it.
LOWEST_MW = "54.95881000678501"


def rows(*words):
    code, output = command("messages", RECORDED, *words)
    assert code == 0
    return [line.split() for line in output.splitlines()[1:-1]]


def test_the_list_is_filtered_by_any_value_of_each_option():
    listed = rows("--sender", "town", "--type", "range", "--type", "delivery")
    assert [(row[0], row[2], row[5]) for row in listed] == [
        ("19", "offer_p", "range"),
        ("28", "offer_q", "range"),
        ("35", "dispatch", "delivery"),
    ]
    assert [row[5] for row in rows("--to", "tso", "--step", "procure_q")] == ["grant"]
    assert (len(rows()), len(rows("--all")), len(rows("--type", "heartbeat"))) == (29, 39, 10)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--sender", "Town"], "Write 'town'"),
        (["--type", "ranges"], "Write 'range'"),
        (["--export", RECORDED / "run.json"], "exists already"),
        (["--from", "x"], "belong together"),
        (["--from", "x", "--out", "y", "--type", "range"], "takes the whole file"),
        (["--from", "missing.jsonl", "--out", "y"], "does not exist"),
    ],
)
def test_bad_options_are_refused(words, said):
    with pytest.raises(gridpact.InputError, match=said):
        command("messages", RECORDED, *words)


def pretty(text):
    return "\n".join(json.dumps(json.loads(line), indent=2) for line in text.splitlines())


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.rstrip().encode("utf-16"),
        lambda text: pretty(text).encode(),
    ],
)
def test_an_export_builds_the_same_journal_however_it_was_saved(tmp_path, saved):
    export, out = tmp_path / "all.jsonl", tmp_path / "out"
    command("messages", RECORDED, "--export", export)
    assert command("messages", RECORDED, "--export", "-")[1] == export.read_text()
    export.write_bytes(saved(export.read_text()))
    assert "0 edits" in command("messages", RECORDED, "--from", export, "--out", out)[1]
    assert fingerprint(out).items() <= fingerprint(RECORDED).items()
    assert (out / "journal.msgpack").exists()


@pytest.mark.parametrize("is_whole", [True, False])
def test_an_edited_offer_reaches_the_tso(toy_run, tmp_path, is_whole):
    messages = exported(toy_run)
    offer = find(messages, sender="north", step="offer_p", type="range")
    offer["body"]["p_min_mw"] = [9, 10, 11]
    lines = write_lines(tmp_path / "half.jsonl", messages if is_whole else [offer])
    assert len(build_run(toy_run, lines, tmp_path / "half").edits) == 1
    found = gridpact.replay(tmp_path / "half", "tso", operator=ToyTso)
    # The toy TSO buys half of what is offered, and holds it in the second stage.
    assert [(d.step, d.field, d.recorded, d.live) for d in found.differences] == [
        (step, "setpoints.north.p_mw", mw, mw + 0.5)
        for step in ("procure_p", "procure_q")
        for mw in (9, 10, 11)
    ]
    refusal = gridpact.replay(tmp_path / "half", "coordinator").differences
    assert refusal == ()  # the recorded setpoint is the new minimum, so it still stands


def test_a_setpoint_that_an_edit_leaves_outside_the_range_is_refused_by_the_coordinator(tmp_path):
    offer = find(exported(RECORDED), step="offer_p", type="range")
    offer["body"]["p_min_mw"][1] = 57
    build_run(RECORDED, write_lines(tmp_path / "less.jsonl", [offer]), tmp_path / "less")
    first = gridpact.replay(tmp_path / "less", "coordinator").differences[0]
    assert (first.step, first.message, first.to) == ("procure_p", "refusal", "tso")


@pytest.mark.parametrize("kind", ["setpoint", "grant"])
def test_an_edited_setpoint_reaches_the_dso(toy_run, tmp_path, kind):
    if kind == "setpoint":
        message = find(exported(toy_run), step="procure_q", type=kind)
        message["body"]["setpoints"]["north"]["q_mvar"][0] = 4.5
    else:
        message = find(exported(toy_run), step="dispatch", type=kind, to="north")
        message["body"]["agreed"]["q_mvar"][0] = 4.5
    build_run(toy_run, write_lines(tmp_path / "edit.jsonl", [message]), tmp_path / "new")
    found = gridpact.replay(tmp_path / "new", "north", operator=ToyDso)
    assert [(d.field, d.scenario, d.period, d.live) for d in found.differences] == [
        ("q_mvar", "s1", 1, 4.5),
        ("q_mvar", "s2", 1, 4.5),
    ]


def test_an_edit_of_one_repeat_changes_all(tmp_path):
    messages = exported(RECORDED)
    messages.insert(20, copy.deepcopy(messages[18]))
    messages[20]["body"]["p_max_mw"][1] = 60
    build_run(RECORDED, write_lines(tmp_path / "edit.jsonl", messages), tmp_path / "new")
    built = exported(tmp_path / "new")
    assert built[18]["body"] == built[20]["body"] == messages[20]["body"]


def test_a_misspelt_field_is_noted(tmp_path):
    offer = find(exported(RECORDED), type="range")
    offer["body"]["p_min_MW"] = [0, 0]
    built = build_run(RECORDED, write_lines(tmp_path / "edit.jsonl", [offer]), tmp_path / "new")
    assert built.notes == ("line 1: built-in operators ignore 'p_min_MW'.",)


# Line 19 is the range of offer_p, 20 its cost, 21 its closed, and 24 the first setpoint.
@pytest.mark.parametrize(
    ("line", "old", "new", "said"),
    [
        (19, "}}", "}", "line 19: This is not JSON"),
        (19, LOWEST_MW, "54,9", "line 19: range p_min_mw has 3 entries"),
        (19, LOWEST_MW, "NaN", "line 19: 'p_min_mw' holds nan"),
        (19, LOWEST_MW, "1e999", "line 19: 'p_min_mw' holds inf"),
        (19, LOWEST_MW, "9" * 30, "line 19: the message is not plain msgpack"),
        (19, LOWEST_MW, '"55"', "line 19: ActiveRange field 'p_min_mw.1'"),
        (19, LOWEST_MW, "59", "line 19: range p_base_mw .* in period 2"),
        (19, LOWEST_MW, "50", "line 19: cost p_mw .* does not span"),
        (19, LOWEST_MW, "[" * 5000 + "]" * 5000, "line 19: .* nested too deeply"),
        (19, '"p_min_mw"', '"p_max_mw"', "line 19: .* 'p_max_mw' stands twice"),
        (19, '"sender"', '"sendr"', "line 19: .* Write 'sender'"),
        (19, '"time_s": ', '"time_s": 1e99', "line 19: .*"),
        (19, '"run": "', '"run": "x', "line 19: This is from run"),
        (19, '"sequence": 1', '"sequence": 2', "line 21: Step offer_p closes, but lacks"),
        (20, None, "", "line 21: Step offer_p closes, but lacks"),
        (22, None, "", "line 25: Step procure_p closes, but lacks the grant"),
        (20, None, "[1, 2]", "line 20: This is not a JSON object"),
        (24, "54.95881031578232", "1", "line 24: setpoint p_mw for town is 1 in period 2"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_by_its_line_and_nothing_is_written(tmp_path, line, old, new, said):
    lines = [json.dumps(message) for message in exported(RECORDED)]
    lines[line - 1] = new if old is None else lines[line - 1].replace(old, new, 1)
    (tmp_path / "edit.jsonl").write_text("\n".join(lines))
    with pytest.raises(gridpact.InputError, match=said):
        build_run(RECORDED, tmp_path / "edit.jsonl", tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_all_faulty_lines_are_named_at_once(tmp_path):
    offer = find(exported(RECORDED), type="range")
    lines = ["{", json.dumps(offer | {"step": "offer_x"}), json.dumps(offer | {"body": {}})]
    for mw in (55, 56):
        lines.append(json.dumps(offer).replace(LOWEST_MW, str(mw)))
    (tmp_path / "edit.jsonl").write_text("\n".join(lines))
    with pytest.raises(gridpact.InputError) as caught:
        build_run(RECORDED, tmp_path / "edit.jsonl", tmp_path / "new")
    assert [fault.place for fault in caught.value.faults] == [f"line {n}" for n in (1, 2, 3, 5)]


def test_a_damaged_export_raises_only_input_errors(tmp_path):
    draw, messages = random.Random(7), exported(RECORDED)
    values = [None, True, -1, 0.5, "", "x", "town", "grant", "closed", "setpoint", [], [[]], {}]
    refused = 0
    for number in range(300):
        damaged = copy.deepcopy(messages)
        parent = draw.choice([m for m in damaged if m["type"] != "heartbeat"])
        key = draw.choice([*parent, *["body"] * 9])
        while parent[key] and isinstance(parent[key], dict | list) and draw.random() < 0.8:
            parent = parent[key]
            key = draw.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] = draw.choice(values)
        out = tmp_path / str(number)
        try:
            build_run(RECORDED, write_lines(tmp_path / "edit.jsonl", damaged), out)
            gridpact.replay(out, "coordinator")
        except gridpact.InputError:
            refused += 1
    assert 100 < refused < 300


def test_a_journal_that_ends_after_an_edited_offer_can_be_resumed(outside_run, tmp_path):
    messages = [m for m in exported(outside_run) if m["step"] in ("join", "offer_p")]
    find(messages, sender="north", type="range")["body"]["p_min_mw"] = [9, 10, 11]
    half = tmp_path / "half"
    built = build_run(outside_run, write_lines(tmp_path / "half.jsonl", messages), half)
    assert built.notes == ("The journal ends with step offer_p.",)
    gridpact.run(half / "inputs", half, resume=True, progress=False)
    assert gridpact.read_record(half).deliveries["north"].p_mw[0] == (9.5, 10.5, 11.5)
