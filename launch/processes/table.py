"""What the launcher tells the coordinator of its processes, through a file."""

import contextlib
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...schemas.files import write_text

# Waiting on a socket takes far less of a core; a solver on a crowded machine gets more.
_COMPUTING_SHARE = 0.02
_SHORTEST_SAMPLE_S = 0.5


def write_process_table(path: Path, pids: Mapping[str, int], given_up: Mapping[str, str]) -> None:
    write_text(path, json.dumps({"pids": pids, "given_up": given_up}))


class ProcessTable:
    """A local process that uses the processor is at work, whatever the bus hears of it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._samples: dict[int, tuple[float, float]] = {}

    def given_up(self) -> Mapping[str, str]:
        return self._read().get("given_up", {})

    def is_computing(self, name: str) -> bool:
        pid = self._read().get("pids", {}).get(name)
        if pid is None:
            return False
        now = time.monotonic()
        then, used_then = self._samples.get(pid, (None, 0.0))
        if then is not None and now - then < _SHORTEST_SAMPLE_S:
            return False
        used = _processor_seconds(pid)
        self._samples[pid] = now, used
        # The first look at a process has nothing to compare with, so it gets the benefit.
        return then is None or abs(used - used_then) > _COMPUTING_SHARE * (now - then)

    def _read(self) -> dict[str, Any]:
        try:
            return json.loads(self._path.read_bytes())
        except (OSError, ValueError):
            return {}


def _processor_seconds(pid: int) -> float:
    import psutil

    total = 0.0
    with contextlib.suppress(psutil.Error):
        leader = psutil.Process(pid)
        for process in (leader, *leader.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                times = process.cpu_times()
                total += times.user + times.system + times.children_user + times.children_system
    return total
