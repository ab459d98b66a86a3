"""The atoms of a flat moment sequence (Henrion and Lasserre, 2005, in symmetric form)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from moment_relax.algebra.monomials import graded, products
from moment_relax.algebra.polynomial import Floats, Indices, exponent_array
from moment_relax.extraction.flatness import flat_orders, numerical_rank
from moment_relax.runtime.clock import checkpoint

Moments = Callable[[Indices], Floats]
"""The moment of each row of an exponent array; NaN where it is not known."""

_LARGEST_MATRIX = 1500
"""Larger truncations are not examined: their eigenvalues would cost more than they tell."""

ENTRIES_AT_ONCE = 250_000
"""So many moments are looked up in about a tenth of a second."""

_UNKNOWN_VARIANCE = 0.4
"""A little more than the 1/3 of a variable that fills [-1, 1] evenly."""


def mass(moments: Moments) -> float:
    return float(moments(exponent_array([()]))[0])


def mean_and_covariance(moments: Moments, size: int, pairs: Indices) -> tuple[Floats, Floats]:
    """The mean of each variable (0 if unknown), and the covariance of each pair of them (NaN if unknown)."""
    total = mass(moments)
    total = total if total > 0 else 1.0
    mean = np.nan_to_num(moments(np.arange(size)[:, None]) / total)
    return mean, moments(pairs) / total - mean[pairs].prod(axis=1)


def spread(moments: Moments, size: int) -> tuple[Floats, Floats] | None:
    """The mean and the standard deviation of each variable; an unknown one is taken to fill [-1, 1]."""
    if not mass(moments) > 0:
        return None
    mean, variance = mean_and_covariance(moments, size, np.arange(size).repeat(2).reshape(size, 2))
    return mean, np.sqrt(np.maximum(np.nan_to_num(variance, nan=_UNKNOWN_VARIANCE), 0.0))


def _matrix(moments: Moments, rows: Indices, columns: Indices) -> Floats:
    """The moment of each product of two monomials."""
    matrix, height = np.empty((len(rows), len(columns))), 1 + ENTRIES_AT_ONCE // len(columns)
    for start in range(0, len(rows), height):
        checkpoint()
        own = slice(start, start + height)
        matrix[own] = moments(products(rows[own], columns)).reshape(-1, len(columns))
    return matrix


def diagonalize(matrix: Floats, shifted: Floats, rank: int) -> tuple[Floats, Floats]:
    """Atoms and weights from a moment matrix and the localizing matrix of each variable.

    In a basis that is orthonormal for the measure, the localizing matrices are the multiplication
    operators. They commute, and their common eigenvalues are the coordinates of the atoms.
    """
    eigenvalues, vectors = np.linalg.eigh(matrix)
    checkpoint()
    whitening = vectors[:, -rank:] / np.sqrt(eigenvalues[-rank:])
    operators = whitening.T @ shifted @ whitening
    checkpoint()
    mixture = np.random.default_rng(0).normal(size=len(operators))
    common = np.linalg.eigh(np.tensordot(mixture, operators, 1))[1]
    return (common * (operators @ common)).sum(axis=1).T, (matrix[0] @ whitening @ common) ** 2


@dataclass(frozen=True, eq=False)
class Truncations:
    """The moment matrices M_0, M_1, ... of some variables, as far as their moments are known."""

    variables: tuple[int, ...]
    moments: Moments
    bases: list[Indices]
    matrices: list[Floats]
    ranks: tuple[int, ...]

    @classmethod
    def of(
        cls, moments: Moments, variables: tuple[int, ...], order: int, caps: Mapping[int, int] | None = None
    ) -> Truncations:
        bases, matrices = [], []
        for degree in range(order + 1):
            basis = exponent_array(graded(variables, degree, caps))
            if len(basis) > _LARGEST_MATRIX:
                break
            matrix = _matrix(moments, basis, basis)
            if not np.isfinite(matrix).all():
                break
            bases.append(basis)
            matrices.append(matrix)
        return cls(variables, moments, bases, matrices, tuple(map(numerical_rank, matrices)))

    @property
    def is_one_point(self) -> bool:
        return len(self.ranks) > 1 and self.ranks[1] == 1

    def atoms(self, order: int) -> tuple[Floats, Floats]:
        """Atoms and weights from the moments below degree ``2 * order``; exact if that truncation is flat."""
        basis, rank = self.bases[order - 1], self.ranks[order - 1]
        if not rank:
            return np.zeros((0, len(self.variables))), np.zeros(0)
        singles = np.array(self.variables, dtype=np.intp)[:, None]
        shifted = _matrix(self.moments, products(singles, basis), basis)
        return diagonalize(
            self.matrices[order - 1], np.nan_to_num(shifted).reshape(-1, len(basis), len(basis)), rank
        )

    def flat_atoms(self) -> Floats | None:
        """The atoms of the flat truncation of the highest rank, or None."""
        flat = flat_orders(self.ranks)
        return self.atoms(max(flat, key=lambda t: (self.ranks[t], -t)))[0] if flat else None
