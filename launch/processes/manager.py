"""Starting a run's processes so that none of them, and none of their files, outlives it."""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ...federates.client.config import PREFIX
from ...schemas.errors import GridpactError, InputError, OperatorError
from ...schemas.files import write_error
from .reaper import Identity, end_process_trees, remove_folder

LOCK_FILE = ".lock"
# The cores are shared out by --jobs; threads inside each process would only fight for them.
# glibc would hand a solver's work arrays back after each iteration, and fault them in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_OWN_GROUP: dict[str, Any] = (
    {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    if sys.platform == "win32"
    else {"start_new_session": True}
)


@dataclass(frozen=True)
class ProcessSpec:
    """How to start one process; `job` is what `child` is to do."""

    name: str
    job: Mapping[str, Any]
    log: Path
    environment: Mapping[str, str] = field(default_factory=dict)
    directory: Path | None = None


@dataclass(frozen=True)
class Child:
    spec: ProcessSpec
    process: "subprocess.Popen[bytes]"
    identity: Identity

    def next_report(self) -> dict[str, Any]:
        """Wait for a line from the process; empty if it ends without one."""
        assert self.process.stdout is not None
        line = self.process.stdout.readline()
        return json.loads(line) if line.endswith(b"\n") else {}

    def how_it_ended(self) -> str:
        code = self.process.returncode
        if code >= 0:
            return f"exited with code {code}"
        with contextlib.suppress(ValueError):
            return f"was killed by {signal.Signals(-code).name}"
        return f"was killed by signal {-code}"


class Processes:
    """Holds the lock on `folder`, a scratch folder, and the processes, for one `with` block."""

    def __init__(self, folder: Path) -> None:
        self.scratch = Path(tempfile.gettempdir()).resolve() / f"gridpact-{secrets.token_hex(4)}"
        self._folder = folder
        self._children: dict[Identity, Child] = {}
        self._started = 0

    def __enter__(self) -> Self:
        arguments = [str(self.scratch), str(self._folder / LOCK_FILE)]
        self._reaper = start_python("reaper", arguments, stderr=subprocess.DEVNULL)
        assert self._reaper.stdout is not None
        try:
            answer = self._reaper.stdout.readline().strip()
            if answer == b"busy":
                raise InputError.at(
                    self._folder, "", "is in use by another run", "Wait for it, or change --out"
                )
            if answer != b"ready":
                raise GridpactError(
                    f"{self._folder / LOCK_FILE} cannot be locked. "
                    "Check that the folder can be written, and that the disk is not full."
                )
            try:
                self.scratch.mkdir(mode=0o700)
            except OSError as error:
                raise write_error(self.scratch, error) from error
        except BaseException:
            self._stop_reaper()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.end_all()
            remove_folder(self.scratch)
        finally:
            self._stop_reaper()

    def start(self, spec: ProcessSpec) -> Child:
        self._started += 1
        temporary = self.scratch / str(self._started)
        environment = {
            key: value for key, value in os.environ.items() if not key.startswith(PREFIX)
        }
        environment |= (
            _ONE_THREAD | _KEEP_MEMORY | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(temporary))
        )
        environment |= {"PYTHONUNBUFFERED": "1", **spec.environment}
        try:
            temporary.mkdir()
            spec.log.parent.mkdir(parents=True, exist_ok=True)
            log = spec.log.open("ab")
        except OSError as error:
            raise write_error(error.filename, error) from error
        directory = spec.directory or temporary
        try:
            with log:
                process = start_python(
                    "child", [spec.name], stderr=log, env=environment, cwd=directory
                )
        except OSError as error:
            raise GridpactError(f"{spec.name} cannot be started: {error}.") from error
        child = Child(spec, process, Identity.of(process.pid))
        self._children[child.identity] = child
        _tell(self._reaper, f"+{child.identity}")
        _tell(process, json.dumps({**spec.job, "launcher": os.getpid()}))
        _close_input(process)
        return child

    def end(self, children: Iterable[Child]) -> list[dict[str, Any]]:
        """End processes, or tidy up after ones that died, and return their last reports."""
        children = list(children)
        end_process_trees(child.identity for child in children)
        reports = []
        for child in children:
            child.process.wait()
            del self._children[child.identity]
            _tell(self._reaper, f"-{child.identity}")
            reports.append(_last_report(child))
        return reports

    def end_all(self) -> None:
        self.end(self._children.values())

    def _stop_reaper(self) -> None:
        _close_input(self._reaper)
        assert self._reaper.stdout is not None
        self._reaper.stdout.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._reaper.wait(15)


def reported_error(report: Mapping[str, Any], name: str, step: str = "") -> GridpactError | None:
    if "message" not in report:
        return None
    name, step = report.get("name", name), report.get("step", step)
    return OperatorError(name, step, report["message"], report["exit_code"])


def start_python(module: str, arguments: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    # -P keeps the working directory off sys.path, where a user's file could hide a package.
    words = [sys.executable, "-P", "-m", f"{__package__}.{module}", *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(words, **pipes, **_OWN_GROUP, **options)  # pyright: ignore[reportReturnType]


def _tell(process: "subprocess.Popen[bytes]", line: str) -> None:
    assert process.stdin is not None
    with contextlib.suppress(OSError):
        process.stdin.write(line.encode() + b"\n")
        process.stdin.flush()


def _close_input(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin is not None
    with contextlib.suppress(OSError):
        process.stdin.close()


def _last_report(child: Child) -> dict[str, Any]:
    assert child.process.stdout is not None
    with child.process.stdout as pipe:
        if os.name == "posix":
            # A forked helper that left its group could keep the pipe open for ever.
            os.set_blocking(pipe.fileno(), False)
        lines = (pipe.read() or b"").split(b"\n")[:-1]
    try:
        return json.loads(lines[-1]) if lines else {}
    except ValueError:
        return {}
