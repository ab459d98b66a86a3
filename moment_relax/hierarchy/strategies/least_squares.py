"""Keeps the squares in an objective as cones, at an order that is too low for the objective itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, to_float, weight
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.effort import COSTLY
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.presolve.cones import split_squares
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.lasserre import half, lowest_order
from moment_relax.relaxation.layout import NO_CLIQUE, Layout, localizing_matrix, moment_matrix
from moment_relax.relaxation.plans import plans
from moment_relax.sdp.program import flatten

_MOST_ENTRIES = 3e6
"""The proof has a block on the terms of each square. So many entries in all take a few seconds."""


class LeastSquares(Strategy[Minimization]):
    """Where the first order is costly, bounds each ``L(p^2)`` in the objective by ``L(p)^2`` first."""

    def before_order(self, search: Minimization) -> Iterator[Minimization]:
        view, effort = search.view, search.effort
        if search.history or effort.options.order or not view.setting.bounded:
            return
        if (first := search.plan_for(0)) is None or first.work <= COSTLY:
            return
        rest, squares = split_squares(view.presolved.program.objective)
        polynomials = [rest, view.presolved.program.denominator, *(p for _, p in squares)]
        order = max(1, *(half(p.degree) for p in polynomials))
        if (
            order >= lowest_order(view.presolved.program)
            or sum(len(p.terms) ** 2 for _, p in squares) > _MOST_ENTRIES
        ):
            return
        program, scalar = view.presolved.at_order(order)
        terms = Polynomial({monomial: 1 for p in polynomials for monomial in p.terms})
        plan = next(
            plans(
                replace(program, objective=terms), order, effort.options.sparsity, scalar, effort.backend.cost
            )
        )
        if effort.refusal(plan):
            return
        low = replace(plan.layout(), objective=rest)
        lifted = Attempt.of(_lifted(low, squares, program.size), effort, bounded=True)
        if (attempt := _restated(lifted, replace(low, objective=program.objective))) is not None:
            solved = replace(search, order=order, plan=plan, attempt=attempt, relaxed=view, dual=None)
            yield (solved := solved.with_proved_bound())
            yield replace(solved.with_extracted_atoms(), order=search.order, attempt=None, dual=None)


def _lifted(layout: Layout, squares: Sequence[tuple[fmpq, Polynomial]], size: int) -> Layout:
    """With an unknown t for each square, ``[[1, p], [p, t]]`` semidefinite, and t in the objective."""
    cones, parts = [], [layout.objective]
    for number, (w, p) in enumerate(squares):
        t, scaled = Polynomial.variable(size + number), p * weight(p)
        cones.append(localizing_matrix(((ONE, scaled), (scaled, t)), [()], None, NO_CLIQUE))
        parts.append(t * (w / weight(p) ** 2))
    return replace(layout, objective=Polynomial.sum(parts), blocks=(*layout.blocks, *cones))


def _restated(lifted: Attempt, layout: Layout) -> Attempt | None:
    """The same answer for the true objective: a cone's dual block is a sum of squares in the terms of p."""
    solution, moments = lifted.solution, lifted.moments
    if solution.factors is None or moments is None:
        return None
    blocks = []
    for number, item in enumerate(lifted.assembly.layout.blocks):
        factor = lifted.assembly.whole.block(solution.factors, number)
        if item.source is None and len(item.constraint) > 1:
            p = item.constraint[0][1]
            basis = tuple({(): 0} | p.terms)
            face = np.array([[not monomial, to_float(p.coefficient(monomial))] for monomial in basis])
            item, factor = (
                moment_matrix(basis, NO_CLIQUE),
                np.pad(face @ factor, ((0, 0), (0, len(basis) - 2))),
            )
        blocks.append((item, factor))
    blocks.sort(key=lambda block: block[0].size)
    assembly = assemble(replace(layout, blocks=tuple(item for item, _ in blocks)))
    known = np.nan_to_num(moments(assembly.unknown_exponents))
    return Attempt(
        assembly, replace(solution, moments=known, factors=flatten([f for _, f in blocks]), restored=None)
    )
