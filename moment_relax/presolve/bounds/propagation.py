"""Interval propagation: each inequality narrows its variables, which wakes the inequalities they share."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from functools import partial
from itertools import count

from flint import fmpq

from moment_relax.algebra.intervals import Interval, intersection, rounded
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.deduction import Deduction, Rule
from moment_relax.exact.rules import Propagation
from moment_relax.runtime.clock import checkpoints

LONG_BITS = 400
"""A stated end longer than this is set aside for the result, and the rules see it rounded."""
PROGRESS = fmpq(1, 50)
"""A step that gains less than this share of the width wakes no other row."""
VISITS = 12
"""Visits to one row; slow geometric convergence is cut off here."""
LARGE_ROW = 600
"""A row of greater cost is visited only while one of its variables is unbounded, or when it is linear
or separable: term-by-term enclosures of so many products are too wide to gain anything."""
WORK = 100_000
"""The total cost of all visits, about a second."""
RULE_WORK = 400_000
"""Products of short numbers in all the rules that transform a row, also about a second."""
LEAPS = 2
"""How often the one end of an unbounded range may grow more than fourfold. An end that keeps doing so
is running away, as it does on an empty set, and would be a useless place to centre a relaxation."""


class Propagator:
    """Chooses which rules to apply to a `Deduction`, which checks and records them. Facts are numbers."""

    def __init__(self, known: Deduction, large_row: int = LARGE_ROW) -> None:
        self.known, self.ranges, self.large_row = known, known.ranges, large_row
        self.rows: list[int] = []
        self._long_bounds: list[int] = []
        self._rows_of: list[list[int]] = [[] for _ in self.ranges]
        self._visits: dict[int, int] = {}
        self._queue: list[tuple[int, int, int]] = []
        self._clock = count()
        self._waiting: set[int] = set()
        self._work = 0
        self._rule_work = 0
        self._leaps = [0] * len(self.ranges)

    def afford(self, work: int) -> bool:
        """Whether a rule may do this much work, which is then counted."""
        is_affordable = self._rule_work + work <= RULE_WORK
        self._rule_work += work * is_affordable
        return is_affordable

    def is_bounded(self, variables: Iterable[int]) -> bool:
        return all(end is not None for variable in variables for end in self.ranges[variable])

    def infinite_ends(self) -> int:
        return sum(end is None for interval in self.ranges for end in interval)

    def infer(self, rule: Rule, *, exact: bool = False) -> list[int]:
        """Apply a rule, with the ends that it gives rounded unless ``exact``. Returns its new facts."""
        return self.known.apply(rule, partial(self._choose, exact=exact))

    def add(self, facts: Iterable[int]) -> None:
        """Take in stated facts and propagate. A plain bound on one variable is kept exactly."""
        for fact in checkpoints(facts):
            polynomial = self.known.facts[fact]
            if _is_bound(polynomial):
                end = polynomial.coefficient(()) / polynomial.terms[polynomial.support]
                is_short = end.height_bits() <= LONG_BITS
                self._long_bounds += [] if is_short else [fact]
                self.infer(Propagation(fact), exact=is_short)
            elif polynomial.degree and fact not in self._visits:
                self.rows.append(fact)
                self._visits[fact] = 0
                for variable in polynomial.support:
                    self._rows_of[variable].append(fact)
                self._wake(fact)
        self._propagate()

    def derive(self, facts: Iterable[int]) -> None:
        """Like `add`, for consequences: their bounds on one variable are rounded like any derived end."""
        others = []
        for fact in facts:
            if _is_bound(self.known.facts[fact]):
                self.infer(Propagation(fact))
            else:
                others.append(fact)
        self.add(others)

    def finish(self) -> None:
        for fact in self._long_bounds:
            self.infer(Propagation(fact), exact=True)

    def _choose(self, variable: int, implied: Interval, *, exact: bool) -> Interval | None:
        """The range to keep for a variable that is shown to lie in ``implied``; None for the old one."""
        old = self.ranges[variable]
        new = implied if exact else intersection(old, rounded(implied)) or old
        if not exact and _is_leap(old, new):
            self._leaps[variable] += 1
            if self._leaps[variable] > LEAPS:
                return None
        if _is_progress(old, new):
            for fact in self._rows_of[variable]:
                self._wake(fact)
        return None if new == old else new

    def _wake(self, fact: int) -> None:
        """Cheap and fresh rows go first, then the latest: sweeps along a chain alternate in direction."""
        if fact not in self._waiting and self._visits[fact] < VISITS:
            self._waiting.add(fact)
            urgency = self.known.row(fact).cost * (1 + self._visits[fact])
            heapq.heappush(self._queue, (urgency, -next(self._clock), fact))

    def _propagate(self) -> None:
        while self._queue:
            fact = heapq.heappop(self._queue)[-1]
            self._waiting.remove(fact)
            row = self.known.row(fact)
            if row.cost > self.large_row and row.mixed and self.is_bounded(row.pure):
                continue
            if self._work <= WORK or self._visits[fact] == 0:
                self._visits[fact] += 1
                self._work += row.cost
                self.infer(Propagation(fact))


def _is_bound(polynomial: Polynomial) -> bool:
    return polynomial.degree == 1 and len(polynomial.support) == 1


def _is_leap(old: Interval, new: Interval) -> bool:
    return any(end is None for end in new) and any(
        before is not None and after is not None and 0 < 4 * abs(before) < abs(after)
        for before, after in zip(old, new, strict=True)
    )


def _is_progress(old: Interval, new: Interval) -> bool:
    low, high = old
    for before, after in zip(old, new, strict=True):
        if after is None:
            continue
        if before is None:
            return True
        size = abs(before) if low is None or high is None else high - low
        if abs(after - before) > PROGRESS * size:
            return True
    return False
