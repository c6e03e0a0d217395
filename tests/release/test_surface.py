"""All that release 8c911b8 made public still works as it did. README.md says what to do if not."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import surface_outside
from support.surface import break_in_parameters, breaks_in_python
from support.surface_outside import breaks_in_places

import gridpact
from gridpact.api.cli.app import build_app

HERE = Path(__file__).parent


def released(name):
    return json.loads((HERE / "8c911b8" / f"{name}.json").read_text(encoding="utf-8"))


def test_python_names_keep_their_parameters_fields_and_methods():
    assert list(breaks_in_python(released("python"))) == []


def test_commands_keep_their_arguments_and_flags():
    assert list(breaks_in_places(released("commands"), surface_outside.commands(build_app()))) == []


def test_scenario_files_keep_their_keys(tmp_path):
    today = surface_outside.scenario_keys(HERE.parents[1] / "docs", tmp_path)
    assert list(breaks_in_places(released("keys"), today)) == []


def test_messages_keep_their_fields():
    assert list(breaks_in_places(released("messages"), surface_outside.message_fields())) == []


def test_replay_and_conform_keep_the_keywords_that_their_signatures_do_not_show(tmp_path):
    unset = "scenario operator command file solver jobs listen keys out timeout_s"
    keywords = dict.fromkeys(unset.split()) | {"overrides": (), "remote": False, "options": {}}
    # An unknown keyword would be a TypeError, before either of these faults is found.
    with pytest.raises(gridpact.InputError, match="nowhere"):
        gridpact.replay(tmp_path / "nowhere", "tso", **keywords)
    with pytest.raises(gridpact.InputError, match="no DSO"):
        gridpact.conform(**keywords)


@pytest.mark.parametrize("name", ["InputError", "LimitsError", "OperatorError", "SolveError"])
def test_one_class_catches_every_error(name):
    assert issubclass(getattr(gridpact, name), gridpact.GridpactError)


@pytest.mark.parametrize("first", ["pass", "gridpact.replay"])
def test_replay_is_still_the_function_after_its_folder_is_imported(first):
    script = f"""
import gridpact, inspect
{first}
import gridpact.replay.run
from gridpact import replay
assert inspect.isfunction(gridpact.replay) and replay is gridpact.replay, gridpact.replay
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("today", "why"),
    [
        ("(a, b=1, *, c=2)", None),
        ("(a=0, b=1, c=2, d=3, *, e=4)", None),
        ("(a, *, c=2)", "b is gone"),
        ("(x, b=1, *, c=2)", "a is gone"),
        ("(b=1, a=0, *, c=2)", "the order is now (b=1, a=0, *, c=2)"),
        ("(a, d=0, b=1, *, c=2)", "the order is now (a, d=0, b=1, *, c=2)"),
        ("(a, *, b=1, c=2)", "b is now keyword-only"),
        ("(a, b, *, c=2)", "b no longer defaults to 1"),
        ("(a, b=1, *, c=3)", "c no longer defaults to 2"),
        ("(a, b=1, *, c=2, d)", "d is newly required"),
    ],
)
def test_the_comparison_of_parameters_tells_a_break_from_an_addition(today, why):
    assert break_in_parameters("(a, b=1, *, c=2)", today) == why


def test_a_renamed_field_deep_in_a_result_is_found():
    record = released("python")
    record["Plan"]["price_eur"] = record["Plan"].pop("cost_eur")
    record["gridpact"]["plan"] = record["gridpact"]["run"]
    assert list(breaks_in_python(record)) == ["gridpact.plan is gone", "Plan.price_eur is gone"]


def test_a_result_that_is_another_class_is_found():
    record = released("python")
    record["gridpact"]["load_run"]["gives"] = ["Summary"]
    assert "Summary.costs is gone" in breaks_in_python(record)


@pytest.mark.parametrize(
    ("today", "found"),
    [
        ({"a.b": {"default": "x", "choices": ["x", "y", "z"]}, "a.c": {}}, []),
        ({"a.b": {"default": "x"}, "a.c": {}, "a.c.d": {"required": True}}, []),
        ({}, ["a.b is gone"]),
        ({"a.b": {"default": "y"}}, ["a.b no longer defaults to 'x'"]),
        ({"a.b": {"default": "x", "choices": ["x"]}}, ["a.b no longer takes ['y']"]),
        ({"a.b": {"default": "x", "is_flag": True}}, ["a.b takes another number of values"]),
        ({"a.b": {"default": "x"}, "a.c": {"required": True}}, ["a.c is newly required"]),
    ],
)
def test_the_comparison_of_keys_tells_a_break_from_an_addition(today, found):
    was = {"a": {}, "a.b": {"default": "x", "choices": ["x", "y"]}}
    assert list(breaks_in_places(was, {"a": {}} | today)) == found
