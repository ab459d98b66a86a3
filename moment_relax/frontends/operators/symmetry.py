"""Finds the changes of sign and the signed permutations of the letters that leave a problem as it is.

A set of letters is a mask with one bit for each. Bit 0 is the imaginary unit, whose sign may change too.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby
from operator import xor
from random import Random
from typing import TypeVar

from moment_relax.algebra.interface import Word
from moment_relax.checker import format
from moment_relax.checker.operators import check_symmetry, constraints_of
from moment_relax.checker.words import Rewriter, bare, carriers, composed, relabelled
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.runtime.clock import checkpoint, checkpoints
from moment_relax.runtime.errors import Flaw

Relabelling = format.Relabelling
K = TypeVar("K", bound=Hashable)

_MOST_TERMS = 100_000

_LISTED_ELEMENTS, _RANDOM_GENERATORS, _RANDOM_FACTORS = 500, 4, 50
"""A group of up to so many elements is listed, to see which generators it needs. A larger one gets the second
many more, each a product of about the third many."""

_FURTHER_TRIES = 40
"""If a permutation of the letters allows no signs, so many products of the permutations are tried too."""

_EQUATIONS = (1, 3)
"""The colours of the polynomials whose sign may change."""


def mask_of(word: Word) -> int:
    return reduce(xor, (1 << x for x in word), 0)


class Parities:
    """Linear equations modulo 2, for which letters are negated."""

    def __init__(self, rewriter: Rewriter) -> None:
        self._rows: dict[int, tuple[int, bool]] = {}  # by the highest bit
        self.is_solvable = True
        for pair in enumerate(rewriter.adjoints):
            self.add(mask_of(pair), is_odd=False)

    def add(self, mask: int, *, is_odd: bool) -> None:
        while mask.bit_length() in self._rows:
            row, own = self._rows[mask.bit_length()]
            mask, is_odd = mask ^ row, is_odd != own
        if mask:
            self._rows[mask.bit_length()] = mask, is_odd
        elif is_odd:
            self.is_solvable = False

    def solution(self, free: int = 0) -> int:
        for highest, (row, is_odd) in sorted(self._rows.items()):
            free |= ((row & free).bit_count() % 2 != is_odd) << (highest - 1)
        return free

    def basis(self, count: int) -> list[int]:
        return [self.solution(1 << x) for x in range(count) if x + 1 not in self._rows]


def _polynomials(presentation: Presentation) -> list[tuple[int, format.Polynomial]]:
    """As written but for the order of the parties, since a normal form can hide a symmetry. Each has a
    colour."""
    problem, plain = presentation.problem, Rewriter(presentation.problem)
    kinds = enumerate([(problem.objective,), *constraints_of(problem)])
    return [(colour, own) for colour, listed in kinds for own in map(plain.reduced, listed) if own]


def _signs(
    rewriter: Rewriter,
    pairs: Iterable[tuple[int, format.Polynomial, format.Polynomial]],
    images: Sequence[int],
) -> Parities:
    """The conditions under which the first polynomial of each pair is mapped to the second."""
    parities, party = Parities(rewriter), rewriter.parties.__getitem__
    for colour, source, target in pairs:
        conditions = [
            (mask_of(word), value != target[tuple(sorted((images[x] for x in word), key=party))])
            for word, value in source.items()
        ]
        first, is_negated = conditions[0] if colour in _EQUATIONS else (0, False)
        for mask, is_odd in conditions:
            parities.add(mask ^ first, is_odd=is_odd != is_negated)
    return parities


def _automorphisms(
    rewriter: Rewriter, polynomials: Sequence[tuple[int, format.Polynomial]]
) -> list[list[int]]:
    """Those of a graph that ignores signs. Its first vertices are the letters, and then the polynomials."""
    import igraph

    palette: dict[Hashable, int] = {}
    colours: list[int] = []
    edges: list[tuple[int, int]] = []

    def vertex(colour: Hashable, *neighbours: int) -> int:
        edges.extend((len(colours), other) for other in neighbours)
        colours.append(palette.setdefault(colour, len(palette)))
        return len(colours) - 1

    for x, adjoint in enumerate(rewriter.adjoints):
        vertex(("letter", x == 0), *[adjoint] * (adjoint < x))
    wholes = [vertex(("polynomial", colour)) for colour, _ in polynomials]
    for _, letters in groupby(range(len(rewriter.parties)), rewriter.parties.__getitem__):
        vertex("party", *letters)
    for whole, (_, polynomial) in checkpoints(zip(wholes, polynomials, strict=True)):
        for word, value in polynomial.items():
            term = vertex(("term", str(abs(value))), whole)
            for _, letters in groupby(word, rewriter.parties.__getitem__):
                for place, x in enumerate(letters):
                    vertex(("place", place), term, x)
    graph = igraph.Graph(len(colours), edges)
    return [own[: wholes[-1] + 1] for own in graph.automorphism_group(color=colours)] if wholes else []


def _keeps_normal_forms(symmetry: Relabelling, rewriter: Rewriter) -> bool:
    """Whether it can be expected to take each word of the basis to a multiple of one."""
    mixing = {word for word, right_side in rewriter.rules.items() if len(right_side) > 1 or len(word) == 1}
    return all(relabelled({word: format.ONE}, symmetry).keys() <= mixing for word in mixing)


def _permutations(presentation: Presentation) -> list[Relabelling]:
    rewriter, polynomials, count = (
        presentation.rewriter,
        _polynomials(presentation),
        len(presentation.rewriter.parties),
    )
    if sum(len(own) for _, own in polynomials) > _MOST_TERMS:
        return []

    def signed(images: Sequence[int]) -> Relabelling | None:
        checkpoint()
        pairs = (
            (colour, own, polynomials[images[k] - count][1])
            for k, (colour, own) in enumerate(polynomials, count)
        )
        if not (parities := _signs(rewriter, pairs, images)).is_solvable:
            return None
        negated = parities.solution()
        symmetry = Relabelling(tuple(images[:count]), tuple(negated >> x & 1 for x in range(count)))
        return symmetry if _keeps_normal_forms(symmetry, rewriter) else None

    unsigned = _automorphisms(rewriter, polynomials)
    found, random = list(map(signed, unsigned)), Random(0)
    for _ in range(_FURTHER_TRIES * (None in found)):
        factors = random.choices(unsigned, k=random.randint(2, 2 * len(unsigned) + 2))
        found.append(signed(reduce(lambda first, second: [second[x] for x in first], factors)))
    return [own for own in few_generators(filter(None, found)) if _is_symmetry(own, presentation)]


def _is_symmetry(symmetry: Relabelling, presentation: Presentation) -> bool:
    try:
        check_symmetry(symmetry, presentation.problem, presentation.rewriter)
    except Flaw:
        return False
    return True


def inverse(symmetry: Relabelling) -> Relabelling:
    sources = sorted(range(len(symmetry.images)), key=symmetry.images.__getitem__)
    return Relabelling(tuple(sources), tuple(symmetry.flips[x] for x in sources))


def few_generators(elements: Iterable[Relabelling]) -> list[Relabelling]:
    """Of the same group, if signs are ignored; for a large group that is only most likely."""
    distinct, chosen = list({own.images: own for own in elements}.values()), list[Relabelling]()
    group = {tuple(range(len(own.images))) for own in distinct[:1]}
    for element in checkpoints(distinct):
        if element.images not in group:
            chosen.append(element)
            for known in (listed := list(group)):
                new = {tuple(map(own.images.__getitem__, known)) for own in chosen} - group
                listed += new
                group |= new
                if len(group) > _LISTED_ELEMENTS:
                    return min(distinct, chosen[:1] + _random_products(distinct), key=len)
    return chosen


def _random_products(elements: Sequence[Relabelling]) -> list[Relabelling]:
    random = Random(0)
    count = max(_RANDOM_FACTORS, 3 * len(elements))
    return [reduce(composed, random.choices(elements, k=count + k)) for k in range(_RANDOM_GENERATORS + 1)]


def orbit_and_stabilizer(
    start: K, generators: Sequence[Relabelling], act: Callable[[K, Relabelling], K]
) -> tuple[list[K], list[Relabelling]]:
    """The images of something, and generators of the group that keeps it, by Schreier's lemma."""
    if not generators:
        return [start], []
    count = len(generators[0].images)
    reaching, orbit, keeping = {start: Relabelling(tuple(range(count)), (0,) * count)}, [start], []
    for known in checkpoints(orbit):
        for own in generators:
            image, product = act(known, own), composed(reaching[known], own)
            if image in reaching:
                keeping.append(composed(product, inverse(reaching[image])))
            else:
                reaching[image] = product
                orbit.append(image)
    return orbit, few_generators(keeping)


@dataclass(frozen=True, eq=False)
class Symmetries:
    """``flips`` are masks of letters that may be negated together. ``generators`` also permute them."""

    flips: tuple[int, ...]
    generators: tuple[Relabelling, ...] = ()

    @classmethod
    def of(cls, presentation: Presentation, *, signs: bool, permutations: bool) -> Symmetries:
        """Without ``signs``, only a real problem has one: complex conjugation."""
        count, polynomials = len(presentation.rewriter.parties), _polynomials(presentation)
        parities = _signs(presentation.rewriter, ((colour, p, p) for colour, p in polynomials), range(count))
        flips = [own for own in parities.basis(count) if signs or own == 1]
        return cls(tuple(flips), tuple(_permutations(presentation)) if permutations else ())

    @cached_property
    def _letter_classes(self) -> dict[int, int]:
        count = max(self.flips, default=0).bit_length()
        return {x: sum((own >> x & 1) << k for k, own in enumerate(self.flips)) for x in range(count)}

    def class_of(self, word: Word) -> int:
        """The mask of the flips that negate the word. L is 0 on all classes but 0."""
        return reduce(xor, (self._letter_classes.get(x, 0) for x in word), 0)

    @cached_property
    def with_stabilizers(self) -> tuple[Relabelling, ...]:
        """The generators, and those that `Expectations` needs for its base letters."""
        found = list(self.generators)
        to_base = carriers(len(found[0].images), found) if found else {}
        for base in sorted({own.images[x] for x, own in to_base.items()} - {0}):
            _, keeping = orbit_and_stabilizer(base, self.generators, lambda x, own: own.images[x])
            found += keeping
        return tuple({own.images: own for own in reversed(found)}.values())

    def closure(self, words: Iterable[Word], rewriter: Rewriter) -> list[Word]:
        """With all their images, and without the imaginary unit."""
        found = set(listed := list(dict.fromkeys(words)))
        for word in checkpoints(listed):
            for own in self.generators:
                new = set(map(bare, rewriter.normal(tuple(map(own.images.__getitem__, word))))) - found
                listed += new
                found |= new
        return listed
