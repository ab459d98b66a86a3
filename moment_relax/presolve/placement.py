"""Finds the centre and the scale of each variable: from the box, the coefficients, points and moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from moment_relax.algebra.permutations import Group
from moment_relax.algebra.polynomial import Floats, Polynomial
from moment_relax.exact.affine import eliminate
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.model.balance import balancing_scale
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose, stated_box
from moment_relax.presolve.frame import Frame
from moment_relax.presolve.presolved import Setting

_STRONGEST_ZOOM = 32.0
"""The most that one step shrinks a scale: the moments that ask for it are no more accurate than that."""

_WORTH_MOVING = 2.0
"""A new frame must change some scale by this factor."""

_WORTH_SHRINKING = 1.25
"""A new box must be narrower by this factor in some variable."""

_MILD = 2.0**1.5
"""A natural scale within this factor of 1 is taken as 1."""

_CENTRING_SIZE, _OFF_CENTRE = 30, 0.1
"""With up to this many variables, a bounded one is shifted once its centre is this many scales from 0.
Otherwise it takes a whole scale: a shift destroys sparsity, symmetry and the Newton polytope."""

_IN_VIEW, _IN_REACH = 2.0, 4.0
"""Points within the first number of scales need no new frame. Beyond the second, moments cost accuracy."""

_DEVIATIONS = 1.5
"""A frame around moments takes in this many standard deviations."""


def _ends(frame: Frame, box: Box) -> tuple[Floats, Floats]:
    lower, upper = box.floats()
    return lower[list(frame.kept)], upper[list(frame.kept)]


@np.errstate(all="ignore")
def fitted_frame(frame: Frame, box: Box, centre: Floats, scale: Floats) -> Frame:
    """The frame around ``centre +- scale``, cut to the box. A centre near 0 is taken as 0."""
    lower, upper = _ends(frame, box)
    centre = np.clip(centre, lower, upper)
    low, high = np.maximum(lower, centre - scale), np.minimum(upper, centre + scale)
    centre, scale = low / 2 + high / 2, np.maximum(high / 2 - low / 2, 1e-13 * np.abs(centre))
    scale = np.where(scale > 0, scale, 1.0)
    bounded = np.isfinite(upper - lower)
    unshifted = (
        np.abs(centre) <= np.where(bounded & (len(centre) <= _CENTRING_SIZE), _OFF_CENTRE, 1.0) * scale
    )
    return frame.placed(np.where(unshifted, 0.0, centre), np.where(unshifted, scale + np.abs(centre), scale))


def _natural_scale(program: Program, frame: Frame) -> Floats:
    """The scale at which the coefficients balance, about the frame's centre. A mild factor is ignored."""
    moved = frame.apply(program)
    objective = moved.objective
    curved = Polynomial(
        {m: c for m, c in objective.terms.items() if len(m) > (1 if frame.centre.any() else 0)}
    )
    polynomials = [curved if moved.denominator.degree == 0 else objective, moved.denominator]
    polynomials += [
        p
        for p in moved.constraint_polynomials()
        if len(p.terms) > 2 or p.degree > 1 or not frame.centre.any()
    ]
    scale = frame.scale * balancing_scale(polynomials, moved.size)
    return np.where(np.maximum(scale, 1 / scale) < _MILD, 1.0, scale)


@np.errstate(all="ignore")
def _in_box(frame: Frame, box: Box, centre: Floats, scale: Floats) -> Frame:
    """The box itself where it is finite, and otherwise the given guess."""
    lower, upper = _ends(frame, box)
    bounded = np.isfinite(upper - lower)
    return fitted_frame(
        frame, box, np.where(bounded, lower / 2 + upper / 2, centre), np.where(bounded, upper - lower, scale)
    )


def first_setting(
    program: Program,
    least_denominator: fmpq | None = None,
    hints: Sequence[Polynomial] = (),
    *,
    quick: bool = False,
) -> Setting:
    """The setting that the statement alone gives. The polynomials ``hints`` also tell of the scale.

    A ``quick`` one has only the stated bounds.
    """
    enclosure = stated_box(program) if quick else enclose(program)
    box = enclosure.box
    kept, elimination = eliminate(program, box)
    frame = Frame(kept, elimination, np.zeros(len(kept)), np.ones(len(kept)))
    setting = Setting(enclosure, frame, least_denominator or fmpq(0))
    scale = (
        frame.scale
        if setting.bounded
        else _natural_scale(replace(program, equations=(*program.equations, *hints)), frame)
    )
    return replace(setting, frame=_in_box(frame, box, frame.centre, scale))


def setting_as_stated(enclosure: Enclosure, box: Box) -> Setting:
    """One that keeps every variable. The box, which need not be proved, only places its frame."""
    frame = Frame.identity(enclosure.program.size)
    return Setting(enclosure, _in_box(frame, box, frame.centre, frame.scale), fmpq(0))


def invariant(setting: Setting, group: Group) -> Setting:
    """In a frame that keeps every variable, and whose coordinates the group permutes as it does those."""
    frame = setting_as_stated(setting.enclosure, setting.box).frame
    numbers, signs, first = group.orbits(np.arange(setting.program.size)[:, None])
    reach = (np.abs(frame.centre) + frame.scale)[signs == 0].max(initial=0.0)
    leaders = np.append(first, 0)[numbers]
    centre, scale = signs * frame.centre[leaders], np.where(signs == 0, reach, frame.scale[leaders])
    return replace(setting, frame=replace(frame, centre=centre, scale=scale))


def moved_much(old: Frame, new: Frame) -> bool:
    ratio = np.abs(np.log(new.scale / old.scale)).max(initial=0.0)
    return bool(ratio >= np.log(_WORTH_MOVING) or (np.abs(new.centre - old.centre) > old.scale).any())


def around_points(setting: Setting, points: Floats) -> Setting:
    """Place the unbounded variables where these good points are."""
    frame = setting.frame
    own = points[:, list(frame.kept)]
    centre, spread = own.max(axis=0) / 2 + own.min(axis=0) / 2, np.ptp(own, axis=0) / 2
    if (np.abs(frame.inward(points)) <= _IN_VIEW).all():
        return setting
    width = _natural_scale(setting.program, Frame(frame.kept, frame.elimination, centre, frame.scale))
    scale = np.maximum(spread, width)
    near_zero = np.abs(centre) <= _IN_REACH * scale
    scale = np.where(near_zero, np.maximum(scale, np.abs(centre) + spread), scale)
    return replace(setting, frame=_in_box(frame, setting.box, np.where(near_zero, 0.0, centre), scale))


def within(setting: Setting, enclosure: Enclosure) -> Setting:
    """The setting in a smaller box, or the same setting if the box gains too little."""
    box, frame = enclosure.box, setting.frame
    old, new = (np.subtract(*_ends(frame, b)[::-1]) for b in (setting.box, box))
    if box.empty or (new <= 0).any() or not (new * _WORTH_SHRINKING < old).any():
        return setting
    boxed = _in_box(frame, box, frame.centre, frame.scale)
    if setting.enclosure.cutoff is not None or setting.bounded:  # keep a zoom that is closer than the box
        closer = frame.scale * _WORTH_MOVING < boxed.scale
        boxed = frame.placed(
            np.where(closer, frame.centre, boxed.centre), np.where(closer, frame.scale, boxed.scale)
        )
    return replace(setting, enclosure=enclosure, frame=boxed)


def closed_in(setting: Setting, points: Floats) -> Setting:
    """With the frame shrunk about its centre, until its unit ball just holds these points."""
    frame = setting.frame
    radius = max(np.linalg.norm(frame.inward(points), axis=1).max(), 1 / _STRONGEST_ZOOM)
    if radius * _WORTH_MOVING > 1:
        return setting
    return replace(setting, frame=frame.placed(frame.centre, radius * frame.scale))


def centred(setting: Setting, point: Floats) -> Setting:
    """The least frame around a point that takes in a finite box."""
    (lower, upper), centre = _ends(setting.frame, setting.box), point[list(setting.frame.kept)]
    return replace(setting, frame=setting.frame.placed(centre, np.maximum(centre - lower, upper - centre)))


def whole_box(setting: Setting) -> Setting:
    """The setting with the frame back on its box."""
    frame = _in_box(setting.frame, setting.box, setting.frame.centre, setting.frame.scale)
    return replace(setting, frame=frame) if moved_much(setting.frame, frame) else setting


def is_outside(mean: Floats, deviation: Floats) -> bool:
    """Whether moments have left the frame far enough to cost accuracy."""
    return bool((np.abs(mean) + deviation > _IN_REACH).any())


def around_moments(
    setting: Setting,
    mean: Floats,
    deviation: Floats,
    points: Floats | None = None,
    least: Floats | float = 0.0,
) -> Setting:
    """Zoom in or out to where the moments and the best points are; all three are in the frame's coordinates.

    No scale is made smaller than ``least``.
    """
    frame, points = setting.frame, mean if points is None else points
    low = np.vstack([mean - _DEVIATIONS * deviation, points]).min(axis=0)
    high = np.vstack([mean + _DEVIATIONS * deviation, points]).max(axis=0)
    half = np.clip((high - low) / 2, 1 / _STRONGEST_ZOOM, _STRONGEST_ZOOM)
    centre = frame.centre + frame.scale * np.clip((high + low) / 2, -(_STRONGEST_ZOOM**2), _STRONGEST_ZOOM**2)
    new = fitted_frame(
        frame, setting.box, centre, np.maximum(frame.scale * half, np.minimum(least, frame.scale))
    )
    return replace(setting, frame=new) if moved_much(frame, new) else setting
