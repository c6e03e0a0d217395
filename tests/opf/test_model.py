"""Seeded properties of the modelling layer: values, derivatives, links and the projection."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support.steps import BACK_ENDS

from gridpact.opf.algebra import total
from gridpact.opf.evaluate import Point, evaluator_of
from gridpact.opf.model import UNLINKED, Model
from gridpact.opf.projection import project
from gridpact.opf.solvers import Solver


def random_sum(random, leaves):
    """Works on expressions and on arrays alike, so that NumPy gives the expected value."""
    result = random.normal()
    for _ in range(4):
        a, b, c = (leaves[index] for index in random.integers(len(leaves), size=3))
        power = int(random.integers(3))
        result = result + (random.normal() - a) * (b + random.normal() * c) ** power / 3 - c
    return result


def random_rows(seed, instances=3):
    """A point of a model with random rows, those rows, and their values by NumPy."""
    random, model = np.random.default_rng(seed), Model(instances)
    at, given, phase = random.normal(size=(instances, 4)), random.normal(size=instances), 0.7
    x = [model.variable() for _ in range(4)]
    symbols = [*x, model.parameter(given), model.cos(x[0], x[2], phase), model.cos(x[3], x[0])]
    numbers = [*at.T, given, np.cos(at[:, 0] - at[:, 2] + phase), np.cos(at[:, 3] - at[:, 0])]
    rows, values = (
        [random_sum(np.random.default_rng([seed, row]), leaves) for row in range(5)]
        for leaves in (symbols, numbers)
    )
    for row in rows:
        model.within(row, upper=0.0)
    return Point(model.program(), at), rows, np.transpose(values)


@pytest.mark.parametrize("seed", range(10))
def test_expressions_have_the_values_that_numpy_gives(seed):
    point, rows, expected = random_rows(seed)
    assert_allclose(point.values(rows), expected, atol=1e-10)
    assert_allclose(point.infeasibility, expected.max(axis=1).clip(min=0), atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_jacobian_matches_finite_differences(seed):
    point, rows, _ = random_rows(seed)
    program, at = point.program, point.variables
    evaluator = evaluator_of(program.block)
    row, column, entries = evaluator.jacobian
    exact = np.zeros((program.size, len(rows), at.shape[1]))
    exact[:, row, column] = entries(evaluator.symbols(at, program.parameters))
    for variable, step in enumerate(1e-6 * np.eye(at.shape[1])):
        ahead, behind = (Point(program, at + way * step).values(rows) for way in (1, -1))
        assert_allclose(exact[:, :, variable], (ahead - behind) / 2e-6, atol=1e-6)


def random_sources(random, size):
    """Each instance stands alone, follows the one before, or follows what that one follows."""
    source = np.full(size, UNLINKED)
    for instance in range(1, size):
        source[instance] = random.choice([UNLINKED, *[instance - 1, source[instance - 1]] * 2])
    return source


@pytest.mark.parametrize("seed", range(8))
def test_both_back_ends_find_scipys_optimum_of_a_linked_model(seed):
    random = np.random.default_rng(seed)
    size = [1, 2, 3, 7][seed % 4]
    source, otherwise = random_sources(random, size), random.uniform(-0.2, 0.2, size)
    wish, weight = random.normal(0, 2, (2, size)), random.uniform(0.5, 2, size)
    reach = np.where(random.random(size) < 0.3, np.inf, random.uniform(0.6, 0.9, size))
    # Bounds differ between instances, and some are fixed or absent.
    lower = np.where(random.random(size) < 0.3, -np.inf, random.uniform(-1, -0.1, size))
    upper = random.uniform(0.1, 1, size)
    fixed = random.random(size) < 0.2
    lower[fixed] = upper[fixed] = 0.1

    def cost(x, y, before, wish_x, wish_y, weight):
        return weight * (x - wish_x) ** 2 + (y - wish_y) ** 2 + 0.3 * (y - before) ** 2

    model = Model(size)
    x, y = model.variable(lower, upper), model.variable()
    before = model.follower(x, source, otherwise)
    model.within(x - before, -reach, reach)
    model.within(x * x + y * y, upper=1.5)
    model.minimize(cost(x, y, before, *map(model.parameter, (*wish, weight))))

    def split(flat):
        return flat[:size], flat[size:], np.where(source == UNLINKED, otherwise, flat[source])

    def room(flat):
        x, y, before = split(flat)
        most = np.minimum(reach, 100)
        return np.concatenate([most - x + before, most + x - before, 1.5 - x * x - y * y])

    expected = minimize(
        lambda flat: cost(*split(flat), *wish, weight).sum(),
        np.zeros(2 * size),
        bounds=[*zip(lower, upper, strict=True), *[(None, None)] * size],
        constraints={"type": "ineq", "fun": room},
        tol=1e-10,
    )
    assert room(expected.x).min() > -1e-6
    for name in BACK_ENDS:
        point = Solver(name).solve(model)
        assert_allclose(point.values([x, y, before]).T, split(expected.x), atol=1e-3)
        assert point.objective == pytest.approx(expected.fun, abs=1e-4)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_a_long_objective_with_tiny_and_huge_numbers_is_solved(solver):
    model, wishes = Model(2), np.linspace(-1, 1, 400)
    x = [model.variable() for _ in wishes]
    model.minimize(total((each - wish) ** 2 for each, wish in zip(x, wishes, strict=True)))
    model.within(1e-12 * x[0] + 1e6 * x[1], lower=np.array([-1e5, -5e5]))
    expected = np.tile(wishes, (2, 1))
    expected[:, 1] = -0.1, -0.5
    assert_allclose(Solver(solver).solve(model).values(x), expected, atol=1e-5)


@pytest.mark.parametrize("size", [1, 2])
def test_gekko_takes_a_row_far_longer_than_its_longest_line(size):
    # By Cauchy-Schwarz, the most sum(x) with sum(w * x**2) <= r is sqrt(r * sum(1 / w)).
    model, weights = Model(size), np.random.default_rng(0).uniform(1, 2, 700)
    x, room = [model.variable(start=0.01) for _ in weights], np.arange(1.0, size + 1)
    row = total(weight * each * each for weight, each in zip(weights, x, strict=True))
    model.within(row + 0.5, upper=room + 0.5)
    model.minimize(-total(x))
    found = Solver("gekko").solve(model).value(total(x))
    assert_allclose(found, np.sqrt(room * (1 / weights).sum()), rtol=1e-6)


def test_gekko_starts_each_instance_from_its_own_point():
    model, side = Model(4), np.array([1.0, -1.0, -1.0, 1.0])
    x = model.variable(start=0.8 * side)
    model.minimize((x * x - model.parameter(np.arange(1, 5) / 4)) ** 2)
    found = Solver("gekko").solve(model, warm=True).value(x)
    assert_allclose(found, side * np.sqrt(np.arange(1, 5) / 4), atol=1e-5)


@pytest.mark.parametrize("solver", BACK_ENDS)
@pytest.mark.parametrize("size", [1, 3])
def test_a_row_of_fixed_variables_does_no_harm(solver, size):
    model = Model(size)
    fixed, x = model.variable(0.5, 0.5), model.variable(0.0, 2.0)
    model.within(fixed * fixed, upper=1.0)
    model.equal(2 * fixed, 1.0)
    model.minimize((x - fixed) ** 2)
    assert_allclose(Solver(solver).solve(model).value(x), 0.5, atol=1e-5)


@pytest.mark.parametrize("solver", BACK_ENDS)
def test_models_that_share_equations_do_not_share_data(solver):
    for wish, source in ((1.0, [UNLINKED, 0, 1]), (2.0, [UNLINKED, 0, 0])):
        model = Model(3)
        x = model.variable()
        model.within(x - model.follower(x, np.array(source)), upper=wish)
        model.minimize(-x)
        expected = wish * np.array([1, 2, 2 + source[2]])
        assert_allclose(Solver(solver).solve(model).value(x), expected, atol=1e-5)


def test_projection_claims_only_points_that_are_feasible():
    # A circle of this radius meets the box [0.5, 1] x [0.5, 1] between 0.707 and 1.414.
    radius = np.array([0.6, 0.8, 1.0, 1.1, 1.5])
    model = Model(len(radius))
    x, y = model.variable(0.5, 1.0, 0.9), model.variable(0.5, 1.0, 0.6)
    model.equal(x * x + y * y, model.parameter(radius**2))
    point, found = project(model.program(), np.ones(2))
    assert found.tolist() == [False, True, True, True, False]
    assert_allclose(np.hypot(*point.variables[found].T), radius[found], atol=1e-6)
    assert ((point.variables >= 0.5) & (point.variables <= 1)).all()
