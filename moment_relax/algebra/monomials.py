"""Lists of monomials, and the integer keys by which arrays of them are multiplied and looked up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from moment_relax.algebra.polynomial import Floats, Indices, Monomial, exponent_array

Keys = NDArray[np.uint64]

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


@cache
def _variable_keys(bits: int) -> Keys:
    """A random number for each of 2^bits variables, the same in every table, and last a zero for the filler.

    They must be independent. A hash of the index will not do: its value at 2i is too often twice that at i.
    """
    return np.append(np.random.PCG64(0).random_raw(2**bits), np.uint64(0))


def keys(exponents: Indices) -> Keys:
    """A 64-bit key for each row of an exponent array; the key of a product is the sum of the keys.

    Among a million monomials, two share a key with probability 3e-8.
    """
    return _variable_keys(int(exponents.max(initial=255)).bit_length())[exponents].sum(
        axis=-1, dtype=np.uint64
    )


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
