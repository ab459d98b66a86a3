"""The steps that the checker leaves to the engine: exact elimination, and functions that it does not know."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker import format
from moment_relax.checker.flaws import spend
from moment_relax.checker.scope import Judge, Scope, Sign, Signed
from moment_relax.exact.box import Box
from moment_relax.exact.critical import critical_set, points_below
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.elimination import MANY_ROOTS, Allowance
from moment_relax.model.definitions import Definition
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.structure import check_program
from moment_relax.runtime.errors import require

ELIMINATION, FUNCTION = "exact elimination", "a registered function"

_ELIMINATION_SECONDS = 120.0
"""Far more than a solve mostly spends on exact elimination, so that a slow machine can repeat it."""

_PARTIAL = {format.Split, format.Factors, format.Mirror, format.Order, format.Value, format.Lattice}
"""After one of these steps, the box or the objective is no longer that of the whole program."""


def as_stated(own: Definition) -> format.Definition:
    return format.Definition(own.variable, own.kind, tuple(p.terms for p in own.arguments), own.degree)


def from_stated(own: format.Definition) -> Definition:
    return Definition(own.variable, own.function, tuple(map(Polynomial, own.arguments)), own.degree)


def program_of(scope: Scope) -> Program:
    """The facts that a scope began with. Any that were strict are no longer so."""
    size, count = scope.stated
    facts = [fact for fact in scope.facts[:count] if isinstance(fact, Signed)]
    return Program(
        size,
        Polynomial(scope.objective),
        tuple(Polynomial(p) for p, sign in facts if sign is not Sign.ZERO and p != scope.denominator),
        tuple(Polynomial(p) for p, sign in facts if sign is Sign.ZERO),
        tuple(
            tuple(tuple(map(Polynomial, row)) for row in fact)
            for fact in scope.facts[:count]
            if not isinstance(fact, Signed)
        ),
        Polynomial(scope.denominator),
    )


def new_judge() -> Judge:
    """For one certificate, all of whose eliminations share their time."""
    return partial(_judge, allowance=cache(partial(Allowance, _ELIMINATION_SECONDS, most_roots=MANY_ROOTS)))


def _judge(step: format.Outside, scope: Scope, allowance: Callable[[], Allowance]) -> None:
    """Raises `Flaw` unless the step's facts hold at the points that remain."""
    require(step.reason in (ELIMINATION, FUNCTION), "a step is outside the checker for no known reason")
    if step.reason == ELIMINATION:
        require(_is_exhausted(scope, allowance()), "exact elimination does not show that no point is better")
        return
    spend(10 * sum(len(p) for own in scope.definitions.values() for p in own.arguments))
    program = Program(
        len(scope.ranges), Polynomial(), definitions=tuple(map(from_stated, scope.definitions.values()))
    )
    check_program(program)
    inequalities = {g for own in program.definitions for g in own.inequalities()}
    equations = {own.equation() for own in program.definitions if own.has_small_equation}
    is_known = inequalities.issuperset(map(Polynomial, step.inequalities))
    require(
        is_known and equations.issuperset(map(Polynomial, step.equations)), "a function has no such bound"
    )


def _is_exhausted(scope: Scope, allowance: Allowance) -> bool:
    """Elimination sees only polynomials, so the box must follow from those alone."""
    stated = scope.facts[: scope.stated[1]]
    strict = [own for own in stated if isinstance(own, Signed) and own.sign is Sign.POSITIVE]
    is_plain = not (scope.grids or scope.definitions or scope.taken & _PARTIAL)
    require(
        is_plain and all(p == scope.denominator for p, _ in strict), "elimination does not see this problem"
    )
    program, cutoff = program_of(scope), scope.bound
    check_program(program)
    found = critical_set(program, allowance)
    if found is not None and found.holds_the_infimum(
        Enclosure(program, Box.of(scope.ranges[: program.size]))
    ):
        return found.least is None or (cutoff is not None and found.least > cutoff)
    return points_below(program, cutoff, allowance) == []
