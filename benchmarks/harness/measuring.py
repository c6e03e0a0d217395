"""Runs the `gridpact` command as a user would, and measures it."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from gridpact.launch.memory import Need
from gridpact.launch.run_setup import cores_for
from gridpact.scenarios.load import check_scenario

Figures: TypeAlias = dict[str, Any]

_AUTHORS_FILES = {
    "horizon.probabilities": "probabilities",
    "profiles.wind": "wind_scenarios",
    "profiles.solar": "solar_scenarios",
    "profiles.load": "load_shape",
    "tso.outages": "contingencies",
}


@dataclass(frozen=True)
class Benchmark:
    """`authors` is the folder of the paper's authors' scenarios, and `rts_gmlc` the table of
    that system's weather, if the user has them.
    """

    folder: Path
    authors: Path | None
    rts_gmlc: Path | None = None

    def authors_overrides(self) -> list[str]:
        if self.authors is None:
            raise SystemExit("This part needs the authors' scenarios. Give --authors FOLDER.")
        return [f"{key}={self.authors / name}.csv" for key, name in _AUTHORS_FILES.items()]

    def run(
        self,
        name: str,
        scenario: str | Path,
        solver: str,
        overrides: Sequence[str] = (),
        installed: Path | None = None,
    ) -> Figures:
        """A whole run, kept in the subfolder `name`. `installed` holds another gridpact to use."""
        out = self.folder / name
        words = ["run", scenario, "--out", out, "--solver", solver, *set_options(overrides)]
        figures = measure(words, self.folder / f"{name}.log", installed)
        summary = json.loads((out / "summary.json").read_text())
        need = Need.of(check_scenario(out / "inputs"))
        costs, audit = summary["costs"] or {}, summary["audit"] or {}
        return figures | {
            "audited_states": audit.get("states"),
            "audit_passed": audit.get("passed"),
            **{key: costs.get(key) for key in ("market_eur", "total_eur", "saving_eur")},
            "folder_mb": round(sum(file.stat().st_size for file in out.rglob("*")) / 1e6, 1),
            "estimated_mb": round(need.with_jobs(cores_for(None)) / 2**20),
            "step_seconds": summary["seconds_per_step"],
        }


def set_options(overrides: Sequence[str]) -> list[str]:
    return [word for override in overrides for word in ("--set", override)]


def measure(words: Sequence[str | Path], log: Path, installed: Path | None = None) -> Figures:
    """The exit code, the times, the largest process, and the most memory held by all at once."""
    command = [sys.executable, "-m", "gridpact", *map(str, words)]
    started, ended, held_bytes = time.perf_counter(), threading.Event(), [[0]]
    environment = os.environ | ({"PYTHONPATH": str(installed)} if installed else {})
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)

    def watch() -> None:
        while not ended.wait(0.5):
            try:
                tree = [psutil.Process(process.pid)]
                tree += tree[0].children(recursive=True)
                held_bytes.append([each.memory_info().rss for each in tree])
            except psutil.Error:
                continue  # A process ended while it was being counted.

    threading.Thread(target=watch, daemon=True).start()
    _, status, usage = os.wait4(process.pid, 0)
    ended.set()
    process.returncode = os.waitstatus_to_exitcode(status)
    return {
        "exit_code": process.returncode,
        "seconds": round(time.perf_counter() - started, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        # Not `ru_maxrss`, which starts from the size of the process that forked it.
        "largest_process_mb": round(max(map(max, held_bytes)) / 2**20),
        "all_processes_mb": round(max(map(sum, held_bytes)) / 2**20),
    }
