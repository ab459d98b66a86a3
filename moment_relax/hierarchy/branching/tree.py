"""The search through the tree: which node is next, and what becomes of it."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from moment_relax.algebra.polynomial import Floats, Indices, rational, to_float
from moment_relax.hierarchy.branching.moments import MomentBounder
from moment_relax.hierarchy.branching.node import Bounder, Lifted, TreeNode
from moment_relax.hierarchy.branching.points import Finder
from moment_relax.hierarchy.branching.record import TreeRecord
from moment_relax.hierarchy.branching.rule import BranchingRule, Candidate, score
from moment_relax.hierarchy.effort import Effort
from moment_relax.proofs.boxes import above
from moment_relax.proofs.certificates import data
from moment_relax.proofs.certificates.data import Mirror, Split, ZeroFactor
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.proofs.witness import Witness

_OF_THE_TOLERANCE = 0.9
"""A node is pruned once its bound is within this share of the tolerance."""

_OPEN_BYTES = 3e8
"""With more in the open nodes, the search goes depth first, which adds none."""

_RELIABLE, _TRIALS, _PATIENCE = 3, 12, 4
"""A candidate is tried until it has been so often; in one node at most so many are, or so many without
gain."""

_PLUNGE = 0.5
"""A part is searched at once while its bound has closed less than this share of the tree's gap."""

_FOR_POINTS = (0.4, 0.1)
"""The share of the work that local searches get, without a point and with one."""

_ROUNDS, _LAST_ROUNDS = 4, 40
"""Of tangents in a node, and where nothing else is left to do."""

_ROOT_TIGHTENINGS, _WORTH_TIGHTENING, _RETRY_DEPTH = 8, 0.1, 5
"""Bounds are tightened again, and in the parts, while the widths lose the second share; and at every such
depth."""

_MOST_IDLE = 12
"""Splits without a reason, or without a bound, along one path."""

_NODE_SECONDS = 5e-4


@dataclass(frozen=True)
class Goal:
    """What a tree is after: the least value to within the tolerance, with moments of this ``order`` unless 0.

    ``thorough`` bounds a node by the whole hierarchy, and returns its points. It is the last resort where the
    integers are all fixed.
    """

    integers_only: bool = False
    order: int = 0
    thorough: Callable[[Lifted, TreeNode, Effort, float], Iterable[Witness]] | None = None


class Tree:
    """The state of one search. Between two calls of `step`, and after an interruption of one, it is whole.

    Attributes:
        known: Holds the points. Nothing else of it changes.
        upper_bound: Points with a greater t are of no interest. ``enough`` is the bound that prunes a node.
        stuck: The least bound of a leaf that could be neither pruned nor split.
        for_tightening: The most work on tightening the bounds of one node.
    """

    def __init__(self, lifted: Lifted, known: Knowledge, goal: Goal, effort: Effort) -> None:
        self.lifted, self.known, self.goal, self.effort = lifted, known, goal, effort
        self.bounder = Bounder(lifted, effort.clock)
        self.rule = BranchingRule(lifted, integers_only=goal.integers_only)
        self.finder = Finder(lifted, lifted.first_bounds, effort.clock)
        self.moments = MomentBounder(lifted, effort, goal.order)
        self.record, self.nodes, self.other_work = TreeRecord(), 0, 0.0
        self.cutoff = self.prune_at = self.closed = self.stuck = self.for_tightening = np.inf
        self.away: dict[int, TreeNode] = {}
        self._heap: list[tuple[float, int, int, TreeNode]] = []
        self._stack: list[TreeNode] = []
        self._most_open = _OPEN_BYTES / (2000 + 50 * lifted.pattern.count + len(lifted.pattern.sources))
        self.most_idle = _MOST_IDLE + 2 * int(np.isinf(lifted.first_bounds[: 2 * lifted.size]).sum())
        self._in_hand = np.inf  # the bound of a node on its way from one place to another
        self._aim()

    # What is known

    @property
    def work(self) -> float:
        return self.bounder.work + self.finder.work + self.moments.work + self.other_work

    @property
    def open(self) -> list[TreeNode]:
        return [*(entry[-1] for entry in self._heap), *self._stack, *self.away.values()]

    @property
    def waiting(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def least_open_bound(self) -> float:
        nodes = [*(entry[-1] for entry in self._heap[:1]), *self._stack, *self.away.values()]
        return min([self._in_hand, *map(self.lifted.lower_bound, nodes)])

    @property
    def lower_bound(self) -> float:
        """A proved lower bound of t."""
        step = self.lifted.pattern.steps[self.lifted.size] if abs(self.cutoff) < 2.0**50 else 0.0
        return min(self.closed, self.least_open_bound, self.cutoff + step)

    @property
    def mirror(self) -> Mirror | None:
        return self.lifted.mirror

    def proof(self) -> data.TreeProof:
        return data.TreeProof(self.lifted.lifting, self.record.in_order(self.open), self.mirror)

    def _aim(self) -> None:
        known, lifting, top = self.known, self.lifted.lifting, 2 * self.lifted.size
        if (best := known.best) is None:
            return
        value, step = (
            (best.upper_bound - lifting.origin) / lifting.unit,
            float(self.lifted.pattern.steps[top // 2]),
        )
        self.prune_at = above(value - rational(_OF_THE_TOLERANCE * known.allowed) / lifting.unit)
        if step and abs(to_float(value)) < 2.0**50:  # a better point is better by a whole step
            self.cutoff = min(self.cutoff, self.lifted.narrower.bound_at(top, value - rational(step / 2)))
            self.prune_at = min(self.prune_at, self.cutoff + step)
        self.cutoff = min(self.cutoff, above(value))

    def offer(self, points: Iterable[Witness]) -> None:
        for point in points:
            if self.known.best is None or point.upper_bound < self.known.best.upper_bound:
                self.known = replace(self.known, points=(point,))
                self._aim()

    # The search

    def plant(self) -> TreeNode:
        """Make the root, with all the narrowing that pays."""
        best = self.known.best
        self.add(root := self.bounder.root(None if best is None else best.x, self.cutoff, self.mirror))
        self.nodes, self.finder.bounds = 1, self.finder.bounds if root.is_empty else root.bounds.copy()
        return root

    def add(self, node: TreeNode, *, is_next: bool = True) -> None:
        if is_next or self.waiting > self._most_open:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (self.lifted.lower_bound(node), -node.depth, node.path, node))

    def send_away(self) -> TreeNode:
        """The best waiting node, which stays open until it is taken from ``away``."""
        node = self._heap[0][-1] if self._heap else self._stack[0]
        self.away[node.path] = node
        return heapq.heappop(self._heap)[-1] if self._heap else self._stack.pop(0)

    def take_back(self, node: TreeNode, parts: Iterable[TreeNode]) -> None:
        """In place of a node that was away: itself, or what is still open below it."""
        for part in parts:
            self.add(part, is_next=False)
        del self.away[node.path]

    def step(self) -> None:
        """Prune or split one node."""
        if not self._stack:
            self._stack.append(self._heap[0][-1])
            heapq.heappop(self._heap)
        node = self._stack[-1]
        before = replace(node, bounds=node.bounds.copy(), steps=list(node.steps))
        try:
            if not self.is_done(node):
                self._improve(node)
            division, parts = (None, []) if self.is_done(node) else self._divide(node)
        except (KeyboardInterrupt, MemoryError):  # these may come between a change and its step
            self._stack[-1] = before
            raise
        self.other_work, self.nodes = self.other_work + _NODE_SECONDS, self.nodes + len(parts)
        parts = sorted(parts, key=self.lifted.lower_bound)[::-1]
        self._in_hand = self.lifted.lower_bound(node)
        least = self.least_open_bound
        self._stack.pop()
        self._file(node, division)
        for part in parts:
            is_close = not self.lifted.lower_bound(part) - least > _PLUNGE * (self.prune_at - least)
            if self.is_done(part):
                self._file(part, None)
            else:
                self.add(part, is_next=is_close and part is parts[-1])
        self._in_hand = np.inf

    def is_done(self, node: TreeNode) -> bool:
        return self.lifted.lower_bound(node) >= self.prune_at

    def _file(self, node: TreeNode, division: Split | ZeroFactor | None) -> None:
        self.record.add(node, division)
        if division is None:
            self.closed = min(self.closed, self.lifted.lower_bound(node))
            self.stuck = self.stuck if self.is_done(node) else min(self.stuck, self.lifted.lower_bound(node))

    def bound(self, node: TreeNode, rounds: int = _ROUNDS) -> None:
        self.bounder.bound(node, self.cutoff, self.prune_at, rounds)
        if node.multipliers is not None and not self.is_done(node):
            self._try(self.finder.rounded(node.point, node.bounds))

    def _try(self, x: Floats) -> None:
        if self.is_promising(x):
            self.offer(self.finder.refined(x, descend=False))

    def is_promising(self, x: Floats) -> bool:
        return self.finder.value_if_feasible(x) < self.lifted.unscaled(self.prune_at)

    def _improve(self, node: TreeNode) -> None:
        """Ever costlier ways to prune it."""
        if not node.depth:
            self._start(node)
        elif self.finder.work <= _FOR_POINTS[self.known.best is not None] * self.work:
            self.offer(self.finder.descended(node.point, node.bounds))
        if not self.goal.order:
            self._tighten(node)
        if not node.depth:
            self.rule.calibrate(node)
        if self.goal.order and not self.is_done(node):
            node.linear_bound = (
                self.lifted.lower_bound(node) if node.multipliers is not None else node.linear_bound
            )
            for start in self.moments.bound(node, self.prune_at):
                self.offer(self.finder.descended(start, node.bounds) if not self.is_done(node) else ())

    def _start(self, root: TreeNode) -> None:
        """The linear program, a local solve from its solution, and the program again with tangents there.

        In a convex program the local solve comes first, and its tangents alone prove it optimal.
        """
        lifted, curves = self.lifted, self.lifted.pattern.curves[1]
        is_convex = bool(len(curves)) and not lifted.program.integers and lifted.is_convex
        if not is_convex:
            self.bound(root, 3 * _ROUNDS)
        best = self.known.best
        if not self.is_done(root) and not (is_convex and best and best.stationary):
            self.offer(self.finder.descended(root.point, root.bounds))
        if self.is_done(root) or not (is_convex or self.known.best is not best):
            return
        if (found := self.known.best) is not None:
            root.point, others = lifted.columns_at(found.x), root.tangents[:, 1:]
            root.tangents = np.broadcast_to(root.point[curves, None], root.tangents.shape)
            if is_convex:
                self.bound(root, 1)
            root.tangents = np.hstack([root.tangents[:, :1], others])
        self.bound(root, 3 * _ROUNDS)

    def worth_tightening(self, node: TreeNode) -> Indices:
        """The columns whose bounds shape an envelope, and at the root the variables that lack one."""
        unbounded = np.flatnonzero(node.widths[: self.lifted.size] == np.inf)
        return self.rule.nonconvex if node.depth else np.union1d(self.rule.nonconvex, unbounded)

    def _tighten(self, node: TreeNode) -> None:
        columns, until = self.worth_tightening(node), self.bounder.work + self.for_tightening
        is_due = node.tightens or node.depth % _RETRY_DEPTH == 0
        if node.depth and (self.lifted.pattern.steps[columns].all() or not is_due):
            return
        for _ in range(1 if node.depth else _ROOT_TIGHTENINGS):
            columns = columns[node.widths[columns] > 0]
            if self.is_done(node) or not len(columns):
                return
            before = node.widths[columns]
            self.bounder.tighten(node, columns, self.cutoff, until)
            left = np.nan_to_num(node.widths[columns] / before, nan=1.0).mean()
            node.tightens = bool(left < 1 - _WORTH_TIGHTENING)
            self.bound(node)
            if not node.tightens or self.bounder.work > until:
                return

    def _divide(self, node: TreeNode) -> tuple[Split | ZeroFactor | None, list[TreeNode]]:
        """The division with its parts, which are bounded; or none, if the node is a leaf after all."""
        candidates = self.rule.candidates(node)
        if not candidates and node.multipliers is not None:
            self.bound(node, _LAST_ROUNDS)
            if not self.is_done(node) and not (candidates := self.rule.candidates(node)):
                self.offer(self.finder.descended(node.point, node.bounds))
                self.bound(node)
        is_unbounded, program = self.lifted.lower_bound(node) == -np.inf, self.lifted.program
        is_lost = (is_unbounded or not candidates) and not (self.is_done(node) or node.is_real)
        if is_lost and self.goal.thorough and not node.widths[sorted(program.integers)].any():
            node.is_real = True
            self.offer(self.goal.thorough(self.lifted, node, self.effort, self.prune_at))
        is_idle = is_unbounded or not (candidates or program.matrices)
        if (
            self.is_done(node)
            or node.idle >= self.most_idle
            or not (candidates := candidates or self.rule.widest(node))
        ):
            return None, []
        column = candidates[0].division.column
        node.idle += is_idle and not (self.lifted.pattern.steps[column] and node.widths[column] < np.inf)
        chosen, parts = self._choose(node, candidates)
        return chosen.division, parts or self._parts(node, chosen)[0]

    def _parts(self, node: TreeNode, candidate: Candidate) -> tuple[list[TreeNode], Floats]:
        """With their gains, which the rule learns."""
        parts, gains = self.bounder.parts(node, candidate.division), np.zeros(2)
        if node.spreads is not None and self.lifted.lower_bound(node) > node.linear_bound:
            for part in parts:  # the linear program is far behind the moments here
                self.bounder.propagate(part, self.cutoff)
            return parts, gains
        start = float(node.point[self.lifted.size])
        for half, part in enumerate(parts):
            self.bound(part)
            side = (
                np.inf if part.is_empty and part.multipliers is None else float(part.point[self.lifted.size])
            )
            gains[half] = max(min(side, self.prune_at) - start, 0.0)
        known = np.minimum(gains, 2 * gains[gains < np.inf].max(initial=abs(start) / 100))
        self.rule.learn(candidate, known)
        return parts, known

    def _choose(self, node: TreeNode, candidates: list[Candidate]) -> tuple[Candidate, list[TreeNode] | None]:
        """Candidates that the rule knows little of are tried."""
        best, chosen, kept, trials, idle = -1.0, candidates[0], None, 0, 0
        for candidate in candidates if len(candidates) > 1 else ():
            if trials == _TRIALS or idle == _PATIENCE:
                break
            parts, gains = None, self.rule.expected(candidate)
            if self.rule.trials(candidate) < _RELIABLE:
                (parts, gains), trials = self._parts(node, candidate), trials + 1
                if any(map(self.is_done, parts)):
                    return candidate, parts
            idle += 1
            if (merit := float(score(gains))) > best:
                best, chosen, kept, idle = merit, candidate, parts, 0
        return chosen, kept
