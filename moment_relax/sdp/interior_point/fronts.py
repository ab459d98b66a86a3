"""The elimination tree of a sparse Schur complement, read from the cliques of the relaxation.

Cliques are eliminated last to first. A moment is a pivot of the first clique that holds it, and a
front is the dense matrix of all moments that meet when one clique is eliminated.

An equation is solved for one of its moments, in the first front that has one as a pivot. All its other
moments then enter that front. Where equations reach across many cliques, as the balances in a network do,
each is a *link* instead: its multiplier is one more unknown, which is eliminated after its last moment.
So is a long inequality that lies in no clique.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.tiles import divide_by_unit_triangle, lu, subtract_product

FEWEST_PIVOTS = 64
"""Neighbouring fronts are merged up to this many pivots; below it a LAPACK call is mostly overhead."""

_FEW_ZEROS = 0.05
"""A front also joins its parent if the zeros that this stores are at most this share of what it hands on."""

WORTH_LINKS = 2.0
"""Links must make the fronts this many times smaller. Solved equations hold to more digits."""

LEAF_PIVOTS = 200
"""Fewer pivots are not worth a thread."""

_LONG = 8
"""An inequality with more terms than this can be a link."""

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
    They are ``dependence`` times the others. The multipliers of links are numbered after the moments, in
    the order of all equations and then the `long_inequalities`, and are the last of the pivots.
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
    last, lengths = int(sdp.cliques.max(initial=0)), np.diff(equations.indptr)
    block_home = np.where(sdp.cliques < 0, 0, last - sdp.cliques)
    home = np.zeros(count, dtype=np.intp)
    np.maximum.at(home, shift.indices, np.repeat(block_home, np.diff(shift.indptr[sdp.first_slot])))
    visible, filled = np.bincount(shift.indices, minlength=count) > 0, np.flatnonzero(lengths)
    homes_in_rows, hidden = np.where(visible, home, last)[equations.indices], ~visible[equations.indices]
    row_home = np.repeat(np.minimum.reduceat(homes_in_rows, equations.indptr[filled]), lengths[filled])
    np.maximum.at(home, equations.indices[hidden], row_home[hidden])

    block_home[sdp.cliques < 0] = last
    options = [_Pattern(sdp, with_links=False)]
    if (lengths > 1).any() or len(long_inequalities(sdp)):
        options += [linked] if (linked := _Pattern(sdp, with_links=True)).has_all_in_blocks else []
    plans = []
    for pattern in options:
        merged = _merged(pattern.fronts(home, block_home, last + 1))
        plans.append(pattern.fronts(merged[home], merged[block_home], int(merged.max()) + 1))
    entries = [sum(len(front.moments) ** 2 for front in plan) for plan in plans]
    return _with_leaves(plans[-1] if WORTH_LINKS * entries[-1] <= entries[0] else plans[0], equations)


def long_inequalities(sdp: Sdp) -> Indices:
    """The numbers of the blocks that are links, if there are any links."""
    terms = np.diff(sdp.shift.indptr[sdp.first_slot])
    return np.flatnonzero((sdp.sizes == 1) & (sdp.cliques < 0) & (terms > _LONG))


class _Pattern:
    """Which moments are in each block, in each equation that is to be solved, and in each link."""

    def __init__(self, sdp: Sdp, *, with_links: bool) -> None:
        shift, self._count, equations = sdp.shift, len(sdp.cost), sdp.equations.shape[0]
        self._long = long_inequalities(sdp) if with_links else np.zeros(0, dtype=np.intp)
        forms = sparse.vstack([sdp.equations, shift[sdp.first_slot[self._long]]], format="csr")
        lengths = np.diff(forms.indptr)
        rows, moments = np.repeat(np.arange(len(lengths)), lengths), forms.indices
        is_linked = with_links & ~np.isin(moments, moments[lengths[rows] == 1])  # a fixed moment never moves
        is_solved = ~np.isin(rows, rows[is_linked]) & (rows < equations)
        blocks = np.repeat(np.arange(len(sdp.sizes)), np.diff(shift.indptr[sdp.first_slot]))
        is_kept = ~np.isin(blocks, self._long)
        self._blocks = blocks[is_kept], shift.indices[is_kept]
        self._rows = rows[is_solved], moments[is_solved]
        self._links = rows[is_linked], moments[is_linked]
        self._forms = len(lengths)

    @property
    def has_all_in_blocks(self) -> bool:
        """Links need a Schur matrix that is definite without them."""
        return bool(np.bincount(self._blocks[1], minlength=self._count).all())

    def fronts(self, home: Indices, block_home: Indices, total: int) -> list[Front]:
        """Given the front that eliminates each moment, and the last that each block may be added to."""
        block_home = block_home.copy()
        block_home[self._long] = total
        row_home, link_home = np.full(self._forms, total), np.full(self._forms, -1)
        np.minimum.at(block_home, self._blocks[0], home[self._blocks[1]])
        np.minimum.at(row_home, self._rows[0], home[self._rows[1]])
        np.maximum.at(link_home, self._links[0], home[self._links[1]])
        home = np.append(home, np.where(link_home < 0, total, link_home))
        order = np.argsort(home, kind="stable")
        rank, ends = np.argsort(order), np.searchsorted(home[order], np.arange(total), side="right")
        meetings = [  # pairs of a front and an unknown in it
            (home, np.arange(len(home))),
            (block_home[self._blocks[0]], self._blocks[1]),
            (row_home[self._rows[0]], self._rows[1]),
            (home[self._links[1]], self._count + self._links[0]),
        ]
        keys = np.unique(np.concatenate([own * len(home) + rank[unknowns] for own, unknowns in meetings]))
        waiting = [[keys[own] % len(home)] for own in _members(keys // len(home), total)]
        fronts = []
        for number, (blocks, rows) in enumerate(
            zip(_members(block_home, total), _members(row_home, total), strict=True)
        ):
            checkpoint()
            ranks, waiting[number] = np.unique(np.concatenate(waiting[number])), []
            pivots = int(ranks.searchsorted(ends[number]))
            parent = int(home[order[ranks[pivots]]]) if pivots < len(ranks) else -1
            if parent >= 0:
                waiting[parent].append(ranks[pivots:])
            fronts.append(Front(blocks, order[ranks], pivots, parent, rows))
        return fronts


def _members(homes: Indices, total: int) -> list[Indices]:
    """For each front, the items that have it as their home."""
    order = np.argsort(homes, kind="stable")
    return [order[start:end] for start, end in pairwise(np.searchsorted(homes[order], np.arange(total + 1)))]


def _merged(fronts: list[Front]) -> Indices:
    """The new number of each front, when some join their parent or a sibling.

    Merging any others would send the rest of one branch through all of another.
    """
    pivots, joins = [front.pivots for front in fronts], list(range(len(fronts)))
    rests = [len(front.moments) - front.pivots for front in fronts]
    children: dict[int, list[int]] = defaultdict(list)
    for number, front in enumerate(fronts):
        children[front.parent].append(number)

    def join(earlier: int, later: int) -> None:
        joins[earlier] = later
        pivots[later] += pivots[earlier]

    for parent in [*range(len(fronts)), -1]:
        sibling = None
        for child in children[parent]:
            zeros = pivots[child] * (pivots[parent] + rests[parent] - rests[child])
            is_cheap = (
                pivots[child] + pivots[parent] <= FEWEST_PIVOTS or zeros <= _FEW_ZEROS * rests[child] ** 2
            )
            if parent >= 0 and is_cheap:
                join(child, parent)
            elif sibling is not None and pivots[sibling] + pivots[child] <= FEWEST_PIVOTS:
                join(sibling, child)
                sibling = child
            elif sibling is None or pivots[child] < FEWEST_PIVOTS:
                sibling = child
    for number in reversed(range(len(fronts))):
        joins[number] = joins[joins[number]]
    return np.unique(joins, return_inverse=True)[1]


def _with_leaves(fronts: list[Front], equations: sparse.csr_array) -> list[Front]:
    """Where many pivots of a front meet no child and no equation, they become a front of their own.

    Such leaves wait for nothing, so all cores can work on them.
    """
    if all(front.pivots < LEAF_PIVOTS for front in fronts):
        return fronts
    shared = [[equations[front.rows].indices] for front in fronts]
    parts: list[list[Front]] = []
    for front, touched in zip(fronts, shared, strict=True):
        if front.parent >= 0:
            shared[front.parent].append(front.rest)
        is_private = (np.arange(len(front.moments)) < front.pivots) & (front.moments < equations.shape[1])
        is_private &= ~np.isin(front.moments, np.concatenate(touched))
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
    unknowns = max(rows.shape[1], *(front.moments.max(initial=0) + 1 for front in fronts))
    solved, place = list(fronts), np.zeros(unknowns, dtype=np.intp)
    rows = sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], len(place)))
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
