"""Crashes, silence, interruptions and a full disk, with real processes."""

import contextlib
import csv
import itertools
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support.bus import INTERFACE
from support.federation import calls, finish, running, start, wait_until, write_scenario

import gridpact
from gridpact.launch.processes.manager import Processes
from gridpact.opf.solvers import choose_solver
from gridpact.schemas.errors import InputError, OperatorError

CAMPAIGN = Path(__file__).parents[2] / "benchmarks" / "campaign.py"
# A test run in the background inherits an ignored SIGINT.
AT_A_TERMINAL = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}


def run(tmp_path, **options):
    return gridpact.run(tmp_path / "scenario.toml", tmp_path / "out", progress=False, **options)


def with_south(tmp_path, faults=None, **options):
    return write_scenario(
        tmp_path, faults=faults, dsos={"north": {}, "south": {"size": 20, **options}}
    )


@pytest.mark.parametrize(("restarts", "ending"), [(0, "SIGKILL"), (2, "SIGKILL after 2 restarts")])
def test_a_process_that_keeps_dying_ends_the_run_by_name(tmp_path, restarts, ending):
    # With this time-out, only the launcher's own watch can end the run.
    faults = {"max_restarts": restarts, "silence_timeout_s": 3600}
    with_south(tmp_path, faults, on={"offer_q": "crash"})
    with pytest.raises(OperatorError, match=rf"^south, step offer_q: .* killed by {ending}\. See"):
        run(tmp_path)
    assert calls(tmp_path / "out", "south").count("offer_q") == restarts + 1


def test_the_run_can_go_on_without_a_dead_dso_and_says_so(tmp_path):
    faults = {"max_restarts": 0, "on_silent_dso": "continue", "silence_timeout_s": 3600}
    with_south(tmp_path, faults, on={"offer_q": "crash"})
    summary = run(tmp_path)
    assert summary.dsos["south"].left_out == "was killed by SIGKILL in step offer_q"
    assert (summary.dsos["south"].p_down_mwh, summary.dsos["north"].p_down_mwh) == (0, 1.5)
    with (tmp_path / "out" / "interface.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert [last[f"p_{what}_mw"] for what in ("min", "set", "delivered")] == ["22.0", "22.0", ""]


def test_a_solve_that_blocks_heartbeats_is_waited_for_but_a_frozen_process_is_not(tmp_path):
    on = {"offer_p": "hog", "offer_q": "freeze"}
    with_south(tmp_path, {"silence_timeout_s": 2}, on=on, seconds=4)
    with pytest.raises(OperatorError, match=r"^south, step offer_q: was silent for 2 s"):
        run(tmp_path)
    record = gridpact.read_record(tmp_path / "out")
    heard_at = [entry.time_s for entry in record.entries if entry.message.sender == "south"]
    assert max(later - earlier for earlier, later in itertools.pairwise(heard_at)) > 3


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_an_interrupted_run_leaves_nothing_behind_and_resumes(tmp_path, how):
    scenario = with_south(tmp_path, on={"offer_q": "solve_for_ever_once"})
    out, temporary = tmp_path / "out", tmp_path / "tmp"
    launcher = start(
        *("run", scenario, "--out", out),
        temporary=temporary,
        **AT_A_TERMINAL,
    )
    try:
        solving = out / "operators" / "south" / "solving.txt"
        wait_until(solving.exists)
        solver, solver_folder = solving.read_text().split()
        family = psutil.Process(launcher.pid).children(recursive=True)
        sockets = [each for process in family for each in process.net_connections()]
        listening = [each.laddr for each in sockets if each.status == "LISTEN"]
        assert int(solver) in [process.pid for process in family]
        assert Path(solver_folder).is_relative_to(temporary)
        assert [address.ip for address in listening] == ["127.0.0.1"] * 2
        launcher.send_signal(how)
    finally:
        code, output = finish(launcher)
    if how == signal.SIGINT:
        assert (code, running(family)) == (130, [])
        assert "--resume" in output
        assert "Traceback" not in output
    wait_until(lambda: not running(family))
    assert list(temporary.iterdir()) == []
    for address in listening:
        socket.create_server(address).close()

    with (out / "journal.msgpack").open("ab") as journal:
        journal.write(b"\x94\xce\x00\x00")
    assert run(tmp_path, resume=True).status == "done"
    assert (out / "interface.csv").read_text() == INTERFACE
    assert calls(out, "tso") == ["procure_p", "procure_q"]
    assert calls(out, "south") == ["offer_p", "offer_q", "offer_q", "dispatch"]


def test_ctrl_c_takes_gekkos_solver_and_its_folder_along(tmp_path):
    if choose_solver(None).name != "gekko":
        pytest.skip("Gekko has no IPOPT on this platform")
    temporary = tmp_path / "tmp"
    launcher = start(
        *("run", "demo", "--out", tmp_path / "out", "--jobs", 1),
        temporary=temporary,
        **AT_A_TERMINAL,
    )

    def frozen_solver():
        """Stopped, so that it cannot end by itself."""
        for member in psutil.Process(launcher.pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                for solver in member.children():
                    if solver.name().startswith("apm"):
                        solver.suspend()
                        wait_until(lambda s=solver: s.status() in ("stopped", "zombie"))
                        return solver if running([solver]) else None
        return None

    try:
        solver = wait_until(frozen_solver, 300)
        family = psutil.Process(launcher.pid).children(recursive=True)
        assert solver in family
        assert list(temporary.rglob("*.apm"))
        launcher.send_signal(signal.SIGINT)
    finally:
        code, output = finish(launcher)
    assert (code, running(family), list(temporary.iterdir())) == (130, [], []), output


def test_resuming_refuses_changed_inputs_and_a_folder_in_use(tmp_path):
    with_south(tmp_path, on={"dispatch": "fill_disk_once"})
    with pytest.raises(OperatorError, match=r"south, step dispatch: .*disk is full.*--resume"):
        run(tmp_path)
    with pytest.raises(InputError, match=r"scenario\.toml changed"):
        run(tmp_path, resume=True, overrides=["order=qp"])
    stored = tmp_path / "out" / "inputs" / "scenario.toml"
    original = stored.read_text()
    stored.write_text(original.replace("size = 20", "size = 21"))
    with pytest.raises(InputError, match="has changed since the run began"):
        run(tmp_path, resume=True)
    stored.write_text(original)
    with Processes(tmp_path / "out"), pytest.raises(InputError, match="in use by another run"):
        run(tmp_path, resume=True)
    run(tmp_path, resume=True)
    assert (tmp_path / "out" / "interface.csv").read_text() == INTERFACE


def test_a_journal_that_cannot_grow_is_a_clear_error_and_the_run_resumes(tmp_path):
    scenario, out = write_scenario(tmp_path), tmp_path / "out"
    launcher = start(
        *("run", scenario, "--out", out),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (7000, 7000)),
        extra_environment={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    code, output = finish(launcher)
    assert code == 1
    assert "journal.msgpack cannot be written: the disk is full" in output
    assert "Traceback" not in output
    run(tmp_path, resume=True)
    assert (out / "interface.csv").read_text() == INTERFACE


def test_a_slice_of_the_fault_campaign():
    words = [sys.executable, CAMPAIGN, "--runs", "12", "--parallel", "4"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "12 of 12 runs ended with the undisturbed result" in done.stdout
