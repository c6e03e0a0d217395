"""What is left out of a program at first does not change its optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.steps import BACK_ENDS

from gridpact.opf.model import UNLINKED, Model
from gridpact.opf.solvers import Solver


@pytest.mark.parametrize("name", BACK_ENDS)
@pytest.mark.parametrize(("wish", "solves"), [(1.5, 1), (3.0, 2)])
def test_a_limit_that_is_far_at_the_start_still_holds(name, wish, solves):
    model, solver = Model(2), Solver(name)
    x = model.variable(start=0.1)
    share = model.define(x / 2)
    model.defer(model.within(share * share, upper=1.0))
    model.minimize((x - model.parameter(np.array([1.0, wish]))) ** 2)
    point = solver.solve(model, warm=True)
    assert_allclose(point.values([x, 2 * share]).T, [[1.0, min(wish, 2.0)]] * 2, atol=1e-5)
    assert solver.solves == solves


@pytest.mark.parametrize("name", BACK_ENDS)
@pytest.mark.parametrize(("worth", "taken", "solves"), [(4.0, 0.0, 1), (6.0, 1.0, 2)])
def test_a_stand_in_cost_leaves_the_choice_to_the_real_one(name, worth, taken, solves):
    # A unit costs 10, once for both instances. It is worth `worth` in each.
    model, solver = Model(2), Solver(name)
    action, paid = model.variable(0.0, 1.0), model.variable(0.0)
    already = model.follower(action, np.array([UNLINKED, 0]))
    model.defer(model.within(action - already - paid, upper=0.0), stand_in=5 * action)
    model.minimize(10 * paid - worth * action)
    point = solver.solve(model, warm=True)
    assert_allclose(point.value(action), taken, atol=1e-5)
    assert point.objective == pytest.approx(taken * (10 - 2 * worth), abs=1e-4)
    assert solver.solves == solves


@pytest.mark.parametrize("name", BACK_ENDS)
def test_limits_on_one_variable_hold_together_with_its_bounds(name):
    model = Model(3)
    x, y = model.variable(-5.0, 2.5), model.variable()
    model.within(-2 * x, lower=np.array([-2.0, -4.0, -6.0]))
    model.within(y, -1.0, 4.0)
    model.within(model.follower(y, np.array([UNLINKED, 0, 1])), lower=-0.5)
    model.minimize(y - x)
    expected = [[1.0, 2.0, 2.5], [-0.5, -0.5, -1.0]]
    assert_allclose(Solver(name).solve(model).values([x, y]).T, expected, atol=1e-5)
