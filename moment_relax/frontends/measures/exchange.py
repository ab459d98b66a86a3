"""The exchange method, for supports with integers or transcendental functions, which no relaxation describes.

On finitely many atoms a moment problem is a small conic program. Its multipliers give each measure a dual
polynomial, and a global solve either proves that nonnegative on the support, or finds the next atoms.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, rationals, to_float
from moment_relax.frontends.measures import certificates, quadrature
from moment_relax.frontends.measures.joint import JointMeasures
from moment_relax.frontends.measures.model import Integral, Measure, support_of
from moment_relax.frontends.measures.search import MomentSearch
from moment_relax.frontends.measures.sequences import Atoms
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.loop import run
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies import STRATEGIES
from moment_relax.model.program import Program
from moment_relax.proofs.bounds import dual_terms
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.relaxation.layout import Block, Layout
from moment_relax.sdp import Outcome

_MARGINS = (1e-3, 1e-7)
"""In turn, the dual polynomials are this far above 0 at the atoms, so that a solve can prove their sign."""

_GAP, _MOST_ROUNDS, _NEW_ATOMS = 1e-9, 200, 8

_WIDTHS = (4.0, 64.0, 1024.0)
"""Of the boxes in which atoms are sought first, in units of the frame."""

_ALIKE = 2e-2
"""Atoms within this share of the frame are taken for one, before they are refined."""

_OF_AN_ATOM = -2
"""The ``clique`` of the block that keeps a weight nonnegative."""

Places = list[tuple[Measure, Floats]]


def _layout(joint: JointMeasures, places: Places, margin: float) -> Layout:
    """The weights are the variables after those of the joint layout."""
    weights = [Polynomial.variable(joint.size + number) for number in range(len(places))]
    exact = [(measure, rationals(x)) for measure, x in places]

    def form(integral: Integral) -> Polynomial:
        values = (integral.integrands.get(measure, Polynomial()).exact_value(x) for measure, x in exact)
        return Polynomial.sum([joint.of_unknowns(integral), *map(Polynomial.__mul__, weights, values)])

    rows = [
        (form(own.expression) + own.expression.constant / joint.mass_unit) * weight
        for own, weight in zip(joint.constraints, joint.weights, strict=True)
    ]
    blocks, equations = joint.conditions(rows, joint.plain_equations(rows))
    signs = (Block(((weight,),), ((),), clique=_OF_AN_ATOM) for weight in weights)
    cost = form(joint.objective) * joint.objective_weight - Polynomial.sum(weights) * margin
    return Layout(cost, ONE, (*blocks, *signs), equations)


def _least(search: MomentSearch, program: Program) -> Knowledge:
    """As far as it takes to tell whether the objective is negative somewhere."""

    def enough(known: Knowledge) -> bool:
        return known.lower_bound >= 0 or (known.best is not None and known.best.value < 0)

    effort = search.effort.aside()
    effort = replace(effort, options=replace(effort.options, gap=_GAP, optimizers="one"))
    return run(Minimization.of(program, effort, STRATEGIES, enough=enough)).known


def _examined(search: MomentSearch, measure: Measure, dual: Polynomial) -> tuple[Knowledge, list[Floats]]:
    """Points at which the polynomial is negative; or if there are none, what is known of it on the support.

    Without bounds, ever wider boxes come first. A global solve would give a point that is absurdly far, or
    none where the polynomial falls without limit.
    """
    whole = replace(support_of(measure), objective=dual)
    setting = search.joint.parts[measure].presolved.setting
    centre, scale = setting.frame.extent()
    offsets = [(Polynomial.variable(x) - centre[x], scale[x]) for x in whole.undefined]
    boxes = [
        [side * offset + width * unit for offset, unit in offsets for side in (-1, 1)]
        for width in (() if setting.box.bounds(whole.undefined) else _WIDTHS)
    ]
    for box in (*boxes, []):
        known = _least(search, replace(whole, inequalities=(*whole.inequalities, *box)))
        if found := [point.x for point in known.points[:_NEW_ATOMS] if point.value < 0]:
            break
    return known, found


def _guess(joint: JointMeasures, places: Places, weights: Floats, alike: float) -> dict[Measure, Atoms]:
    found: dict[Measure, list[tuple[Floats, list[float]]]] = {measure: [] for measure in joint.parts}
    for number in np.argsort(-weights)[: np.count_nonzero(weights > quadrature.NO_MASS)]:
        measure, x = places[number]
        reach = alike * joint.parts[measure].presolved.setting.frame.extent()[1]
        twins = (shares for other, shares in found[measure] if (np.abs(x - other) <= reach).all())
        if (shares := next(twins, None)) is None:
            found[measure].append((x, shares := []))
        shares.append(weights[number] * to_float(joint.mass_unit))
    return {
        measure: Atoms(
            np.reshape([x for x, _ in own], (len(own), support_of(measure).size)),
            np.array([sum(shares) for _, shares in own]),
        )
        for measure, own in found.items()
    }


class Exchange(Strategy[MomentSearch]):
    def at_start(self, search: MomentSearch) -> Iterator[MomentSearch]:
        joint, places, margins = search.joint, Places(), list(_MARGINS)
        for _ in range(_MOST_ROUNDS if joint.needs_tree else 0):
            attempt = Attempt.of(
                _layout(joint, places, margins[0]), search.effort, bounded=True, accurate=True
            )
            solution, is_ray = attempt.solution, attempt.solution.outcome is Outcome.INFEASIBLE
            if (
                solution.outcome is Outcome.UNBOUNDED
                or solution.multipliers is None
                or solution.factors is None
            ):
                return
            squares, multiples = dual_terms(attempt.assembly, solution, ray=is_ray)
            terms = list(zip(attempt.assembly.layout.blocks, squares, strict=True))
            equations = joint.plain_equations([ONE] * len(joint.constraints))
            multipliers = certificates.multipliers_of(joint, equations, terms, multiples.items(), ray=is_ray)
            known, new = {}, Places()
            for measure in joint.parts:
                dual = certificates.dual_polynomial(joint, measure, multipliers, ray=is_ray)
                known[measure], points = _examined(search, measure, dual)
                new += [(measure, x) for x in points]
            search.effort.report(
                f"exchange: {len(places)} atoms, {search.effort.clock.elapsed:.2f} s", passing=True
            )
            if new:
                places += new
                continue
            proofs = {
                m: own.bound.certificate for m, own in known.items() if own.bound and own.bound.certificate
            }
            if len(proofs) < len(known):
                return
            certificate = certificates.assembled(joint, multipliers, proofs, ray=is_ray)
            yield (search := search.with_certificate(certificate, to_float(joint.unit)))
            if len(margins := margins[1:]) and not is_ray:
                continue
            yield from () if is_ray else _with_atoms(search, attempt, places)
            return


def _with_atoms(search: MomentSearch, attempt: Attempt, places: Places) -> Iterator[MomentSearch]:
    joint = search.joint
    if attempt.moments is None:
        return
    weights = attempt.moments(joint.size + np.arange(len(places))[:, None]) if places else np.zeros(0)
    for alike in (_ALIKE, 0.0):
        guess = _guess(joint, places, weights, alike)
        found = quadrature.refined(
            joint, guess, joint.unknowns_at(attempt.moments), search.effort.clock.deadline
        )
        yield (search := search.with_atoms(found))
        if search.finished:
            return
