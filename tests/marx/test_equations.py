import numpy as np
import pytest
import sympy
from sympy import Rational as R

import marx_problems as marx
from marx_problems.equations import ladder_matrix, p_system, q_system, spread, unknowns
from marx_problems.ladder import check_harmonics, newton
from moment_relax import InputError


def test_the_papers_systems_for_two_and_three_stages():
    f1, f2 = unknowns("f", 2)
    k1, k2, k3 = unknowns("k", 3)
    assert p_system(2) == [2 * f1 + R(3, 2) * f2 - 18, 2 * f1 * f2 - 45]
    assert q_system(3) == [
        R(5, 6) * k1 + R(4, 3) * k2 + R(3, 2) * k3 - R(3, 7),
        R(2, 3) * k1 * k2 + k1 * k3 + k2 * k3 - R(53, 1575),
        k1 * k2 * k3 / 2 - R(1, 1575),
    ]


@pytest.mark.parametrize("harmonics", [(6,), (8, 2), (2, 6, 8, 12), (2, 4, 6, 10, 30)])
def test_systems_are_the_coefficients_of_the_characteristic_polynomials(harmonics):
    n, s = len(harmonics), sympy.Symbol("s")
    b = ladder_matrix(n)
    for system, matrix, power in (
        (p_system(n, harmonics), b * sympy.diag(*unknowns("f", n)), 1),
        (q_system(n, harmonics), sympy.diag(*unknowns("k", n)) * b.inv(), -1),
    ):
        difference = matrix.charpoly(s).as_expr() - sympy.prod(s - R(a * a - 1) ** power for a in harmonics)
        assert (
            sympy.expand(difference - sum((-1) ** i * p * s ** (n - i) for i, p in enumerate(system, 1))) == 0
        )


@pytest.mark.parametrize("n", range(1, 9))
def test_ladder_matrix_is_the_gram_matrix_of_the_loops(n):
    sigma = sympy.Matrix(n, n + 1, lambda i, j: int(i == j) - int(j == i + 1))
    assert ladder_matrix(n) == sigma * sympy.diag(*[1] * n, R(1, n)) * sigma.T


def test_spread_is_the_double_sum():
    assert spread([1, 2, 4]) == 2 * (1 + 9 + 4)
    assert marx.Design(np.array([1, 2, 4]) / 9).spread == pytest.approx(28)


def test_newton_reaches_full_precision_from_two_digits():
    k = newton(np.array([0.63, 1.13]) / 4, (2, 4))
    f2 = 6 - np.sqrt(6)
    np.testing.assert_allclose(1 / k, [22.5 / f2, f2], rtol=2e-15)


def test_harmonics_may_come_in_any_order_and_numeric_type():
    assert check_harmonics(3, iter([8.0, np.int64(2), 4])) == (2, 4, 8)


@pytest.mark.parametrize(
    "function", [marx.all_solutions, marx.regular_solution, marx.convex_design, q_system]
)
@pytest.mark.parametrize(
    ("n", "harmonics", "message"),
    [
        (0, None, "1 or more"),
        (2.5, None, "whole number"),
        (True, None, "whole number"),
        ("3", None, "whole number"),
        (10**30, None, "out of reach"),
        (2, (2, 5), r"5 \(entry 2\) is not an even integer"),
        (2, (2.5, 4), "not an even integer"),
        (2, (4, 4), "4 is repeated"),
        (2, (0, 2), "not positive"),
        (2, (2, -(10**400)), "not positive"),
        (2, (2, float("nan")), "not positive"),
        (2, (2, float("inf")), "above the limit"),
        (2, (2, None), "not a number"),
        (2, (2, 4, 6), "got 3"),
        (2, "24", "sequence"),
        (1, 2, "sequence"),
    ],
)
def test_bad_stages_and_harmonics_are_named(function, n, harmonics, message):
    with pytest.raises(InputError, match=message):
        function(n, harmonics)
