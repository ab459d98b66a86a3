"""Groups of signed permutations of the variables, and their orbits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from moment_relax.algebra.monomials import Table, keys
from moment_relax.algebra.polynomial import Floats, Indices, Polynomial
from moment_relax.runtime.clock import checkpoints


class Permutation(NamedTuple):
    """It puts ``signs[i] * x[images[i]]`` in place of each variable x[i]."""

    images: tuple[int, ...]
    signs: tuple[int, ...]

    @classmethod
    def of(cls, images: Indices) -> Permutation:
        """Of n images, the number i stands for x[i], and n + i for -x[i]."""
        is_negated, variables = np.divmod(images, len(images))
        return cls(tuple(variables.tolist()), tuple((1 - 2 * is_negated).tolist()))

    def __call__(self, polynomial: Polynomial) -> Polynomial:
        (images, signs), terms = self, {}
        for monomial, value in polynomial.terms.items():
            is_negated = sum(signs[variable] < 0 for variable in monomial) % 2
            terms[tuple(sorted([images[variable] for variable in monomial]))] = (
                -value if is_negated else value
            )
        return Polynomial(terms)

    def then(self, other: Permutation) -> Permutation:
        return Permutation(
            tuple(other.images[image] for image in self.images),
            tuple(sign * other.signs[image] for image, sign in zip(*self, strict=True)),
        )

    def moved(self, point: Floats) -> Floats:
        """Where a polynomial has the value that its image has at the point."""
        return point[list(self.images)] * self.signs


class Orbits(NamedTuple):
    """An invariant functional has ``L(monomial k) = signs[k] * L(monomial first[numbers[k]])``.

    The sign is 0 for a monomial that the group maps to its negative. Such orbits have no number.
    """

    numbers: Indices
    signs: Indices
    first: Indices

    def matrix(self) -> sparse.csr_array:
        """It gives all moments from those of the first monomials."""
        rows = np.flatnonzero(self.signs)
        entries = self.signs[rows].astype(float), (rows, self.numbers[rows])
        return sparse.csr_array(entries, (len(self.signs), len(self.first)))


def components(count: int, pairs: Sequence[tuple[Indices, Indices]]) -> Indices:
    """A label for each of so many things, which is the same along each chain of pairs."""
    from scipy.sparse.csgraph import connected_components

    left, right = (np.concatenate([np.zeros(0, np.intp), *(own[side] for own in pairs)]) for side in (0, 1))
    graph = sparse.coo_array((np.ones(len(left), dtype=bool), (left, right)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


@dataclass(frozen=True)
class Group:
    """``order`` is about the number of its elements, for estimates."""

    generators: tuple[Permutation, ...]
    order: float

    def orbits(self, exponents: Indices) -> Orbits:
        """Of distinct monomials. An image that is not among them links nothing."""
        count, table, pairs = len(exponents), Table(keys(exponents)), []
        for images, signs in checkpoints(self.generators):
            places = table.locate(keys(np.array([*images, -1])[exponents]))
            own = np.flatnonzero(places >= 0)
            shift = count * (np.array([*signs, 1])[exponents[own]].prod(axis=1) < 0)
            pairs += [(own, places[own] + shift), (own + count, places[own] + count - shift)]
        plus, minus = components(2 * count, pairs).reshape(2, count)  # of each monomial, and of its negative
        kept, numbers = np.flatnonzero(plus != minus), np.zeros(count, dtype=np.intp)
        _, first, numbers[kept] = np.unique(np.minimum(plus, minus)[kept], True, True)
        factors = np.zeros(count, dtype=np.intp)
        factors[kept] = np.where(plus[kept] == plus[kept[first]][numbers[kept]], 1, -1)
        return Orbits(numbers, factors, kept[first])

    def representatives(self, polynomials: Sequence[Polynomial], *, up_to_sign: bool = False) -> set[int]:
        """The number of one polynomial in each orbit."""
        places = {-p: number for number, p in enumerate(polynomials) if up_to_sign}
        places |= {p: number for number, p in enumerate(polynomials)}
        every = np.arange(len(polynomials))
        images = (
            np.array([places.get(own(p), n) for n, p in checkpoints(enumerate(polynomials))], dtype=np.intp)
            for own in self.generators
        )
        labels = components(len(every), [(every, own) for own in images])
        return set(np.unique(labels, return_index=True)[1].tolist())

    def images(self, point: Floats, resolution: Floats) -> Iterator[Floats]:
        """The other points of its orbit, as far as they differ at this resolution."""
        found, seen = [point], {tuple(np.round(point / resolution))}
        for known in found:
            for image in (own.moved(known) for own in self.generators):
                if (key := tuple(np.round(image / resolution))) not in seen:
                    seen.add(key)
                    found.append(image)
                    yield image
