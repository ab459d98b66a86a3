"""The Newton system by a multifrontal Cholesky factorization, for relaxations with many cliques."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.in_place import substitute
from moment_relax.sdp.interior_point.fronts import LEAF_PIVOTS, Front, long_inequalities, solve_equations
from moment_relax.sdp.interior_point.kernels import add_blocks, add_triangle
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.interior_point.schur import BlockSchur, Scratch
from moment_relax.sdp.interior_point.system import REGULARIZATIONS, NewtonSystem, largest, regularize
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.subspace import Projection
from moment_relax.sdp.threads import cores
from moment_relax.sdp.tiles import cholesky, clear, project

LARGE_BLOCK = 48
"""From this size on, a block is worth the vectorized loops, which can also be shared and interrupted."""

_FOR_UNSEEN = (1e-6, 1e-4)
"""Further regularizations. Term sparsity leaves combinations of moments that only the equations hold."""

_FIRST_DUAL_WITH_LINKS = 100.0
"""Multipliers add up along a chain of links. Starting high costs a few steps, and saves a third of them."""

_LINK_REFINEMENTS, _LINKS_HOLD = 2, 1e-11
"""A step is refined so often, until it misses the equations by at most this share of its length."""

MANY_LEAVES = 4
"""With fewer, the cores are better spent within each."""


class SparseSystem(NewtonSystem):
    """Each front is dense, and the equations are eliminated within the fronts, so nothing fills in.

    With links A, the matrix is ``[[Schur, A^T], [A, -E]]``. E is 0 for an equation, and for an inequality
    the reciprocal of what it would add to the Schur matrix. The factorization is ``L D L^T``, where D is 1
    for a moment and -1 for a multiplier.
    """

    correctors = 5  # more cost as much as they save

    def __init__(self, sdp: Sdp, projection: Projection, fronts: list[Front]) -> None:
        super().__init__(sdp, projection)
        self._fronts = fronts = solve_equations(fronts, projection.rows)
        count, shift, long = len(sdp.cost), sdp.shift, long_inequalities(sdp)
        columns = sparse.vstack([projection.rows, shift[sdp.first_slot[long]]], format="csc")
        self._unknowns, self._links, self._softened = sum(columns.shape), {}, {}
        owner = np.repeat(np.arange(len(sdp.sizes)), np.diff(shift.indptr[sdp.first_slot]))
        distinct, local = np.unique(owner * count + shift.indices, return_inverse=True)
        first_moment = np.searchsorted(distinct, np.arange(len(sdp.sizes) + 1) * count)
        in_front, place = distinct % count, np.zeros(self._unknowns, dtype=np.intp)
        self._in_parent: list[Indices] = [np.zeros(0, dtype=np.intp)] * len(fronts)
        self._definite = [int(np.count_nonzero(front.moments[: front.pivots] < count)) for front in fronts]
        self._children: list[list[int]] = [[] for _ in fronts]
        for number, front in enumerate(fronts):
            checkpoint()
            place[front.moments] = np.arange(len(front.moments))
            for block in front.blocks:
                own = slice(first_moment[block], first_moment[block + 1])
                in_front[own] = place[in_front[own]]
            for child in self._children[number]:
                self._in_parent[child] = place[fronts[child].rest]
            if front.moments.max(initial=0) >= count:
                own_links = columns[:, front.moments[: self._definite[number]]].tocoo()
                self._links[number] = place[count + own_links.row], own_links.col, own_links.data
                among_long = front.moments[: front.pivots] - (self._unknowns - len(long))
                if len(soft := np.flatnonzero(among_long >= 0)):
                    self._softened[number] = soft, sdp.first_entry[long[among_long[soft]]]
            if front.parent >= 0:
                self._children[front.parent].append(number)
        self._forms = (
            shift.indptr.astype(np.intp),
            local - first_moment[owner],
            shift.data,
            first_moment,
            in_front,
        )
        placed = sparse.csr_array((shift.data, in_front[local], shift.indptr), shift.shape)
        large = sdp.sizes >= LARGE_BLOCK
        self._small = [front.blocks[~large[front.blocks]] for front in fronts]
        self._large = [
            {n: BlockSchur(sdp, placed, n, compiled=True) for n in front.blocks[large[front.blocks]]}
            for front in fronts
        ]
        self._scratch, self._equations = Scratch(), projection.rows
        if self._links:
            self.first_dual = _FIRST_DUAL_WITH_LINKS
        leaves = [
            n for n, front in enumerate(fronts) if not self._children[n] and front.pivots >= LEAF_PIVOTS
        ]
        self._leaves = leaves if len(leaves) >= MANY_LEAVES else []
        self._inner = sorted(set(range(len(fronts))).difference(self._leaves))
        self._matrices = [np.empty((len(front.moments),) * 2) for front in fronts]
        self._roots = list(self._matrices)
        self._regularizations = [[*REGULARIZATIONS, *_FOR_UNSEEN] for _ in fronts]

    def _build(self, number: int, weights: Floats, scratch: Scratch) -> None:
        """The Schur matrix of the blocks of a front."""
        sdp, matrix = self.sdp, self._matrices[number]
        clear(matrix)
        for block, schur in self._large[number].items():
            schur.add_to(matrix, sdp.block(weights, block), scratch)
        add_blocks(
            weights,
            sdp.sizes,
            sdp.first_entry,
            sdp.slots,
            sdp.first_slot,
            self._small[number],
            *self._forms,
            matrix,
        )
        if number in self._links:
            multipliers, moments, values = self._links[number]
            matrix[multipliers, moments] = matrix[moments, multipliers] = values
        if number in self._softened:
            places, entries = self._softened[number]
            matrix[places, places] = -1 / weights[entries] ** 2

    def _eliminate(self, number: int, updates: dict[int, Floats]) -> Floats | None:
        """Factor the pivots of a front in place, and return what that leaves for the rest; None on failure.

        That is a lower triangle. The rest of the factor is set to the identity, so that one triangular solve
        covers the whole front.
        """
        checkpoint()
        matrix, front = self._matrices[number], self._fronts[number]
        for child in self._children[number]:
            checkpoint()
            add_triangle(updates[child].T, self._in_parent[child], matrix)
        root = self._roots[number] = project(matrix, front.dependence) if len(front.dependence) else matrix.T
        pivots, definite, amount = front.pivots, self._definite[number], self._regularizations[number][0]
        regularize(root[:definite, :definite], amount)
        if not cholesky(root, definite):
            return None
        if definite < pivots:
            negated = root[definite:, definite:]
            negated *= -1.0
            regularize(root[definite:pivots, definite:pivots], amount)
            if not cholesky(negated, pivots - definite):
                return None
        rest = root[pivots:, pivots:]
        update = np.multiply(rest, -1.0 if definite < pivots else 1.0, order="F")
        rest.fill(0.0)
        np.fill_diagonal(rest, 1.0)
        return update

    def factor(self, scaling: NesterovTodd) -> None:
        self.scaling, weights = scaling, scaling.weights()
        updates: dict[int, Floats] = {}

        def finish(number: int, scratch: Scratch) -> None:
            while True:
                self._build(number, weights, scratch)
                if (update := self._eliminate(number, updates)) is not None:
                    updates[number] = update
                    for child in self._children[number]:
                        del updates[child]
                    return
                if len(self._regularizations[number]) == 1:
                    raise np.linalg.LinAlgError("the Schur complement is not definite")
                del self._regularizations[number][0]

        with self.stage("factorization"):
            work = sum(len(self._matrices[number]) ** 3 / 3 for number in self._leaves)
            cores.in_turn(lambda number: finish(number, Scratch()), self._leaves, work)
            for number in self._inner:
                finish(number, self._scratch)

    def _invert(self, right_side: Floats) -> Floats:
        count = len(right_side)
        found = self._substituted(np.append(right_side, np.zeros(self._unknowns - count)))[:count]
        # Links hold only roughly at the end. A projection would repair that at a high cost in the blocks.
        for _ in range(_LINK_REFINEMENTS if self._links else 0):
            if largest(missed := self._equations @ found) <= _LINKS_HOLD * largest(found):
                break
            vector = np.zeros(self._unknowns)
            vector[count : count + len(missed)] = missed
            found -= self._substituted(vector)[:count]
        return self.subspace.restrict(found)

    def _substituted(self, vector: Floats) -> Floats:
        """The solution for this right side, in its place."""
        fronts, halves = self._fronts, {}

        def forward(number: int) -> None:
            """Leaves may share their rest, so its change is kept apart until `hand_on`."""
            front = fronts[number]
            own = halves[number] = vector[front.unbound]
            own[front.pivots :] = 0.0
            if len(front.dependence):
                own += vector[front.moments[len(own) :]] @ front.dependence
            substitute(own, self._roots[number], transposed=False)

        def hand_on(number: int) -> None:
            vector[fronts[number].rest] += halves[number][fronts[number].pivots :]

        def back(number: int) -> None:
            front, own = fronts[number], halves[number]
            own[front.pivots :] = vector[front.rest]
            if self._definite[number] < front.pivots:
                own[self._definite[number] : front.pivots] *= -1.0
            substitute(own, self._roots[number], transposed=True)
            vector[front.unbound[: front.pivots]] = own[: front.pivots]
            if len(front.dependence):
                vector[front.moments[len(own) :]] = front.dependence @ own

        with self.stage("substitution"):
            work = 2.0 * sum(self._roots[number].size for number in self._leaves)
            cores.in_turn(forward, self._leaves, work)
            for number in self._leaves:
                hand_on(number)
            for number in self._inner:
                forward(number)
                hand_on(number)
            for number in reversed(self._inner):
                back(number)
            cores.in_turn(back, self._leaves, work)
            return vector
