"""Strategies that look for points by local solves."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.extraction.cliques import sample
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.effort import COSTLY
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Note, Strategy
from moment_relax.hierarchy.view import View
from moment_relax.points import Point
from moment_relax.points.compass import compass_points
from moment_relax.presolve import placement

_REACHES = (1.0, 1.0, 3.0, 10.0)
"""The sizes of the random starts with nothing to go by, in scales."""

_GOOD = 1e-3
"""Points within this share of the objective's variation of the best one place the frame."""

_RISKY = 0.2
"""A relaxation estimated above this share of the time left may leave none for a point."""

_WARM_STARTS = 3
"""A better start saves a quarter of the solve at most, which pays for few local solves."""

_MANY_LINKS, _LEVEL = 100, 0.5
"""From a random start, so many curved equations are too far from holding, and a descent fails slowly. A
level start has the second in every coordinate, so differences vanish. At 0, products would have no slope."""

_SAMPLES, _MORE_SAMPLES, _SPARSE_SAMPLES = 4, 12, 2
"""Local solves from samples of the moments: at first, once only other minimizers are sought, and at most
with many variables."""


class Scout(Strategy[Minimization]):
    """Where variables have no bounds, local solves tell where to put the frame."""

    def at_start(self, search: Minimization) -> Iterator[Minimization]:
        view = search.view
        if not view.setting.bounded:
            starts = [
                reach * z
                for reach, z in zip(
                    _REACHES, search.random().normal(size=(len(_REACHES), view.size)), strict=True
                )
            ]
            if search.known.best is None or not search.has_nested_poles:
                found = view.refined(
                    [np.zeros(view.size), *starts * view.is_small], polish=False, descend=True
                )
                yield (search := search.with_points(found))
            if good := search.near_best(_GOOD * view.variation):
                yield search.moved(
                    placement.around_points(view.setting, np.array([point.x for point in good]))
                )


@dataclass(frozen=True)
class _Gridded(Note):
    """The compass search has been made."""


class Compass(Strategy[Minimization]):
    """Searches without derivatives where Newton's method has none to go by: at roots, kinks and poles."""

    def at_start(self, search: Minimization) -> Iterator[Minimization]:
        if search.has_nested_poles:
            yield from self.after_order(search)

    def after_order(self, search: Minimization) -> Iterator[Minimization]:
        program, view = search.known.program, search.view
        is_rough = program.definitions or (program.denominator.degree and not view.is_compact)
        is_found = any(map(search.known.survives_rounding, search.minimizers))
        if not (is_rough and view.is_boxed) or is_found or _Gridded() in search.notes:
            return
        stated = search.known.first.setting.box  # its ends are short numbers
        found = compass_points(program, stated if stated.bounds(program.undefined) else view.setting.box)
        points = [view.solver.check(x) or Point(x, np.nan, isolated=False) for x in found]
        polished = view.refined(map(view.frame.inward, found[-1:]), polish=True, descend=False)
        yield search.noting(_Gridded()).with_points([*points, *polished])


def _until_repeated(search: Minimization, points: Iterable[Point]) -> Iterator[Minimization]:
    """Large local solves end once one only finds the best value again, short of the bound."""
    for point in points:
        best = search.known.best
        if best and not search.gap_closed and abs(point.value - best.value) <= search.known.allowed:
            return
        yield (search := search.with_points([point]))
        if search.finished:
            return


def level_start(view: View) -> Floats | None:
    """In the frame's coordinates, if many curved equations link the variables."""
    links = sum(h.degree > 1 and len(h.support) > 1 for h in view.setting.program.without_implied().equations)
    return np.full(view.size, _LEVEL) if links >= _MANY_LINKS else None


class WarmStart(Strategy[Minimization]):
    """Looks for a point before the first costly relaxation. A first-order method starts from it."""

    def before_order(self, search: Minimization) -> Iterator[Minimization]:
        view, plan = search.view, search.plan_for(0)
        costly = min(COSTLY, _RISKY * search.effort.clock.work_left)
        best = search.known.best
        lacks_point = best is None or not (best.stationary or search.history)  # a first answer may be rough
        if not lacks_point or plan is None or not (plan.fallback or plan.work > costly):
            return
        if (level := level_start(view)) is None:
            starts = search.random().uniform(-1, 1, size=(_WARM_STARTS, view.size))
            yield from _until_repeated(search, view.refined(starts, polish=False, descend=True))
        elif best is None:  # or else the first answer has come from this start
            yield search.with_points(view.refined([level], polish=False, descend=True))


def _sampled(attempt: Attempt, view: View, count: int, random: np.random.Generator) -> Iterable[Point]:
    """Local solves from the mean, from samples, and from the would-be atoms where no rank is flat."""
    if attempt.moments is None:
        return ()
    layout = attempt.assembly.layout
    starts = list(
        sample(
            attempt.moments, layout.cliques, view.size, count if view.is_small else _SPARSE_SAMPLES, random
        )
    )
    if (
        count
        and len(layout.cliques) == 1
        and view.is_small
        and len((part := attempt.truncations[0]).ranks) > 1
    ):
        guesses, weights = part.atoms(len(part.ranks) - 1)
        starts += list(guesses[np.argsort(-weights)[:count]])
    return view.refined(starts, polish=bool(layout.rules) and not view.solver.is_discrete, descend=True)


class Samples(Strategy[Minimization]):
    """Local solves from a Gaussian with the relaxation's moments, or from the centre if there are none."""

    def after_relaxation(self, search: Minimization) -> Iterator[Minimization]:
        attempt, view = search.attempt, search.relaxed
        assert attempt is not None and view is not None
        if search.gap_closed and not view.is_small and all(part.is_one_point for part in attempt.truncations):
            return
        if attempt.moments is not None:
            whole = search.order >= view.full_order
            count = _MORE_SAMPLES if search.gap_closed else _SAMPLES if whole else 0
            points = _sampled(attempt, view, count, search.random())
            if view.is_small or view.solver.is_discrete:
                yield search.with_points(points)
            else:
                yield from _until_repeated(search, points)
        elif search.known.best is None:
            yield search.with_points(view.refined([np.zeros(view.size)], polish=False, descend=True))
