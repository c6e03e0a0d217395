import pickle
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from support.pypower_flow import pypower_flow

from gridpact.grids.ac import factors
from gridpact.grids.ac.admittance import Switching
from gridpact.grids.ac.balancing import Balancer, PlannedControls
from gridpact.grids.grid import BusKind
from gridpact.grids.matpower.writer import matpower_text
from gridpact.grids.powerflow import BusRoles, solve_power_flow
from gridpact.grids.sources import read_grid


def own_controls(grid, states):
    buses, generators, switching = grid.buses, grid.generators, Switching.of(grid, states)
    columns = (
        buses.load_mw + 1j * buses.load_mvar,
        BusRoles.of(grid).vm_set_pu,
        generators.p_mw,
        generators.q_mvar,
        generators.in_service,
        np.full(len(generators), np.inf),
    )
    tiled = [np.tile(column, (states, 1)) for column in columns]
    return PlannedControls(*tiled, switching.closed, switching.ratio)


def after_normal_state(grid, controls):
    balancer = Balancer(grid)
    normal = balancer.solve(own_controls(grid, 1))
    return balancer.solve(controls, normal.take(np.zeros(len(controls.closed), dtype=int)))


# Bus 1 has four generators, bus 13 is the reference and has three, and bus 18 has one.
@pytest.mark.parametrize("lost", [[2], [11, 12, 13], [22], [0, 1, 2, 3]])
def test_a_lost_generator_gives_nothing_and_holds_no_voltage(lost):
    grid = read_grid("matpower:case24_ieee_rts")
    generators, controls = grid.generators, own_controls(grid, 1)
    controls.running[0, lost] = False
    flow, running = after_normal_state(grid, controls), controls.running[0]
    mw, mvar, vm_pu = flow.generator_mw[0], flow.generator_mvar[0], np.abs(flow.voltage[0])
    assert flow.converged[0] and not mw[lost].any() and not mvar[lost].any()
    assert (mvar <= generators.q_max_mvar + 1e-4)[running].all()
    assert (mvar >= generators.q_min_mvar - 1e-4)[running].all()
    # With every other output fixed, PYPOWER must find the same voltages and the last output.
    kind = np.where(np.arange(24) == 22, BusKind.REFERENCE, BusKind.LOAD)
    left = replace(
        generators, p_mw=mw, q_mvar=mvar, vm_set_pu=vm_pu[generators.bus], in_service=running
    )
    state = replace(grid, buses=replace(grid.buses, kind=kind), generators=left)
    other = pypower_flow(matpower_text(state, "state"))
    np.testing.assert_allclose(other["bus"][:, 7], vm_pu, atol=1e-7)
    assert other["gen"][running, 1].sum() == pytest.approx(mw.sum())


def test_with_no_generator_left_there_is_no_solution():
    grid = read_grid("matpower:case9")
    controls = own_controls(grid, 2)
    controls.running[0] = False
    flow = after_normal_state(grid, controls)
    assert flow.converged.tolist() == [False, True]
    assert not flow.generator_mw[0].any()


def every_branch_lost(grid):
    controls = own_controls(grid, len(grid.branches))
    np.fill_diagonal(controls.closed, False)
    return controls


needs_klu = pytest.mark.skipif(not factors.KLU, reason="KLU is not in use")


@pytest.mark.parametrize("with_klu", [False, pytest.param(True, marks=needs_klu)])
def test_no_state_depends_on_its_batch(monkeypatch, with_klu):
    if not with_klu:
        monkeypatch.setattr(factors, "KLU", None)
    grid = read_grid("matpower:case118")
    controls = every_branch_lost(grid)
    together = after_normal_state(grid, controls)
    # The nine branches that split the grid are among them.
    assert (~together.converged).sum() == 9
    for rows in np.split(np.random.default_rng(0).permutation(186), [1, 2, 5, 40]):
        apart = after_normal_state(grid, controls.take(rows))
        for name in ("voltage", "generator_mw", "generator_mvar", "at_limit"):
            np.testing.assert_array_equal(getattr(apart, name), getattr(together, name)[rows])


@needs_klu
def test_klu_and_scipy_agree_also_in_another_process(monkeypatch):
    grid = read_grid("matpower:case57")
    controls = every_branch_lost(grid)
    with_klu = pickle.loads(pickle.dumps(Balancer(grid))).solve(controls)
    monkeypatch.setattr(factors, "KLU", None)
    np.testing.assert_allclose(with_klu.voltage, Balancer(grid).solve(controls).voltage, atol=1e-9)


@pytest.mark.parametrize("x_pu", [0.0, 1e-18])
def test_a_grid_of_resistances_needs_other_pivots(x_pu):
    grid = read_grid("matpower:case33bw")
    grid = replace(grid, branches=replace(grid.branches, x_pu=np.full(37, x_pu)))
    other = pypower_flow(matpower_text(grid, "resistive"))
    np.testing.assert_allclose(solve_power_flow(grid).vm_pu, other["bus"][:, 7], atol=1e-7)


@pytest.mark.skipif(
    sys.platform != "linux" or not (find_spec("nbklu") and find_spec("pypowsybl")),
    reason="needs both libraries, and Linux's way to link them",
)
@pytest.mark.parametrize(("first", "uses_klu"), [("sys", False), ("gridpact.grids.sources", True)])
def test_another_klu_in_the_process_does_no_harm(first, uses_klu):
    """pypowsybl's is loaded here for all to see, as lightsim2grid loads its own."""
    other = find_spec("pypowsybl").submodule_search_locations[0] + "/libmath.so"
    program = f"""
import {first}, ctypes
ctypes.CDLL({other!r}, ctypes.RTLD_GLOBAL)
from gridpact.grids.ac.factors import KLU
from gridpact.grids.powerflow import solve_power_flow
from gridpact.grids.sources import read_grid
grid = read_grid("matpower:case9")
print(bool(KLU), all(solve_power_flow(grid).converged for _ in range(20)))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, [str(uses_klu), "True"])
