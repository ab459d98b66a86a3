"""Words in noncommuting letters. The checker's own code rewrites them, so that both see the same moments."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.interface import Algebra, Element, LinearForms, Transform, Word
from moment_relax.algebra.polynomial import Floats, Indices, Polynomial, exponent_array, floats
from moment_relax.checker.words import Expectations, concatenated
from moment_relax.runtime.clock import checkpoint, checkpoints

_ONE = fmpq(1)


class MomentNumbers(dict[Word, int]):
    """Numbers the moments as they occur."""

    def matrix(self, forms: Iterable[Element]) -> sparse.csr_array:
        starts, places, values = [0], [], list[fmpq]()
        for form in forms:
            places += [self.setdefault(word, len(self)) for word in form]
            values += form.values()
            starts.append(len(places))
        return sparse.csr_array(
            (floats(values), np.array(places, np.intp), starts), (len(starts) - 1, len(self))
        )

    def forms(self, matrix: sparse.csr_array) -> LinearForms:
        used, places = np.unique(matrix.indices, return_inverse=True)
        words = list(self)
        listed = exponent_array([words[k] for k in used.tolist()])
        return LinearForms(np.diff(matrix.indptr).tolist(), listed, matrix.data, places)


@dataclass(frozen=True, eq=False)
class AdaptedRows:
    """Stands for the `Transform` of a block that a symmetry has split off, whose entries are known.

    Attributes:
        basis: A column for each row of the block, with the coefficients of the words.
        forms: The block's entries, whose numbers are in the ``pattern``.
    """

    basis: sparse.csc_array
    forms: LinearForms
    pattern: Indices

    def __len__(self) -> int:
        return len(self.pattern)


class WordAlgebra(Algebra):
    """The basis is the words that no rule rewrites, each also with the imaginary unit in front."""

    def __init__(self, expectations: Expectations) -> None:
        self.expectations, self.rewriter = expectations, expectations.rewriter

    def longer(self, words: Iterable[Word], letters: Sequence[int]) -> Iterator[Word]:
        """Those of the basis that are one of these words and one more letter."""
        parties, normal = self.rewriter.parties, self.rewriter.normal
        for word in checkpoints(words):
            least = parties[word[-1]] if word else 0
            yield from (own for x in letters if parties[x] >= least and (own := (*word, x)) in normal(own))

    def basis(self, variables: Sequence[int], degree: int) -> list[Word]:
        levels: list[list[Word]] = [[()]]
        for _ in range(degree):
            levels.append(list(self.longer(levels[-1], variables)))
        return [word for level in levels for word in level]

    def multiply(self, left: Word, right: Word) -> Element:
        return self.rewriter.normal(left + right)

    def adjoint(self, word: Word) -> Element:
        return self.rewriter.reduced(self.rewriter.adjoint({word: _ONE}))

    def moment(self, word: Word) -> Element:
        return self.expectations.moment(word)

    def magnitude(self, words: Indices, radius: Floats) -> Floats:
        return np.append(radius, 1.0)[words].prod(axis=1)

    def row(self, word: Word, middle: Polynomial, others: Iterable[Word]) -> Iterator[Element]:
        """``L(adjoint(word) * middle * other)`` for each of the others."""
        checkpoint()
        normal, moment = self.rewriter.normal, self.expectations.moment
        left = self.rewriter.reduced(concatenated(self.rewriter.adjoint({word: _ONE}), middle.terms))
        for other in others:
            form: dict[Word, fmpq] = {}
            for a, c in left.items():
                for b, d in normal(a + other).items():
                    for w, e in moment(b).items():
                        form[w] = form[w] + c * d * e if w in form else c * d * e
            yield form if all(form.values()) else {w: value for w, value in form.items() if value}

    def products(
        self, middle: Polynomial, words: Sequence[Word], transform: Transform | AdaptedRows | None = None
    ) -> tuple[LinearForms, Indices]:
        """Only one triangle is multiplied out, so the block is symmetric whatever the rules are."""
        if isinstance(transform, AdaptedRows):
            return transform.forms, transform.pattern
        if transform is not None:
            return super().products(middle, words, transform)
        columns = MomentNumbers()
        forms = columns.matrix(
            own for k, word in enumerate(words) for own in self.row(word, middle, words[k:])
        )
        forms, pattern = distinct_entries(forms, len(words))
        return columns.forms(forms), pattern


def distinct_entries(triangle: sparse.csr_array, size: int) -> tuple[sparse.csr_array, Indices]:
    """From the forms of a block's upper triangle: the different ones, and which of them each entry has."""
    triangle.sort_indices()
    marks = triangle @ np.random.default_rng(0).normal(size=(triangle.shape[1], 2))
    _, first, numbers = np.unique(marks.view(complex).ravel(), return_index=True, return_inverse=True)
    pattern, upper = np.empty((size, size), dtype=np.intp), np.triu_indices(size)
    pattern[upper] = pattern[upper[::-1]] = numbers
    return triangle[first], pattern
