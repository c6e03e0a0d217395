"""Lets the real launcher fork its processes from this one, instead of starting Python anew.

Each is still a process of its own, with the same pipes, group and environment. It just has its
imports done, which is nine tenths of what a run of toy operators costs. POSIX only.
"""

import gc
import importlib
import os
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from gridpact.launch.processes import child, reaper
from gridpact.launch.processes import manager as processes

# The toy operators and the scenario writer are those of the tests.
TESTS = Path(__file__).resolve().parents[2] / "tests"
sys.path.append(str(TESTS))

_MODULES = (
    "filelock",
    "gridpact.brokers.broker",
    "gridpact.federates.client.loading",
    "gridpact.launch.run",
    "gridpact.scenarios.assembly.cases",
    "gridpact.scenarios.assembly.resolve",
    "support.toy_operators",
)
TOY_DSO = {"class": "support.toy_operators:ToyDso"}
TOY_TSO = {"class": "support.toy_operators:ToyTso"}


def fork_members(on_start: Callable[[str], None] = lambda name: None) -> None:
    """From now on, runs fork their processes, each of which first calls `on_start`."""

    def start(module: str, arguments: list[str], **options: Any) -> "subprocess.Popen[bytes]":
        def main() -> int | None:
            sys.argv[1:] = arguments
            on_start(arguments[0] if module == "child" else module)
            return {"child": child.main, "reaper": reaper.main}[module]()

        return fork(
            main, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True, **options
        )

    for module in _MODULES:
        importlib.import_module(module)
    processes.start_python = start


def fork(main: Callable[[], int | None], **options: Any) -> "subprocess.Popen[bytes]":
    """As Popen, but the process runs `main` where it would have started its program."""
    become = partial(_become, main, options.get("env"))
    return subprocess.Popen(["false"], preexec_fn=become, **options)


def _become(main: Callable[[], int | None], environment: dict[str, str] | None) -> NoReturn:
    code = 1
    try:
        # The parent's objects must never be collected here: they would close reused descriptors.
        gc.freeze()
        gc.enable()
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        if environment is not None:
            os.environ.clear()
            os.environ.update(environment)
            tempfile.tempdir = None
        code = main() or 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)
