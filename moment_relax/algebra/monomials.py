"""The algebra of monomials, and the integer keys by which arrays of them are multiplied and looked up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from math import exp, lgamma

import numpy as np
from flint import fmpq

from moment_relax.algebra.interface import Algebra, Element, Keys, LinearForms, Transform, letter_keys
from moment_relax.algebra.polynomial import (
    Floats,
    Indices,
    Monomial,
    Polynomial,
    exponent_array,
    powers,
    times,
)

_SHORT_BASIS, _LONG_BASIS = 6, 100
"""Up to the first many monomials, plain Python pairs them more quickly than arrays do. Up to the second, the
pairs are remembered, since many constraints share a basis."""

_MANY_KEYS = 2000
"""Fewer keys are found more quickly by bisection alone."""


def graded(variables: Sequence[int], degree: int, caps: Mapping[int, int] | None = None) -> list[Monomial]:
    """All monomials up to a degree, lowest first; ``caps`` gives powers that must not be reached."""
    if not caps:
        return [m for d in range(degree + 1) for m in combinations_with_replacement(variables, d)]
    following = {variable: variables[place:] for place, variable in enumerate(variables)}
    found: list[Monomial] = []
    layer: list[Monomial] = [()]
    for _ in range(degree + 1):
        found += layer
        if len(found[-1]) == degree:
            break
        layer = [
            (*monomial, variable)
            for monomial in layer
            for variable in (following[monomial[-1]] if monomial else variables)
            if monomial.count(variable) + 1 < caps.get(variable, degree + 2)
        ]
    return found


def keys(exponents: Indices) -> Keys:
    """A 64-bit key for each row of an exponent array; the key of a product is the sum of the keys.

    Among a million monomials, two share a key with probability 3e-8.
    """
    return letter_keys(int(exponents.max(initial=255)).bit_length())[exponents].sum(axis=-1, dtype=np.uint64)


def distinct_keys(listed: Keys) -> tuple[Indices, Indices]:
    """The index and the inverse of `np.unique`, whose stable sort takes several times as long."""
    if len(listed) < _MANY_KEYS:
        return np.unique(listed, return_index=True, return_inverse=True)[1:]
    order = np.argsort(listed)
    ascending, inverse = listed[order], np.empty_like(order)
    is_new = np.append(True, ascending[1:] != ascending[:-1])
    inverse[order] = np.cumsum(is_new) - 1
    return np.minimum.reduceat(order, np.flatnonzero(is_new)), inverse


def keys_of(monomials: Sequence[Monomial]) -> Keys:
    return keys(exponent_array(monomials))


class Table:
    """Distinct keys, to be looked up."""

    def __init__(self, listed: Keys) -> None:
        self._order = np.argsort(listed)
        self._sorted = listed[self._order]
        self._low_bits = np.uint64(63 - len(listed).bit_length())

    @cached_property
    def _buckets(self) -> Indices:
        """For each value of the leading bits, the first key that has at least this value."""
        counts = np.bincount(
            (self._sorted >> self._low_bits).astype(np.intp), minlength=2 ** (64 - int(self._low_bits))
        )
        return np.cumsum(counts) - counts

    def _search(self, wanted: Keys) -> Indices:
        """As `np.searchsorted`. Keys are spread evenly, so the leading bits settle nearly all of them."""
        if wanted.size < _MANY_KEYS:
            return np.searchsorted(self._sorted, wanted)
        place = self._buckets.take((wanted >> self._low_bits).view(np.int64))
        place += self._sorted.take(place, mode="clip") < wanted
        is_further = self._sorted.take(place, mode="clip") < wanted
        place[is_further] = np.searchsorted(self._sorted, wanted[is_further])
        return place

    def locate(self, wanted: Keys) -> Indices:
        """The place of each wanted key in the list, or -1."""
        place = np.minimum(self._search(wanted), len(self._sorted) - 1)
        return np.where(self._sorted[place] == wanted, self._order[place], -1)


def evaluate(exponents: Indices, points: Floats) -> Floats:
    """The monomials (last axis) at one point or at each row of an array of points."""
    padded = np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)
    return padded[..., exponents].prod(axis=-1)


def products(left: Indices, right: Indices) -> Indices:
    """The exponent array of every product, row ``i * len(right) + j`` for left[i] and right[j]."""
    width = left.shape[1]
    pairs = np.empty((len(left), len(right), width + right.shape[1]), dtype=np.intp)
    pairs[..., :width], pairs[..., width:] = left[:, None], right
    return pairs.reshape(len(left) * len(right), pairs.shape[2])


def stack(arrays: Sequence[Indices]) -> Indices:
    """Exponent arrays of any widths, one below the other. Fillers may stand anywhere in a row."""
    whole = np.full((sum(map(len, arrays)), max(a.shape[1] for a in arrays)), -1, dtype=np.intp)
    start = 0
    for array in arrays:
        whole[start : start + len(array), : array.shape[1]] = array
        start += len(array)
    return whole


def as_monomials(exponents: Indices) -> list[Monomial]:
    return [tuple(sorted(v for v in row if v >= 0)) for row in exponents.tolist()]


@dataclass(frozen=True)
class Monomials(Algebra):
    """Commuting real variables. A product is one word, whose key is a sum, so a block is an outer sum."""

    def basis(self, variables: Sequence[int], degree: int) -> list[Monomial]:
        return graded(variables, degree)

    def multiply(self, left: Monomial, right: Monomial) -> Element:
        return {times(left, right): fmpq(1)}

    def times(self, left: Element, right: Element) -> Element:
        if len(right) != 1:
            return (Polynomial(left) * Polynomial(right)).terms
        ((shift, factor),) = right.items()
        if not shift and factor == 1:
            return left
        return {times(monomial, shift): value * factor for monomial, value in left.items()}

    def magnitude(self, words: Indices, radius: Floats) -> Floats:
        return np.nan_to_num(evaluate(words, radius), nan=np.inf, posinf=np.inf)

    def products(
        self, middle: Polynomial, words: Sequence[Monomial], transform: Transform | None = None
    ) -> tuple[LinearForms, Indices]:
        if transform is not None:
            return super().products(middle, words, transform)
        hankel = _hankel if len(words) > _LONG_BASIS else _remembered_hankel
        distinct, pattern = hankel(tuple(words))
        return _multiples(middle, distinct), pattern

    def shifted(self, element: Polynomial, shifts: Sequence[Monomial]) -> LinearForms:
        return _multiples(element, exponent_array(shifts))

    def keys(self, words: Indices) -> Keys:
        return keys(words)

    def spelt(self, words: Indices) -> Indices:
        return np.sort(words, axis=1)

    def row_weights(self, words: Sequence[Monomial]) -> list[float]:
        """The roots of the multinomial coefficients, under which rotating the variables rotates the rows."""
        degree = max(map(len, words))
        return [_root_multinomial(degree, monomial) for monomial in words]


MONOMIALS = Monomials()


def _multiples(polynomial: Polynomial, shifts: Indices) -> LinearForms:
    values = polynomial.coefficients[None].repeat(len(shifts), axis=0).ravel()
    return LinearForms([len(polynomial.terms)] * len(shifts), products(shifts, polynomial.exponents), values)


@lru_cache(maxsize=4096)
def _root_multinomial(degree: int, monomial: Monomial) -> float:
    parts = [degree - len(monomial), *(power for _, power in powers(monomial))]
    return exp((lgamma(degree + 1) - sum(lgamma(part + 1) for part in parts)) / 2)


def _hankel(basis: tuple[Monomial, ...]) -> tuple[Indices, Indices]:
    """The distinct products of two basis monomials, and which of them each pair gives."""
    if len(basis) <= _SHORT_BASIS:
        seen: dict[Monomial, int] = {}
        pattern = [[seen.setdefault(times(a, b), len(seen)) for b in basis] for a in basis]
        return exponent_array(list(seen)), np.array(pattern, dtype=np.intp)
    exponents = exponent_array(basis)
    single = keys(exponents)
    left, right = np.triu_indices(len(basis))
    first, inverse = distinct_keys(single[left] + single[right])
    is_first = np.bincount(first, minlength=len(left)) > 0
    # The order of first occurrence keeps neighbouring entries close in memory.
    places = np.empty((len(basis), len(basis)), dtype=np.intp)
    places[left, right] = places[right, left] = (np.cumsum(is_first) - 1)[first][inverse]
    return np.hstack([exponents[left[is_first]], exponents[right[is_first]]]), places


_remembered_hankel = lru_cache(maxsize=256)(_hankel)
