"""Both forms of the AC equations against PYPOWER, on random grids with every kind of branch."""

from dataclasses import replace

import numpy as np
import pytest
from support.checked_day import with_columns
from support.small_grids import horizon_of, make_grid
from support.steps import assert_pypower_agrees, assert_sound

from gridpact.operators.dso.goal import Goal
from gridpact.operators.dso.nlp.feeder import FeederDay
from gridpact.operators.dso.nlp.problems import NlpFeeder
from gridpact.scenarios.case import DsoCase, Network

BUSES = 7


def random_feeder(seed, loops):
    """Branches point either way, and have charging, ratios and phase shifts. Buses have shunts."""
    random = np.random.default_rng(seed)
    ends = [random.permutation([random.integers(bus), bus]) for bus in range(1, BUSES)]
    ends += [random.choice(BUSES, 2, replace=False) for _ in range(loops)]
    lines = [(*pair, *random.uniform(0.005, 0.04, 2), np.inf) for pair in ends]
    base_mva = random.choice([0.1, 10.0, 100.0])
    grid = make_grid(base_mva, [(0.7, 1.3)] * BUSES, lines, [(0, np.inf, np.inf)])
    load_mw, load_mvar = base_mva * random.uniform(-0.1, 0.3, (2, 2, BUSES))
    case = DsoCase("town", horizon_of(2), Network(grid, "current", load_mw, load_mvar), 1, 1.03)
    shunt_mw, shunt_mvar = base_mva * random.uniform(0, 0.05, (2, BUSES))
    case = with_columns(case, "buses", shunt_mw=shunt_mw, shunt_mvar=shunt_mvar, va_deg=10.0)
    b_pu, ratio, shift_deg = random.uniform([0, 0.97, -2], [0.05, 1.03, 2], (len(lines), 3)).T
    return with_columns(case, "branches", b_pu=b_pu, ratio=ratio, shift_deg=shift_deg)


@pytest.mark.parametrize("loops", [0, 2])
@pytest.mark.parametrize(("seed", "solver"), [*enumerate(["casadi"] * 4), (4, "gekko")])
def test_a_grid_without_controls_comes_to_pypowers_flow(seed, solver, loops):
    case = random_feeder(seed, loops)
    assert_pypower_agrees(case, NlpFeeder(FeederDay(case, 0), solver).solve(Goal()).detail, row=1)


@pytest.mark.parametrize("loops", [0, 2])
@pytest.mark.parametrize("flow_limit", ["current", "power"])
def test_iron_losses_and_a_reference_at_150_degrees_pass_the_power_flow(loops, flow_limit):
    case = with_columns(random_feeder(5, loops), "branches", g_pu=0.01, rating_mva=1e3)
    case = with_columns(case, "buses", va_deg=150.0)
    case = replace(case, network=replace(case.network, flow_limit=flow_limit))
    assert_sound(case, NlpFeeder(FeederDay(case, 0), "casadi").solve(Goal()).detail)


def test_gekko_solves_a_bus_with_hundreds_of_branches():
    spokes, random = 300, np.random.default_rng(0)
    lines = [(0, 1, 0.001, 0.004, np.inf), (2, 3, 0.01, 0.02, np.inf)]
    lines += [(1, bus, *random.uniform(0.005, 0.04, 2), np.inf) for bus in range(2, spokes + 2)]
    grid = make_grid(10.0, [(0.7, 1.3)] * (spokes + 2), lines, [(0, np.inf, np.inf)])
    load_mw, load_mvar = random.uniform(0.0, 0.2, (2, 1, spokes + 2))
    case = DsoCase("town", horizon_of(1), Network(grid, "current", load_mw, load_mvar), 1, 1.03)
    assert_pypower_agrees(case, NlpFeeder(FeederDay(case, 0), "gekko").solve(Goal()).detail, row=0)
