"""The Newton system by a multifrontal Cholesky factorization, for relaxations with many cliques."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from moment_relax.polynomial import Floats, Indices
from moment_relax.relaxation.sdp import Sdp
from moment_relax.relaxation.subspace import Projection
from moment_relax.solvers.fronts import Front, null_spaces
from moment_relax.solvers.kernels import add_blocks
from moment_relax.solvers.scaling import Scaling
from moment_relax.solvers.system import REGULARIZATIONS, NewtonSystem, regularize
from moment_relax.solvers.threads import cores
from moment_relax.solvers.tiles import cholesky


def _cholesky(matrix: Floats) -> Floats:
    for amount in REGULARIZATIONS:
        root = np.array(matrix.T, order="F")
        regularize(root, amount)
        if cholesky(root):
            return root
    raise np.linalg.LinAlgError("the Schur complement is not definite")


class SparseSystem(NewtonSystem):
    """Each front is dense, and the equations are eliminated within the fronts, so nothing fills in."""

    def __init__(self, sdp: Sdp, projection: Projection, fronts: list[Front]) -> None:
        super().__init__(sdp, projection)
        self._fronts = fronts
        count, shift = len(sdp.cost), sdp.shift
        owner = np.repeat(np.arange(len(sdp.sizes)), np.diff(shift.indptr[sdp.first_slot]))
        distinct, local = np.unique(owner * count + shift.indices, return_inverse=True)
        first_moment = np.searchsorted(distinct, np.arange(len(sdp.sizes) + 1) * count)
        in_front, place = distinct % count, np.zeros(count, dtype=np.intp)
        self._in_parent: list[Indices] = [np.zeros(0, dtype=np.intp)] * len(fronts)
        self._children: list[list[int]] = [[] for _ in fronts]
        for number, front in enumerate(fronts):
            place[front.moments] = np.arange(len(front.moments))
            for block in front.blocks:
                own = slice(first_moment[block], first_moment[block + 1])
                in_front[own] = place[in_front[own]]
            for child in self._children[number]:
                self._in_parent[child] = place[fronts[child].moments[fronts[child].pivots :]]
            if front.parent >= 0:
                self._children[front.parent].append(number)
        self._forms = (
            shift.indptr.astype(np.intp),
            local - first_moment[owner],
            shift.data,
            first_moment,
            in_front,
        )
        self._null_spaces = null_spaces(fronts, projection.rows, self._in_parent)
        self._work = float(sum(len(front.moments) ** 2 for front in fronts)) * 10
        self._factors: list[tuple[Floats, Floats]] = []

    def _build(self, weights: Floats, front: Front) -> Floats:
        sdp, matrix = self.sdp, np.zeros((len(front.moments),) * 2)
        add_blocks(
            weights, sdp.sizes, sdp.first_entry, sdp.slots, sdp.first_slot, front.blocks, *self._forms, matrix
        )
        return matrix

    def _eliminate(self, number: int, matrix: Floats) -> Floats:
        """Factor the pivots of a front, and return what that leaves for the rest."""
        pivots = self._fronts[number].pivots
        own, cross, rest = matrix[:pivots, :pivots], matrix[:pivots, pivots:], matrix[pivots:, pivots:]
        if (space := self._null_spaces[number]) is not None:
            free, forced = space
            moved = own @ forced + cross
            own, cross, rest = free.T @ own @ free, free.T @ moved, rest + forced.T @ moved + cross.T @ forced
        root = _cholesky(own) if own.size else own
        coupling = blas.dtrsm(1.0, root, cross, lower=True) if cross.size else cross
        self._factors.append((root, coupling))
        return rest - coupling.T @ coupling

    def factor(self, scaling: Scaling) -> None:
        self.scaling, self._factors = scaling, []
        weights, matrices, updates = scaling.weights(), {}, {}

        def build(part: int, parts: int) -> None:
            for number in range(len(self._fronts))[part::parts]:
                matrices[number] = self._build(weights, self._fronts[number])

        with self.stage("schur"):
            cores.share(build, self._work)
        with self.stage("factorization"):
            for number in range(len(self._fronts)):
                matrix = matrices.pop(number)
                for child in self._children[number]:
                    matrix[np.ix_(self._in_parent[child], self._in_parent[child])] += updates.pop(child)
                updates[number] = self._eliminate(number, matrix)

    def _invert(self, right_side: Floats) -> Floats:
        with self.stage("substitution"):
            vector, halves = right_side.copy(), []
            steps = list(zip(self._fronts, self._null_spaces, self._factors, strict=True))
            for front, space, (root, coupling) in steps:
                own, rest = vector[front.moments[: front.pivots]], front.moments[front.pivots :]
                if space is not None:
                    vector[rest] += own @ space[1]
                    own = own @ space[0]
                halves.append(blas.dtrsv(root, own, lower=True) if len(own) else own)
                vector[rest] -= halves[-1] @ coupling
            for front, space, (root, coupling) in reversed(steps):
                rest = vector[front.moments[front.pivots :]]
                own = halves.pop() - coupling @ rest
                own = blas.dtrsv(root, own, lower=True, trans=1) if len(own) else own
                vector[front.moments[: front.pivots]] = (
                    own if space is None else space[0] @ own + space[1] @ rest
                )
            return self.subspace.restrict(vector)
