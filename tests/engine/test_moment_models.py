"""Moment problems with functions, integers, unknowns and matrices, against known bounds and linear
programs."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

import moment_relax as mr


def test_a_call_has_the_bound_of_lo():
    price = mr.Measure("x", "x >= 0")
    known = [price.mass == 1, price.integral("x") == 100, price.integral("x^2") == 10_400]
    result = pickle.loads(
        pickle.dumps(mr.solve_moments(price.integral("max(x - 105, 0)"), known, sense="max"))
    )
    assert result.status == "optimal" and result.bound == pytest.approx((425**0.5 - 5) / 2)
    assert result.atoms(price).points.shape == (2, 1) and result.certificate.verify()
    assert result[price.integral("max(105 - x, 0)")] == pytest.approx(result.value + 5)
    assert result.dual_polynomial(price).has(sympy.Max)


FUNCTIONS = {
    "1/x": np.reciprocal,
    "sqrt(x)": np.sqrt,
    "abs(x - 2) - min(x^2, 9)": lambda x: abs(x - 2) - np.minimum(x**2, 9),
    "sin(2*x)": lambda x: np.sin(2 * x),
    "log(x)": np.log,
}


@pytest.mark.parametrize(("seed", "integrand"), list(enumerate([*FUNCTIONS, "1/x"])))
def test_a_bound_is_that_of_a_linear_program_on_a_fine_grid(seed, integrand):
    random, is_whole = np.random.default_rng(seed), seed == len(FUNCTIONS)
    grid, mu = (
        np.linspace(1, 5, 5 if is_whole else 4001),
        mr.Measure("x", "1 <= x <= 5", integers="x" * is_whole),
    )
    mean, sign = random.integers(9, 15) / 4, random.choice([-1, 1])
    direct = linprog(
        sign * FUNCTIONS[integrand](grid), [grid**2], [mean**2 + 0.5], [grid**0, grid], [1, mean]
    ).fun
    known = [mu.mass == 1, mu.integral("x") == mean, mu.integral("x^2") <= mean**2 + 0.5]
    result = mr.solve_moments(sign * mu.integral(integrand), known)
    assert direct - 1e-4 < result.bound <= direct + 1e-9 and result.certificate.verify()


def test_a_function_restricts_only_the_problems_that_have_it():
    mu = mr.Measure("x", "x^2 <= 1")
    with_root = mr.solve_moments(mu.integral("x + 0*sqrt(x)"), mu.mass == 1)
    assert with_root.bound == pytest.approx(0, abs=1e-6)
    assert mr.solve_moments(mu.integral("x"), mu.mass == 1).bound == pytest.approx(-1)


def test_no_whole_numbers_have_a_smaller_variance_than_a_coin():
    mu = mr.Measure("k", "0 <= k <= 10", integers="k")
    for square, status in ((6.5, "optimal"), (6.499, "infeasible")):
        result = mr.solve_moments(
            mu.integral("k^2"), [mu.mass == 1, mu.integral("k") == 2.5, mu.integral("k^2") <= square + 1e-4]
        )
        assert result.status == status and result.certificate.verify()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("integrand", ["log(1 + x)", "-exp(-x)", "min(x, 1)"])
def test_the_exchange_method_needs_no_bounds(integrand, seed):
    """For the first two, the worst law has an atom at 0 (Krein). The third is Dawson and Sankoff's bound."""
    mean, variance = np.random.default_rng(seed).integers([1, 2], [9, 12]).tolist()
    square, is_count = mean**2 + variance, "min" in integrand
    mu = mr.Measure("x", support="x >= 0", integers="x" if is_count else ())
    known = [mu.mass == 1, mu.integral("x") == mean, mu.integral("x^2") == square]
    result = mr.solve_moments(mu.integral(integrand), known)
    if is_count:
        k = square // mean
        least = 2 * mean / (k + 1) - (square - mean) / (k * (k + 1))
    else:
        f, weight = sympy.lambdify("x", integrand), mean**2 / square
        least = (1 - weight) * f(0) + weight * f(square / mean)
    assert least - 1e-5 < result.bound <= least + 1e-12 and result.certificate.verify()


def test_the_e_optimal_design_for_a_parabola():
    """It has the weights 1/5, 3/5 and 1/5 (Pukelsheim, 1993)."""
    mu, t = mr.Measure("x", "x^2 <= 1"), sympy.Symbol("t")
    information = [[mu.integral(f"x^{i + j}") - t * int(i == j) for j in range(3)] for i in range(3)]
    result = mr.solve_moments(t, [mr.psd(information), mu.mass == 1, "t <= 1"], sense="max")
    assert (
        result.status == "optimal" and result.bound >= 0.2 and result[[t, "2*t"]] == pytest.approx([0.2, 0.4])
    )
    assert result.atoms(mu).weights == pytest.approx([0.2, 0.6, 0.2]) and result.certificate.verify().value
    assert np.trace(result.duals[0]) == pytest.approx(-1) and result.duals[1] == pytest.approx(0.2)


def test_cliques_give_the_bound_of_a_chain():
    names = [f"x{i}" for i in range(8)]
    mu = mr.Measure(names, [f"{x}^2 <= 1" for x in names])
    known = [mu.mass == 1, *(mu.integral(x) == 0 for x in names)]
    cost = mu.integral(" + ".join(f"x{i}*x{i + 1}^3" for i in range(7)))
    result = mr.solve_moments(cost, known, order=2, sparsity="correlative")
    assert (
        -7.000001 < result.bound <= -7 and max(result.history[0].sizes) == 6 and result.certificate.verify()
    )


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda mu: mu.mass * "t", "linear"),
        (lambda mu: mu.mass**2, "no power"),
        (lambda mu: mu.mass < 2, "strict"),
        (lambda mu: mr.solve_moments("x^2", mu.mass == 1), "inside its integral"),
        (lambda mu: mu.mass + "t^2", "linear in its unknowns"),
        (lambda mu: mr.solve_moments(mu.mass - "x"), "stands outside an integral"),
        (lambda mu: mr.solve_moments(mu.mass, mr.psd([[mu.mass, 1], [0, 1]])), "not symmetric"),
        (lambda mu: mr.solve_moments(mu.mass, mu.mass == math.e)["s"], "'s' has no value"),
    ],
)
def test_mistakes(mistake, words):
    with pytest.raises(mr.InputError, match=words):
        mistake(mr.Measure("x"))
