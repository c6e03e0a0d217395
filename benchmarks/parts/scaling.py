"""Time and memory against the numbers of scenarios, DSOs and periods, and on larger grids."""

import shutil
import tomllib
from pathlib import Path
from typing import Any

import tomlkit
from harness.measuring import Benchmark, Figures

from gridpact.scenarios.load import find_scenario

BASE = {"scenarios": 2, "dsos": 2, "periods": 12}
LARGER = {"scenarios": (20,), "dsos": (20,), "periods": (24, 96)}


def scaling(benchmark: Benchmark) -> Figures:
    figures = {
        "base": benchmark.run("base", _write(benchmark.folder / "base_inputs", **BASE), "casadi")
    }
    for what, sizes in LARGER.items():
        for size in sizes:
            name = f"{size}_{what}"
            scenario = _write(benchmark.folder / f"{name}_inputs", **BASE | {what: size})
            figures[name] = benchmark.run(name, scenario, "casadi")
    return figures


def large_grids(benchmark: Benchmark) -> Figures:
    """Every corridor of the 118-bus grid as an outage, and the 141-bus feeder."""
    folder = _write(benchmark.folder / "large_inputs", scenarios=2, dsos=2, periods=4)
    tso = {
        "grid": "matpower:case118",
        "loads": {"profile": "load"},
        "generation": {"reactive_eur_per_mvarh": 1.0},
        "outages": {"rule": "corridors"},
    }
    (folder / "tso.toml").write_text(tomlkit.dumps(tso))
    feeder = ["dsos.grid=matpower:case141", "dsos.flexible_loads=[{bus = 8}, {bus = 12}]"]
    figures = benchmark.run("large", folder, "casadi", feeder)
    log = (benchmark.folder / "large.log").read_text().splitlines()
    return figures | {"notes": [line for line in log if "split" in line]}


def _write(folder: Path, scenarios: int, dsos: int, periods: int) -> Path:
    """`nordic` over a whole day with three outages, and small DSOs on top of its loads."""
    shutil.copytree(find_scenario("nordic").parent, folder)

    def change(file: str, **changes: Any) -> dict[str, Any]:
        content = tomllib.loads((folder / file).read_text()) | changes
        (folder / file).write_text(tomlkit.dumps(content))
        return content

    change("tso.toml", outages={"branches": [1, 9, 53]})
    change("feeder.toml", baseline="market", copies=4)
    profiles = change("scenario.toml")["profiles"]
    change(
        "scenario.toml",
        horizon={"periods": periods, "period_hours": 24 / periods, "scenarios": scenarios},
        profiles=profiles | {"load": {"values": profiles["load"], "step_hours": 1.0}},
        dsos=[
            {"name": f"dso{n + 1}", "bus": 5 + n % 5, "file": "feeder.toml", "replaces_load": False}
            for n in range(dsos)
        ],
    )
    return folder
