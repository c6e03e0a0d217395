"""A seeded campaign of faults: whole runs of toy operators, as processes on real sockets.

Each run kills one kind of process in one step with SIGKILL, while every member drops, duplicates
and delays, and so reorders, what it sends and receives. It must end with the files of an
undisturbed run, directly or after --resume, repeat no finished step, and leave nothing behind.
"""

import argparse
import itertools
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import psutil
from harness.fault_injection import FaultInjector, Kill, NetworkFaults, notes_in
from harness.forking import TOY_DSO, fork, fork_members
from support.federation import calls, running, write_scenario

import gridpact
from gridpact.federates.steps import tasks_of
from gridpact.launch import results
from gridpact.schemas.control import build_models
from gridpact.schemas.market import STAGES

VICTIMS = ("broker", "coordinator", "tso", "north", "launcher", "everyone")
STEPS = ("join", *tasks_of("auto", ("p", "q"), confirms=True), "finish")
CONFIRMING_TSO = {"class": "support.toy_operators:ConfirmingToyTso"}
BANDED_DSO = {"class": "support.toy_operators:BandedDso"}
OPERATORS = ("tso", "north", "south")
HANG_S = 240.0


@dataclass(frozen=True)
class Trial:
    number: int
    order: str
    max_restarts: int = 0
    kill: Kill | None = None
    network: NetworkFaults | None = None


class TrialError(Exception):
    """A run broke one of the promises."""


def trials(seed: int) -> Iterator[Trial]:
    """Every pair of victim and step once, in a drawn order, and then all of them again."""
    generator, numbers = random.Random(seed), itertools.count(1)
    pairs = list(itertools.product(VICTIMS, STEPS))
    while True:
        for victim, step in generator.sample(pairs, len(pairs)):
            orders = [order for order in STAGES if step in ("join", *steps_of(order), "finish")]
            # Each of these steps has at least as many messages, however the run goes.
            is_tsos = step in ("assess", "procure_p", "procure_q", "confirm")
            messages = 1 if step == "finish" else 3 if is_tsos else 5
            written = generator.choice([0.0, generator.random(), 1.0])
            kill = Kill(victim, step, generator.randint(1, messages), written)
            chances = [generator.uniform(0.02, most) for most in (0.1, 0.3, 0.3)]
            network = NetworkFaults(generator.getrandbits(32), *chances)
            restarts = generator.choice([0, 2])
            yield Trial(next(numbers), generator.choice(orders), restarts, kill, network)


def steps_of(order: str) -> tuple[str, ...]:
    return tasks_of(order, STAGES[order] or ("p", "q"), confirms=True)


def launch(trial: Trial, folder: Path, resume: bool) -> int:
    """One `gridpact run`, with the checks that hold however it ends."""

    def main() -> int:
        injector = FaultInjector(folder, trial.kill, trial.network)
        injector.enter("launcher")
        fork_members(injector.enter)
        try:
            gridpact.run(folder / "scenario.toml", folder / "out", resume=resume)
        except gridpact.GridpactError as error:
            print(error, file=sys.stderr)
            return error.exit_code
        return 0

    temporary = folder / "tmp"
    temporary.mkdir(exist_ok=True)
    with (folder / "launcher.log").open("ab") as log:
        launcher = fork(main, stderr=log, env=os.environ | {"TMPDIR": str(temporary)})
    try:
        launcher.wait(HANG_S)
    except subprocess.TimeoutExpired:
        launcher.kill()
        raise TrialError("it hung") from None
    until = time.monotonic() + 30
    while orphans := running(processes_of(folder)):
        if time.monotonic() > until:
            raise TrialError(f"it left the processes {[process.pid for process in orphans]}")
        time.sleep(0.05)
    if any(temporary.iterdir()):
        raise TrialError("it left a temporary folder")
    return launcher.returncode


def processes_of(folder: Path) -> Iterator[psutil.Process]:
    for _, pid, born_at in notes_in(folder, "started"):
        try:
            if (process := psutil.Process(pid)).create_time() == born_at:
                yield process
        except psutil.NoSuchProcess:
            continue


def run_to_end(trial: Trial, folder: Path) -> bool:
    """Take a trial to its end, and say whether that needed --resume."""
    write_scenario(
        folder,
        order=trial.order,
        faults={"max_restarts": trial.max_restarts},
        tso={"entry": CONFIRMING_TSO},
        dsos={"north": {"entry": BANDED_DSO}, "south": {"entry": TOY_DSO, "size": 20}},
    )
    if launch(trial, folder, resume=False) == 0:
        return False
    if trial.kill is None or not notes_in(folder, "killed"):
        raise TrialError("it failed with no one killed")
    if trial.max_restarts and trial.kill.victim not in ("launcher", "everyone"):
        raise TrialError("it failed although it could restart the process")
    if code := launch(trial, folder, resume=True):
        raise TrialError(f"--resume exited {code}")
    return True


def judge(folder: Path, undisturbed: Path) -> None:
    if not notes_in(folder, "killed"):
        raise TrialError("no one was killed")
    if gridpact.read_record(folder / "out").confirmation is None:
        raise TrialError("the TSO did not confirm")
    if results_of(folder / "out") != results_of(undisturbed / "out"):
        raise TrialError("its results differ from the undisturbed run's")
    for name in OPERATORS:
        done, needed = (Counter(calls(each / "out", name)) for each in (folder, undisturbed))
        for step in done - needed - steps_open_at_joins(folder, name):
            raise TrialError(f"{name} repeated the finished step {step}")


def steps_open_at_joins(folder: Path, name: str) -> Counter[str]:
    """An operator that starts again may do the open step again, and no other."""
    messages = [entry.message for entry in gridpact.read_record(folder / "out").entries]
    return Counter({m.step for m in messages if (m.type, m.to) == ("welcome", name)})


def results_of(out: Path) -> tuple[bytes, object]:
    summary = json.loads((out / "summary.json").read_bytes())
    verdict = [summary[key] for key in ("status", "secure", "unconfirmed", "dsos")]
    return (out / "interface.csv").read_bytes(), [*verdict, gridpact.read_record(out).confirmation]


def run_trial(trial: Trial, root: Path) -> int:
    folder = root / str(trial.number)
    try:
        resumed = run_to_end(trial, folder)
        judge(folder, root / trial.order)
    except TrialError as error:
        log = (folder / "launcher.log").read_text(errors="replace")
        print(f"Run {trial.number} FAILED: {error}.\n{asdict(trial)}\n{log}", flush=True)
        return 1
    (folder / ("resumed" if resumed else "direct")).touch()
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=5 * len(VICTIMS) * len(STEPS))
    parser.add_argument("--first", type=int, default=1, help="the number of the first run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--parallel", type=int, default=8, help="runs at a time; most just wait")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs in this new folder")
    options = parser.parse_args()
    first = options.first - 1
    chosen = list(itertools.islice(trials(options.seed), first, first + options.runs))

    # What every process would do anew is done once, and the page, which costs most, is not drawn.
    fork_members()
    build_models()
    results.write_report = lambda *_: None
    with tempfile.TemporaryDirectory() as temporary:
        root = (options.keep or Path(temporary)).resolve()
        for order in {trial.order for trial in chosen}:
            run_to_end(Trial(0, order), root / order)
            gridpact.run(root / order, root / order / "out", resume=True, progress=False)
        busy: list[subprocess.Popen[bytes]] = []
        for trial in chosen:
            while len(busy := [each for each in busy if each.poll() is None]) >= options.parallel:
                time.sleep(0.05)
            busy.append(fork(partial(run_trial, trial, root)))
        for process in busy:
            process.wait()
        direct, resumed = (len(list(root.glob(f"*/{how}"))) for how in ("direct", "resumed"))
        folders = [root / str(trial.number) for trial in chosen]
        faults = Counter(kind for each in folders for (kind,) in notes_in(each, "disturbed"))
        kills = {tuple(note) for each in folders for note in notes_in(each, "killed")}
    print(f"Killed: {len(kills)} of {len(VICTIMS) * len(STEPS)} pairs of process and step")
    print("Messages: " + ", ".join(f"{count:,} {kind}" for kind, count in sorted(faults.items())))
    print(
        f"{direct + resumed} of {len(chosen)} runs ended with the undisturbed result: "
        f"{direct} directly, {resumed} after --resume"
    )
    return 0 if direct + resumed == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main())
