"""Checked points: as given, refined from nearby, or found by a local solve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import monotonic

import numpy as np

from moment_relax.algebra.polynomial import Floats, Mask
from moment_relax.model.program import Program
from moment_relax.points.arithmetic import (
    FLOATS,
    Numbers,
    exact,
    largest,
    rounded,
)
from moment_relax.points.deflation import SINGULAR_DISTANCE, deflated
from moment_relax.points.descent import descents, moved_inside
from moment_relax.points.feasibility import HORIZON, Feasibility
from moment_relax.points.flips import two_values
from moment_relax.points.isolation import FLOAT_MARGIN, PRECISE_MARGIN, is_isolated
from moment_relax.points.model import INSIDE_MATRICES, Model
from moment_relax.points.newton import (
    FLOAT_STEP,
    IN_FLOATS,
    NewtonResult,
    first_active,
    in_many_digits,
    iterate,
    project,
    units,
)
from moment_relax.points.step import newton_step
from moment_relax.runtime.clock import checkpoint

SNAP_DISTANCES = (1e-13, 1e-17, 1e-28)
"""Coordinates this many scales from a simple fraction, such as 0, are tried at that fraction: the
errors of a float iteration, of a many-digit one, and of steps from exact residuals."""

ROUGH_SNAP_DISTANCES = (1e-3, 1e-6, 1e-9)
"""Tried first when the iteration did not converge."""

SNAP_LOSS = 1e-12
"""A snapped point whose objective is worse by this share was not a matter of rounding."""

SNAP_DENOMINATORS = np.array([*range(1, 17), 20, 25, 32, 50, 64, 100, 1000])
"""The fractions that people write: small denominators, powers of two and short decimals."""

HINT_RANGE = 1e100
"""Centres and scales are kept within this and its reciprocal, so that their quotients are floats."""

DRIFT = 0.05
"""An iteration that has not converged and has moved this far, in scales, may be running off."""

NUDGE = 1e-3
"""A descent starts this far, in scales, from the given point, which is often a saddle by symmetry."""

SETTLED = 1e-9
"""The distance, in scales, within which a linear program's vertex meets its constraints."""

POLISH_GRACE = 0.5
"""Seconds past the deadline in which the end of a descent may still be polished."""


@dataclass(frozen=True, eq=False)
class Point:
    """A point that passed the exact feasibility check.

    Attributes:
        x: The coordinates.
        value: The objective over the denominator, computed exactly at x and then rounded.
        isolated: Whether it is shown to be a strict local minimizer.
        stationary: Whether Newton's method converged here. A point that is only feasible may lie on the
            way to an infimum that is not attained, however good its value.
    """

    x: Floats
    value: float
    isolated: bool
    stationary: bool = False


class LocalSolver:
    """Local methods for one program. ``centre`` and ``scale`` are a hint of where its variables live."""

    def __init__(self, program: Program, centre: Floats, scale: Floats) -> None:
        self._program = program
        self._centre = np.where(np.abs(centre) < HINT_RANGE, centre, 0.0)
        self._scale = np.clip(
            np.where(np.isfinite(scale) & (scale > 0), scale, 1.0), 1 / HINT_RANGE, HINT_RANGE
        )
        self._feasibility = Feasibility(program, self._centre, self._scale)

    @cached_property
    def _model(self) -> Model:
        return Model(self._program, self._centre, self._scale)

    @cached_property
    @np.errstate(all="ignore")
    def is_discrete(self) -> bool:
        """Whether every feasible point is isolated, so that only a descent looks beyond the nearest."""
        return two_values(self._model) is not None

    @np.errstate(all="ignore")
    def check(self, x: Floats) -> Point | None:
        """The point, if it is feasible."""
        x = np.array(x, dtype=float)
        if not self._feasibility.holds(x) or not np.isfinite(value := self._feasibility.value(x)):
            return None
        if not len(x):
            return Point(x, value, isolated=True, stationary=True)
        return self._model.in_time(lambda _: self._stationary(x, value)) or Point(x, value, isolated=False)

    def _stationary(self, x: Floats, value: float) -> Point | None:
        """A feasible point with what is known of it, if Newton's method stays there."""
        z = self._model.lift(x)
        step = newton_step(self._model, z, units(z), first_active(self._model, z, FLOAT_STEP), FLOATS)
        if step is None or not largest(step.direction) < FLOAT_STEP:
            return None
        # A short float step on a flat valley's floor proves nothing, so both claims need curvature.
        isolated = is_isolated(self._model, z, step.active, FLOAT_MARGIN)
        return Point(x, value, isolated, stationary=isolated or not self._model.has_objective)

    @np.errstate(all="ignore")
    def polish(self, x: Floats, deadline: float = np.inf) -> Point | None:
        """The minimizer near x, to full precision; None if the iteration runs off or ends infeasible."""
        x = np.asarray(x, dtype=float)
        return (
            self._model.in_time(partial(self._polish, self._model.lift(x)), deadline)
            if len(x)
            else self.check(x)
        )

    @np.errstate(all="ignore")
    def settle(self, x: Floats) -> Point | None:
        """A nearly feasible point, moved onto the constraints that it nearly meets. Its value is not
        improved."""
        z = self._model.lift(np.asarray(x, dtype=float))
        return self._model.in_time(lambda _: self._as_it_is(z, first_active(self._model, z, SETTLED)))

    @np.errstate(all="ignore")
    def descend(self, x: Floats, deadline: float = np.inf) -> Point | None:
        """A local minimizer from any start. ``deadline`` is a value of `time.monotonic`."""
        x = np.asarray(x, dtype=float)
        if not len(x) or not np.isfinite(x).all():
            return self.check(x)
        return self._model.in_time(partial(self._descend, x), deadline)

    def _descend(self, x: Floats, deadline: float) -> Point | None:
        nudge = NUDGE * self._scale * np.random.default_rng(0).uniform(-1, 1, len(x))
        start = self._model.lift(x + nudge, INSIDE_MATRICES)
        feasible = None
        for z, active in descents(self._model, start, deadline) if largest(start) < np.inf else ():
            is_exact = (
                self.is_discrete and not self._model.violations(self._model.constraints.values(z)).any()
            )
            if is_exact and (point := self._checked(exact(z), isolated=True, stationary=True)):
                return point
            point = self._polish(z, deadline + POLISH_GRACE, active)
            if point is not None and point.stationary:
                return point
            feasible = feasible or point or (self._as_it_is(z, active) if monotonic() < deadline else None)
            if feasible is None and active is not None and monotonic() < deadline:
                inside = moved_inside(self._model, z, deadline)
                feasible = self._as_it_is(inside, ~self._model.is_inequality) or self._singular(z, deadline)
        return feasible

    def _as_it_is(self, z: Floats, active: Mask | None) -> Point | None:
        """The end of a descent that Newton's method cannot finish is still a bound on the optimum."""
        if not largest(z) < HORIZON:
            return None
        return self._checked(
            exact(z) if active is None else project(self._model, NewtonResult(exact(z), active, False))
        )

    def _polish(self, start: Floats, deadline: float, active: Mask | None = None) -> Point | None:
        """A descent that tells its ``active`` constraints has found multipliers, so is seldom singular."""
        if not largest(start) < HORIZON:
            return None
        point = self._refine(start, deadline, active)
        if (point is not None and point.stationary) or active is not None:
            return point
        return self._singular(start, deadline) or point

    def _singular(self, start: Floats, deadline: float) -> Point | None:
        """A minimizer next to the start at which the gradients of some constraints vanish."""
        if monotonic() > deadline or self._program.transcendental:
            return None
        x = self._model.user_point(exact(start))
        if not np.isfinite(x).all() or (program := deflated(self._program, x, self._scale)) is None:
            return None
        regular = LocalSolver(program, self._centre, self._scale)
        singular = regular._refine(regular._model.lift(x), deadline)
        if singular is None or largest((singular.x - x) / self._scale) > 2 * SINGULAR_DISTANCE:
            return None
        return replace(singular, isolated=False)

    def _refine(self, start: Floats, deadline: float, active: Mask | None = None) -> Point | None:
        model = self._model
        active = first_active(model, start) if active is None else active
        if (end := iterate(model, start, active, IN_FLOATS, deadline)) is None:
            return None
        z = rounded(end.z)
        regular = end.converged and is_isolated(model, z, end.active, FLOAT_MARGIN)
        if regular and (point := self._checked(project(model, end), isolated=True, stationary=True)):
            return point
        if plan := in_many_digits(model, end.active):
            precise = iterate(model, z, end.active, plan, deadline)
            return None if precise is None else self._finish(start, precise, PRECISE_MARGIN)
        return self._finish(start, replace(end, z=project(model, end)), FLOATS.damping)

    def _finish(self, start: Floats, end: NewtonResult, margin: float) -> Point | None:
        model, z = self._model, rounded(end.z)
        if end.converged:
            return self._checked(end.z, isolated=is_isolated(model, z, end.active, margin), stationary=True)
        if largest(((z - start) / units(start))[: model.user_size]) > DRIFT:
            return None
        return self._checked(project(model, end))

    def _checked(self, z: Numbers, *, isolated: bool = False, stationary: bool = False) -> Point | None:
        """The simplest feasible rounding of z that is no worse than z, or else the best feasible one."""
        if not np.isfinite(x := self._model.user_point(z)).all():
            return None
        target = self._feasibility.value(x)
        points = []
        distances = SNAP_DISTANCES if stationary else ROUGH_SNAP_DISTANCES + SNAP_DISTANCES
        for snapped in roundings(x, self._scale, distances):
            checkpoint()
            if self._feasibility.holds(snapped):
                value = target if np.array_equal(snapped, x) else self._feasibility.value(snapped)
                if np.isfinite(value):
                    points.append(Point(snapped, value, isolated, stationary))
                    if value <= target + SNAP_LOSS * max(1.0, abs(target)):
                        break
        return min(points, key=lambda point: point.value, default=None)


def roundings(x: Floats, scale: Floats, distances: tuple[float, ...]) -> Iterator[Floats]:
    """Distinct versions of x with coordinates moved to simple fractions, and last x itself."""
    fractions = np.round(x[:, None] * SNAP_DENOMINATORS) / SNAP_DENOMINATORS
    seen = set()
    for distance in (*distances, 0.0):
        near = np.abs(fractions - x[:, None]) <= distance * scale[:, None]
        simple = np.where(near.any(axis=1), fractions[np.arange(len(x)), near.argmax(axis=1)], x) + 0.0
        if simple.tobytes() not in seen:
            seen.add(simple.tobytes())
            yield simple
