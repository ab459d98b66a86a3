import pickle

import numpy as np
import pytest
import sympy

import moment_relax as mr


@pytest.mark.parametrize(("mean", "level"), [(1, 4), (300, 1000), (0.002, 0.01)])
def test_markov(mean, level):
    tail, rest = mr.Measure("x", f"x >= {level}"), mr.Measure("x", "x >= 0")
    known = [tail.mass + rest.mass == 1, tail.integral("x") + rest.integral("x") == mean]
    result = mr.solve_moments(tail.mass, known, sense="max")
    assert (result.status, result.bound) == ("optimal", pytest.approx(mean / level))
    assert np.hstack([*result.atoms(tail).points, result.atoms(tail).weights]) == pytest.approx(
        [level, mean / level]
    )
    assert np.hstack([*result.atoms(rest).points, result.atoms(rest).weights]) == pytest.approx(
        [0, 1 - mean / level]
    )
    assert result.duals == pytest.approx((0, 1 / level), abs=1e-6)
    assert float(result.dual_polynomial(tail).subs("x", 3 * level)) == pytest.approx(2)


@pytest.mark.parametrize(("mean", "deviation", "excess"), [(0, 1, 2), (5, 2, 1), (0, 1000, 3000)])
def test_cantelli(mean, deviation, excess):
    tail, rest = mr.Measure("x", f"x >= {mean + excess}"), mr.Measure("x")
    known = [
        tail.integral(f"x^{k}") + rest.integral(f"x^{k}") == m
        for k, m in enumerate([1, mean, mean**2 + deviation**2])
    ]
    result = mr.solve_moments(tail.mass, known, sense="max")
    assert (result.status, result.value) == (
        "optimal",
        pytest.approx(deviation**2 / (deviation**2 + excess**2)),
    )
    assert result.atoms(tail).points.ravel() == pytest.approx([mean + excess])
    assert result.atoms(rest).points.ravel() == pytest.approx([mean - deviation**2 / excess])


@pytest.mark.slow
def test_minimum_time_of_the_double_integrator():
    x1, x2, u = sympy.symbols("x1 x2 u")
    occupation, bounds = mr.Measure([x1, x2, u], [u**2 <= 1, x1**2 <= 4, x2**2 <= 1]), []
    for order in range(1, 6):
        tests = [x1**i * x2**j for i, j in mr.monomials(2, 2 * order)[1:]]
        liouville = [occupation.integral(v.diff(x1) * x2 + v.diff(x2) * u) == -1 for v in tests]
        bounds.append(mr.solve_moments(occupation.mass, liouville, order=order).bound)
    assert bounds == sorted(bounds)
    assert 3.48 <= bounds[-1] <= 3.5


def test_one_probability_measure_is_polynomial_optimization(three_points, same_points):
    mu = mr.Measure("x1 x2", three_points[1])
    result = mr.solve_moments(mu.integral(three_points[0]), mu.mass == 1)
    assert (result.status, result.value) == ("optimal", pytest.approx(-2))
    assert result.moments(mu)[0, 0] == result.evaluate(mu.mass) == pytest.approx(1)
    same_points(result.atoms(mu).points, [[1, 2], [2, 2], [2, 3]])


def test_inequalities_and_their_duals():
    mu = mr.Measure("x", "-2 <= x <= 2")
    result = mr.solve_moments(
        3 * mu.integral("x") - 1, [mu.mass <= 1, np.float64(0.25) >= mu.integral("x^2")], sense="max"
    )
    assert result.value == pytest.approx(0.5)  # 3 sqrt(mass * second moment) - 1
    assert result.duals == pytest.approx((0.75, 3), abs=1e-5)


def test_a_measure_on_a_finite_set():
    coin = mr.Measure("x", "x^2 == x")
    result = mr.solve_moments(coin.integral("x^3"), [coin.mass == 2, coin.integral("x") == 0.5])
    assert result.atoms(coin).weights == pytest.approx([1.5, 0.5])


def test_impossible_moments_and_unbounded_mass():
    mu = mr.Measure("x")
    assert (
        mr.solve_moments(mu.mass, [mu.mass == 1, mu.integral("x") == 2, mu.integral("x^2") == 3]).status
        == "infeasible"
    )
    assert mr.solve_moments(mu.mass, sense="max").status == "unknown"


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda mu: mu.mass * mu.mass, "linear"),
        (lambda mu: 0 <= mu.mass <= 1, "two constraints"),
        (lambda mu: mu.integral("y"), "integrand"),
        (lambda mu: mr.solve_moments(mu.mass, ["x >= 0"]), "constraint 1"),
        (lambda mu: mr.solve_moments(1), "no measure"),
        (
            lambda mu: mr.solve_moments(mu.mass, mu.mass == 1).atoms(mr.Measure("x")),
            "not a measure of this problem",
        ),
    ],
)
def test_mistakes(mistake, words):
    with pytest.raises(mr.InputError, match=words):
        mistake(mr.Measure("x"))


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_atoms_of_a_given_sequence(scale):
    points, weights = scale * np.array([[-1, 2], [0.5, 0], [0.5, 1], [3, 1]]), [0.5, 2, 1, 0.25]
    moments = {e: weights @ (points**e).prod(axis=1) for e in mr.monomials(2, 6)}
    for found in (mr.atoms(moments), mr.atoms(list(moments.values()), 2)):
        assert found.points / scale == pytest.approx(points / scale, abs=1e-8)
        assert found.weights == pytest.approx(weights)


def test_the_moments_of_an_interval_give_gauss_quadrature():
    found = mr.atoms([(1 + (-1) ** k) / (k + 1) for k in range(8)], "x")
    assert np.array([found.points.ravel(), found.weights]) == pytest.approx(
        np.array(np.polynomial.legendre.leggauss(4))
    )


@pytest.mark.parametrize(
    ("moments", "words"),
    [([1, 0, 1, 0, 3], "must repeat"), ([1, 0, -1], "no measure"), ([1, np.nan], "finite")],
)
def test_sequences_without_atoms(moments, words):
    with pytest.raises(mr.InputError, match=words):
        mr.atoms(moments, 1)


@pytest.mark.parametrize("order", [2, 4, 5])
def test_without_a_bound_on_the_position_rounding_does_not_pass_for_a_bound(order):
    """The exact value of these relaxations is at most 2.5, although the least time is still 3.5."""
    x1, x2, u = sympy.symbols("x1 x2 u")
    occupation = mr.Measure([x1, x2, u], [u**2 <= 1, x2**2 <= 1])
    tests = [x1**i * x2**j for i, j in mr.monomials(2, 2 * order)[1:]]
    liouville = [occupation.integral(v.diff(x1) * x2 + v.diff(x2) * u) == -1 for v in tests]
    assert 1 < mr.solve_moments(occupation.mass, liouville, order=order).bound <= 2.5


def test_a_pickled_result_still_knows_its_measures():
    mu = mr.Measure("x")
    result = pickle.loads(pickle.dumps(mr.solve_moments(mu.mass, mu.integral("x") == 1)))
    assert (result.status, result.evaluate(mu.mass)) == ("bound", pytest.approx(0, abs=1e-9))
