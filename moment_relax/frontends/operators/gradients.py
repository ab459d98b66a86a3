"""Many polynomials at once on a tensor product of small spaces, with their gradients in the letters.

A term is a tensor product of one word on each factor of the space. So the words of each factor are multiplied
out first, in one batch, and then applied to the vectors along that factor's axis.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import exponent_array
from moment_relax.frontends.operators.realization import Complexes, ComplexTerms

Backward = Callable[[Complexes, list[Complexes]], Complexes]
"""For the gradient of a real function in the images: adds those in the letters to their stacks, and returns
that in the vectors."""


def dagger(matrices: Complexes) -> Complexes:
    return matrices.conj().mT


def _indicator(numbers: np.ndarray, count: int) -> Complexes:
    """It adds up the rows that have the same number."""
    return (numbers.ravel() % count == np.arange(count)[:, None]).astype(complex)


class Batch:
    """Some polynomials. Each axis has a stack with the matrices of its ``letters``, and last the identity."""

    def __init__(self, polynomials: Sequence[ComplexTerms], letters: Mapping[int, Sequence[int]]) -> None:
        words: dict[Word, int] = {}
        entries = [
            (row, words.setdefault(w, len(words)), c) for row, own in enumerate(polynomials) for c, w in own
        ]
        self._coefficients = np.zeros((len(polynomials), len(words)), dtype=complex)
        for row, column, value in entries:
            self._coefficients[row, column] += value
        self._axes, self._spellings = list(letters), []
        for own in letters.values():
            places = {x: place for place, x in enumerate(own)}
            spelt = exponent_array([tuple(places[x] for x in word if x in places) for word in words]).T
            self._spellings.append(spelt if len(spelt) else np.full((1, len(words)), -1))
        self._sums = [
            _indicator(spelt, len(own) + 1)
            for spelt, own in zip(self._spellings, letters.values(), strict=True)
        ]

    def size(self, dimensions: Sequence[int]) -> int:
        """That of the space of its axes."""
        return prod(dimensions[axis] for axis in self._axes)

    @property
    def factors(self) -> int:
        return sum(own.size for own in self._spellings)

    def applied(self, stacks: Sequence[Complexes], vectors: Complexes) -> tuple[Complexes, Backward]:
        """The images of some columns under each polynomial."""
        count, before, steps = self._coefficients.shape[1], 1, []
        moved = np.broadcast_to(vectors, (count, *vectors.shape))
        for axis, spelt in zip(self._axes, self._spellings, strict=True):
            factors = stacks[axis][spelt]
            prefixes = [factors[0]]
            for own in factors[1:]:
                prefixes.append(prefixes[-1] @ own)
            size = factors.shape[-1]
            source = moved.reshape(count, before, size, vectors.size // before // size)
            moved, before = prefixes[-1][:, None] @ source, before * size
            steps.append((factors, prefixes, source))
        images = (self._coefficients @ moved.reshape(count, vectors.size)).reshape(-1, *vectors.shape)

        def backward(slope: Complexes, totals: list[Complexes]) -> Complexes:
            slope = dagger(self._coefficients) @ slope.reshape(len(slope), -1)
            for axis, sums, (factors, prefixes, source) in reversed(
                list(zip(self._axes, self._sums, steps, strict=True))
            ):
                slope = slope.reshape(source.shape)
                own, slope = (slope @ dagger(source)).sum(axis=1), dagger(prefixes[-1])[:, None] @ slope
                in_factors = np.empty_like(factors)
                for place in range(len(factors) - 1, 0, -1):
                    in_factors[place], own = dagger(prefixes[place - 1]) @ own, own @ dagger(factors[place])
                in_factors[0] = own
                totals[axis] += (sums @ in_factors.reshape(-1, factors.shape[-1] ** 2)).reshape(
                    totals[axis].shape
                )
            return slope.reshape(count, *vectors.shape).sum(axis=0)

        return images, backward
