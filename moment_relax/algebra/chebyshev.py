"""Products of Chebyshev polynomials on a box: a basis that stays well conditioned at any degree.

A word is spelt like a monomial, and x^k in it stands for T_k on the range of x. A variable without a range
keeps its powers. So (0, 0, 0, 1) is T_3(x0) x1 if only x0 has a range.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain, pairwise, product
from math import lcm, prod

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly, fmpz_poly

from moment_relax.algebra.interface import Algebra, Element, Keys, LinearForms, Transform, Word
from moment_relax.algebra.monomials import MONOMIALS, Table, graded
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, to_float
from moment_relax.checker.chebyshev import in_chebyshev, in_one_variable
from moment_relax.runtime.clock import checkpoint, checkpoints

HIGH_DEGREE = 14
"""From here on monomials cost a solver more than five of its digits, and this basis is worth its sums."""


@dataclass(frozen=True)
class Chebyshev(Algebra):
    """``ranges`` has each variable with its lower and its upper end. The functional lives on that box."""

    ranges: tuple[tuple[int, fmpq, fmpq], ...]

    @cached_property
    def _ends(self) -> dict[int, tuple[fmpq, fmpq]]:
        return {variable: (low, high) for variable, low, high in self.ranges}

    def basis(self, variables: Sequence[int], degree: int) -> list[Word]:
        return graded(variables, degree)

    def multiply(self, left: Word, right: Word) -> Element:
        """``2 T_j T_k = T_(j + k) + T_|j - k|``."""
        choices = []
        for variable in sorted({*left, *right}):
            j, k = left.count(variable), right.count(variable)
            degrees = (j + k, abs(j - k)) if j and k and variable in self._ends else (j + k,)
            choices.append([(variable,) * degree for degree in degrees])
        return dict.fromkeys((sum(own, ()) for own in product(*choices)), fmpq(1, prod(map(len, choices))))

    def times(self, left: Element, right: Element) -> Element:
        if self._ends.keys().isdisjoint(chain(*right)):
            return MONOMIALS.times(left, right)
        return super().times(left, right)

    def magnitude(self, words: Indices, radius: Floats) -> Floats:
        return MONOMIALS.magnitude(np.where(np.isin(words, list(self._ends)), -1, words), radius)

    def keys(self, words: Indices) -> Keys:
        return MONOMIALS.keys(words)

    def spelt(self, words: Indices) -> Indices:
        return MONOMIALS.spelt(words)

    # To and from monomials

    def expressed(self, polynomial: Polynomial) -> Polynomial:
        terms = polynomial.terms
        for variable in checkpoints(self._ends.keys() & polynomial.support):
            terms = in_chebyshev(terms, variable, *self._ends[variable])
        return Polynomial(terms)

    def expanded(self, element: Polynomial) -> Polynomial:
        terms = element.terms
        for variable in checkpoints(self._ends.keys() & element.support):
            terms = in_one_variable(terms, variable, partial(_in_powers, *self._ends[variable]))
        return Polynomial(terms)

    def of_monomials(self, words: Indices, moments: Floats) -> Floats:
        """From the moments of these words, and 0 for all others, to those of the monomials spelt alike."""
        table = Table(own_keys := self.keys(words))
        for variable, low, high in self.ranges:
            degrees, letter = (words == variable).sum(axis=1), self.keys(np.array([[variable]]))
            shares, before = _shares(low, high, int(degrees.max(initial=0))), np.append(moments, 0.0)
            moments = np.zeros(len(words))
            for lower in range(len(shares)):
                rows = np.flatnonzero(degrees >= lower)
                places = table.locate(own_keys[rows] - letter * (degrees[rows] - lower).astype(np.uint64))
                moments[rows] += shares[degrees[rows], lower] * before[places]
        return moments

    # In batches

    def products(
        self, middle: Polynomial, words: Sequence[Word], transform: Transform | None = None
    ) -> tuple[LinearForms, Indices]:
        if transform is not None:
            return super().products(middle, words, transform)
        if self._ends.keys().isdisjoint(chain(*words)):
            return MONOMIALS.products(middle, words)
        variables = sorted({*middle.support}.union(*words))
        rows, terms = (_degrees(own, variables) for own in (words, list(middle.terms)))
        left, right = np.triu_indices(len(words))
        pattern = np.empty((len(words), len(words)), dtype=np.intp)
        pattern[left, right] = pattern[right, left] = np.arange(len(left))

        pair, degrees, halvings = self._pairwise(variables, rows[left], rows[right])
        source, term = np.divmod(np.arange(len(pair) * len(terms)), max(len(terms), 1))
        origin, degrees, further = self._pairwise(variables, degrees[source], terms[term])
        source, term = source[origin], term[origin]

        # Whole numbers over one denominator, so that each sum is rounded once.
        denominator, most = lcm(*(int(c.q) for c in middle.terms.values())), 2 * len(variables)
        numerators = np.array([int(c * denominator) for c in middle.terms.values()], dtype=object)
        values = numerators[term] << (most - halvings[source] - further).astype(object)
        marks = degrees.astype(np.uint64) @ np.random.PCG64(0).random_raw(len(variables))
        _, first, place = np.unique(marks, return_index=True, return_inverse=True)
        entries, entry = np.unique(pair[source] * len(first) + place, return_inverse=True)
        sums = np.zeros(len(entries), dtype=object)
        np.add.at(sums, entry, values)
        form, place = np.divmod(entries[is_kept := sums != 0], max(len(first), 1))
        used, place = np.unique(place, return_inverse=True)
        forms = LinearForms(
            np.bincount(form, minlength=len(left)).tolist(),
            _words(degrees[first[used]], variables),
            (sums[is_kept] / (denominator << most)).astype(float),
            place,
        )
        return forms, pattern

    def shifted(self, element: Polynomial, shifts: Sequence[Word]) -> LinearForms:
        if self._ends.keys().isdisjoint(chain(*shifts)):
            return MONOMIALS.shifted(element, shifts)
        return super().shifted(element, shifts)

    def _pairwise(
        self, variables: Sequence[int], left: Indices, right: Indices
    ) -> tuple[Indices, Indices, Indices]:
        """The words in the product of each left and right row: that row's number, their degrees, and how
        often their coefficient was halved."""
        origin, degrees, halvings = np.arange(len(left)), left + right, np.zeros(len(left), dtype=np.intp)
        for column in (column for column, variable in enumerate(variables) if variable in self._ends):
            checkpoint()
            j, k = left[origin, column], right[origin, column]
            both = np.flatnonzero((j > 0) & (k > 0))
            halvings[both] += 1
            lower = degrees[both]
            lower[:, column] = np.abs(j - k)[both]
            origin, halvings = np.append(origin, origin[both]), np.append(halvings, halvings[both])
            degrees = np.vstack([degrees, lower])
        return origin, degrees, halvings


def on_box(ranges: Mapping[int, tuple[fmpq | None, fmpq | None]]) -> Algebra:
    """Chebyshev's basis in those of the variables that have a finite range with an interior."""
    kept = tuple(
        (variable, low, high)
        for variable, (low, high) in sorted(ranges.items())
        if low is not None and high is not None and low < high
    )
    return Chebyshev(kept) if kept else MONOMIALS


def in_monomials(
    algebra: Algebra, words: Sequence[Word], rows: fmpq_mat
) -> tuple[tuple[Monomial, ...], fmpq_mat]:
    """Monomials, and a row for each, whose columns are the same polynomials as those of a row for each word.

    The rows may go through the words several times, as they do for a matrix constraint.
    """
    expansions = [algebra.expanded(Polynomial({word: 1})).terms for word in words]
    places = {m: place for place, m in enumerate(dict.fromkeys(chain(words, *expansions)))}
    copies = rows.nrows() // len(words)
    change = fmpq_mat(copies * len(places), rows.nrows())
    for copy, (column, expansion) in product(range(copies), enumerate(expansions)):
        for monomial, value in expansion.items():
            change[copy * len(places) + places[monomial], copy * len(words) + column] = value
    checkpoint()
    return tuple(places), change * rows


def _degrees(words: Sequence[Word], variables: Sequence[int]) -> Indices:
    counts = [list(map(word.count, variables)) for word in words]
    return np.array(counts, dtype=np.intp).reshape(len(words), len(variables))


def _words(degrees: Indices, variables: Sequence[int]) -> Indices:
    lengths = degrees.sum(axis=1)
    words = np.full((len(degrees), lengths.max(initial=0)), -1, dtype=np.intp)
    letters = np.repeat(np.tile(np.array(variables, dtype=np.intp), len(degrees)), degrees.ravel())
    words[np.arange(words.shape[1]) < lengths[:, None]] = letters
    return words


@lru_cache(maxsize=2048)
def _element(low: fmpq, high: fmpq, degree: int) -> fmpq_poly:
    """T_degree on this range, in powers of the variable."""
    return fmpq_poly(fmpz_poly.chebyshev_t(degree))(fmpq_poly([-high - low, 2]) / (high - low))


def _in_powers(low: fmpq, high: fmpq, coefficients: list[fmpq]) -> list[fmpq]:
    parts = (value * _element(low, high, degree) for degree, value in enumerate(coefficients) if value)
    return sum(parts, fmpq_poly()).coeffs()


def _shares(low: fmpq, high: fmpq, degree: int) -> Floats:
    """Row k has the coefficients of x^k in the basis, by ``2 u T_j = T_(j + 1) + T_|j - 1|``."""
    centre, quarter, shares = to_float((low + high) / 2), to_float((high - low) / 4), np.eye(degree + 1)
    for before, row in pairwise(shares):
        row[:] = centre * before + quarter * (np.append(0.0, before[:-1]) + np.append(before[1:], 0.0))
        row[1] += quarter * before[0]
    return shares
