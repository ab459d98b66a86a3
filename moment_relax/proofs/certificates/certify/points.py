"""The proof that a feasible point lies at a solver's point, or next to it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, Polynomial, rational
from moment_relax.checker import format
from moment_relax.checker.claims import value_of
from moment_relax.checker.functions import graph
from moment_relax.checker.points import ProvedPoint
from moment_relax.exact.definite import with_scalar_constraints
from moment_relax.exact.existence import (
    MOST_WORK,
    Neighbour,
    neighbour,
    neighbour_of_refined,
    newton_matrix,
    sizes,
)
from moment_relax.model.definitions import Definition
from moment_relax.model.program import Program
from moment_relax.points.neighbours import feasible_neighbour, is_large
from moment_relax.points.refinement import active_at, refine
from moment_relax.proofs.certificates.certify.computed import REACH, candidates, inside_matrices
from moment_relax.proofs.certificates.certify.prover import renamed
from moment_relax.proofs.certificates.documents import polynomials_of
from moment_relax.proofs.certificates.outside import from_stated
from moment_relax.runtime.errors import Flaw

_MOST_EQUATIONS = 1000
"""The checker's Newton test takes a dense matrix. So more linear equations are solved exactly, or the
certificate has no point."""

_MANY_DEFINITIONS = 7
"""With more, working them out is far cheaper than solving their equations."""


def is_computed(definitions: Sequence[Definition]) -> bool:
    """Whether points are first tried with their defined variables worked out from the others."""
    return len(definitions) > _MANY_DEFINITIONS or not all(own.function.is_algebraic for own in definitions)


@np.errstate(all="ignore")
def proof_of_point(problem: format.Problem, x: Floats) -> format.Point | None:
    """The first that the checker accepts."""
    if len(x) < len(problem.domain.variables) or not np.isfinite(x).all():
        return None
    with suppress(Flaw):
        for point in _candidates(problem.domain, x[: len(problem.domain.variables)]):
            with suppress(Flaw):
                value_of(problem, ProvedPoint(point, problem.domain))
                return point
    return None


def _candidates(domain: format.Domain, x: Floats) -> Iterator[format.Point]:
    definitions = tuple(map(from_stated, domain.definitions))
    constraints = polynomials_of(domain.inequalities), polynomials_of(domain.equations)
    stated = Program(
        len(x), Polynomial(), *constraints, integers=frozenset(domain.integers), definitions=definitions
    )
    if is_large(stated):
        yield from _corrected(stated, x)
        if (
            len(stated.equations) > _MOST_EQUATIONS
            and stated.quadratics
            and not stated.quadratics.is_curved.any()
        ):
            return
    if is_computed(definitions):
        yield from candidates(stated, x)
        if not all(own.function.is_algebraic for own in definitions):
            return
    exact = tuple(map(rational, x.tolist()))
    yield format.Point(exact)
    graphs = list(map(graph, domain.definitions))
    active = [min(map(Polynomial, own.zeros), key=lambda zero: abs(zero(x))) for own in graphs]
    program, free = Program(
        len(x),
        Polynomial(),
        tuple(map(Polynomial, (*domain.inequalities, *(g for own in graphs for g in own.inequalities)))),
        (*map(Polynomial, domain.equations), *active),
        tuple(tuple(tuple(map(Polynomial, row)) for row in matrix) for matrix in domain.matrices),
    ).fixing({variable: exact[variable] for variable in domain.integers})
    if sum(h.degree > 1 for h in program.equations) ** 2 * len(free) > MOST_WORK:
        return  # the dense test would be refused, after minutes of refinement
    for own in [program, inside_matrices(program, x[free])] if program.matrices else [program]:
        if found := neighbour(own, x[free]):
            yield _point(found, exact, free)
        rows = active_at(with_scalar_constraints(own), x[free])[1]
        refined = refine(rows, x[free], sizes(x[free])) if rows and free else None
        if (
            refined is not None
            and not refined.conflict
            and (found := neighbour_of_refined(own, refined.point))
        ):
            yield _point(found, exact, free)
    if not is_large(stated):
        yield from _corrected(stated, x)


def _corrected(program: Program, x: Floats) -> Iterator[format.Point]:
    if (found := feasible_neighbour(program, x)) is not None and not found.radii.any():
        yield format.Point(tuple(found.centre), computed=bool(program.definitions))


def _point(found: Neighbour, exact: tuple[fmpq, ...], free: list[int]) -> format.Point:
    kept, centre = [free[variable] for variable in found.kept], list(exact)
    for variable, image in zip(free, found.images, strict=True):
        centre[variable] = image.exact_value(found.root)
    if not found.equations:
        return format.Point(tuple(centre))
    images = {variable: renamed(image, kept) for variable, image in zip(free, found.images, strict=True)}
    images |= {v: Polynomial.constant(value) for v, value in enumerate(exact) if v not in images}
    directions = []
    if (newton := newton_matrix(found.equations, found.root, found.widths)) is not None:
        rows = newton.inverse * newton.norms * found.widths[newton.moving, None] * REACH
        directions = [
            (kept[v], tuple(map(rational, row))) for v, row in zip(newton.moving, rows.tolist(), strict=True)
        ]
    return format.Point(
        tuple(centre),
        tuple((v, image.terms) for v, image in sorted(images.items()) if image != Polynomial.variable(v)),
        tuple(renamed(h, kept).terms for h in found.equations),
        tuple(directions),
    )
