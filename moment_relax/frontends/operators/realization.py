"""Matrices for the letters, and a state: how polynomials act on them, and whether they are feasible."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import to_float
from moment_relax.checker import format
from moment_relax.checker.operators import constraints_of
from moment_relax.frontends.operators.presentation import letters_of, normalized

Complexes = NDArray[np.complex128]
ComplexTerms = list[tuple[complex, Word]]

_RELATIVE, _ABSOLUTE = 1e-12, 1e-9
"""A constraint may be violated by the first share of its largest coefficient, and at most by the second."""


def complex_terms(polynomial: Mapping[Word, Any]) -> ComplexTerms:
    return [(to_float(c) * 1j ** word.count(0), tuple(filter(None, word))) for word, c in polynomial.items()]


@dataclass(frozen=True, eq=False)
class Realization:
    """The space is a tensor product with these ``dimensions``. Each letter's matrix acts on its own
    ``axis``."""

    dimensions: tuple[int, ...]
    axes: Mapping[int, int]
    matrices: Mapping[int, Complexes]
    state: Complexes

    @cached_property
    def _leading(self) -> dict[int, int]:
        return {x: prod(self.dimensions[:axis]) for x, axis in self.axes.items()}

    def on(self, axis: int) -> Realization:
        """One factor of the space alone."""
        axes = {x: 0 for x, own in self.axes.items() if own == axis}
        return Realization((self.dimensions[axis],), axes, self.matrices, self.state)

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(own).all() for own in (self.state, *self.matrices.values()))

    def times(self, letter: int, vectors: Complexes) -> Complexes:
        matrix = self.matrices[letter]
        return (matrix @ vectors.reshape(self._leading[letter], len(matrix), -1)).reshape(vectors.shape)

    def applied(self, terms: ComplexTerms, vectors: Complexes) -> Complexes:
        total = np.zeros(vectors.shape, dtype=complex)
        for value, word in terms:
            total += value * reduce(lambda own, x: self.times(x, own), reversed(word), vectors)
        return total

    def mean(self, terms: ComplexTerms) -> complex:
        return complex(np.vdot(self.state, self.applied(terms, self.state)))

    def whole(self, terms: ComplexTerms) -> sparse.csr_array:
        """The matrix of a polynomial on the whole space."""
        size = prod(self.dimensions)
        total, letters = sparse.csr_array((size, size), dtype=complex), {}
        for x in letters_of(word for _, word in terms):
            before, after = self._leading[x], size // self._leading[x] // len(self.matrices[x])
            own = sparse.kron(sparse.eye_array(before), sparse.csr_array(self.matrices[x]), format="csr")
            letters[x] = sparse.kron(own, sparse.eye_array(after), format="csr")
        for value, word in terms:
            total += value * reduce(
                lambda own, x: own @ letters[x], word, sparse.eye_array(size, format="csr")
            )
        return total


class Requirement(NamedTuple):
    """A constraint over its ``unit``. ``axis`` is the one factor of the space that it acts on, if there is
    one."""

    terms: ComplexTerms
    unit: float
    is_equation: bool
    is_mean: bool
    axis: int | None

    def holds(self, point: Realization) -> bool:
        if self.is_mean:
            value = np.array([[point.mean(self.terms).real]], dtype=complex)
        else:
            own = point if self.axis is None else point.on(self.axis)
            value = own.applied(self.terms, np.eye(prod(own.dimensions), dtype=complex))
        if not np.isfinite(value).all():
            return False
        size = np.linalg.norm(value if self.is_equation else violations(value), 2)
        return bool(size <= _RELATIVE and size * self.unit <= _ABSOLUTE)


def violations(values: Complexes) -> Complexes:
    """All of each matrix but its positive semidefinite part."""
    sizes, vectors = np.linalg.eigh((values + values.conj().mT) / 2)
    return values - (vectors * np.maximum(sizes, 0)[..., None, :]) @ vectors.conj().mT


def requirements(problem: format.OperatorProblem, axes: Mapping[int, int]) -> Iterator[Requirement]:
    """All constraints. Letters of different parties must commute too, if they share an axis."""
    kinds = ((True, False), (False, False), (True, True), (False, True))
    for listed, (is_equation, is_mean) in zip(constraints_of(problem), kinds, strict=True):
        for polynomial in listed:
            (scaled, unit), own = normalized(polynomial), {axes[x] for x in letters_of(polynomial)}
            axis = own.pop() if len(own) == 1 else None
            yield Requirement(complex_terms(scaled.terms), to_float(unit), is_equation, is_mean, axis)
    if len(set(axes.values())) < len({own.party for own in problem.letters}):
        for (x, first), (y, second) in combinations(enumerate(problem.letters, 1), 2):
            if first.party != second.party and axes[x] == axes[y]:
                yield Requirement([(1, (x, y)), (-1, (y, x))], 1.0, True, False, axes[x])
