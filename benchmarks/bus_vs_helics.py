"""Takes many toy DSOs through the five steps, on our bus and on HELICS, in turns.

Our side is a whole `gridpact.run`, timed by its journal from the first grant until the coordinator
has taken the last delivery. Every message is built, checked and journalled on the way.

HELICS then carries the grants and answers of that journal between the same processes: a broker,
a coordinator, the TSO and each DSO, on its default ZeroMQ core. Its federates only unpack what
comes and pack the recorded reply. Nothing is checked or stored.

Each process is a new Python. With --fork a round takes seconds and not minutes, but start-up then
leaves out the imports, and the steps pay for copying the pages that they touch.
"""

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import helics
import msgpack
from harness import helics_members
from harness.forking import TESTS, TOY_DSO, TOY_TSO, fork, fork_members
from support.federation import write_scenario

import gridpact
from gridpact.federates.steps import ANSWERS
from gridpact.reports.record import RunRecord
from gridpact.schemas.codec import BROKER, COORDINATOR

TIMEOUT_S = 600
Message = dict[str, Any]


@dataclass(frozen=True)
class Timing:
    start_up_s: float
    steps_s: float


@dataclass(frozen=True)
class Script:
    """A run's messages without their repeats: grants by step, and answers by sender and step."""

    grants: dict[str, list[Message]]
    answers: dict[str, dict[str, list[Message]]]

    @staticmethod
    def of(record: RunRecord) -> "Script":
        messages = (entry.message for entry in record.entries)
        script = Script(defaultdict(list), defaultdict(lambda: defaultdict(list)))
        for message in {(m.sender, m.sequence): m for m in messages}.values():
            if message.type == "grant":
                script.grants[message.step].append(message.as_map())
            elif message.type in ANSWERS:
                script.answers[message.sender][message.step].append(message.as_map())
        return script

    @property
    def messages(self) -> list[Message]:
        steps = [self.grants, *self.answers.values()]
        return [message for by_step in steps for parts in by_step.values() for message in parts]


def run_gridpact(scenario: Path, out: Path) -> tuple[Timing, Script]:
    started_at = time.time()
    gridpact.run(scenario, out, progress=False)
    record = gridpact.read_record(out)
    if record.deliveries.keys() != set(record.terms.dsos):
        sys.exit("Not every DSO delivered.")

    def first(kind: str, step: str) -> float:
        return next(
            e.time_s for e in record.entries if (e.message.type, e.message.step) == (kind, step)
        )

    # The grants are made and sent after the join is closed, so this counts the first one whole.
    begun_at = first("closed", "join")
    return Timing(begun_at - started_at, first("closed", "dispatch") - begun_at), Script.of(record)


def run_helics(script: Script, folder: Path, options: argparse.Namespace) -> Timing | None:
    """None if it hangs, which is reported and not counted against it."""
    port = random.SystemRandom().randrange(10_000, 18_000)
    answers = {
        step: [message for grant in grants for message in script.answers[grant["to"]][step]]
        for step, grants in script.grants.items()
    }
    parts = {
        BROKER: len(script.answers) + 1,
        **script.answers,
        COORDINATOR: {"grants": script.grants, "answers": answers},
    }
    for name, part in parts.items():
        (folder / f"{name}.msgpack").write_bytes(msgpack.packb(part))

    def start(name: str) -> "subprocess.Popen[bytes]":
        words = [name, str(port), str(folder / f"{name}.msgpack"), options.helics_read]
        output = subprocess.PIPE if name in (BROKER, COORDINATOR) else subprocess.DEVNULL
        if options.fork:
            return fork(partial(helics_members.main, *words), stdout=output)
        return subprocess.Popen([sys.executable, helics_members.__file__, *words], stdout=output)

    started_at, processes = time.time(), [start(BROKER)]
    try:
        assert processes[0].stdout is not None
        processes[0].stdout.readline()
        processes += map(start, [*script.answers, COORDINATOR])
        output, _ = processes[-1].communicate(timeout=options.patience)
    except subprocess.TimeoutExpired:
        return None
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.wait()
    if processes[-1].returncode:
        sys.exit("The HELICS federation failed.")
    begun_at, steps_s = map(float, output.splitlines()[-1].split())
    return Timing(begun_at - started_at, steps_s)


def show(what: str, side: str, timing: Timing) -> None:
    figures = f"steps {timing.steps_s:7.3f} s  start-up {timing.start_up_s:6.1f} s"
    print(f"{what:<8} {side:<8}  {figures}", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--dsos", type=int, default=200)
    parser.add_argument("--periods", type=int, default=24)
    parser.add_argument("--scenarios", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    parser.add_argument("--patience", type=float, default=180, help="seconds for one HELICS round")
    parser.add_argument("--fork", action="store_true", help="start quickly, by forking")
    parser.add_argument(
        "--helics-read",
        choices=helics_members.READERS,
        default="raw_data",
        help="by pyhelics's own property, or more quickly by the C library's pointer",
    )
    options = parser.parse_args()

    if options.fork:
        fork_members()
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(TESTS), os.getenv("PYTHONPATH")]))
    timings: dict[str, list[Timing]] = {"gridpact": [], "helics": []}
    hangs = 0
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        dsos = {f"dso{n}": {"entry": TOY_DSO, "trace": False} for n in range(options.dsos)}
        scenario = write_scenario(
            folder,
            tso={"entry": TOY_TSO, "trace": False},
            dsos=dsos,
            horizon={"periods": options.periods, "scenarios": options.scenarios},
            faults={"join_timeout_s": TIMEOUT_S},
        )
        for repeat in range(1, options.repeats + 1):
            ours, script = run_gridpact(scenario, folder / f"run{repeat}")
            show(f"round {repeat}", "gridpact", ours)
            while (theirs := run_helics(script, folder, options)) is None:
                hangs += 1
                print(f"HELICS did not finish within {options.patience:g} s.", flush=True)
                if hangs > options.repeats:
                    return 1
            show(f"round {repeat}", "helics", theirs)
            timings["gridpact"].append(ours)
            timings["helics"].append(theirs)

    figures: dict[str, Any] = {
        "dsos": options.dsos,
        "periods": options.periods,
        "scenarios": options.scenarios,
        "messages": len(script.messages),
        "bytes": sum(len(msgpack.packb(message)) for message in script.messages),
        "helics_read": options.helics_read,
        "helics_hangs": hangs,
        "forked": options.fork,
        "cores": os.cpu_count(),
        "helics_version": helics.helicsGetVersion(),
    }
    print(f"{options.dsos} DSOs, {figures['messages']:,} messages, {figures['bytes']:,} bytes")
    for side, rounds in timings.items():
        steps_s = statistics.median(timing.steps_s for timing in rounds)
        start_up_s = statistics.median(timing.start_up_s for timing in rounds)
        figures[side] = asdict(Timing(start_up_s, steps_s)) | {"rounds": list(map(asdict, rounds))}
        show("median", side, Timing(start_up_s, steps_s))
    figures["ratio"] = figures["gridpact"]["steps_s"] / figures["helics"]["steps_s"]
    print(f"gridpact takes {figures['ratio']:.2f} of the time of HELICS")
    if options.json:
        options.json.write_text(json.dumps(figures, indent=1) + "\n", encoding="utf-8")
    return 0 if figures["ratio"] <= 1 else 1


if __name__ == "__main__":
    sys.exit(main())
