"""Proofs that every minimizer lies next to a listed point."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.intervals import intersection
from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, rational, to_float
from moment_relax.exact.affine import eliminate
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.definite import with_scalar_constraints
from moment_relax.exact.lattice import lattices
from moment_relax.model.program import Program
from moment_relax.presolve.frame import Frame
from moment_relax.proofs.bounds import FLOATING_POINT, evidence_of
from moment_relax.proofs.confinement import MOST_CONFINED, is_confined, nearer_than
from moment_relax.proofs.cover import radii_around
from moment_relax.proofs.floating import CheckedDual
from moment_relax.proofs.neighbourhood import MOST_VARIABLES, contents
from moment_relax.proofs.null_spaces import with_null_space_rows
from moment_relax.proofs.tape import local_program
from moment_relax.proofs.truncation import is_long, truncated
from moment_relax.proofs.witness import EXACT, Witness
from moment_relax.runtime.rounding import SLACK
from moment_relax.runtime.work import Work

COARSEST = 1e-3
"""The largest resolution, as a share of the region searched, and of the larger of 1 and the coordinate."""

_WIDTHS = (0.06, 0.007, COARSEST / 2)
"""The radii that are tried for a `Neighbourhood`, in the same measure."""

_REDUCED_WIDTHS = (4e-3, 2e-4, 1e-5, 3e-7, 1e-8, 3e-10, 1e-11)
"""Those where it is reduced: a fit is ill-conditioned, and a wave can be fast."""

_CONFINING_WORK = Work(0.5)
"""For the widest of them around a flat point with integers, where `Confinement` is not consulted."""

_LEAST_REGION = 1e-4
"""Presolve can narrow a range to its rounding, which is too narrow for an expansion in floats."""

_MOST_EXPANDED = 60
"""The most variables of a reduced program. Each of its functions has a term for each pair of them."""

_FINEST = 1e-7
"""A box is examined at no less than this share of the region, so that the point's rounding is small in it."""


@dataclass(frozen=True, eq=False)
class Completeness:
    """Every minimizer lies within ``resolution`` of one of the ``points``, in the Euclidean norm.

    It ``is_isolating`` if the second-order conditions, or exact algebra, have dealt with each point. Then
    no two minimizers that are regular share one.
    """

    points: tuple[Witness, ...]
    resolution: float
    evidence: str
    is_isolating: bool


@dataclass(frozen=True, eq=False)
class Cover:
    """Every feasible point up to the upper bound differs from one of the ``centres`` by at most ``radii``.

    The radii are for the variables that the frame keeps, in the user's units. If it ``is_reduced``, those
    are all that are neither defined nor fixed, and the others follow from them.
    """

    frame: Frame
    upper_bound: fmpq
    centres: tuple[Witness, ...]
    radii: Floats
    evidence: str
    is_reduced: bool = False


def cover_by_squares(
    dual: CheckedDual, upper_bound: fmpq, centres: Sequence[Witness], goal: float
) -> Cover | None:
    """The ``goal`` is a radius, in scales, that is small enough."""
    frame, cutoff = dual.presolved.setting.frame, dual.presolved.enclosure.cutoff
    if cutoff is not None and cutoff < upper_bound:
        return None
    radii = radii_around(dual, upper_bound, frame.inward(np.array([centre.x for centre in centres])), goal)
    return (
        None
        if radii is None
        else Cover(frame, upper_bound, tuple(centres), radii * frame.scale * SLACK, FLOATING_POINT)
    )


def cover_by_box(frame: Frame, enclosure: Enclosure, upper_bound: fmpq, centre: Witness) -> Cover | None:
    box = enclosure.box
    if (
        box.empty
        or not box.bounds(frame.kept)
        or (enclosure.cutoff is not None and enclosure.cutoff < upper_bound)
    ):
        return None
    around = replace(frame, centre=centre.x[list(frame.kept)], scale=np.ones(len(frame.kept)))
    return Cover(frame, upper_bound, (centre,), around.reach(box) * SLACK, evidence_of(enclosure))


def within_cover(enclosure: Enclosure, cover: Cover) -> Enclosure:
    """Narrowed to the hull of the cover's boxes. It has no derivation, so it serves only a list."""
    kept, ranges = list(cover.frame.kept), enclosure.box.ranges
    boxes = Intervals.around(np.array([centre.x[kept] for centre in cover.centres]), cover.radii)
    for variable, hull in zip(
        kept, Intervals(boxes.low.min(axis=0), boxes.high.max(axis=0)).exact(), strict=True
    ):
        ranges[variable] = intersection(ranges[variable], hull) or hull
    cutoff = cover.upper_bound if enclosure.cutoff is None else min(enclosure.cutoff, cover.upper_bound)
    return Enclosure(enclosure.program, Box.of(ranges), cutoff)


def cover_by_subdivision(
    frame: Frame,
    enclosure: Enclosure,
    upper_bound: fmpq,
    centres: Sequence[Witness],
    region: Floats,
    most: Work,
) -> Cover | None:
    """Each centre, with at ``most`` this work, confines the points of the box that are nearest to it."""
    box, kept = enclosure.box, list(frame.kept)
    if box.empty or not (0 < len(kept) <= MOST_CONFINED and box.bounds(kept)):
        return None
    if enclosure.cutoff is not None and enclosure.cutoff < upper_bound:
        return None
    unit = np.min([resolution_unit(region, centre.x)[kept] for centre in centres], axis=0)
    radii = np.exp2(np.floor(np.log2(COARSEST * unit)))
    program, ranges = with_scalar_constraints(enclosure.program), [box.ranges[v] for v in kept]

    def inward(numbers: Iterable[Any], centre: Witness) -> list[fmpq]:
        parts = zip(numbers, centre.x[kept].tolist(), radii.tolist(), strict=True)
        return [(rational(number) - rational(origin)) / rational(radius) for number, origin, radius in parts]

    for centre in centres:
        local = replace(frame, centre=centre.x[kept], scale=radii).apply(program)
        cell = nearer_than(
            [inward(other.x[kept].tolist(), centre) for other in centres if other is not centre]
        )
        ends = zip(*(inward(side, centre) for side in zip(*ranges, strict=True)), strict=True)
        local = replace(local, inequalities=(*local.inequalities, *cell))
        if not is_confined(local, upper_bound, Intervals.of(list(ends)), most):
            return None
    return Cover(frame, upper_bound, tuple(centres), radii, FLOATING_POINT)


def resolution_unit(region: Floats, x: Floats) -> Floats:
    """What a resolution is a share of."""
    return np.minimum(region, np.maximum(1.0, np.abs(x)))


def resolve(enclosure: Enclosure, cover: Cover, lower_bound: fmpq, region: Floats) -> Completeness | None:
    """Look into each box of a cover whose upper bound is at least the minimum, which is at least
    ``lower_bound``.

    A box that holds no minimizer is dropped, which may leave none. Around a point that looks like a strict
    minimizer the second-order conditions must succeed; any other box only has to be small.
    """
    program, kept = enclosure.program, list(cover.frame.kept)
    if not cover.is_reduced:  # its squares are not needed
        program = replace(with_scalar_constraints(program), objective=program.objective.without_hints())
    listed, extents, is_isolating = [], [], True
    for centre in cover.centres:
        unit = resolution_unit(region, centre.x)[kept]
        widths = np.exp2(np.ceil(np.log2(np.maximum(cover.radii, _FINEST * unit * (not cover.is_reduced)))))
        expansions = _local(program, cover, centre.x, widths) if kept and np.isfinite(widths).all() else ()
        gap = cover.upper_bound - lower_bound
        found = next(filter(None, (contents(own, cover.upper_bound, gap) for own in expansions if own)), None)
        if found is not None and found.excluded:
            continue
        radii = cover.radii if found is None else np.minimum(cover.radii, found.radius * widths)
        is_regular = centre.isolated and bool(kept) and not enclosure.program.matrices
        if (found is None and is_regular) or (radii > COARSEST * unit).any():
            return None
        is_isolating = is_isolating and (found is not None or not kept)
        listed.append(centre)
        extents.append(radii)
    if _overlap(np.array([point.x[kept] for point in listed]), np.array(extents)):
        return None
    distances = (_distance(cover.frame, point.x, radii) for point, radii in zip(listed, extents, strict=True))
    resolution = max(distances, default=0.0)
    return Completeness(tuple(listed), resolution, FLOATING_POINT if kept else cover.evidence, is_isolating)


def _local(program: Program, cover: Cover, x: Floats, widths: Floats) -> Iterator[Program | None]:
    """The program on a box around the point, as one on the unit box: the quickest to make comes first."""
    kept, is_plain = cover.frame.kept, program.denominator == ONE and not program.matrices
    if cover.is_reduced:
        if is_plain and program.size - len(program.definitions) <= _MOST_EXPANDED:
            yield local_program(program, x, kept, widths)
    elif len(kept) <= MOST_VARIABLES and not program.transcendental:
        frame = replace(cover.frame, centre=x[list(kept)], scale=widths)
        if is_plain and kept == tuple(range(program.size)) and is_long(program.objective):
            objective = truncated(program.objective, x, widths, program.size)
            if objective is not None:
                yield replace(frame.apply(replace(program, objective=ONE)), objective=objective)
        yield with_null_space_rows(frame.apply(program))


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Every minimizer in the box with these ``bounds`` (see `exact.sides`) is as ``inside`` says."""

    bounds: Floats
    inside: Completeness


def neighbourhood(
    program: Program,
    centre: Witness,
    upper_bound: fmpq,
    lower_bound: fmpq,
    region: Floats,
    *,
    is_reduced: bool = False,
) -> Neighbourhood | None:
    """The widest box, of a few, that `resolve` deals with. The variables on a lattice are fixed in it."""
    whole = lattices(program)
    ranges = [(rational(x),) * 2 if v in whole else (None, None) for v, x in enumerate(centre.x.tolist())]
    bounds = np.outer(centre.x, [1, -1])
    if len(whole) == program.size:
        is_worse = centre.evidence == EXACT and centre.upper_bound > upper_bound
        return Neighbourhood(
            bounds.ravel(), Completeness((centre,) * (not is_worse), 0.0, FLOATING_POINT, True)
        )
    box = Box.of(ranges)  # type: ignore[arg-type]
    if is_reduced:
        region = np.maximum(region, _LEAST_REGION * np.abs(centre.x))
        kept = tuple(v for v in program.undefined if v not in whole)
        places = {v: Polynomial.variable(j) for j, v in enumerate(kept)}
        images = tuple(places.get(v) or Polynomial.constant(x) for v, x in enumerate(centre.x.tolist()))
    else:
        kept, images = eliminate(program, box)
    frame, own = Frame(kept, images, centre.x[list(kept)], np.ones(len(kept))), list(kept)
    bounds[[v for v in range(program.size) if v not in whole and v not in kept]] = np.inf
    if whole and not (centre.isolated or is_reduced):
        ends = Intervals.around(centre.x, _WIDTHS[0] * resolution_unit(region, centre.x))
        around = Enclosure(program, Box.of(ends.exact()))
        flat = cover_by_subdivision(frame, around, upper_bound, [centre], region, _CONFINING_WORK)
        if flat and (inside := resolve(Enclosure(program, box), flat, lower_bound, region)) is not None:
            bounds[own] = np.column_stack([ends.high, -ends.low])[own]
            return Neighbourhood(bounds.ravel(), inside)
    for share in _WIDTHS[-1:] if not centre.isolated else _REDUCED_WIDTHS if is_reduced else _WIDTHS:
        radii = share * resolution_unit(region, centre.x)[own]
        cover = Cover(
            frame,
            upper_bound,
            (centre,),
            radii * SLACK + 2 * np.spacing(np.abs(frame.centre)),
            FLOATING_POINT,
            is_reduced,
        )
        if (inside := resolve(Enclosure(program, box), cover, lower_bound, region)) is not None:
            bounds[own] += radii[:, None]
            return Neighbourhood(bounds.ravel(), inside)
    if is_reduced and centre.isolated:  # it has a twin that floats cannot tell from it
        return neighbourhood(
            program, replace(centre, isolated=False), upper_bound, lower_bound, region, is_reduced=True
        )
    return None


def joined(parts: Sequence[Neighbourhood]) -> Completeness | None:
    """For neighbourhoods that together hold every minimizer."""
    points = tuple(point for part in parts for point in part.inside.points)
    radii = np.array([[part.inside.resolution] for part in parts for _ in part.inside.points])
    if not points or (radii.any() and _overlap(np.array([point.x for point in points]), radii)):
        return None
    return Completeness(
        points, float(radii.max()), FLOATING_POINT, all(part.inside.is_isolating for part in parts)
    )


def _overlap(centres: Floats, radii: Floats) -> bool:
    """Whether two boxes meet, so that one minimizer might be listed twice."""
    return any(
        (np.abs(centres[:k] - centres[k]) <= radii[:k] + radii[k]).all(axis=1).any()
        for k in range(1, len(centres))
    )


def _distance(frame: Frame, x: Floats, radii: Floats) -> float:
    """From x to any point of the frame's affine space whose kept variables are within the radii of x's."""
    kept = list(map(rational, x[list(frame.kept)].tolist()))
    offsets = [
        abs(to_float(image.exact_value(kept) - rational(value)))
        + sum(abs(to_float(c)) * radii[monomial[0]] for monomial, c in image.terms.items() if monomial)
        for image, value in zip(frame.elimination, x.tolist(), strict=True)
    ]
    return SLACK * math.hypot(*offsets)
