"""A local search over curves: mend what is broken, one coordinate at a time."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from random import Random
from time import monotonic

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.curve import Coordinate, Curve, SignCondition, conditions, growth
from moment_relax.exact.ratio import Ratio
from moment_relax.model.program import Program
from moment_relax.points.curves.branches import branches, coefficients

MAX_CURVE_DEGREE = 40
"""Coordinates of higher degree in t are not tried: degrees multiply along a chain of equations."""

MAX_CURVE_BITS = 4_000
"""Nor are coordinates that take more room than this: the lengths of coefficients multiply too."""

MAX_ROW_BITS = 20_000
"""Branches are not expanded from a polynomial whose coefficients in t take more room than this."""

EVALUATION_WORK = 6
"""The fixed cost of evaluating a polynomial along a curve, in terms."""

_ZERO = Coordinate(Ratio.term(0))
_PLAIN = [*(Coordinate(Ratio.term(c, k)) for k in (0, 1, 2, -1) for c in (1, -1)), _ZERO]
"""Values that are tried for any coordinate, whatever the branches say."""


@dataclass
class Evaluations:
    """The work left, in terms evaluated. Counting work, not time, makes the search repeatable."""

    work: int
    deadline: float

    def __bool__(self) -> bool:
        return self.work > 0 and monotonic() < self.deadline

    def spend(self, *polynomials: Polynomial) -> None:
        self.work -= sum(len(p.terms) + EVALUATION_WORK for p in polynomials)


class Walk:
    """Turns rough curves into proofs of one program's unboundedness, where it can."""

    def __init__(self, program: Program, budget: Evaluations) -> None:
        self.program, self._budget, self._random = program, budget, Random(0)
        self._conditions = conditions(program)
        self._touching: list[list[int]] = [[] for _ in range(program.size)]
        for number, condition in enumerate(self._conditions):
            for variable in condition.support:
                self._touching[variable].append(number)

    def mend(self, start: Curve, fixed: Collection[int], moves: int) -> Curve | None:
        """A proof within so many changes of the coordinates that are not fixed, or None."""
        curve, changed, idle = list(start), list(fixed), set(fixed)
        broken = {k for k, condition in enumerate(self._conditions) if not self._holds(condition, curve)}
        while broken or self._growth(curve) >= 0:
            target = self._conditions[self._random.choice(sorted(broken))] if broken else None
            support = target.support if target else range(self.program.size)
            choices = [v for v in support if v not in changed] or [v for v in support if v not in idle]
            if not (choices and moves and self._budget):
                return None
            variable, moves = self._random.choice(choices), moves - 1
            changed.append(variable)
            idle.add(variable)
            if (move := self._best_move(curve, variable, target)) is not None:
                curve[variable] = move[0]
                broken = broken.difference(self._touching[variable]) | move[1]
                idle = {*fixed, variable}
        return curve

    def _best_move(
        self, curve: Curve, variable: int, target: SignCondition | None
    ) -> tuple[Coordinate, set[int]] | None:
        """The value that mends the target, or else lowers the objective, and what it leaves broken."""
        trial, moves = list(curve), []
        before = self._growth(curve) if target is None else None
        candidates = {
            (c.root and c.root.text(), c.ratio.text()): c
            for c in self._candidates(curve, variable, target)
            if c.ratio.degree <= MAX_CURVE_DEGREE and c.ratio.bits <= MAX_CURVE_BITS
        }
        for candidate in candidates.values():
            trial[variable] = candidate
            if not self._budget:
                break
            if target is not None and not self._holds(target, trial):
                continue
            after = self._growth(trial)
            if before is None or after < before:
                broken = {k for k in self._touching[variable] if not self._holds(self._conditions[k], trial)}
                rank = (len(broken), max(after, -1), candidate.root is not None, self._random.random())
                moves.append((rank, candidate, broken))
        return min(moves, key=lambda move: move[0])[1:] if moves else None

    def _candidates(self, curve: Curve, variable: int, target: SignCondition | None) -> Iterator[Coordinate]:
        if target is not None and target.signs == (0,):
            yield _ZERO
            yield from branches(self._row(target.polynomials[0], curve, variable), between=False)
            return
        yield from _PLAIN
        row = self._row(self.program.objective, curve, variable)
        yield from branches([ratio * k for k, ratio in enumerate(row)][1:], between=False)
        if len(row) > 1 and not target:
            yield from branches(row, between=True)
        for number in self._touching[variable]:
            for polynomial in _guides(self._conditions[number]):
                if self._budget:
                    yield from branches(self._row(polynomial, curve, variable), between=True)

    def _row(self, polynomial: Polynomial, curve: Curve, variable: int) -> list[Ratio]:
        row = coefficients(polynomial, curve, variable)
        self._budget.spend(polynomial)
        self._budget.work -= EVALUATION_WORK * len(row) ** 2
        return row if sum(ratio.bits for ratio in row if ratio) <= MAX_ROW_BITS else []

    def _holds(self, condition: SignCondition, curve: Curve) -> bool:
        self._budget.spend(*condition.polynomials)
        return condition.holds(curve)

    def _growth(self, curve: Curve) -> float:
        self._budget.spend(self.program.objective, self.program.denominator)
        return growth(self.program, curve)


def _guides(condition: SignCondition) -> Iterator[Polynomial]:
    """Polynomials whose zeros bound the condition: for a matrix, its small principal minors."""
    if (matrix := condition.matrix) is None:
        yield from condition.polynomials
        return
    for i, row in enumerate(matrix):
        yield row[i]
        yield from (row[i] * matrix[j][j] - row[j] * row[j] for j in range(i) if row[j])
