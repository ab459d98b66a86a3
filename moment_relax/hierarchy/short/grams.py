"""The identities that square the same spans as a given one, and guesses of the short ones among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, combinations_with_replacement, product
from math import prod

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from moment_relax.algebra.polynomial import ONE, Floats, Monomial, Polynomial, rational, to_float
from moment_relax.exact.definite import decompose
from moment_relax.hierarchy.faces.face import floats
from moment_relax.hierarchy.short import factors
from moment_relax.proofs.decomposition import Decomposition
from moment_relax.relaxation.layout import Vanishing
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.linear import sparse_solutions

_DICTIONARY = 500
"""The most polynomials that the linear program may square."""

_STEPS, _ROWS_OF_ALL_STARTS = 25, 200
"""Of the search for a matrix of low rank. A larger matrix gets fewer starts."""

_GRIDS = (1, 2, 4, 12, 120, 5040)
"""The denominators that a Gram matrix is rounded to, in units of the target's content."""

_ZERO = 1e-10
"""A smaller eigenvalue of a scaled Gram matrix is taken for zero."""


class Span:
    """The polynomials that are squared beside one product of inequalities, with a short basis.

    ``gram`` is the Gram matrix of the given squares in that basis, and is definite.
    """

    def __init__(self, inequalities: tuple[Polynomial, ...], squares: Sequence[factors.Square]) -> None:
        self.inequalities, self.product = inequalities, prod(inequalities, start=ONE)
        self.words: list[Monomial] = sorted({word for _, p in squares for word in p.terms})
        vectors = fmpq_mat([list(map(p.coefficient, self.words)) for _, p in squares])
        weighted = fmpq_mat([[w * p.coefficient(word) for word in self.words] for w, p in squares])
        self.basis = factors.whole_basis(vectors)
        self.gram = factors.in_basis(vectors.transpose() * weighted, self.basis)
        self.size = self.gram.nrows()

    def dictionary(self, most: int) -> tuple[Floats, Floats]:
        """Short combinations of the basis, or of the `heaviest` one; and about their lengths as squares."""
        bases = np.eye(self.size), floats(factors.heaviest(self.gram))
        patterns = [(1,), *product((1, 2), (1, -1)), (1, 2), (1, -2)]
        patterns += list(product((1,), (1, -1), (1, -1))) if self.size**3 <= 2 * most else []
        vectors = np.vstack([
            np.array(pattern) @ basis[list(combinations(range(self.size), len(pattern)))]
            for pattern in patterns
            for basis in bases
            if len(pattern) <= self.size
        ])  # fmt: skip
        leading = vectors[np.arange(len(vectors)), (vectors != 0).argmax(axis=1)]
        vectors = vectors * np.sign(leading)[:, None] + 0.0
        vectors = vectors[np.sort(np.unique(vectors, axis=0, return_index=True)[1])[:most]]
        sizes = np.abs(vectors @ floats(self.basis))
        terms = factors.TERM * (sizes > 0) + factors.DIGITS_PER_BIT * np.log2(1 + sizes)
        return vectors, factors.SQUARE + terms.sum(axis=1)


class Identities:
    """``target = sum of product * basis^T Q basis + sum of multiplier * equation``, as linear equations.

    The unknowns are the multipliers' coefficients, and then the upper triangles of the matrices Q. In floats,
    all Q are the diagonal blocks of one matrix, scaled so that the given identity has a unit diagonal.
    """

    def __init__(self, target: Polynomial, spans: Sequence[Span], vanishing: Sequence[Vanishing]) -> None:
        self.target, self.spans = target, spans
        self._shifts = [(item.equation, shift) for item in vanishing for shift in item.shifts]
        self._multiples = [h * Polynomial({shift: 1}) for h, shift in self._shifts]
        self._starts = np.cumsum([0, *(span.size for span in spans)]).tolist()
        columns, places = list(self._multiples), []
        for span, start in zip(spans, self._starts, strict=False):
            basis = factors.polynomials(span.basis, span.words)
            for i, j in combinations_with_replacement(range(span.size), 2):
                columns.append(basis[i] * basis[j] * span.product * (1 if i == j else 2))
                places.append((start + i, start + j))
        self._rows, self._columns = np.array(places).T
        self._system, self._pivots = _echelon(columns, target)
        self._free = np.setdiff1d(np.arange(len(self._multiples), len(columns)), self._pivots)
        self._floats = floats(self._system)
        given = linalg.block_diag(*(floats(span.gram) for span in spans))
        self._scale = np.sqrt(given.diagonal())
        self.given = given / np.outer(self._scale, self._scale)
        self.size = len(given)
        self._entry_scale = self._scale[self._rows] * self._scale[self._columns]

    @property
    def is_unique(self) -> bool:
        return not len(self._free)

    def _matrices(self, entries: Floats) -> Floats:
        """Symmetric matrices with these upper triangles."""
        matrices = np.zeros((len(entries), *self.given.shape))
        matrices[:, self._rows, self._columns] = matrices[:, self._columns, self._rows] = entries
        return matrices

    def _identity(self, squares: list[list[factors.Square]], coefficients: Sequence[fmpq]) -> Decomposition:
        multipliers: dict[Polynomial, dict[Monomial, fmpq]] = {}
        for (equation, shift), value in zip(self._shifts, coefficients, strict=False):
            if value:
                multipliers.setdefault(equation, {})[shift] = value
        groups = [
            (span.inequalities, [factors.primitive(*square) for square in own])
            for span, own in zip(self.spans, squares, strict=True)
            if own
        ]
        return Decomposition(ONE, groups, [], [(Polynomial(terms), h) for h, terms in multipliers.items()])

    def from_dictionary(self) -> Iterator[Decomposition]:
        """Vertices of the linear program whose unknowns are the weights of short squares."""
        words = [span.dictionary(_DICTIONARY * span.size // self.size) for span in self.spans]
        vectors, count = linalg.block_diag(*(own for own, _ in words)), len(self._multiples)
        owners = np.repeat(np.arange(len(words)), [len(own) for own, _ in words])
        multiples, entries, target = np.split(self._floats, [count, -1], axis=1)
        squares = entries @ (vectors[:, self._rows] * vectors[:, self._columns]).T
        sizes = np.abs(entries) @ self._entry_scale + np.abs(target[:, 0])
        sizes = np.where(sizes > 0, sizes, sizes.max())[:, None]
        costs = np.concatenate([*(lengths for _, lengths in words), np.full(2 * count, factors.TERM)])
        matrix = np.hstack([squares, multiples, -multiples]) / sizes
        for support in sparse_solutions(matrix, (target / sizes)[:, 0], costs):
            shifts, chosen = (support[support >= len(vectors)] - len(vectors)) % max(count, 1), []
            columns = [self._multiples[k] for k in shifts]
            for k in support[support < len(vectors)]:
                span, start = self.spans[owners[k]], self._starts[owners[k]]
                vector = fmpq_mat([list(map(rational, vectors[k, start : start + span.size]))])
                (root,) = factors.polynomials(vector * span.basis, span.words)
                chosen.append((span, root))
                columns.append(root * root * span.product)
            values = _solution(*_echelon(columns, self.target), {})
            weighted = [
                (span, (w, p)) for (span, p), w in zip(chosen, values[len(shifts) :], strict=True) if w
            ]
            coefficients = dict(zip(shifts.tolist(), values, strict=False))
            yield self._identity(
                [[square for owner, square in weighted if owner is span] for span in self.spans],
                [coefficients.get(k, fmpq(0)) for k in range(count)],
            )

    def of_rank(self, rank: int) -> Floats:
        """Matrices ``F F^T`` that nearly solve the equations, by Levenberg-Marquardt from seeded starts."""
        count, size = len(self._multiples), self.size
        system = self._floats[self._pivots >= count, count:]
        own, triangle = np.linalg.qr((system[:, :-1] * self._entry_scale).T)
        own, target = own.T, np.linalg.solve(triangle.T, system[:, -1])
        forms = self._matrices(own * np.where(self._rows == self._columns, 1.0, 0.5)).reshape(-1, size)
        starts = _ROWS_OF_ALL_STARTS // size
        factor = np.random.default_rng(rank).normal(size=(starts, size, rank)) / np.sqrt(rank)
        for _ in range(_STEPS):
            checkpoint()
            jacobian = 2 * (forms @ factor).reshape(starts, len(own), size * rank)
            error = target[:, None] - jacobian @ factor.reshape(starts, -1, 1) / 2
            damping = 1e-9 + 0.3 * np.linalg.norm(error, axis=1, keepdims=True)
            normal = jacobian.mT @ jacobian + damping * np.eye(size * rank)
            factor = factor + np.linalg.solve(normal, jacobian.mT @ error).reshape(factor.shape)
        return factor @ factor.mT

    def rounded(self, matrices: Floats, highest_rank: int) -> Iterator[Decomposition]:
        """Identities near two of these matrices: those of the lowest rank, and then on the coarsest grid."""
        count, unit = len(self._multiples), abs(factors.content(self.target))
        free = (matrices[:, self._rows, self._columns] * self._entry_scale)[:, self._free - count]
        grids = np.repeat(_GRIDS, len(free))
        steps = to_float(unit) / grids[:, None]
        whole = np.round(np.tile(free, (len(_GRIDS), 1)) / steps)
        values = np.zeros((len(whole), self._floats.shape[1] - 1))
        values[:, self._free] = whole * steps
        values[:, self._pivots] = self._floats[:, -1] - values @ self._floats[:, :-1].T
        spectra = np.linalg.eigvalsh(self._matrices(values[:, count:] / self._entry_scale))
        distinct = np.unique(whole / grids[:, None] + 0.0, axis=0, return_index=True)[1]
        ranks = (spectra > _ZERO).sum(axis=1)
        distinct = distinct[(spectra[distinct, 0] > -_ZERO) & (ranks[distinct] <= highest_rank)]
        for k in distinct[np.lexsort((distinct, ranks[distinct]))][: min(2, len(matrices))]:
            known = {
                j: unit * int(value) / int(grids[k])
                for j, value in zip(self._free.tolist(), whole[k], strict=True)
            }
            yield from self._factored(_solution(self._system, self._pivots, known))

    def _factored(self, values: list[fmpq]) -> Iterator[Decomposition]:
        """Identities with these unknowns, if the Gram matrices are semidefinite."""
        entries, squares = iter(values[len(self._multiples) :]), []
        for span in self.spans:
            gram = fmpq_mat(span.size, span.size)
            for i, j in combinations_with_replacement(range(span.size), 2):
                gram[i, j] = gram[j, i] = next(entries)
            if decompose(gram) is None:
                return
            squares.append(factors.factorizations(span.basis.transpose() * gram * span.basis, span.words))
        for roots in (False, True):
            yield self._identity(
                [min(own, key=partial(factors.length, roots=roots)) for own in squares], values
            )


def _echelon(columns: Sequence[Polynomial], target: Polynomial) -> tuple[fmpq_mat, np.ndarray]:
    """The equations for a combination of the columns that is the target, in reduced form; and the pivots."""
    rows = {m: row for row, m in enumerate(dict.fromkeys(m for p in (*columns, target) for m in p.terms))}
    system = fmpq_mat(len(rows), len(columns) + 1)
    for column, polynomial in enumerate((*columns, target)):
        for monomial, value in polynomial.terms.items():
            system[rows[monomial], column] = value
    system, rank = system.rref()
    kept = [row for row in system.tolist()[:rank] if any(row[:-1])]
    pivots = [next(column for column, value in enumerate(row) if value) for row in kept]
    return fmpq_mat(len(kept), len(columns) + 1, [v for row in kept for v in row]), np.array(
        pivots, dtype=int
    )


def _solution(system: fmpq_mat, pivots: np.ndarray, known: dict[int, fmpq]) -> list[fmpq]:
    """The unknowns of an `_echelon`. Those that are neither pivots nor known are zero."""
    values = [known.get(column, fmpq(0)) for column in range(system.ncols() - 1)]
    missing = system * fmpq_mat(len(values) + 1, 1, [*values, -1])
    for pivot, value in zip(pivots.tolist(), missing.entries(), strict=True):
        values[pivot] = -value
    return values
