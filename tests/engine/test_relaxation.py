from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import sympy

import moment_relax as mr
from moment_relax.frontends import relax as relaxed


@pytest.mark.parametrize(
    "form", [{}, {"ORTHONORMAL_ENTRIES": 0}, {"ORTHONORMAL_ENTRIES": 0, "SUBSTITUTED_ENTRIES": 0}]
)
@pytest.mark.parametrize(("sense", "bound"), [("min", 3 - 2**0.5), ("max", 3 + 2**0.5)])
def test_the_cvxpy_value_is_the_bound_in_every_form(sense, bound, form, monkeypatch):
    for name, value in form.items():
        monkeypatch.setattr(relaxed, name, value)
    relaxation = mr.relax(mr.Problem("x + y + 3", ["x^2 + y^2 == 1"], sense=sense), 2)
    assert relaxation.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(bound, abs=1e-6)
    assert relaxation.moments()[1, 1] == pytest.approx(0.5, abs=1e-5)


def test_the_cvxpy_problem_can_be_extended():
    relaxation = mr.relax(mr.Problem("(x - 10)^2", ["8 <= x <= 20"]), 1)
    plain = relaxation.to_cvxpy()
    extended = cp.Problem(plain.objective, [*plain.constraints, relaxation.riesz("x") >= 13])
    assert extended.solve(solver="CLARABEL") == pytest.approx(9, abs=1e-5)
    with pytest.raises(mr.InputError, match="does not hold the moments"):
        relaxation.riesz("x^3")


@pytest.mark.parametrize(
    ("constraints", "value"),
    [
        (["x == 2"], 4),
        (["x == 2", "x == 3"], np.inf),
        (["x == 2", "x <= 1"], np.inf),
        (["x^2 <= -1"], np.inf),
        (["x >= 2", "x <= 1"], np.inf),
    ],
)
def test_relaxations_that_presolve_decides(constraints, value):
    assert mr.relax(mr.Problem("x^2", constraints), 1).to_cvxpy().solve(solver="CLARABEL") == pytest.approx(
        value
    )


def test_the_textbook_matrices():
    y = sympy.symbols("y0:10")
    assert mr.monomials("a b", 2) == [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    assert mr.moment_matrix(y, 1, 2).tolist() == [[y[0], y[1], y[2]], [y[1], y[3], y[4]], [y[2], y[4], y[5]]]
    assert mr.localizing_matrix("1 - a/3", y, 1, "a b")[1, 2] == y[4] - y[7] / 3
    assert mr.riesz("x1^2/3 + 1", {(0,): Fraction(1), (2,): Fraction(1, 2)}) == Fraction(7, 6)
    with pytest.raises(mr.InputError, match="no moment of a\\^4"):
        mr.moment_matrix(y, 2, "a b")


def test_a_relaxation_built_by_hand_in_cvxpy(three_points):
    names, y = ["x1", "x2"], cp.Variable(6)
    slacks = ["1 - (x1 - 1)^2", "1 - (x1 - x2)^2", "1 - (x2 - 3)^2"]
    constraints = [
        y[0] == 1,
        mr.moment_matrix(y, 1, names) >> 0,
        *(mr.localizing_matrix(g, y, 0, names) >> 0 for g in slacks),
    ]
    assert cp.Problem(cp.Minimize(mr.riesz(three_points[0], y, names)), constraints).solve() == pytest.approx(
        -3, abs=1e-4
    )
