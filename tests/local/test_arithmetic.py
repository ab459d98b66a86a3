"""The many-digit arithmetic: its linear solves, and the precision that all threads share."""

import sys
from concurrent.futures import ThreadPoolExecutor
from math import sqrt

import numpy as np
import pytest
from flint import ctx

from moment_relax.points.arithmetic import FLOATS, Precision
from moment_relax.points.kkt import SparseEntries, solve_kkt


def solve(arithmetic, hessian, jacobian, damping, softness):
    def entries(matrix):
        rows, columns = np.nonzero(matrix)
        return SparseEntries(rows, columns, arithmetic.numbers(matrix[rows, columns]), matrix.shape)

    residual, gradient = (arithmetic.numbers(np.ones(length)) for length in jacobian.shape)
    with arithmetic.precision():
        solution = solve_kkt(entries(hessian), entries(jacobian), damping, softness, gradient, residual)
    return solution and np.concatenate(solution).astype(float)


@pytest.mark.parametrize(("count", "size"), [(0, 1), (0, 5), (2, 7), (6, 3)])
def test_arb_and_floats_agree_on_the_step_and_on_convexity(count, size):
    rng = np.random.default_rng(size)
    hessian, jacobian = rng.normal(size=(size, size)), rng.normal(size=(count, size))
    hessian += hessian.T
    least = np.linalg.eigvalsh(hessian + jacobian.T @ jacobian / 0.01)[0]
    precise = Precision.resolving(100)
    expected = solve(FLOATS, hessian, jacobian, 0.1 - least, 0.01)
    assert solve(precise, hessian, jacobian, 0.1 - least, 0.01) == pytest.approx(expected, rel=1e-9)
    assert solve(precise, hessian, jacobian, -1e-9 - least, 0.01) is None


def test_threads_keep_their_own_precision(solver):
    before, interval = ctx.prec, sys.getswitchinterval()
    solvers = [solver(f"(x^2 - 2)^{power}") for power in (4, 8) * 6]
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            points = list(pool.map(lambda local: local.polish([1.42]), solvers))
    finally:
        sys.setswitchinterval(interval)
    assert [point.x[0] for point in points] == [sqrt(2)] * len(solvers)
    assert ctx.prec == before
