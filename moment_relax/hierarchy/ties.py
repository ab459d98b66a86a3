"""A guess of which known points are different minimizers. The proofs have the last word."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, rational, to_float
from moment_relax.model.program import Program
from moment_relax.proofs.witness import Witness

_SAME = 1e-9
"""Strict minimizers this close, in scales, are one: Newton's method gives each to full precision."""

_SAME_IF_FLAT = 1e-5
"""The same for other points, which converge slowly."""

_OWN_SIZE = 1e-2
"""In a very close frame, this share of a coordinate takes the place of the scale."""

_NEARBY = 1e-2
"""A point that is not strict, this close to a better one, belongs to it."""

_TYPING = 1e-13
"""Values tie if changing the coefficients by this share could make them equal, as typed decimals do..."""

_FLOAT_DIGITS = range(13, 19)
"""...if some coefficient has this many significant digits and none has more..."""

_PLAIN_DIGITS = 0.35
"""...and at most this share of them are 0 or 9, which products of short decimals are full of..."""

_WIDEST_TIE = 1e-9
"""...but never by more than this, in units of the objective's variation or of 1."""

_REFINED_TIE = 1e-22
"""What is left of the value, as a share of the variation, when a minimum is refined."""


def distinct(points: Sequence[Witness], scale: Floats) -> list[Witness]:
    """The different ones among these points, best first."""
    kept: list[Witness] = []
    places = np.empty((len(points), len(scale)))
    for point in sorted(
        points, key=lambda p: (not p.isolated, not p.stationary, not p.is_proved, p.upper_bound)
    ):
        offsets = np.abs(places[: len(kept)] - point.x) / (scale + _OWN_SIZE * np.abs(point.x))
        distances = offsets.max(axis=1, initial=0.0)
        if (distances <= (_SAME if point.isolated else _SAME_IF_FLAT)).any():
            continue
        near = [] if point.isolated else [kept[number] for number in np.flatnonzero(distances <= _NEARBY)]
        if any(not point.stationary or point.upper_bound > other.upper_bound for other in near):
            continue  # a saddle between close minimizers, or an iteration that stopped short
        places[len(kept)] = point.x
        kept.append(point)
    return sorted(kept, key=lambda point: point.upper_bound)


def tied(program: Program, points: Sequence[Witness], variation: float) -> list[Witness]:
    """Those of these points, best first, that are as good as the first, up to rounding."""
    is_discrete = len(program.integers) == program.size

    def margin(point: Witness) -> float:
        moved = _TYPING * _size(program, point) * (not point.is_proved)
        refined = min(_REFINED_TIE * variation, _WIDEST_TIE) * (not is_discrete)
        return to_float(typing_margin(program, point, variation)) + moved + refined

    own = margin(points[0]) if len(points) > 1 else 0.0
    return [
        *points[:1],
        *(p for p in points[1:] if to_float(p.upper_bound - points[0].upper_bound) <= own + margin(p)),
    ]


def typing_margin(program: Program, point: Witness, variation: float) -> fmpq:
    """How far the rounding of typed coefficients can have moved a point's value."""
    if not _looks_rounded(program):
        return fmpq(0)
    most = _WIDEST_TIE * min(1.0, variation) + _TYPING / 10 * abs(point.value) * point.isolated
    return rational(min(_TYPING * _size(program, point), most))


def _size(program: Program, point: Witness) -> float:
    """The size of the objective's terms at a point, but for the constant."""
    excess = program.objective - program.denominator * point.upper_bound
    terms = np.abs(excess.term_values(point.x))[(excess.exponents >= 0).any(axis=1)]
    return float(np.nan_to_num(terms.sum() / abs(program.denominator(point.x))))


@lru_cache(maxsize=4)
def _looks_rounded(program: Program) -> bool:
    """Whether the longest decimal among the objective's coefficients has about the digits of a float."""
    sizes = np.abs(np.append(program.objective.coefficients, program.denominator.coefficients))
    with np.errstate(all="ignore"):
        leading = sizes / 10 ** (np.floor(np.log10(sizes)) - 6)
        if (np.abs(leading - np.round(leading)) < 1e-8).all():  # each has seven digits, and then 0s or 9s
            return False
    coefficients = [*program.objective.terms.values(), *program.denominator.terms.values()]
    decimals = [abs(c) * fmpq(10) ** int(c.q).bit_length() for c in coefficients if c.height_bits() < 2000]
    longest = max((str(d.p).rstrip("0") for d in decimals if d.q == 1), key=len, default="")
    return len(longest) in _FLOAT_DIGITS and sum(map(longest.count, "09")) <= _PLAIN_DIGITS * len(longest)
