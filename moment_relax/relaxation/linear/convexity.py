"""A quadratic form as a sum of squares and a diagonal, which tangents follow far better than its terms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from moment_relax.algebra.polynomial import Floats, Polynomial, rational, to_float
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.rounding import error_of

_LARGEST_BLOCK = 4000

_SEMIDEFINITE = 1e-8
"""With a diagonal near 1, a matrix whose least eigenvalue is above minus this counts as semidefinite."""

_MOST_NEGATIVE = 0.5
"""Beyond this negative eigenvalue, the diagonal that makes up for it costs more than the squares gain."""

_DEFINITE, _ON_THE_DIAGONAL = 1e-6, 0.9
"""Above the first, a least eigenvalue is clear of rounding. The second share of it goes to the diagonal,
where it bounds the variables and, for integers, has tighter envelopes."""

_ROUNDING = error_of(4)
"""That of one operation, with room for the scaling by which the diagonal's dominance is checked."""


class Convexified(NamedTuple):
    """The polynomial is at least ``rest + the sum of the roots' squares``, by a dominant diagonal.

    It ``is_tight`` if each mixed term is in a convex part, so that nothing but rounding was lost.
    """

    rest: Polynomial
    roots: list[Polynomial]
    is_tight: bool


def _blocks(polynomial: Polynomial) -> Iterator[tuple[list[int], Floats, Floats, float]]:
    """The sets of variables that mixed quadratic terms join, if each has a positive square.

    Each comes with scales, its matrix in those, whose diagonal is near 1, and that matrix's least eigenvalue.
    """
    quadratic = {m: to_float(c) for m, c in polynomial.terms.items() if len(m) == 2}
    if all(i == j for i, j in quadratic):
        return
    variables, places = np.unique(list(quadratic), return_inverse=True)
    half = sparse.csr_array((list(quadratic.values()), tuple(places.reshape(-1, 2).T)), (len(variables),) * 2)
    count, labels = connected_components(matrix := (half + half.T) / 2, directed=False)
    for own in (np.flatnonzero(labels == label) for label in range(count)):
        if 1 < len(own) <= _LARGEST_BLOCK and (matrix.diagonal()[own] > 0).all():
            checkpoint()
            block = matrix[own][:, own].toarray()
            scale = np.exp2(np.round(np.log2(block.diagonal()) / 2))
            if np.isfinite(block := block / scale / scale[:, None]).all():
                yield variables[own].tolist(), scale, block, linalg.eigvalsh(block, subset_by_index=(0, 0))[0]


def is_semidefinite(polynomial: Polynomial) -> bool:
    """Whether its quadratic part is, up to rounding."""
    quadratic = [(m, c) for m, c in polynomial.terms.items() if len(m) == 2]
    if any(m[0] == m[1] and c < 0 for m, c in quadratic):
        return False
    convex = {
        v for variables, _, _, least in _blocks(polynomial) if least > -_SEMIDEFINITE for v in variables
    }
    return all(i == j or i in convex for (i, j), _ in quadratic)


def convexified(polynomial: Polynomial, is_bounded: Sequence[bool]) -> Convexified | None:
    """None if no part of it is nearly convex. Where variables lack bounds, the squares take the linear terms
    too."""
    rest, roots, is_tight = dict(polynomial.terms), [], True
    for variables, scale, matrix, least in _blocks(polynomial):
        size = len(matrix)
        shift = _ON_THE_DIAGONAL * least if least > _DEFINITE else min(least, 0.0) * 1.001 - size * _ROUNDING
        factor, failed = lapack.dpotrf(matrix - shift * np.eye(size), lower=True)
        if failed or least < -_MOST_NEGATIVE:
            continue
        constants = np.zeros(size)
        if least > _DEFINITE and not all(is_bounded[variable] for variable in variables):
            slopes = np.array([to_float(rest.pop((variable,), fmpq(0))) for variable in variables]) / scale
            constants = linalg.solve_triangular(factor, slopes / 2, lower=True)
        length = float(np.linalg.norm(constants))
        sizes = np.abs(np.vstack([factor, constants / (length or 1.0)]))
        spare = (
            _ROUNDING * (np.count_nonzero(factor, axis=1).max() + 4) * (sizes @ sizes.sum(axis=0) + 2).max()
        )
        taken = sum((rational(c) ** 2 for c in constants.tolist()), rational(spare * length**2))
        members, diagonal = set(variables), (shift - spare) * scale**2
        rest = {m: c for m, c in rest.items() if len(m) != 2 or m[0] not in members}
        rest |= {(v, v): rational(d) for v, d in zip(variables, diagonal.tolist(), strict=True)}
        rest[()] = rest.get((), fmpq(0)) - taken
        for column, constant in zip((factor * scale[:, None]).T, constants.tolist(), strict=True):
            used = np.flatnonzero(column).tolist()
            roots.append(Polynomial({(variables[i],): column[i] for i in used} | {(): constant}))
        is_tight = is_tight and least > -_SEMIDEFINITE
    return Convexified(Polynomial(rest), roots, is_tight) if roots else None
