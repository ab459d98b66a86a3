"""Proves a list of minimizers complete, by a tree whose leaves are empty or lie next to a listed point."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import fmpq

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats, Indices, to_float
from moment_relax.exact.sides import (
    lowers,
    upper_side,
    uppers,
)
from moment_relax.hierarchy import ties
from moment_relax.hierarchy.branching.node import Lifted, TreeNode
from moment_relax.hierarchy.branching.tree import Tree, TreeOptions
from moment_relax.hierarchy.minimization import CONTINUUM, Minimization
from moment_relax.proofs.completeness import Neighbourhood, joined, neighbourhood
from moment_relax.proofs.witness import Witness
from moment_relax.runtime.work import Work

MOST_POINTS = 2000

_BLIND_PER_VARIABLE = 60
"""Splits without a reason: enough to halve a range down to rounding."""

_NEIGHBOURHOOD_WORK = Work(0.01)


class Roster:
    """The points with values up to ``tie``, each with a box in which it is the only minimizer.

    The minimum lies between ``lower_bound`` and the tie. If it ``is_reduced``, the boxes are in the variables
    that are not defined.

    Attributes:
        is_hopeless: Whether it has met something that it cannot account for, such as a continuum.
        is_outdated: Whether it has met a better point, so that the list must be started again.
    """

    def __init__(self, search: Minimization, tie: fmpq, lower_bound: fmpq, *, is_reduced: bool) -> None:
        self._search, self._tie, self._lower_bound, self._is_reduced = search, tie, lower_bound, is_reduced
        self.found: list[Witness] = []
        self._around: list[Neighbourhood] = []
        self._used: set[int] = set()
        self._boxes = np.zeros((0, 2 * search.known.program.size))
        self.highest = to_float(tie) + search.known.allowed / 100
        self.is_hopeless = self.is_outdated = False
        self.offer(search.minimizers)

    def covers(self, boxes: Intervals, variables: Any = slice(None), *, is_used: bool = True) -> np.ndarray:
        """Which of the boxes, along the last axis, lie in that of a point. If so, the proof rests on that."""
        low, high = (own[:, variables, None] for own in (-self._boxes[:, 1::2], self._boxes[:, ::2]))
        inside = ((low <= boxes.low) & (boxes.high <= high)).all(axis=1)
        if is_used and inside.any():
            self._used.update(inside.argmax(axis=0)[inside.any(axis=0)].tolist())
        return inside.any(axis=0)

    def has(self, x: Floats) -> bool:
        return bool(self.covers(Intervals(x[:, None], x[:, None]), is_used=False)[0])

    def offer(self, points: Iterable[Witness]) -> None:
        search, program = self._search, self._search.known.program
        for point in points:
            if self.has(point.x) or point.value > self.highest:
                continue
            self.found.append(point)
            pair = sorted((self.found[0], point), key=lambda own: own.upper_bound)
            is_tied = len(ties.tied(program, pair, search.known.gap.variation)) == 2
            if not is_tied and pair[0] is point:
                self.is_outdated = True
                continue
            around = neighbourhood(
                program, point, self._tie, self._lower_bound, search.region, is_reduced=self._is_reduced
            )
            if around is not None and (is_tied or not around.inside.points):  # floats cannot prune a near tie
                self._around.append(around)
                self._boxes = np.vstack([self._boxes, around.bounds])
            else:
                self.is_hopeless |= is_tied
            self.is_hopeless |= sum(not own.isolated for own in self.found) >= CONTINUUM
            self.is_hopeless |= len(self.found) > MOST_POINTS

    def result(self, *, is_whole: bool) -> Minimization:
        """The search with the points found; and with their list, if their boxes hold all minimizers."""
        old = set(self._search.known.points)
        known = self._search.known.with_points(point for point in self.found if point not in old)
        if is_whole and self._used and not self.is_outdated:
            known = known.with_completeness(joined([self._around[k] for k in sorted(self._used)]))
        return self._search.knowing(known)


class Lister(Tree):
    """Keeps all points with values up to ``tie``, and prunes the nodes that its ``roster`` covers."""

    def __init__(
        self, lifted: Lifted, search: Minimization, tie: fmpq, lower_bound: fmpq, work: Work
    ) -> None:
        self._tie = tie
        options = TreeOptions(integers_only=search.effort.highest_order is not None, tightening=work)
        super().__init__(lifted, search.known, options, search.effort)
        self.record.branches, self._most_blind_splits = None, _BLIND_PER_VARIABLE * lifted.size
        self.roster = Roster(search, tie, lower_bound, is_reduced=bool(lifted.program.transcendental))

    @property
    def work(self) -> Work:
        return super().work + _NEIGHBOURHOOD_WORK * (len(self.roster.found) * (not self.finder.is_discrete))

    @property
    def mirror(self) -> None:
        """A list needs both halves."""

    @property
    def is_hopeless(self) -> bool:
        return self.roster.is_hopeless or self.least_stuck_bound < np.inf

    def _update_cutoff(self) -> None:
        lifting = self.lifted.lifting
        self.cutoff = self.lifted.stated.bound_at(
            upper_side(lifting.size), (self._tie - lifting.origin) / lifting.unit
        )
        self.prune_at = float(np.nextafter(self.cutoff, np.inf))

    def is_promising(self, x: Floats) -> bool:
        return not self.roster.has(x) and self.finder.value_if_feasible(x) <= self.roster.highest

    def offer(self, points: Iterable[Witness]) -> None:
        self.roster.offer(points)

    def is_pruned(self, node: TreeNode) -> bool:
        bounds = node.bounds[: 2 * self.lifted.size, None]
        return super().is_pruned(node) or bool(
            self.roster.covers(Intervals(lowers(bounds), uppers(bounds)))[0]
        )

    def worth_tightening(self, node: TreeNode) -> Indices:
        real = np.flatnonzero(self.lifted.stated.spacings[: self.lifted.size] == 0)
        return np.union1d(self.rule.nonconvex, real)

    def result(self) -> Minimization:
        return self.roster.result(is_whole=not (self.waiting or self.least_stuck_bound < np.inf))
