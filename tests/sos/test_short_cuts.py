"""The quick ways to a solution, against sampling, SymPy and the checker's own arithmetic."""

import random
from itertools import combinations_with_replacement
from math import prod

import numpy as np
import pytest
import sympy
from flint import fmpq, fmpq_mat
from scipy import sparse

import moment_relax as mr
from moment_relax.checker import squares
from moment_relax.frontends.sos.model import read_program
from moment_relax.hierarchy.faces import reduction
from moment_relax.hierarchy.faces.equations import Equations
from moment_relax.proofs.certificates.sos.data import Scaling
from moment_relax.proofs.certificates.sos.documents import stated_condition
from moment_relax.proofs.certificates.sos.forms import Form

SIZE = 4


def field(x, sign=-1):
    """With the sign -1 it is stable, and has no symmetry."""
    draw = random.Random(0)
    monomials = [prod(m) for degree in (1, 2, 3) for m in combinations_with_replacement(x, degree)]
    norm = sum(v * v for v in x)
    return [sign * v * (1 + norm) + sum(draw.randint(-4, 4) / 32 * m for m in monomials) for v in x]


def lyapunov_search(sign=-1, radius=None, **options):
    x = mr.variables("x", SIZE)
    V = mr.unknown_polynomial("V", x, 4, min_degree=2)
    decay = mr.sos(-V.diff(x) @ np.stack(field(x, sign)) - x @ x, on=radius and x @ x <= radius**2)
    return V, mr.solve_sos(None, [mr.sos(V - x @ x), decay], variables=x, **options)


@pytest.fixture
def solves(monkeypatch):
    """The faces that are given to a semidefinite solver."""
    faces, solve = [], reduction.most_definite
    monkeypatch.setattr(reduction, "most_definite", lambda f, *a, **k: faces.append(f) or solve(f, *a, **k))
    return faces


@pytest.mark.parametrize("radius", [None, 1])
def test_a_program_with_room_needs_no_solver(solves, radius):
    V, result = lyapunov_search(radius=radius)
    assert result.status == "optimal" and result.certificate.verify().valid and not solves
    found = result[V]
    x = sorted(found.free_symbols, key=str)
    points = np.random.default_rng(0).uniform(-1, 1, (SIZE, 500)) * (0.5 if radius else 3)
    value, *slopes = sympy.lambdify(x, [found, *map(found.diff, x)])(*points)
    norm = (points**2).sum(axis=0)
    assert (value >= norm).all() and (np.sum(np.multiply(slopes, field(points)), axis=0) <= -norm).all()


def test_an_unstable_field_is_still_refuted():
    result = lyapunov_search(sign=1)[1]
    assert result.status == "infeasible" and result.certificate.verify().valid


def test_a_chosen_solver_is_asked(solves):
    assert lyapunov_search(solver="schur")[1].status == "optimal" and solves


@pytest.mark.parametrize("centre", [(0, 0), (fmpq(1, 3), 0), (2, -5)])
@pytest.mark.parametrize("scale", [(1, 1), (fmpq(1, 8), 3)])
def test_a_form_is_the_checkers(centre, scale):
    matrix = [["a*x^2 + y", "b*x*y - 1"], ["b*x*y - 1", "a + b*y^3 + x"]]
    constraints = [mr.sos(matrix, on="0 <= x <= 2"), mr.sos("a*x^4 + y^2"), "a*x + b*x*y == y^2"]
    for condition in read_program(None, constraints, "x y", "min")[0].conditions:
        for rows in ((1, 1), (fmpq(1, 2), 7)):
            parts = (tuple(map(fmpq, own)) for own in (centre, scale, rows[: len(condition.matrix)]))
            form = Form(condition, scaling := Scaling(*parts))
            assert form.stated == squares.form_of(stated_condition(condition), scaling, 2)
            tags = 1 if condition.is_identity else 2
            assert form.monomials == {m[:-tags] for part in form.stated.parts.values() for m in part}


@pytest.mark.parametrize("seed", range(20))
def test_an_exact_solution_is_found_if_the_first_unknown_allows_one(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-3, 4, (8, 10)) * (random.random((8, 10)) < 0.15 + seed / 50)
    equations = Equations(
        sparse.csr_array(matrix.astype(float)),
        lambda column: {row: fmpq(int(value)) for row, value in enumerate(matrix[:, column]) if value},
        fixed=1,
    )
    found = equations.exact([fmpq(1), *(fmpq(int(n), 12) for n in random.integers(-2, 3, 9))])
    assert (found is not None) == (np.linalg.matrix_rank(matrix) == np.linalg.matrix_rank(matrix[:, 1:]))
    if found is not None:
        assert found[0] == 1 and not any((fmpq_mat(matrix.tolist()) * fmpq_mat(10, 1, found)).entries())
