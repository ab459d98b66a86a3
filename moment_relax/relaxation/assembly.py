"""Turns a layout into a semidefinite program, by array arithmetic on monomial keys."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain
from math import exp, lgamma

import numpy as np
from scipy import sparse

from moment_relax.algebra.monomials import Table, keys, products, stack
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, exponent_array, powers
from moment_relax.relaxation.layout import Layout, Localizer
from moment_relax.relaxation.rewriting import Rewriting, rewrite
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.program import Sdp

_SHORT_BASIS = 6
"""Up to this many monomials, plain Python pairs them more quickly than arrays do."""


@dataclass(frozen=True, eq=False)
class Assembly:
    """A layout with its matrices.

    ``whole`` has one unknown for each row of ``exponents``, and ignores the layout's rules. ``sdp`` is
    what a solver gets: its unknowns are the moments that no rule rewrites. In both, block b belongs
    to ``layout.localizers[b]`` and the equations follow ``layout.vanishing``.
    """

    layout: Layout
    exponents: Indices
    whole: Sdp
    rewriting: Rewriting

    @cached_property
    def sdp(self) -> Sdp:
        if not self.layout.rules:
            return self.whole
        expand = self.rewriting.expand
        return replace(
            self.whole,
            cost=self.whole.cost @ expand,
            equations=self.whole.equations @ expand,
            shift=self.whole.shift @ expand,
        )

    @cached_property
    def unknown_exponents(self) -> Indices:
        """The monomial of each unknown of ``sdp``."""
        return self.rewriting.irreducible(self.exponents)

    @cached_property
    def weights(self) -> Floats:
        """For each row of each block, the root of its monomial's multinomial coefficient.

        In that basis, a rotation of the variables is a rotation of the rows.
        """
        parts = (_weights(item.basis) * len(item.matrix) for item in self.layout.localizers)
        return np.fromiter(chain.from_iterable(parts), dtype=float)

    @cached_property
    def _table(self) -> Table:
        return Table(keys(self.unknown_exponents))

    def _normal_forms(self, exponents: Indices) -> tuple[sparse.csr_array | None, Indices]:
        """The monomials as combinations (None: the identity) of the unknowns at some places (-1: absent)."""
        if not self.layout.rules:
            return None, self._table.locate(keys(exponents))
        _, first, inverse = np.unique(keys(exponents), return_index=True, return_inverse=True)
        closure, rewriting = rewrite(exponents[first], self.layout.rules)
        return rewriting.expand[inverse], self._table.locate(keys(rewriting.irreducible(closure)))

    def moments(self, unknowns: Floats, exponents: Indices) -> Floats:
        """The moments of any monomials; NaN for those that the relaxation says nothing of."""
        combination, place = self._normal_forms(exponents)
        values = np.where(place >= 0, unknowns[place], 0.0 if self.layout.symmetric else np.nan)
        return values if combination is None else combination @ values

    def forms(self, exponents: Indices) -> sparse.csr_array | None:
        """The moments of these monomials as linear forms in the unknowns, or None if one is absent."""
        combination, place = self._normal_forms(exponents)
        if (place < 0).any():
            return None
        chosen = sparse.eye_array(len(self.unknown_exponents), format="csr")[place]
        return chosen if combination is None else combination @ chosen


class Forms:
    """Collects linear forms in the moments, each the product of a polynomial and a monomial."""

    def __init__(self) -> None:
        self.count = 0
        self.lengths: list[int] = []
        self.exponents: list[Indices] = []
        self.values: list[Floats] = []
        self._patterns: dict[tuple[Monomial, ...], tuple[Indices, Indices]] = {}

    def add(self, polynomial: Polynomial, shifts: Indices) -> None:
        """Add ``L(polynomial * shift)`` for each row of an exponent array."""
        checkpoint()
        self.count += len(shifts)
        self.lengths += [len(polynomial.terms)] * len(shifts)
        self.exponents.append(products(shifts, polynomial.exponents))
        self.values.append(polynomial.coefficients[None].repeat(len(shifts), axis=0).ravel())

    def add_block(self, localizer: Localizer) -> Indices:
        """Add the distinct entries of a moment or localizing matrix, and return the form of every entry."""
        if localizer.basis not in self._patterns:
            self._patterns[localizer.basis] = _hankel(localizer.basis)
        distinct, pattern = self._patterns[localizer.basis]
        size, width = len(localizer.matrix), len(pattern)
        if size == 1:
            self.add(localizer.matrix[0][0], distinct)
            return pattern.ravel() + (self.count - len(distinct))
        slots = np.empty((size, width, size, width), dtype=np.intp)
        for i in range(size):
            for j in range(i + 1):
                slots[i, :, j] = slots[j, :, i] = self.count + pattern
                self.add(localizer.matrix[i][j], distinct)
        return slots.ravel()

    def matrix(self, columns: Indices, width: int) -> sparse.csr_array:
        """A row for each form, given the column of each monomial in ``exponents``."""
        starts = np.cumsum([0, *self.lengths])
        return sparse.csr_array((np.concatenate(self.values), columns, starts), shape=(self.count, width))


def _weights(basis: tuple[Monomial, ...]) -> list[float]:
    degree = max(map(len, basis))
    return [_root_multinomial(degree, monomial) for monomial in basis]


@lru_cache(maxsize=4096)
def _root_multinomial(degree: int, monomial: Monomial) -> float:
    parts = [degree - len(monomial), *(power for _, power in powers(monomial))]
    return exp((lgamma(degree + 1) - sum(lgamma(part + 1) for part in parts)) / 2)


def _hankel(basis: tuple[Monomial, ...]) -> tuple[Indices, Indices]:
    """The distinct products of two basis monomials, and which of them each pair gives."""
    if len(basis) <= _SHORT_BASIS:
        seen: dict[Monomial, int] = {}
        pattern = [[seen.setdefault(tuple(sorted(a + b)), len(seen)) for b in basis] for a in basis]
        return exponent_array(list(seen)), np.array(pattern, dtype=np.intp)
    exponents = exponent_array(basis)
    single = keys(exponents)
    _, first, inverse = np.unique(single[:, None] + single, return_index=True, return_inverse=True)
    order = np.argsort(first)  # order of first occurrence keeps neighbouring entries close in memory
    left, right = np.divmod(first[order], len(basis))
    return np.hstack([exponents[left], exponents[right]]), np.argsort(order)[inverse].reshape(len(basis), -1)


def assemble(layout: Layout) -> Assembly:
    """The semidefinite program of a layout, with the blocks sorted by size."""
    localizers = tuple(sorted((item for item in layout.localizers if item.basis), key=lambda item: item.size))
    layout = replace(layout, localizers=localizers)
    rows = Forms()
    slots, first_slot = [np.zeros(0, dtype=np.intp)], [0]
    for localizer in localizers:
        slots.append(rows.add_block(localizer))
        first_slot.append(rows.count)
    for vanishing in layout.vanishing:
        rows.add(vanishing.equation, exponent_array(vanishing.shifts))
    rows.add(layout.normalizer, exponent_array([()]))
    rows.add(layout.objective, exponent_array([()]))

    occurring = stack(rows.exponents)
    checkpoint()
    _, first, columns = np.unique(keys(occurring), return_index=True, return_inverse=True)
    checkpoint()
    distinct = np.sort(occurring[first], axis=1)
    distinct = distinct[:, (distinct >= 0).any(axis=0)]
    order = np.lexsort(distinct.T[::-1]) if distinct.size else np.arange(len(distinct))
    exponents, rewriting = rewrite(distinct[order], layout.rules)
    forms = rows.matrix(np.argsort(order)[columns], len(exponents))
    whole = Sdp(
        cost=forms[-1:].toarray().ravel(),
        equations=forms[first_slot[-1] : -1],
        sizes=np.array([localizer.size for localizer in localizers], dtype=np.intp),
        slots=np.concatenate(slots),
        first_slot=np.array(first_slot, dtype=np.intp),
        shift=forms[: first_slot[-1]],
        cliques=np.array([localizer.clique for localizer in localizers], dtype=np.intp),
    )
    return Assembly(layout, exponents, whole, rewriting)
