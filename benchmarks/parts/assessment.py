"""The N-1 assessment beside pypowsybl's and lightsim2grid's, per outage and on one thread.

All three lose the same lines from the same normal state, share the slack by headroom, keep
reactive limits and check the grid's limits. lightsim2grid: `pip install lightsim2grid`.
"""

import re
import time
import timeit
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from harness.measuring import Benchmark, Figures
from scipy.io import savemat

import gridpact
from gridpact.audit.states import States
from gridpact.grids.ac.admittance import phasors
from gridpact.grids.ac.factors import KLU
from gridpact.grids.grid import Floats, Grid
from gridpact.grids.matpower.writer import matpower_text
from gridpact.grids.powerflow import BusRoles
from gridpact.operators.tso.assessment import assess_market

ROUNDS = {"case118": 9, "case_ACTIVSg2000": 1}
# So many outages are run once more, untimed, to compare the voltages.
SAMPLE = 40


def assessment(benchmark: Benchmark) -> Figures:
    return {name: _compare(benchmark.folder / name, name, n) for name, n in ROUNDS.items()}


def every_line(folder: Path, grid: str) -> Path:
    """One period at the file's own loads, with no DSO."""
    folder.mkdir()
    (folder / "tso.toml").write_text(f'grid = "matpower:{grid}"\noutages.rule = "lines"\n')
    (folder / "scenario.toml").write_text('horizon.periods = 1\ntso.file = "tso.toml"\n')
    return folder


def _compare(folder: Path, name: str, rounds: int) -> Figures:
    case = gridpact.load_tso(every_line(folder, name))
    grid, no_flow = case.network.grid, np.zeros((1, 0))

    def timed(analyse: Callable[[], object]) -> Figures:
        seconds = timeit.repeat(analyse, timer=time.process_time, number=1, repeat=rounds)
        return {"ms_per_outage": round(1e3 * np.median(seconds) / len(case.outages), 3)}

    def assess() -> States:
        return assess_market(case, grid.generators.p_mw[None], no_flow, no_flow).states

    states = assess()
    vm_pu, lines = states.vm_pu[1:], states.outage[1:].tolist()
    own = timed(assess) | {"klu": bool(KLU), "solved": int(np.isfinite(vm_pu).all(axis=1).sum())}
    figures: Figures = {"outages": len(lines), "gridpact": own}
    path, sample = folder / "normal.mat", slice(None, None, len(lines) // SAMPLE)
    _write_normal_state(path, grid, states)
    for package, kind in (("pypowsybl", _Powsybl), ("lightsim2grid", _Lightsim)):
        if not find_spec(package):
            figures[package] = f"not measured, for want of `pip install {package}`"
            continue
        other = kind(path, grid)
        gaps_pu = np.abs(other.vm_pu(lines[sample]) - vm_pu[sample]).max(axis=1)
        figures[package] = timed(partial(other.analyse, lines)) | {
            "solved": other.solved,
            "median_voltage_gap_pu": np.median(gaps_pu),
            "worst_voltage_gap_pu": gaps_pu.max(),
        }
    return figures


def _write_normal_state(path: Path, grid: Grid, states: States) -> None:
    buses, generators = grid.buses, grid.generators
    vm_set_pu = BusRoles.of(grid).vm_set_pu.clip(buses.vm_min_pu, buses.vm_max_pu)
    state = replace(
        grid,
        buses=replace(buses, vm_pu=states.vm_pu[0], va_deg=states.va_deg[0]),
        generators=replace(
            generators, p_mw=states.generator_mw[0], vm_set_pu=vm_set_pu[generators.bus]
        ),
    )
    tables = re.findall(r"mpc\.(bus|gen|branch) = \[(.*?)\];", matpower_text(state, "normal"), re.S)
    mpc = {k: np.loadtxt(rows.replace(";", "").splitlines(), comments="%") for k, rows in tables}
    mpc["gen"] = mpc["gen"][generators.in_service]  # lightsim2grid refuses the others
    savemat(path, {"mpc": mpc | {"version": "2", "baseMVA": grid.base_mva}})


class _Powsybl:
    """Open Load Flow, with its own default tolerances, which are wider than gridpact's."""

    def __init__(self, path: Path, grid: Grid) -> None:
        from pypowsybl import loadflow, network

        self.solved = 0
        self.network = network.load(path, {"matpower.import.ignore-base-voltage": "false"})
        self.buses = [f"BUS-{number}" for number in grid.buses.id]
        self.base_kv = grid.buses.base_kv
        self.parameters = loadflow.Parameters(
            voltage_init_mode=loadflow.VoltageInitMode.PREVIOUS_VALUES,
            use_reactive_limits=True,
            distributed_slack=True,
            balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_REMAINING_MARGIN,
        )
        # It names a line by its buses, and numbers the parallel ones after the first.
        branches, number = grid.branches, grid.buses.id
        seen, self.lines = Counter[str](), {}
        for branch in np.flatnonzero(~branches.is_transformer).tolist():
            name = f"LINE-{number[branches.from_bus[branch]]}-{number[branches.to_bus[branch]]}"
            self.lines[branch] = f"{name}#{seen[name] - 1}" if seen[name] else name
            seen[name] += 1

    def analyse(self, lines: list[int], with_voltages: bool = False) -> Any:
        from pypowsybl import security

        analysis = security.create_analysis()
        analysis.add_single_element_contingencies([self.lines[line] for line in lines])
        if with_voltages:
            levels = list(self.network.get_voltage_levels().index)
            analysis.add_monitored_elements(voltage_level_ids=levels)
        result = analysis.run_ac(self.network, self.parameters)
        outcomes = result.post_contingency_results.values()
        self.solved = sum(each.status.name == "CONVERGED" for each in outcomes)
        return result

    def vm_pu(self, lines: list[int]) -> Floats:
        found = self.analyse(lines, with_voltages=True).bus_results.v_mag
        kv = found.droplevel(["operator_strategy_id", "voltage_level_id"]).unstack()
        return (
            kv.reindex([self.lines[line] for line in lines])[self.buses].to_numpy() / self.base_kv
        )


class _Lightsim(_Powsybl):
    """With KLU, and its own version of Open Load Flow's outer loops."""

    def __init__(self, path: Path, grid: Grid) -> None:
        from lightsim2grid.network import init_from_pypowsybl

        super().__init__(path, grid)
        self.model = init_from_pypowsybl(
            self.network,
            sort_index=False,
            buses_for_sub=True,
            olf_rules=True,
            olf_parameters=self.parameters,
        )
        self.model.change_algorithm("NROuter_KLU")
        self.positions = {line.name: line.id for line in self.model.get_lines()}
        in_bus_view = self.network.get_bus_breaker_view_buses().bus_id[self.buses]
        self.columns = self.network.get_buses().index.get_indexer(in_bus_view)
        self.start = np.zeros(self.model.total_bus(), dtype=complex)
        self.start[self.columns] = phasors(grid.buses.vm_pu, grid.buses.va_deg)

    def analyse(self, lines: list[int], with_voltages: bool = False) -> Any:
        from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

        analysis = ContingencyAnalysisCPP(self.model, True)
        analysis.init_from_n_powerflow = True
        analysis.add_multiple_n1([self.positions[self.lines[line]] for line in lines])
        analysis.compute(self.start, 30, 1e-8)
        self.solved = analysis.nb_converged()
        return np.abs(analysis.get_voltages()) if with_voltages else None

    def vm_pu(self, lines: list[int]) -> Floats:
        return self.analyse(lines, with_voltages=True)[:, self.columns]
