"""Grows trees for a search: one for the bound, with the relaxations that pay, and one for the list."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moment_relax.exact.sides import (
    widths,
)
from moment_relax.hierarchy.branching.integers import NodeHierarchy, with_curve
from moment_relax.hierarchy.branching.listing import MOST_POINTS, Lister
from moment_relax.hierarchy.branching.moments import MomentBounder
from moment_relax.hierarchy.branching.node import Lifted
from moment_relax.hierarchy.branching.tree import Tree, TreeOptions
from moment_relax.hierarchy.branching.workers import Workers
from moment_relax.hierarchy.driver import sentence
from moment_relax.hierarchy.effort import LIST_TAKES_LONGER
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Note
from moment_relax.model.program import Program
from moment_relax.model.progress import TRACE_SPACING
from moment_relax.points import Point
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.bounds import by_tree
from moment_relax.proofs.ordering import Ordering, ordering_of
from moment_relax.proofs.witness import Witness
from moment_relax.relaxation.lasserre import full_order, lowest_order
from moment_relax.runtime.clock import OutOfTime
from moment_relax.runtime.work import ENDLESS, NO_WORK, Work

_PROGRESS = 0.7
"""A tree pays while each doubling of its work leaves at most this share of its gap."""

_CLOSING, _OVERTIME = 0.1, 4.0
"""A tree whose last doubling left at most the first share may take the second times its budget."""

_TERM_WORK = Work(1e-4)
"""For the root, by the program's terms."""

DEFAULT_SECONDS, LEAST_SECONDS = 120.0, 10.0
"""Without a time limit, a tree stops once the solve has taken the first, but has at least the second."""

_LISTING_WORK = (Work(0.3), Work(1.0))
"""By default, a tree for the list may double the work of the one before it, or take this: without integers,
where the hierarchy follows, and with them."""

BEFORE_MOMENTS, _MOMENT_WORK = Work(1.5), Work(3.0)
"""After so much work on linear programs, moments are tried if a relaxation takes at most the second."""

_BEHIND = 3.0
"""They are used at once if linear programs leave this many times the gap of the first order."""

_MOST_RESTARTS, _LAST_RESTART, _WORTH_A_RESTART = 2, Work(2.0), 0.6

BEFORE_ORDERING = Work(0.3)
"""A tree that has done this much work looks for permutations of the variables, and starts again in order."""

_MOST_IMAGES, _SAME = 127, 1e-6
"""Without a whole list, so many images of a minimizer are listed. They differ by this share of the frame."""

_FOR_THE_ROOT = 0.25
"""The share of the time left that tightening the root's bounds may take."""

REPORT_SECONDS = 0.2


class Budget(NamedTuple):
    """A tree does the ``least`` work, and goes on up to ``most`` while that pays."""

    least: Work
    most: Work


@dataclass(frozen=True)
class _Listed(Note):
    """A tree has had this much work to list the points up to this value."""

    tie: fmpq
    work: Work


def root_work(program: Program) -> Work:
    return _TERM_WORK * sum(len(p.terms) * max(p.degree - 1, 1) for p in program.polynomials())


class Run:
    """One use of trees. ``_search`` is the latest state, and ``_tree`` the tree that is growing."""

    def __init__(self, search: Minimization) -> None:
        self._search, self._effort, self._setting = search, search.effort, search.view.setting
        if search.effort.options.time_limit is None:
            seconds = max(DEFAULT_SECONDS - search.effort.clock.elapsed, LEAST_SECONDS)
            self._effort = replace(search.effort, clock=search.effort.clock.within(seconds))
        others = tuple(strategy for strategy in search.strategies if not strategy.grows_trees)
        self._hierarchy = NodeHierarchy(others) if search.known.program.integers else None
        self._options = TreeOptions(search.effort.highest_order is not None, 0, self._hierarchy)
        self._lifted: Lifted | None = None
        self._tree: Tree
        self._restarts, self._may_order = 0, search.uses_permutations and search.effort.is_free
        self._ordered: tuple[Ordering, Minimization] | None = None
        self._next_report, self._next_update, self._work = 0.0, 0.0, NO_WORK

    def steps(self, budget: Budget, *, is_last: bool = False) -> Iterator[Minimization]:
        for_the_list = budget.least
        if not self._search.gap_closed:
            self._effort.report("branching: the linear relaxation", passing=True)
            self._new_tree(0, budget)
            try:
                with suppress(OutOfTime), self._effort.clock.enforced():
                    self._search_tree(budget)
            except (KeyboardInterrupt, MemoryError):
                yield self._adopt()
                raise
            yield self._adopt()
            # The list is sought by linear programs, which are far behind where moments were needed.
            self._work = NO_WORK if self._tree.options.order else self._tree.work
            for_the_list += self._tree.work
            if self._ordered is not None and not self._search.finished:
                yield from self._in_order(*self._ordered, budget, is_last=is_last)
            elif is_last and not (self._search.gap_closed or self._search.finished):
                earlier = "" if self._hierarchy else self._search.stopped
                yield replace(
                    self._search,
                    stopped=f"{earlier}. {sentence(self._reason())[:-1]}" if earlier else self._reason(),
                )
        # A large curved convex program has one minimizer as a rule, which the first order shows sooner.
        is_costly = self._search.skips_presolve and not self._hierarchy and len(self._lift().pattern.under)
        while self._search.gap_closed and not (self._search.finished or self._search.enough or is_costly):
            if (lister := self._listed(for_the_list)) is None:
                return
            self._search = lister.result()
            reason = "branching does not tell them apart" if lister.is_hopeless else self._out_of_time()
            if self._effort.clock.left > 0 and not lister.is_hopeless:
                reason = LIST_TAKES_LONGER
            is_told = self._hierarchy and self._search.minimizers
            yield replace(self._search, stopped=reason) if is_told else self._search
            if not lister.roster.is_outdated:
                break
        search = self._search
        is_unlisted = self._hierarchy and search.minimizers and not (search.finished or search.enough)
        if is_unlisted and self._effort.clock.left > 0 and self._found_an_order(search.known.best):
            assert self._ordered is not None
            yield from self._in_order(*self._ordered, budget, is_last=is_last)

    def _gives_way(self, budget: Budget) -> bool:
        tree = self._tree
        return BEFORE_ORDERING <= tree.work < budget.most / 2 and self._found_an_order(tree.known.best)

    def _found_an_order(self, best: Witness | None) -> bool:
        """Once, whether there is a search on the program with inequalities that break its symmetry."""
        search, may_order, self._may_order = self._search, self._may_order, False
        if not may_order or (ordering := ordering_of(search.known.program)) is None:
            return False
        effort = self._effort
        if not search.known.program.integers:  # only a list of exact points carries over
            effort = replace(effort, options=replace(effort.options, optimizers="one"))
        least, constant = self._setting.least_denominator or None, search.known.asked.constant
        inner = Minimization.of(ordering.ordered, effort, (), least, search.enough, constant)
        if best is not None:
            inner = inner.with_points(
                [Point(ordering.inward(best.x), best.value, best.isolated, best.stationary)]
            )
        if inner.view.setting.bounded or not self._setting.bounded:
            self._ordered = ordering, replace(inner, strategies=search.strategies)
        return self._ordered is not None

    def _in_order(
        self, ordering: Ordering, start: Minimization, budget: Budget, *, is_last: bool
    ) -> Iterator[Minimization]:
        """The ordered program's points are feasible, and its bound holds. Its list comes with all images."""
        outer = self._search
        for inner in chain([start], Run(start).steps(budget, is_last=is_last)):
            known = outer.known.with_points(inner.known.points)
            known = known.with_bound(ordering.bound(outer.view.setting, inner.known))
            if outer.effort.options.optimizers != "one" and inner.minimizers:
                listed = ordering.completeness(inner.known, MOST_POINTS)
                count = 1 + _MOST_IMAGES // len(inner.minimizers)
                orbits = (ordering.orbit(own, _SAME * outer.region, count)[1:] for own in inner.minimizers)
                known = known.with_completeness(listed) if listed else known.with_points(chain(*orbits))
                if not listed and (outer.orbit is None or outer.orbit[0] not in inner.minimizers):
                    first = inner.minimizers[0]
                    outer = replace(outer, orbit=(first, ordering.orbit_size(first, _SAME * outer.region)))
            stopped = inner.stopped or outer.stopped
            self._search = replace(outer, nodes=outer.nodes + inner.nodes, stopped=stopped).knowing(known)
            yield self._search

    def _reason(self) -> str:
        if self._effort.clock.left <= 0:
            return self._out_of_time()
        if self._options.integers_only:
            return "with an order given, real variables are not split; leave it out to close the gap"
        return "branching cannot narrow the gap further"

    def _out_of_time(self) -> str:
        if self._search.effort.clock.deadline < np.inf:
            return self._search.effort.timeout_message
        return "branching stops after about two minutes; give a time_limit to go on for longer"

    def _lift(self) -> Lifted:
        """A box without bounds first gets those that the best point's value implies."""
        setting, cutoff = self._setting, self._search.cutoff
        is_new = cutoff is not None and setting.enclosure.cutoff is None and not setting.bounded
        is_new = is_new and self._search.view.is_small
        if is_new and not (enclosure := enclose(setting.program, cutoff, setting.enclosure)).box.empty:
            self._setting, self._lifted = replace(setting, enclosure=enclosure), None
        self._lifted = self._lifted or Lifted(self._setting.enclosure)
        return self._lifted

    def _new_tree(self, order: int, budget: Budget) -> None:
        tightening = min(2 * budget.least, _FOR_THE_ROOT * self._effort.clock.work_left)
        options = replace(
            self._options,
            order=order,
            tightening=tightening,
            cutting=tightening,
            restricts=bool(self._lift().lattices),
        )
        tree = Tree(self._lift(), self._search.known, options, self._effort)
        self._root, self._tree, self._tree_setting = tree.make_root(), tree, self._setting

    def _adopt(self) -> Minimization:
        """The search with what the tree has found."""
        search, tree, known = self._search, self._tree, self._search.known
        bound = by_tree(self._tree_setting, tree.proof(), tree.lower_bound)
        points = [self._judged(point) for point in tree.known.points if point not in known.points]
        if known.program.integers and (best := known.best) and not best.stationary:
            points += [point for point in [self._judged(best)] if point.stationary]  # its box may be new
        known = known.with_points(points).with_bound(bound and replace(bound, nodes=tree.nodes))
        self._effort.report(f"branching: {tree.nodes:,} nodes, {search.effort.clock.elapsed:.2f} s")
        self._search = replace(
            search, nodes=tree.nodes, most_branching=max(search.most_branching, tree.work)
        ).knowing(known)
        return self._search

    def _judged(self, point: Witness) -> Witness:
        """With a better guess of whether it is on the way to infinity, which a stationary point is not.

        Along an integer that has no bounds, the test is that of a real variable: a local solve must converge.
        """
        program, bounds = self._search.known.program, self._tree.finder.bounds
        is_boxed = np.isfinite(widths(bounds))[: program.size]
        if not program.denominator.degree and (is_boxed.all() or self._tree.lifted.is_convex):
            return replace(point, stationary=True)
        if is_boxed[list(program.integers)].all() or not point.stationary:
            return point
        found = self._search.view.solver.descend(point.x, self._effort.clock.last_call)
        return replace(point, stationary=found is not None and found.stationary)

    def _report(self, tree: Tree, word: str) -> None:
        effort, best, now = self._effort, tree.known.best, self._effort.clock.elapsed
        if now >= min(self._next_update, self._next_report):
            self._next_update = TRACE_SPACING * now
            value = np.inf if best is None else best.value
            bound = max(self._search.known.lower_bound, min(tree.lifted.unscaled(tree.lower_bound), value))
            effort.display.update(bound, value)
        if now >= self._next_report:
            self._next_report = now + REPORT_SECONDS
            still_open = tree.waiting + len(tree.away)
            effort.report(f"{word}: {tree.nodes:,} nodes, {still_open:,} open", passing=True)

    def _search_tree(self, budget: Budget) -> None:
        """After each doubling of the work: change to moments, or give up, or go on."""
        if self._hierarchy is not None and not self._prepare(budget):
            return
        program, may_change = self._search.known.program, not self._options.integers_only
        needs_moments = bool(program.matrices)  # linear programs do not see them
        work, gap = NO_WORK if needs_moments else min(budget.least / 2, BEFORE_MOMENTS / 8), np.inf
        while not self._gives_way(budget) and self._grow(work):
            tree = self._tree
            before, gap, work = gap, tree.prune_at - tree.lower_bound, 2 * tree.work
            if self._wants_restart():
                self._restart(budget)
                continue
            is_clear = needs_moments or self._is_behind_moments()
            if may_change and (is_clear or tree.work >= BEFORE_MOMENTS):
                order, node_work = self._affordable()
                may_change = not is_clear and tree.work < 3 * min(node_work, _MOMENT_WORK)
                is_due = not may_change and order and node_work <= budget.most / 10
                if is_due and (is_clear or tree.gains_by_moments(self._root, order)):
                    self._adopt()
                    self._new_tree(order, budget)
                    gap = np.inf
                    continue
            most = budget.most * (_OVERTIME if gap < _CLOSING * before < np.inf else 1.0)
            if tree.work > budget.least and (tree.work > most or not gap < _PROGRESS * before):
                return

    def _wants_restart(self) -> bool:
        """Whether a better point has left the root much less room, while a new tree costs little."""
        tree = self._tree
        gap = tree.prune_at - tree.lifted.lower_bound(self._root)
        is_young = tree.work < _LAST_RESTART and self._restarts < _MOST_RESTARTS and not tree.options.order
        return (
            is_young and gap < _WORTH_A_RESTART * tree.root_gap and tree.prune_at - tree.lower_bound > gap / 4
        )

    def _restart(self, budget: Budget) -> None:
        """The new root is tightened and cut with that point in hand, and split by what has been learnt."""
        old, self._restarts = self._tree, self._restarts + 1
        self._adopt()
        self._new_tree(0, budget)
        if self._tree.lifted is old.lifted:
            self._tree.take_over(old)

    def _is_behind_moments(self) -> bool:
        """Whether the first order left far less of the gap, in a program where cuts will improve on it."""
        tree, known = self._tree, self._search.known
        is_boxlike = all(p.degree < 2 or len(p.support) < 2 for p in known.program.constraint_polynomials())
        gaps = [
            tree.prune_at - lower_bound
            for lower_bound in (tree.lifted.scaled(known.lower_bound), tree.lower_bound)
        ]
        return is_boxlike and known.program.objective.degree == 2 and _BEHIND * gaps[0] < gaps[1] < np.inf

    def _grow(self, work: Work) -> bool:
        """Until the tree has done this much work. Returns whether more could help."""
        tree, stuck_at = self._tree, ENDLESS
        workers = Workers(tree, self._effort.options.executor)
        try:
            while (tree.waiting or tree.away) and self._effort.clock.left > 0:
                if self._search.known.lower_bound >= tree.lifted.unscaled(tree.prune_at):
                    return False  # the point closes the gap to an earlier bound
                if tree.least_stuck_bound <= tree.least_open_bound:
                    # The lower bound is final, and only a better point can turn up.
                    stuck_at = min(stuck_at, tree.work)
                if tree.work > 1.5 * stuck_at + _LISTING_WORK[bool(self._hierarchy)]:
                    return False
                if tree.work > work and tree.nodes > 1 and not tree.away:
                    return True
                if tree.waiting:
                    tree.step()
                workers.exchange(sends=tree.work <= work)
                self._report(tree, "branching")
            return False
        finally:
            workers.recall()
            if workers.trouble:
                self._effort = replace(self._effort, options=replace(self._effort.options, executor=None))
                self._search = replace(self._search, notice=workers.trouble)

    def _prepare(self, budget: Budget) -> bool:
        """With integers, nothing has run before the tree. Returns whether a tree is still needed.

        A point may bound the box. The hierarchy runs at the root if the user has named an order, or if the
        linear program is unbounded.
        """
        tree, root, view = self._tree, self._root, self._search.view
        if not self._setting.bounded and not root.is_empty:
            tree.offer(tree.finder.descended(root.point, root.bounds))
            is_lost = not tree.lifted.is_convex and view.is_small
            for point in view.refined([np.zeros(view.size)] * is_lost, polish=False, descend=True):
                tree.offer(tree.finder.descended(point.x, root.bounds))
            self._search = self._search.knowing(
                self._search.known.with_points(map(self._judged, tree.known.points))
            )
            self._new_tree(0, budget)
            tree, root = self._tree, self._root
        tree.bound(root)
        if tree.known.best is None and not tree.is_pruned(root):
            self._search = self._search.with_linear_conflict()
            if self._search.finished:
                return False
        if is_unbounded := tree.lifted.lower_bound(root) == -np.inf:
            known = with_curve(self._search.known, self._effort.clock.deadline)
            self._search = replace(self._search, known=known)
        if self._search.known.curve is None and (is_unbounded or self._options.integers_only):
            self._search = replace(self._search, history=tree.bound_by_hierarchy(root))
        return self._search.known.curve is None

    def _affordable(self) -> tuple[int, Work]:
        """The highest order that a node can afford, up to the first with all constraints; and its work."""
        lifted = self._tree.lifted
        for order in range(full_order(lifted.program), lowest_order(lifted.program) - 1, -1):
            if (work := MomentBounder(lifted, self._effort, order).work_for(self._root)) <= _MOMENT_WORK:
                return order, work
        return 0, ENDLESS

    def _listed(self, most: Work) -> Lister | None:
        """A tree for the list after this much work at most; None unless it has far more than an earlier
        one."""
        search, bound = self._search, self._search.known.bound
        if search.effort.options.optimizers == "auto" or search.known.is_complete:
            most = min(most, max(self._work, _LISTING_WORK[bool(self._hierarchy)]))
        if (
            (tie := search.tie_threshold) is None
            or bound is None
            or bound.exact is None
            or not search.minimizers
        ):
            return None
        earlier = [note.work for note in search.notes_of(_Listed) if note.tie == tie]
        if root_work(search.known.program) > most or most <= 3 * max(earlier, default=NO_WORK):
            return None
        lifted, cutoff = self._lift(), self._setting.enclosure.cutoff
        if cutoff is not None and cutoff < tie:
            return None
        clock = min(search.effort.clock, self._effort.clock, key=lambda clock: clock.deadline)
        tree = Lister(lifted, search.noting(_Listed(tie, most)), tie, bound.exact, most)
        tree.make_root()
        with suppress(OutOfTime), clock.enforced():
            while (
                tree.waiting
                and tree.work < most
                and clock.left > 0
                and not (tree.is_hopeless or tree.roster.is_outdated)
            ):
                tree.step()
                self._report(tree, "listing the optimizers")
        return tree
