"""That all minimizers of a convex program lie next to one point, from the terms of its Lagrangian bound.

At a minimizer those terms sum to at most the gap, so each is small. A parabola, or a slope at a bound, then
pins its variable. The other variables are pinned by the rows that are nearly 0, if these have full rank.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, floats, to_float
from moment_relax.exact.curvature import gram_diagonal
from moment_relax.proofs.bounds import FLOATING_POINT
from moment_relax.proofs.completeness import COARSEST, Completeness, resolution_unit
from moment_relax.proofs.lagrangian import LagrangianBound
from moment_relax.proofs.witness import Witness
from moment_relax.relaxation.conic import ConicForm
from moment_relax.runtime.rounding import SLACK, error_of

_PINNED = 1e-2 * COARSEST
"""A variable or a row is used to pin others if it is known to this share of its size."""

_LONGEST_ROW = 1000
"""A longer one would make the rows' Gram matrix too dense."""

_UNDERFLOW = 1e-100


@np.errstate(all="ignore")
def only_minimizer(
    form: ConicForm, proof: LagrangianBound, point: Witness, region: Floats
) -> Completeness | None:
    """None unless each coordinate is pinned to the `COARSEST` share of the ``region`` and of its size."""
    if proof.bound.exact is None or not point.is_proved:
        return None
    x, gap = point.x, to_float(point.upper_bound - proof.bound.exact) * SLACK + _UNDERFLOW
    radii, unit = np.full(len(x), np.inf), resolution_unit(region, x)
    for terms, power in ((proof.at_ends, 1.0), (proof.parabolas, 0.5)):
        own = list(terms)
        weights, places = (floats(pair[k] for pair in terms.values()) for k in (0, 1))
        distances = (gap / np.abs(weights)) ** power + np.abs(x[own] - places) + error_of(2) * np.abs(places)
        radii[own] = np.fmin(radii[own], distances * SLACK)
    if (is_loose := ~(radii <= _PINNED * unit)).any():
        radii[is_loose] = np.fmin(radii[is_loose], _by_rows(form, proof, x, gap, radii, is_loose))
    if not (radii <= COARSEST * unit).all():
        return None
    return Completeness((point,), SLACK * float(np.linalg.norm(radii)), FLOATING_POINT, is_isolating=True)


def _by_rows(
    form: ConicForm, proof: LagrangianBound, x: Floats, gap: float, radii: Floats, is_loose: np.ndarray
) -> Floats | float:
    """Radii for the loose variables. If ``|A d| <= e`` and ``A^T A >= diag(c)``, ``c d^2`` is at most e^2."""
    table, first = form.table, len(form.program.inequalities)
    slacks = np.where(form.is_equation, 0.0, np.inf)  # the most that each row is at a minimizer
    multipliers = {row: value for row, value in proof.multipliers.items() if row < first}
    slacks[list(multipliers)] = gap / floats(multipliers.values())
    lengths, sizes = np.diff(table.linear.indptr), table.sizes(x)
    errors = slacks + np.abs(table.values(x)) + error_of(lengths + 4) * sizes + _UNDERFLOW
    errors += abs(table.linear) @ np.where(is_loose, 0.0, radii)
    loose = table.linear[:, is_loose]
    norms = abs(loose).sum(axis=1)
    is_used = ~table.is_curved & (errors < _PINNED * norms) & (np.diff(loose.indptr) <= _LONGEST_ROW)
    if is_used.sum() < is_loose.sum():
        return np.inf
    weights = np.exp2(-np.round(np.log2(norms[is_used])))
    if (diagonal := gram_diagonal(sparse.csr_array(sparse.diags_array(weights) @ loose[is_used]))) is None:
        return np.inf
    return SLACK * np.linalg.norm(errors[is_used] * weights) / np.sqrt(diagonal)
