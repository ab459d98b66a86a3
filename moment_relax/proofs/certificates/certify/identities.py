"""The steps behind a sum-of-squares identity: its coordinates, its facts, and the sum that ends the proof."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from flint import fmpq

from moment_relax.algebra.intervals import ZERO, polynomial_range
from moment_relax.algebra.permutations import Permutation
from moment_relax.algebra.polynomial import ONE, Polynomial, constant_part
from moment_relax.checker import format
from moment_relax.checker.format import Refute, Sum, Term
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.proofs.certificates.certify.deductions import deduce
from moment_relax.proofs.certificates.certify.equations import Substitutions, Where, opposed
from moment_relax.proofs.certificates.certify.expansion import Identity
from moment_relax.proofs.certificates.certify.loss import Accounting, least_loss
from moment_relax.proofs.certificates.certify.prover import Prover, renamed
from moment_relax.proofs.certificates.certify.restrictions import on_box
from moment_relax.proofs.certificates.certify.tangents import prove_tangent
from moment_relax.proofs.certificates.data import CertificateData, Fact, Gram, Square
from moment_relax.runtime.errors import Flaw, require

TOLERANCE = fmpq(1, 10**5)
"""A valid certificate proves its level to within this times the smaller of max(1, |level|) and the
objective's variation. Solvers leave residuals near 1e-8, and an identity has up to thousands of terms."""


def _variation(numerator: Polynomial, denominator: Polynomial) -> fmpq:
    """About how much a fraction varies while its variables are of size 1."""
    varying = numerator - denominator * constant_part(numerator, denominator)
    return varying.largest / (denominator.largest or 1)


def tolerance_of(data: CertificateData, identity: Identity | None = None) -> fmpq:
    """By how much a valid certificate may fall short of its level."""
    if data.level is None:
        return fmpq(0)
    program, sizes = data.program, [max(fmpq(1), abs(data.level))]
    if identity is not None:
        sizes.append(_variation(identity.substituted(program.objective), identity.denominator))
    if data.derivation is not None:  # its level was proved when it was made, so a wide frame excuses nothing
        sizes.append(max(abs(data.level), _variation(program.objective, program.denominator)))
    return TOLERANCE * min(sizes)


def prove_by_identity(prover: Prover, data: CertificateData, known: Enclosure, needed: fmpq | None) -> None:
    """No more work is done once the ``needed`` bound is proved. By default that is nearly the level."""
    require(not data.box.empty, "the constraints do not imply that the box is empty")
    require(all(square.weight >= 0 for square in data.squares), "a square has a negative weight")
    z, where = _coordinates(prover, data, known)
    identity = Identity(data)
    least = polynomial_range(data.program.denominator, known.box.ranges)[0] or ZERO
    least = max(least, prover.least_denominator[0]) if prover.least_denominator else least
    if data.level is None:
        found = least_loss(data, identity, known, fmpq(99, 100), fmpq(1))
        require(found.loss < 1, "the residual of its identity is too large for a contradiction")
    else:
        prover.tolerance = tolerance_of(data, identity)
        allowed = prover.tolerance if needed is None else max(data.level - needed, fmpq(0))
        found = least_loss(data, identity, known, allowed, least)
    for stage in found.enclosure.derivation[len(known.derivation) :]:
        deduce(prover, stage, known)  # type: ignore[arg-type]
    for (variable, fact), interval in zip(z, found.ranges, strict=True):
        prover.narrow(fact, [(variable, interval)])
    numbers = [variable for variable, _ in z]
    letters, of_means = _with_means(prover, data, identity, numbers)
    terms = _terms(prover, data, identity, found, letters, where) + of_means
    if data.level is not None:
        terms = _left_side(prover, data, identity, found, numbers, where) + terms
    means = tuple(
        format.Mean(tuple((_moved(u, numbers), r, d) for u, r, d in factors), _moved(rest, numbers))
        for factors, rest in found.means
    )
    steps: list[format.Step] = [Sum(tuple(terms), where=where)]
    if data.symmetries:
        steps.append(
            format.Average(len(prover.scope.facts), tuple(_with_z(own, numbers) for own in data.symmetries))
        )
    twins = tuple(tuple((x, numbers[x]) for x in own) for own in data.twins.classes) if data.twins else ()
    prover.end_with(*steps, Refute(len(prover.scope.facts) + len(steps) - 1, means, found.chebyshev, twins))


def _with_means(
    prover: Prover, data: CertificateData, identity: Identity, z: list[int]
) -> tuple[list[int], list[Term]]:
    """The z and a new variable for each mean of twins, and the terms that take those out of the squares."""
    if data.twins is None:
        return z, []
    in_x = [Polynomial(prover.scope.formulas[variable]) for variable in z]
    means = [
        Polynomial.sum(in_x[x] ** k for x in own) * fmpq(1, len(own)) for own, k in data.twins.means.values()
    ]
    defined = prover.define(means)
    letters = z + [variable for variable, _ in defined]
    quotients, _ = data.twins.divided(identity.squares(data.squares).terms)
    pairs = zip(defined, quotients.values(), strict=True)
    return letters, [
        Term((fact,), multiplier=renamed(-own, letters).terms) for (_, fact), own in pairs if own
    ]


def _with_z(own: Permutation, z: Sequence[int]) -> format.Symmetry:
    both = range(len(z)), z
    return format.Symmetry(
        tuple((numbers[x], numbers[y]) for numbers in both for x, y in enumerate(own.images) if x != y),
        tuple(numbers[x] for numbers in both for x, sign in enumerate(own.signs) if sign < 0),
    )


def _moved(monomial: format.Monomial, numbers: Sequence[int]) -> format.Monomial:
    return tuple([numbers[variable] for variable in monomial])


def _coordinates(
    prover: Prover, data: CertificateData, known: Enclosure
) -> tuple[list[tuple[int, int]], Where]:
    """Each z with its equation, and the substitution that writes each variable in them."""
    inverses = []
    for new, old in enumerate(data.kept):
        require(
            (image := data.images[old]).support == (new,), "a kept variable is not a function of its own z"
        )
        inverses.append((Polynomial.variable(old) - image.coefficient(())) * (1 / image.terms[(new,)]))
    z = prover.define(inverses)
    equations = {old: fact for old, (_, fact) in zip(data.kept, z, strict=True)}
    space = cache(lambda: Substitutions(prover, data.program, known.box))
    for old, image in enumerate(data.images):
        if old not in equations:
            difference = Polynomial.variable(old) - renamed(image, [variable for variable, _ in z])
            try:
                equations[old] = space().equation(difference, tuple(z[new] for new in image.support))
                prover.scope.zero(equations[old])
            except Flaw:
                raise Flaw(f"the constraints do not imply the image of {data.variables[old]!r}") from None
    return z, tuple(equations.items())


def _terms(
    prover: Prover, data: CertificateData, identity: Identity, found: Accounting, z: list[int], where: Where
) -> list[Term]:
    program = data.program

    @cache
    def number(fact: Fact) -> int:
        if fact.kind == "matrix":
            return prover.matrices[program.matrices[fact.number]]
        if fact.kind == "tangent":
            tangent = data.tangents[fact.number]
            return prove_tangent(prover, tangent, number(tangent.cone), number(tangent.sign))
        if fact.kind == "cutoff" and data.cutoff is not None:
            return prover.cutoff(program, data.cutoff)
        try:
            return on_box(prover, identity.in_x(fact))
        except Flaw:
            raise Flaw(
                f"the constraints do not imply the box's range for {data.variables[fact.number]!r}"
            ) from None

    @cache
    def opposites() -> dict[int, int]:
        pairs = opposite_pairs([identity.substituted(g) for g in program.inequalities])
        pairs += opposite_pairs(program.inequalities)
        return {one: other for pair in pairs for one, other in (pair, pair[::-1])}

    def vanishing(fact: Fact) -> int:
        if fact.kind == "equation":
            return prover.equations[program.equations[fact.number]]
        require(fact.kind == "inequality", "a multiple is not of an equation")
        require(fact.number in opposites(), "a multiple is of an inequality that has no opposite")
        pair = [program.inequalities[own] for own in (fact.number, opposites()[fact.number])]
        used = {variable for g in pair for variable in g.support}
        first, second = (prover.inequalities[g] for g in pair)
        return opposed(prover, first, second, tuple(own for own in where if own[0] in used))

    terms = []
    squares: list[Square | Gram] = [*found.squares, *data.grams]
    for term in squares:
        if (exact := identity.exact(term)) is not None:
            basis = tuple(_moved(monomial, z) for monomial in exact[1].basis)
            terms.append(Term(tuple(map(number, term.facts)), exact[0], exact[1]._replace(basis=basis)))
    return terms + [
        Term((vanishing(m.fact),), multiplier=renamed(m.multiplier, z).terms)
        for m in found.multiples
        if m.multiplier
    ]


def _left_side(
    prover: Prover, data: CertificateData, identity: Identity, found: Accounting, z: list[int], where: Where
) -> list[Term]:
    """The cutoff's fact times the sphere w. Then ``paid * (w q - least)``, for a denominator q >= least."""
    assert data.level is not None
    weight = renamed(identity.weight, z)
    positive = () if weight == ONE else (prover.claim(weight),)
    terms = []
    if found.paid and positive:
        terms.append(Term((prover.claim(weight - 1), *prover.denominator), found.paid))
    if found.paid and identity.denominator.degree:
        terms.append(
            Term((_at_least(prover, data.program.denominator, found.least_denominator, where),), found.paid)
        )
    return [Term((prover.take(format.Cutoff(data.level - found.loss)), *positive)), *terms]


def _at_least(prover: Prover, denominator: Polynomial, least: fmpq, where: Where) -> int:
    """By the fact that was given, or by the ranges of x, or by those of z."""
    if prover.least_denominator and prover.least_denominator[0] == least:
        return prover.least_denominator[1]
    with suppress(Flaw):
        return prover.claim(denominator - least)
    return prover.claim(denominator - least, where=where)
