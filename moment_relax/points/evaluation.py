"""Values and derivatives of many polynomials at once.

The type of the point sets the arithmetic: floats, or an object array of `fmpq` (exact) or of
`arb` (at the working precision, which must not change between calls).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import imul

import numpy as np
from flint import arb
from scipy import sparse

from moment_relax.algebra.monomials import distinct_keys, keys
from moment_relax.algebra.polynomial import Floats, Indices, Polynomial, exponent_array
from moment_relax.points.arithmetic import (
    Numbers,
    holds_balls,
    midpoints,
)
from moment_relax.runtime.clock import checkpoint

_FEW_TERMS = 500
"""Up to this many, a sparse matrix takes longer to make and to apply than plain sums do."""


def sum_by(groups: Indices, values: Numbers, count: int) -> Numbers:
    """The sum of the values in each of ``count`` groups."""
    if values.dtype != object:
        return np.bincount(groups, values, count).astype(float, copy=False)
    total = np.full(count, values[0] * 0 if len(values) else 0, dtype=object)
    np.add.at(total, groups, values)
    return midpoints(total)


def _powers(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct variables of each row of an exponent array, and their powers."""
    is_first = (rows >= 0) & (np.diff(rows, axis=1, prepend=-1) != 0)
    term, column = np.nonzero(rows >= 0)
    slot, width = (np.cumsum(is_first, axis=1) - 1)[term, column], is_first.sum(axis=1).max(initial=1)
    variables = np.zeros((len(rows), width), dtype=np.intp)
    variables[term, slot] = rows[term, column]
    return variables, np.bincount(term * width + slot, minlength=variables.size).reshape(variables.shape)


@dataclass(frozen=True)
class _Terms:
    """Term k is ``factor[k] * coefficient[origin[k]]`` times monomial number ``monomial[k]``.

    Monomial m is ``prod(x[variables[m]] ** exponents[m])``, and belongs to polynomial ``row[m]``. The
    derivatives of a dense polynomial have far fewer monomials than terms.
    """

    origin: Indices
    factor: Indices
    monomial: Indices
    row: Indices
    variables: Indices
    exponents: Indices

    def differentiate(self) -> tuple[_Terms, Indices, Indices]:
        """All partial derivatives, with the term and the variable that each comes from."""
        checkpoint()
        parent, slot = np.nonzero(self.exponents)
        single = keys(self.variables[..., None]) * self.exponents.astype(np.uint64)
        lowered = single.sum(axis=1)[parent] - keys(self.variables[parent, slot, None])
        first, inverse = distinct_keys(lowered + self.row[parent].astype(np.uint64))
        exponents = self.exponents[parent[first]]
        exponents[np.arange(len(first)), slot[first]] -= 1
        child = np.zeros_like(self.exponents)
        child[parent, slot] = inverse
        term, slot = np.nonzero(self.exponents[self.monomial])
        own, kept = self.monomial[term], parent[first]
        factor = self.factor[term] * self.exponents[own, slot]
        derivatives = _Terms(
            self.origin[term], factor, child[own, slot], self.row[kept], self.variables[kept], exponents
        )
        return derivatives, term, self.variables[own, slot]

    @cached_property
    def _places(self) -> tuple[int, Indices]:
        width = int(self.exponents.max(initial=0)) + 1
        return width, np.ascontiguousarray((self.variables * width + self.exponents).T)

    def monomials(self, point: Numbers) -> Numbers:
        width, places = self._places
        table = np.ones((max(len(point), 1), width), dtype=point.dtype)
        table[: len(point), 1:] = point[:, None]
        return reduce(imul, map(partial(table.cumprod(axis=1).take, mode="clip"), places))


class _Sums:
    """The terms added up in ``count`` groups. For many floats, that is one product with a sparse matrix."""

    def __init__(self, terms: _Terms, floats: Floats, groups: Indices, count: int) -> None:
        self.terms, self.groups, self.count = terms, groups, count
        self.coefficients = floats[terms.origin] * terms.factor

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        shape = self.count, len(self.terms.row)
        return sparse.coo_array((self.coefficients, (self.groups, self.terms.monomial)), shape).tocsr()

    def of(self, monomials: Numbers, coefficients: Numbers) -> Numbers:
        if monomials.dtype != object:
            if len(self.groups) > _FEW_TERMS:
                return self._matrix @ monomials
            return sum_by(self.groups, self.coefficients * monomials[self.terms.monomial], self.count)
        terms = self.terms
        values = coefficients[terms.origin] * (terms.factor.astype(object) * monomials[terms.monomial])
        return sum_by(self.groups, values, self.count)

    def sizes(self, monomials: Floats) -> Floats:
        """The sums if no terms cancelled."""
        return sum_by(self.groups, np.abs(self.coefficients * monomials[self.terms.monomial]), self.count)


class PolynomialSystem:
    """A list of polynomials in ``size`` variables, stacked into one table of terms."""

    def __init__(self, polynomials: Sequence[Polynomial], size: int) -> None:
        self.size, self.count = size, len(polynomials)
        self._exact = np.array([c for p in polynomials for c in p.terms.values()], dtype=object)
        self._floats = np.concatenate([np.zeros(0), *(p.coefficients for p in polynomials)])
        self.term_count = len(self._exact)
        self.degree = max((p.degree for p in polynomials), default=0)
        rows = np.repeat(np.arange(self.count), [len(p.terms) for p in polynomials] or 0)
        own, table = (
            np.arange(self.term_count),
            _powers(exponent_array([m for p in polynomials for m in p.terms])),
        )
        terms = _Terms(own, np.ones_like(own), own, rows, *table)
        self._values = _Sums(terms, self._floats, rows, self.count)

    @cached_property
    def _differentiated(self) -> tuple[_Sums, tuple[Indices, Indices], Indices]:
        """The first ones, their pattern, and the variable of each of their terms."""
        terms, _, variable = self._values.terms.differentiate()
        rows = self._values.groups[terms.origin]
        places, entry = _distinct(rows * self.size + variable, self.count * self.size)
        return _Sums(terms, self._floats, entry, len(places)), np.divmod(places, max(self.size, 1)), variable

    @cached_property
    def _first(self) -> _Sums:
        return self._differentiated[0]

    @cached_property
    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return self._differentiated[1]

    @cached_property
    def _second(self) -> tuple[_Sums, tuple[Indices, Indices]]:
        terms, parent, variable = self._first.terms.differentiate()
        places, entry = _distinct(self._differentiated[2][parent] * self.size + variable, self.size**2)
        return _Sums(terms, self._floats, entry, len(places)), np.divmod(places, max(self.size, 1))

    @property
    def hessian_pattern(self) -> tuple[Indices, Indices]:
        return self._second[1]

    @cached_property
    def _balls(self) -> Numbers:
        return np.array([arb(c) for c in self._exact], dtype=object)

    def _coefficients(self, point: Numbers) -> Numbers:
        return self._balls if holds_balls(point) else self._exact

    def values(self, point: Numbers) -> Numbers:
        return self._values.of(self._values.terms.monomials(point), self._coefficients(point))

    def jacobian(self, point: Numbers) -> Numbers:
        """The Jacobian's entries at `jacobian_pattern`."""
        return self._first.of(self._first.terms.monomials(point), self._coefficients(point))

    def hessian(self, point: Numbers, weights: Numbers) -> Numbers:
        """The entries at `hessian_pattern` of the Hessian of the weighted sum of the polynomials."""
        sums = self._second[0]
        return sums.of(sums.terms.monomials(point) * weights[sums.terms.row], self._coefficients(point))

    def value_sizes(self, point: Floats) -> Floats:
        """The values if no terms cancelled."""
        return self._values.sizes(self._values.terms.monomials(point))

    def gradient_sizes(self, point: Floats, unit: Floats) -> Floats:
        """For each polynomial, the size of its gradient, in steps of ``unit``, if no terms cancelled."""
        rows, columns = self._differentiated[1]
        return sum_by(rows, self._first.sizes(self._first.terms.monomials(point)) * unit[columns], self.count)

    def hessian_sizes(self, point: Floats, weights: Floats) -> Floats:
        """The entries that `hessian` would have if no terms cancelled."""
        sums = self._second[0]
        return sums.sizes(sums.terms.monomials(point) * weights[sums.terms.row])


def _distinct(numbers: Indices, limit: int) -> tuple[Indices, Indices]:
    """The distinct ones among numbers below the limit, ascending, and the place of each among those."""
    if limit > len(numbers):
        return np.unique(numbers, return_inverse=True)
    occurs = np.bincount(numbers, minlength=limit) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[numbers]
