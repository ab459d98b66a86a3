"""The search for the minimizers of a program."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import short_above
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import Floats, rational, to_float
from moment_relax.extraction.cliques import join
from moment_relax.hierarchy import ties
from moment_relax.hierarchy.attempt import Aim, Attempt
from moment_relax.hierarchy.duals import checked
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.search import Note, Search, Strategy
from moment_relax.hierarchy.view import FEW_VARIABLES, QuickView, View
from moment_relax.model.options import GAP
from moment_relax.model.program import Program
from moment_relax.points import Point
from moment_relax.presolve.placement import first_setting
from moment_relax.presolve.presolved import Setting
from moment_relax.proofs import bounds
from moment_relax.proofs.completeness import Cover, cover_by_box, cover_by_squares, resolve
from moment_relax.proofs.floating import CheckedDual
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.proofs.linear import by_linear_conflict
from moment_relax.proofs.witness import Witness, witness
from moment_relax.relaxation.lasserre import check_degree, lowest_order
from moment_relax.relaxation.linear.lift import is_convex
from moment_relax.relaxation.plans import PERMUTATIONS, Plan
from moment_relax.relaxation.sparsity.permutations import OrbitSize, orbit_size, permutation_group
from moment_relax.relaxation.sparsity.symmetry import sign_symmetry
from moment_relax.runtime.clock import OutOfTime
from moment_relax.runtime.work import NO_WORK, Work

Enough = Callable[[Knowledge], bool]
"""Whether what is known already answers a side question."""

_FURTHER_ORDERS = 7
"""Without a ``max_order``, the hierarchy goes this far past the first order that holds every constraint."""

_IDLE_ORDERS = 3
"""...and ends sooner when, with a point in hand, this many orders have not raised the bound."""

_FRAMES_PER_ORDER = (6, 2)
"""The most frames tried for one relaxation, with few variables and with many."""

_SOLVER_SHARES = (0.5, 0.01)
"""The share of the tolerance that is left to a back end that stops when it may: for one optimizer, and
for a list, whose proof needs more digits."""

_ROUGHNESS = 3e-6
"""A relaxation that stays short of the best value is solved to this share of what it leaves."""

CUTOFF_MARGIN = 1e-2
"""The cutoff lies this share of the objective's variation above the best value, to leave an interior."""

_LEAST_MARGIN = 1e-9
"""Relative to the value. A smaller margin gives a box in which floats cannot tell points apart."""

CONTINUUM = 8
"""This many different minimizers that are not strict are taken as a sign of infinitely many."""

_MOST_ATOMS = (1024, 8)
"""The most atoms that are refined, with few variables and with many."""

_MIRRORS = 7
"""With many variables, samples are too few to find the best point's images under the sign symmetries."""

_MOST_IMAGES, _SAME = 127, 1e-6
"""So many images of the best point under permutations are listed. They differ by this share of the frame."""

_DESCENTS = 32
"""With more atoms than this, those that Newton's method does not refine are given up."""

_ATOMS_AGREE = 1e-2
"""Atoms of two cliques belong to one point if their shared coordinates are this close."""

_COVER_GOALS = (0.1, 1e-3)
"""A rough cover is often enough, and far cheaper. These are the radii that are asked for in turn."""

_MANY = 8
"""Around more points than this a cover is costly. It is not tried if a rank promises as many again."""

_RIVAL = 1e-4
"""Local minimizers within this share of the objective's variation blur a cover unless they are in it."""


@dataclass(frozen=True)
class _ListTried(Note):
    """A proof that these points are all minimizers has been tried, after so many relaxations and in this
    box."""

    relaxations: int
    cutoff: fmpq | None
    places: tuple[tuple[bool, bool, bytes], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimization(Search):
    """The state of that search.

    Attributes:
        known: All that is proved.
        view: The present frame; ``relaxed`` is the view that the attempt was solved in.
        region: The size of the first frame in each variable.
        dual: What the attempt's dual solution was shown to prove.
        estimates: The order and the value of each relaxation, proved or not.
        enough: Ends a side question early; then no complete list is sought.
        remark: What a strategy has to add to the result's message; a ``notice`` is shown with any status.
        nodes: Those of the latest tree, and ``most_branching`` the most work that a tree has had.
        fallbacks: The order and sparsity of each relaxation that is to be solved by its `Plan.fallback`.
        of_one_turn: If angles have no bounds, the search ends on their circles. This then tells of the list,
            with ``{noun}`` for a minimizer.
        start: A hint for the first variables, with nan for those that it leaves out; or empty.
        skips_presolve: Whether the box is only the stated one, since linear programs are to narrow it.
        leaves_list: Whether one minimizer is to be enough, since the list would cost far more than it did.
        uses_permutations: Whether relaxations may use those of the variables. Only the user's own problem
            does, since the facts that the checker gets for a lemma may lack the symmetry.
        is_invariant: Whether some relaxation has used them.
        orbit: A minimizer whose images under those were listed, and how many it has.
    """

    known: Knowledge
    view: View
    region: Floats
    relaxed: View | None = None
    dual: CheckedDual | None = None
    estimates: tuple[tuple[int, float], ...] = ()
    enough: Enough | None = None
    remark: str = ""
    notice: str = ""
    nodes: int = 1
    most_branching: Work = NO_WORK
    fallbacks: frozenset[tuple[int, str]] = frozenset()
    start: tuple[float, ...] = ()
    skips_presolve: bool = False
    of_one_turn: str = ""
    leaves_list: bool = False
    uses_permutations: bool = False
    is_invariant: bool = False
    orbit: tuple[Witness, OrbitSize] | None = None

    @classmethod
    def of(
        cls,
        program: Program,
        effort: Effort,
        strategies: Iterable[Strategy[Any]],
        least_denominator: fmpq | None = None,
        enough: Enough | None = None,
        constant: float = 0.0,
    ) -> Minimization:
        """The start: the box and the frame that the statement gives, and what needs no relaxation.

        The ``constant`` is that of the objective as the user wrote it; see `Gap`.
        """
        strategies = tuple(strategies)
        view = next(filter(None, (own.first_view(program, effort) for own in strategies)), None)
        is_quick = isinstance(view, QuickView)
        is_large = program.size > FEW_VARIABLES and not is_quick
        skips = is_large and (bool(program.integers) or (effort.is_free and is_convex(program)))
        view = view or View(first_setting(program, least_denominator, quick=skips), effort)
        setting = view.setting
        known = Knowledge(view.presolved, Gap(effort.options.gap, constant)).with_bound(
            bounds.by_emptiness(setting, setting.enclosure)
            or bounds.of_constant(view.presolved)
            or (None if is_quick else bounds.of_squares(setting))
        )
        search = cls(
            effort=effort,
            strategies=strategies,
            known=known,
            view=view,
            region=view.scale,
            enough=enough,
            skips_presolve=skips,
        )
        return (
            search
            if view.size or search.finished
            else search.with_points(view.refined([np.zeros(0)], polish=True, descend=False))
        )

    def after_presolve(self) -> Minimization:
        """From a `QuickView` to the usual start, with the bound and the points that are known."""
        known, least = self.known, self.view.setting.least_denominator or None
        usual = self.of(known.program, self.effort, (), least, self.enough, known.asked.constant)
        known = usual.known.with_bound(known.bound).with_points(known.points)
        usual = replace(usual, start=self.start, uses_permutations=self.uses_permutations)
        return replace(usual, strategies=self.strategies, notes=self.notes).knowing(known)

    # The steps of the loop

    def orders(self) -> range:
        program = self.view.presolved.program
        if isinstance(self.view, QuickView):  # no relaxation can be built from that
            if not self.finished:
                raise OutOfTime
            return range(1, 2)
        last = self.effort.highest_order or self.view.full_order + _FURTHER_ORDERS
        check_degree(program, last)
        if self.known.program.needs_tree:  # the hierarchy runs inside the tree
            return range(0)
        return range(self.effort.options.order or lowest_order(program), last + 1)

    def applicable_strategies(self) -> Iterable[Strategy[Any]]:
        return [own for own in self.strategies if own.grows_trees or not self.known.program.needs_tree]

    def plan_for(self, sparsity_rank: int) -> Plan | None:
        if self.uses_permutations and (invariant := self.view.invariant_plan(self.order)):
            if not sparsity_rank or self._is_out_of_reach():
                return None if sparsity_rank else invariant
            sparsity_rank -= 1
        plan = self.view.plan(self.order, sparsity_rank)
        return (plan.fallback or plan) if plan and (plan.order, plan.sparsity) in self.fallbacks else plan

    def _is_out_of_reach(self) -> bool:
        """Whether the invariant relaxation, which is as strong as any of its order, leaves a wide gap."""
        if self.attempt is None or self.relaxed is None or not self.attempt.assembly.layout.group:
            return False
        if (estimate := self.attempt.estimate) is None:
            return False
        value, margin = self.relaxed.presolved.value(estimate), _RIVAL * self.relaxed.variation
        is_proved = self.known.lower_bound > value - margin
        return is_proved and (self.known.best is None or self.known.best.value > value + margin)

    def solved(self, plan: Plan, *, accurate: bool = False, view: View | None = None) -> Minimization:
        """A plan that is not of the present view comes with its own."""
        group = plan.layout().group if plan.sparsity == PERMUTATIONS else None
        view = view or (self.view.invariant(group) if group else self.view)
        best = self.known.best
        gap = self.known.gap  # the list needs the default's digits, and a close frame is there to gain some
        gap = replace(gap, relative=min(gap.relative, GAP), variation=min(gap.variation, view.variation))
        allowed = gap.allowed(best.value if best else 0.0)
        aim = Aim(
            plan.shape,
            _SOLVER_SHARES[self.effort.options.optimizers != "one"] * allowed / view.variation,
            None if best is None else view.frame.inward(best.x),
            view.presolved,
            np.inf if best is None else view.presolved.inner(best.upper_bound),
            _ROUGHNESS,
        )
        attempt = Attempt.of(
            plan.layout(), self.effort, bounded=view.setting.bounded, accurate=accurate, aim=aim
        )
        is_invariant = self.is_invariant or group is not None
        return replace(self, plan=plan, attempt=attempt, relaxed=view, dual=None, is_invariant=is_invariant)

    def with_proved_bound(self) -> Minimization:
        assert self.attempt is not None and self.relaxed is not None and self.plan is not None
        presolved, best = self.relaxed.presolved, self.known.best
        goal = None if best is None else presolved.inner(best.upper_bound)
        attempt, dual = checked(presolved, self.attempt, self.effort, goal, self.known.gap)
        bound = None if dual is None else bounds.by_dual(dual, self.plan.sparsity)
        layout = attempt.assembly.layout  # a cover needs squares of monomials, at one point and not an orbit
        dual = None if layout.group or layout.algebra != MONOMIALS else dual
        estimates = self.estimates
        if attempt.estimate is not None and not presolved.feasibility:
            estimates += ((self.order, presolved.value(attempt.estimate)),)
        search = replace(
            self, attempt=attempt, dual=dual, known=self.known.with_bound(bound), estimates=estimates
        )
        record = attempt.record(bound.value if bound else -np.inf, attempt.truncations, self.plan.sparsity)
        return search.recorded(record, GAP / 10 * self.view.variation)

    def with_extracted_atoms(self) -> Minimization:
        assert self.attempt is not None and self.relaxed is not None
        self.effort.report(f"order {self.order}: refining points", passing=True)
        search = replace(self, known=self._witnessed(_atoms(self.attempt, self.relaxed)))
        with suppress(OutOfTime):  # first, since a proof of the list fails without them
            search = search._with_orbit()
            search = replace(search, known=search._witnessed(search._mirror_images()))
        return search.knowing(search.known)

    def _mirror_images(self) -> Iterable[Point]:
        """The images of a best point that closes the gap, under the changes of sign."""
        view, best = self.relaxed, self.known.best
        if view is None or best is None or not self.gap_closed or self.finished:
            return ()
        if view.is_small or self.orbit:
            return ()
        mirrors = sign_symmetry(view.presolved.program).mirrors(_MIRRORS)
        starts = [view.frame.inward(best.x) * signs for signs in mirrors]
        return view.refined(starts, polish=True, descend=False)

    def _with_orbit(self) -> Minimization:
        """Once, after an invariant relaxation: with the images of a strict best point that closes the gap."""
        best, program = self.known.best, self.known.program
        if not self.is_invariant or self.orbit or best is None or not best.isolated:
            return self
        if not self.gap_closed or self.finished or (group := permutation_group(program)) is None:
            return self
        resolution = _SAME * self.region
        images = islice(group.images(best.x, resolution), _MOST_IMAGES)
        known = self._witnessed(Point(x, best.value, True, best.stationary) for x in images)
        return replace(self, known=known, orbit=(best, orbit_size(program, best.x, resolution.max())))

    @cached_property
    def finished(self) -> bool:
        known = self.known
        if (
            known.curve is not None
            or known.lower_bound == np.inf
            or (self.enough is not None and self.enough(known))
        ):
            return True
        is_blurred = self.has_minimizer and not any(map(known.survives_rounding, self.minimizers))
        if is_blurred and known.program.definitions and len(self.history) == 1:
            return False  # a root magnifies rounding, and `Compass` may yet find a point with short numbers
        if (self.effort.options.optimizers == "one" or self.leaves_list) and self.has_minimizer:
            return True
        if self.has_isolated_all or self.of_one_turn:
            return True
        return self.looks_infinite and self.has_minimizer

    def bound_and_best_value(self) -> tuple[float, float]:
        return self.known.lower_bound, np.inf if self.known.best is None else self.known.best.value

    @property
    def has_isolated_all(self) -> bool:
        return (
            self.known.is_complete
            and self.known.completeness is not None
            and self.known.completeness.is_isolating
        )

    @property
    def most_repeats(self) -> int:
        return _FRAMES_PER_ORDER[not self.view.is_small]

    def reason_to_stop(self) -> str | None:
        if self.known.is_complete:
            return "the list is complete"
        if self.approached_only and self.view.is_boxed and self.order > self.view.full_order:
            return "the bound is approached at a pole"
        first, best = self.order - _IDLE_ORDERS + 1, self.known.best
        if best is None or first <= self.view.full_order:
            return None
        before = max((value for order, value in self.estimates if order < first), default=-np.inf)
        since = max((value for order, value in self.estimates if order >= first), default=-np.inf)
        if min(since, best.value) > before + GAP * self.view.variation or (
            self.effort.highest_order and not self.gap_closed
        ):
            return None
        return f"orders {first} to {self.order} brought nothing new; a higher order may"

    # What strategies may propose

    def with_points(self, points: Iterable[Point]) -> Minimization:
        """With those of the points that are proved feasible, and the proof that they are all, if it works."""
        search = replace(self, known=self._witnessed(points))
        with suppress(OutOfTime):
            search = search._with_orbit()
        return search.knowing(search.known)

    def _witnessed(self, points: Iterable[Point]) -> Knowledge:
        seen = {(old.x.tobytes(), old.stationary, old.isolated) for old in self.known.points}
        new = {(np.asarray(point.x).tobytes(), point.stationary, point.isolated): point for point in points}
        proved = (witness(self.known.program, point) for key, point in new.items() if key not in seen)
        return self.known.with_points(filter(None, proved))

    def knowing(self, known: Knowledge) -> Minimization:
        search = replace(self, known=known)
        coarse = (
            known.completeness
            if known.completeness is not None and not known.completeness.is_isolating
            else None
        )
        if coarse is not None and len(search.minimizers) > len(coarse.points):  # a twin has turned up
            search = replace(search, known=replace(known, completeness=None))
        if search.has_minimizer:
            search = replace(search, effort=self.effort.completing())
        with suppress(OutOfTime), search.effort.clock.enforced():
            return search._completed()
        return search

    def falling_back(self, plan: Plan) -> Minimization:
        """Asking for this relaxation again, by the interior-point method."""
        return replace(self, fallbacks=self.fallbacks | {(plan.order, plan.sparsity)}, repeat=True)

    def with_linear_conflict(self) -> Minimization:
        """With the infeasibility, if a weighted sum of the constraints shows it."""
        return replace(self, known=self.known.with_bound(by_linear_conflict(self.view.setting)))

    def with_last_resort(self) -> Minimization:
        """With the bound that intervals give, if a time limit has left none."""
        if self.known.bound is not None or self.finished or self.effort.options.time_limit is None:
            return self
        return replace(self, known=self.known.with_bound(bounds.by_intervals(self.view.setting.enclosure)))

    def moved(self, setting: Setting) -> Minimization:
        """In another frame, or a smaller box."""
        if setting is self.view.setting:
            return self
        view = View(setting, self.effort)
        return replace(self, view=view) if to_float(view.presolved.unit) > 0 else self

    def covered(self, cover: Cover | None) -> Minimization:
        """With the complete list that this cover of the minimizers gives, if it gives one."""
        lower_bound = None if self.known.bound is None else self.known.bound.exact
        if (
            cover is None
            or lower_bound is None
            or self.known.upper_bound is None
            or cover.upper_bound < self.known.upper_bound
        ):
            return self
        found = resolve(self.view.setting.enclosure, cover, lower_bound, self.region)
        return replace(self, known=self.known.with_completeness(found))

    def _completed(self) -> Minimization:
        """Cover the minimizers by the squares of the latest dual solution, or else by the box."""
        upper_bound, minimizers = self.tie_threshold, self.minimizers
        places = tuple(
            (p.isolated, p.is_proved, (np.round(p.x / self.region, 9) + 0.0).tobytes()) for p in minimizers
        )
        note = _ListTried(len(self.estimates), self.view.setting.enclosure.cutoff, places)
        if (
            upper_bound is None
            or not minimizers
            or self.has_isolated_all
            or self.looks_infinite
            or self.enough
            or self.effort.options.optimizers == "one"
            or note in self.notes
        ):
            return self
        search = self.noting(note)
        rivals = [
            point
            for point in self.near_best(_RIVAL * self.view.variation)
            if point.isolated and point not in minimizers
        ]
        search = search._covered_by_squares(upper_bound, minimizers)
        if rivals and not search.has_isolated_all:
            search = search._covered_by_squares(upper_bound, minimizers + rivals)
        if not search.has_isolated_all and len(minimizers) == 1 and (self.view.is_small or not self.dual):
            search = search.covered(
                cover_by_box(self.view.frame, self.view.setting.enclosure, upper_bound, minimizers[0])
            )
        return search

    def _covered_by_squares(self, upper_bound: fmpq, centres: list[Witness]) -> Minimization:
        search, parts = self, self.attempt.truncations if self.attempt else []
        if _MANY < len(centres) < max((rank for part in parts for rank in part.ranks), default=0) - _MANY:
            return self
        for goal in _COVER_GOALS:
            if (
                self.dual is None
                or (cover := cover_by_squares(self.dual, upper_bound, centres, goal)) is None
            ):
                break
            search = search.covered(cover)
            if search.has_isolated_all or (cover.radii <= _COVER_GOALS[-1] * cover.frame.scale).all():
                break
        return search

    # What strategies may read

    @property
    def gap_closed(self) -> bool:
        return self.known.best is not None and self.known.closes_gap(self.known.best)

    @property
    def has_nested_poles(self) -> bool:
        """Whether it has functions and may divide by 0. Local solves then tend to get lost in a pole."""
        program = self.known.program
        return bool(program.definitions and program.pole_polynomials()) and not self.view.is_compact

    @property
    def has_minimizer(self) -> bool:
        return bool(self.minimizers)

    @cached_property
    def minimizers(self) -> list[Witness]:
        """A guess: the different points that close the gap and tie with the best."""
        if not self.gap_closed:
            return []
        near = list(filter(self.known.closes_gap, self.near_best(2 * self.known.allowed)))
        return ties.tied(self.known.program, near, self.known.gap.variation)

    def near_best(self, margin: float) -> list[Witness]:
        """The different points within a margin of the best value, best first.

        Near a pole or without a box, only stationary points count, unless the objective is constant: others
        may be on the way to an infimum that is not attained.
        """
        points, is_constant = self.known.points, self.known.program.has_constant_value
        near = [p for p in points if p.value <= points[0].value + margin]
        near = [
            p
            for p in near
            if p.stationary or (is_constant and p.is_proved) or self.view.is_clear(p.x, self.region)
        ]
        return ties.distinct(near, self.view.scale)

    @property
    def tie_threshold(self) -> fmpq | None:
        """A proved upper bound on the minimum, raised to take in the points that tie with the best."""
        if (upper_bound := self.known.upper_bound) is None or not self.minimizers:
            return upper_bound
        if not ties.typing_margin(self.known.program, self.minimizers[0], self.known.gap.variation):
            return upper_bound
        return max(upper_bound, self.minimizers[-1].upper_bound)

    @property
    def cutoff(self) -> fmpq | None:
        """A short number a little above the best value."""
        if (best := self.known.best) is None:
            return None
        size = abs(best.value)
        margin = CUTOFF_MARGIN * min(self.view.variation, self.known.gap.size(best.value))
        if self.view.setting.states_cutoff:  # the gap that such a relaxation leaves shrinks with the margin
            margin = min(
                margin, CUTOFF_MARGIN * max(best.value - self.known.lower_bound, margin * CUTOFF_MARGIN**2)
            )
        return short_above(best.upper_bound, rational(max(margin, _LEAST_MARGIN * size)))

    @property
    def looks_infinite(self) -> bool:
        return sum(not point.isolated for point in self.minimizers) >= CONTINUUM

    @property
    def approached_only(self) -> bool:
        """Whether feasible points come close to the bound, but no minimizer does."""
        return self.gap_closed and not self.minimizers

    @property
    def estimate(self) -> float | None:
        """The highest value of a relaxation that no point contradicts, or the bound if that is higher."""
        best = self.known.best
        upper_bound = np.inf if best is None else best.value + Gap().allowed(best.value)
        values = [value for _, value in self.estimates if value <= upper_bound and np.isfinite(value)] + [
            self.known.lower_bound
        ]
        if max(values) == -np.inf or self.known.curve:
            return None
        return max(values) if best is None else min(max(values), best.value)

    def random(self) -> np.random.Generator:
        """Random numbers that are new for each relaxation, and the same in each run."""
        return np.random.default_rng([self.order, len(self.estimates), len(self.known.points)])


def _atoms(attempt: Attempt, view: View) -> Iterable[Point]:
    """The refined atoms, if every clique has a flat truncation."""
    parts = [part.flat_atoms() for part in attempt.truncations]
    flat = [part for part in parts if part is not None]
    if not flat or len(flat) < len(parts):
        return ()
    starts, _ = join(
        attempt.assembly.layout.cliques, flat, view.size, _ATOMS_AGREE, _MOST_ATOMS[not view.is_small]
    )
    is_whole = attempt.assembly.layout.order >= view.full_order  # or else they may be far from feasible
    refined = view.refined(starts, polish=True, descend=is_whole and len(starts) <= _DESCENTS)
    if attempt.assembly.layout.algebra == MONOMIALS:
        return refined
    return chain(view.refined(starts, polish=False, descend=False), refined)  # floats may refine them badly
