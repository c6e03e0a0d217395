"""Writing scenarios of toy operators, running them, and looking at what is left."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import tomlkit

TOY_OPERATORS = Path(__file__).with_name("toy_operators.py")
AS_COMMAND = {"entry": {"command": ["{python}", str(TOY_OPERATORS)]}, "size": 20}


def write_scenario(folder, *, order="pq", faults=None, tso=None, dsos=None, horizon=None):
    """`tso` and each of `dsos`, by name, hold options, or under "entry" another way to start."""

    def entry(python_class, options):
        options = dict(options or {})
        start = options.pop("entry", {"class": f"{TOY_OPERATORS}:{python_class}"})
        return start | ({"options": options} if options else {})

    dsos = dsos or {"north": {}, "south": {"size": 20}}
    document = {
        "format": 1,
        "name": "cheap",
        "order": order,
        "horizon": horizon
        or {"periods": 3, "period_hours": 0.5, "scenarios": 2, "probabilities": [0.75, 0.25]},
        "faults": faults or {},
        "tso": entry("ToyTso", tso),
        "dsos": [
            {"name": name, "bus": bus, **entry("ToyDso", options)}
            for bus, (name, options) in enumerate(dsos.items(), 1)
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "scenario.toml"
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    return path


def start(*words, temporary=None, extra_environment=None, **options):
    """Start the `gridpact` command, with its temporary files in `temporary` if that is given."""
    environment = os.environ | (extra_environment or {})
    if temporary is not None:
        temporary.mkdir(exist_ok=True)
        environment["TMPDIR"] = str(temporary)
    return subprocess.Popen(
        [sys.executable, "-m", "gridpact", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=environment,
        **options,
    )


def finish(process, timeout_s=120):
    """The exit code and all that was printed."""
    try:
        output, _ = process.communicate(timeout=timeout_s)
    finally:
        process.kill()
    return process.returncode, output


def wait_until(condition, timeout_s=90):
    until = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < until, "the condition never came true"
        time.sleep(0.02)
    return result


def running(processes):
    def is_running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if is_running(process)]


def calls(out, name):
    """The steps that a toy operator has worked on, in order."""
    return (out / "operators" / name / "calls.txt").read_text().split()
