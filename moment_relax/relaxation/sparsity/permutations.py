"""Finds the signed permutations of the variables that leave a program as it is. The proofs check them.

They are the automorphisms of a coloured graph, with a vertex for each variable, its negative, each power of
those, each monomial and polynomial, and one for all terms of a polynomial that share a coefficient.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.interface import Keys
from moment_relax.algebra.monomials import keys, stack
from moment_relax.algebra.permutations import Group, Permutation, components
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, powers
from moment_relax.model.program import Program
from moment_relax.relaxation.sparsity.symmetry import sign_symmetry
from moment_relax.runtime.clock import checkpoint, checkpoints

_MOST_VARIABLES, _MOST_TERMS = 400, 200_000

MOST_WAYS = 400_000
"""The most ways to write all terms in the variables and their negatives."""

_MOST_CLASSES = 16
"""Of twins, where a variable without one counts as a class. More would leave no small relaxation."""

_LARGEST_ORDER = 10**100

_FEW_GENERATORS, _PASSES, _IDLE_TRIES = 3, 8, 4
"""More generators than the first are replaced by random products, each from the second many passes through
them, until the third many in a row have joined no orbits."""

_EQUATION = -1


def _polynomials(program: Program) -> list[tuple[int, Polynomial]]:
    """Each with a colour, which only those share that may trade places."""
    entries = [entry for matrix in program.matrices for row in matrix for entry in row]
    integers = Polynomial({(variable, variable): 1 for variable in program.integers})
    return [
        *((_EQUATION, h) for h in program.equations),
        *((0, g) for g in program.inequalities),
        *enumerate([program.objective, program.denominator, integers, *entries], 1),
    ]


def _scrambled(marks: Keys) -> Keys:
    marks = (marks ^ (marks >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return marks ^ (marks >> np.uint64(29))


class _HashedTerms:
    """Those of all polynomials, as arrays. The hashes of their ``sizes`` and ``colours`` ignore signs."""

    def __init__(self, size: int, polynomials: Sequence[tuple[int, Polynomial]]) -> None:
        self._distinct = distinct = list(checkpoints(dict.fromkeys(polynomials)))
        self.size, self.exponents = size, stack([p.exponents for _, p in distinct])
        self.owners = np.repeat(np.arange(len(distinct)), [len(p.terms) for _, p in distinct])
        self.colours = _scrambled(np.array([colour - _EQUATION for colour, _ in distinct], dtype=np.uint64))
        self.are_equations = np.array([colour == _EQUATION for colour, _ in distinct])
        self.coefficients = np.concatenate([p.coefficients for _, p in distinct])
        self.sizes = _scrambled(np.abs(self.coefficients).view(np.uint64))

    @cached_property
    def _exact_sizes(self) -> Keys:
        """These also tell coefficients apart that round to the same double."""
        numbers: dict[str, int] = {}
        values = (abs(value) for _, p in checkpoints(self._distinct) for value in p.terms.values())
        return _scrambled(
            np.array([numbers.setdefault(str(own), len(numbers)) + 1 for own in values], np.uint64)
        )

    def fingerprint(self, marks: Keys) -> int:
        """A hash of all polynomials, with these marks in place of the variables."""
        terms = _scrambled(self._exact_sizes + np.append(marks, np.uint64(0))[self.exponents].sum(axis=1))
        wholes = np.zeros(len(self.colours), dtype=np.uint64)
        np.add.at(wholes, self.owners, np.where(self.coefficients < 0, -terms, terms))
        wholes = np.where(self.are_equations, np.minimum(wholes, -wholes), wholes)
        return int(_scrambled(wholes + self.colours).sum())

    def refined(self, marks: Keys, most: int = _MOST_VARIABLES) -> Keys:
        """Colour refinement, on a hash for each variable. It ends early with more than the most colours."""
        size, marks, count = self.size, np.append(marks, np.uint64(0)), 0
        while count < (count := len(np.unique(marks[:size]))) < min(size, most + 1):
            checkpoint()
            marks[size] = 0  # the filler's
            terms, wholes = _scrambled(self.sizes + marks[self.exponents].sum(axis=1)), self.colours.copy()
            np.add.at(wholes, self.owners, terms)
            np.add.at(marks, self.exponents, _scrambled(terms + _scrambled(wholes)[self.owners])[:, None])
            marks = _scrambled(marks)
        return marks[:size]

    def marks_of_signs(self) -> Keys:
        """A hash of how each partial derivative agrees in sign with the others, which no flip changes."""
        term, place = np.nonzero(self.exponents >= 0)
        variables, owners = self.exponents[term, place], _scrambled(self.owners.astype(np.uint64))
        rests = (keys(self.exponents) + owners)[term] - keys(np.arange(self.size)[:, None])[variables]
        places = np.unique(rests, return_inverse=True)[1], variables
        slopes = sparse.csr_array((np.sign(self.coefficients)[term], places), (len(term), self.size))
        return _scrambled(np.abs((slopes.T @ slopes).toarray()).view(np.uint64)).sum(axis=1)


def _likeness(terms: _HashedTerms) -> Indices | None:
    """A label for each variable that every symmetry keeps. None if no two are alike: no graph is needed."""
    marks = terms.refined(np.ones(terms.size, dtype=np.uint64))
    if len(np.unique(marks)) < terms.size:
        marks = terms.refined(marks + terms.marks_of_signs())
    distinct, labels = np.unique(marks, return_inverse=True)
    return labels if len(distinct) < terms.size else None


def _odd(monomial: Monomial) -> list[int]:
    return [x for x, k in powers(monomial) if k % 2]


def _orientations(size: int, polynomials: Sequence[tuple[int, Polynomial]]) -> list[int]:
    """A sign for each variable, such that every symmetry maps ``sign * x`` to another such product; or 0.

    It is that of a weighted sum of the terms which are odd in this variable alone.
    """
    sums = [fmpq(0)] * size
    for colour, polynomial in checkpoints(polynomials):
        terms = [(_odd(monomial), value) for monomial, value in polynomial.terms.items()]
        if colour == _EQUATION:  # its negative must count the same
            weight = sum(value for odd, value in terms if not odd)
        else:
            weight = sum(abs(value) for _, value in terms)
        for odd, value in terms:
            if len(odd) == 1:
                sums[odd[0]] += weight * value
    return [(own > 0) - (own < 0) for own in sums]


class _Graph:
    """Of n variables, the vertex i stands for x[i], and n + i for -x[i].

    A term is written in every way that makes its coefficient positive: ``-x y`` as ``(-x) y`` and ``x (-y)``.
    A variable with an orientation is written in one way only. If there are still too many, each variable
    keeps its sign, and the graph lacks the signed permutations: it is not ``is_whole``.
    """

    def __init__(self, labels: Indices, polynomials: Sequence[tuple[int, Polynomial]]) -> None:
        import igraph

        size = len(labels)
        negatives = [(colour, -h) for colour, h in polynomials if colour == _EQUATION]
        distinct = list(dict.fromkeys([*polynomials, *negatives]))
        signs = _orientations(size, distinct)
        ways = (2 ** sum(not signs[x] for x in _odd(m)) for _, p in checkpoints(distinct) for m in p.terms)
        self.size, self.is_whole = size, all(signs) or sum(ways) <= MOST_WAYS
        self._signs = signs if self.is_whole else [1] * size
        self._vertices: dict[Hashable, int] = {}
        self._palette: dict[Hashable, int] = {}
        self._edges: set[tuple[int, int]] = set()
        self.colours: list[int] = []
        for x, sign in enumerate(self._signs):
            self._vertex(x, ("variable", labels[x], sign))
        for x, sign in enumerate(self._signs):
            self._vertex(size + x, ("variable", labels[x], -sign), x)
        for colour, polynomial in distinct:
            whole = self._vertex(("polynomial", colour, polynomial), ("polynomial", colour))
            for monomial, value in checkpoints(polynomial.terms.items()):
                self._add_term(whole, monomial, value)
        self.graph = igraph.Graph(len(self.colours), sorted(self._edges))
        del self._vertices, self._palette, self._edges

    def _vertex(self, name: Hashable, colour: Hashable, *neighbours: int) -> int:
        if (number := self._vertices.setdefault(name, len(self.colours))) == len(self.colours):
            self.colours.append(self._palette.setdefault(colour, len(self._palette)))
        self._edges.update([(number, other) for other in neighbours])
        return number

    def _add_term(self, whole: int, monomial: Monomial, value: fmpq) -> None:
        ways: list[tuple[int, tuple[int, ...]]] = [(1 if value > 0 else -1, ())]
        for x, k in powers(monomial):
            ways = [(s * t, (*factors, own)) for t, own in self._powers(x, k) for s, factors in ways]
        sign = max(ways)[0]
        colour = "terms", sign, str(abs(value))
        monomials = [self._vertex(("monomial", own), "monomial", *own) for s, own in ways if s == sign]
        self._vertex((whole, colour), colour, whole, *monomials)

    def _powers(self, x: int, k: int) -> list[tuple[int, int]]:
        """The ways to write x^k, each as a sign times a vertex."""
        if k % 2 == 0:
            return [(1, self._vertex(("power", x, k), ("power", k), x, self.size + x))]
        bases = [(sign, x + self.size * (sign < 0)) for sign in (1, -1) if sign != -self._signs[x]]
        return [(sign, self._vertex(("power", base, k), ("power", k), base)) for sign, base in bases]

    def generators(self) -> list[Permutation]:
        found = self.graph.automorphism_group(color=self.colours)
        return [Permutation.of(np.array(own[: self.size])) for own in found]

    @cached_property
    def order(self) -> int:
        return int(self.graph.count_automorphisms(color=self.colours))

    def coloured_by(self, levels: Indices) -> list[int]:
        """The colours under which the automorphisms also keep these numbers, one for each variable."""
        first = np.append(levels, -levels) + np.abs(levels).max() + 1
        others = np.zeros(len(self.colours) - len(first), dtype=np.intp)
        return (np.append(first, others) * (max(self.colours) + 1) + self.colours).tolist()  # type: ignore[no-any-return]


def _fewer(generators: list[Permutation]) -> list[Permutation]:
    """A few that most likely have the same orbits of monomials. Each one costs a pass over all moments."""
    if len(generators) <= _FEW_GENERATORS:
        return generators
    random, size = np.random.default_rng(0), len(generators[0].images)
    labels = pairs = np.arange((2 * size) ** 2)  # of two variables, each with a sign
    chosen: list[Permutation] = []
    idle: list[Permutation] = []
    while len(idle) < _IDLE_TRIES:
        checkpoint()
        factors = random.integers(len(generators), size=_PASSES * len(generators) + random.integers(2))
        own = reduce(Permutation.then, (generators[number] for number in factors))
        signed = np.array(own.images) + size * (np.array(own.signs) < 0)
        signed = np.append(signed, (signed + size) % (2 * size))
        images = (2 * size * signed[:, None] + signed).ravel()
        joined = components(labels.max() + 1, [(labels[pairs], labels[images])])[labels]
        if joined.max() < labels.max():
            chosen, idle, labels = [*chosen, own], [], joined
        else:
            idle.append(own)
    return min(generators, chosen + idle[:1], key=len)


@lru_cache(maxsize=2)
def _terms(program: Program) -> _HashedTerms | None:
    """None if there are too many."""
    if program.size > _MOST_VARIABLES:
        return None
    polynomials = _polynomials(program)
    return (
        _HashedTerms(program.size, polynomials)
        if sum(len(p.terms) for _, p in polynomials) <= _MOST_TERMS
        else None
    )


@lru_cache(maxsize=2)
def twin_classes(program: Program) -> tuple[tuple[int, ...], ...]:
    """The classes of two or more variables of which any two may be swapped, if those leave few others."""
    if (terms := _terms(program)) is None:
        return ()
    labels = terms.refined(np.ones(program.size, dtype=np.uint64), _MOST_CLASSES)
    if len(np.unique(labels)) > _MOST_CLASSES:
        return ()
    marks, classes = keys(np.arange(program.size)[:, None]), list[list[int]]()
    unmoved = terms.fingerprint(marks)

    def are_twins(x: int, y: int) -> bool:
        swapped = marks.copy()
        swapped[[x, y]] = marks[[y, x]]
        return terms.fingerprint(swapped) == unmoved

    for x in checkpoints(range(program.size)):
        if own := next(
            (own for own in classes if labels[own[0]] == labels[x] and are_twins(own[0], x)), None
        ):
            own.append(x)
        elif len(classes) < _MOST_CLASSES:
            classes.append([x])
        else:
            return ()
    return tuple(tuple(own) for own in classes if len(own) > 1)


@lru_cache(maxsize=2)
def _graph(program: Program) -> _Graph | None:
    if (terms := _terms(program)) is None or (labels := _likeness(terms)) is None:
        return None
    return _Graph(labels, _polynomials(program))


@lru_cache(maxsize=2)
def permutation_group(program: Program) -> Group | None:
    """Its signed permutations; None if they only change signs."""
    if (graph := _graph(program)) is None:
        return None
    generators, unmoved = graph.generators(), tuple(range(program.size))
    if all(own.images == unmoved for own in generators):
        return None
    lacking = [] if graph.is_whole else sign_symmetry(program).flipped_signs()
    generators += [Permutation(unmoved, signs) for signs in lacking]
    return Group(tuple(_fewer(generators)), float(min(graph.order * 2 ** len(lacking), _LARGEST_ORDER)))


class OrbitSize(NamedTuple):
    """A point has at least so many different ``images``, with itself; and no more, if that ``is_exact``."""

    images: int
    is_exact: bool


def orbit_size(program: Program, x: Floats, resolution: float, centre: Floats | None = None) -> OrbitSize:
    """The order of the group over that of the point's stabilizer.

    Coordinates within the resolution of each other count as equal. That can only enlarge the stabilizer.
    With a ``centre``, which each permutation must keep, the reflection in it belongs to the group.
    """
    if (graph := _graph(program)) is None:
        return OrbitSize(1, is_exact=False)
    offsets = x if centre is None else x - centre
    sizes, places = np.unique(np.append(np.abs(offsets), 0.0), return_inverse=True)
    is_step = np.diff(sizes) > resolution
    levels = np.append(0, np.cumsum(is_step))[places[:-1]] * np.sign(offsets).astype(np.intp)
    own, reflected = graph.coloured_by(levels), graph.coloured_by(-levels)
    count = graph.order // int(graph.graph.count_automorphisms(color=own))
    if centre is not None and not graph.graph.isomorphic_bliss(graph.graph, color1=own, color2=reflected):
        count *= 2
    return OrbitSize(count, graph.is_whole and bool(is_step.all()))
