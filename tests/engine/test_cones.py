"""Squares as they were written: as cones, and as their own certificate."""

import pickle

import numpy as np
import pytest
import sympy

import moment_relax as mr

BOX = ["-2 <= x <= 2", "-2 <= y <= 2"]
x, y = sympy.symbols("x y")


@pytest.mark.parametrize(
    "disc", ["(x^2 - 1)^2 + 4*(x*y)^2 <= 1/4", "1/8 >= (x^2 - 1)^2/2 + 2*(x*y)^2", (x**2 - 1) ** 2 <= 0.25]
)
def test_a_quartic_constraint_counts_at_order_1(disc, tmp_path):
    problem = pickle.loads(pickle.dumps(mr.Problem("x^2 + y^2", [disc, *BOX])))
    result = mr.solve(problem, order=1)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.5))
    result.certificate.save(tmp_path / "proof.json")
    assert mr.Certificate.load(tmp_path / "proof.json").verify()


def test_without_the_cone_order_1_sees_no_constraint():
    written = "(x^2 + x*y + y^2 - 3)^2 <= 81/16"
    expanded = f"{sympy.expand((x**2 + x * y + y**2 - 3) ** 2)} <= 81/16"
    bounds = [mr.minimize("x^2 + y^2", [g, *BOX], order=1).bound for g in (written, expanded)]
    assert bounds == pytest.approx([0.5, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_squares_of_either_sign_draw_no_false_bound(seed):
    """The truth is the least value on a fine grid, which is at least the minimum."""
    random = np.random.default_rng(seed)

    def quadratic():
        terms = ["x*x", "x*y", "y*y", "x", "y", "1"]
        return "(" + " + ".join(f"{random.integers(-3, 4)}*{term}" for term in terms) + ")"

    weights = random.choice([1, 3, 0.5, -1], 3, p=[0.4, 0.3, 0.2, 0.1])
    left = " + ".join(f"{w}*{quadratic()}^2" for w in weights)
    problem = mr.Problem(quadratic(), [f"{left} <= 9 + {quadratic()}", *BOX], variables="x y")
    grid = [np.array([a, b]) for a in np.linspace(-2, 2, 41) for b in np.linspace(-2, 2, 41)]
    least = min((problem.objective(p) for p in grid if problem.inequalities[0](p) > 1e-9), default=np.inf)
    result = mr.solve(problem, order=1)
    assert -np.inf < result.bound <= least + 1e-12
    assert result.certificate.verify()


def test_a_square_that_cancels_is_no_cone():
    result = mr.minimize("x", ["(x^2 + y)^2 - (x^2 + y)^2 + x^4 <= 1", "(z + 1)^2 >= (z + 1)^2", *BOX])
    assert (result.status, result.value) == ("optimal", -1)


def test_a_sum_of_squares_is_its_own_certificate():
    terms = [f"(x{i}*x{(7 * i + 3) % 40} - x{(i + 1) % 40}^3)^2 + (x{i} - 1)^2" for i in range(40)]
    result = mr.minimize("5 + y^2 + " + " + ".join(terms), optimizers="one")
    assert (result.status, result.bound, result.evidence["bound"], result.history) == (
        "optimal",
        5,
        "exact",
        (),
    )
    assert result.certificate.verify().bound == 5


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["(x^2 - 1)^2 - (x - 3)^2", "(x^2 - 1)^2 - x^2", "(x - 1)^2 + x"])
def test_a_sum_with_other_terms_is_not(objective):
    least = min(sympy.sympify(objective).subs(x, value) for value in np.linspace(-3, 3, 601))
    result = mr.minimize(objective)
    assert result.bound <= least
    assert result.bound == pytest.approx(float(least), abs=1e-2)


def test_a_maximum_of_negated_squares():
    result = mr.maximize("3 - (x*y - 2)^2 - 2*(x - y)^2")
    assert (result.status, result.bound, len(result.points)) == ("optimal", 3, 2)
    assert result.certificate.verify()
