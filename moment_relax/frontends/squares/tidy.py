"""A numerical identity with few squares and short decimals, which still nearly holds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from fractions import Fraction
from math import prod

import numpy as np
from flint import fmpq
from scipy import linalg

from moment_relax.algebra.polynomial import ONE, Floats, Monomial, Number, Polynomial, rational, to_float
from moment_relax.proofs.decomposition import Decomposition

Vectors = list[tuple[fmpq, tuple[Polynomial, ...]]]

_ACCURACY, _WRONG = 5e-7, 1e-3
"""The residual's coefficients are to stay below the first share of the target's largest. Above the second,
there is no identity."""

_ROUNDINGS = ((1e-6, 9), (1e-7, 9), (1e-9, 9), (1e-11, 12), (1e-14, 15))
"""The share of the target below which a term is dropped, and the digits that are kept, in turn."""


def _decimal(value: float, digits: int) -> fmpq:
    return rational(Fraction(f"{value:.{digits}g}"))


class _Tidier:
    """Sizes are measured with each variable at its scale."""

    def __init__(self, scale: Floats, negligible: float, digits: int) -> None:
        self.scale, self.negligible, self.digits = scale, negligible, digits

    def identity(self, found: Decomposition, stated: Collection[Polynomial]) -> Decomposition:
        groups: dict[tuple[Polynomial, ...], Vectors] = defaultdict(list)
        for factors, own in found.squares:
            shown = (g if g in stated else self._rounded(g, np.inf) for g in factors)
            groups[tuple(sorted(shown, key=Polynomial.text))] += [(w, (p,)) for w, p in own]
        squares = [
            (factors, [(w, p) for w, (p,) in self._merged(own, _size(prod(factors, start=ONE), self.scale))])
            for factors, own in groups.items()
        ]
        matrices = [
            (matrix, self._merged(own, max(_size(entry, self.scale) for row in matrix for entry in row)))
            for matrix, own in found.matrices
        ]
        multipliers: dict[Polynomial, Polynomial] = defaultdict(Polynomial)
        for multiplier, equation in found.multiples:
            multipliers[equation] += multiplier
        multiples = [(self._rounded(p, _size(h, self.scale)), h) for h, p in multipliers.items()]
        return Decomposition(
            found.weight,
            [group for group in squares if group[1]],
            [group for group in matrices if group[1]],
            [pair for pair in multiples if pair[0]],
        )

    def _rounded(self, polynomial: Polynomial, beside: float) -> Polynomial:
        """Without the terms that are negligible when they multiply something of the size ``beside``."""
        is_kept = np.abs(polynomial.term_values(self.scale)) * beside > self.negligible
        terms = zip(polynomial.terms, polynomial.coefficients.tolist(), is_kept, strict=True)
        return Polynomial({monomial: _decimal(value, self.digits) for monomial, value, kept in terms if kept})

    def _merged(self, vectors: Vectors, beside: float) -> Vectors:
        """As many as their Gram matrix has eigenvalues that matter, in triangular form with a leading 1."""
        places = sorted({(i, m) for _, vector in vectors for i, p in enumerate(vector) for m in p.terms})
        if not places:
            return []
        units = np.array([prod(self.scale[v] for v in monomial) for _, monomial in places])
        rows = np.array([[to_float(vector[i].coefficient(m)) for i, m in places] for _, vector in vectors])
        rows *= np.sqrt([[to_float(w)] for w, _ in vectors]) * units
        _, roots, directions = linalg.svd(rows, full_matrices=False, lapack_driver="gesvd")
        rows = (roots[:, None] * directions)[roots**2 * beside > self.negligible]
        if not len(rows):
            return []
        triangle, order = linalg.qr(rows, mode="r", pivoting=True)
        merged: Vectors = []
        for row, pivot in zip(triangle[:, np.argsort(order)], order, strict=False):
            lead = row[pivot] / units[pivot]
            entries: list[dict[Monomial, Number]] = [{} for _ in vectors[0][1]]
            is_kept = np.abs(row * row[pivot]) * beside > self.negligible
            for (i, monomial), value, kept in zip(places, row / units / lead, is_kept, strict=True):
                entries[i][monomial] = _decimal(value, self.digits) if kept else 0
            if is_kept.any():
                merged.append((_decimal(lead**2, self.digits), tuple(map(Polynomial, entries))))
        return merged


def _size(polynomial: Polynomial, scale: Floats) -> float:
    return float(np.abs(polynomial.term_values(scale)).max(initial=0.0))


def tidied(
    target: Polynomial, found: Decomposition, stated: Collection[Polynomial], scale: Floats
) -> Decomposition | None:
    """The coarsest rounding that leaves a small residual, both as written and with the variables at a scale.

    The second keeps the leading term of ``(x - 1000)^4``, which is tiny beside the constant. The ``stated``
    constraints stay as they are; other factors, such as the bounds of a box, are rounded too.
    None if the terms do not add up to the target even roughly.
    """
    scales: Sequence[Floats] = scale, np.ones(len(scale))

    def error(identity: Decomposition) -> Floats:
        residual = target - identity.total()
        return np.array([_size(residual, own) / (_size(target, own) or 1.0) for own in scales])

    allowed = None
    for share, digits in _ROUNDINGS:
        identity = _Tidier(scale, share * (_size(target, scale) or 1.0), digits).identity(found, stated)
        if ((errors := error(identity)) <= _ACCURACY).all():
            break
        allowed = np.maximum(1.5 * error(found), _ACCURACY) if allowed is None else allowed
        if (errors <= allowed).all():
            break
    return identity if errors.min() <= _WRONG else None
