"""Tries gridpact with its dependencies at the minimum versions that pyproject.toml declares.

In an environment of its own, it installs and tries the core, and then one extra after another.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# A minimum without a wheel would need a compiler on the user's machine.
INSTALL = "pip install --quiet --no-compile --only-binary=:all: --editable=."
# The last three need newer NumPy, pandas or SciPy than the core does, and pip then raises those.
TRIALS = {
    "casadi": [
        "gridpact --help",
        "gridpact check demo",
        "gridpact run demo --out {out} --set horizon.last_period=1 --solver casadi --jobs 1",
        "pytest -q tests/schemas tests/brokers/test_keys.py tests/opf/test_solvers.py",
    ],
    "excel": ["pytest -q tests/scenarios/tables"],
    "forecast": ["pytest -q tests/scenarios/weather"],
    "dask": ["pytest -q tests/operators/planning/test_workers.py -k dask"],
    "helics": ["pytest -q tests/federates/helics"],
    "opendss": ["pytest -q tests/operators/simulators/test_opendss_scripts.py"],
    "powsybl": ["pytest -q tests/grids/powsybl/test_raw.py"],
    "pandapower": ["pytest -q tests/operators/simulators/test_pandapower.py -k plain_runpp"],
    "simbench": ["pytest -q tests/grids/pandapower -k simbench_code"],
}


def pins(requirements: list[str]) -> list[str]:
    if unbounded := [line for line in requirements if ">=" not in line]:
        sys.exit(f"pyproject.toml gives no minimum for {', '.join(unbounded)}.")
    return [line.replace(">=", "==", 1) for line in requirements]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--venv", type=Path, required=True, help="made if it is not there")
    parser.add_argument("--extras", nargs="+", choices=TRIALS, default=list(TRIALS))
    options = parser.parse_args()
    python = options.venv.resolve() / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    failed: list[str] = []

    def passes(*words: str) -> bool:
        print("$", *words, flush=True)
        code = subprocess.run([python, "-m", *words], cwd=ROOT).returncode
        if code:
            failed.append(" ".join(words))
        return not code

    venv.create(options.venv, with_pip=True)
    core = pins(PROJECT["dependencies"])
    if passes(*INSTALL.split(), *core, "jsonschema", "pypower"):
        with tempfile.TemporaryDirectory() as out:
            for extra in options.extras:
                if passes(*INSTALL.split(), *pins(PROJECT["optional-dependencies"][extra])):
                    for trial in TRIALS[extra]:
                        passes(*(word.format(out=out) for word in trial.split()))
    if failed:
        sys.exit("\n  ".join(["These failed:", *failed]))


if __name__ == "__main__":
    main()
