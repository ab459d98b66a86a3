"""Monomials in classes of twins: variables that may be permuted at will within their class.

An invariant functional has the same value at x[7]^2 x[3] as at x[0]^2 x[1], the *first image* of that
monomial. So its moments are those of a few variables, however many there are.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import lgamma

import numpy as np
from flint import fmpq

from moment_relax.algebra.interface import Algebra, Element, Keys, letter_keys
from moment_relax.algebra.monomials import MONOMIALS, graded
from moment_relax.algebra.permutations import Group, Permutation
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, times
from moment_relax.checker.symmetry import FirstImages


@dataclass(frozen=True)
class Twins(Algebra):
    """The letters are ``size`` variables, and then the ``means``. A moment is of variables alone.

    Attributes:
        classes: Disjoint, each of two variables or more.
        degree: The highest power that has a mean.
    """

    size: int
    classes: tuple[tuple[int, ...], ...]
    degree: int

    @property
    def are_disjoint(self) -> bool:
        return len({x for own in self.classes for x in own}) == sum(map(len, self.classes))

    @property
    def large_classes(self) -> list[tuple[int, ...]]:
        return [own for own in self.classes if len(own) > self.degree]

    @cached_property
    def means(self) -> dict[int, tuple[tuple[int, ...], int]]:
        """The letter of the mean of x^k over a class, with that class and k. A small class needs none."""
        return dict(enumerate(product(self.large_classes, range(1, self.degree + 1)), self.size))

    @cached_property
    def group(self) -> Group:
        """A swap and a cycle generate all permutations of a class."""
        cycles = dict.fromkeys(cycle for own in self.classes for cycle in (own[:2], own))
        moves = (dict(zip(own, own[1:] + own[:1], strict=True)) for own in cycles)
        generators = (Permutation.of(np.array([own.get(x, x) for x in range(self.size)])) for own in moves)
        with np.errstate(over="ignore"):
            return Group(tuple(generators), np.exp(sum(lgamma(len(own) + 1) for own in self.classes)))

    def basis(self, variables: Sequence[int], degree: int) -> list[Monomial]:
        """In these variables and the means, where that of x^k has the degree k."""
        excess = {letter: k - 1 for letter, (_, k) in self.means.items() if k <= degree}
        words = graded([*variables, *excess], degree)
        return [word for word in words if len(word) + sum(excess.get(x, 0) for x in word) <= degree]

    def multiply(self, left: Monomial, right: Monomial) -> Element:
        return MONOMIALS.multiply(left, right)

    def times(self, left: Element, right: Element) -> Element:
        return MONOMIALS.times(left, right)

    def magnitude(self, words: Indices, radius: Floats) -> Floats:
        return MONOMIALS.magnitude(words, radius)

    def moment(self, word: Monomial) -> Element:
        if (first := self._first_image(word)) not in self._known:
            self._known[first] = self.divided({first: fmpq(1)})[1].terms
        return self._known[first]

    def keys(self, words: Indices) -> Keys:
        """The same for all images of a monomial."""
        exponents = (words[..., None] == words[..., None, :]).sum(axis=-1)
        letters = np.where(words < 0, -1, self._leaders[words] + self.size * (exponents - 1))
        return letter_keys(int(letters.max(initial=255)).bit_length())[letters].sum(axis=-1, dtype=np.uint64)

    def divided(self, element: Element) -> tuple[dict[int, Polynomial], Polynomial]:
        """A quotient for each mean, and a remainder in first images of the variables alone.

        On average, the element is the remainder plus the sum of ``quotient * (letter - its mean)``.
        """
        quotients: dict[int, dict[Monomial, fmpq]] = {letter: defaultdict(fmpq) for letter in self.means}
        remainder: dict[Monomial, fmpq] = defaultdict(fmpq)
        while element:
            lower: dict[Monomial, fmpq] = defaultdict(fmpq)
            for word, value in element.items():
                first = self._first_image(word)
                if not first or first[-1] < self.size:
                    remainder[first] += value
                    continue
                quotients[first[-1]][first[:-1]] += value
                for image, share in self._times_mean(first[:-1], first[-1]).items():
                    lower[image] += value * share
            element = lower
        return {letter: Polynomial(own) for letter, own in quotients.items()}, Polynomial(remainder)

    def _times_mean(self, word: Monomial, letter: int) -> Element:
        """For a first image. All twins that it lacks give the same product, so the next stands for them."""
        members, k = self.means[letter]
        used = len(set(word).intersection(members))
        counts = Counter(members[:used]) + Counter(dict.fromkeys(members[used:][:1], len(members) - used))
        return {times(word, (x,) * k): fmpq(count, len(members)) for x, count in counts.items()}

    @cached_property
    def _first_image(self) -> FirstImages:
        return FirstImages([[(x,) for x in own] for own in self.classes])

    @cached_property
    def _known(self) -> dict[Monomial, Element]:
        return {}

    @cached_property
    def _leaders(self) -> Indices:
        """The first twin of each variable."""
        leaders = np.arange(self.size)
        for own in self.classes:
            leaders[list(own)] = own[0]
        return leaders
