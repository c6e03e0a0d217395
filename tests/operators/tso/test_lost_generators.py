"""Outages of generators and of groups, on lossless grids that can be worked by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.pypower_flow import pypower_flow
from support.small_grids import CIRCUIT_MW, at_far_bus, horizon_of, make_grid, with_terms
from support.steps import BACK_ENDS, assert_sound, procure

from gridpact.audit.verify import verify_tso
from gridpact.grids.grid import BusKind, OutageGroup
from gridpact.grids.matpower.writer import matpower_text
from gridpact.operators.tso.assessment import assess_market
from gridpact.reports.export import own_state
from gridpact.scenarios.case import GeneratorTerms, Network, TsoCase

# The grid has three branches, so the generators' outages are 3 to 5, and the first group's is 6.
SLACK, SECOND, THIRD, GROUP = 3, 4, 5, 6


def three_units(*outages, group=None, at=(0, 1, 1), rating=np.inf, far_pu=(1.0, 1.0), **limits):
    """300 MW of load at the end of three circuits. The units cost 20, 50 and 80 EUR/MWh."""
    lines = [(0, 1, 0.0, 0.1, rating)] * 3
    grid = make_grid(100.0, [(1.0, 1.0), far_pu], lines, [(bus, 400.0, 300.0) for bus in at])
    columns = {name: np.array(values, dtype=float) for name, values in limits.items()}
    grid = replace(
        grid,
        generators=replace(grid.generators, **columns),
        outage_groups=(group,) if group else (),
    )
    price, free = np.array([20.0, 50.0, 80.0]), np.full(3, np.inf)
    network = Network(grid, "current", at_far_bus([300.0]), at_far_bus([0.0]))
    terms = GeneratorTerms(price, price, -price, 0 * price, free, free)
    return TsoCase("tso", horizon_of(1), network, (), terms, outages)


def lost_slack():
    """The others can add 120 MW, so the slack may give no more. Bus 1 then has no generator."""
    return with_terms(three_units(SLACK), corrective_mw=60.0)


@pytest.mark.parametrize(
    ("order", "solver"), [*(("pq", solver) for solver in BACK_ENDS), ("qp", "casadi")]
)
def test_the_slack_gives_no_more_than_the_others_can_make_up(secure, order, solver):
    planned = secure(lost_slack(), order, solver=solver)
    assert_allclose(planned.normal.generator_mw, [[120, 180, 0]], atol=0.01)
    assert_allclose(planned.after_outage.generator_mw, [[0, 240, 60]], atol=0.01)
    assert planned.after_outage.generator_mvar[0, 0] == planned.after_outage.va_deg[0, 0] == 0
    assert planned.total_eur == pytest.approx(180 * (50 - 20), abs=0.2)


def test_a_rare_loss_is_met_by_shedding(secure):
    planned = secure(replace(lost_slack(), outage_weight=0.01))
    assert_allclose(planned.normal.generator_mw, [[300, 0, 0]], atol=0.01)
    assert planned.after_outage.shed_mw.sum() == pytest.approx(180, abs=0.01)
    assert planned.total_eur == pytest.approx(0.01 * 1000 * 180, abs=0.2)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_lost_generator_is_free_of_its_own_limits_and_the_slack_keeps_its(secure, solver):
    """The second must run at 100 MW, and the slack can add only 30 of them."""
    case = three_units(SECOND, p_min_mw=[0, 100, 0], q_min_mvar=[-300, 10, -300])
    planned = secure(with_terms(case, corrective_mw=[30.0, 0.0, 70.0]), solver=solver)
    assert_allclose(planned.normal.generator_mw, [[200, 100, 0]], atol=0.01)
    assert_allclose(planned.after_outage.generator_mw, [[230, 0, 70]], atol=0.01)
    assert planned.after_outage.generator_mvar[0, 1] == 0


def test_a_bus_that_loses_its_only_generator_holds_no_voltage(secure):
    """With no Q at the load, V = cos(d) and P = sin(2d) / 2x."""
    case = three_units(THIRD, at=(0, 0, 1), far_pu=(0.9, 1.1))
    by_hand = math.cos(math.asin(2 * 3.0 * 0.1 / 3) / 2)
    assert secure(case, "pq").after_outage.vm_pu[0, 1] == pytest.approx(by_hand, abs=1e-6)
    assert assessed(case, [0, 0, 300]).states.vm_pu[:, 1] == pytest.approx([1, by_hand])


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_group_takes_its_branches_and_generators_at_once(secure, solver):
    """One circuit is left, and the third unit must be within 150 MW of covering the rest."""
    case = three_units(0, SECOND, GROUP, group=OutageGroup("storm", (0, 1), (1,)), rating=100.0)
    planned = secure(with_terms(case, corrective_mw=[np.inf, 150.0, 150.0]), "pq", solver=solver)
    third_mw = 300 - CIRCUIT_MW - 150
    assert_allclose(planned.normal.generator_mw, [[300 - third_mw, 0, third_mw]], atol=0.01)
    assert_allclose(planned.states.generator_mw[-1], [CIRCUIT_MW, 0, third_mw + 150], atol=0.01)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_loss_that_cannot_be_made_up_is_named(tmp_path, solver):
    case = three_units(SLACK, p_min_mw=[200, 0, 0], p_max_mw=[400, 400, 300])
    case = replace(with_terms(case, corrective_mw=60.0), shed_eur_per_mwh=None)
    states = procure(case, tmp_path, solver=solver).states
    found = verify_tso(case, states).violations
    assert {(each.kind, each.outage) for each in found} == {("corrective", "generator 1")}


def assessed(case, market_mw):
    return assess_market(case, np.array([market_mw], dtype=float), *np.zeros((2, 1, 0)))


def test_in_the_market_assessment_the_others_share_a_loss_within_their_corrective_limits():
    case = with_terms(three_units(SLACK), corrective_mw=[0.0, 30.0, 90.0])
    enough = assessed(case, [100, 200, 0])
    assert_allclose(enough.states.generator_mw[1], [0, 225, 75], atol=1e-6)
    assert not enough.violations
    found = [
        (v.kind, v.element, v.outage, v.value) for v in assessed(case, [200, 100, 0]).violations
    ]
    assert found == [
        ("corrective", "generator 3", "generator 1", pytest.approx(150)),
        ("corrective", "generator 2", "generator 1", pytest.approx(50)),
    ]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return procure(lost_slack(), tmp_path_factory.mktemp("sound")).states


@pytest.mark.parametrize(
    ("column", "change", "kinds"),
    [
        ("generator_mw", [5, -5, 0], {"generator", "balance"}),
        ("generator_mvar", [5, 0, 0], {"generator"}),
        ("generator_mw", [0, 5, -5], {"corrective"}),
        ("generator_mw", [0, -5, 0], {"balance"}),
        ("vm_pu", [-0.01, 0], {"voltage_mismatch"}),
    ],
)
def test_an_altered_state_fails_the_audit(sound, column, change, kinds):
    values = getattr(sound, column).copy()
    values[1] += change
    verdict = verify_tso(lost_slack(), replace(sound, **{column: values}))
    assert set(verdict.counts) == kinds
    assert str(verdict.violations[0]).endswith("outage of generator 1)")


def test_a_state_in_which_the_generator_runs_on_fails_the_audit(sound):
    unchanged = replace(sound.take(np.array([0, 0])), outage=sound.outage)
    assert {"generator", "balance"} <= set(verify_tso(lost_slack(), unchanged).counts)


def random_ring(seed, r_pu):
    """A ring with a chord. Two units share the reference, and one holds no voltage."""
    random = np.random.default_rng(seed)
    ends = [(bus, (bus + 1) % 5) for bus in range(5)] + [(0, 2)]
    lines = [(*end, r_pu, random.uniform(0.03, 0.08), 150.0) for end in ends]
    units = [(bus, random.uniform(100, 200), 120.0) for bus in (0, 0, *random.integers(1, 4, 2), 4)]
    grid = make_grid(100.0, [(0.92, 1.08)] * 5, lines, units)
    grid.buses.kind[4] = BusKind.LOAD
    groups = (OutageGroup("station", (), (0, 1)), OutageGroup("storm", (5,), (2,)))
    generators = replace(grid.generators, p_min_mw=random.uniform(0, 20, 5))
    grid = replace(grid, generators=generators, outage_groups=groups)
    load_mw, price = random.uniform(20, 70, (2, 5)), random.uniform(20, 80, 5)
    terms = GeneratorTerms(
        price, price, -price, np.ones(5), np.full(5, 60.0), random.uniform(10, 40, 5)
    )
    network = Network(grid, "power", load_mw, 0.2 * load_mw)
    return TsoCase("tso", horizon_of(2), network, (), terms, (0, *range(6, 13)))


@pytest.mark.parametrize("seed", range(2))
def test_on_random_grids_pypower_finds_each_state(secure, seed):
    """With losses there are local optima, which the two ways to solve need not share."""
    case = random_ring(seed, r_pu=0.0)
    states = secure(case, "p").states
    for row in np.flatnonzero(states.period == 1):
        grid, _ = own_state(case, states.take(np.array([row])))
        flat = replace(grid.buses, vm_pu=np.ones(5))
        solved = pypower_flow(matpower_text(replace(grid, buses=flat), "state", []))
        assert_allclose(solved["bus"][:, 7], states.vm_pu[row], atol=1e-5)
        assert_allclose(solved["bus"][:, 8], states.va_deg[row], atol=1e-3)
        assert_allclose(solved["gen"][:, 1], states.generator_mw[row], atol=1e-3)


def test_a_reactive_stage_does_not_spend_the_reserve_that_the_active_one_made(tmp_path):
    """On this grid, its best normal state moves the slack too far for some outages."""
    case = random_ring(15, r_pu=0.01)
    assert_sound(case, procure(case, tmp_path, "pq").states)
