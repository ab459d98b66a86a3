"""A point and a bound for a program that is large for its time limit, before anything costly begins."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import comb

import numpy as np

from moment_relax.algebra.polynomial import ONE, Floats
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies.points import level_start
from moment_relax.hierarchy.view import DENSE, QuickView, View
from moment_relax.model.program import Program
from moment_relax.points import Point
from moment_relax.points.first_order import FirstOrderSolver
from moment_relax.presolve.bounds import stated_box
from moment_relax.presolve.placement import setting_as_stated
from moment_relax.proofs.bounds import by_emptiness, by_intervals
from moment_relax.proofs.witness import corrected_witness
from moment_relax.runtime.clock import Clock, OutOfTime
from moment_relax.runtime.work import Work

_TERM_WORK = Work(3e-5)
"""For each factor of a term, in presolve and in laying out the first relaxation."""

_ENDLESS = 10**15

_RISK = 0.1
"""If those take this share of the time left, they may leave too little for a point."""

_SHARE, _STARTS = 0.4, 4
"""The descents get this share of the time left. There are at most so many."""


def is_short_of_time(program: Program, clock: Clock, share: float = _RISK) -> bool:
    if clock.deadline == np.inf:
        return False
    factors, degree = sum(sum(map(len, p.terms)) for p in program.polynomials()), program.objective.degree
    if degree > 2 and not program.needs_tree:  # even few terms can need all monomials in their variables
        widest = max(len(set(monomial)) for monomial in program.objective.terms)
        factors += min(comb(min(program.size, 2 * widest) + degree, degree), _ENDLESS)
    return _TERM_WORK * factors > share * clock.work_left


class FirstAnswer(Strategy[Minimization]):
    """Bounds the objective by intervals on the stated box, and descends in it."""

    grows_trees = True

    def first_view(self, program: Program, effort: Effort) -> View | None:
        """Functions of few variables have a quick start of their own."""
        is_few = bool(program.definitions) and program.size - len(program.definitions) <= DENSE
        if (
            is_few
            or program.denominator != ONE
            or not program.size
            or not is_short_of_time(program, effort.clock)
        ):
            return None
        enclosure = stated_box(program)
        return QuickView(setting_as_stated(enclosure, enclosure.box), effort)

    def at_start(self, search: Minimization) -> Iterator[Minimization]:
        if isinstance(search.view, QuickView):
            for search in first_answer(search):  # noqa: B020
                yield search
            if not search.finished:
                yield search.after_presolve()


def first_answer(search: Minimization) -> Iterator[Minimization]:
    """For a search with a `QuickView`."""
    program, setting = search.known.program, search.view.setting
    if not setting.enclosure.derivation:
        setting = replace(setting, enclosure=stated_box(program))
    bound = by_emptiness(setting, setting.enclosure) or by_intervals(setting.enclosure)
    yield (search := replace(search, known=search.known.with_bound(bound)))
    if search.finished:
        return
    (lower, upper), (centre, scale) = setting.box.floats(), setting.frame.extent()
    is_boxed = np.isfinite(upper - lower)
    middle = np.clip(np.where(is_boxed, lower / 2 + upper / 2, centre), lower, upper)
    given = np.append(search.start, np.full(program.size - len(search.start), np.nan))
    middle = np.where(np.isnan(given), middle, np.clip(given, lower, upper))
    for x in (np.clip(0.0, lower, upper), middle):
        if proved := corrected_witness(program, _rounded(program, x)):
            yield (search := replace(search, known=search.known.with_points([proved])))
    if (level := None if program.integers else level_start(search.view)) is not None:
        if not is_short_of_time(program, search.effort.clock, _SHARE):
            return  # this descent costs as much as presolve, after which it is quicker and fails less often
        start = np.where(np.isnan(given), setting.frame.invert(level), middle)
        if found := _descended(search, start):
            yield search.with_points(found)
            return
    brief = search.effort.clock.within(_SHARE * search.effort.clock.left)
    solver, reach = FirstOrderSolver(program, lower, upper), np.where(is_boxed, (upper - lower) / 2, scale)
    for offsets in search.random().uniform(-0.5, 0.5, (_STARTS, program.size)):
        x = solver.descend(middle + reach * offsets, brief.deadline)
        yield (search := search.with_points([_rounded(program, x)]))
        if brief.left <= 0 or search.finished or search.known.best is None:
            break
    is_rough = search.known.best is None or any(h.degree > 1 for h in program.equations)
    if is_rough and level is None and not (program.integers or search.finished):
        yield search.with_points(_descended(search, middle))


def _descended(search: Minimization, start: Floats) -> list[Point]:
    """By the usual local solve, which does far better than a first-order one on curved equations."""
    found, brief = None, search.effort.clock.within(_SHARE * search.effort.clock.left)
    with suppress(OutOfTime), brief.enforced():
        found = search.view.solver.descend(start, brief.deadline)
    return [found] if found else []


def _rounded(program: Program, x: Floats) -> Point:
    whole = list(program.integers)
    x = x.copy()
    x[whole] = np.round(x[whole])
    return Point(x, np.nan, isolated=False)
