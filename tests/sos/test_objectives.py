"""Convex objectives against cvxpy; and derivatives, determinants and look-ups against SymPy and NumPy."""

import cvxpy
import numpy as np
import pytest
import sympy

import moment_relax as mr

FITS = {
    "squares": (lambda r: (r**2).sum(), cvxpy.sum_squares),
    "norm": (np.linalg.norm, cvxpy.norm),
    "largest": (lambda r: abs(r).max(), cvxpy.norm_inf),
    "mixed": (lambda r: abs(r).sum() + 2 * r[0] ** 2, lambda r: cvxpy.norm1(r) + 2 * r[0] ** 2),
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(FITS)))
def test_a_monotone_fit_is_that_of_a_fine_grid(seed, name):
    random, (ours, theirs) = np.random.default_rng(seed), FITS[name]
    places = random.uniform(-1, 1, 15).round(2)
    design, data = (
        np.vander(places, 4, increasing=True),
        (np.sign(places) + random.normal(size=15) / 4).round(2),
    )
    c, t, unknown = mr.variables("c", 4), mr.variables("t"), cvxpy.Variable(4)
    rising = mr.sos(sum(c[k] * t**k for k in range(4)).diff(t), on=t * t <= 1)
    result = mr.solve_sos(ours(design @ c - data), [rising], variables=[t], max_order=1)
    slopes = np.vander(np.linspace(-1, 1, 801), 3, increasing=True) * [1, 2, 3]
    direct = cvxpy.Problem(
        cvxpy.Minimize(theirs(design @ unknown - data)), [slopes @ unknown[1:] >= 0]
    ).solve("CLARABEL")
    assert result.status == "optimal" and result.value == pytest.approx(direct, rel=1e-4)
    assert ours(design @ result[c] - data) <= result.value + 1e-12 and result.certificate.verify()


@pytest.mark.parametrize(
    ("objective", "sense"),
    [
        ("a*b", "min"),
        ("a^2", "max"),
        ("-abs(a)", "min"),
        ("sqrt(a^2 - 1)", "min"),
        ("a^4", "min"),
        ("b*abs(a)", "min"),
    ],
)
def test_an_objective_that_is_not_convex_is_refused(objective, sense):
    with pytest.raises(mr.InputError, match="not convex"):
        mr.solve_sos(objective, [mr.sos("a*x^2 + b")], variables="x", sense=sense)


def test_a_lyapunov_function_in_arrays():
    x = mr.variables("x", 2)
    V = mr.unknown_polynomial("V", x, 2, min_degree=2)
    rate = V.diff(x) @ np.stack([x[1] - x[0], -x[0] - x[1] ** 3])
    result = mr.solve_sos("V_2_0 + V_0_2", [mr.sos(V - x @ x), mr.sos(-rate)], variables=x)
    assert result[V.diff(x, x)].tolist() == [[2, 0], [0, 2]] and str(result[V]) == "x[0]**2 + x[1]**2"


def at(point):
    return mr.minimize(0, [mr.variables("x", 2) == point])


@pytest.mark.parametrize(
    "formula",
    [
        lambda m, a, b: a**3 * b / (1 + b**2) - a**0,
        lambda m, a, b: m.sin(a * b) * m.exp(b) + m.cos(a) + m.log(a) * m.sqrt(b),
        lambda m, a, b: m.tanh(a) * m.tan(b) + a**b,
    ],
)
def test_derivatives_are_sympys(formula):
    x, (a, b) = mr.variables("x", 2), sympy.symbols("a b")
    expected = sympy.hessian(formula(sympy, a, b), [a, b]).subs({a: 0.5, b: 1.25})
    assert at([0.5, 1.25])[formula(np, *x).diff(x, x)] == pytest.approx(np.array(expected, dtype=float))


def test_tables_products_and_determinants():
    x, numbers = mr.variables("x", 2), np.random.default_rng(0).integers(-9, 9, (4, 4, 2))
    result, matrix = at([2, -3]), np.stack([rows @ x for rows in numbers])
    assert result[np.linalg.det(matrix)] == pytest.approx(np.linalg.det(numbers @ [2, -3]))
    assert result[matrix.diff(x)].tolist() == numbers.tolist()
    assert result[mr.polynomial([[3, 1], [0, 2]], [0.1, 5], x).diff(x)] == pytest.approx([-3.6, -29.2])
    assert result["abs(x[1]) + 1"] == 4
    with pytest.raises(mr.InputError, match="no derivative"):
        abs(x[0]).diff(x)
