"""When to subdivide the free variables, before any relaxation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import comb

import numpy as np
from flint import fmpq

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.box import Box
from moment_relax.hierarchy.branching.run import Budget, Run
from moment_relax.hierarchy.effort import MOST_WORK, Effort
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.subdivision.descent import descended
from moment_relax.hierarchy.subdivision.run import SubdivisionRun
from moment_relax.hierarchy.view import View
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose, stated_box
from moment_relax.presolve.frame import Frame
from moment_relax.presolve.placement import first_setting, within
from moment_relax.presolve.presolved import Setting
from moment_relax.proofs.bounds import by_emptiness
from moment_relax.proofs.tape import tape_of
from moment_relax.relaxation.lasserre import full_order
from moment_relax.runtime.work import Work

_MOST_VARIABLES = 8

_FIT = 3
"""A fit has at least so many squares and definitions."""

_MANY_KINKS = 6

_SHARES = 0.7, 0.5
"""It may take this share of the time that is left: without constraints, and with them."""

_FIRST_TRY, _LINEAR_TRY = Work(0.1), Budget(Work(0.5), Work(1.5))
"""Linear programs follow constraints better, so they get the second once it has had the first."""

_VERY_FEW, _LONGER = 4, 5
"""Up to this many variables, the first try is so many times as long."""


_FAR = 1e4
"""A variable without bounds is kept within this distance for a first local solve."""

_FAR_OFF = 4.0
"""A frame is shifted only to a range that is this many radii from 0, since a shift multiplies out."""


_MOST_MOMENTS = 1e5
"""A program is beyond the hierarchy if its first full relaxation, taken as dense, has more moments."""


def is_beyond_moments(program: Program) -> bool:
    """Whether it has very few variables, but quotients of such degrees that only subdivision can help."""
    if not (
        len(program.undefined) <= _VERY_FEW and any(own.function.has_pole for own in program.definitions)
    ):
        return False
    return comb(program.size + 2 * full_order(program), program.size) > _MOST_MOMENTS


def _has_many_kinks(program: Program) -> bool:
    """Whether it has many maxima or minima that are not convex in their place. Each adds an equation to a
    relaxation, but on a small box most are just one of their pieces."""
    extremes = [own for own in program.definitions if own.side and own.has_small_equation]
    if len(extremes) < (enough := max(_MANY_KINKS, len(program.undefined) + 1)):
        return False
    return len({own.equation() for own in extremes}.intersection(program.equations)) >= enough


def _suits(program: Program, effort: Effort) -> bool:
    is_plain = not (program.integers or program.matrices or program.denominator.degree)
    is_few = 0 < program.size - len(program.definitions) <= _MOST_VARIABLES
    if not (program.definitions and is_plain and is_few and effort.is_free):
        return False
    is_fit = len(program.definitions) >= _FIT and len(tape_of(program).squares) >= _FIT
    is_hard = is_beyond_moments(program) or _has_many_kinks(program)
    return bool(program.transcendental or is_fit or is_hard) and tape_of(program).is_usable


def _free_box(program: Program, box: Box) -> Intervals | None:
    """That of the variables that are not defined, if it is finite."""
    found = Intervals.of([box.ranges[variable] for variable in tape_of(program).free])
    return found if not box.empty and np.isfinite(found.size).all() else None


def subdivided_box(search: Minimization) -> Intervals | None:
    """That of the variables that are not defined, if the program is to be subdivided in it."""
    program = search.known.program
    return _free_box(program, search.view.setting.box) if _suits(program, search.effort) else None


def _cut_off(search: Minimization) -> Minimization:
    """In the box of the points about as good as a local solve's, if that is finite, as for an amplitude."""
    program, setting = search.known.program, search.view.setting
    box = Intervals.of([setting.box.ranges[variable] for variable in tape_of(program).free])
    near = np.clip(1.0, box.low, box.high)
    start = np.where(np.isfinite(box.size), box.centre, near)
    point, _ = descended(
        tape_of(program),
        start,
        Intervals(np.maximum(box.low, near - _FAR), np.minimum(box.high, near + _FAR)),
    )
    is_inside = point is not None and np.abs(point.x[tape_of(program).free] - near).max() < _FAR / 2
    found = search.with_points([replace(point, stationary=point.stationary and is_inside)] if point else ())
    if found.cutoff is None:
        return search
    enclosure = enclose(program, found.cutoff, setting.enclosure)
    return search if _free_box(program, enclosure.box) is None else found.moved(within(setting, enclosure))


class Subdivision(Strategy[Minimization]):
    """For a fit, and any problem with transcendental functions of few bounded variables."""

    grows_trees = True

    @np.errstate(all="ignore")
    def first_view(self, program: Program, effort: Effort) -> View | None:
        """Presolve would take longer than a fit does, and with no constraints it has nothing to add."""
        if not _suits(program, effort) or (tape := tape_of(program)).rows:
            return None
        enclosure = stated_box(program, tape.free)
        if (box := _free_box(program, enclosure.box)) is None:
            return None
        ranges = tape.ranges(box[:, None])[0][tape.variables, 0]
        is_finite = np.isfinite(ranges.size)
        centre = np.where(is_finite & (ranges.least_size > _FAR_OFF * ranges.radius), ranges.centre, 0.0)
        scale = np.where(is_finite & (ranges.radius > 0), np.where(centre, ranges.radius, ranges.size), 1.0)
        every = range(program.size)
        frame = Frame(tuple(every), tuple(map(Polynomial.variable, every)), centre, scale).placed(
            centre, scale
        )
        return View(Setting(enclosure, frame, fmpq(0)), effort, unconstrained=True)

    def at_start(self, search: Minimization) -> Iterator[Minimization]:
        program = search.known.program
        if not _suits(program, search.effort):
            return
        if _free_box(program, search.view.setting.box) is None and not program.has_constant_value:
            yield (search := _cut_off(search))
        if _free_box(program, search.view.setting.box) is not None and not search.finished:
            for search in self._subdivided(search):  # noqa: B020
                yield search
        if search.view.variant and not search.finished:
            setting = first_setting(program)
            known = search.known.with_bound(by_emptiness(setting, setting.enclosure))
            yield replace(search, view=View(setting, search.effort)).knowing(known)

    def _subdivided(self, search: Minimization) -> Iterator[Minimization]:
        program, run = search.known.program, SubdivisionRun(search)
        is_constrained = bool(tape_of(program).rows) and not program.has_constant_value
        if is_constrained := is_constrained and not _has_many_kinks(program):
            is_small = len(tape_of(program).free) <= _VERY_FEW
            for search in run.steps(search, _FIRST_TRY * (_LONGER if is_small else 1)):  # noqa: B020
                yield search
            if not (search.gap_closed or search.finished):
                for search in Run(search).steps(_LINEAR_TRY):  # noqa: B020
                    yield search
            if search.gap_closed or search.finished:
                return
        yield from run.steps(search, _SHARES[is_constrained] * min(search.effort.clock.work_left, MOST_WORK))
