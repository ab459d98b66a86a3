"""What a relaxation needs to know of a product: the interface that monomials and other bases share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from moment_relax.algebra.polynomial import Floats, Indices, Polynomial, exponent_array, to_float
from moment_relax.runtime.clock import checkpoints

Word = tuple[int, ...]
"""The name of a basis element, such as a monomial or a product of operators. The empty word is 1."""

Element = Mapping[Word, fmpq]
"""A combination of words. The ``terms`` of a `Polynomial` are one, whatever algebra its words belong to."""

Transform = tuple[tuple[fmpq, ...], ...]
"""Each row has a coefficient for each of some words."""

Keys = NDArray[np.uint64]

_ONE = fmpq(1)


class LinearForms(NamedTuple):
    """Combinations of moments, as the rows of a sparse matrix.

    Form k has the next ``lengths[k]`` of the ``values``, each for a row of ``words``, which is filled up with
    -1. With ``places``, those give each value's row. Each value is its exact coefficient, rounded once.
    """

    lengths: list[int]
    words: Indices
    values: Floats
    places: Indices | None = None


@cache
def letter_keys(bits: int) -> Keys:
    """A random number for each of 2^bits letters, the same in every table, and last a zero for the filler.

    They must be independent. A hash of the index will not do: its value at 2i is too often twice that at i.
    """
    return np.append(np.random.PCG64(0).random_raw(2**bits), np.uint64(0))


class Algebra(ABC):
    """A real algebra with an adjoint, given by a basis of words. L is a linear functional with L(1) = 1.

    A new one defines `basis`, `multiply` and `magnitude`; and `adjoint` unless each word is its own. The
    methods on batches follow from those in exact arithmetic, and may be replaced for speed. Proofs rest on
    all but `basis` and `row_weights`.
    """

    @abstractmethod
    def basis(self, variables: Sequence[int], degree: int) -> list[Word]:
        """The words up to this degree, the lowest first."""

    @abstractmethod
    def multiply(self, left: Word, right: Word) -> Element:
        """The product, in the basis."""

    @abstractmethod
    def magnitude(self, words: Indices, radius: Floats) -> Floats:
        """For each row, a bound of |L(word)| where no variable exceeds its radius. It pays for residuals."""

    def adjoint(self, word: Word) -> Element:
        return {word: _ONE}

    def moment(self, word: Word) -> Element:
        """L(word) in terms of the words whose moments are the unknowns. A symmetry can merge more of them.

        With real coefficients, L may be taken to be the same for a word and its adjoint.
        """
        (other, sign), *more = self.adjoint(word).items()
        if more:
            raise ValueError("an algebra whose adjoint mixes words must define its own moments")
        if other == word:
            return {word: _ONE} if sign == 1 else {}
        return {word: _ONE} if word < other else {other: sign}

    def times(self, left: Element, right: Element) -> Element:
        return _sum((self.multiply(a, b), c * d) for a, c in left.items() for b, d in right.items())

    # A basis of polynomials other than the monomials defines these two.

    def expressed(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial as it was stated, in this basis."""
        return polynomial

    def expanded(self, element: Polynomial) -> Polynomial:
        """The inverse of `expressed`."""
        return element

    # In batches

    def products(
        self, middle: Polynomial, words: Sequence[Word], transform: Transform | None = None
    ) -> tuple[LinearForms, Indices]:
        """``L(adjoint(a) * middle * b)`` for all rows a and b: the different forms, and which each pair has.

        The rows are the words, or the combinations of them that the transform gives.
        """
        rows: list[Element] = [{word: _ONE} for word in words]
        if transform is not None:
            rows = [{word: c for word, c in zip(words, row, strict=True) if c} for row in transform]
        numbers: dict[frozenset[tuple[Word, fmpq]], int] = {}
        pattern = np.empty((len(rows), len(rows)), dtype=np.intp)
        for i, row in enumerate(checkpoints(rows)):
            left = self.times(_sum((self.adjoint(word), c) for word, c in row.items()), middle.terms)
            for j, right in enumerate(rows):
                form = frozenset(self._moments(self.times(left, right)).items())
                pattern[i, j] = numbers.setdefault(form, len(numbers))
        return _rounded([dict(sorted(form)) for form in numbers]), pattern

    def shifted(self, element: Polynomial, shifts: Sequence[Word]) -> LinearForms:
        """``L(element * shift)`` for each shift."""
        return _rounded([self._moments(self.times(element.terms, {shift: _ONE})) for shift in shifts])

    def keys(self, words: Indices) -> Keys:
        """A 64-bit key for each row. Two different words share one with a probability of about 1e-19."""
        places = np.random.PCG64(1).random_raw(words.shape[1]) | np.uint64(1)
        letters = letter_keys(int(words.max(initial=255)).bit_length())[words]
        return (letters * places).sum(axis=-1, dtype=np.uint64)

    def spelt(self, words: Indices) -> Indices:
        """Each row in one fixed spelling, if `products` and `shifted` use several."""
        return words

    def row_weights(self, words: Sequence[Word]) -> list[float]:
        """Factors under which a block with these rows is better conditioned."""
        return [1.0] * len(words)

    def _moments(self, element: Element) -> Element:
        return _sum((self.moment(word), c) for word, c in element.items())


def _sum(multiples: Iterable[tuple[Element, fmpq]]) -> Element:
    total: dict[Word, fmpq] = defaultdict(fmpq)
    for element, factor in multiples:
        for word, value in element.items():
            total[word] += factor * value
    return {word: value for word, value in total.items() if value}


def _rounded(forms: Sequence[Element]) -> LinearForms:
    words, values = [word for form in forms for word in form], [c for form in forms for c in form.values()]
    return LinearForms(list(map(len, forms)), exponent_array(words), np.array(list(map(to_float, values))))
