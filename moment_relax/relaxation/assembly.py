"""Turns a layout into a semidefinite program, by array arithmetic on the keys of its words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from moment_relax.algebra.interface import Algebra, LinearForms, Word
from moment_relax.algebra.monomials import MONOMIALS, Table, distinct_keys, keys, stack
from moment_relax.algebra.permutations import Orbits
from moment_relax.algebra.polynomial import (
    Floats,
    Indices,
    Polynomial,
)
from moment_relax.relaxation.layout import Block, Layout
from moment_relax.relaxation.rewriting import Rewriting, rewrite
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.program import Sdp


@dataclass(frozen=True, eq=False)
class Assembly:
    """A layout with its matrices.

    ``whole`` has one unknown for each row of ``exponents``, and ignores the layout's rules. ``sdp`` is
    what a solver gets: its unknowns are the moments that no rule rewrites, one for each orbit. In both,
    block b belongs to ``layout.blocks[b]`` and the equations follow ``layout.vanishing``.
    """

    layout: Layout
    exponents: Indices
    whole: Sdp
    rewriting: Rewriting

    @cached_property
    def sdp(self) -> Sdp:
        if not (self.layout.rules or self.layout.group):
            return self.whole
        expand = (
            self.rewriting.expand if self.orbits is None else self.rewriting.expand @ self.orbits.matrix()
        )
        return replace(
            self.whole,
            cost=self.whole.cost @ expand,
            equations=self.whole.equations @ expand,
            shift=self.whole.shift @ expand,
        )

    @cached_property
    def unknown_exponents(self) -> Indices:
        """The monomial of each unknown of ``sdp``."""
        return self._irreducible if self.orbits is None else self._irreducible[self.orbits.first]

    @cached_property
    def _irreducible(self) -> Indices:
        return self.rewriting.irreducible(self.exponents)

    @cached_property
    def orbits(self) -> Orbits | None:
        """Those of the moments that no rule rewrites."""
        return self.layout.group.orbits(self._irreducible) if self.layout.group else None

    @cached_property
    def weights(self) -> Floats:
        """A factor for each row of each block; see `Algebra.row_weights`."""
        weigh = self.layout.algebra.row_weights
        parts = (
            weigh(item.words) * len(item.constraint) if item.transform is None else [1.0] * item.size
            for item in self.layout.blocks
        )
        return np.fromiter(chain.from_iterable(parts), dtype=float)

    @cached_property
    def _table(self) -> Table:
        return Table(self.layout.algebra.keys(self._irreducible))

    def _normal_forms(self, exponents: Indices) -> tuple[sparse.csr_array | None, Indices]:
        """The monomials as sums (None: the identity) of irreducible ones at some places (-1: absent)."""
        if not self.layout.rules:
            return None, self._table.locate(self.layout.algebra.keys(exponents))
        first, inverse = distinct_keys(keys(exponents))
        closure, rewriting = rewrite(exponents[first], self.layout.rules)
        return rewriting.expand[inverse], self._table.locate(keys(rewriting.irreducible(closure)))

    def moments(self, unknowns: Floats, exponents: Indices) -> Floats:
        """The moments of any monomials; NaN for those that the relaxation says nothing of."""
        combination, place = self._normal_forms(exponents)
        orbits = self.orbits
        values = unknowns[place] if orbits is None else unknowns[orbits.numbers[place]] * orbits.signs[place]
        values = np.where(place >= 0, values, 0.0 if self.layout.symmetric else np.nan)
        return values if combination is None else combination @ values

    def forms(self, exponents: Indices) -> sparse.csr_array | None:
        """The moments of these monomials as linear forms in the unknowns, or None if one is absent."""
        combination, place = self._normal_forms(exponents)
        if (place < 0).any():
            return None
        orbits = self.orbits
        chosen = (orbits.matrix() if orbits else sparse.eye_array(len(self._irreducible), format="csr"))[
            place
        ]
        return chosen if combination is None else combination @ chosen


class Forms:
    """Collects linear forms in the moments of an algebra."""

    def __init__(self, algebra: Algebra = MONOMIALS) -> None:
        self.algebra, self.count = algebra, 0
        self.lengths: list[int] = []
        self.exponents: list[Indices] = []
        self.values: list[Floats] = []
        self._places: list[Indices | None] = []

    def _append(self, forms: LinearForms) -> None:
        checkpoint()
        self.count += len(forms.lengths)
        self.lengths += forms.lengths
        self.exponents.append(forms.words)
        self.values.append(forms.values)
        self._places.append(forms.places)

    def add(self, polynomial: Polynomial, shifts: Sequence[Word] = ((),)) -> None:
        """Add ``L(polynomial * shift)`` for each shift."""
        self._append(self.algebra.shifted(polynomial, shifts))

    def _add_products(self, middle: Polynomial, block: Block) -> Indices:
        first, (forms, pattern) = self.count, self.algebra.products(middle, block.words, block.transform)
        self._append(forms)
        return first + pattern

    def add_block(self, block: Block) -> Indices:
        """Add the distinct entries of a moment or localizing matrix, and return the form of every entry."""
        if (size := len(block.constraint)) == 1:
            slots = self._add_products(block.constraint[0][0], block)
        else:
            slots = np.empty((size, block.size // size, size, block.size // size), dtype=np.intp)
            for i in range(size):
                for j in range(i + 1):
                    part = self._add_products(block.constraint[i][j], block)
                    slots[j, :, i], slots[i, :, j] = part.T, part
            slots = slots.reshape(block.size, block.size)
        if self.algebra != MONOMIALS and (slots != slots.T).any():
            raise ValueError("a block's constraint is not its own adjoint")
        return slots.ravel()

    def matrix(self, columns: Indices, width: int) -> sparse.csr_array:
        """A row for each form, given the column of each monomial in ``exponents``."""
        starts = np.cumsum([0, *self.lengths])
        if any(places is not None for places in self._places):
            parts = zip(
                np.split(columns, np.cumsum(list(map(len, self.exponents)))), self._places, strict=False
            )
            columns = np.concatenate([own if places is None else own[places] for own, places in parts])
        return sparse.csr_array((np.concatenate(self.values), columns, starts), shape=(self.count, width))


def assemble(layout: Layout) -> Assembly:
    """The semidefinite program of a layout, with the blocks sorted by size."""
    blocks = tuple(sorted((item for item in layout.blocks if item.size), key=lambda item: item.size))
    layout = replace(layout, blocks=blocks)
    rows = Forms(algebra := layout.algebra)
    slots, first_slot = [np.zeros(0, dtype=np.intp)], [0]
    for item in blocks:
        slots.append(rows.add_block(item))
        first_slot.append(rows.count)
    for vanishing in layout.vanishing:
        rows.add(vanishing.equation, vanishing.shifts)
    rows.add(layout.normalizer)
    rows.add(layout.objective)

    occurring = stack(rows.exponents)
    checkpoint()
    first, columns = distinct_keys(algebra.keys(occurring))
    checkpoint()
    distinct = algebra.spelt(occurring[first])
    distinct = distinct[:, (distinct >= 0).any(axis=0)]
    order = np.lexsort(distinct.T[::-1]) if distinct.size else np.arange(len(distinct))
    exponents, rewriting = rewrite(distinct[order], layout.rules)
    forms = rows.matrix(np.argsort(order)[columns], len(exponents))
    whole = Sdp(
        cost=forms[-1:].toarray().ravel(),
        equations=forms[first_slot[-1] : -1],
        sizes=np.array([item.size for item in blocks], dtype=np.intp),
        slots=np.concatenate(slots),
        first_slot=np.array(first_slot, dtype=np.intp),
        shift=forms[: first_slot[-1]],
        cliques=np.array([item.clique for item in blocks], dtype=np.intp),
    )
    return Assembly(layout, exponents, whole, rewriting)
