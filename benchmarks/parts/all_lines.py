"""One period of a public grid with every line out in turn, with CasADi and no DSO."""

import sys
from pathlib import Path

import numpy as np
from harness.measuring import Benchmark, Figures

import gridpact
from gridpact.reports.export import StateChoice, export_state

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

SAMPLE = 30


def national_grid(benchmark: Benchmark) -> Figures:
    figures = benchmark.run("run", _write(benchmark.folder, "case_ACTIVSg2000"), "casadi")
    return figures | _named(benchmark.folder / "run") | _by_pypower(benchmark.folder / "run")


def uncorrectable(benchmark: Benchmark) -> Figures:
    """The plan must cost what it does when those outages are left off the list."""
    scenario = _write(benchmark.folder, "case_RTS_GMLC")
    figures = benchmark.run("run", scenario, "casadi") | _named(benchmark.folder / "run")
    others = [f"tso.outages.except_branches=[{', '.join(figures['uncorrectable'])}]"]
    return figures | {"without_them": benchmark.run("without", scenario, "casadi", others)}


def _write(folder: Path, grid: str) -> Path:
    inputs = folder / "inputs"
    inputs.mkdir()
    (inputs / "scenario.toml").write_text("horizon.periods = 1\n")
    (inputs / "tso.toml").write_text(f'grid = "matpower:{grid}"\noutages.rule = "lines"\n')
    return inputs


def _named(run: Path) -> Figures:
    return {"uncorrectable": [each.outage for each in gridpact.Summary.load(run).uncorrectable]}


def _by_pypower(run: Path) -> Figures:
    """The worst of a seeded sample of the outage states, exported and solved anew."""
    from support.pypower_flow import pypower_case, pypower_flow

    case, named = gridpact.load_tso(run / "inputs"), _named(run)["uncorrectable"]
    outages = [case.network.grid.branches.id[outage] for outage in case.outages]
    secured, file, found = [each for each in outages if each not in named], run.parent / "s.m", []
    for outage in np.random.default_rng(0).choice(secured, SAMPLE, replace=False).tolist():
        export_state(run, StateChoice("tso", "s1", 1, outage), file)
        stored, solved = pypower_case(file.read_text()), pypower_flow(file.read_text())
        bus, branch, generator = solved["bus"], solved["branch"], solved["gen"]
        branch, generator = branch[branch[:, 10] > 0], generator[generator[:, 7] > 0]
        voltage = dict(zip(bus[:, 0], bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), strict=True))
        start, end = (np.array([voltage[own] for own in branch[:, side]]) for side in (0, 1))
        tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
        current_pu = abs(start / tap - end) / np.hypot(branch[:, 2], branch[:, 3])
        rated = branch[:, 5] > 0
        q_mvar = {own: generator[generator[:, 0] == own][:, 2:5].sum(0) for own in generator[:, 0]}
        found.append(
            {
                "voltage_difference_pu": abs(bus[:, 7] - stored["bus"][:, 7]).max(),
                "past_voltage_pu": np.maximum(bus[:, 7] - bus[:, 11], bus[:, 12] - bus[:, 7]).max(),
                "loading": (current_pu[rated] * solved["baseMVA"] / branch[rated, 5]).max(),
                "past_mvar": max(max(q - high, low - q) for q, high, low in q_mvar.values()),
            }
        )
    return {"pypower": {key: max(each[key] for each in found) for key in found[0]}}
