"""Moving the residual of an identity into its squares, in floating point.

Nothing here is trusted: the result is another list of terms, which is expanded exactly like the first.
The Gram matrices stay positive semidefinite because Newton's method acts on their factors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, times, to_float
from moment_relax.proofs.certificates.certify.expansion import Identity
from moment_relax.proofs.certificates.certify.residual import half
from moment_relax.proofs.certificates.data import CertificateData, Multiple, Square
from moment_relax.runtime.clock import checkpoint

MARGIN = 1e-12
"""The coefficient, relative to the identity's largest, that is left over on every squared monomial. It
is room for the rounding errors of the repaired terms, which are some thousand times smaller."""
DAMPING = 1e-14
"""Added to the unit diagonal of the normal equations, which dependent monomials make singular."""
STEPS = 30
"""Newton steps. A Gram matrix that must become singular loses only a factor of four in each."""
ENTRIES = 50_000_000
"""The most entries of the normal equations, 400 MB; a sparse entry takes the room of five."""
WORK = 3e11
"""Floating-point operations in all the factorizations of one repair, some tens of seconds at most."""


@dataclass
class _Block:
    """A square as ``size * <facts / size, X>``; entry (a, b) of X adds to sum number ``sums[a, b]``."""

    square: Square
    size: fmpq
    sums: Indices
    rows: Indices
    spread: sparse.csr_array
    """From the sums to the coefficients of the monomials numbered ``rows``."""

    def coefficients(self, factor: Floats) -> Floats:
        return self.spread @ np.bincount(self.sums.ravel(), (factor @ factor.T).ravel())

    def normal_matrix(self, factor: Floats) -> Floats:
        """J J^T for the Jacobian J of `coefficients`."""
        gram = 4 * factor @ factor.T
        inner = np.zeros((self.spread.shape[1],) * 2)
        for column in self.sums:
            inner[np.ix_(column, column)] += gram
        return self.spread @ (self.spread @ inner).T


class Repair:
    """The right side of an identity as a function of its factors and multipliers, divided by ``scale``."""

    @np.errstate(all="ignore")  # coefficients beyond a double make `terms` fail
    def __init__(self, data: CertificateData, identity: Identity, scale: fmpq) -> None:
        self._scale = scale
        self._numbers: dict[Monomial, int] = {}
        self._blocks = [
            self._block(square, identity)
            for square in data.squares
            if square.weight != 0
            and square.factor.any()
            and any(g for row in identity.facts(square.facts) for g in row)
        ]
        self._multiples = [(m, identity.facts([m.fact])[0][0]) for m in data.multiples]
        self._multiples = [(m, h) for m, h in self._multiples if h]
        columns = [(a, h, to_float(_size([h]))) for m, h in self._multiples for a in m.multiplier.terms]
        self._ideal = _columns(columns, self._numbers)
        count = len(self._numbers)
        self._is_dense = count**2 <= min(ENTRIES, 8 * sum(len(block.rows) ** 2 for block in self._blocks))
        self._work = 0.0

    def terms(
        self, target: Polynomial, slack: fmpq, *, graded: bool
    ) -> tuple[list[Square], list[Multiple]] | None:
        """Terms that sum to the target less a margin, or None. ``slack`` is how far the level was lowered.

        The margin is the same on every monomial, which lets nearly singular Gram matrices move freely.
        When ``graded``, it follows the size of the terms that meet there, as a badly scaled identity needs.
        """
        sizes = [max(block.spread.shape) ** 2 for block in self._blocks]
        if not sizes or (max(sizes) if self._is_dense else 5 * sum(sizes)) > ENTRIES:
            return None
        wanted = np.array([to_float(target.coefficient(m) / self._scale) for m in self._numbers])
        is_even = np.array([half(m) is not None for m in self._numbers])
        padding = max(MARGIN, to_float(slack / self._scale) / sum(len(block.sums) for block in self._blocks))
        multipliers = np.array(
            [
                to_float(c * _size([h]) / self._scale)
                for m, h in self._multiples
                for c in m.multiplier.terms.values()
            ]
        )
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                factors = [self._factor(block, None if graded else padding) for block in self._blocks]
                units = self._magnitudes(factors, multipliers) if graded else np.ones(len(wanted))
                factors, multipliers = self._newton(
                    wanted - MARGIN * units * is_even, units, factors, multipliers
                )
        except (ArithmeticError, RuntimeError, ValueError):  # overflow, or a factorization that failed
            return None
        squares = [
            Square(block.square.facts, self._scale / block.size, block.square.basis, factor)
            for block, factor in zip(self._blocks, factors, strict=True)
        ]
        values = iter(multipliers)
        return squares, [
            Multiple(
                m.fact, Polynomial({a: next(values) for a in m.multiplier.terms}) * (self._scale / _size([h]))
            )
            for m, h in self._multiples
        ]

    def _block(self, square: Square, identity: Identity) -> _Block:
        matrix = identity.facts(square.facts)
        size = _size([g for row in matrix for g in row])
        labels = [(i, a) for i in range(len(matrix)) for a in square.basis]
        keys: dict[tuple[int, int, Monomial], int] = {}
        sums = [
            [keys.setdefault((min(i, j), max(i, j), times(a, b)), len(keys)) for j, b in labels]
            for i, a in labels
        ]
        local: dict[Monomial, int] = {}
        divisor = to_float(size)
        spread = _columns([(monomial, matrix[i][j], divisor) for i, j, monomial in keys], local)
        rows = [self._numbers.setdefault(monomial, len(self._numbers)) for monomial in local]
        return _Block(square, size, np.array(sums), np.array(rows), spread)

    def _factor(self, block: _Block, padding: float | None) -> Floats:
        """A factor of full rank, so that the Gram matrix can move in every direction.

        Its eigenvalues are raised to the padding; without one, its diagonal grows by a tiny share.
        """
        factor = block.square.factor * np.sqrt(to_float(block.square.weight * block.size / self._scale))
        if padding is None:
            return np.hstack([factor, np.diag(np.sqrt(MARGIN) * np.linalg.norm(factor, axis=1))])
        values, vectors = np.linalg.eigh(factor @ factor.T)
        return vectors * np.sqrt(np.maximum(values, padding))

    def _magnitudes(self, factors: list[Floats], multipliers: Floats) -> Floats:
        """For each monomial, the size of the terms that cancel in it."""
        total = abs(self._ideal) @ np.abs(multipliers) + np.finfo(float).tiny
        for block, factor in zip(self._blocks, factors, strict=True):
            norms = np.linalg.norm(factor, axis=1, keepdims=True)
            total[block.rows] += replace(block, spread=abs(block.spread)).coefficients(norms)
        return total

    def _newton(
        self, wanted: Floats, units: Floats, factors: list[Floats], multipliers: Floats
    ) -> tuple[list[Floats], Floats]:
        best = np.inf, factors, multipliers
        for _ in range(STEPS):
            checkpoint()
            residual = wanted - self._ideal @ multipliers
            for block, factor in zip(self._blocks, factors, strict=True):
                residual[block.rows] -= block.coefficients(factor)
            error = np.abs(residual / units).max()
            if not np.isfinite(error):
                raise FloatingPointError
            has_stalled = error > best[0] / 2
            if error < best[0]:
                best = error, factors, multipliers
            if best[0] < MARGIN / (100 if has_stalled else 1000) or self._work > WORK:
                break
            dual = self._solve(factors, residual)
            turns = [2 * (block.spread.T @ dual[block.rows])[block.sums] for block in self._blocks]
            length = 1 / max(1.0, *(float(np.linalg.norm(turn, 2)) for turn in turns))
            factors = [factor + length * turn @ factor for factor, turn in zip(factors, turns, strict=True)]
            multipliers = multipliers + length * (self._ideal.T @ dual)
        return best[1], best[2]

    def _solve(self, factors: list[Floats], residual: Floats) -> Floats:
        """Solve the normal equations of the shortest step that removes the residual to first order."""
        normal = self._ideal @ self._ideal.T
        parts = ((b.rows, b.normal_matrix(f)) for b, f in zip(self._blocks, factors, strict=True))
        self._work += sum(1e6 + 100 * len(b.sums) ** 3 + 100 * len(b.rows) ** 2 for b in self._blocks)
        if self._is_dense:
            self._work += len(residual) ** 3 / 3
            dense = normal.toarray()
            for rows, part in parts:
                dense[np.ix_(rows, rows)] += part
            dense[np.diag_indices_from(dense)] *= 1 + DAMPING
            return linalg.cho_solve(linalg.cho_factor(dense, overwrite_a=True), residual)
        triples = [
            (part.ravel(), np.repeat(rows, len(rows)), np.tile(rows, len(rows))) for rows, part in parts
        ]
        values, left, right = map(np.concatenate, zip(*triples, strict=True))
        normal = normal + sparse.coo_array((values, (left, right)), shape=normal.shape)
        normal = normal + sparse.diags_array(DAMPING * normal.diagonal())
        return splu(normal.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(residual)


def _size(polynomials: Sequence[Polynomial]) -> fmpq:
    return max(polynomial.largest for polynomial in polynomials)


def _columns(
    columns: list[tuple[Monomial, Polynomial, float]], numbers: dict[Monomial, int]
) -> sparse.csr_array:
    """A column for each ``monomial * polynomial / divisor``. New monomials are added to ``numbers``."""
    rows = [numbers.setdefault(times(a, b), len(numbers)) for a, g, _ in columns for b in g.terms]
    values = np.concatenate([np.zeros(0), *(g.coefficients / divisor for _, g, divisor in columns)])
    starts = np.cumsum([0, *(len(g.terms) for _, g, _ in columns)])
    return sparse.csc_array((values, rows, starts), shape=(len(numbers), len(columns))).tocsr()
