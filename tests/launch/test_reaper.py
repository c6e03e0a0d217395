"""The reaper ends a run's processes, and never another that has one of their ids."""

import subprocess
import sys

import psutil
import pytest

from gridpact.launch.processes.manager import start_python
from gridpact.launch.processes.reaper import Identity, process_trees


@pytest.fixture
def sleeper():
    started = []

    def start():
        started.append(subprocess.Popen(["sleep", "600"], start_new_session=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def earlier_holder_of(pid):
    return Identity(pid, Identity.of(pid).created_s - 1.0)


def test_a_stranger_with_a_reused_id_survives_the_launcher_s_end(sleeper, tmp_path):
    ours, stranger = sleeper(), sleeper()
    reaper = start_python("reaper", [str(tmp_path / "scratch"), str(tmp_path / "lock")])
    lines = f"+{Identity.of(ours.pid)}\n+{earlier_holder_of(stranger.pid)}\n"
    assert reaper.communicate(lines.encode(), timeout=60)[0].strip() == b"ready"
    assert ours.poll() is not None
    assert stranger.poll() is None


def test_an_orphan_whose_parent_had_our_id_is_not_ours(sleeper, monkeypatch):
    """Windows keeps the id of a dead parent, as this does."""
    orphan = sleeper()
    while Identity.of((ours := sleeper()).pid).created_s == Identity.of(orphan.pid).created_s:
        pass
    child, ppid = sleeper(), psutil.Process.ppid
    claimed = (orphan.pid, child.pid)
    monkeypatch.setattr(psutil.Process, "ppid", lambda p: ours.pid if p.pid in claimed else ppid(p))
    assert {each.pid for each in process_trees([Identity.of(ours.pid)])} == {ours.pid, child.pid}


def test_what_a_dead_member_started_is_still_found():
    script = "sleep 600 > /dev/null & echo $!; read line"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    member = subprocess.Popen(["sh", "-c", script], start_new_session=True, **pipes)
    identity = Identity.of(member.pid)
    solver = psutil.Process(int(member.communicate(b"\n")[0]))
    try:
        assert process_trees([identity]) == [solver]
    finally:
        solver.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts from its boot")
def test_setting_the_clock_makes_no_stranger_of_a_member(sleeper, monkeypatch):
    identity, boot_s = Identity.of(sleeper().pid), psutil.boot_time()
    monkeypatch.setattr("psutil._pslinux.boot_time", lambda: boot_s + 3600)
    monkeypatch.setattr("psutil._pslinux.BOOT_TIME", boot_s + 3600, raising=False)
    assert [each.pid for each in process_trees([identity])] == [identity.pid]
