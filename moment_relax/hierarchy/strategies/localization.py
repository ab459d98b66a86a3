"""Shrinks the box by a relaxation, which sees far more than the rules of presolve do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import short_above, short_below
from moment_relax.algebra.polynomial import Floats, rational, to_float
from moment_relax.exact.ball import Distance
from moment_relax.exact.deduction import Enclosure
from moment_relax.extraction.atoms import spread
from moment_relax.hierarchy.attempt import Aim, Attempt
from moment_relax.hierarchy.duals import checked
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.view import View
from moment_relax.presolve import placement
from moment_relax.presolve.bounds import stated_box
from moment_relax.presolve.presolved import Setting
from moment_relax.proofs import bounds
from moment_relax.proofs.certificates.data import Ball, Lemma
from moment_relax.proofs.gap import Gap
from moment_relax.runtime.work import Work
from moment_relax.sdp import Outcome

_WORTH_AVOIDING = Work(0.3)
"""A next order that is estimated below this is simply solved."""

_GAIN = 0.5
"""A ball is worth having if its radius is at most this share of the box's."""

_MARGIN = 0.1
"""The cutoff lies this share of the gap above the best value, to leave an interior."""

_ACCURACY, _SAFETY = 1e-7, fmpq(1, 64)
"""What is asked of the solver for the squared radius, and the share that the lemma adds to it."""


class Localization(Strategy[Minimization]):
    """Bounds how far from the moments' mean a point as good as the best can be, at the present order.

    That costs one more relaxation of this order, and often saves the next. In a box that fits the good
    points, the relaxation is better conditioned, its residual costs less, and constraints of a higher degree
    stay in it (`relaxation.remainders`).
    """

    def after_relaxation(self, search: Minimization) -> Iterator[Minimization]:
        view, best = search.view, search.known.best
        if search.effort.options.order or not (view.is_small and view.setting.bounded):
            return
        if search.gap_closed and (len(search.minimizers) != 1 or (search.plan and search.plan.fallback)):
            return  # a ball helps to prove a list only of one point, and only after the interior-point method
        if search.gap_closed and search.dual is None:
            return  # and only with squares that give a cover
        if search.order == 1:  # then a tree tightens the box more cheaply
            return
        if best is None and not view.full_order - 1 <= search.order <= view.full_order:
            return  # with no cutoff, only a set that nearly all constraints have just cut down is small
        if (distance := _distance(search)) is None or view.work(search.order + 1) < _WORTH_AVOIDING:
            return
        if (narrowed := _narrowed(search, distance)) is None:
            return
        if narrowed.box.empty:
            bound = bounds.by_emptiness(view.setting, narrowed)
            yield search.knowing(search.known.with_bound(bound))
        elif (setting := placement.within(view.setting, narrowed)) is not view.setting:
            moved = search.moved(setting if best is None else placement.centred(setting, best.x))
            yield replace(moved.knowing(moved.known), repeat=True)


def _distance(search: Minimization) -> Distance | None:
    """In units of the box. None if the moments or the good points already show that a ball gains little."""
    attempt, relaxed = search.attempt, search.relaxed
    assert attempt is not None and relaxed is not None
    if not attempt.moments or (found := spread(attempt.moments, relaxed.size)) is None:
        return None
    mean, deviation = relaxed.frame.invert(found[0]), found[1] * relaxed.frame.scale
    if attempt.solution.outcome is Outcome.STALLED and search.known.best is not None:
        mean, deviation = search.known.best.x, 0 * deviation  # such moments tell nothing
    lower, upper = search.view.setting.box.floats()
    centre, kept = np.clip(mean, lower, upper), list(relaxed.frame.kept)
    reach = np.maximum(centre - lower, upper - centre)
    if not (reach[kept] > 0).all():
        return None
    offsets = [np.hypot((mean - centre)[kept], deviation)]
    offsets += [(point.x - centre)[kept] for point in search.near_best(_margin(search))]
    if not max(np.linalg.norm(offset / reach[kept]) for offset in offsets) < _GAIN:
        return None
    return _short(centre, reach, kept)


def _short(centre: Floats, reach: Floats, kept: list[int]) -> Distance:
    """With short numbers, and no weight on the variables that the linear equations give."""
    centres, weights = [fmpq(0)] * len(centre), [fmpq(0)] * len(centre)
    for variable in kept:
        size = rational(reach[variable])
        centres[variable] = short_below(rational(centre[variable]), size / 2**20)
        weights[variable] = short_below(1 / size, 1 / size / 16)
    return Distance(tuple(centres), tuple(weights))


def _margin(search: Minimization) -> float:
    if (best := search.known.best) is None:
        return 0.0
    gap = min(best.value - search.known.lower_bound, search.view.variation)
    return max(_MARGIN * gap, search.known.allowed)


def _narrowed(search: Minimization, distance: Distance) -> Enclosure | None:
    known, best, effort = search.view.setting.enclosure, search.known.best, search.effort
    cutoff = None
    if best is not None and not search.known.program.has_constant_value:
        cutoff = short_above(best.upper_bound + rational(_margin(search) / 2), rational(_margin(search) / 2))
    setting = Setting(stated_box(distance.program(known, cutoff)), search.view.frame, fmpq(0))
    view = View(setting, effort)
    if setting.box.empty or (plan := view.plan(search.order)) is None or effort.refusal(plan):
        return None
    aim = Aim(plan.shape, _ACCURACY, None, view.presolved)
    attempt = Attempt.of(plan.layout(), effort, bounded=True, aim=aim)
    _, dual = checked(view.presolved, attempt, effort, np.inf, Gap())
    if dual is None or (bound := bounds.by_dual(dual, plan.sparsity)) is None or bound.certificate is None:
        return None
    lower_bound = bound.exact
    if lower_bound is not None:
        slack = _SAFETY * abs(lower_bound) + rational(_ACCURACY * view.variation) / 100
        lower_bound = short_below(lower_bound - slack, slack)
    outcome = "none" if lower_bound is None else f"{sqrt(max(-to_float(lower_bound), 0.0)):.2g} of the box"
    effort.report(f"order {search.order}: the range of the good points is {outcome}")
    return known.then(
        Ball(distance, cutoff, Lemma(lower_bound, bound.certificate)),
        distance.box(known.box, lower_bound),
        cutoff,
    )
