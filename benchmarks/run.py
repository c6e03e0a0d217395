"""Reproduces the figures in docs/performance.md and docs/paper.md, one part after another."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

# Before NumPy loads: the figures are for solves on one core each.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from harness.measuring import Benchmark, Figures
from harness.release import compile_checkout
from parts import (
    all_lines,
    assessment,
    backtest,
    envelopes,
    scaling,
    screening,
    simbench_day,
    whole_runs,
)


def bus(benchmark: Benchmark) -> Figures:
    figures = {}
    for way in ("raw_data", "pointer"):
        result, script = (
            benchmark.folder / f"bus_{way}.json",
            Path(__file__).with_name("bus_vs_helics.py"),
        )
        options = ["--fork", "--helics-read", way, "--json", str(result)]
        subprocess.run([sys.executable, str(script), *options], check=True)
        figures[way] = json.loads(result.read_text())
    return figures


NEED_AUTHORS: list[Callable[[Benchmark], Figures]] = [
    screening.references,
    screening.screening,
    whole_runs.paper,
    whole_runs.paper_generator_voltages,
]
OTHERS: list[Callable[[Benchmark], Figures]] = [
    whole_runs.demo,
    whole_runs.nordic_casadi,
    whole_runs.nordic_gekko,
    whole_runs.nordic_envelope,
    scaling.scaling,
    scaling.large_grids,
    simbench_day.simbench_day,
    all_lines.national_grid,
    all_lines.uncorrectable,
    assessment.assessment,
    envelopes.shortfall,
    envelopes.privacy,
    envelopes.confidence,
    bus,
]
PARTS = {part.__name__: part for part in (*OTHERS, *NEED_AUTHORS, backtest.backtest)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, required=True, help="a folder for runs and figures")
    parser.add_argument("--authors", type=Path, help="the folder of the authors' scenarios")
    parser.add_argument("--rts-gmlc", type=Path, help="the table of RTS-GMLC's wind and sun")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    parts = [PARTS[name] for name in options.parts or PARTS]
    for flag, given, needing in (
        ("--authors", options.authors, NEED_AUTHORS),
        ("--rts-gmlc", options.rts_gmlc, [backtest.backtest]),
    ):
        if not options.parts and not given:
            print(f"Left out, for want of {flag}:", *(part.__name__ for part in needing))
            parts = [part for part in parts if part not in needing]
    if done := [part for part in parts if (options.out / part.__name__).exists()]:
        parser.error(f"{options.out / done[0].__name__} exists; remove it or choose another --out")
    authors = options.authors and options.authors.resolve()
    compile_checkout()
    for part in parts:
        folder = options.out.resolve() / part.__name__
        folder.mkdir(parents=True)
        figures = part(Benchmark(folder, authors, options.rts_gmlc))
        text = json.dumps(figures, indent=1, default=float)
        (folder / "figures.json").write_text(text)
        print(part.__name__, text, flush=True)


if __name__ == "__main__":
    main()
