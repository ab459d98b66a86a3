"""Deductions about where the feasible points are.

A deduction holds facts, which are polynomials that are >= 0, and a range for each variable. It changes only
by rules (`exact.rules`) that are sound whatever their arguments, and it records them. So the search that
picks the rules need not be trusted, and a certificate's steps are made from the record.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from flint import fmpq

from moment_relax.algebra.intervals import Interval, intersection
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.box import Box
from moment_relax.exact.rows import Inequality
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import require


class NoPoint(Exception):
    """The facts contradict each other."""


@dataclass(frozen=True, eq=False)
class Enclosure:
    """``box`` holds every feasible point whose value is at most ``cutoff``, or every one if that is None.

    ``derivation`` is the proof: stages that each go on from the box of the one before. A stage is a
    `Record`, or one of the larger arguments in `proofs.certificates.data`.
    """

    program: Program
    box: Box
    cutoff: fmpq | None = None
    derivation: tuple[object, ...] = ()

    @classmethod
    def whole(cls, program: Program) -> Enclosure:
        return cls(program, Box.whole(program.size))

    def then(self, stage: object, box: Box, cutoff: fmpq | None) -> Enclosure:
        """The enclosure after one more stage, which holds below its own cutoff."""
        cutoffs = [value for value in (self.cutoff, cutoff) if value is not None]
        return Enclosure(self.program, box, min(cutoffs, default=None), (*self.derivation, stage))


class Conclusion(NamedTuple):
    """What a rule gives: new facts, and for some variables an interval, or None if no value is possible."""

    facts: Sequence[Polynomial] = ()
    ranges: Iterable[tuple[int, Interval | None]] = ()


class Rule(Protocol):
    def conclude(self, known: Deduction) -> Conclusion: ...


class Step(NamedTuple):
    """One use of a rule, and the ranges that were kept from it."""

    rule: Rule
    ranges: tuple[tuple[int, Interval], ...]


@dataclass(frozen=True)
class Record:
    """The steps of one deduction."""

    steps: tuple[Step, ...]


class Deduction:
    """What holds at every feasible point of the start whose value is at most ``cutoff``.

    Besides ``facts`` and ``ranges``: variable i equals ``images[i]``, and the fact numbered by a key of
    ``squares`` is at least the weighted sum of the squares listed there.
    """

    def __init__(self, start: Enclosure) -> None:
        self.program, self.ranges = start.program, start.box.ranges
        self.cutoff: fmpq | None = None
        self.facts: list[Polynomial] = []
        self.images = tuple(map(Polynomial.variable, range(self.program.size)))
        self.eliminated: frozenset[int] = frozenset()
        self.squares: dict[int, tuple[tuple[int, fmpq, Polynomial], ...]] = {}
        self._start, self._empty = start, start.box.empty
        self._numbers: dict[Polynomial, int] = {}
        self._rows: dict[int, Inequality] = {}
        self._steps: list[Step] = []

    def fact(self, number: int) -> Polynomial:
        require(0 <= number < len(self.facts), "a step uses a fact that does not exist")
        return self.facts[number]

    def row(self, number: int) -> Inequality:
        if number not in self._rows:
            self._rows[number] = Inequality(self.fact(number))
        return self._rows[number]

    def number(self, fact: Polynomial) -> int:
        """The number that a fact has, or that it will get."""
        return self._numbers.get(fact, len(self.facts))

    def apply(self, rule: Rule, choose: Callable[[int, Interval], Interval | None]) -> list[int]:
        """Take what a rule concludes, and return the numbers of its facts. Raises `NoPoint`.

        Args:
            choose: Given a variable and its narrowed range, the range to keep, which must hold that one.
        """
        checkpoint()
        conclusion, kept = rule.conclude(self), []
        try:
            for variable, interval in list(conclusion.ranges):
                old = self.ranges[variable]
                if interval is None or (implied := intersection(old, interval)) is None:
                    raise NoPoint
                if implied != old and (new := choose(variable, implied)) is not None:
                    require(intersection(new, implied) == implied, "a step narrows a range too far")
                    self.ranges[variable] = intersection(old, new) or old
                    kept.append((variable, new))
            numbers = list(map(self.learn, conclusion.facts))
        except NoPoint:
            self._empty = True
            raise
        finally:
            if kept or self._empty or conclusion.facts or not conclusion.ranges:
                self._steps.append(Step(rule, tuple(kept)))
        return numbers

    def learn(self, fact: Polynomial) -> int:
        if fact.degree == 0 and fact.coefficient(()) < 0:
            raise NoPoint
        number = self._numbers.setdefault(fact, len(self.facts))
        if number == len(self.facts):
            self.facts.append(fact)
        return number

    def box(self) -> Box:
        return Box.nowhere(len(self.ranges)) if self._empty else Box.of(self.ranges)

    def enclosure(self) -> Enclosure:
        return self._start.then(Record(tuple(self._steps)), self.box(), self.cutoff)
