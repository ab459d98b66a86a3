"""What is known at one place in a proof.

A scope is a set of real points, the *remaining* ones. At first these are all feasible points. A step may only
- add a fact or a range that holds at every remaining point,
- add variables that have a value at every remaining point,
- set points aside whose objective is at least a cutoff, or
- leave points for a later branch.
When no point remains and no branch waits, the least cutoff is a lower bound of the objective.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from flint import fmpq

from .flaws import item, require, spend
from .format import ONE, UNIT, Definition, Outside, Polynomial, PolynomialMatrix
from .intervals import WHOLE_LINE, End, Interval, intersection, is_empty
from .polynomials import ZERO, words


class Sign(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    POSITIVE = 2


class Signed(NamedTuple):
    polynomial: Polynomial
    sign: Sign


class Progression(NamedTuple):
    """The numbers ``offset + step * k`` for whole k. The step is positive."""

    offset: fmpq
    step: fmpq

    def floor(self, value: fmpq) -> fmpq:
        spend(words(value) * words(self.step))
        return self.offset + ((value - self.offset) / self.step).floor() * self.step

    def ceiling(self, value: fmpq) -> fmpq:
        return below if (below := self.floor(value)) == value else below + self.step


WHOLE_NUMBERS = Progression(ZERO, ONE)

WeightedSquares = tuple[tuple[fmpq, Polynomial], ...]

Judge = Callable[[Outside, "Scope"], None]
"""Decides on a step that is outside this checker, and raises `Flaw` to refuse it."""


class Scope:
    """The objective is ``objective / denominator``, and the denominator is positive.

    Attributes:
        facts: Each is a polynomial with its sign, or a matrix that is positive semidefinite.
        ranges: An interval for each variable.
        grids: For some variables, a grid that holds their values.
        has_integers: Whether it began with some grids.
        formulas: For each variable that a step has defined, its polynomial.
        restated: For a defined variable and the number of a piece, a rest and weighted squares that add up
            to that piece.
        products: For some variables, the two whose product they are.
        bound: The least cutoff so far.
        is_empty: No point remains in this branch.
        waiting: For each later branch, its ranges and the number of facts that hold in it.
        longest: The most words that the end of a range has had, which every use of the box may cost.
        taken: The kinds of step so far.
    """

    def __init__(self, size: int, facts: list[Signed | PolynomialMatrix], judge: Judge) -> None:
        spend(size + len(facts))
        self.facts, self.judge = facts, judge
        self.stated = size, len(facts)
        self.objective: Polynomial = {}
        self.denominator: Polynomial = UNIT
        self.ranges: list[Interval] = [WHOLE_LINE] * size
        self.definitions: dict[int, Definition] = {}
        self.formulas: dict[int, Polynomial] = {}
        self.restated: dict[tuple[int, int], tuple[Polynomial, WeightedSquares]] = {}
        self.grids: dict[int, Progression] = {}
        self.has_integers = False
        self.products: dict[int, tuple[int, int]] = {}
        self.bound: End = None
        self.is_empty = False
        self.waiting: list[tuple[list[Interval], int, dict[int, Interval]]] = []
        self.longest = 1
        self.taken: set[type] = set()

    def fact(self, number: int) -> Signed:
        found = item(self.facts, number, "fact")
        require(isinstance(found, Signed), "a matrix stands where a polynomial must")
        return found  # type: ignore[return-value]

    def matrix(self, number: int) -> PolynomialMatrix:
        found = item(self.facts, number, "fact")
        require(not isinstance(found, Signed), "a polynomial stands where a matrix must")
        return found  # type: ignore[return-value]

    def positive(self, number: int) -> Polynomial:
        require(self.fact(number).sign is Sign.POSITIVE, "a fact is not known to be positive")
        return self.fact(number).polynomial

    def zero(self, number: int) -> Polynomial:
        require(self.fact(number).sign is Sign.ZERO, "a fact is not an equation")
        return self.fact(number).polynomial

    def range(self, variable: int) -> Interval:
        return item(self.ranges, variable, "variable")

    def definition(self, variable: int) -> Definition:
        require(variable in self.definitions, "a variable has no definition")
        return self.definitions[variable]

    def learn(self, polynomial: Polynomial, sign: Sign = Sign.NONNEGATIVE) -> None:
        self.facts.append(Signed(polynomial, sign))

    def new_variable(self) -> int:
        self.require_no_branches()
        self.ranges.append(WHOLE_LINE)
        return len(self.ranges) - 1

    def require_no_branches(self) -> None:
        """For a change that `next_branch` does not undo."""
        require(not self.waiting, "a variable is introduced while a branch waits")

    def restrict(self, variable: int, interval: Interval) -> None:
        low, high = intersection(self.ranges[variable], interval)
        if grid := self.grids.get(variable):
            low, high = None if low is None else grid.ceiling(low), None if high is None else grid.floor(high)
        self.ranges[variable] = low, high
        self.longest = max(self.longest, words(low or ONE), words(high or ONE))
        self.is_empty |= is_empty((low, high))

    def branch(self, first: dict[int, Interval], second: dict[int, Interval]) -> None:
        """Each remaining point lies in the first ranges or in the second."""
        spend(len(self.ranges) // 4)
        self.waiting.append((list(self.ranges), len(self.facts), second))
        for variable, interval in first.items():
            self.restrict(variable, interval)

    def next_branch(self) -> None:
        self.ranges, count, ranges = self.waiting.pop()
        del self.facts[count:]
        self.is_empty = False
        for variable, interval in ranges.items():
            self.restrict(variable, interval)
