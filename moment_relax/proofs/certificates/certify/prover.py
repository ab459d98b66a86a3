"""A proof in the making. Each step goes to the checker at once, which numbers its facts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix
from moment_relax.checker import format, rules
from moment_relax.checker.flaws import WorkLimit
from moment_relax.checker.format import ByVariable, Combine, Narrow, Refute, Sum, Term
from moment_relax.checker.scope import Scope, Sign, Signed
from moment_relax.exact.deduction import Record
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import CertificateData, WithSteps
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import Flaw, require

_WORK, _WORK_PER_NUMBER, _BETWEEN_CHECKPOINTS = 40_000_000, 1000, 5_000


class Ended(Exception):
    """No point remains in the present branch."""


class PacedLimit(WorkLimit):
    """About a minute's work, with the checkpoints that a time limit needs."""

    def __init__(self) -> None:
        super().__init__(_WORK)
        self._since = 0

    def spend(self, work: int) -> None:
        super().spend(work)
        self._since += work
        if self._since > _BETWEEN_CHECKPOINTS:
            self._since = 0
            checkpoint()


def grant_for(data: CertificateData) -> int:
    """Further work for a large certificate, in proportion to its numbers."""
    count = sum(len(p.terms) for p in data.program.polynomials()) + sum(
        own.factor.size for own in data.squares
    )
    count += sum(len(own.face) * len(own.matrix) for own in data.grams)
    count += sum(10 * len(stage.steps) for stage in data.derivation or () if isinstance(stage, Record))
    if (tree := data.tree) is not None:
        count += sum(len(row.form.terms) for row in tree.lifting.rows)
        count += sum(len(p.terms) for p in tree.lifting.definitions)
        steps = [part for n in tree.nodes for own in n.steps for part in getattr(own, "sums", [own])]
        count += sum(10 + (len(own[0]) if hasattr(own[0], "__len__") else 0) for own in steps)
    return _WORK_PER_NUMBER * count


OtherProof = Callable[[Program, fmpq | None], CertificateData | None]
"""Searches for a proof of this bound, or of infeasibility, that needs no exact elimination."""


@dataclass(frozen=True)
class Resources:
    """What a prover may use."""

    limit: WorkLimit
    other_proof: OtherProof | None = None


class Prover:
    """``inequalities``, ``equations`` and ``matrices`` give the numbers of the facts that can be named.

    Attributes:
        denominator: The fact that the objective's denominator is positive, unless that is 1.
        least_denominator: A number, and the fact that the denominator is at least that.
        tolerance: By how much the proof may fall short of its certificate's level.
    """

    def __init__(self, scope: Scope, resources: Resources) -> None:
        self.scope, self.resources = scope, resources
        self.steps: list[format.Step] = []
        self.inequalities: dict[Polynomial, int] = {}
        self.equations: dict[Polynomial, int] = {}
        self.matrices: dict[PolynomialMatrix, int] = {}
        self.denominator: tuple[int, ...] = ()
        self.least_denominator: tuple[fmpq, int] | None = None
        self.tolerance = fmpq(0)

    def name(self, numbers: Iterable[int]) -> None:
        """Let these facts be found by their polynomials."""
        for number in numbers:
            if isinstance(fact := self.scope.facts[number], Signed):
                self.inequalities.setdefault(polynomial := Polynomial(fact.polynomial), number)
                if fact.sign is Sign.POSITIVE:  # as a denominator is, which may also be a constraint
                    self.inequalities[polynomial] = number
                if fact.sign is Sign.ZERO:
                    self.equations.setdefault(polynomial, number)
            else:
                self.matrices.setdefault(tuple(tuple(map(Polynomial, row)) for row in fact), number)

    def take(self, step: format.Step) -> int:
        """The number of the last fact. Raises `Flaw`, which changes nothing, or `Ended`."""
        rules.take(self.scope, step)
        return self._taken(step)

    def _taken(self, step: format.Step) -> int:
        self.steps.append(step)
        if self.scope.is_empty:
            raise Ended
        return len(self.scope.facts) - 1

    def end_with(self, *steps: format.Step) -> None:
        """For steps that are known to end the proof. They are costly, so only the final check takes them."""
        self.steps += steps
        self.scope.is_empty = True

    def polynomial(self, fact: int) -> Polynomial:
        return Polynomial(self.scope.fact(fact).polynomial)

    def claim(self, polynomial: Polynomial, *terms: Term, **fields: Any) -> int:
        """Without terms, that it is nonnegative on the box."""
        return self.take(Sum(terms, polynomial.terms, **fields))

    def combine(self, *parts: tuple[int, fmpq | int]) -> int:
        """Each part is a fact and its weight."""
        used = [(fact, fmpq(weight)) for fact, weight in parts if weight]
        if len(used) == 1 and used[0][1] == 1:
            return used[0][0]
        return self.take(Combine(tuple(fact for fact, _ in used), tuple(weight for _, weight in used)))

    def refute(self, fact: int) -> int:
        return self.take(Refute(fact))

    def narrow(self, fact: int, ranges: Iterable[tuple[int, Interval]], tops: ByVariable = ()) -> None:
        if any(ends := self._new_ends(ranges)):
            self.take(Narrow(fact, *ends, tops))

    def narrow_by_image(self, variable: int, ranges: Iterable[tuple[int, Interval]] | None) -> None:
        """Of a smooth function's variable and its argument; None if the function has no value on the box."""
        if any(ends := self._new_ends(ranges or ())) or ranges is None:
            self.take(format.Image(variable, *ends))

    def _new_ends(self, ranges: Iterable[tuple[int, Interval]]) -> tuple[ByVariable, ByVariable]:
        """The lower and the upper ones that are not known yet."""
        lower, upper = [], []
        for variable, (low, high) in ranges:
            known_low, known_high = self.scope.range(variable)
            if low is not None and (known_low is None or low > known_low):
                lower.append((variable, low))
            if high is not None and (known_high is None or high < known_high):
                upper.append((variable, high))
        return tuple(lower), tuple(upper)

    def define(self, polynomials: Sequence[Polynomial]) -> list[tuple[int, int]]:
        """For each, its new variable and the equation ``variable - polynomial``."""
        variable, fact = len(self.scope.ranges), len(self.scope.facts)
        if polynomials:
            self.take(format.Define(tuple(p.terms for p in polynomials)))
        return [(variable + k, fact + k) for k in range(len(polynomials))]

    def cutoff(self, program: Program, value: fmpq) -> int:
        """The fact ``program.at_most(value)``."""
        self.inequalities[program.at_most(value)] = fact = self.take(format.Cutoff(value))
        return fact

    def facts_of(self, program: Program) -> list[int]:
        """Those of its constraints, and then that of its denominator."""
        try:
            return [
                *map(self.inequalities.__getitem__, program.inequalities),
                *map(self.equations.__getitem__, program.equations),
                *map(self.matrices.__getitem__, program.matrices),
                *([] if program.denominator == ONE else [self.inequalities[program.denominator]]),
            ]
        except KeyError:
            raise Flaw("a lemma speaks of another problem") from None

    def lemma(
        self,
        data: CertificateData,
        prove: Callable[[Prover], object],
        facts: Sequence[int] | None = None,
        variables: Sequence[int] | None = None,
    ) -> tuple[fmpq, int]:
        """A bound of the certificate's program, and the fact that says so.

        Args:
            prove: Takes the steps in the lemma's own scope.
            facts: Those of `facts_of`, if the program has other ``variables`` than the first ones here.
        """
        program = data.program
        facts = list(self.facts_of(program) if facts is None else facts)
        denominator = None if program.denominator == ONE else len(facts) - 1
        least = self.least_denominator if denominator is not None and (data.squares or data.grams) else None
        has_tree = data.tree or any(isinstance(stage, WithSteps) for stage in data.derivation or ())
        step = format.Lemma(
            tuple(range(program.size) if variables is None else variables),
            tuple(facts + ([least[1]] if least else [])),
            program.objective.terms,
            (),
            denominator,
            tuple(sorted(program.integers)) if has_tree or program.transcendental else (),
            tuple(own.variable for own in program.definitions)
            if program.transcendental or data.subdivision
            else (),
        )
        inner = Prover(rules.opened(self.scope, step), self.resources)
        inner.name(range(len(facts)))
        inner.denominator = () if denominator is None else (denominator,)
        inner.least_denominator = least and (least[0], len(facts))
        with suppress(Ended):
            prove(inner)
        require(inner.scope.is_empty, "a lemma has no proof")
        self.tolerance = inner.tolerance
        rules.conclude(self.scope, step, inner.scope)
        fact = self._taken(step._replace(steps=tuple(inner.steps)))
        assert inner.scope.bound is not None
        return inner.scope.bound, fact


def renamed(polynomial: Polynomial, numbers: Sequence[int] | Mapping[int, int]) -> Polynomial:
    """The new numbers must keep the variables' order."""
    return Polynomial({tuple([numbers[v] for v in m]): value for m, value in polynomial.terms.items()})


def square(polynomial: Polynomial, weight: fmpq | int = 1, facts: tuple[int, ...] = ()) -> Term:
    rows = tuple((value,) for value in polynomial.terms.values())
    return Term(facts, fmpq(weight), format.Squares(tuple(polynomial.terms), rows))
