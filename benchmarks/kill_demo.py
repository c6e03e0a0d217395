"""Kills `gridpact run demo` with SIGKILL at drawn moments, and resumes it.

After each kill no process and no temporary file may be left. In the end, `interface.csv` must equal
an undisturbed run's byte for byte, and so must the TSO's confirmation. A moment is a step and a
share of the time that the step took in that run, so that the kills fall alike on any machine.
"""

import argparse
import contextlib
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from harness import forking  # noqa: F401  (puts the tests' helpers on the path)
from support.federation import running

from gridpact.brokers.journal import JOURNAL_FILE, read_journal
from gridpact.reports.record import read_record

BEFORE, AFTER = "start-up", "finish"
HANG_S = 1800
TIDY_S = 15


class Run:
    """One start of the command."""

    def __init__(self, words: list[str], out: Path, temporary: Path) -> None:
        self.out, self.temporary = out, temporary
        self.started_at = time.time()
        self.known: set[psutil.Process] = set()
        temporary.mkdir(exist_ok=True)
        self.process = subprocess.Popen(
            [sys.executable, "-m", "gridpact", "run", *words, "--out", str(out), "--resume"],
            env=os.environ | {"TMPDIR": str(temporary)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )

    def finish(self) -> None:
        try:
            _, errors = self.process.communicate(timeout=HANG_S)
        finally:
            self.process.kill()
        if self.process.returncode:
            sys.exit(f"The run exited {self.process.returncode}:\n{errors.decode()}")

    def wait_for(self, steps: list[str]) -> None:
        """Until this start, not an earlier one, works on one of `steps`."""
        while self.process.poll() is None and not self._has_reached(steps):
            time.sleep(0.1)

    def kill(self) -> list[str]:
        """Kill the launcher alone, and return the names of the programs that it had running."""
        names = sorted({name for process in self._family() for name in name_of(process)})
        self.process.kill()
        self.process.communicate()
        until = time.monotonic() + TIDY_S
        while left := [*self._family(), *self.temporary.iterdir()]:
            if time.monotonic() > until:
                sys.exit(f"Left behind: {left}")
            time.sleep(0.1)
        return names

    def _has_reached(self, steps: list[str]) -> bool:
        if BEFORE in steps:
            return self.out.exists()
        if not (self.out / JOURNAL_FILE).exists():
            return False
        entries = read_journal(self.out / JOURNAL_FILE).entries
        return any(
            entry.time_s > self.started_at and entry.message.step in steps
            for entry in entries
            if entry.message.type in ("welcome", "grant", "finish")
        )

    def _family(self) -> list[psutil.Process]:
        """What descends from the launcher now, and what did before and still runs."""
        with contextlib.suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                self.known.update(psutil.Process(self.process.pid).children(recursive=True))
        for process in list(self.known):
            with contextlib.suppress(psutil.NoSuchProcess):
                self.known.update(process.children(recursive=True))
        return running(self.known)


def name_of(process: psutil.Process) -> list[str]:
    with contextlib.suppress(psutil.NoSuchProcess):
        return [process.name()]
    return []


def results_of(out: Path) -> tuple[bytes, object]:
    return (out / "interface.csv").read_bytes(), read_record(out).confirmation


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--solver", default="gekko")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--steps", nargs="+", help="kill in these steps only")
    parser.add_argument("--rounds", type=int, default=1, help="runs, each killed in every step")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    words = ["demo", "--solver", options.solver, *(f"--set={each}" for each in options.set)]
    generator = random.Random(options.seed)

    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        Run(words, root / "undisturbed", root / "tmp").finish()
        expected = results_of(root / "undisturbed")
        seconds = {BEFORE: 0.5, **read_record(root / "undisturbed").step_seconds, AFTER: 0.5}
        for number in range(1, options.rounds + 1):
            out = root / f"round{number}"
            for step in filter(lambda step: step in (options.steps or seconds), seconds):
                run = Run(words, out, root / "tmp")
                run.wait_for(list(seconds)[list(seconds).index(step) :])
                time.sleep(delay_s := 0.8 * generator.random() * seconds[step])
                if run.process.poll() is not None:
                    run.finish()
                    print(f"The run was over before it could be killed in {step}")
                    break
                names = ", ".join(["the launcher", *run.kill()])
                print(f"Killed {delay_s:.1f} s into {step}; nothing is left of {names}", flush=True)
            Run(words, out, root / "tmp").finish()
            if results_of(out) != expected:
                sys.exit(f"Round {number}: the results differ from the undisturbed run's.")
            print(f"Round {number}: the same results as the undisturbed run", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
