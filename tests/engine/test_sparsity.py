from unittest.mock import Mock

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.algebra.monomials import keys
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.hierarchy import minimization
from moment_relax.model.program import Program
from moment_relax.relaxation.sparsity.chordal import chordal_cliques
from moment_relax.relaxation.sparsity.symmetry import sign_symmetry

pytestmark = pytest.mark.slow


def test_monomials_in_thousands_of_variables_have_distinct_keys():
    i = np.arange(5000)
    shapes = [
        (i, -1, -1, -1),
        (i, i, -1, -1),
        (i, i + 1, -1, -1),
        (i, i, i, -1),
        (i, i, i + 1, -1),
        (i, i, i, i),
    ]
    exponents = np.vstack([np.column_stack(np.broadcast_arrays(*shape)) for shape in shapes])
    assert len(np.unique(keys(exponents))) == len(exponents)
    assert keys(exponents[:3]).tolist() == keys(exponents)[:3].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_cliques_cover_the_edges_and_have_the_running_intersection_property(seed):
    edges = [(a, b) for a, b in np.random.default_rng(seed).integers(0, 25, (35, 2)).tolist() if a != b]
    cliques = list(map(set, chordal_cliques(25, edges)))
    assert set.union(*cliques) == set(range(25))
    assert all(any(set(edge) <= clique for clique in cliques) for edge in edges)
    for number in range(1, len(cliques)):
        shared = cliques[number] & set.union(*cliques[:number])
        assert any(shared <= earlier for earlier in cliques[:number])


def test_sign_symmetries_against_all_sign_changes():
    monomials = [(0, 1), (1, 2, 3), (4, 4), (0, 0, 2, 3, 1)]
    symmetry = sign_symmetry(Program(5, Polynomial(dict.fromkeys(monomials, 1))))
    changes = [c for c in range(32) if all(sum(c >> v & 1 for v in m) % 2 == 0 for m in monomials)]
    for bits in range(32):
        invariant = all((bits & change).bit_count() % 2 == 0 for change in changes)
        assert (symmetry.character(tuple(v for v in range(5) if bits >> v & 1)) == 0) == invariant


def test_sign_symmetry_splits_the_blocks_and_loses_nothing():
    problem = mr.Problem("x^4 + y^4 + z^4 - 3*x*y - z^2 + x^2*z^2", ["x^2 + y^2 + z^2 <= 3"])
    dense, split = (mr.solve(problem, order=2, sparsity=name) for name in ("none", "auto"))
    assert (dense.sparsity, split.sparsity) == ("none", "symmetry")
    assert split.history[0].sizes[0] < dense.history[0].sizes[0] == 10
    assert split.bound == pytest.approx(dense.bound, abs=1e-8)
    assert split.points == pytest.approx(dense.points)


@pytest.mark.parametrize("sparsity", ["correlative", "term", "correlative+term"])
def test_each_structure_finds_a_planted_chain(sparsity):
    objective = "(x0^2 - 1)^2 + " + " + ".join(f"(x{i} + x{i - 1})^2 + (x{i}^2 - 1)^2" for i in range(1, 7))
    result = mr.minimize(objective, sparsity=sparsity, max_order=2)
    assert result.sparsity == f"{sparsity}+symmetry"
    assert (result.status, result.complete) == ("optimal", True)
    assert result.points.tolist() == [[-1, 1] * 3 + [-1], [1, -1] * 3 + [1]]


def test_a_list_that_cannot_be_whole_is_not_called_complete():
    result = mr.minimize(" + ".join(f"(x{i}^2 - 1)^2" for i in range(40)), max_order=2)
    assert (result.status, result.value, result.complete) == ("optimal", 0, False)


def test_chained_rosenbrock_reaches_the_published_bound(monkeypatch):
    """Wang, Magron, Lasserre and Mai, CS-TSSOS: 97.436 for 100 variables."""
    monkeypatch.setattr(minimization, "cover_by_squares", cover := Mock(wraps=minimization.cover_by_squares))
    objective = "1 + " + " + ".join(f"100*(x{i} - x{i - 1}^2)^2 + (1 - x{i})^2" for i in range(1, 100))
    balls = [" + ".join(f"x{i}^2" for i in range(start, start + 20)) + " <= 1" for start in range(0, 100, 20)]
    result = mr.minimize(objective, balls, max_order=2)
    assert result.sparsity.startswith("correlative+term")
    assert 97.436 <= result.bound <= result.value <= 97.446
    assert (result.best_point.reshape(5, 20) ** 2).sum(axis=1).max() <= 1 + 1e-12
    assert result.certificate.verify().bound >= 97.436
    assert result.complete and result.points[0, 0] == pytest.approx(-result.points[1, 0])
    pytest.importorskip("unopy")  # the slower local solver finds the second point later
    assert {len(call.args[2]) for call in cover.call_args_list} == {2}, "a proof was tried without the mirror"


def test_a_long_chain_of_equations():
    """Unit vectors in a row, each drawn to the next and the last to (1, 0): they all line up."""
    count = 60
    objective = f"-x{count - 1} - " + " - ".join(f"x{i}*x{i + 1} - y{i}*y{i + 1}" for i in range(count - 1))
    result = mr.minimize(objective, [f"x{i}^2 + y{i}^2 == 1" for i in range(count)], order=2)
    assert result.sparsity.startswith("correlative")
    assert (result.status, result.value) == ("optimal", pytest.approx(-count))
    assert result.points[0] == pytest.approx([1] * count + [0] * count)


def test_cliques_lose_nothing_at_order_1():
    random = np.random.default_rng(0)
    edges = [(i, (i + step) % 45) for i in range(45) for step in (1, 2)]
    objective = " ".join(f"{random.normal():+.2f}*x{i}*x{j} {random.normal():+.2f}*x{i}" for i, j in edges)
    problem = mr.Problem(objective, [f"x{i}^2 + x{(i + 1) % 45}^2 <= 1" for i in range(45)])
    sparse, dense = (mr.solve(problem, order=1, sparsity=kind, solver="schur") for kind in ("auto", "none"))
    assert (sparse.sparsity, dense.sparsity) == ("correlative", "none")
    assert sparse.bound == pytest.approx(dense.bound, abs=1e-6)


def test_a_wide_constraint_first_gets_a_constant_multiplier():
    """By symmetry and convexity, the minimizer has all coordinates 1/8."""
    terms = [f"(x{i} - x{(i + 1) % 64})^4 + x{i}^4 - x{i}" for i in range(64)]
    result = mr.minimize(" + ".join(terms), " + ".join(f"x{i}^2" for i in range(64)) + " <= 1", max_order=2)
    assert (result.status, result.value, result.sparsity) == ("optimal", 1 / 64 - 8, "correlative+narrow")
    assert result.certificate.verify()


def test_term_sparsity_with_moments_that_only_equations_hold():
    equations = [f"x{i}*x{i + 1} + x{i + 1}*x{i + 2} + x{i}^2 - y{i} == 1" for i in range(12)]
    box = [f"{name}{i}^2 <= 1" for name, count in (("x", 14), ("y", 12)) for i in range(count)]
    objective = " + ".join(f"y{i}" for i in range(12))
    result = mr.minimize(objective, equations + box, order=2, sparsity="correlative+term", optimizers="one")
    assert (result.status, result.value) == ("optimal", -12)


def test_an_affordable_relaxation_that_is_handed_out_keeps_all_its_moments():
    objective = " + ".join(f"x{i}*x{i + 1} + x{i}" for i in range(44))
    relaxation = mr.relax(mr.Problem(objective, [f"x{i}^2 <= 1" for i in range(45)]), 1, sparsity="auto")
    assert relaxation.sparsity == "none"
    assert relaxation.riesz("x0*x44").is_affine()
