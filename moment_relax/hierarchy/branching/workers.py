"""Subtrees on an executor. A subtree that is lost stays open, and is searched again."""

from __future__ import annotations

import time
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass, replace

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.hierarchy.branching.node import Lifted, TreeNode
from moment_relax.hierarchy.branching.record import TreeRecord
from moment_relax.hierarchy.branching.tree import Goal, Tree
from moment_relax.hierarchy.effort import Effort
from moment_relax.model.options import Options
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.runtime.clock import OutOfTime
from moment_relax.sdp.threads import cores

_SHORTEST, _LONGEST, _OF_THE_WORK = 0.2, 5.0, 0.05
"""A task's estimated seconds: this share of the work so far, so that points and bounds are shared in time."""

_PATIENCE_SECONDS = 90.0
"""A task that is this late is given up, as on a cluster that has lost all its workers."""

_MOST_FAILURES, _MOST_TASKS = 3, 512


@dataclass(frozen=True, eq=False)
class TaskResult:
    """What a task has added to its tree."""

    record: TreeRecord
    still_open: list[TreeNode]
    known: Knowledge
    nodes: int
    closed: float
    stuck: float
    cutoff: float
    work: float
    seconds: float
    experience: Floats


@dataclass(frozen=True, eq=False)
class Task:
    """All that a worker needs. It is a callable, since Dask would look inside arguments and rebuild them."""

    lifted: Lifted
    known: Knowledge
    goal: Goal
    options: Options
    node: TreeNode
    experience: Floats
    widths: Floats
    root_bounds: Floats
    work: float

    def __call__(self) -> TaskResult:
        effort, node = Effort.of(self.options), self.node
        tree = Tree(self.lifted, self.known, self.goal, effort)
        tree.rule.experience[:], tree.rule.widths, tree.finder.bounds = (
            self.experience,
            self.widths,
            self.root_bounds,
        )
        tree.add(replace(node, bounds=node.bounds.copy(), steps=list(node.steps), basis=None))
        with cores.one_only(), cores.reserved(), np.errstate(all="ignore"), effort.clock.enforced():
            try:
                while tree.waiting and tree.work < self.work and effort.clock.left > 0:
                    tree.step()
            except OutOfTime:
                pass
        return TaskResult(
            *(tree.record, tree.open, tree.known, tree.nodes, tree.closed, tree.stuck, tree.cutoff),
            *(tree.work, effort.clock.elapsed, tree.rule.experience - self.experience),
        )


class Workers:
    """Keeps as many tasks out as come back without having queued."""

    def __init__(self, tree: Tree, executor: Executor | None) -> None:
        self._tree, self._executor = tree, executor
        self._out: dict[Future[TaskResult], tuple[TreeNode, float]] = {}
        self._wanted, self._failures = 2, 0
        self.trouble = ""

    def exchange(self, *, sends: bool) -> None:
        """Take in what has come back, and send more. Waits a little if the tree has nothing else to do."""
        tree = self._tree
        if self._out and not tree.waiting:
            wait(self._out, 0.05, FIRST_COMPLETED)
        for future, (node, sent) in list(self._out.items()):
            if future.done() or time.monotonic() > sent + _PATIENCE_SECONDS:
                self._receive(future, node, time.monotonic() - sent)
        while sends and self._executor and len(self._out) < self._wanted and tree.waiting > 1:
            self._send(self._executor)

    def _send(self, executor: Executor) -> None:
        tree, effort = self._tree, self._tree.effort
        work = min(max(_OF_THE_WORK * tree.work, _SHORTEST), _LONGEST)
        options = replace(
            effort.options,
            executor=None,
            progress=None,
            verbose=False,
            time_limit=max(min(effort.clock.left - _SHORTEST, _PATIENCE_SECONDS / 3), 0.01),
        )
        known, rule = (
            Knowledge(tree.known.first, tree.known.asked, points=tree.known.points[:1]),
            tree.rule,
        )
        node = tree.send_away()
        task = Task(
            tree.lifted,
            known,
            tree.goal,
            options,
            node,
            rule.experience.copy(),
            rule.widths,
            tree.finder.bounds,
            work,
        )
        try:
            self._out[executor.submit(task)] = node, time.monotonic()
        except Exception as error:
            self._failures = _MOST_FAILURES
            self._lose(node, error)

    def _receive(self, future: Future[TaskResult], node: TreeNode, seconds: float) -> None:
        tree = self._tree
        del self._out[future]
        try:
            outcome = future.result(0)
        except (Exception, CancelledError) as error:
            future.cancel()
            self._lose(node, error)
            return
        tree.offer(outcome.known.points)
        tree.closed, tree.stuck = min(tree.closed, outcome.closed), min(tree.stuck, outcome.stuck)
        tree.cutoff = min(tree.cutoff, outcome.cutoff)
        tree.record.graft(outcome.record)
        tree.take_back(node, outcome.still_open)
        tree.nodes, tree.other_work = tree.nodes + outcome.nodes, tree.other_work + outcome.work
        tree.rule.experience += outcome.experience
        has_queued = seconds > 2 * outcome.seconds + _SHORTEST
        self._wanted = min(max(self._wanted + (-1 if has_queued else 1), 2), _MOST_TASKS)

    def _lose(self, node: TreeNode, error: BaseException) -> None:
        self._tree.take_back(node, [node])
        self._failures += 1
        if self._failures >= _MOST_FAILURES or isinstance(error, BrokenExecutor):
            self._executor = None
            self.trouble = f"The executor failed ({type(error).__name__}), so the search went on without it."

    def recall(self) -> None:
        """Give up the tasks that are still out."""
        for future, (node, sent) in list(self._out.items()):
            if future.done():
                self._receive(future, node, time.monotonic() - sent)
            else:
                future.cancel()
                del self._out[future]
                self._tree.take_back(node, [node])
