"""The expansion in floats, against the exact one."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from flint import fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.proofs import completeness
from moment_relax.proofs.truncation import truncated


def dense(random, size, degree):
    monomials = [m for d in range(degree + 1) for m in combinations_with_replacement(range(size), d)]
    return Polynomial({m: fmpq(int(random.integers(-999, 999)), 7) for m in monomials})


@pytest.mark.parametrize("seed", range(12))
def test_the_errors_and_the_rest_cover_the_exact_expansion(seed):
    random = np.random.default_rng(seed)
    size, degree = 4, 3 + seed % 4
    polynomial, x = dense(random, size, degree), random.normal(size=size) * 10.0 ** random.integers(-3, 3)
    x[0] *= seed % 2
    widths = np.exp2(random.integers(-30, 2, size))
    exact = polynomial.substitute([Polynomial({(): x[j], (j,): widths[j]}) for j in range(size)])
    found = truncated(polynomial, x, widths, size)
    missed = (exact - found).terms
    assert () not in missed
    assert sum(abs(c) for m, c in missed.items() if len(m) <= 2 and size not in m) <= found.terms[(size,)]
    assert found.terms[(size,)] < sum(map(abs, exact.terms.values())) / 10**11
    for j in range(size):
        shares = (abs(c) * m.count(j) / len(m) for m, c in exact.terms.items() if len(m) > 2)
        assert sum(shares) <= found.terms[(j,) * degree + (size,)]


def test_sizes_that_could_underflow_are_left_to_exact_arithmetic():
    polynomial = dense(np.random.default_rng(0), 2, 4)
    assert truncated(polynomial, np.array([1e-200, 1.0]), np.ones(2), 2) is None


@pytest.mark.parametrize("distance", ["0", "1e-1", "1e-3", "1e-5"])
def test_a_twin_is_never_hidden_by_the_truncation(monkeypatch, distance):
    monkeypatch.setattr(completeness, "is_long", lambda polynomial: True)
    twins = f"(x - 0.3)^2*(x - 0.3 - {distance})^2" if float(distance) else "(x - 0.3)^2*(1 + x^2)"
    result = mr.minimize(f"{twins} + (y - x)^2", ["x^2 + y^2 <= 4"])
    assert result.status == "optimal" and (result.complete or 0 < float(distance) < 0.1)
    for x in (0.3, 0.3 + float(distance)) if result.complete else ():
        assert np.linalg.norm(result.points - x, axis=1).min() <= result.resolution + 1e-15
