"""Problems in operators whose answers are published, or follow by hand."""

import math

import numpy as np
import pytest
import sympy

import moment_relax as mr
from moment_relax.hierarchy import effort
from moment_relax.runtime.work import Work


def assert_bounds(result, optimum, within=1e-6):
    sign = -1 if result.sense == "max" else 1
    assert -1e-12 <= sign * (optimum - result.bound) < within
    verification = result.certificate.verify()
    assert verification.valid and sign * verification.bound >= sign * result.bound


def test_matrices_and_a_state_attain_the_tilted_chsh_bound(chsh):
    """It is sqrt(8 + 2 tilt^2) (Acin, Massar and Pironio, 2012)."""
    result = mr.maximize(chsh.bell + chsh.A[0] / 2, chsh.rules)
    assert_bounds(result, math.sqrt(8.5))
    assert result.status == "optimal" and result.evidence == {
        "bound": "exact",
        "point": "tolerance",
        "complete": "none",
    }
    (a0, a1), (b0, b1), state = result[chsh.A], result[chsh.B], result.state
    for own in (a0, a1, b0, b1):
        assert own @ own == pytest.approx(np.eye(4), abs=1e-12) and own == pytest.approx(own.conj().T)
    assert a0 @ b1 == pytest.approx(b1 @ a0) and result["A[1]"] == pytest.approx(a1)
    value = state.conj() @ (a0 / 2 + a0 @ (b0 + b1) + a1 @ (b0 - b1)) @ state
    assert value == pytest.approx(result.value) == pytest.approx(math.sqrt(8.5))
    assert result.expectation(chsh.A[0]) == pytest.approx(state.conj() @ a0 @ state)


@pytest.mark.parametrize("scale", [1e-9, 1e7])
def test_the_scales_of_objective_and_operators_do_not_matter(chsh, scale):
    A, B = chsh.A, chsh.B
    result = mr.maximize(scale * chsh.bell, [A * A == 1e4, B * B == 1e-4, mr.commute(A, B)])
    assert result.status == "optimal" and result.value == pytest.approx(scale * math.sqrt(8), rel=1e-6, abs=0)
    assert result[A[0] * A[0]] == pytest.approx(1e4 * np.eye(4), abs=1e-9)


def test_sympys_noncommutative_symbols_are_hermitian_unless_their_adjoint_occurs():
    a, b, c, d = sympy.symbols("a b c d", commutative=False)
    rules = [sympy.Eq(s**2, 1) for s in (a, b, c, d)] + [
        sympy.Eq(s * t, t * s) for s in (a, b) for t in (c, d)
    ]
    result = mr.maximize(sympy.sqrt(2) * (a * (c + d) + b * (c - d)), rules)
    assert (
        result.status == "optimal"
        and result.value == pytest.approx(4)
        and "sqrt(2) was rounded" in result.message
    )
    assert result[a * a] == pytest.approx(np.eye(4))
    assert_bounds(mr.maximize(sympy.I * (a - a.adjoint()), [sympy.Eq(a.adjoint() * a, 1)]), 2)


def test_sympys_quantum_operators_keep_their_kinds():
    from sympy.physics.quantum import Commutator, Dagger, HermitianOperator, Operator

    h, u = HermitianOperator("h"), Operator("u")
    rules = [sympy.Eq(h * h, 1), sympy.Eq(Dagger(u) * u, 1), sympy.Eq(Commutator(h, u), 0)]
    assert_bounds(mr.maximize(sympy.I * (h * u - Dagger(h * u)), rules, order=1), 2)


def i3322():
    A, B = mr.operators("A", 3), mr.operators("B", 3)
    bell = A @ np.array([[1, 1, 1], [1, 1, -1], [1, -1, 0]]) @ B - A[0] - 2 * B[0] - B[1]
    return mr.Problem(bell, [A * A == A, B * B == B, mr.commute(A, B)], sense="max")


@pytest.mark.parametrize(("order", "bound"), [(1, 0.375), (2, 0.25093972), (3, 0.25087556)])
def test_an_order_is_a_level_of_i3322(order, bound):
    """Pal and Vertesi (2010). Its symmetries show only once the projectors are centred."""
    result = mr.solve(i3322(), order=order)
    assert result.status == "bound" and result.bound == pytest.approx(bound, abs=1e-8)
    assert result.certificate.verify(i3322()) and result.value <= 0.25 + 1e-9
    assert (result.sparsity == "permutations") == (order == 3) and max(result.history[0].sizes) < 30


def test_hardys_probability_is_bounded_though_its_relaxation_has_no_interior():
    A, B = mr.operators("A", 2), mr.operators("B", 2)
    never = mr.expectation([A[0] * B[1], A[1] * B[0], (1 - A[1]) * (1 - B[1])]) == 0
    result = mr.maximize(A[0] * B[0], [A * A == A, B * B == B, mr.commute(A, B), never], order=2)
    assert_bounds(result, (5 * math.sqrt(5) - 11) / 2, 1e-5)


def test_mermins_inequality_for_five_parties():
    A = mr.operators("A", (5, 2))
    product = np.prod(A[:, 0] + 1j * A[:, 1])
    result = mr.maximize((product + product.adjoint()) / 2, [A * A == 1, mr.commute(*A)])
    assert_bounds(result, 16)
    assert result.status == "optimal"


def test_orthogonal_projectors_on_a_pentagon_reach_lovaszs_number():
    P = mr.operators("P", 5)
    assert_bounds(mr.maximize(P.sum(), [P * P == P, P * np.roll(P, 1) == 0], order=1), math.sqrt(5))


def test_relations_that_are_not_confluent_still_count():
    """Neighbours on a pentagon commute. The bound is 5 - 4 sqrt(5) (Klyachko and others, 2008)."""
    A = mr.operators("A", 5)
    rules = [A * A == 1, *(mr.commute(A[k], A[k - 1]) for k in range(5))]
    assert_bounds(mr.minimize(A @ np.roll(A, 1), rules, order=2), 5 - 4 * math.sqrt(5))


def test_a_measurement_with_three_outcomes():
    """CGLMP, whose bound is 1 + sqrt(11/3). Each last outcome is eliminated."""
    A, B = mr.operators("A", (2, 3)), mr.operators("B", (2, 3))
    terms = [(0, 0, 0, -1), (1, 0, -1, 0), (1, 1, 0, -1), (0, 1, 0, 1)]
    bell = sum((np.roll(A[x], -plus) - np.roll(A[x], -minus)) @ B[y] for x, y, plus, minus in terms)
    rules = [[M * M == M, M.sum() == 1, M * np.roll(M, 1) == 0] for M in (*A, *B)]
    assert_bounds(mr.maximize(bell, [rules, mr.commute(A, B)], order=2), 1 + math.sqrt(11 / 3))


def test_an_operator_inequality():
    """Pironio, Navascues and Acin (2010). Commuting variables reach only 1 - sqrt(3)."""
    x, y = mr.operators("x", 2)
    result = mr.minimize(x * y + y * x, [x * x == x, y * y - y <= 0.5])
    assert_bounds(result, -0.75)
    assert result.status == "optimal" and np.linalg.eigvalsh(result[y * y - y]).max() <= 0.5 + 1e-9


def test_fermions_on_two_sites():
    """Hubbard's model at half filling, whose energy is -sqrt(U^2 / 4 + 4)."""
    c = mr.operators("c", (2, 2), hermitian=False)
    modes, numbers, hopping = c.ravel(), c.adjoint() * c - 0.5, c[0].adjoint() @ c[1]
    rules = [
        [a * modes + modes * a == 0, a * modes.adjoint() + modes.adjoint() * a == row]
        for a, row in zip(modes, np.eye(4), strict=True)
    ]
    result = mr.minimize(4 * numbers[:, 0] @ numbers[:, 1] - hopping - hopping.adjoint(), rules, order=3)
    assert_bounds(result, -math.sqrt(8))
    assert result.sparsity == "permutations"


def test_a_spin_1_has_the_least_eigenvalue_of_its_matrices():
    x, y, z = mr.operators("S", 3)
    rules = [a * b - b * a == 1j * c for a, b, c in ((x, y, z), (y, z, x), (z, x, y))]
    result = mr.minimize(z * z + x, [*rules, x * x + y * y + z * z == 2])
    assert_bounds(
        result, np.linalg.eigvalsh(np.diag([1, 0, 1]) + (np.eye(3, k=1) + np.eye(3, k=-1)) / 2**0.5)[0]
    )
    assert result.status == "optimal"


def test_unbounded_operators_get_an_identity_with_no_residual():
    x, p, a = mr.operators("x"), mr.operators("p"), mr.operators("a", hermitian=False)
    assert_bounds(mr.minimize(p * p + x * x, [x * p - p * x == 1j], order=1), 1)
    displaced = a.adjoint() * a + 0.3 * (a + a.adjoint())
    assert_bounds(mr.minimize(displaced, [a * a.adjoint() - a.adjoint() * a == 1], order=1), -0.09)
    assert_bounds(mr.minimize((x * p - 1).adjoint() * (x * p - 1) + x * x + p * p, order=2), 1)


def test_no_bound_is_claimed_where_there_is_none():
    x, y = mr.operators("x", 2)
    for objective in (x * y + y * x, x * x * y * y + y * y * x * x):
        result = mr.minimize(objective, order=2)
        assert (result.status, result.bound, result.certificate) == ("unknown", -math.inf, None)
        assert "bound the norm of x[0]" in result.message


def test_infeasibility_is_proved():
    (X,), (Y,), (Z,) = mr.paulis(1)
    A = mr.operators("A")
    for objective, constraints in [
        (Y, [mr.expectation(X) >= 0.8, mr.expectation(Z) >= 0.8]),
        (Y, [mr.commute(X, Z)]),
        (A, [A * A == 1, A * A == 2]),
        (A, [A * A <= -1]),
    ]:
        result = mr.minimize(objective, constraints)
        assert (result.status, result.bound) == (
            "infeasible",
            math.inf,
        ) and result.certificate.verify().infeasible


def bethe_energy(n):
    numbers, rapidities = np.arange(n // 2) - (n // 2 - 1) / 2, np.zeros(n // 2)
    for _ in range(500):
        rapidities = np.tan(
            (np.pi * numbers + np.arctan((rapidities[:, None] - rapidities) / 2).sum(axis=1)) / n
        )
    return n / 4 - (2 / (1 + rapidities**2)).sum()


def test_a_ring_of_spins_is_split_by_its_symmetry():
    spins = mr.paulis(8)
    result = mr.minimize(sum(S @ np.roll(S, 1) for S in spins) / 4)
    assert_bounds(result, bethe_energy(8))
    assert result.status == "optimal" and result.evidence["point"] == "floating point"
    assert "permutations" in result.sparsity and max(result.history[-1].sizes) < 40


def test_a_ring_too_long_to_diagonalize_has_a_bound_and_moments():
    X, Y, Z = mr.paulis(18)
    result = mr.minimize(sum(S @ np.roll(S, 1) for S in (X, Y, Z)) / 4, order=2)
    assert_bounds(result, bethe_energy(18), 0.05)
    assert result.value is result.state is None and result.expectation(X[3]) == 0
    assert result.expectation(Y * np.roll(Y, 1)) == pytest.approx(np.full(18, 4 * result.bound / 54))
    assert math.isnan(result.expectation(np.prod(Z[:6])))


def test_a_disordered_chain_of_spins_gets_cliques_by_itself(monkeypatch):
    """By Jordan and Wigner, it is one of free fermions."""
    monkeypatch.setattr(effort, "MOST_WORK", Work(0.3))
    X, Y, Z = mr.paulis(10)
    fields = np.random.default_rng(0).integers(-4, 5, 10) / 8
    result = mr.minimize(X[1:] @ X[:-1] + Y[1:] @ Y[:-1] + fields @ Z)
    fermions = np.linalg.eigvalsh(np.diag(2 * fields) + 2 * np.eye(10, k=1) + 2 * np.eye(10, k=-1))
    exact = fermions[fermions < 0].sum() - fields.sum()
    assert 1.1 * exact < result.bound <= exact and result.value == pytest.approx(exact)
    assert "correlative" in result.sparsity


def test_a_chain_of_operators_is_relaxed_by_its_cliques():
    x = mr.operators("x", 12)
    result = mr.minimize(
        ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((1 - x) ** 2).sum(),
        [x * x <= 4],
        order=2,
        sparsity="correlative",
    )
    assert_bounds(result, 0)
    assert max(result.history[0].sizes) == 7


def test_a_hermitian_operator_with_a_vanishing_power_is_zero():
    A = mr.operators("A")
    result = mr.minimize(A, [A**4 == 0, A * A <= 1], order=2)
    assert_bounds(result, 0, within=1e-2)
    assert result.value is None or abs(result.value) < 1e-6
