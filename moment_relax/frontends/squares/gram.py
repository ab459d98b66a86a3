"""From a floating-point Gram matrix to squares: refined to full precision, and exact where that succeeds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, times
from moment_relax.exact.definite import decompose
from moment_relax.hierarchy.faces.guesses import GRIDS
from moment_relax.proofs.squares import SquareTerms
from moment_relax.runtime.clock import checkpoint, checkpoints

_NEWTON_STEPS = 60

_LARGEST_JACOBIAN = 4e6


def squares_of(matrix: Sequence[Sequence[fmpq]], basis: Sequence[Polynomial]) -> SquareTerms | None:
    columns = decompose(fmpq_mat(matrix))
    if columns is None:
        return None
    return [
        (d, Polynomial.sum(p * c for p, c in zip(basis, column, strict=True) if c))
        for d, column in checkpoints(columns)
    ]


def round_gram(target: Polynomial, basis: Sequence[Monomial], gram: Floats) -> SquareTerms | None:
    """Round, then project exactly on the polynomial's Gram matrices (Peyrl and Parrilo, 2008)."""
    entries = defaultdict(list)
    for i, a in enumerate(checkpoints(basis)):
        for j, b in enumerate(basis):
            entries[times(a, b)].append((i, j))
    if not entries.keys() >= target.terms.keys():
        return None
    for grid in GRIDS:
        matrix = [
            [fmpq(round(value * grid), grid) for value in row]
            for row in checkpoints((gram / 2 + gram.T / 2).tolist())
        ]
        for monomial, places in checkpoints(entries.items()):
            missing = (target.coefficient(monomial) - sum((matrix[i][j] for i, j in places), fmpq(0))) / len(
                places
            )
            for i, j in places:
                matrix[i][j] += missing
        plausible = np.linalg.eigvalsh(np.array(matrix, dtype=float))[0] > -1e-13
        if plausible and (squares := squares_of(matrix, [Polynomial({m: 1}) for m in basis])) is not None:
            return squares
    return None


def low_rank_factors(gram: Floats, pattern: Indices, target: Floats) -> Iterator[tuple[Floats, float]]:
    """Factors F at each plausible rank, refined by Gauss-Newton, with the largest error in a coefficient.

    Args:
        pattern: The coefficient that each entry of the Gram matrix adds to.
        target: The coefficients.
    """
    eigenvalues, vectors = np.linalg.eigh(gram)
    eigenvalues, vectors, size = np.maximum(eigenvalues[::-1], 1e-18), vectors[:, ::-1], len(gram)
    drops = eigenvalues / np.append(eigenvalues[1:], 1e-14)

    def error(factor: Floats) -> Floats:
        return target - np.bincount(pattern.ravel(), (factor @ factor.T).ravel(), len(target))

    for rank in np.argsort(-drops)[:3] + 1:
        factor = vectors[:, :rank] * np.sqrt(eigenvalues[:rank])
        best = factor, float(np.abs(error(factor)).max())
        for _ in range(_NEWTON_STEPS if len(target) * factor.size <= _LARGEST_JACOBIAN else 0):
            checkpoint()
            jacobian = np.zeros((len(target), size, rank))
            jacobian[pattern, np.arange(size)[:, None]] = 2 * factor
            factor = factor + linalg.lstsq(jacobian.reshape(len(target), -1), error(factor), cond=1e-9)[
                0
            ].reshape(size, rank)
            worst = float(np.abs(error(factor)).max())
            if not worst < 100 * best[1] or best[1] < 1e-15:
                break
            best = min(best, (factor, worst), key=lambda pair: pair[1])
        yield best
