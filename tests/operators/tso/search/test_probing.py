"""What an outage needs is found out first, so that the whole day is not solved in vain."""

from dataclasses import replace

import numpy as np
import pytest
from support.checked_day import with_columns
from support.small_grids import two_area_grid, with_terms
from support.steps import assert_sound, procure

from gridpact.opf.solvers import Solver


@pytest.fixture
def attempts(monkeypatch):
    """Each run of IPOPT: the states in its NLP, and whether it found an optimum."""
    seen, attempt = [], Solver._attempt

    def recorded(solver, program, options):
        result = attempt(solver, program, options)
        seen.append((program.size, result.variables is not None))
        return result

    monkeypatch.setattr(Solver, "_attempt", recorded)
    return seen


def peak_beyond_reach(shed_eur_per_mwh):
    """Circuit 2 alone bears 50 MVA, and the local generator gives at most 100 MW.

    The far generator cannot move after the outage, so each period needs an action before it.
    """
    case = with_columns(two_area_grid([130.0, 170.0, 130.0]), "branches", rating_mva=[80.0, 50.0])
    case = with_columns(case, "generators", p_max_mw=[400.0, 100.0])
    case = with_terms(with_columns(case, "buses", kind=[2, 3]), corrective_mw=[0.0, np.inf])
    return replace(case, outages=(0,), shed_eur_per_mwh=shed_eur_per_mwh)


def carried_mw(mva):
    """By one circuit of x = 0.1 between two buses at 1 p.u."""
    return mva * np.sqrt(1 - (mva / 2000) ** 2)


def test_an_uncorrectable_outage_is_found_in_its_period_alone(tmp_path, attempts):
    planned = procure(peak_beyond_reach(None), tmp_path)
    (named,) = planned.result.uncorrectable
    assert (named.outage, named.period) == ("1", 2)
    assert carried_mw(named.value) == pytest.approx(70.0, abs=1e-2)
    # At the peak, the plan ignores that outage and fills both circuits as far as they go.
    far_mw = planned.normal.generator_mw[:, 0]
    assert far_mw == pytest.approx(carried_mw(50.0) * np.array([1, 2, 1]), abs=1e-2)
    # The normal states, the peak with its outage, and the day without it.
    assert attempts[:3] == [(3, True), (2, True), (5, True)]


def test_an_outage_that_needs_shedding_costs_no_second_solve(tmp_path, attempts):
    case = peak_beyond_reach(1000.0)
    planned = procure(case, tmp_path)
    assert_sound(case, planned.states)
    shed_mw = planned.normal.shed_mw.sum(axis=1)
    assert shed_mw == pytest.approx([0.0, 70.0 - carried_mw(50.0), 0.0], abs=1e-2)
    assert attempts == [(3, True), (6, True)]
