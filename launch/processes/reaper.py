"""Ending processes with all that they started, and a process that does so when its parent dies.

Run as a module with the arguments SCRATCH and LOCK, it takes the lock on a run's folder and
reads lines "+PID" and "-PID". When its input ends, as it does even if the launcher is killed,
it ends those processes, removes SCRATCH, and only then lets go of the lock.
"""

import contextlib
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterable
from pathlib import Path

import psutil

LOCK_WAIT_S = 5.0
_GRACE_S = 0.5
_KILL_WAIT_S = 5.0


def process_trees(leaders: Iterable[int]) -> list[psutil.Process]:
    """The running processes that descend from `leaders` or share their process groups."""
    tree = set(leaders)
    children: dict[int, list[int]] = {}
    for pid in psutil.pids() if tree else ():
        with contextlib.suppress(psutil.Error, OSError):
            group = os.getpgid(pid) if os.name == "posix" else None
            parent = group if group in tree and group != pid else psutil.Process(pid).ppid()
            children.setdefault(parent, []).append(pid)
    found, queue = [], list(tree)
    while queue:
        pid = queue.pop()
        queue += children.pop(pid, [])
        with contextlib.suppress(psutil.Error):
            found.append(psutil.Process(pid))
    return [process for process in dict.fromkeys(found) if _is_alive(process)]


def end_process_trees(leaders: Iterable[int]) -> None:
    """Ask first, which lets multiprocessing's tracker tidy up, and then kill."""
    leaders = list(leaders)
    tree = process_trees(leaders)
    for process in tree:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    survivors = _wait(tree, _GRACE_S)
    if os.name == "posix":
        # A whole group at once, so that a child that was forked a moment ago goes too.
        for leader in leaders:
            with contextlib.suppress(OSError):
                os.killpg(leader, signal.SIGKILL)
    for process in survivors:
        with contextlib.suppress(psutil.Error):
            process.kill()
    _wait(survivors, _KILL_WAIT_S)


def remove_folder(folder: Path) -> None:
    for _ in range(20):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(0.05)


def _wait(processes: list[psutil.Process], timeout_s: float) -> list[psutil.Process]:
    until = time.monotonic() + timeout_s
    while (processes := list(filter(_is_alive, processes))) and time.monotonic() < until:
        time.sleep(0.005)
    return processes


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def main() -> None:
    import filelock

    scratch, lock_file = map(Path, sys.argv[1:])
    lock = filelock.FileLock(lock_file)
    try:
        lock.acquire(timeout=LOCK_WAIT_S, poll_interval=0.02)
    except filelock.Timeout:
        print("busy", flush=True)
        return
    watched: set[int] = set()
    try:
        print("ready", flush=True)
        for line in sys.stdin:
            (watched.add if line[0] == "+" else watched.discard)(int(line[1:]))
    finally:
        end_process_trees(watched)
        remove_folder(scratch)
        lock.release()


if __name__ == "__main__":
    main()
