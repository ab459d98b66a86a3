"""A guess of the variables' sizes from the coefficients alone."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from moment_relax.algebra.monomials import stack
from moment_relax.algebra.polynomial import Floats, Indices, Polynomial
from moment_relax.runtime.clock import checkpoint, checkpoints

_DAMPING = 1e-3
"""Pulls toward 1 the scale of a variable that the coefficients say nothing of."""

_DENSE_SIZE = 500
"""Up to this many variables the normal equations are solved directly, and beyond by conjugate gradients."""

_ITERATIONS, _ACCURACY = 1000, 1e-10


def balancing_scale(polynomials: Iterable[Polynomial], size: int) -> Floats:
    """The scales that bring each polynomial's coefficients closest together, in logarithms.

    Scaling by ``exp(s)`` adds ``powers @ s`` to the terms' logarithms. The s is that of least squares for
    their distances from their polynomials' means.
    """
    used = [p for p in checkpoints(polynomials) if len(p.coefficients) > 1 and p.exponents.size]
    if not used:
        return np.ones(size)
    exponents, counts = stack([p.exponents for p in used]), np.array([len(p.terms) for p in used])
    coefficients = np.concatenate([p.coefficients for p in used])
    return balancing_scale_of_terms(power_table(exponents, size), coefficients, counts)


def power_table(exponents: Indices, size: int) -> sparse.csr_array:
    """The power of each of so many variables, in each row of an exponent array."""
    terms, places = np.nonzero(exponents >= 0)
    return sparse.csr_array((np.ones(len(terms)), (terms, exponents[terms, places])), (len(exponents), size))


def balancing_scale_of_terms(powers: sparse.csr_array, coefficients: Floats, counts: Indices) -> Floats:
    """The same for a `power_table`, in which the polynomials follow each other with so many terms each."""
    size, owners = powers.shape[1], np.repeat(np.arange(len(counts)), counts)
    totals = sparse.csr_array((np.ones(len(owners)), np.arange(len(owners)), np.append(0, counts.cumsum())))
    totals = totals @ powers
    logarithms = np.log(np.clip(np.abs(coefficients), 1e-300, 1e300))
    right_side = ((np.bincount(owners, logarithms) / counts)[owners] - logarithms) @ powers
    # The normal matrix is ``products - totals.T @ means``, which one long polynomial makes dense.
    products, means = powers.T @ powers + _DAMPING * sparse.eye_array(size), totals / counts[:, None]
    if size <= _DENSE_SIZE:
        solution = np.linalg.solve((products - totals.T @ means).toarray(), right_side)
    else:
        from scipy.sparse.linalg import LinearOperator, cg

        normal = LinearOperator((size, size), lambda s: products @ s - (means @ s) @ totals, dtype=float)
        solution, _ = cg(
            normal,
            right_side,
            rtol=_ACCURACY,
            maxiter=_ITERATIONS,
            M=sparse.diags_array(1 / products.diagonal()),
            callback=lambda _: checkpoint(),
        )
    return np.exp(np.clip(solution, -300, 300))
