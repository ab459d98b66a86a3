"""The elimination tree of a sparse Schur complement, read from the cliques of the relaxation.

Cliques are eliminated last to first. A moment is a pivot of the first clique that holds it, and a
front is the dense matrix of all moments that meet when one clique is eliminated.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.tiles import divide_by_unit_triangle, lu, subtract_product

FEWEST_PIVOTS = 48
"""Neighbouring cliques are merged up to this many pivots; below it a LAPACK call is mostly overhead."""

LEAF_PIVOTS = 200
"""Fewer pivots are not worth a thread."""

_RANK_TOLERANCE = 1e-9
"""For equations of unit length, after the rounding of the fronts that they have passed through."""

BATCH, _LEAST_PIVOT = 128, 0.1
"""Equations are reduced so many at a time, by pivots of at least this share of the longest one."""

_NEVER_A_PIVOT = 2.0**-200
"""A column scaled by this loses no digit, and is never chosen."""


@dataclass(frozen=True, eq=False)
class Front:
    """``moments`` ascend from the ``pivots`` to the rest, which all belong to the front ``parent``.

    Once the equations are solved, the moments that they bind come last, and no longer count as pivots.
    They are ``dependence`` times the others.
    """

    blocks: Indices
    moments: Indices
    pivots: int
    parent: int
    rows: Indices
    dependence: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @cached_property
    def unbound(self) -> Indices:
        return self.moments[: len(self.moments) - len(self.dependence)]

    @cached_property
    def rest(self) -> Indices:
        return self.unbound[self.pivots :]


def plan_fronts(sdp: Sdp) -> list[Front]:
    """The fronts in the order of their elimination."""
    count, shift, equations = len(sdp.cost), sdp.shift, sdp.equations
    ends = shift.indptr[sdp.first_slot]
    last = int(sdp.cliques.max(initial=0))
    home = np.full(count, last)
    np.minimum.at(home, shift.indices, np.repeat(np.where(sdp.cliques < 0, last, sdp.cliques), np.diff(ends)))
    filled = np.flatnonzero(np.diff(equations.indptr))
    visible = np.bincount(shift.indices, minlength=count) > 0
    row_home = np.maximum.reduceat(np.where(visible, home, 0)[equations.indices], equations.indptr[filled])
    hidden = ~visible[equations.indices]
    np.minimum.at(
        home, equations.indices[hidden], np.repeat(row_home, np.diff(equations.indptr)[filled])[hidden]
    )

    own = np.bincount(home, minlength=last + 1)[::-1]
    merged = np.unique((np.cumsum(own) - own) // FEWEST_PIVOTS, return_inverse=True)[1][::-1]
    home, total = merged[home], int(merged[0]) + 1
    block_home = np.where(sdp.cliques < 0, total - 1, merged[sdp.cliques])
    np.minimum.at(block_home, np.repeat(np.arange(len(sdp.sizes)), np.diff(ends)), home[shift.indices])
    row_home = np.minimum.reduceat(home[equations.indices], equations.indptr[filled])

    def members(homes: Indices) -> list[Indices]:
        order = np.argsort(homes, kind="stable")
        return np.split(order, np.searchsorted(homes[order], np.arange(1, total)))

    fronts, waiting = [], [[pivots] for pivots in members(home)]
    for number, (blocks, rows) in enumerate(zip(members(block_home), members(row_home), strict=True)):
        checkpoint()
        parts = [shift.indices[ends[block] : ends[block + 1]] for block in blocks]
        moments = np.unique(np.concatenate([*waiting[number], *parts, equations[filled[rows]].indices]))
        moments = moments[np.argsort(home[moments], kind="stable")]
        pivots = int(np.count_nonzero(home[moments] == number))
        parent = int(home[moments[pivots]]) if pivots < len(moments) else -1
        if parent >= 0:
            waiting[parent].append(moments[pivots:])
        fronts.append(Front(blocks, moments, pivots, parent, filled[rows]))
    return _with_leaves(fronts, equations)


def _with_leaves(fronts: list[Front], equations: sparse.csr_array) -> list[Front]:
    """Where many pivots of a front meet no child and no equation, they become a front of their own.

    Such leaves wait for nothing, so all cores can work on them.
    """
    shared = [[equations[front.rows].indices] for front in fronts]
    parts: list[list[Front]] = []
    for front, touched in zip(fronts, shared, strict=True):
        if front.parent >= 0:
            shared[front.parent].append(front.rest)
        is_private = (np.arange(len(front.moments)) < front.pivots) & ~np.isin(
            front.moments, np.concatenate(touched)
        )
        count, others = int(is_private.sum()), front.moments[~is_private]
        if count < LEAF_PIVOTS or len(touched) == 1:
            parts.append([front])
            continue
        leaf = Front(front.blocks, np.append(front.moments[is_private], others), count, -1, front.rows[:0])
        parts.append([leaf, Front(front.blocks[:0], others, front.pivots - count, front.parent, front.rows)])
    places = [*(np.cumsum([len(own) for own in parts]) - 1).tolist(), -1]
    return [
        replace(front, parent=places[front.parent if front is own[-1] else number])
        for number, own in enumerate(parts)
        for front in own
    ]


def _reduce(matrix: Floats, columns: int) -> tuple[Floats, Floats]:
    """Equivalent equations: some that are orthonormal in the first columns, and others free of them.

    This is the Gram-Schmidt process on the longest rows first. It reveals the rank as one large singular
    value decomposition would, but in short steps.
    """
    found = [matrix[:0]]
    while matrix[:, :columns].size:
        checkpoint()
        lengths = np.linalg.norm(matrix[:, :columns], axis=1)
        batch = np.argsort(-lengths)[: min(BATCH, columns)]
        _, singular, rotation = linalg.svd(
            matrix[batch, :columns].T, full_matrices=False, lapack_driver="gesvd"
        )
        rank = np.count_nonzero(singular > max(_RANK_TOLERANCE, _LEAST_PIVOT * lengths.max()))
        if not rank:
            break
        matrix[batch] = rotation @ matrix[batch]
        found.append(matrix[batch[:rank]] / singular[:rank, None])
        matrix = np.delete(matrix, batch[:rank], axis=0)
        subtract_product(matrix.T, found[-1].T, found[-1][:, :columns] @ matrix[:, :columns].T)
    return np.vstack(found), matrix[:, columns:].copy()


def _bind(front: Front, equations: Floats) -> Front:
    """The front with some of its pivots solved for, from equations that are independent in them."""
    rank, weights = len(equations), np.where(np.arange(len(front.moments)) < front.pivots, 1, _NEVER_A_PIVOT)
    factors = np.asfortranarray((equations * weights).T)
    order = lu(factors)
    divide_by_unit_triangle(factors[rank:], factors[:rank])
    return replace(
        front,
        moments=front.moments[np.roll(order, -rank)],
        pivots=front.pivots - rank,
        dependence=np.ascontiguousarray(factors[rank:].T / -weights[rank:]),
    )


def solve_equations(fronts: list[Front], rows: sparse.csr_array) -> list[Front]:
    """Each front with its equations solved. What they say of the rest alone is handed on to its parent."""
    handed: list[list[tuple[Indices, Floats]]] = [[] for _ in fronts]
    solved, place = list(fronts), np.zeros(rows.shape[1], dtype=np.intp)
    for number, front in enumerate(fronts):
        if not len(front.rows) and not handed[number]:
            continue
        place[front.moments] = np.arange(len(front.moments))
        parts = [rows[front.rows][:, front.moments].toarray()]
        for moments, equations in handed[number]:
            parts.append(np.zeros((len(equations), len(front.moments))))
            parts[-1][:, place[moments]] = equations
        own, others = _reduce(np.vstack(parts), front.pivots)
        solved[number] = _bind(front, own)
        if len(others := _reduce(others, len(front.rest))[0]):
            handed[front.parent].append((front.rest, others))
    return solved
