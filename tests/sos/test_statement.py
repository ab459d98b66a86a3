"""What a program may be made of, and the errors for what it may not."""

import numpy as np
import pytest
import sympy

import moment_relax as mr
from moment_relax.proofs.sos import Findings

x, y, a, b, t = sympy.symbols("x y a b t")


def solve(*constraints, objective=None, **options):
    return mr.solve_sos(objective, constraints, variables=[x], **options)


def test_unknown_polynomial_has_each_monomial_once():
    V = sympy.Poly(mr.unknown_polynomial("V", [x, y], 3, min_degree=2), x, y)
    assert sorted(V.monoms()) == sorted((i, j) for i in range(4) for j in range(4) if 2 <= i + j <= 3)
    assert V.coeff_monomial(x**2 * y) == sympy.Symbol("V_2_1")


def test_evaluate_is_exact_and_keeps_the_form():
    V = mr.unknown_polynomial("V", [x], 2)
    result = solve(sympy.Eq(V.diff(x), x / 3), sympy.Eq(sympy.Matrix([a, b]), sympy.Matrix([1, 2])))
    assert result.evaluate(V) == x**2 / 6  # the constant term is left out of the program
    assert result.evaluate(sympy.Matrix([a, b * y])) == sympy.Matrix([1, 2 * y])
    assert result.evaluate(["a + b*x", a / b]) == [1 + 2 * x, sympy.Rational(1, 2)]


def test_arrays_of_variables_and_of_unknowns():
    X, P = mr.variables("x", 2), mr.variables("P", (2, 2), symmetric=True)
    A = np.array([[0, 1], [-2, -1]])
    result = mr.solve_sos(np.trace(P), [mr.sos(-2 * X @ P @ (A @ X) - X @ X), mr.sos(P), P <= 9], variables=X)
    found = result.evaluate(P).astype(float)
    assert A.T @ found + found @ A == pytest.approx(-np.eye(2), abs=1e-6)
    assert mr.region_of_attraction(A @ X, X, 2).level == np.inf
    assert mr.sum_of_squares(np.outer(X, X)).is_sos


def test_signs_that_symbols_assume_are_constraints():
    u, k = sympy.symbols("u k", nonnegative=True)
    assert mr.solve_sos(t, [mr.sos(u + t)], variables=[u]).value == 0
    assert solve(mr.sos(x**2 + 1 + k), objective=k).value == 0


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (
            lambda: solve(mr.sos(x**2), mr.sos(a * b * x**2)),
            "constraint 2: the unknowns 'a' and 'b' .* fix one",
        ),
        (
            lambda: solve(mr.sos(x**2 + a), objective=-(a**2)),
            "objective: it is not convex",
        ),
        (lambda: solve(mr.sos(x**2), objective=x), "objective: it holds the variable 'x'"),
        (lambda: solve(mr.sos(x, on=x >= a)), "its set holds the unknown 'a'"),
        (lambda: solve(x**2 + a >= 0), r"write sos\(p\)"),
        (lambda: solve(mr.sos([[x, 1], [0, 1]])), "not symmetric"),
        (lambda: solve(mr.sos([[1, sympy.I], [-sympy.I, 1]])), r"entry \(1, 2\): expected a real"),
        (lambda: solve(mr.sos(x**4, on=x >= 0), order=1), "the least is 2"),
        (lambda: solve(mr.sos(x**2), sense="up"), "sense must be"),
        (lambda: solve(mr.sos(x**2), max_ordr=2), "did you mean 'max_order'"),
        (lambda: solve(mr.sos(x)).evaluate(x), "the status is infeasible"),
        (lambda: mr.solve_sos([mr.sos(x**2)], variables=[x]), "pass None"),
        (lambda: mr.solve_sos(None, [mr.sos(x**2)]), "variables: they must be listed"),
        (lambda: mr.unknown_polynomial("V", [x], 2, min_degree=3), "above degree"),
        (lambda: mr.unknown_polynomial("V", "x V_1_0", 1), "name of a variable"),
        (lambda: mr.unknown_polynomial("V", sympy.symbols("x:40"), 10), "too many coefficients"),
    ],
)
def test_errors_name_cause_and_place(attempt, words):
    with pytest.raises(mr.InputError, match=words):
        attempt()


@pytest.mark.parametrize("given", ["abs(x)", "sqrt(x)", "1/(1 + x^2)", "max(x, 0)", abs(x), x / (1 + x**2)])
@pytest.mark.parametrize(
    "attempt",
    [
        mr.sum_of_squares,
        lambda p: mr.sum_of_squares([[p, 0], [0, 1]]),
        lambda p: solve(mr.sos(p)),
        lambda p: solve(mr.sos([[p, 0], [0, 1]])),
        lambda p: solve(mr.sos(x, on=mr.psd([[p]]))),
    ],
)
def test_only_polynomials_are_taken(attempt, given):
    with pytest.raises(mr.InputError, match="polynomial"):
        attempt(given)


def test_quotients_that_cancel_only_in_their_sum():
    assert solve(mr.sos("x^2/(x - 1) - 2/(2*x - 2) + x^2 + t"), objective=t).value == -0.75


def test_the_time_limit_gives_the_weaker_status():
    result = solve(mr.sos(x**4 - x + t), objective=t, time_limit=1e-9)
    assert (result.status, result.certificate) == ("unknown", None) and "time limit" in result.message


def test_an_interruption_keeps_what_is_proved(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Findings, "with_functionals", interrupt)
    with pytest.raises(mr.Interrupted) as caught:
        solve(mr.sos(x**2 + x + t), objective=t)
    result = caught.value.result
    assert (result.status, result.value, result.bound) == ("feasible", 0.25, -np.inf)
