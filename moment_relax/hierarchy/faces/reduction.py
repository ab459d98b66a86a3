"""Facial reduction: from a face to the one in which a side has a definite point, and to exact points there.

Diagonal directions are found by linear programs, which are accurate however deeply the faces are nested
(Permenter and Parrilo, 2018). The others come from the spectrum of a semidefinite program.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import Floats, Monomial
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.faces.face import ExactIdentity, Face, GramTerms, Kernel, MomentValues, floats
from moment_relax.hierarchy.faces.guesses import GRIDS, cuts, rational_kernels
from moment_relax.hierarchy.faces.projections import is_worth_projecting, projected_squares
from moment_relax.hierarchy.faces.solves import Pair, diagonal_moments, diagonal_squares, most_definite
from moment_relax.sdp.choice import Auto
from moment_relax.sdp.program import flatten

_CLEAR, _RESOLVED = 1e-9, 1e-14
"""A least eigenvalue above the first is taken as it is, if it can be rounded. Between the two, it may stand
for zero, and a face is looked for first."""

_SHARES = (*(10.0**-digits for digits in range(13, 0, -1)), 1.0)
"""The shares of an interior point that are mixed into an optimal one, in turn."""

_MOST_ENTRIES = 2e7
"""A guess of a face is checked by equations with up to this many entries; more would take many seconds."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """Moments that are zero in the directions ``kernels`` of a face, and definite in the others."""

    face: Face
    kernels: Sequence[Kernel]
    moments: MomentValues

    @property
    def is_final(self) -> bool:
        """Whether they are positive on the head, so that there are no squares."""
        return not _count(self.kernels[0])

    def exact(self) -> dict[Monomial, fmpq] | None:
        freed = self.face.freed(self.kernels)
        return freed.exact_moments(freed.vector(self.moments))


@dataclass(frozen=True, eq=False)
class Interior:
    """The face that the steps lead to, and a point whose Gram matrices are definite in it, if found.

    ``obstacle`` holds the solver's first moments. Without a point, they lie where the squares must vanish.
    """

    face: Face
    steps: tuple[Reduction, ...]
    point: GramTerms | None = None
    obstacle: MomentValues | None = None

    @property
    def is_empty(self) -> bool:
        return bool(self.steps) and self.steps[-1].is_final

    def identities(self, best: Pair | None = None) -> Iterator[ExactIdentity]:
        """Exact ones, ever further from the best point and closer to the interior one."""
        if self.point is None:
            return
        for share in _SHARES if best else (1.0,):
            near = self.face.nearest_squares(best.squares.toward(self.point, share) if best else self.point)
            if near and (identity := self.face.exact_squares(near, GRIDS[-1:] if best else GRIDS)):
                yield identity


def _count(kernel: Kernel) -> int:
    return int(kernel.sum()) if isinstance(kernel, np.ndarray) else kernel.ncols()


def _basis(kernel: Kernel) -> Floats:
    return np.eye(len(kernel))[:, kernel] if isinstance(kernel, np.ndarray) else floats(kernel)


def _as_rows(kernel: fmpq_mat) -> Kernel:
    """A mask in place of unit vectors, which keeps a block's monomials and its Hankel structure."""
    used = floats(kernel) != 0
    return used.any(axis=1) if used.sum() == kernel.ncols() else kernel


def _guesses(face: Face, flat: Floats, *, of_range: bool) -> Iterator[list[Kernel]]:
    """Rational bases of the null space, or of the range, of nearly singular blocks."""
    spectra = [np.linalg.eigh(matrix) for matrix in face.matrices(flat)]
    for cut in cuts([values for values, _ in spectra]):
        rests = [vectors[:, (values >= cut) != of_range] for values, vectors in spectra]
        for guess in rational_kernels(rests) if any((values >= cut).any() for values, _ in spectra) else ():
            kernels = list(map(_as_rows, guess))
            entries = sum(k.nrows() * k.ncols() for k in kernels if isinstance(k, fmpq_mat))
            if entries * len(face.monomials) <= _MOST_ENTRIES:
                yield kernels


def _holds_on(face: Face, before: Floats, after: Floats) -> bool:
    """Whether a correction has left each block well inside the cone. A head of zero does not count."""
    rest = after - before / 10
    return face.is_definite(rest) and (not face.head or (rest[0] > 0 and after[0] > 0))


def _corrected_moments(face: Face, moments: MomentValues) -> MomentValues | None:
    given = face.vector(moments)
    near = face.nearest_moments(given)
    if near is None or not _holds_on(face, face.sdp.apply(given), face.sdp.apply(near)):
        return None
    return dict(zip(face.monomials, near.tolist(), strict=True))


def _named(face: Face, moments: Floats) -> MomentValues:
    return dict(zip(face.monomials, (moments / np.abs(moments).max()).tolist(), strict=True))


def _diagonal_step(face: Face) -> Reduction | None:
    found = diagonal_moments(face)
    return found and Reduction(face, [~rows for rows in found[1]], _named(face, found[0]))


def diagonal_steps(face: Face) -> tuple[Reduction, ...]:
    """All that linear programs find. They include those of `reduce_faces`, which keeps no moments."""
    steps: list[Reduction] = []
    while not (steps and steps[-1].is_final) and (step := _diagonal_step(face)):
        steps.append(step)
        face = face.narrowed(step.kernels)
    return tuple(steps)


def _spectral_step(face: Face, pair: Pair) -> Reduction | None:
    """Without the directions in which the moments are positive. For a negative value, those are all."""
    if not pair.moments.any():
        return None
    moments = _named(face, pair.moments)
    guesses: Iterator[list[Kernel]] = _guesses(face, face.sdp.apply(pair.moments), of_range=False)
    none: list[Kernel] = [np.zeros(block.size, dtype=bool) for block in face.blocks]
    if pair.value < -_RESOLVED:
        guesses = chain([none], guesses) if pair.value < -_CLEAR else chain(guesses, [none])
    for kernels in guesses:
        if (near := _corrected_moments(face.freed(kernels), moments)) is not None:
            return Reduction(face, kernels, near)
    return None


def _definite_squares(face: Face, squares: GramTerms) -> GramTerms | None:
    """With the head at 1."""
    near = face.nearest_squares(squares)
    if near is None or not near.grams[0] > 0 or not _holds_on(face, squares.grams, near.grams):
        return None
    return GramTerms(near.grams / near.grams[0], near.multipliers / near.grams[0])


def _by_projections(face: Face, effort: Effort) -> GramTerms | None:
    """A solver that the user has chosen is not passed over."""
    if not (isinstance(effort.backend, Auto) and is_worth_projecting(face)):
        return None
    return next(filter(None, (_definite_squares(face, own) for own in projected_squares(face))), None)


def interior_squares(face: Face, effort: Effort, *, central: bool = False) -> Interior:
    """Each step makes a block smaller, so the search ends.

    A ``central`` point is roughly the most definite one. Otherwise any will do that can be made exact.
    """
    steps: list[Reduction] = []
    obstacle = None
    while not (steps and steps[-1].is_final):
        if (step := _diagonal_step(face)) is None:
            if not central and (point := _by_projections(face, effort)):
                return Interior(face, tuple(steps), point, obstacle)
            if (pair := most_definite(face, effort, accurate=not central)) is None:
                break
            point = _definite_squares(face, pair.squares) if pair.value > _RESOLVED else None
            obstacle = obstacle or _named(face, pair.moments)
            if (point and pair.value > _CLEAR) or (step := _spectral_step(face, pair)) is None:
                return Interior(face, tuple(steps), point, obstacle)
        steps.append(step)
        face = face.narrowed(step.kernels)
    return Interior(face, tuple(steps), None, obstacle)


def _adds_up(face: Face, kernels: Sequence[Kernel], point: GramTerms) -> bool:
    """Whether squares nearby, in just these directions and without the head, add up to zero."""
    narrowed, inverses = face.narrowed(kernels), [np.linalg.pinv(_basis(k)) for k in kernels[1:]]
    blocks = [p @ gram @ p.T for p, gram in zip(inverses, face.matrices(point.grams)[1:], strict=True)]
    given = flatten([np.zeros(1), *sorted(blocks, key=len)])
    near = narrowed.nearest_squares(GramTerms(given, point.multipliers))
    return near is not None and narrowed.is_definite(near.grams - given / 10)


def interior_moments(face: Face, effort: Effort) -> tuple[Face, MomentValues] | None:
    """The face that holds all moments with a positive head, and definite ones there whose head is 1.

    Its blocks lack the directions in which squares can grow at no cost.
    """
    while True:
        kernels: Sequence[Kernel] | None = diagonal_squares(face)
        if kernels is None:
            if (pair := most_definite(face, effort)) is None:
                return None
            head, near = face.sdp.apply(pair.moments)[0], None
            if pair.value < -_RESOLVED and head > 0:
                moments = dict(zip(face.monomials, (pair.moments / head).tolist(), strict=True))
                near = _corrected_moments(face, moments)
            if near is None or pair.value > -_CLEAR:
                guesses = (k for k in _guesses(face, pair.squares.grams, of_range=True) if not _count(k[0]))
                kernels = next((k for k in guesses if _adds_up(face, k, pair.squares)), None)
            if kernels is None:
                return None if near is None else (face, near)
        if _count(kernels[0]):
            return None
        face = face.freed(kernels)


def exact_moments(
    face: Face, best: MomentValues | None, inside: MomentValues
) -> Iterator[dict[Monomial, fmpq]]:
    """Ever further from the best moments and closer to the interior ones."""
    start, end = face.vector(best or inside), face.vector(inside)
    for share in _SHARES if best else (1.0,):
        if (exact := face.exact_moments((1 - share) * start + share * end)) is not None:
            yield exact
