"""The moments that satisfy the equations, as ``y = origin + expand(z)``."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.solution import Outcome, Solution
from moment_relax.sdp.tiles import cholesky_pivots, divide_by_unit_triangle, lu

RANK_TOLERANCE = 1e-11
"""A pivot this far below the first is rounding: rows of unit length carry errors near 1e-15."""

_GRAM_RANK_TOLERANCE = 2e-14
"""`RANK_TOLERANCE` for a Gram matrix, whose squared pivots cannot be trusted below this."""

_PIVOTED_QR_WORK = 1e8
"""Above this many operations, the slow but more accurate pivoted QR gives way to pivoted Cholesky."""

_PLAINLY_SEEN = 1e-10
"""A Gram matrix that stays definite with this share of its diagonal taken off has full rank, beyond doubt."""

_HIDDEN_PREFERENCE = 8.0
"""A moment in no block is eliminated first unless its pivot is this much smaller: it costs nothing later."""


class Inconsistent(Exception):
    """The homogeneous equations contradict the normalization; ``multipliers`` combine the rows to zero."""

    def __init__(self, multipliers: Floats) -> None:
        self.multipliers = multipliers

    def solution(self, sdp: Sdp, solver: str) -> Solution:
        """The proof of infeasibility, which needs no block."""
        return Solution(Outcome.INFEASIBLE, solver, None, np.zeros(len(sdp.slots)), self.multipliers)


class Subspace(Protocol):
    origin: Floats
    dimension: int
    unseen_cost: float = 0.0
    """The share of the cost that lies along directions left out because no block sees them."""

    def expand(self, free: Floats) -> Floats:
        """The change of the moments for a change of the free unknowns."""

    def restrict(self, coefficients: Floats) -> Floats:
        """The adjoint of `expand`."""

    def multipliers(self, coefficients: Floats) -> Floats:
        """The combination of the equations that comes closest to these coefficients."""


def _unit_rows(equations: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    equations = equations.copy()
    equations.sum_duplicates()
    rows = np.repeat(np.arange(equations.shape[0]), np.diff(equations.indptr))
    lengths = np.sqrt(np.bincount(rows, equations.data**2, equations.shape[0]))
    weights = 1 / np.where(lengths > 0, lengths, 1)
    equations.data = equations.data * weights[rows]
    return equations, weights


def _independent(rows: sparse.csr_array) -> Indices:
    """A largest independent set among rows of unit length. Leaving out too many only weakens a bound."""
    if not rows.nnz:
        return np.zeros(0, dtype=np.intp)
    if rows.shape[0] ** 2 * rows.shape[1] <= _PIVOTED_QR_WORK:
        triangle, order = linalg.qr(rows.toarray().T, mode="r", pivoting=True)
        return order[: np.count_nonzero(np.abs(np.diag(triangle)) > RANK_TOLERANCE)]
    return cholesky_pivots((rows @ rows.T).toarray().T, _GRAM_RANK_TOLERANCE)


class Echelon(Subspace):
    """The equations solved for some moments: ``y[bound] = origin[bound] + dependence @ y[free]``.

    Pivoting keeps the dependence small, so this basis is conditioned nearly as well as an orthonormal
    one, and far cheaper to apply.
    """

    def __init__(self, sdp: Sdp) -> None:
        rows, self._weights = _unit_rows(sdp.equations)
        count, self._size = rows.shape
        self.rows = np.append(_independent(rows[:-1]) if count > 1 else [], count - 1).astype(np.intp)
        rank = len(self.rows)
        self.visible = np.bincount(sdp.shift.indices, minlength=self._size) > 0
        preference = np.where(self.visible, 1.0, _HIDDEN_PREFERENCE)
        factors = (rows if count == 1 else rows[self.rows]).toarray(order="C").T
        factors *= preference[:, None]
        order = lu(factors)
        if rank > self._size or abs(factors[rank - 1, rank - 1]) < RANK_TOLERANCE:
            multipliers = np.zeros(count)
            multipliers[self.rows[:-1]] = -linalg.solve_triangular(
                factors[: rank - 1, :-1], factors[: rank - 1, -1]
            )
            multipliers[-1] = 1
            raise Inconsistent(multipliers * self._weights)
        ascending = np.argsort(order[rank:])
        self.bound, self.free = order[:rank], order[rank:][ascending]
        self.dimension = len(self.free)
        self._factors, self._preference = np.asfortranarray(factors[:rank]), preference[self.bound]
        divide_by_unit_triangle(factors[rank:], self._factors)
        self.dependence = factors[rank:][ascending].T
        self.dependence *= -self._preference[:, None]
        self.dependence /= preference[self.free]
        right_side = np.zeros(rank)
        right_side[-1] = self._weights[-1]
        self.origin = np.zeros(self._size)
        self.origin[self.bound] = self._preference * self._solve(right_side, transposed=True)

    def _solve(self, right_side: Floats, *, transposed: bool) -> Floats:
        unmoved = np.arange(len(right_side), dtype=np.int32)
        return linalg.lu_solve(
            (self._factors, unmoved), right_side, trans=int(transposed), check_finite=False
        )

    def expand(self, free: Floats) -> Floats:
        moments = np.empty((self._size, *free.shape[1:]))
        moments[self.free], moments[self.bound] = free, self.dependence @ free
        return moments

    def restrict(self, coefficients: Floats) -> Floats:
        return coefficients[self.free] + coefficients[self.bound] @ self.dependence

    def multipliers(self, coefficients: Floats) -> Floats:
        found = np.zeros(len(self._weights))
        found[self.rows] = self._solve(self._preference * coefficients[self.bound], transposed=False)
        return found * self._weights

    def basis(self) -> sparse.csr_array:
        """`expand` as a matrix."""
        stacked = sparse.vstack(
            [sparse.eye_array(self.dimension), sparse.csr_array(self.dependence)], format="csr"
        )
        return stacked[np.argsort(np.concatenate([self.free, self.bound]))]


def independent_rows(matrix: sparse.csr_array) -> Indices:
    return _independent(_unit_rows(matrix)[0])


def _seen_directions(images: Floats) -> Floats | None:
    """An orthonormal basis of a matrix's row space, or None if that is the whole space.

    A Cholesky factorization settles the usual case, far more cheaply than the singular values.
    """
    gram = images.T @ images
    scale = gram.diagonal().max(initial=1.0)
    if not len(gram) or not lapack.dpotrf(gram - _PLAINLY_SEEN * scale * np.eye(len(gram)))[1]:
        return None
    _, singular, vectors = linalg.svd(images, full_matrices=False)
    return vectors[singular > RANK_TOLERANCE * np.sqrt(scale)].T


class Orthonormal(Subspace):
    """An orthonormal basis of the moments that satisfy the equations, less the directions no block sees."""

    def __init__(self, sdp: Sdp, echelon: Echelon) -> None:
        self._echelon = echelon
        self.matrix = linalg.qr(echelon.expand(np.eye(echelon.dimension)), mode="economic")[0]
        self.origin = echelon.origin - self.matrix @ (echelon.origin @ self.matrix)
        if (seen := _seen_directions(sdp.shift @ self.matrix)) is not None:
            cost = sdp.cost @ self.matrix
            lost = np.linalg.norm(cost - seen @ (cost @ seen))
            self.unseen_cost = float(lost / np.maximum(np.linalg.norm(sdp.cost), 1.0))
            self.matrix = self.matrix @ seen
        self.dimension = self.matrix.shape[1]

    def expand(self, free: Floats) -> Floats:
        return self.matrix @ free

    def restrict(self, coefficients: Floats) -> Floats:
        return coefficients @ self.matrix

    def multipliers(self, coefficients: Floats) -> Floats:
        return self._echelon.multipliers(coefficients)

    def basis(self) -> sparse.csr_array:
        """`expand` as a matrix."""
        return sparse.csr_array(self.matrix)


def factored(matrix: sparse.sparray) -> Any:
    """A sparse LDL factorization, which has a method ``solve``. Raises `LinAlgError` at a zero pivot."""
    import qdldl

    try:
        return qdldl.Solver(sparse.csc_matrix(matrix))
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


class Projection(Subspace):
    """For sparse relaxations, where elimination would fill in: z is a moment vector in the null space."""

    _SHIFT, _REFINEMENTS = 1e-12, 3
    """Makes the Gram matrix of redundant rows definite; the refinement steps take its effect out again."""

    def __init__(self, sdp: Sdp) -> None:
        self.rows, self.weights = _unit_rows(sdp.equations)
        count, size = self.rows.shape
        self.dimension = max(size - count, 0)
        # The mass is in each equation with a constant term, and would make the Gram matrix dense.
        last, self._of_mass = self.rows[-1:], np.zeros(count)
        if last.nnz == 1:
            self._of_mass[:-1] = (self.rows @ last.toarray().ravel())[:-1]
        rows = self.rows - sparse.csr_array(self._of_mass[:, None]) @ last
        self._gram = factored(rows @ rows.T + self._SHIFT * sparse.eye_array(count))
        right_side = np.zeros(count)
        right_side[-1] = self.weights[-1]
        self.origin = np.zeros(size)
        for _ in range(self._REFINEMENTS):
            self.origin += self._solve(right_side - self.rows @ self.origin) @ self.rows
        missed = right_side - self.rows @ self.origin
        if missed @ missed > np.sqrt(self._SHIFT) * right_side[-1] ** 2:
            raise Inconsistent(self._solve(missed) * self.weights)

    def _solve(self, right_side: Floats) -> Floats:
        """With the Gram matrix of the rows, from that of the rows less their multiples of the last."""
        found = self._gram.solve(right_side - self._of_mass * right_side[-1])
        found[-1] -= self._of_mass @ found
        return found

    def _combination(self, coefficients: Floats) -> Floats:
        found = self._solve(self.rows @ coefficients)
        return found + self._solve(self.rows @ (coefficients - found @ self.rows))

    def expand(self, free: Floats) -> Floats:
        return free

    def restrict(self, coefficients: Floats) -> Floats:
        return coefficients - self._combination(coefficients) @ self.rows

    def multipliers(self, coefficients: Floats) -> Floats:
        return self._combination(coefficients) * self.weights
