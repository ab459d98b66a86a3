"""The identity that ends a proof, read back from its steps and written in the program's own variables."""

from __future__ import annotations

from dataclasses import replace
from math import prod
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.checker import claims, format, rules
from moment_relax.checker.polynomials import substituted
from moment_relax.checker.scope import Scope, Signed
from moment_relax.exact.definite import decompose
from moment_relax.model.definitions import Definition
from moment_relax.model.program import Program
from moment_relax.proofs.certificates import outside
from moment_relax.proofs.decomposition import Decomposition

_MOST_ENTRIES = 100_000
"""An identity with more numbers in its squares is not for reading."""

_CLOSING_STEPS = 3
"""After the lemma that has the program: a cutoff, a sum and its refutation."""


class Ending(NamedTuple):
    """``identity`` is None if the proof is not one identity. For a program on circles, ``meanings`` has all
    definitions of the scope around it, and the numbers that its variables have there."""

    program: Program
    identity: Decomposition | None
    meanings: tuple[list[Definition], tuple[int, ...]] | None = None


def ending_of(certificate: format.Optimum) -> Ending:
    """For a certificate that the checker has accepted."""
    scope, steps = claims.first_scope(certificate.program, lambda step, scope: None), certificate.steps
    meanings = None
    while len(steps) > _CLOSING_STEPS and isinstance(lemma := steps[-1 - _CLOSING_STEPS], format.Lemma):
        is_on_circles = any(isinstance(step, format.Circles) for step in steps)
        if (
            scope.waiting
            or not (is_on_circles or lemma.variables == tuple(range(len(lemma.variables))))
            or not _follow(scope, steps[: -1 - _CLOSING_STEPS])
        ):
            break
        meanings = (_all_definitions(scope), lemma.variables) if is_on_circles else meanings
        scope, steps = rules.opened(scope, lemma), lemma.steps
    definitions = tuple(map(outside.from_stated, () if meanings else certificate.program.domain.definitions))
    program = replace(outside.program_of(scope), definitions=definitions)
    last = steps[-2] if len(steps) > 1 else None
    if not isinstance(last, format.Sum) or not last.where or last.claim is not None or scope.taken:
        return Ending(program, None, meanings)
    if isinstance(steps[-1], format.Refute) and steps[-1].twins:
        return Ending(program, None, meanings)
    entries = sum(len(row) for term in last.terms if term.squares for row in term.squares.factor)
    if entries > _MOST_ENTRIES or not _follow(scope, steps[:-2]):
        return Ending(program, None, meanings)
    return Ending(program, _decomposition(scope, steps[:-2], last, program), meanings)


def _all_definitions(scope: Scope) -> list[Definition]:
    """The stated ones, and then those of the variables that steps have added."""
    added = {v: format.Definition(v, "value", (p,)) for v, p in scope.formulas.items()} | scope.definitions
    stated = [v for v in scope.definitions if v < scope.stated[0]]
    return [outside.from_stated(added[v]) for v in (*stated, *sorted(added.keys() - stated))]


def _follow(scope: Scope, steps: tuple[format.Step, ...]) -> bool:
    """False for a tree."""
    if any(isinstance(step, format.Value | format.Split | format.Factors) for step in steps):
        return False
    for step in steps:
        rules.take(scope, step)
    return True


def _decomposition(
    scope: Scope, steps: tuple[format.Step, ...], last: format.Sum, program: Program
) -> Decomposition:
    images, count = dict[int, format.Polynomial](), program.size
    for step in steps:
        count += 1 if isinstance(step, format.Sphere) else 0
        for polynomial in step.polynomials if isinstance(step, format.Define) else ():
            images[count], count = substituted(polynomial, images), count + 1

    def in_x(polynomial: format.Polynomial) -> Polynomial:
        return Polynomial(substituted(polynomial, images))

    found, terms = Decomposition(ONE, [], [], []), list(last.terms)
    target = -ONE
    if isinstance(steps[-1], format.Cutoff) and terms[0].facts[:1] == (len(scope.facts) - 1,):
        excess, *sphere = (in_x(scope.fact(number).polynomial) for number in terms.pop(0).facts)
        found = found._replace(weight=prod(sphere, start=ONE))
        target = -excess * found.weight
    for numbers, weight, squares, multiplier in terms:
        facts = [scope.facts[number] for number in numbers]
        factors = tuple(in_x(own.polynomial) for own in facts if isinstance(own, Signed))
        if multiplier is not None:
            found.multiples.append((in_x(multiplier) * weight, prod(factors, start=ONE)))
        elif squares is not None:
            size = len(squares.basis)
            vectors = [
                (
                    weight * own,
                    tuple(
                        in_x(dict(zip(squares.basis, column[i:], strict=False)))
                        for i in range(0, len(column), size)
                    ),
                )
                for own, column in _columns(squares)
            ]
            if len(factors) < len(facts):
                found.matrices.append(
                    (tuple(tuple(map(in_x, row)) for row in scope.matrix(numbers[0])), vectors)
                )
            else:
                found.squares.append((factors, [(own, polynomial) for own, (polynomial,) in vectors]))
    eliminated = [(x, h) for x, number in last.where if (h := in_x(scope.zero(number)))]
    rest = target - found.total() if eliminated else Polynomial()
    for x, equation in eliminated:  # the identity holds only where these are 0
        multiplier_of_x, rest = _divided(rest, equation, x)
        found.multiples.append((multiplier_of_x, equation))
    return found


def _columns(squares: format.Squares) -> list[tuple[fmpq, list[fmpq]]]:
    """Weights, and the vectors whose squares they multiply."""
    width = max(map(len, squares.factor))
    columns = fmpq_mat([[*row, *[0] * (width - len(row))] for row in squares.factor]).transpose()
    if squares.middle is None:
        return [(fmpq(1), column) for column in columns.tolist()]
    return [
        (own, (fmpq_mat([column]) * columns).entries())
        for own, column in decompose(fmpq_mat(squares.middle)) or ()
    ]


def _divided(polynomial: Polynomial, equation: Polynomial, x: int) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder, for an equation that is linear in x."""
    quotient, slope = Polynomial(), equation.terms[(x,)]
    for power in range(max((m.count(x) for m in polynomial.terms), default=0), 0, -1):
        leading = {
            m[: m.index(x)] + m[m.index(x) + 1 :]: c / slope
            for m, c in polynomial.terms.items()
            if m.count(x) == power
        }
        quotient, polynomial = quotient + Polynomial(leading), polynomial - Polynomial(leading) * equation
    return quotient, polynomial
