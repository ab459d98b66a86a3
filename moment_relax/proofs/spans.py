"""Bounds on the polynomials that lie in the span of small ones.

Least squares only guesses the combinations. What a guess misses is bounded over the box, with its rounding.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from moment_relax.algebra.monomials import Table, distinct_keys, evaluate, keys, products
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, exponent_array
from moment_relax.proofs.floating import rewriting_sizes
from moment_relax.relaxation.layout import RewriteRule
from moment_relax.relaxation.rewriting import rewrite
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.rounding import SLACK, UNIT_ROUNDOFF

MOST_WORK = 2e10
"""Operations in one least-squares problem."""

_ROWS_AT_ONCE = 400
"""A tall matrix is factored in parts of this many rows, which stay in the cache."""

_DENSE_ENTRIES = 20_000
"""A matrix with at most so many entries is quicker as a dense one."""

_EQUATION_WEIGHT = 1e9
"""Equations hold exactly; least squares can lean on them about this far."""


class SpanTerm(NamedTuple):
    """The polynomials ``constraint * (factor @ basis)``. Their squares, over all terms, sum to at most 1."""

    constraint: Polynomial
    basis: Sequence[Monomial]
    factor: Floats

    @property
    def degree(self) -> int:
        return self.constraint.degree + max(map(len, self.basis))


def merged(terms: Iterable[SpanTerm]) -> list[SpanTerm]:
    """Term sparsity gives many small blocks, which are quicker to handle as one."""
    groups = defaultdict(list)
    for term in terms:
        groups[term.constraint, term.degree].append(term)
    return [
        SpanTerm(
            g, [m for term in group for m in term.basis], _block_diagonal([term.factor for term in group])
        )
        for (g, _), group in groups.items()
    ]


def _block_diagonal(blocks: list[Floats]) -> Any:
    """`sparse.block_diag` converts each block by itself, which is slow for many small ones."""
    if len(blocks) == 1:
        return blocks[0]
    heights, widths = np.array([block.shape for block in blocks]).T
    lengths, first_columns = np.repeat(widths, heights), np.repeat(np.cumsum(widths) - widths, heights)
    starts = np.append(0, np.cumsum(lengths))
    columns = np.arange(starts[-1]) + np.repeat(first_columns - starts[:-1], lengths)
    values = np.concatenate([block.ravel() for block in blocks])
    return sparse.csr_array((values, columns, starts), (heights.sum(), widths.sum()))


def _kronecker(diagonal: Floats, matrix: Any, row: Floats) -> Any:
    """Of a diagonal matrix, any matrix and a row. It is sparse unless it is small."""
    if len(diagonal) ** 2 * matrix.shape[0] * matrix.shape[1] * len(row) > _DENSE_ENTRIES:
        inner = sparse.kron(sparse.coo_array(matrix), sparse.coo_array(row[None]))
        return sparse.kron(sparse.diags_array(diagonal), inner, format="csr")
    inner = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray())[:, :, None] * row
    whole = np.zeros((len(diagonal), len(inner), len(diagonal), inner[0].size))
    own = np.arange(len(diagonal))
    whole[own, :, own] = diagonal[:, None, None] * inner.reshape(len(inner), -1)
    return whole.reshape(len(diagonal) * len(inner), -1)


class Space:
    """The polynomials up to the degree ``top``, modulo the rules, as vectors over monomials in graded
    order."""

    def __init__(self, exponents: Indices, top: int, rules: Sequence[RewriteRule], reach: Floats) -> None:
        self.exponents, self.top, self._rules = exponents, top, rules
        self.degrees, self.reach = (exponents >= 0).sum(axis=1), evaluate(exponents, reach) * SLACK
        self.table, self.radius = Table(keys(exponents)), reach

    def normal_forms(self, exponents: Indices) -> tuple[Any, Floats]:
        """Monomials up to the top degree as vectors, and a bound on each vector's rounding over the box."""
        rounding = (len(self.exponents) + 6) * UNIT_ROUNDOFF
        if ((places := self.table.locate(keys(exponents))) >= 0).all():
            return self._units(places), rounding * self.reach[places]
        first, inverse = distinct_keys(keys(exponents))
        closure, rewriting = rewrite(exponents[first], self._rules)
        places = self.table.locate(keys(rewriting.irreducible(closure)))
        assert (places >= 0).all()
        sizes, roundings = rewriting_sizes(rewriting)
        errors = (rounding + roundings * UNIT_ROUNDOFF) * (sizes @ self.reach[places])
        return (rewriting.expand @ self._units(places))[inverse], errors[inverse]

    def _units(self, places: Indices) -> Any:
        if (count := len(places)) * len(self.exponents) <= _DENSE_ENTRIES:
            return 1.0 * (places[:, None] == np.arange(len(self.exponents)))
        return sparse.csr_array((np.ones(count), places, np.arange(count + 1)), (count, len(self.exponents)))


@dataclass(frozen=True, eq=False)
class Small:
    """Rows that are small at every minimizer.

    Up to its ``errors`` each is 0, but for the first ``count``, whose squares sum to at most 1.
    """

    rows: Floats
    count: int
    errors: Floats
    reach: Floats
    triangle: Floats

    @classmethod
    def of(cls, space: Space, terms: Sequence[SpanTerm], equations: Sequence[Polynomial]) -> Small | None:
        """The terms and the equations, each times every monomial that keeps it within the space."""
        width, parts, errors = len(space.exponents), [np.zeros((0, len(space.exponents)))], [np.zeros(0)]
        zeros = [SpanTerm(h, [()], np.full((1, 1), _EQUATION_WEIGHT)) for h in equations]
        shifts = [space.degrees + term.degree <= space.top for term in (*terms, *zeros)]
        counts = [
            term.factor.shape[0] * int(chosen.sum())
            for term, chosen in zip((*terms, *zeros), shifts, strict=True)
        ]
        if sum(counts) * width**2 > MOST_WORK:
            return None
        for term, chosen in zip((*terms, *zeros), shifts, strict=True):
            if chosen.any():
                checkpoint()
                monomials = products(
                    space.exponents[chosen], products(exponent_array(term.basis), term.constraint.exponents)
                )
                forms, roundings = space.normal_forms(monomials)
                shares = 1 / (space.reach[chosen] * np.sqrt(chosen.sum()))
                weights = _kronecker(shares, term.factor, term.constraint.coefficients)
                parts.append(
                    product if isinstance(product := weights @ forms, np.ndarray) else product.toarray()
                )
                errors.append(abs(weights) @ roundings * len(term.constraint.terms) * 2)
        count = sum(counts[: len(terms)])
        rows = np.vstack(parts)
        if not np.isfinite(rows).all():
            return None
        triangle = np.zeros((width, width), order="F")
        for part in (
            *np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE),
            np.diag(1 / (space.reach * width)),
        ):
            checkpoint()
            if len(part):
                triangle = lapack.dtpqrt(0, min(width, 32), triangle, part, overwrite_a=True)[0]
        return cls(rows, count, np.concatenate(errors), space.reach, triangle)

    def estimate(self, targets: Floats) -> Floats:
        """About what `bound` gives, at a small part of its cost."""
        return np.linalg.norm(
            linalg.solve_triangular(self.triangle, targets.T, trans="T", check_finite=False), axis=0
        )

    def bound(self, targets: Floats) -> Floats:
        """An upper bound on the size of each polynomial, a row of ``targets``, at every minimizer."""
        checkpoint()
        weights = np.zeros((len(targets), len(self.rows)))
        for _ in range(3):  # normal equations lose digits, which refinement gives back
            missing = (targets - weights @ self.rows).T
            weights += (self.rows @ linalg.cho_solve((self.triangle, False), missing, check_finite=False)).T
        missed = np.abs(targets - weights @ self.rows) @ self.reach
        terms = np.abs(targets) @ self.reach + np.abs(weights) @ (np.abs(self.rows) @ self.reach)
        small = np.linalg.norm(weights[:, : self.count], axis=1) + np.abs(weights) @ self.errors
        return np.nan_to_num(
            SLACK * (small + missed + (len(self.rows) + 8) * UNIT_ROUNDOFF * terms), nan=np.inf
        )
