"""Nothing is lost on the way in: no entry of an array, no name, no pole and no assumption."""

import pickle

import numpy as np
import pytest
import sympy as sp

import moment_relax as mr

x, y, t = mr.variables("x", 2), mr.variables("y", 2), mr.variables("t")
X = mr.variables("X", (2, 2), symmetric=True)
NONNEGATIVE = sp.Symbol("u", nonnegative=True)


# Arrays


def test_arrays_that_numpy_and_sympy_take_apart():
    w = mr.variables("w", 3)
    assert mr.minimize(w @ w, [np.asarray(w).sum() == 1]).value == pytest.approx(1 / 3)
    assert mr.minimize(t, [np.array([1.0, 2.0]).dot(x) <= t, x >= [1, 2], x <= 5]).value == pytest.approx(5)
    assert mr.Problem(np.sum([x, y])) == mr.Problem(x.sum() + y.sum())
    for matrix in (sp.Matrix([[1, 2], [3, 4]]), sp.ImmutableMatrix([[1, 2], [3, 4]])):
        assert mr.maximize(x.sum(), [matrix * x <= 1, x >= 0]).value == pytest.approx(1 / 3)
    assert mr.Problem(0, x <= sp.Matrix([1, 2])) == mr.Problem(0, x <= [1, 2])


def test_numbers_in_our_arrays_are_not_computed_with_as_floats():
    mixed = np.concatenate([x[:1], [1e8 + 0.1, 1e8], np.float32([0.1])])
    assert mr.Problem(np.diff(mixed)[1] + mixed[3] + x[0]) == mr.Problem("x[0]")
    factors = np.array([0.123456789, 0])
    assert mr.Problem(np.einsum("i,i,i", factors, factors, x)) == mr.Problem("0.123456789^2*x[0] + 0*x[1]")


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: x * sp.eye(2), "write @"),
        (lambda: x / sp.eye(2), "ambiguous"),
        (lambda: np.add(x, 1, out=x), "write a = a"),
        (lambda: np.cumsum(x, out=y), "cannot write"),
        (lambda: np.sum(x, keepdims=True), "numpy.sum"),
        (lambda: np.asarray(x, dtype=float), "no values"),
        (lambda: np.ma.masked_equal([1, 2], 2) @ x, "masked"),
        (lambda: mr.Problem(abs(np.asarray(x).real[0]), complex_variables=x), "for real"),
        (lambda: mr.variables("x", 10**6 + 1), "limit of 1,000,000"),
        (lambda: mr.variables("x", (10**20, 0)), "limit of 1,000,000"),
        (lambda: mr.Problem(mr.variables("X", (2, 2))[1, 0] + X[0, 1]), "only one is symmetric"),
    ],
)
def test_errors(attempt, cause):
    with pytest.raises(mr.InputError, match=cause):
        attempt()


# Names


def test_both_names_of_an_entry_of_a_symmetric_array():
    assert mr.minimize(np.trace(X), [mr.psd(X), "X[1,0] == 1"]).value == pytest.approx(2)
    expected, indexed = mr.Problem("2*X[0,1]", [mr.psd(X)]), sp.IndexedBase("X")
    for objective in ("X[1, 0] + X[0,1]", 2 * indexed[1, 0]):
        assert mr.Problem(objective, iter([mr.psd(X)])) == expected  # the name comes before the array
        assert mr.Problem(objective, [mr.psd(X)], variables=X) == expected
    assert mr.Problem(pickle.loads(pickle.dumps(X))[0, 1], integers="X[1,0]").integers == ("X[0,1]",)
    assert mr.Problem("X[1,0]*X[0,1]", [mr.variables("X", (2, 2)) >= 0]).objective.support == (1, 2)


def test_unknown_polynomials_whose_coefficients_have_the_same_names():
    a, b = sp.symbols("a b")
    s, s_1 = mr.unknown_polynomial("s", [a, b], 2), mr.unknown_polynomial("s_1", [a], 2)
    for constraints in ([sp.Eq(s, a), sp.Eq(s_1, 2)], [sp.Eq(s_1, 2), sp.Eq(s, a)]):
        assert mr.solve_sos(None, constraints, variables=[a, b]).evaluate([s, s_1]) == [a, 2]
    assert mr.solve_sos(None, [mr.sos(s_1), "s_1_0 == 3"], variables=[a]).evaluate(s_1).subs(a, 0) == 3
    with pytest.raises(mr.InputError, match="rename one"):
        mr.solve_sos("s_1_0", [mr.sos(s), mr.sos(s_1)], variables=[a, b])
    with pytest.raises(mr.InputError, match="another symbol"):
        mr.solve_sos(sp.Symbol("s_1_0"), [mr.sos(s_1)], variables=[a])


# Poles and domains


def test_a_pole_of_the_imaginary_part_is_no_point():
    result = mr.minimize("re(x^2 + 1j/x)", ["0 <= x <= 1"], max_order=3)
    assert result.bound <= 0 and (result.best_point is None or result.best_point[0] > 0)


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        ("re(1j/t)", []),
        ("im(1/t + 1j)", []),
        ("im(1/t)", []),
        ("t", ["re(1j/t) <= 1"]),
        (np.array([0, 1]) @ (1 / np.stack([t, t + 1])), []),
        (np.stack([np.sqrt(t - 1), t]) @ np.array([0.0, 1.0]), []),
        (t, [1 / t <= np.inf]),
        (t, [np.sqrt(t - 1) >= -np.inf]),
        (mr.polynomial([[0, 1]], [1], [1 / t, t]), []),
    ],
)
def test_an_unused_part_keeps_its_domain(objective, constraints, evaluate):
    problem = mr.Problem(objective, constraints)
    assert [evaluate(problem, {"t": value})[1] for value in (0, 2)] == [False, True]


def test_a_sum_of_squares_has_no_domain():
    with pytest.raises(mr.InputError, match="roots"):
        mr.sum_of_squares("sqrt(x)^4")


# Assumptions


def test_a_sign_in_an_integrand_holds_on_the_support():
    for support in ([], [NONNEGATIVE >= 0]):  # SymPy reduces that to True
        mu = mr.Measure("u", support)
        result = mr.solve_moments(mu.integral(NONNEGATIVE), [mu.mass == 1, mu.integral("u^2") <= 1])
        assert result.value == pytest.approx(0, abs=1e-6) and result.certificate.verify().valid
    with pytest.raises(mr.InputError, match="reduced a constraint to True"):
        mr.solve_moments(mu.integral("u"), [mu.mass == 1])


def test_a_sign_holds_in_every_constraint_of_a_program():
    constraints = [mr.sos("u - t"), mr.sos(NONNEGATIVE + 1)]
    assert mr.solve_sos("t", constraints, variables="u", sense="max").value == pytest.approx(0, abs=1e-6)


def test_a_sign_in_the_list_of_integers():
    assert mr.minimize("u", ["u <= 3"], integers=[NONNEGATIVE]).value == 0


def test_a_sum_of_squares_says_that_signs_play_no_part():
    answer = mr.sum_of_squares(NONNEGATIVE**3)
    assert answer.is_sos is False and "signs" in answer.message


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: mr.Problem("u", [NONNEGATIVE >= 0]), "reduced a constraint to True"),
        (lambda: mr.real_roots(["u^2 == 1", NONNEGATIVE >= 0]), "reduced a constraint to True"),
        (lambda: mr.solve_sos("t", mr.sos("u - t", on=NONNEGATIVE >= 0), variables="u"), "to True"),
        (lambda: mr.Problem("abs(u)", complex_variables=[NONNEGATIVE]), "without assumptions"),
        (lambda: mr.Problem("n", integers=[sp.Symbol("n", odd=True)]), "odd=True"),
        (lambda: mr.region_of_attraction([-NONNEGATIVE], [NONNEGATIVE]), "cannot be kept"),
    ],
)
def test_an_assumption_that_would_be_lost_is_an_error(attempt, cause):
    with pytest.raises(mr.InputError, match=cause):
        attempt()
