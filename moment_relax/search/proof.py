"""Decides whether the points found are all the minimizers."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from moment_relax.extraction.cliques import join
from moment_relax.extraction.completeness import escape_radius, vanishing_rows
from moment_relax.polynomial import Floats, Monomial, exponent_array
from moment_relax.program import Program
from moment_relax.relaxation.monomials import graded
from moment_relax.relaxation.quotient import multiples
from moment_relax.relaxation.rewriting import caps
from moment_relax.search.attempt import Attempt

RESOLVED = 0.03
"""Within this many scales of a known minimizer, local refinement is relied on to find any other."""

_EXTRA_DEGREES = 3

_MOST_MONOMIALS = (2500, 400)
"""The largest basis examined at the relaxation's own degree, and at a higher one."""

_SAME_PART = 1e-6


def _squared(attempt: Attempt, blocks: list[int]) -> tuple[list[Monomial], Floats]:
    """The polynomials whose squares these blocks of the dual solution sum, as rows over a basis."""
    localizers, factors = attempt.assembly.layout.localizers, attempt.solution.factors
    assert factors is not None
    basis = list(dict.fromkeys(monomial for number in blocks for monomial in localizers[number].basis))
    place = {monomial: column for column, monomial in enumerate(basis)}
    parts = [np.zeros((0, len(basis)))]
    for number in blocks:
        parts.append(np.zeros((localizers[number].size, len(basis))))
        parts[-1][:, [place[m] for m in localizers[number].basis]] = attempt.assembly.sdp.block(
            factors, number
        ).T
    return basis, np.vstack(parts)


def _distinct_rows(rows: Floats) -> Floats:
    close = np.abs(rows[:, None] - rows).max(axis=2, initial=0.0) <= _SAME_PART
    return rows[~np.tril(close, -1).any(axis=1)]


def uncertainty(attempt: Attempt, program: Program, points: Floats, gap: float) -> float:
    """How far a minimizer can lie from the nearest of these points, in the frame's coordinates.

    Args:
        program: The presolved program that the attempt relaxes.
        gap: How far the dual solution's squares can add up at a minimizer.
    """
    layout = attempt.assembly.layout
    limits, ruled = caps(layout.rules), {rule.source for rule in layout.rules}
    blocks, equations = defaultdict(list), defaultdict(list)
    for number, localizer in enumerate(layout.localizers):
        if localizer.source is None:
            blocks[localizer.clique].append(number)
    for number, equation in enumerate(program.equations):
        if number not in ruled and equation.support:
            equations[equation.support[0]].append(equation)
    worst, parts = 0.0, []
    for number, clique in enumerate(layout.cliques):
        parts.append(_distinct_rows(points[:, list(clique)]))
        own = np.zeros((len(parts[-1]), program.size))
        own[:, list(clique)] = parts[-1]
        relations = [h for variable in clique for h in equations[variable] if set(h.support) <= set(clique)]
        basis, squared = _squared(attempt, blocks[number])
        degree, radius = max(map(len, basis), default=0), np.inf
        for extra in range(_EXTRA_DEGREES + 1):
            monomials = graded(clique, max(1, degree + extra), limits)
            if len(monomials) > _MOST_MONOMIALS[extra > 0] or radius <= RESOLVED / 10:
                break
            exponents, shifts = exponent_array(monomials), exponent_array(graded(clique, extra, limits))
            small = vanishing_rows(squared / np.sqrt(gap), exponent_array(basis), shifts, exponents)
            radius = min(
                radius, escape_radius(own, exponents, small, multiples(relations, layout.rules, monomials))
            )
        worst = max(worst, radius)
        if worst > 1:
            return worst
    if len(parts) > 1:  # the cliques' parts must fit together in no other way
        joined, whole = join(layout.cliques, parts, program.size, 2 * worst + _SAME_PART, len(points))
        if not whole or len(joined) != len(points):
            return np.inf
    return worst
