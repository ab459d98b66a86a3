"""Strategies that shrink the box and move the frame, which buys digits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import comb

import numpy as np
from flint import fmpq

from moment_relax.exact.box import Box
from moment_relax.extraction.atoms import spread
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.effort import CHEAP, Effort
from moment_relax.hierarchy.minimization import CUTOFF_MARGIN, Minimization
from moment_relax.hierarchy.search import Note, Strategy
from moment_relax.hierarchy.view import View
from moment_relax.model.options import GAP, Options
from moment_relax.model.program import Program
from moment_relax.presolve import placement
from moment_relax.presolve.bounds import enclose
from moment_relax.presolve.presolved import Setting
from moment_relax.runtime.work import Work
from moment_relax.sdp import Outcome
from moment_relax.sdp.splitting import Splitting

_GAIN = 4
"""A new cutoff must be this many times closer to the best value than the old one."""

_MANY_MOMENTS = 1000
"""With more, it is not cheap to learn from a solve that the box is far too wide. A user's often is, and one
that a cutoff proves is about as many times too wide as there are variables."""

_LOW_DEGREE = 8
"""A proof in a close frame loses the box's width to the power of the degree. Above this, that is too much."""

_MOST_UNEVEN = 32.0
"""Once the gap is closed, no variable is zoomed this much more than another: it would gain nothing."""

_WIDE = 0.2
"""Once the gap is closed, moments with this deviation in some variable need a higher order, not a zoom."""

_BLUR = 100.0
"""A relaxation within this many times its own error of the best value has run out of digits."""

_PLAIN = 10.0
"""With a gap of this many times its error, a relaxation gains little from more digits."""

_SURVEY_WORK = Work(0.2)
"""A relaxation estimated above this repays a survey that is estimated below it."""

_SURVEY_WIDTH = 2.0
"""The frame takes in this many times the spread, which at the analytic centre understates the set."""


def lacks_digits(search: Minimization) -> bool:
    """Whether a lack of digits, rather than a low order, may have left the relaxation inconclusive."""
    assert search.attempt is not None and search.relaxed is not None
    solution, best, estimate = search.attempt.solution, search.known.best, search.attempt.estimate
    if solution.outcome is Outcome.STALLED:
        return not _is_plainly_short(search)
    if best is None or estimate is None:
        return False
    return abs(search.relaxed.presolved.inner(best.upper_bound) - estimate) <= max(
        GAP, _BLUR * solution.accuracy
    )


def _is_plainly_short(search: Minimization) -> bool:
    """Whether a large solve, though it stalled, has come close to a value that is well below the best."""
    attempt, view, best, dual = search.attempt, search.relaxed, search.known.best, search.dual
    if not (attempt and view and best and dual) or dual.lower_bound is None:
        return False
    if view.is_small or _is_cheap(search) or attempt.solution.moments is None:
        return False
    lower_bound = float(dual.lower_bound)
    error = abs(float(attempt.assembly.sdp.cost @ attempt.solution.moments) - lower_bound)
    return (
        _PLAIN * max(error, attempt.solution.accuracy) < view.presolved.inner(best.upper_bound) - lower_bound
    )


def _is_proved(search: Minimization) -> bool:
    """Whether the relaxation's value was nearly proved. If not, a closer frame in the same box is no use."""
    lower_bound, estimate = (
        search.dual and search.dual.lower_bound,
        search.attempt and search.attempt.estimate,
    )
    return (
        isinstance(lower_bound, fmpq)
        and isinstance(estimate, float)
        and estimate - float(lower_bound) < CUTOFF_MARGIN
    )


def _is_cheap(search: Minimization) -> bool:
    return search.plan is not None and search.plan.work <= CHEAP


@dataclass(frozen=True)
class _Reduced(Note):
    """The box has been reduced for this cutoff."""

    cutoff: fmpq


class BoxReduction(Strategy[Minimization]):
    """Shrinks the box to the points that are as good as the best one, which all minimizers are."""

    def at_start(self, search: Minimization) -> Iterator[Minimization]:
        yield self._cut(search)

    def after_relaxation(self, search: Minimization) -> Iterator[Minimization]:
        old, cut = search.view.setting, self._cut(search)
        new = cut.view.setting
        is_new = new.bounded > old.bounded or placement.moved_much(old.frame, new.frame)
        is_new = is_new or (new.states_cutoff and new is not old and not cut.gap_closed)
        yield replace(cut, repeat=search.repeat or (is_new and (lacks_digits(search) or _is_cheap(search))))

    def _cut(self, search: Minimization) -> Minimization:
        view, cutoff = search.view, search.cutoff
        setting, old = view.setting, view.setting.enclosure.cutoff
        best = None if search.approached_only else search.known.best
        if (
            best is None
            or cutoff is None
            or not view.presolved.program.objective
            or (setting.bounded and not view.is_small)
        ):
            return search
        if (old is not None and _GAIN * (cutoff - best.upper_bound) > old - best.upper_bound) or (
            note := _Reduced(cutoff)
        ) in search.notes:
            return search
        enclosure = enclose(setting.program, cutoff, setting.enclosure)
        is_stated = setting.states_cutoff and not enclosure.box.empty
        moved = search.noting(note).moved(
            replace(setting, enclosure=enclosure) if is_stated else placement.within(setting, enclosure)
        )
        return moved.knowing(moved.known)


@dataclass(frozen=True)
class _ZoomedOut(Note):
    """This box was too wide for a closer frame."""

    box: Box


class Zoom(Strategy[Minimization]):
    """Moves the frame to where the moments are, if they lack digits or lie outside it.

    Before a large problem's first relaxation, the local solutions stand in for the moments.
    """

    def before_order(self, search: Minimization) -> Iterator[Minimization]:
        view, points = search.view, search.known.points
        degree = 2 * view.full_order
        is_large = degree <= _LOW_DEGREE and comb(view.size + degree, degree) > _MANY_MOMENTS
        if is_large and points and view.setting.bounded and not search.history:
            yield search.moved(placement.closed_in(view.setting, np.array([own.x for own in points])))

    def after_relaxation(self, search: Minimization) -> Iterator[Minimization]:
        view, attempt = search.view, search.attempt
        assert attempt is not None
        found = attempt.moments and spread(attempt.moments, view.size)
        if view is not search.relaxed or not found or search.approached_only:
            return
        if search.plan is not None and search.effort.is_completing and search.refusal(search.plan):
            return
        note, is_proved = _ZoomedOut(view.setting.box), _is_proved(search)
        is_boxed = view.setting.bounded and not view.setting.states_cutoff
        is_rough = attempt.solution.solver == Splitting.name and attempt.solution.outcome is Outcome.STALLED
        is_box_to_blame = is_boxed and not is_proved and not is_rough
        if is_box_to_blame and (whole := placement.whole_box(view.setting)) is not view.setting:
            yield search.noting(note).moved(whole)  # the box is too wide for this frame
            return
        has_digits = is_proved or attempt.solution.outcome is Outcome.STALLED
        is_narrow_enough = search.gap_closed and found[1].max(initial=0.0) > _WIDE
        zooms_in = has_digits and not is_narrow_enough and note not in search.notes and lacks_digits(search)
        if not zooms_in and not (placement.is_outside(*found) and attempt.estimate is not None):
            return
        near = [view.frame.inward(point.x) for point in search.near_best(GAP * view.variation)]
        first = search.region[list(view.frame.kept)]
        least = first * (view.frame.scale / first).max() / _MOST_UNEVEN if search.gap_closed else 0.0
        setting = placement.around_moments(view.setting, *found, np.array(near) if near else None, least)
        if setting is not view.setting:
            yield replace(search.moved(setting), repeat=_is_cheap(search) or not search.minimizers)


@dataclass(frozen=True)
class _Surveyed(Note):
    """The cheap relaxation has been solved."""


class CheapFrame(Strategy[Minimization]):
    """Before the first costly relaxation without a known point, places the frame by a cheap one."""

    def before_order(self, search: Minimization) -> Iterator[Minimization]:
        if search.known.best is None and _Surveyed() not in search.notes and _may_be_loose(search.view):
            plan = search.plan_for(0)
            if plan is not None and plan.work > _SURVEY_WORK and not search.refusal(plan):
                yield search.noting(_Surveyed()).moved(surveyed(search.view, search.order))


def _may_be_loose(view: View) -> bool:
    """Whether the box can be far from tight. One ellipsoid, or a set for each variable, fills its box."""
    program: Program = view.setting.program
    coupling = [p for p in program.constraint_polynomials() if len(p.support) > 1]
    is_coupled = len(coupling) > 1 or any(p.degree > 2 for p in coupling)
    return is_coupled and view.setting.bounded and view.size > 0 and view.is_small


def surveyed(view: View, order: int) -> Setting:
    """The setting around the centre of a cheap relaxation, below this order, of the constraints alone."""
    effort = Effort.of(Options(sparsity="symmetry"))
    constraints = View(view.setting, effort, feasibility=True)
    for low in range(min(2, order - 1), 0, -1) if _may_be_loose(view) else ():
        if (plan := constraints.plan(low)) is not None and plan.work <= _SURVEY_WORK:
            attempt = Attempt.of(plan.layout(), effort, bounded=True)
            found = attempt.moments and spread(attempt.moments, view.size)
            if found and attempt.solution.outcome is Outcome.SOLVED:
                return placement.around_moments(view.setting, found[0], _SURVEY_WIDTH * found[1])
    return view.setting
