"""Bounds of the norms of operators, from the constraints that limit them."""

from __future__ import annotations

from collections import defaultdict
from math import prod

from flint import fmpq

from .flaws import spend
from .format import ONE, Indices, OperatorProblem, Polynomial
from .polynomials import ZERO, length, scaled, summed, words
from .words import Word

_PASSES, _DOUBLINGS, _BISECTIONS = 4, 500, 12

Powers = dict[int, fmpq]
"""The coefficient of each power of one letter x. For any x, x* x counts as its square."""


class Norms:
    """Each fact g has Re <v, g v> >= 0 for all unit vectors v. So its part in one letter is at least minus
    the greatest value of the rest."""

    def __init__(self, problem: OperatorProblem) -> None:
        self._adjoints: Indices = (0, *(own.adjoint for own in problem.letters))
        self.of_letters: dict[int, fmpq] = {0: ONE}
        self._highest: dict[tuple[int, bool], fmpq] = {}  # of a Hermitian x (True), and of -x
        equations = list(problem.relations)
        for h in problem.relations:  # a power that is odd becomes even
            if len(letters := {x for word in h for x in word}) == 1 and max(map(len, h)) % 2:
                equations.append({(*word, *letters): c for word, c in h.items()})
        facts = [*equations, *(scaled(h, -1) for h in equations), *problem.inequalities]
        for _ in range(_PASSES):
            for fact in facts:
                if any(self.of_letters.get(x, 2) > 1 for word in fact for x in word):
                    self._use(fact)

    def of_word(self, word: Word) -> fmpq | None:
        if not all(x in self.of_letters for x in word):
            return None
        spend(1 + sum(words(self.of_letters[x]) for x in word) ** 2 // 64)
        return prod(map(self.of_letters.__getitem__, word), start=ONE)

    def _greatest(self, word: Word, value: fmpq) -> fmpq | None:
        """An upper bound of one term."""
        if not word:
            return value
        if len(word) == 1 and (word[0], value > 0) in self._highest:
            return abs(value) * self._highest[word[0], value > 0]
        is_square = len(word) % 2 == 0 and 0 not in word and word == self._adjoint(word)
        norm = ZERO if is_square and value < 0 else self.of_word(word)
        return None if norm is None else abs(value) * norm

    def _adjoint(self, word: Word) -> Word:
        return tuple(self._adjoints[x] for x in reversed(word))

    def _use(self, fact: Polynomial) -> None:
        spend(5 * length(fact))
        parts: dict[int, Powers] = defaultdict(dict)
        tops: dict[int, list[fmpq | None]] = defaultdict(
            list
        )  # for the part in each letter; 0 has the others
        for word, value in fact.items():
            is_power = word == self._adjoint(word) and (len(set(word)) == 1 or len(word) == 2)
            tops[letter := word[-1] if is_power else 0].append(self._greatest(word, value))
            if letter:
                parts[letter][len(word)] = value
        for letter, part in parts.items():
            if part.keys() == {1, 2} and part[2] < 0:
                tops[letter] = [part[1] ** 2 / (-4 * part[2])]
        known = {x: summed(own) for x, own in tops.items() if None not in own}  # type: ignore[arg-type]
        total = summed(known.values())
        for letter, part in parts.items():
            if len(known) - (letter in known) == len(tops) - 1:
                self._limit(letter, part, total - known.get(letter, ZERO))

    def _limit(self, letter: int, part: Powers, rest: fmpq) -> None:
        """From part + rest >= 0."""
        power, norm = max(part), None
        if power == 1:
            side, end = (letter, part[1] < 0), rest / abs(part[1])
            self._highest[side] = min(end, self._highest.get(side, end))
            if (letter, part[1] > 0) in self._highest:
                norm = max(self._highest[letter, True], self._highest[letter, False], ZERO)
        elif power % 2 == 0 and part[power] < 0:
            lower = {k: abs(c) for k, c in part.items() if k < power} | {0: max(rest, ZERO)}
            norm = _above_root(-part[power], power, lower) if any(lower.values()) else ZERO
        if norm is not None:
            for own in (letter, self._adjoints[letter]):
                self.of_letters[own] = min(norm, self.of_letters.get(own, norm))


def _above_root(leading: fmpq, power: int, lower: Powers) -> fmpq | None:
    """A short number r > 0 at which leading r^power is at least the sum of the lower terms. So it is
    beyond."""

    def excess(r: fmpq) -> fmpq:
        spend(
            (length({(k,): c for k, c in lower.items()}) + words(leading))
            * (1 + power * r.height_bits() // 256)
        )
        return leading * r**power - summed(c * r**k for k, c in lower.items())

    high = ONE
    if not excess(high):
        return high
    for _ in range(_DOUBLINGS):
        if excess(high) < 0:
            high *= 2
        elif excess(high / 2) >= 0:
            high /= 2
        else:
            break
    low = high / 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return high if excess(high) >= 0 else None
