"""Stating problems in operators, their errors, and what can be done with a result."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

import moment_relax as mr

A, B, x = mr.operators("A", 2), mr.operators("B", 2), mr.variables("x")
a, b = sympy.symbols("a b", commutative=False)

ERRORS = {
    "the objective is not Hermitian, because of its term in A": lambda: mr.minimize(
        A[0] * A[1], [A * A == 1]
    ),
    "constraint 2 is not Hermitian": lambda: mr.minimize(A[0], [A * A == 1, A[0] * A[1] >= 0]),
    "constraint 1 is not Hermitian": lambda: mr.minimize(A[0], [mr.expectation(1j * A[0]) >= 0]),
    "abs cannot be applied": lambda: abs(A[0]),
    "sqrt cannot be applied": lambda: np.sqrt(A),
    "Abs.* is not a sum of products": lambda: mr.minimize(sympy.Abs(a) + b),
    "mixed with integers": lambda: mr.minimize(A[0], integers=["n"]),
    "'n' commutes": lambda: mr.minimize(sympy.Symbol("n", integer=True) * a),
    "only with numbers and other operators": lambda: A[0] * x,
    "not with 'x'": lambda: mr.minimize(x, [A * A == 1]),
    "constraint 1 is not one on operators": lambda: mr.minimize(A[0], ["x >= 0"]),
    "write Eq": lambda: mr.minimize(a, [a * a == 1]),
    "evaluated a constraint to False": lambda: mr.minimize(a, [sympy.false]),
    "divided by a number": lambda: 1 / A[0],
    "exponent": lambda: A[0] ** 0.5,
    "not a finite number": lambda: A[0] * np.nan,
    "no truth value": lambda: 0 <= A[0] <= 1,
    "only ==, <= and >=": lambda: A[0] > 0,
    "multiplied by a number": lambda: mr.expectation(A[0]) * mr.expectation(A[1]),
    "an expectation and an operator": lambda: mr.expectation(A[0]) == A[1],
    "do not fit together": lambda: mr.operators("C", 3) == A,
    "two or more groups": lambda: mr.commute(A),
    "two operators are called": lambda: mr.minimize(mr.operators("X", 1)[0] + mr.paulis(1)[2][0]),
    "not an array": lambda: mr.minimize(A),
    "not a name": lambda: mr.operators("1"),
    "shape must be": lambda: mr.paulis(-1),
    "too low for the objective": lambda: mr.minimize(A[0] ** 4, order=1),
    "order 30 needs .* GB": lambda: mr.minimize(A[0] + B[0], [A * A == 1, B * B == 1], order=30),
    "tolerance does not apply": lambda: mr.minimize(A[0], tolerance=1e-6),
}


@pytest.mark.parametrize("words", ERRORS)
def test_bad_input_is_named(words):
    with pytest.raises(mr.InputError, match=words):
        ERRORS[words]()


def test_arrays_of_operators_work_as_numpys_do():
    texts = map(
        repr, [np.float64(2) * A[0], np.array([1, 2]) @ A, (A[0] * B).sum(), A @ B / 2j, (1 - A)[1] ** 2]
    )
    assert list(texts) == [
        "2*A[0]",
        "A[0] + 2*A[1]",
        "A[0]*B[0] + A[0]*B[1]",
        "- 1/2*1j*A[0]*B[0] - 1/2*1j*A[1]*B[1]",
        "1 - 2*A[1] + A[1]*A[1]",
    ]
    assert list(map(repr, np.array([1, 2]) >= A)) == ["1 - A[0] >= 0", "2 - A[1] >= 0"]


def test_commuting_with_an_operator_is_not_commuting_with_its_adjoint():
    """For c = d with c c = 0, the commutator of c and its adjoint reaches 1."""
    c, d = mr.operators("c", 2, hermitian=False)
    rules, commutator = [c.adjoint() * c <= 1, d.adjoint() * d <= 1], c * d.adjoint() - d.adjoint() * c
    objective = (commutator + commutator.adjoint()) / 2
    assert mr.maximize(objective, [*rules, c * d == d * c], order=1).bound > 1 - 1e-9
    assert mr.maximize(objective, [*rules, mr.commute(c, d)], order=1).bound < 1e-6


def test_a_complex_expectation_has_two_parts():
    (X,), (Y,), (Z,) = mr.paulis(1)
    result = mr.maximize(mr.expectation(Z), [mr.expectation(X + 1j * Y) == 0.48 + 0.64j])
    assert result.status == "optimal" and result.value == pytest.approx(0.6)
    assert result.expectation(X + 1j * Y) == pytest.approx(0.48 + 0.64j)


def test_a_certificate_is_valid_only_for_its_own_problem(chsh):
    certificate = mr.maximize(chsh.bell, chsh.rules).certificate
    assert certificate.verify(mr.Problem(chsh.bell, chsh.rules[::-1], sense="max"))
    assert "commute([A[0], A[1]], [B[0], B[1]]), A[0]^2 - 1 == 0" in certificate.verify().message
    for words, other in {
        "sense": mr.Problem(chsh.bell, chsh.rules),
        "objective": mr.Problem(2 * chsh.bell, chsh.rules, sense="max"),
        "relations": mr.Problem(chsh.bell, chsh.rules[1:], sense="max"),
        "which commute": mr.Problem(chsh.bell, chsh.rules[:2], sense="max"),
        "about operators": mr.Problem("x"),
    }.items():
        assert not (verification := certificate.verify(other)) and words in verification.message


@pytest.mark.parametrize("order", [1, 2])
def test_a_result_is_saved_with_its_matrices_and_its_moments(chsh, order, tmp_path):
    result = mr.maximize(chsh.bell + chsh.A[0] / 2, chsh.rules, order=order)
    result.save(path := tmp_path / "result.json")
    assert result.status == ("bound", "optimal")[order - 1] and len(result.plot(Figure()).axes) == 1
    for loaded in (mr.Result.load(path), pickle.loads(pickle.dumps(result))):
        assert str(loaded) == str(result) and loaded.certificate.verify() == result.certificate.verify()
        assert (loaded[A] == result[A]).all() and (loaded.state == result.state).all()
        assert loaded.expectation(chsh.bell + chsh.A[0] / 2) == pytest.approx(result.bound, abs=1e-6)
    document = json.loads(path.read_text())
    document["operators"]["point"]["dimensions"][0] += 1
    path.write_text(json.dumps(document))
    with pytest.raises(mr.InputError, match="do not fit the dimensions"):
        mr.Result.load(path)


def test_a_sweep_bounds_the_probability_of_guessing_an_outcome(chsh, tmp_path):
    """For the observed value s it is (1 + sqrt(2 - s^2 / 4)) / 2 (Pironio and others, 2010)."""
    observed = np.array([2.2, 2.7])
    problems = [
        mr.Problem((1 + A[0]) / 2, [chsh.rules, mr.expectation(chsh.bell) == s], sense="max")
        for s in observed
    ]
    with ThreadPoolExecutor(1) as executor:
        results = mr.solve_many(problems, order=2, executor=executor)
    results[0].save(tmp_path / "result.json")
    assert [own.bound for own in results] == pytest.approx((1 + np.sqrt(2 - observed**2 / 4)) / 2)


def test_a_relaxation_goes_to_cvxpy_and_to_sdpa(chsh, tmp_path):
    import cvxpy

    relaxation = mr.relax(mr.Problem(chsh.bell + 1, chsh.rules, sense="max"), order=2)
    plain = relaxation.to_cvxpy()
    assert relaxation.sizes == (13,) and plain.solve(solver="CLARABEL") == pytest.approx(1 + 8**0.5)
    assert relaxation.riesz(A[1] * B[1]).value == pytest.approx(-(0.5**0.5), abs=1e-4)
    uncorrelated = cvxpy.Problem(plain.objective, [*plain.constraints, relaxation.riesz(A[0] * B[0]) == 0])
    assert uncorrelated.solve(solver="SCS") == pytest.approx(1 + 3 * np.cos(np.pi / 6), abs=1e-3)
    relaxation.to_sdpa(tmp_path / "chsh.dat-s")
    assert (tmp_path / "chsh.dat-s").read_text().splitlines()[1:4] == ["31", "2", "13 -1"]
    with pytest.raises(mr.InputError, match="does not hold the moments"):
        relaxation.riesz((A[0] * A[1]) ** 3)
