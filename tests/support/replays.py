"""What the tests of replay, messages and conform share."""

import hashlib
import json
from pathlib import Path

from typer.testing import CliRunner

from gridpact.api.cli.app import build_app
from gridpact.brokers.journal import read_journal
from gridpact.replay.messages.listing import json_lines

RECORDED = Path(__file__).parents[1] / "data" / "recorded_run"
BARE_DSO = Path(__file__).parents[2] / "examples" / "bare_dso.py"


def gridpact(*words):
    """The command in this process: its exit code and standard output. Our errors are raised."""
    done = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    return done.exit_code, done.stdout


def fingerprint(folder):
    return {
        path.relative_to(folder): path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
    }


def assert_only_the_q_offer_differs(found):
    """A recorded Q range states the agreed P, which its calm scenario cannot reach, and lets its
    ends miss P further. It is now made at a P that can be held, and its cost curve with it.
    """
    assert {(each.step, each.message) for each in found.differences} == {
        ("offer_q", "range"),
        ("offer_q", "cost"),
    }
    stated = [each for each in found.differences if each.field == "p_base_mw"]
    assert stated and all(each.live > each.recorded for each in stated)


def exported(folder):
    entries = read_journal(folder / "journal.msgpack").entries
    return [json.loads(line) for line in json_lines(entries)]


def find(messages, **fields):
    return next(m for m in messages if all(m[key] == value for key, value in fields.items()))


def write_lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages), encoding="utf-8")
    return path
