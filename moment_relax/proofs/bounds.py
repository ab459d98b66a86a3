"""Proved lower bounds. One comes from the checker, or from the floating-point check of a dual
solution."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.float_intervals import LEAST, Intervals
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import ONE, Polynomial, rational, to_float
from moment_relax.algebra.twins import Twins
from moment_relax.exact.deduction import Enclosure
from moment_relax.presolve.cones import split_squares
from moment_relax.presolve.frame import Frame
from moment_relax.presolve.presolved import Presolved, Setting
from moment_relax.proofs.certificates import Certificate
from moment_relax.proofs.certificates.certify.expansion import SquareOfWords
from moment_relax.proofs.certificates.certify.whole import proved_bound
from moment_relax.proofs.certificates.data import Ball, Gram, Multiple, Square, SubdivisionProof, TreeProof
from moment_relax.proofs.floating import CheckedDual
from moment_relax.relaxation.assembly import Assembly
from moment_relax.relaxation.layout import OF_THE_BOX
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import Flaw
from moment_relax.runtime.rounding import error_of
from moment_relax.sdp import Solution

EXACT, FLOATING_POINT = "exact", "floating point"


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible point has a value below ``exact``; if that is None, there is no feasible point.

    Only a tree that was too large to keep has no ``certificate``.
    """

    exact: fmpq | None
    evidence: str
    certificate: Certificate | None
    sparsity: str = "none"
    nodes: int = 1

    @property
    def value(self) -> float:
        return float("inf") if self.exact is None else to_float(self.exact)


def bare_certificate(setting: Setting, lower_bound: fmpq | None) -> Certificate:
    """A certificate with no multipliers yet, and no names."""
    frame, known = setting.frame, setting.enclosure
    names = tuple(f"x{number + 1}" for number in range(known.program.size))
    return Certificate(
        known.program,
        names,
        "min",
        lower_bound,
        frame.kept,
        frame.images,
        known.box,
        known.cutoff,
        0,
        (),
        (),
        known.derivation,
    )


def by_emptiness(setting: Setting, enclosure: Enclosure) -> Bound | None:
    """If the enclosure is empty, its cutoff is a bound."""
    if not enclosure.box.empty:
        return None
    certificate = bare_certificate(replace(setting, enclosure=enclosure), enclosure.cutoff)
    return Bound(enclosure.cutoff, evidence_of(enclosure), certificate)


def evidence_of(enclosure: Enclosure) -> str:
    """The lemma of a ball is checked in floating point, and every other stage exactly."""
    return FLOATING_POINT if any(isinstance(stage, Ball) for stage in enclosure.derivation) else EXACT


def by_tree(setting: Setting, tree: TreeProof, least: float) -> Bound | None:
    """From the least value of t in the leaves of a tree on the setting's box, as `proofs.boxes` narrowed
    them.

    A tree that was too large to keep has no nodes.
    """
    if least == -inf:
        return None
    found = None if least == inf else tree.lifting.origin + tree.lifting.unit * rational(least)
    return _on_the_box(setting, found, {"tree": tree} if tree.nodes else None)


def by_subdivision(setting: Setting, proof: SubdivisionProof | None, least: float) -> Bound | None:
    """From the least bound of a box, as `proofs.tape` gave it. A proof may be too large to keep."""
    if least == -inf:
        return None
    found = None if least == inf else rational(least)
    return _on_the_box(setting, found, None if proof is None else {"subdivision": proof})


def _on_the_box(setting: Setting, found: fmpq | None, proof: dict[str, Any] | None) -> Bound:
    lower_bound = min((own for own in (found, setting.enclosure.cutoff) if own is not None), default=None)
    certificate = None if proof is None else replace(bare_certificate(setting, lower_bound), **proof)
    return Bound(lower_bound, FLOATING_POINT, certificate)


def by_verification(certificate: Certificate) -> Bound | None:
    """What the checker makes of a certificate from anywhere."""
    try:
        lower_bound = proved_bound(certificate, certificate.level)
    except Flaw:
        return None
    return Bound(
        lower_bound,
        EXACT,
        certificate if certificate.level is None else replace(certificate, level=lower_bound),
    )


def by_dual(dual: CheckedDual, sparsity: str) -> Bound | None:
    """What a checked dual solution says of the user's program.

    The limits of monomials stay in the certificate's residual, where `certify` finds them again.
    """
    presolved, cutoff = dual.presolved, dual.presolved.enclosure.cutoff
    if dual.lower_bound is not None and presolved.feasibility:
        return None
    lower_bound = None if dual.lower_bound is None else presolved.offset + presolved.unit * dual.lower_bound
    factor = 1 / presolved.objective_weight
    if lower_bound is None:
        assert dual.solution.multipliers is not None
        factor = 1 / rational(dual.solution.multipliers[-1])
    proved = min((value for value in (lower_bound, cutoff) if value is not None), default=None)
    squares, multipliers = dual_terms(dual.assembly, dual.solution, ray=lower_bound is None)
    sources = [block.source for block in dual.assembly.layout.blocks]
    certificate = certificate_of(
        presolved,
        None if lower_bound is None else proved,
        factor,
        [term for term in zip(sources, squares, strict=True) if term[0] != OF_THE_BOX],
        multipliers.items(),
    )
    if isinstance(algebra := dual.assembly.layout.algebra, Twins):
        certificate = replace(certificate, twins=algebra)
    elif group := dual.assembly.layout.group:
        certificate = replace(certificate, symmetries=group.generators)
    if lower_bound is not None:
        assert dual.solution.multipliers is not None
        solved = presolved.offset + presolved.unit * rational(dual.solution.multipliers[-1])
        certificate = replace(certificate, _solved_level=solved)
    return Bound(proved, FLOATING_POINT, certificate, sparsity)


def dual_terms(
    assembly: Assembly, solution: Solution, *, ray: bool
) -> tuple[list[Square], dict[int, Polynomial]]:
    """The square of each localizer, without its facts, and the multiplier of each equation by its source."""
    assert solution.factors is not None and solution.multipliers is not None
    layout, whole, factors, values = assembly.layout, assembly.whole, solution.factors, solution.multipliers
    squares = [
        Square((), fmpq(1), item.words, whole.block(factors, n)) for n, item in enumerate(layout.blocks)
    ]
    if layout.algebra != MONOMIALS and not isinstance(layout.algebra, Twins):
        squares = [SquareOfWords(**vars(own), algebra=layout.algebra) for own in squares]
    rest = (0.0 if ray else whole.cost) - whole.adjoint(whole.gram(factors)) - values @ whole.equations
    multipliers, start = assembly.rewriting.multipliers(rest), 0
    for item in layout.vanishing:
        multipliers[item.source] = Polynomial(dict(zip(item.shifts, values[start:].tolist(), strict=False)))
        start += len(item.shifts)
    return squares, {source: layout.algebra.expanded(own) for source, own in multipliers.items()}


def certificate_of(
    presolved: Presolved,
    lower_bound: fmpq | None,
    factor: fmpq,
    terms: Iterable[tuple[int | None, Square | Gram]],
    multipliers: Iterable[tuple[int, Polynomial]],
) -> Certificate:
    """An identity for a presolved program, times the factor, in the user's terms.

    Args:
        terms: Squares, each with the source of its localizer.
        multipliers: Polynomials, each with the source of its equation.
    """
    squares, grams = [], []
    for source, term in _without_cones(presolved, terms):
        checkpoint()
        facts, weight = ((), fmpq(1)) if source is None else presolved.conditions[source]
        if isinstance(term, Square):
            squares.append(replace(term, facts=facts, weight=weight * factor))
        else:
            matrix = tuple(tuple(value * weight * factor for value in row) for row in term.matrix)
            grams.append(replace(term, facts=facts, matrix=matrix))
    relations = presolved.relations
    return replace(
        bare_certificate(presolved.setting, lower_bound),
        cutoff=presolved.enclosure.cutoff,
        derivation=presolved.enclosure.derivation,
        power=presolved.power,
        sphere=presolved.sphere,
        squares=tuple(squares),
        grams=tuple(grams),
        multiples=tuple(Multiple(relations[n][0], p * (relations[n][1] * factor)) for n, p in multipliers),
    )


def _without_cones(
    presolved: Presolved, terms: Iterable[tuple[int | None, Square | Gram]]
) -> Iterator[tuple[int | None, Square | Gram]]:
    """A cone's term is exactly a multiple of its inequality, plus a square for each that the user wrote.

    With the scales a and b, and the dual block G, that square is ``w (a p, b / w) G (a p, b / w)^T``.
    """
    for source, term in terms:
        if source is None or source < len(presolved.conditions):
            yield source, term
            continue
        cone = presolved.cones[source - len(presolved.conditions)]
        if isinstance(term, Square):
            face = fmpq_mat([list(map(rational, row)) for row in term.factor.tolist()])
            dual = face * face.transpose() * term.weight
        else:
            dual = fmpq_mat(term.face) * fmpq_mat(term.matrix) * fmpq_mat(term.face).transpose()
        first, *others = cone.scales
        yield cone.source, Gram((), ((),), ((first,),), ((dual[0, 0],),))
        for i, ((w, p), own) in enumerate(zip(cone.squares, others, strict=True), 1):
            basis = tuple({(): 0} | p.terms)
            rows = tuple((first * p.coefficient(m), fmpq(0) if m else own / w) for m in basis)
            yield None, Gram((), basis, rows, tuple((w * dual[j, 0], w * dual[j, i]) for j in (0, i)))


def of_squares(setting: Setting) -> Bound | None:
    """If the objective and the denominator were each written as a constant plus squares, those constants'
    ratio.

    With a denominator, that takes a ratio of at most 0.
    """
    program = setting.program
    if not (program.objective.squares or program.denominator.squares):
        return None
    (rest, squares), (unit, below) = (
        split_squares(p, least_degree=1) for p in (program.objective, program.denominator)
    )
    if rest.degree or unit.degree or not unit.coefficient(()) > 0:
        return None
    if (lower_bound := rest.coefficient(()) / unit.coefficient(())) > 0 and below:
        return None
    roots = [
        (w, p.substitute(setting.frame.images).terms)
        for w, p in (*squares, *((-lower_bound * w, p) for w, p in below))
    ]
    grams = tuple(Gram((), tuple(p), tuple((c,) for c in p.values()), ((w,),)) for w, p in roots if p and w)
    return Bound(lower_bound, EXACT, replace(bare_certificate(setting, lower_bound), grams=grams))


@np.errstate(all="ignore")
def by_intervals(enclosure: Enclosure) -> Bound | None:
    """The sum of each term's least value on the box, if that is finite."""
    program, objective = enclosure.program, enclosure.program.objective
    if program.denominator != ONE or enclosure.box.empty:
        return None
    ranges = Intervals.of([*enclosure.box.ranges, (fmpq(1), fmpq(1))])  # the last is for the filler, -1
    columns, coefficients = objective.exponents.T, objective.coefficients
    if not (np.abs(coefficients) > LEAST).all():
        return None
    terms = Intervals.rounded(coefficients, coefficients)
    is_taken = np.zeros(len(coefficients), dtype=bool)  # as the second factor of a square
    for column, following in zip(columns, [*columns[1:], -2], strict=False):
        is_square, own = ~is_taken & (column == following), ranges[np.where(is_taken, -1, column)]
        own[is_square], is_taken = own[is_square].square(), is_square
        terms = terms * own
    least = terms.low.sum() - error_of(len(terms.low)) * np.abs(terms.low).sum()
    if not np.isfinite(least):
        return None
    level = min(own for own in (rational(least), enclosure.cutoff) if own is not None)
    unmoved = Setting(enclosure, Frame.identity(program.size), fmpq(0))
    return Bound(level, FLOATING_POINT, bare_certificate(unmoved, level))


def of_constant(presolved: Presolved) -> Bound | None:
    """If the objective is constant on the frame's affine space, that constant."""
    if presolved.program.objective or presolved.feasibility or presolved.setting.enclosure.cutoff is not None:
        return None
    return Bound(presolved.offset, EXACT, bare_certificate(presolved.setting, presolved.offset))
