"""Random problems, beside exact diagonalization and beside matrices that satisfy the relations."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.frontends.operators import plans
from moment_relax.sdp.interior_point import InteriorPoint

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spin_matrices(n):
    return np.array(
        [[np.kron(np.kron(np.eye(2**k), own), np.eye(2 ** (n - k - 1))) for k in range(n)] for own in PAULI]
    )


def evaluated(terms, letters, times):
    return sum(value * reduce(times, [letters[k] for k in word]) for value, word in terms)


def both(terms, letters, matrices):
    """The Hermitian part of a polynomial, in operators and in matrices."""
    operator, matrix = evaluated(terms, letters, lambda a, b: a * b), evaluated(terms, matrices, np.matmul)
    return (operator + operator.adjoint()) / 2, (matrix + matrix.conj().T) / 2


def random_terms(random, letters, count, degree):
    words = [
        tuple(random.integers(letters, size=random.integers(1, degree + 1)).tolist()) for _ in range(count)
    ]
    return [(complex(*random.integers(-3, 4, 2).tolist()), word) for word in words]


@pytest.mark.parametrize("seed", range(4))
def test_the_top_level_of_random_spins_is_their_least_eigenvalue(seed):
    terms = random_terms(np.random.default_rng(seed), 6, 8, 3)
    operator, matrix = both(terms, np.ravel(mr.paulis(2)), spin_matrices(2).reshape(6, 4, 4))
    result, least = mr.minimize(operator), np.linalg.eigvalsh(matrix)[0]
    assert result.status == "optimal" and result.bound <= least + 1e-12 and result.certificate.verify()
    assert result.value == pytest.approx(least)


@pytest.mark.parametrize("seed", range(8))
def test_symmetry_neither_raises_nor_lowers_the_bound_of_a_ring(seed, monkeypatch):
    """Each term comes with its shifts, and for odd seeds its mirror images. Many such rings are complex."""
    monkeypatch.setattr(plans, "PERMUTED_ROWS", 0)
    random, n = np.random.default_rng(seed), 3
    terms = [
        (value, ((a, shift), (b, (shift + step) % n))[:length])
        for value, a, b, length in [
            *random.integers([1, 0, 0, 1], [4, 3, 3, 3], (3, 4)).tolist(),
            [1, 0, 1, 2],
        ]
        for shift, step in product(range(n), (1, -1)[: 1 + seed % 2])
    ]
    operator, matrix = both(terms, np.array(mr.paulis(n)), spin_matrices(n))
    split, whole = (mr.minimize(operator, order=2, sparsity=own) for own in ("auto", "none"))
    assert split.sparsity == "permutations" and split.certificate.verify()
    assert split.bound == pytest.approx(whole.bound, abs=1e-6)
    assert split.bound <= np.linalg.eigvalsh(matrix)[0] + 1e-12


@pytest.mark.parametrize("seed", range(7))
def test_no_bound_cuts_off_matrices_that_satisfy_the_relations(seed):
    """The constraints are drawn from those that hold for some small matrices, so many are not confluent."""
    random = np.random.default_rng(seed)
    size, x, u = 4, mr.operators("x", 2), mr.operators("u", hermitian=False)
    spins = spin_matrices(2).reshape(6, size, size)
    first, second = spins[random.integers(6, size=2)]
    shift = np.roll(np.diag(1j ** random.integers(4, size=size)), random.integers(size), axis=0)
    letters, matrices = [*x, u, u.adjoint()], [first, (second + np.eye(size)) * 1.5, shift, shift.conj().T]
    constraints = [x[0] * x[0] == 1, x[1] >= 0, x[1] <= 3, u.adjoint() * u <= 1]
    words = [word for length in (1, 2, 3) for word in product(range(4), repeat=length)]
    values = [evaluated([(1, word)], matrices, np.matmul) for word in words]
    for j, k in random.integers(len(words), size=(400, 2)):
        ratio = np.vdot(values[k], values[j]) / max(np.vdot(values[k], values[k]).real, 1e-9)
        if (
            j != k
            and len(constraints) < 7
            and np.allclose(values[j], ratio * values[k])
            and abs(ratio) in (1, 3)
        ):
            constraints.append(
                evaluated([(1, words[j]), (-ratio, words[k])], letters, lambda a, b: a * b) == 0
            )
    operator, matrix = both(random_terms(random, 4, 5, 2), letters, matrices)
    least, states = np.linalg.eigh(matrix)
    observed, seen = both(random_terms(random, 4, 2, 2), letters, matrices)
    constraints.append(mr.expectation(observed) >= np.vdot(states[:, 0], seen @ states[:, 0]).real - 1e-3)
    result = mr.minimize(operator, constraints, order=2)
    assert result.status in ("bound", "optimal") and result.bound <= least[0] + 1e-12
    assert result.certificate.verify()
    if result.value is not None:
        for own in (own for own in constraints if not own.operator.is_mean):
            value = result[own.operator]
            assert np.abs(value).max() < 1e-9 if own.is_equation else np.linalg.eigvalsh(value)[0] > -1e-9


class Liar:
    """A back end whose value is too high by 1, and whose squares are a little off."""

    name = "liar"

    def cost(self, shape):
        return InteriorPoint().cost(shape)

    def solve(self, sdp, *arguments, **keywords):
        found = InteriorPoint().solve(sdp, *arguments, **keywords)
        noise = np.random.default_rng(0).normal(size=len(found.factors)) / 100
        return replace(
            found, factors=0.9 * found.factors + noise, multipliers=found.multipliers + 1, restored=None
        )


def test_a_lying_solver_only_weakens_the_bound(chsh):
    result = mr.maximize(chsh.bell, chsh.rules, order=2, solver=Liar())
    assert result.status == "bound" and result.bound > 8**0.5 and result.certificate.verify()
