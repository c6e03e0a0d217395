"""Every process of a run starts here: `python -m gridpact.launch.processes.child NAME`.

It waits for its job, one JSON line on standard input, which the launcher sends only when the
reaper knows of this process. It answers on standard output: the broker with its address, and
anyone with the error that ends it. Workers of multiprocessing import this module again, so it
does nothing on import, and imports only what its job needs.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any, TextIO

from ...schemas.errors import GridpactError, InputError, OperatorError
from .garbage import collect_seldom

# Small enough for any pipe, so that writing it never waits for the launcher.
_MAX_REPORT_BYTES = 4000


def main() -> int:
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        return 1
    job = json.loads(line)
    # What a solver prints belongs in the log, which also works when the disk is full.
    launcher = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        if job["kind"] == "command":
            return _run_command(job["command"])
        threading.Thread(target=_follow_parent, args=(job["launcher"],), daemon=True).start()
        if job.get("python_class") is None:
            collect_seldom()
        if job["kind"] == "broker":
            _run_broker(job, launcher)
        elif job["kind"] == "coordinator":
            _run_coordinator(job)
        else:
            _run_operator(job)
    except GridpactError as error:
        _report(error, launcher)
        print(error, file=sys.stderr)
        return error.exit_code
    return 0


def _run_broker(job: dict[str, Any], launcher: TextIO) -> None:
    from ...brokers.address import Address
    from ...brokers.broker import Broker
    from ...brokers.keys import Keyring
    from ...brokers.resources import confine_process

    confine_process()
    keyring = Keyring(**job["keyring"]) if job["keyring"] else None
    broker = Broker(Path(job["journal"]), Address.parse(job["listen"]), keyring)
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    print(json.dumps({"address": str(broker.address)}), file=launcher, flush=True)
    broker.serve(stop)


def _run_coordinator(job: dict[str, Any]) -> None:
    from ...brokers.client import Client
    from ...federates.client.config import MemberConfig
    from ...federates.coordinator.loop import coordinate
    from ...schemas.control import Terms
    from .table import ProcessTable

    config = MemberConfig.from_environment()
    with Client(config.broker, config.name, config.credentials) as client:
        monitor = ProcessTable(Path(job["process_table"]))
        coordinate(client, Terms.model_validate(job["terms"]), Path(job["journal"]), monitor)


def _run_operator(job: dict[str, Any]) -> None:
    import logging

    from ...federates.client.config import MemberConfig
    from ...federates.client.federate import RunEndedError, describe
    from ...federates.client.loading import operator_source
    from ...federates.sdk import take_part

    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("gridpact").setLevel(logging.INFO)
    config = MemberConfig.from_environment()
    try:
        source = operator_source(job["role"], Path(job["scenario"]), job["python_class"])
    except Exception as error:
        logging.exception("loading failed")
        exit_code = error.exit_code if isinstance(error, GridpactError) else 1
        raise OperatorError(config.name, "join", describe(error), exit_code) from error
    if job["is_standalone"]:
        take_part(job["role"], source, config)
        return
    try:
        take_part(job["role"], source, config, patience_s=float("inf"))
    except RunEndedError as ended:
        print(ended, file=sys.stderr)


def _run_command(words: list[str]) -> int:
    try:
        if os.name == "posix":
            signal.signal(signal.SIGPIPE, signal.SIG_DFL)
            os.execvp(words[0], words)
        return subprocess.call(words)
    except OSError as error:
        raise InputError.at(
            words[0], "", f"cannot be started ({error.strerror})", "Check the member's `command`"
        ) from error


def _follow_parent(launcher_pid: int) -> None:
    """The last resort, for when the launcher and its reaper are killed together."""
    while os.name == "posix":
        time.sleep(1.0)
        if os.getppid() != launcher_pid:
            os.killpg(0, signal.SIGKILL)


def _report(error: GridpactError, launcher: TextIO) -> None:
    report: dict[str, Any] = {"message": str(error), "exit_code": error.exit_code}
    if isinstance(error, OperatorError):
        report |= {"name": error.name, "step": error.step, "message": error.message}
    while len(json.dumps(report)) > _MAX_REPORT_BYTES:
        report["message"] = report["message"][: len(report["message"]) * 9 // 10] + "…"
    print(json.dumps(report), file=launcher, flush=True)


if __name__ == "__main__":
    sys.exit(main())
