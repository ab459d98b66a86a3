"""The whole proof of one program's bound: the stages that give its box, and then its identity or its tree."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.checker import format
from moment_relax.checker.format import Term
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure, Record
from moment_relax.model.parsing.limits import MAX_DEGREE
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates import outside
from moment_relax.proofs.certificates.certify.cells import try_cells
from moment_relax.proofs.certificates.certify.circles import prove_on_circles
from moment_relax.proofs.certificates.certify.deductions import deduce
from moment_relax.proofs.certificates.certify.identities import prove_by_identity, tolerance_of
from moment_relax.proofs.certificates.certify.prover import Ended, Prover, grant_for
from moment_relax.proofs.certificates.certify.restrictions import on_box, restricting
from moment_relax.proofs.certificates.certify.subdivisions import prove_by_subdivision
from moment_relax.proofs.certificates.certify.trees import prove_by_tree
from moment_relax.proofs.certificates.data import (
    Ball,
    ByCircles,
    CertificateData,
    Exhaustion,
    Horizon,
    Lemma,
    Limits,
    OneSign,
    WithinTurns,
    WithSteps,
)
from moment_relax.proofs.certificates.documents import bare_data
from moment_relax.proofs.certificates.structure import check_structure
from moment_relax.runtime.errors import Flaw, require


def prove(prover: Prover, data: CertificateData, needed: fmpq | None = None) -> None:
    """For a well-formed certificate, in a scope that has just its program. Work stops at ``needed``."""
    prover.resources.limit.left += grant_for(data)
    program, known = data.program, Enclosure.whole(data.program)
    stages = (
        enclose(program, data.cutoff, thorough=True).derivation
        if data.derivation is None
        else data.derivation
    )
    if data.tree is not None and data.tree.mirror is not None:
        prover.take(format.Mirror(*data.tree.mirror))
    for stage in stages:
        if isinstance(stage, Exhaustion):
            _exhaust(prover, data, stage.cutoff, needed)
        if isinstance(stage, Limits):
            _resolve(prover, data.program, stage)
        if isinstance(stage, ByCircles):
            prove_on_circles(prover, stage, partial(prove, data=stage.certificate, needed=needed), use_lemma)
        if isinstance(stage, WithinTurns | WithSteps):
            first = len(prover.scope.facts)
            for step in stage.steps if isinstance(stage, WithSteps) else stage.periods:
                prover.take(step)
            prover.name(range(first, len(prover.scope.facts)))
            added = stage.certificate.program.inequalities[len(program.inequalities) :]
            prover.name([prover.claim(g) for g in added if g not in prover.inequalities])
            end_at(
                prover,
                *prover.lemma(stage.certificate, partial(prove, data=stage.certificate, needed=needed)),
            )
        known = _after(prover, known, stage)
    if data.subdivision is not None:
        prove_by_subdivision(prover, program, data.subdivision, data.level)
    elif data.tree is None:
        prove_by_identity(prover, data, known, needed)
    else:
        prove_by_tree(prover, program, data.tree, use_lemma)


def use_lemma(
    prover: Prover, lemma: Lemma, facts: Sequence[int] | None = None, variables: Sequence[int] | None = None
) -> int:
    """The fact ``objective - level * denominator``."""
    data, program = lemma.certificate, lemma.certificate.program
    check_structure(data)
    bound, fact = prover.lemma(data, partial(prove, data=data, needed=lemma.level), facts, variables)
    prover.tolerance = fmpq(0)
    if lemma.level is None or bound < lemma.level:
        raise Flaw("a lemma falls short")
    denominator = () if program.denominator == ONE else (prover.inequalities[program.denominator],)
    slack = Term(denominator, bound - lemma.level)
    return prover.take(format.Sum((Term((fact,)), slack))) if slack.weight else fact


def end_at(prover: Prover, bound: fmpq, fact: int) -> None:
    """From the fact ``objective - bound * denominator``. The scope's objective may differ by a constant."""
    if not prover.denominator:
        bound = prover.scope.objective.get((), 0) - prover.scope.fact(fact).polynomial.get((), fmpq(0))
    prover.refute(prover.combine((fact, 1), (prover.take(format.Cutoff(bound)), 1)))


def _exhaust(prover: Prover, data: CertificateData, cutoff: fmpq | None, needed: fmpq | None) -> None:
    """Ends the proof: by cells, or by another search, or else by a step outside the checker."""
    cutoffs = [] if cutoff is None else [prover.cutoff(data.program, cutoff)]
    try_cells(prover, data.program, [*cutoffs, *prover.denominator])
    _try_without_elimination(prover, data, needed)
    prover.refute(prover.take(format.Outside(outside.ELIMINATION, ((-ONE).terms,))))


def _try_without_elimination(prover: Prover, data: CertificateData, needed: fmpq | None) -> None:
    """Ends the proof if another search gives one that the checker can check."""
    level = data.cutoff if data.level is None else data.level
    wanted = needed if needed is not None or level is None else level - tolerance_of(data)
    if (
        prover.resources.other_proof is None
        or (other := prover.resources.other_proof(data.program, wanted)) is None
    ):
        return

    def prove_enough(inner: Prover) -> None:
        with suppress(Ended):
            prove(inner, other, wanted)
        found = inner.scope.bound
        require(found is None or (wanted is not None and found >= wanted), "the other proof falls short")

    with suppress(Flaw):
        bound, fact = prover.lemma(other, prove_enough)
        prover.tolerance = tolerance_of(data)
        end_at(prover, bound, fact)


def _resolve(prover: Prover, program: Program, stage: Limits) -> None:
    """Ends the proof. Only a lemma's value can be 1/denominator, so all else is within that lemma."""
    resolution, cutoff = stage.resolution, prover.cutoff(program, stage.cutoff)
    facts = [on_box(prover, g) for g in resolution.inequalities]
    facts += [*map(prover.equations.__getitem__, program.equations), cutoff, *prover.denominator]

    def refute(inner: Prover) -> None:
        inner.take(format.Value(fmpq(0), fmpq(1)))
        inner.define(resolution.definitions)
        for step in resolution.steps:
            inner.take(step)
        bound = use_lemma(inner, stage.lemma, resolution.facts, resolution.variables)
        below = Term((len(facts) - 1 - len(prover.denominator),))
        inner.refute(inner.take(format.Sum((below, Term((bound, *inner.denominator)), *resolution.link))))

    reciprocal = Program(program.size, ONE, denominator=program.denominator)
    prover.lemma(bare_data(reciprocal, (), "min", None), refute, facts)


def _after(prover: Prover, known: Enclosure, stage: object) -> Enclosure:
    if isinstance(stage, Record):
        return deduce(prover, stage, known)
    if isinstance(stage, OneSign):
        return known.then(stage, _one_sign(prover, known, stage), None)
    if not isinstance(stage, Horizon | Ball):
        raise Flaw("its derivation has a stage of an unknown kind")
    if stage.cutoff is not None:
        prover.cutoff(known.program, stage.cutoff)
    box = _horizon(prover, known, stage) if isinstance(stage, Horizon) else _ball(prover, known, stage)
    return known.then(stage, box, stage.cutoff)


def _one_sign(prover: Prover, known: Enclosure, stage: OneSign) -> Box:
    equation = Polynomial.variable(stage.variable) - stage.lemma.certificate.program.objective * stage.sign
    require(
        equation in prover.equations and stage.lemma.level is not None, "a lemma speaks of another problem"
    )
    fact = prover.combine((use_lemma(prover, stage.lemma), 1), (prover.equations[equation], stage.sign))
    prover.narrow(fact, enumerate((box := stage.box(known.box)).ranges))
    return box


def _ball(prover: Prover, known: Enclosure, stage: Ball) -> Box:
    distance, level = stage.distance, stage.lemma.level
    require(len(distance.centre) == len(distance.weights) == known.program.size, "a ball misses a variable")
    with restricting(prover, stage.lemma.certificate.program, known.box.ranges):
        fact = use_lemma(prover, stage.lemma)
    if (box := distance.box(known.box, level)).empty:
        prover.refute(fact)
    prover.narrow(fact, enumerate(box.ranges))
    return box


def _horizon(prover: Prover, known: Enclosure, stage: Horizon) -> Box:
    """With y = (x - centre) / scale and u = y t^weight, a constraint times a power of t is in u and t."""
    chart, program, least = stage.chart, known.program, stage.lemma.level
    fits = len(chart.centre) == len(chart.scale) == len(chart.weights) == program.size
    require(fits and all(scale > 0 for scale in chart.scale), "a chart has no scale for some variable")
    degree = max(1, *(polynomial.degree for polynomial in program.polynomials()))
    require(all(0 <= w * degree <= MAX_DEGREE for w in chart.weights), "a chart's weight is out of range")
    require(least is None or least > 0, "a horizon is not shown to be finite")
    scalings = enumerate(zip(chart.centre, chart.scale, strict=True))
    y = prover.define([(Polynomial.variable(x) - centre) * (1 / scale) for x, (centre, scale) in scalings])
    weighted = [(own, weight) for (own, _), weight in zip(y, chart.weights, strict=True)]
    t = len(prover.scope.ranges)
    sphere = prover.take(format.Sphere(tuple(pair for pair in weighted if pair[1])))
    is_positive = sphere - 1
    u = prover.define([Polynomial({(own,) + (t,) * weight: 1}) for own, weight in weighted])
    where, variables = (*u, *((x, fact) for x, (_, fact) in enumerate(y))), [*(own for own, _ in u), t]
    images = [Polynomial.variable(variable) for variable in variables]

    def power(*lifted: Polynomial) -> tuple[int, ...]:
        weights = (*chart.weights, 1)
        return (is_positive,) * max((sum(weights[v] for v in m) for p in lifted for m in p.terms), default=0)

    def moved(lifted: Polynomial, fact: int) -> int:
        return prover.claim(lifted.substitute(images), Term((fact, *power(lifted))), where=where)

    on_sphere = chart.program(known, stage.cutoff)
    signs = [on_box(prover, g) for g in chart.inequalities(known, stage.cutoff)]
    facts = [is_positive, *map(moved, on_sphere.inequalities[1:], signs)]
    sphere = prover.claim(on_sphere.equations[0].substitute(images), Term((sphere,)), where=where)
    facts.append(sphere)
    facts += map(moved, on_sphere.equations[1:], map(prover.equations.__getitem__, program.equations))
    for lifted, matrix in zip(on_sphere.matrices, program.matrices, strict=True):
        claim = tuple(tuple(g.substitute(images).terms for g in row) for row in lifted)
        times = power(*(g for row in lifted for g in row))
        facts.append(prover.take(format.Rescale(prover.matrices[matrix], times, claim, where)))
    require(stage.lemma.certificate.program == on_sphere, "a lemma speaks of another problem")
    prover.narrow(use_lemma(prover, stage.lemma, facts, variables), [(t, (least, None))])
    assert least is not None
    for x, (centre, scale, weight) in enumerate(zip(chart.centre, chart.scale, chart.weights, strict=True)):
        if weight:
            reach = 1 / least**weight
            prover.narrow(sphere, [(u[x][0], (fmpq(-1), fmpq(1)))])
            prover.narrow(u[x][1], [(y[x][0], (-reach, reach))])
            prover.narrow(y[x][1], [(x, (centre - scale * reach, centre + scale * reach))])
    return chart.box(known.box, least)
