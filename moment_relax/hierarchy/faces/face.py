"""A relaxation as two cones that are dual to each other, restricted to a face.

On the side of the squares, Gram matrices and multipliers make the blocks and the equations of a layout add
up to zero. On the side of the moments, the equations vanish and the blocks are semidefinite. The first
block, the *head*, has size 1 and carries what is not homogeneous. With ``-p`` there, squares whose head is 1
add up to p, and moments whose head is positive show that none do.
"""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain, compress

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg, sparse

from moment_relax.algebra.chebyshev import in_monomials
from moment_relax.algebra.interface import Algebra, Element
from moment_relax.algebra.monomials import MONOMIALS, as_monomials
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, rational, times, to_float
from moment_relax.hierarchy.faces.equations import Equations
from moment_relax.hierarchy.faces.guesses import GRIDS
from moment_relax.proofs.certificates.data import Gram
from moment_relax.relaxation.assembly import Assembly, assemble
from moment_relax.relaxation.layout import Block, Layout, Vanishing, localizing_matrix
from moment_relax.runtime.clock import checkpoints
from moment_relax.sdp import Sdp

_DEFINITE = 1e-14
"""With a unit diagonal, a matrix whose eigenvalues are above this stays definite when it is made exact."""

MomentValues = Mapping[Monomial, float]


@dataclass(frozen=True, eq=False)
class ExactIdentity:
    """``objective - lower_bound * normalizer`` equals the Gram terms, times their localizers, plus the
    multiples. The terms and the multiples are in monomials, whatever the layout's algebra."""

    lower_bound: fmpq
    grams: list[tuple[Block, Gram]]
    multipliers: list[tuple[Vanishing, Polynomial]]


@dataclass(frozen=True, eq=False)
class GramTerms:
    """A point on the side of the squares: flat Gram matrices, and a multiplier for each equation."""

    grams: Floats
    multipliers: Floats

    def toward(self, other: GramTerms, share: float) -> GramTerms:
        return GramTerms(
            (1 - share) * self.grams + share * other.grams,
            (1 - share) * self.multipliers + share * other.multipliers,
        )


def unit_columns(size: int, rows: Sequence[int]) -> fmpq_mat:
    """These columns of the identity matrix."""
    matrix = fmpq_mat(size, len(rows))
    for column, row in enumerate(rows):
        matrix[row, column] = 1
    return matrix


def floats(matrix: fmpq_mat) -> Floats:
    return np.array(list(map(to_float, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())


Kernel = fmpq_mat | np.ndarray
"""Directions in a block: the columns of a matrix, or a mask of its rows."""


@dataclass(frozen=True, eq=False)
class FaceBlock:
    """A localizer whose Gram matrix is ``span @ Q @ span.T``; without a span it is Q."""

    origin: Block
    span: fmpq_mat | None = None
    algebra: Algebra = MONOMIALS

    @property
    def size(self) -> int:
        return self.origin.size if self.span is None else self.span.ncols()

    @cached_property
    def localizer(self) -> Block:
        """The one whose Gram matrix is Q."""
        if self.span is None:
            return self.origin
        return replace(
            self.origin, constraint=tuple(map(tuple, self._products(self.span, self.span))), words=((),)
        )

    def _products(self, left: fmpq_mat, right: fmpq_mat) -> Iterator[list[Polynomial]]:
        """The rows of ``left.T @ kron(matrix, basis basis^T) @ right``."""
        matrix, basis, order = self.origin.constraint, self.origin.words, range(len(self.origin.constraint))

        def vectors(span: fmpq_mat) -> list[list[Polynomial]]:
            return [
                [Polynomial(dict(zip(basis, column[i * len(basis) :], strict=False))) for i in order]
                for column in span.transpose().tolist()
            ]

        def dot(row: Sequence[Polynomial], column: Sequence[Polynomial]) -> Polynomial:
            pairs = zip(row, column, strict=True)
            return Polynomial.sum(Polynomial(self.algebra.times(p.terms, q.terms)) for p, q in pairs)

        others = vectors(right)
        for vector in vectors(left):
            image = [dot(vector, row) for row in matrix]
            yield [dot(image, other) for other in others]

    def _is_plain(self) -> bool:
        return self.span is None and len(self.origin.constraint) == 1

    def _spanned(self, kernel: Kernel) -> fmpq_mat:
        own = (
            unit_columns(self.size, np.flatnonzero(kernel).tolist())
            if isinstance(kernel, np.ndarray)
            else kernel
        )
        return own if self.span is None else self.span * own

    def within(self, kernel: Kernel) -> FaceBlock:
        """With only these directions."""
        if isinstance(kernel, np.ndarray) and kernel.all():
            return self
        if isinstance(kernel, np.ndarray) and self._is_plain():
            return replace(
                self, origin=replace(self.origin, words=tuple(compress(self.origin.words, kernel)))
            )
        return replace(self, span=self._spanned(kernel))

    def gram(self, matrix: tuple[tuple[fmpq, ...], ...]) -> Gram:
        """The term with this Q, in monomials."""
        words, span = self.origin.words, self._spanned(np.ones(self.size, dtype=bool))
        if self.algebra != MONOMIALS:
            words, span = in_monomials(self.algebra, words, span)
        return Gram((), words, tuple(map(tuple, span.tolist())), matrix)

    def vanishing_on(self, kernel: Kernel) -> tuple[FaceBlock, list[Vanishing]]:
        """The rest of the block, and the equations under which its moments are zero in these directions."""
        if isinstance(kernel, np.ndarray):
            rest = ~kernel
        else:
            rest = np.ones(self.size, dtype=bool)
            rest[linalg.qr(floats(kernel).T, mode="r", pivoting=True)[1][: kernel.ncols()]] = False
        if rest.all():
            return self, []
        if isinstance(kernel, np.ndarray) and self._is_plain() and self.algebra == MONOMIALS:
            basis = self.origin.words
            shifts = dict.fromkeys(times(a, b) for a in compress(basis, kernel) for b in basis)
            return self.within(rest), [Vanishing(self.origin.constraint[0][0], tuple(shifts))]
        rows = self._products(self._spanned(kernel), self._spanned(np.ones(self.size, dtype=bool)))
        entries = dict.fromkeys(chain.from_iterable(rows))
        return self.within(rest), [Vanishing(entry, ((),)) for entry in entries if entry]


class Face:
    """The blocks, smallest first, and the equations. The last equation is ``L(normalizer) = 0``: its
    multiplier is the bound, which is free unless the normalizer is zero."""

    def __init__(
        self,
        head: Polynomial,
        blocks: Sequence[FaceBlock],
        vanishing: Sequence[Vanishing],
        normalizer: Polynomial,
        algebra: Algebra = MONOMIALS,
    ) -> None:
        self.head, self.normalizer, self.algebra = head, normalizer, algebra
        self.vanishing = tuple(item for item in vanishing if item.shifts)
        self.others = sorted((block for block in blocks if block.size), key=lambda block: block.size)
        self.blocks = [FaceBlock(localizing_matrix(head, [()]), None, algebra), *self.others]

    @classmethod
    def of(cls, layout: Layout, localizers: Sequence[Block] | None = None) -> Face:
        """For the identities of a layout without rules, at any bound; or for those with fewer monomials."""
        blocks = [
            FaceBlock(own, None, layout.algebra)
            for own in (layout.blocks if localizers is None else localizers)
        ]
        return cls(-layout.objective, blocks, layout.vanishing, layout.normalizer, layout.algebra)

    def headed(self, head: Polynomial, normalizer: Polynomial) -> Face:
        return Face(head, self.others, self.vanishing, normalizer, self.algebra)

    def narrowed(self, kernels: Sequence[Kernel]) -> Face:
        """With Gram matrices in these directions only. The head, which comes first, is left as it is."""
        blocks = list(map(FaceBlock.within, self.others, kernels[1:]))
        return Face(self.head, blocks, self.vanishing, self.normalizer, self.algebra)

    def freed(self, kernels: Sequence[Kernel]) -> Face:
        """With moments that are zero in these directions. A head that is among them becomes zero."""
        head, *others = map(FaceBlock.vanishing_on, self.blocks, kernels)
        vanishing = [*self.vanishing, *head[1], *(item for _, items in others for item in items)]
        blocks = [block for block, _ in others]
        return Face(
            self.head if head[0].size else Polynomial(), blocks, vanishing, self.normalizer, self.algebra
        )

    @cached_property
    def _assembly(self) -> Assembly:
        localizers = tuple(block.localizer for block in self.blocks)
        return assemble(
            Layout(Polynomial(), self.normalizer, localizers, self.vanishing, algebra=self.algebra)
        )

    @property
    def sdp(self) -> Sdp:
        return self._assembly.sdp

    @property
    def weights(self) -> Floats:
        """As `Assembly.weights`."""
        return self._assembly.weights

    @cached_property
    def monomials(self) -> list[Monomial]:
        """The algebra's words that have a moment."""
        return as_monomials(self._assembly.exponents)

    @cached_property
    def _first_entries(self) -> Indices:
        """Where each slot first occurs in the flat blocks."""
        return np.unique(self.sdp.slots, return_index=True)[1]

    def _slot_form(self, slot: int) -> Element:
        number, row, column = (int(index[self._first_entries[slot]]) for index in self.sdp.positions)
        localizer = self.blocks[number].localizer
        (i, a), (j, b) = divmod(row, len(localizer.words)), divmod(column, len(localizer.words))
        product = self.algebra.multiply(localizer.words[a], localizer.words[b])
        return self.algebra.times(localizer.constraint[i][j].terms, product)

    @cached_property
    def _equation_forms(self) -> list[Element]:
        multiples = ((item.equation, shift) for item in self.vanishing for shift in item.shifts)
        forms = [self.algebra.times(p.terms, {shift: fmpq(1)}) for p, shift in checkpoints(multiples)]
        return [*forms, self.normalizer.terms]

    @cached_property
    def _numbers(self) -> dict[Monomial, int]:
        return {monomial: number for number, monomial in enumerate(self.monomials)}

    @cached_property
    def coefficients(self) -> Equations:
        """One equation for each monomial, in each slot's sum of Gram entries and the multipliers."""
        slots, face = self.sdp.shift.shape[0], weakref.proxy(self)  # a cycle would keep its matrices alive

        def column(number: int) -> dict[int, fmpq]:
            form = face._slot_form(number) if number < slots else face._equation_forms[number - slots]
            return dict(zip(map(face._numbers.__getitem__, form), form.values(), strict=True))

        return Equations(sparse.vstack([self.sdp.shift, self.sdp.equations]).T.tocsr(), column, fixed=1)

    @cached_property
    def _relation_columns(self) -> list[dict[int, fmpq]]:
        columns: list[dict[int, fmpq]] = [{} for _ in self.monomials]
        for row, form in checkpoints(enumerate(self._equation_forms)):
            for monomial, value in form.items():
                columns[self._numbers[monomial]][row] = value
        return columns

    @cached_property
    def _relations(self) -> Equations:
        face = weakref.proxy(self)
        return Equations(self.sdp.equations, lambda number: face._relation_columns[number])

    def matrices(self, flat: Floats) -> list[Floats]:
        return [self.sdp.block(flat, number) for number in range(len(self.blocks))]

    def is_definite(self, flat: Floats) -> bool:
        """Whether all blocks but the head are, beyond rounding."""
        for matrix in self.matrices(flat)[1:]:
            diagonal = matrix.diagonal()
            if not (np.isfinite(matrix).all() and diagonal.min() > 0):
                return False
            if np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0] <= _DEFINITE:
                return False
        return True

    def nearest_squares(self, point: GramTerms) -> GramTerms | None:
        """Corrected to add up to zero, with the same head."""
        slots, sums = self.sdp.slots, self.sdp.slot_sums(point.grams)
        if (values := self.coefficients.nearest(np.concatenate([sums, point.multipliers]))) is None:
            return None
        changes = (values[: len(sums)] - sums) / np.bincount(slots)
        return GramTerms(point.grams + changes[slots], values[len(sums) :])

    def vector(self, moments: MomentValues) -> Floats:
        return np.array([moments.get(monomial, 0.0) for monomial in self.monomials])

    def nearest_moments(self, moments: Floats) -> Floats | None:
        return self._relations.nearest(moments)

    def exact_moments(self, moments: Floats) -> dict[Monomial, fmpq] | None:
        """Rational moments nearby on which the equations vanish exactly, if their blocks stay definite."""
        near = self.nearest_moments(moments)
        if near is None or not self.is_definite(self.sdp.apply(near)):
            return None
        exact = self._relations.exact(list(map(rational, near.tolist())))
        return None if exact is None else dict(zip(self.monomials, exact, strict=True))

    def exact_squares(self, point: GramTerms, grids: Sequence[int] = GRIDS) -> ExactIdentity | None:
        """An identity near a point whose head is 1, if its Gram matrices stay definite."""
        sdp, first = self.sdp, self._first_entries
        block, row, column = sdp.positions
        mirror = sdp.first_entry[block] + column * sdp.sizes[block] + row
        for grid in grids:
            whole = np.round((point.grams + point.grams[mirror]) * (grid / 2))
            multipliers = np.round(point.multipliers * grid)
            sums = sdp.slot_sums(whole) / grid
            if (near := self.coefficients.nearest(np.concatenate([sums, multipliers / grid]))) is None:
                continue
            halves = np.zeros(len(whole))  # each slot's change goes to its first entry and that one's mirror
            halves[first] = (near[: len(sums)] - sums) / 2
            if self.is_definite(whole / grid + halves + halves[mirror]) and (
                identity := self._identity(list(map(int, whole)), list(map(int, multipliers)), grid, mirror)
            ):
                return identity
        return None

    def _identity(
        self, whole: list[int], multiples: list[int], grid: int, mirror: Indices
    ) -> ExactIdentity | None:
        sdp, sums = self.sdp, [0] * len(self._first_entries)
        for slot, value in zip(sdp.slots.tolist(), whole, strict=True):
            sums[slot] += value
        on_grid = cache(lambda value: fmpq(value, grid))
        rounded = list(map(on_grid, sums + multiples))
        if (exact := self.coefficients.exact(rounded)) is None:
            return None
        flat = list(map(on_grid, whole))
        for place, before, after in zip(self._first_entries.tolist(), rounded, exact, strict=False):
            if after != before:
                flat[place] += (after - before) / 2
                flat[mirror[place]] += (after - before) / 2
        grams = []
        for block, start in zip(self.others, sdp.first_entry[1:].tolist(), strict=False):
            size = block.size
            matrix = tuple(tuple(flat[start + i * size : start + (i + 1) * size]) for i in range(size))
            grams.append((block.origin, block.gram(matrix)))
        rest = iter(exact[len(sums) :])
        multipliers = [
            (item, self.algebra.expanded(Polynomial({s: next(rest) for s in item.shifts})))
            for item in self.vanishing
        ]
        return ExactIdentity(exact[-1] if self.normalizer else fmpq(0), grams, multipliers)
