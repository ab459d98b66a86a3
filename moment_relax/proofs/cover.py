"""Small boxes that hold every minimizer, from the squares of a checked dual solution.

At a minimizer the certificate's terms g p^2 sum to at most the gap. So every polynomial in the span of the
g p, or of the equations, is small there. Take polynomials l_a, one for each known point p_a, that sum to
1. At a minimizer z one of them is at least 1/r in size, for r points. If ``(z_i - p_ai)^k l_a`` is small
for every i, then z is close to that p_a. This is the flat extension argument read from the dual side, and
it needs no rank.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from flint import fmpq
from scipy import linalg

from moment_relax.algebra.monomials import evaluate, graded, products
from moment_relax.algebra.polynomial import (
    ONE,
    Floats,
    Indices,
    Polynomial,
    PolynomialMatrix,
    exponent_array,
    times,
    to_float,
)
from moment_relax.extraction.cliques import join
from moment_relax.proofs.floating import CheckedDual
from moment_relax.proofs.spans import MOST_WORK, Small, Space, SpanTerm, merged
from moment_relax.relaxation.rewriting import caps
from moment_relax.runtime.rounding import SLACK, UNIT_ROUNDOFF

_EXTRA_DEGREES = 3
"""How far the squared polynomials are multiplied beyond the relaxation's order."""

_MOST_MONOMIALS = (2700, 500)
"""The largest basis examined at the relaxation's own degree, and at a higher one."""

_HIGHEST_POWER = 3
"""The largest k above: enough for a minimum as flat as z^6."""

_SAME_PART = 1e-9
"""Points whose coordinates in a clique are this close share that part."""

_TELLING = 10.0
"""A constraint's term that is smaller than this, beside the gap, is left out."""

_MANY_POINTS = 16
"""Around more points so is a moment matrix's, since it has such a term for each point."""

_WORTH_NARROWING = 1.5
"""The argument is repeated in a box that is this many times narrower in some variable."""

_TARGETS_AT_ONCE = 64
"""Polynomials that are bounded together. That is little slower than bounding one."""

_SEPARATED = 1e-9
"""Points whose monomials have a smaller singular value than this have no usable l_a of that degree."""


@np.errstate(all="ignore")
def radii_around(dual: CheckedDual, upper_bound: fmpq, points: Floats, goal: float) -> Floats | None:
    """Radii such that each feasible point up to the upper bound lies within them of one of the points.

    The points, a row each, and the radii are in the frame's coordinates. None if no radii are shown.
    No more work is done for radii that are below the ``goal``.
    """
    presolved, layout = dual.presolved, dual.assembly.layout
    if dual.lower_bound is None or presolved.feasibility:
        return None
    reach, normalizer = presolved.region.radius * SLACK, presolved.program.denominator
    gap = max(to_float((upper_bound - presolved.offset) / presolved.unit - dual.lower_bound), UNIT_ROUNDOFF)
    gap *= SLACK * float(np.abs(normalizer.term_values(reach)).sum())
    blocks, equations = defaultdict(list), defaultdict(list)
    for number, block in enumerate(layout.blocks):
        blocks[block.clique].append(number)
        if block.source is None:
            singles = [monomial[0] for monomial in block.words if len(monomial) == 1 and dual.margin]
            reach[singles] = np.minimum(reach[singles], SLACK * np.sqrt(np.divide(2 * gap, dual.margin)))
    if not (np.isfinite(reach).all() and np.isfinite(gap)):
        return None
    for equation in set(presolved.program.equations).difference(rule.equation for rule in layout.rules):
        equations[min(equation.support, default=-1)].append(equation)
    radii, parts = np.full(len(reach), np.inf), []
    widest = 0.0
    for number, clique in enumerate(layout.cliques):
        parts.append(_distinct_rows(points[:, list(clique)]))
        own = [h for variable in clique for h in equations[variable] if set(h.support) <= set(clique)]
        found = _clique_radii(
            dual, blocks[number], sorted(own, key=repr), clique, parts[-1], reach, gap, goal
        )
        found = found * SLACK + _SAME_PART + 4 * UNIT_ROUNDOFF * np.abs(parts[-1]).max(axis=0)
        if not (widest := max(widest, found.max(initial=0.0))) <= 1:
            return None
        radii[list(clique)] = np.minimum(radii[list(clique)], found)
    if len(parts) > 1:  # the cliques' parts must fit together in no other way
        joined, whole = join(layout.cliques, parts, len(reach), 2 * widest, len(points))
        if not whole or len(joined) != len(points) or _distance(points) <= 4 * widest:
            return None
    return radii if np.isfinite(radii).all() else None


def _distinct_rows(rows: Floats) -> Floats:
    close = np.abs(rows[:, None] - rows).max(axis=2, initial=0.0) <= _SAME_PART / len(rows)
    return rows[~np.tril(close, -1).any(axis=1)]


def _distance(rows: Floats) -> float:
    """The least distance between two rows."""
    return min(
        (float(np.abs(rows[:k] - rows[k]).max(axis=1).min()) for k in range(1, len(rows))), default=np.inf
    )


def _clique_radii(
    dual: CheckedDual,
    blocks: list[int],
    equations: Sequence[Polynomial],
    clique: tuple[int, ...],
    parts: Floats,
    reach: Floats,
    gap: float,
    goal: float,
) -> Floats:
    """The moment matrices' own squares are tried first, then all terms, and then multiples of them.

    Radii that are found narrow the box, and in a narrower one a guess misses less.
    """
    layout = dual.assembly.layout
    moment_blocks = [number for number in blocks if layout.blocks[number].source is None]
    degree = max((len(m) for number in moment_blocks for m in layout.blocks[number].words), default=0)
    points, best = np.zeros((len(parts), len(reach))), np.full(len(clique), np.inf)
    points[:, list(clique)] = parts
    rounds = [(extra, blocks) for extra in range(_EXTRA_DEGREES + 1)]
    for extra, used in rounds if moment_blocks == blocks else [(0, moment_blocks), *rounds]:
        if best.max(initial=0.0) <= goal:
            break
        monomials = graded(clique, top := max(1, degree + extra), caps(layout.rules))
        if len(monomials) > _MOST_MONOMIALS[extra > 0]:
            break
        while best.max(initial=0.0) > goal:
            space = Space(exponent_array(monomials), top, layout.rules, reach)
            terms = merged(_terms(dual, used, clique, reach, gap, len(parts)))
            if (small := Small.of(space, terms, equations)) is not None:
                for lagrange, lowest in _lagrange(space, points):
                    best = min(best, _radii(space, small, lagrange, lowest, points, clique, goal), key=np.max)
            narrower = np.full(len(reach), np.inf)
            narrower[list(clique)] = np.maximum(SLACK * (np.abs(parts).max(axis=0) + best + _SAME_PART), 1.0)
            if not (reach > _WORTH_NARROWING * narrower).any():
                break
            reach = np.minimum(reach, narrower)
    return best


def _terms(
    dual: CheckedDual, blocks: list[int], clique: tuple[int, ...], reach: Floats, gap: float, points: int
) -> Iterator[SpanTerm]:
    """By ``(g p)^2 <= max(g) * g p^2``; for a matrix, ``|G v|^2 <= max(trace G) * v'Gv``.

    A block that is no larger than the gap tells nothing.
    """
    assert dual.solution.factors is not None

    @cache
    def greatest(matrix: PolynomialMatrix) -> float | None:
        """None if the constraint leaves the clique."""
        if not all(set(g.support) <= set(clique) for row in matrix for g in row):
            return None
        return sum(np.abs(row[i].term_values(reach)).sum() for i, row in enumerate(matrix))

    for number in blocks:
        block = dual.assembly.layout.blocks[number]
        matrix, basis = block.constraint, block.words
        if (top := greatest(matrix)) is None:
            continue
        factor = dual.assembly.whole.block(dual.solution.factors, number).T / np.sqrt(SLACK * gap * top)
        factor = factor[
            np.linalg.norm(factor, axis=1) > _TELLING * (block.source is not None or points > _MANY_POINTS)
        ]
        if len(factor) and len(matrix) == 1:
            yield SpanTerm(matrix[0][0], basis, factor)
        for row in matrix if len(factor) and len(matrix) > 1 else ():
            parts = zip(np.hsplit(factor, len(matrix)), row, strict=True)
            if monomials := [times(a, b) for g in row for a in basis for b in g.terms]:
                yield SpanTerm(
                    ONE, monomials, np.hstack([np.kron(part, g.coefficients) for part, g in parts])
                )


def _lagrange(space: Space, points: Floats) -> list[tuple[Floats, int]]:
    """Interpolating polynomials, a row for each point, of the two lowest degrees that tell the points
    apart."""
    values, found = evaluate(space.exponents, points), []
    for degree in range(space.top):
        low = values[:, space.degrees <= degree]
        if low.shape[1] >= len(points) and np.isfinite(low).all() and linalg.svdvals(low)[-1] > _SEPARATED:
            rows = np.zeros_like(values)
            rows[:, : low.shape[1]] = np.linalg.pinv(low).T
            rows[0] -= rows.sum(axis=0) - (space.degrees == 0)
            found.append((rows, degree))
        if len(found) == min(2, len(points)):
            break
    return found


def _radii(
    space: Space,
    small: Small,
    lagrange: Floats,
    degree: int,
    points: Floats,
    clique: tuple[int, ...],
    goal: float,
) -> Floats:
    """The radius in each variable of the clique, by the argument at the top."""
    sizes = np.abs(lagrange) @ space.reach
    defect = (
        np.abs(lagrange.sum(axis=0) - (space.degrees == 0)) @ space.reach
        + 2 * len(points) * UNIT_ROUNDOFF * sizes.sum()
    )
    radii, lower = np.full(len(clique), np.inf), space.degrees < space.top
    if not defect < 0.5 or len(points) * len(clique) * small.rows.size > MOST_WORK:
        return radii

    def powers(variable: int) -> Iterator[tuple[Floats, Floats]]:
        """The polynomials ``(z - p_a)^k l_a`` for k = 1, 2, ..., and bounds on their rounding."""
        forms, roundings = space.normal_forms(products(space.exponents[lower], np.array([[variable]])))
        targets, errors, centres = lagrange, np.zeros(len(points)), points[:, variable]
        while True:
            errors = errors * (space.radius[variable] + np.abs(centres))
            errors += 2 * np.abs(targets[:, lower]) @ roundings
            errors += 4 * UNIT_ROUNDOFF * np.abs(centres) * (np.abs(targets) @ space.reach)
            targets = targets[:, lower] @ forms - centres[:, None] * targets
            yield targets, errors

    def examine(columns: Indices) -> None:
        series, found = {k: powers(clique[k]) for k in columns}, np.full((len(clique), len(points)), np.inf)
        for power in range(1, min(_HIGHEST_POWER, space.top - degree) + 1):
            if not len(columns := columns[radii[columns] > goal]):
                break
            targets, errors = map(np.array, zip(*(next(series[k]) for k in columns), strict=True))
            estimates = len(points) * small.estimate(np.concatenate(targets)).reshape(errors.shape).max(
                axis=1
            )
            if (useful := estimates ** (1 / power) < np.minimum(1.0, radii[columns])).any():
                bounds = small.bound(np.concatenate(targets[useful])).reshape(-1, len(points))
                bounds = len(points) * (bounds + SLACK * errors[useful]) / (1 - defect)
                found[columns[useful]] = np.fmin(found[columns[useful]], bounds ** (1 / power))
                radii[columns] = found[columns].max(axis=1)

    # One variable goes first, since a failure mostly shows at once.
    step = max(1, _TARGETS_AT_ONCE // len(points))
    for columns in np.split(np.arange(len(clique)), range(1, len(clique), step)):
        examine(columns)
        if not (radii[columns] < 1).all():
            break
    return radii
