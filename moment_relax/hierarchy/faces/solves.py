"""The linear and semidefinite programs that are solved over a face."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.faces.face import Face, GramTerms
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp import Outcome, Sdp, Solution
from moment_relax.sdp.linear import widest_support

_AT_THE_LIMIT = -0.5
"""Very definite moments reach s = -1. The multiplier of that limit then takes the place of the squares."""


@dataclass(frozen=True, eq=False)
class Pair:
    """A point on each side, and the value that they share."""

    value: float
    squares: GramTerms
    moments: Floats


def _solved(face: Face, sdp: Sdp, effort: Effort, *, accurate: bool) -> Pair | None:
    """The unknowns of the program start with the face's independent moments; the others can stay zero."""
    checkpoint()
    solution: Solution = effort.backend.solve(sdp, effort.clock.deadline, accurate=accurate)
    parts = solution.moments, solution.factors, solution.multipliers
    if solution.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED) or not all(
        part is not None and np.isfinite(part).all() for part in parts
    ):
        return None
    solution = solution.restored() if solution.restored else solution
    assert solution.moments is not None and solution.factors is not None and solution.multipliers is not None
    moments, independent = np.zeros(len(face.monomials)), face.coefficients.independent
    moments[independent] = solution.moments[: len(independent)]
    return Pair(
        float(solution.multipliers[-1]), GramTerms(sdp.gram(solution.factors), solution.multipliers), moments
    )


def optimum(face: Face, effort: Effort, *, accurate: bool = True) -> Pair | None:
    """The highest bound, with the head at 1."""
    if not face.others:
        return None
    sdp, independent = face.sdp, face.coefficients.independent
    shift = sdp.shift[:, independent]
    headless = Sdp(
        cost=-shift[:1].toarray().ravel(),
        equations=sdp.equations[:, independent],
        sizes=sdp.sizes[1:],
        slots=sdp.slots[1:] - 1,
        first_slot=sdp.first_slot[1:] - 1,
        shift=shift[1:],
        cliques=sdp.cliques[1:],
    )
    if (pair := _solved(face, headless, effort, accurate=accurate)) is None:
        return None
    return replace(pair, squares=replace(pair.squares, grams=np.append(1.0, pair.squares.grams)))


def most_definite(face: Face, effort: Effort, *, accurate: bool = True) -> Pair | None:
    """The squares of trace 1 with the highest least eigenvalue, which is the value.

    If it is negative, the moments are definite; if it is zero, each side is zero where the other is not. The
    program is ``min s`` with ``blocks + s * I`` semidefinite and of mean eigenvalue 1, and ``s >= -1``, so
    that both of its own sides have interior points.
    """
    sdp, independent = face.sdp, face.coefficients.independent
    _, row, column = sdp.positions
    labels, slots = np.unique(2 * sdp.slots + (row == column), return_inverse=True)
    is_diagonal, size, count = labels % 2, int(sdp.sizes.sum()), len(independent)
    shift = sparse.hstack([sdp.shift[labels // 2][:, independent], np.outer(is_diagonal, [1.0, 0.0])], "csr")
    one = np.eye(1, count + 2, count + 1)
    trace = (np.bincount(slots) * is_diagonal) @ shift - size * one
    equations = sparse.hstack([sdp.equations[:, independent], np.zeros((sdp.equations.shape[0], 2))])
    padded = Sdp(
        cost=np.eye(1, count + 2, count)[0],
        equations=sparse.vstack([equations, sparse.csr_array(trace), sparse.csr_array(one)], "csr"),
        sizes=np.append(1, sdp.sizes),
        slots=np.append(0, slots + 1),
        first_slot=np.append(0, np.searchsorted(labels, 2 * sdp.first_slot) + 1),
        shift=sparse.vstack([sparse.csr_array(one + np.eye(1, count + 2, count)), shift], "csr"),
        cliques=np.zeros(len(sdp.sizes) + 1, dtype=np.intp),
        sign_only=True,
    )
    if (pair := _solved(face, padded, effort, accurate=accurate)) is None:
        return None
    grams, multipliers = pair.squares.grams[1:], pair.squares.multipliers
    least = float(multipliers[-2])
    value = min(least, pair.value / size) if pair.value < _AT_THE_LIMIT else least
    return Pair(value, GramTerms(grams + least * (row == column), multipliers[:-2]), pair.moments)


def _diagonal(face: Face) -> tuple[Indices, np.ndarray]:
    """The slot of each diagonal entry, and which slots occur off the diagonals."""
    _, row, column = face.sdp.positions
    slots = face.sdp.slots
    return slots[row == column], np.bincount(slots[row != column], minlength=face.sdp.shift.shape[0]) > 0


def _by_block(face: Face, values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum(face.sdp.sizes)[:-1])


def diagonal_moments(face: Face) -> tuple[Floats, list[np.ndarray]] | None:
    """Moments whose blocks are diagonal, and the rows where they are positive: as many as can be."""
    sdp, (diagonal, is_off) = face.sdp, _diagonal(face)
    found = widest_support(sparse.vstack([sdp.shift[is_off], sdp.equations], "csr"), sdp.shift[diagonal])
    return found and (found[0], _by_block(face, found[1]))


def diagonal_squares(face: Face) -> list[np.ndarray] | None:
    """The rows in which diagonal Gram matrices that add up to zero can be positive."""
    sdp, (diagonal, _) = face.sdp, _diagonal(face)
    forms = sparse.vstack([sdp.shift[diagonal], sdp.equations])
    found = widest_support(forms.T.tocsr(), sparse.eye_array(len(diagonal), forms.shape[0], format="csr"))
    return found and _by_block(face, found[1])
