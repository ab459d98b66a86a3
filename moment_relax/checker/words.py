"""Polynomials in operators: their words in normal form, and which expectations may be taken to be equal.

A word is a product of letters, in the order written. Letter 0 is the imaginary unit, so all coefficients are
real. L(p) is the real part of the expectation of p.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby

from flint import fmpq

from .flaws import require, spend
from .format import ONE, Indices, OperatorProblem, Polynomial, Relabelling
from .polynomials import ZERO, length, words

Word = tuple[int, ...]

IMAGINARY: Word = (0,)

_Terms = list[tuple[int, Word, fmpq]]
"""Each is a power of the imaginary unit, times a word without it, times a number."""


def bare(word: Word) -> Word:
    """Without the imaginary unit in front."""
    return word[1:] if word and not word[0] else word


def rank(word: Word) -> tuple[int, Word, int]:
    """Words are ordered by their length, and then as in a dictionary."""
    letters = bare(word)
    return len(letters), letters, len(word)


def collected(terms: Iterable[tuple[Word, fmpq]]) -> Polynomial:
    total: Polynomial = {}
    for word, value in terms:
        if word in total and (value := total[word] + value).height_bits() > 1024:
            spend(words(value) ** 2)
        total[word] = value
    return {word: value for word, value in total.items() if value}


def concatenated(left: Polynomial, right: Polynomial) -> Polynomial:
    """The product, with nothing rewritten."""
    spend(length(left) * length(right))
    return collected((a + b, c * d) for a, c in left.items() for b, d in right.items())


def relabelled(polynomial: Polynomial, symmetry: Relabelling) -> Polynomial:
    image, flip = symmetry.images.__getitem__, symmetry.flips.__getitem__
    return {tuple(map(image, w)): -c if sum(map(flip, w)) % 2 else c for w, c in polynomial.items()}


def composed(first: Relabelling, second: Relabelling) -> Relabelling:
    spend(1 + len(first.images) // 10)
    flips = [(own + second.flips[image]) % 2 for image, own in zip(*first, strict=True)]
    return Relabelling(tuple(map(second.images.__getitem__, first.images)), tuple(flips))


class Rewriter:
    """Each of its steps is an identity, so it need not reach the same form from all equal words."""

    def __init__(self, problem: OperatorProblem) -> None:
        self.adjoints: Indices = (0, *(own.adjoint for own in problem.letters))
        self.parties: Indices = (-1, *(own.party for own in problem.letters))
        self.rules: dict[Word, Polynomial] = {}
        self._lengths: set[int] = set()
        self._known: dict[Word, _Terms] = {}

    def add_rule(self, relation: Polynomial) -> Word:
        """Solve the relation for its highest word, which is returned."""
        relation = self.reduced(relation)
        highest = bare(max(relation, key=rank, default=()))
        require(highest, "a rule has no word to rewrite")
        real, imaginary = relation.pop(highest, ZERO), relation.pop(IMAGINARY + highest, ZERO)
        square = real**2 + imaginary**2
        negated_inverse = {(): -real / square, IMAGINARY: imaginary / square}
        self.rules[highest] = self.reduced(concatenated(negated_inverse, relation))
        self._lengths.add(len(highest))
        self._known.clear()
        return highest

    def adjoint(self, polynomial: Polynomial) -> Polynomial:
        """With nothing rewritten."""
        other = self.adjoints.__getitem__
        return {tuple(map(other, w[::-1])): -c if w.count(0) % 2 else c for w, c in polynomial.items()}

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        spend(length(polynomial))
        return collected((w, c * d) for word, c in polynomial.items() for w, d in self.normal(word).items())

    def normal(self, word: Word) -> Polynomial:
        """The letters are sorted by their parties, and each party's word is rewritten."""
        party = self.parties.__getitem__
        ordered = sorted(word, key=party)
        if len(set(map(party, word))) == len(word) and 1 not in self._lengths:
            return {tuple(ordered): ONE}
        turns, joined, value, sums = word.count(0), Word(), ONE, list[_Terms]()
        for _, letters in groupby(ordered[turns:], party):
            own = self._rewritten(tuple(letters))
            if len(own) == 1 and not sums:  # the usual case
                turns, joined, value = turns + own[0][0], joined + own[0][1], value * own[0][2]
            else:
                sums.append(own)
        if not sums:
            return {IMAGINARY * (turns % 2) + joined: -value if turns % 4 > 1 else value}
        terms = [(turns, joined, value)]
        for own in sums:
            spend(sum(words(c) for _, _, c in terms) * sum(words(d) for _, _, d in own))
            terms = [(j + k, a + b, c * d) for j, a, c in terms for k, b, d in own]
        return collected([(IMAGINARY * (k % 2) + w, -c if k % 4 > 1 else c) for k, w, c in terms])

    def _rewritten(self, word: Word) -> _Terms:
        if (known := self._known.get(word)) is None:
            spend(1 + len(word) ** 2 * len(self._lengths) // 32)
            known = self._known[word] = self._by_first_rule(word)
        return known

    def _by_first_rule(self, word: Word) -> _Terms:
        for start in range(len(word)):
            for size in sorted(self._lengths):
                if (rule := self.rules.get(word[start : start + size])) is not None:
                    whole = {word[:start] + w + word[start + size :]: c for w, c in rule.items()}
                    reduced = self.reduced(whole)
                    spend(sum(words(c) ** 2 for c in reduced.values()))
                    return [(w.count(0), bare(w), c) for w, c in reduced.items()]
        return [(0, word, ONE)]


class Expectations:
    """L on words in normal form, if it is the same for an operator, its adjoint and its images.

    An orbit can be very large. So only those of its words are visited that have a *base* letter, the lowest
    one of an orbit of letters.
    """

    def __init__(self, rewriter: Rewriter, symmetries: Sequence[Relabelling] = ()) -> None:
        self.rewriter, self.symmetries = rewriter, symmetries
        self._first: dict[Word, Polynomial] = {}
        self._moments: dict[Word, Polynomial] = {}
        self.to_base = carriers(len(rewriter.parties), symmetries) if symmetries else {}
        self._bases = {letter: own.images[letter] for letter, own in self.to_base.items()}
        self._fixing = {b: [s for s in symmetries if s.images[b] == b] for b in set(self._bases.values())}

    def of(self, polynomial: Polynomial) -> Polynomial:
        """L of any polynomial, in terms of L of as few words as are found."""
        reduced = self.rewriter.reduced(polynomial)
        return collected((w, c * d) for word, c in reduced.items() for w, d in self.moment(word).items())

    def moment(self, word: Word) -> Polynomial:
        if (known := self._moments.get(word)) is None:
            first = self._first_of_orbit(word)
            if word in first:
                known = self._by_adjoint(word)
            else:
                known = {w: c * d for own, c in first.items() for w, d in self.moment(own).items()}
            self._moments[word] = known
        return known

    def _by_adjoint(self, word: Word) -> Polynomial:
        """L(word) = L(its adjoint), solved for L(word) if that is the highest word in this equation."""
        adjoint = self.rewriter.reduced(self.rewriter.adjoint({word: ONE}))
        others = collected((w, c * d) for v, c in adjoint.items() for w, d in self._first_of_orbit(v).items())
        if not (share := 1 - others.pop(word, ZERO)) or any(rank(w) > rank(word) for w in others):
            return {word: ONE}
        spend(sum(length(self.moment(v)) * words(c / share) for v, c in others.items()))
        return collected((w, c * d / share) for v, c in others.items() for w, d in self.moment(v).items())

    def _image(self, word: Word, value: fmpq, symmetry: Relabelling) -> list[tuple[Word, fmpq]]:
        """That of a multiple of a word, if it is a multiple of one word."""
        spend(1 + len(word) // 8 + value.height_bits() // 64)
        image = self.rewriter.normal(tuple(map(symmetry.images.__getitem__, word)))
        if sum(map(symmetry.flips.__getitem__, word)) % 2:
            value = -value
        return [(w, value * c) for w, c in image.items()] if len(image) == 1 else []

    def _first_of_orbit(self, word: Word) -> Polynomial:
        """A multiple of the orbit's lowest word with the same L; or 0, if the orbit has two such
        multiples."""
        if not self.symmetries or not (letters := bare(word)):
            return {word: ONE}
        if word in self._first:
            return self._first[word]
        base = min(map(self._bases.__getitem__, letters))
        pending = []
        for letter in letters:
            for image, value in self._image(word, ONE, self.to_base[letter]) * (self._bases[letter] == base):
                if image in self._first:
                    return {w: value * c for w, c in self._first[image].items()}
                pending.append((image, value))
        orbit: Polynomial = {}  # L(word) = orbit[image] * L(image)
        is_zero = False
        for image, value in (pending := pending or [(word, ONE)]):
            if image in orbit:
                is_zero = is_zero or orbit[image] != value
            elif image not in self._first:
                orbit[image] = value
                for symmetry in self._fixing[base]:
                    pending += self._image(image, value, symmetry)
        lowest = min(orbit, key=rank)
        for image, value in orbit.items():
            self._first[image] = {} if is_zero else {lowest: orbit[lowest] / value}
        return {} if is_zero else {lowest: orbit[lowest]}


def carriers(count: int, symmetries: Sequence[Relabelling]) -> dict[int, Relabelling]:
    """For each letter, a product of the symmetries that maps it to the lowest letter of its orbit."""
    sources: dict[int, list[tuple[int, Relabelling]]] = defaultdict(list)
    for symmetry in symmetries:
        for letter, image in enumerate(symmetry.images):
            sources[image].append((letter, symmetry))
    identity, found = Relabelling(tuple(range(count)), (0,) * count), dict[int, Relabelling]()
    for base in range(count):
        orbit = [] if base in found else [base]
        found.setdefault(base, identity)
        for image in orbit:
            for letter, symmetry in sources[image]:
                if letter not in found:
                    found[letter] = composed(symmetry, found[image])
                    orbit.append(letter)
    return found
