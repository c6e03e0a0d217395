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


def exported(folder):
    entries = read_journal(folder / "journal.msgpack").entries
    return [json.loads(line) for line in json_lines(entries)]


def find(messages, **fields):
    return next(m for m in messages if all(m[key] == value for key, value in fields.items()))


def write_lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages), encoding="utf-8")
    return path
