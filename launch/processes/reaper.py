"""Ending processes with all that they started, and a process that does so when its parent dies.

Run as a module with the arguments SCRATCH and LOCK, it takes the lock on a run's folder and
reads lines "+PID CREATED" and "-PID CREATED". When its input ends, as it does even if the launcher
is killed, it ends those processes, removes SCRATCH, and only then lets go of the lock.
"""

import contextlib
import math
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import psutil

LOCK_WAIT_S = 5.0
_GRACE_S = 0.5
_KILL_WAIT_S = 5.0


class Identity(NamedTuple):
    """An id alone does not name a process: the system gives it out again, Windows very soon."""

    pid: int
    created_s: float

    @staticmethod
    def of(pid: int) -> "Identity":
        """One that cannot be read counts as made last of all, and so as nobody's parent."""
        try:
            return Identity(pid, _created_s(psutil.Process(pid)))
        except psutil.Error:
            return Identity(pid, math.inf)

    def is_reused(self) -> bool:
        return Identity.of(self.pid) != self and psutil.pid_exists(self.pid)

    def __str__(self) -> str:
        return f"{self.pid} {self.created_s}"


def process_trees(leaders: Iterable[Identity]) -> list[psutil.Process]:
    """The running processes that descend from `leaders` or share their process groups."""
    queue = [leader for leader in leaders if not leader.is_reused()]
    groups = {leader.pid for leader in queue}
    processes: dict[Identity, psutil.Process] = {}
    children: dict[int, list[Identity]] = {}
    for pid in psutil.pids() if queue else ():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            identity = Identity(pid, _created_s(process))
            processes[identity] = process
            group = os.getpgid(pid) if os.name == "posix" else None
            parent = group if group in groups and group != pid else process.ppid()
            children.setdefault(parent, []).append(identity)
    found = []
    while queue:
        one = queue.pop()
        # On Windows an orphan keeps its parent's id, which one of ours may have been given since.
        queue += [each for each in children.pop(one.pid, []) if each.created_s >= one.created_s]
        if one in processes:
            found.append(processes.pop(one))
    return list(filter(_is_alive, found))


def end_process_trees(leaders: Iterable[Identity]) -> None:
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
                if not leader.is_reused():
                    os.killpg(leader.pid, signal.SIGKILL)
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


def _created_s(process: psutil.Process) -> float:
    # Linux counts from its start, and psutil adds a time of boot that moves when the clock is set.
    boot_s = psutil.boot_time() if psutil.LINUX else 0.0
    return round(process.create_time() - boot_s, 3)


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
    watched: set[Identity] = set()
    try:
        print("ready", flush=True)
        for line in sys.stdin:
            pid, created_s = line[1:].split()
            identity = Identity(int(pid), float(created_s))
            (watched.add if line[0] == "+" else watched.discard)(identity)
    finally:
        end_process_trees(watched)
        remove_folder(scratch)
        lock.release()


if __name__ == "__main__":
    main()
