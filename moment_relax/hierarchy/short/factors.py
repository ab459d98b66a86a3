"""Short polynomials in a span, and short squares for a Gram matrix. Vectors are the rows of a matrix."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from moment_relax.algebra.polynomial import Monomial, Polynomial, to_float
from moment_relax.exact.definite import decompose
from moment_relax.hierarchy.faces.face import floats
from moment_relax.runtime.clock import checkpoint

Square = tuple[fmpq, Polynomial]

TERM, SQUARE, DIGITS_PER_BIT = 5, 7, 0.45
"""About the characters that a term and a square take besides their numbers. Digits count one and a half."""

_ROOT = 6
"""The charge for a weight that is not a square. Its digits count twice, as in sqrt(14)/7."""

_REACH = {2: 20, 3: 6, 4: 3}
"""By rank, the largest coefficient in the combinations of a basis that are tried as squares of weight 1."""


def content(polynomial: Polynomial) -> fmpq:
    """The divisor that leaves coprime whole coefficients, of which the leading one is positive."""
    divisor = reduce(fmpq.gcd, polynomial.terms.values(), fmpq(0))
    return divisor if polynomial.terms[min(polynomial.terms, key=lambda m: (-len(m), m))] > 0 else -divisor


def primitive(weight: fmpq, polynomial: Polynomial) -> Square:
    """The same square, with the `content` moved into the weight."""
    divisor = content(polynomial)
    return weight * divisor**2, polynomial * (1 / divisor)


def length(squares: Iterable[Square], *, roots: bool = False) -> float:
    """About how many characters the `primitive` squares take; with ``roots``, as ``sqrt(w) * p``."""
    total = 0.0
    for weight, polynomial in squares:
        values = polynomial.terms.values()
        divisor = reduce(fmpq.gcd, values, fmpq(0))
        whole = weight * divisor**2
        radicand = whole.p * whole.q
        bits = radicand.bit_length() + sum((value / divisor).height_bits() for value in values)
        total += SQUARE + TERM * len(values) + DIGITS_PER_BIT * bits
        if roots and not radicand.is_square():
            total += _ROOT + DIGITS_PER_BIT * radicand.bit_length()
    return total


def polynomials(vectors: fmpq_mat, words: Sequence[Monomial]) -> list[Polynomial]:
    return [Polynomial(dict(zip(words, row, strict=True))) for row in vectors.tolist()]


def whole_basis(vectors: fmpq_mat) -> fmpq_mat:
    """A short basis of all the whole vectors in the span, which is not zero."""
    echelon, rank = vectors.rref()
    kernel = echelon.numer_denom()[0].nullspace()[0].tolist()
    normals = fmpz_mat([row[: len(kernel) - rank] or [fmpz()] for row in kernel])
    return fmpq_mat(fmpz_mat(normals.hnf(True)[1].tolist()[-rank:]).lll())


def in_basis(gram: fmpq_mat, basis: fmpq_mat) -> fmpq_mat:
    """The M with ``gram = basis.T * M * basis``."""
    dual = (basis * basis.transpose()).solve(basis)
    return dual * gram * dual.transpose()


def heaviest(gram: fmpq_mat) -> fmpq_mat:
    """A basis of the whole vectors whose squares fit into a definite Gram matrix Q with the largest weights.

    The largest weight of v is ``1 / (v^T Q^-1 v)``, so this is lattice reduction in that norm. If Q is a sum
    of independent squares, their vectors are orthogonal in it, and they are what the reduction finds.
    """
    columns = decompose(gram.inv()) or []
    least = min(value for value, _ in columns)
    roots = [(value / least * 2**40).floor().isqrt() for value, _ in columns]
    rows = [
        [(entry * root).floor() for entry in column] for root, (_, column) in zip(roots, columns, strict=True)
    ]
    return fmpq_mat(fmpz_mat(rows).transpose().lll(True)[1])


def factorizations(gram: fmpq_mat, words: Sequence[Monomial]) -> list[list[Square]]:
    """Short ways to write a semidefinite Gram matrix as squares, in monomials and in `heaviest` vectors."""
    if not gram.rank():
        return [[]]
    basis = whole_basis(gram)
    basis = heaviest(in_basis(gram, basis)) * basis
    inner = in_basis(gram, basis)
    candidates = [_pivoted(inner, words, basis), _pivoted(gram, words)]
    unit = reduce(fmpq.gcd, inner.entries())
    if (vectors := _unweighted(inner / unit)) is not None:
        rest = _pivoted(inner - vectors.transpose() * vectors * unit, words, basis)
        candidates.append([(unit, p) for p in polynomials(vectors * basis, words)] + rest)
    return candidates


def _unweighted(gram: fmpq_mat) -> fmpq_mat | None:
    """Whole vectors V that lower the rank of a definite Q as ``Q - V^T V``: those with ``V Q^-1 V^T = I``."""
    size = gram.nrows()
    if size not in _REACH or any(entry.height_bits() > 20 for entry in gram.entries()):
        return None
    inverse, determinant = floats(gram.inv()), to_float(gram.det())
    vectors = np.indices([2 * _REACH[size] + 1] * size).reshape(size, -1).T - _REACH[size]
    vectors = vectors[np.abs(((vectors @ inverse) * vectors).sum(axis=1) - 1) < 0.5 / determinant]
    vectors, chosen = vectors[np.argsort(np.abs(vectors).sum(axis=1), kind="stable")], []
    while len(vectors):
        chosen.append(vectors[0].tolist())
        vectors = vectors[1:][np.abs(vectors[1:] @ inverse @ vectors[0]) < 0.5 / determinant]
    return fmpq_mat(chosen) if chosen else None


def _pivoted(gram: fmpq_mat, words: Sequence[Monomial], basis: fmpq_mat | None = None) -> list[Square]:
    """Each pivot is the one with the shortest square."""
    squares, size = [], gram.nrows()
    while pivots := [i for i in range(size) if gram[i, i]]:
        checkpoint()
        rows = polynomials(gram if basis is None else gram * basis, words)
        pivot = min(pivots, key=lambda i: length([(1 / gram[i, i], rows[i])], roots=True))
        squares.append((1 / gram[pivot, pivot], rows[pivot]))
        row = fmpq_mat([gram.tolist()[pivot]])
        gram = gram - row.transpose() * row / gram[pivot, pivot]
    return squares
