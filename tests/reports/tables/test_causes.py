"""Causes on two buses joined by two lossless lines, where each figure is worked by hand."""

from math import sqrt

import numpy as np
import pytest
from support.small_study import SmallStudy

from gridpact.audit.states import NORMAL
from gridpact.operators.tso.assessment import assess_market
from gridpact.reports.tables import causes
from gridpact.reports.tables.causes import CauseFinder

GRID = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 220 1 1.05 0.95;
  5 1 1 0 0 0 1 1 0 220 1 1.05 0.95;
];
mpc.gen = [1 0 0 {q_max} -900 1.0 100 1 {p_max} 0];
mpc.branch = [
  1 5 0 {x[0]} 0 {rating[0]} 0 0 0 0 1 -360 360;
  1 5 0 {x[1]} 0 {rating[1]} 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 2 20 0];
"""


def causes_of(folder, quantity, flow, order, outages=(1,), **grid):
    """The DSO draws `flow` in each of four periods, after `order` was bought."""
    study = SmallStudy.at(folder)
    figures = {"x": (0.1, 0.1), "rating": (0, 0), "q_max": 900, "p_max": 2000} | grid
    study.write("pair.m", GRID.format(**figures))
    study.write("tso.toml", f'grid = "pair.m"\n[outages]\nbranches = {list(outages)}\n')
    case, drawn = study.tso(), np.broadcast_to(flow, 4).astype(float)[:, None]
    mw, mvar = (drawn, 0 * drawn) if quantity == "p" else (0 * drawn, drawn)
    states = assess_market(case, mw, mw, mvar).states
    return CauseFinder(case, quantity, (quantity,), states).causes(0, np.array(order, dtype=float))


@pytest.mark.parametrize("solved", [1, 12])
def test_an_overload_after_an_outage_is_the_cause_only_where_it_would_come(
    tmp_path, monkeypatch, solved
):
    monkeypatch.setattr(causes, "SOLVED_STATES", solved)
    flows, order = [100, 100, 70, 100], [-20, 20, -20, 0]
    found = causes_of(tmp_path, "p", flows, order, x=(0.001, 0.001), rating=(100, 100))
    assert list(found) == [0]
    cause = found[0]
    assert (cause.kind, cause.element, cause.outage, cause.limit) == ("flow", "branch 2", 0, 100)
    assert cause.value == pytest.approx(120, abs=1e-3)


@pytest.mark.parametrize(("share", "is_blamed"), [(0.01, False), (0.1, True)])
def test_a_line_at_its_limit_is_not_blamed_for_an_order_that_hardly_moves_it(
    tmp_path, share, is_blamed
):
    lines = {"x": (0.001 * share, 0.001 * (1 - share)), "rating": (0, 100 * share)}
    found = causes_of(tmp_path, "p", 100, [-20, 0, 0, 0], outages=(), **lines)
    assert [(each.outage, round(each.value, 2)) for each in found.values()] == [
        (NORMAL, 12)
    ] * is_blamed


def test_a_limit_that_is_violated_anyway_is_a_cause_only_if_the_order_eases_it(tmp_path):
    found = causes_of(tmp_path, "p", 150, [-20, 20, 0, 0], x=(0.001, 0.001), rating=(100, 100))
    assert {period: round(each.value, 2) for period, each in found.items()} == {0: 170}


def test_reactive_power_is_bought_for_a_voltage_before_a_flow(tmp_path):
    # V (1 - V) = x Q, so 47.5 MVAr over one line gives 0.95 p.u.
    cause = causes_of(tmp_path, "q", 47.5, [-12.5, 0, 0, 0], rating=(50, 50))[0]
    assert (cause.kind, cause.element, cause.limit) == ("voltage", "bus 5", 0.95)
    assert cause.value == pytest.approx((1 + sqrt(1 - 4 * 0.1 * 0.6)) / 2)


def test_a_generators_reactive_limit(tmp_path):
    # The generator gives Q / V.
    cause = causes_of(tmp_path, "q", 20, [-10, 0, 0, 0], q_max=25)[0]
    assert (cause.kind, cause.element, cause.limit) == ("reactive_limit", "generator 1", 25)
    assert cause.value == pytest.approx(30 / ((1 + sqrt(1 - 4 * 0.1 * 0.3)) / 2))


def test_a_lack_of_generation(tmp_path):
    cause = causes_of(tmp_path, "p", 100, [-20, 0, 0, 0], p_max=100)[0]
    assert (cause.kind, cause.value, cause.limit) == ("active_limit", pytest.approx(120), 100)


def test_a_flow_that_the_grid_cannot_carry_at_all(tmp_path):
    # Two lines carry at most 1 / (2 x) = 1,000 MW.
    cause = causes_of(tmp_path, "p", 100, [-1000, 0, 0, 0])[0]
    assert (cause.kind, cause.value) == ("collapse", None)
