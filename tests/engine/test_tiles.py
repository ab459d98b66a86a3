"""The tiled operations against NumPy and LAPACK, with and without SciPy's private table of C functions."""

import numpy as np
import pytest
from scipy import linalg
from scipy.linalg import cython_blas, cython_lapack, lapack

from moment_relax.sdp import in_place, tiles
from moment_relax.sdp.threads import cores


@pytest.fixture(autouse=True, params=["private table", "no table", "no entries", "other entries"])
def interface(request, monkeypatch):
    for module in (cython_blas, cython_lapack):
        if request.param == "no table":
            monkeypatch.delattr(module, "__pyx_capi__")
        elif request.param != "private table":
            names = module.__pyx_capi__ if request.param == "other entries" else ()
            monkeypatch.setattr(module, "__pyx_capi__", dict.fromkeys(names, "not a capsule"))
    in_place._routine.cache_clear()
    assert request.param == "private table" or in_place._routine("dgemm") is None
    with cores.reserved():
        yield
    in_place._routine.cache_clear()


def normal(rows, columns):
    return np.asfortranarray(np.random.default_rng(rows).normal(size=(rows, columns)))


def definite(size):
    return np.asfortranarray(normal(size, size) @ normal(size, size).T + np.eye(size))


@pytest.mark.parametrize("size", [1, 129, 700])
def test_cholesky(size):
    matrix, spoiled = definite(size), definite(size)
    spoiled[-1, -1] = -1
    assert not tiles.cholesky(spoiled)
    assert tiles.cholesky(matrix)
    np.testing.assert_allclose(np.tril(matrix), np.linalg.cholesky(definite(size)), atol=1e-9)


def test_a_partial_cholesky_leaves_the_schur_complement():
    matrix = definite(300)
    expected = np.linalg.inv(np.linalg.inv(matrix)[140:, 140:])
    assert tiles.cholesky(matrix, 140)
    np.testing.assert_allclose(np.tril(matrix[140:, 140:]), np.tril(expected), atol=1e-8)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (5, 0), (129, 129), (400, 270)])
@pytest.mark.parametrize("longest", [8e9, 1e5], ids=["at once", "in tiles"])
def test_pivoted_cholesky(size, rank, longest, monkeypatch):
    monkeypatch.setattr(tiles, "LONGEST_TILE", longest)
    gram = np.asfortranarray(normal(size, rank) @ normal(size, rank).T)
    expected = lapack.dpstrf(gram, tol=1e-8, lower=True)[1][:rank] - 1
    assert tiles.cholesky_pivots(gram, 1e-8).tolist() == expected.tolist()


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 4), (384, 385), (385, 385), (900, 800)])
@pytest.mark.parametrize("one_call", [2e9, 0], ids=["at once", "in tiles"])
def test_lu(rows, columns, one_call, monkeypatch):
    monkeypatch.setattr(tiles, "ONE_CALL", one_call)
    matrix = normal(rows, columns)
    expected, _ = linalg.lu_factor(matrix)
    order = tiles.lu(matrix)
    np.testing.assert_allclose(matrix, expected, atol=1e-8)
    assert order.tolist() == np.argsort(linalg.lu(normal(rows, columns), p_indices=True)[0]).tolist()


@pytest.mark.parametrize(("rows", "size"), [(0, 3), (3, 0), (0, 0), (1, 1), (3, 1), (1, 385), (50, 800)])
def test_division_by_a_unit_triangle(rows, size):
    out, lower = normal(rows, size), normal(size, size) / size
    tiles.divide_by_unit_triangle(out, lower)
    np.testing.assert_allclose(out @ (np.tril(lower, -1) + np.eye(size)), normal(rows, size), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "count"), [(1, 1), (7, 5), (1, 200), (200, 1), (200, 0), (300, 801)])
def test_projection(rows, count):
    schur, dependence = definite(rows + count).T, normal(count, rows).T
    basis = np.vstack([np.eye(count), dependence])
    expected = basis.T @ schur @ basis
    np.testing.assert_allclose(tiles.project(schur, dependence), expected, atol=1e-7)


@pytest.mark.parametrize("size", [0, 1, 199, 200])
@pytest.mark.parametrize("transposed", [False, True])
def test_substitution(size, transposed):
    lower, vector = np.asfortranarray(np.linalg.cholesky(definite(size))), normal(size, 1)[:, 0]
    expected = np.linalg.solve(lower.T if transposed else lower, vector)
    in_place.substitute(vector, lower, transposed=transposed)
    np.testing.assert_allclose(vector, expected, atol=1e-10)
