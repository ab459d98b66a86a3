"""Proves a list of minimizers complete, by a tree whose leaves are empty or lie next to a listed point."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, Indices, to_float
from moment_relax.exact.sides import (
    upper_side,
)
from moment_relax.hierarchy import ties
from moment_relax.hierarchy.branching.node import Lifted, TreeNode
from moment_relax.hierarchy.branching.tree import Tree, TreeOptions
from moment_relax.hierarchy.minimization import CONTINUUM, Minimization
from moment_relax.proofs.completeness import Neighbourhood, joined, neighbourhood
from moment_relax.proofs.witness import Witness
from moment_relax.runtime.work import Work

_MOST_POINTS = 2000

_BLIND_PER_VARIABLE = 60
"""Splits without a reason: enough to halve a range down to rounding."""

_NEIGHBOURHOOD_WORK = Work(0.01)


class Lister(Tree):
    """Keeps all points with values up to ``tie``. The minimum lies between ``lower_bound`` and that.

    Attributes:
        is_hopeless: Whether it has met something that it cannot account for, such as a continuum.
        is_outdated: Whether it has found a better point, so that the list must be started again.
    """

    def __init__(
        self, lifted: Lifted, search: Minimization, tie: fmpq, lower_bound: fmpq, work: Work
    ) -> None:
        self._search, self._tie, self._lower_bound = search, tie, lower_bound
        options = TreeOptions(integers_only=search.effort.highest_order is not None, tightening=work)
        super().__init__(lifted, search.known, options, search.effort)
        self.record.branches, self._most_blind_splits = None, _BLIND_PER_VARIABLE * lifted.size
        self._found: list[Witness] = []
        self._around: list[Neighbourhood] = []
        self._used: set[int] = set()
        self._boxes = np.zeros((0, 2 * lifted.size))
        self._highest = to_float(tie) + search.known.allowed / 100
        self.is_hopeless = self.is_outdated = False
        self.offer(search.minimizers)

    @property
    def mirror(self) -> None:
        """A list needs both halves."""

    def _update_cutoff(self) -> None:
        lifting = self.lifted.lifting
        self.cutoff = self.lifted.narrower.bound_at(
            upper_side(lifting.size), (self._tie - lifting.origin) / lifting.unit
        )
        self.prune_at = float(np.nextafter(self.cutoff, np.inf))

    def _is_covered(self, x: Floats) -> bool:
        return bool((np.outer(x, [1, -1]).ravel() <= self._boxes).all(axis=1).any())

    def is_promising(self, x: Floats) -> bool:
        return not self._is_covered(x) and self.finder.value_if_feasible(x) <= self._highest

    def offer(self, points: Iterable[Witness]) -> None:
        program = self.lifted.program
        for point in points:
            if self._is_covered(point.x) or point.value > self._highest:
                continue
            self._found.append(point)
            pair = sorted((self._found[0], point), key=lambda own: own.upper_bound)
            is_tied = len(ties.tied(program, pair, self.known.gap.variation)) == 2
            if not is_tied and pair[0] is point:
                self.is_outdated = True
                continue
            around = neighbourhood(program, point, self._tie, self._lower_bound, self._search.region)
            if around is not None and (is_tied or not around.inside.points):  # floats cannot prune a near tie
                self._around.append(around)
                self._boxes = np.vstack([self._boxes, around.bounds])
            else:
                self.is_hopeless |= is_tied
            self._other_work += _NEIGHBOURHOOD_WORK * (not self.finder.is_discrete)
            self.is_hopeless |= sum(not own.isolated for own in self._found) >= CONTINUUM

    def is_pruned(self, node: TreeNode) -> bool:
        if super().is_pruned(node):
            return True
        inside = np.flatnonzero((node.bounds[: self._boxes.shape[1]] <= self._boxes).all(axis=1))
        self._used.update(inside[:1].tolist())
        return bool(len(inside))

    def step(self) -> None:
        super().step()
        self.is_hopeless |= self.least_stuck_bound < np.inf or len(self._found) > _MOST_POINTS

    def worth_tightening(self, node: TreeNode) -> Indices:
        real = np.flatnonzero(self.lifted.pattern.spacings[: self.lifted.size] == 0)
        return np.union1d(self.rule.nonconvex, real)

    def result(self) -> Minimization:
        """The search with the points found, and if every leaf is accounted for, with their list."""
        old = set(self._search.known.points)
        known = self._search.known.with_points(point for point in self._found if point not in old)
        if self._used and not (self.waiting or self.least_stuck_bound < np.inf or self.is_outdated):
            known = known.with_completeness(joined([self._around[k] for k in sorted(self._used)]))
        return self._search.knowing(known)
