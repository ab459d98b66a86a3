"""Coordinates for each condition in which its variables, its rows and its constant part have size about 1."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import Interval, binary_exponent
from moment_relax.algebra.polynomial import Monomial, Polynomial, times, to_float
from moment_relax.checker.squares import CONSTANT
from moment_relax.hierarchy.faces.guesses import likeliest, simplest
from moment_relax.model.balance import balancing_scale
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates.sos.data import Condition, Scaling, SosProgram
from moment_relax.proofs.certificates.sos.forms import Form

_SHORT_BITS, _LOOSE = 16, 1 / 32
"""A longer centre or radius of a box is replaced by a simple number, within this share of the radius."""

_RANGE = 1e100
"""Beyond this, the arithmetic of a guess could overflow."""

_ONE, _ZERO = fmpq(1), fmpq(0)

Centres = Sequence[Mapping[int, fmpq]]
"""For each condition, the value that some of its variables are to be centred at."""


def unscaled(condition: Condition) -> Scaling:
    size = condition.support.size
    return Scaling((_ZERO,) * size, (_ONE,) * size, (_ONE,) * len(condition.matrix))


def _short(number: fmpq, radius: fmpq) -> fmpq:
    if number.height_bits() <= _SHORT_BITS:
        return number
    unit = fmpq(2) ** binary_exponent(radius)
    return simplest(to_float(number / unit), _LOOSE) * unit


def _placed(interval: Interval, *, keeps_origin: bool) -> tuple[fmpq, fmpq | None]:
    """A centre, and a scale if the interval has one."""
    low, high = interval
    holds_origin = (low is None or low <= 0) and (high is None or high >= 0)
    if low is None or high is None or low == high:
        end = high if low is None else low
        return _ZERO if holds_origin or end is None else _short(end, abs(end)), None
    radius = (high - low) / 2
    if holds_origin and (keeps_origin or 2 * abs(low + radius) <= radius):
        return _ZERO, _short(max(-low, high), radius)
    return _short(low + radius, radius), _short(radius, radius)


def _is_zero_at_origin(condition: Condition) -> bool:
    """Then its squares vanish there too, which is a face of monomials only if the origin stays."""
    size = condition.support.size
    return all(m and m[0] < size for row in condition.matrix for p in row for m in p.terms)


def _power_of_two(logarithm: float) -> fmpq:
    return fmpq(2) ** round(logarithm)


def _balanced(
    forms: Sequence[Form], free: Sequence[set[int]], *, by_variables: bool
) -> list[dict[int, float]]:
    """For each form, the binary logarithm of the scale of each ``free`` variable and each tag."""
    numbers: dict[tuple[int, int], int] = {}

    def outline(number: int, polynomial: Polynomial, unknown: int = CONSTANT) -> dict[Monomial, fmpq]:
        """The largest coefficient of each monomial in what is still to be scaled."""
        scaled = {*forms[number].tags, *(free[number] if by_variables else ())}
        own = [numbers.setdefault((CONSTANT, unknown), len(numbers))] * (unknown != CONSTANT)
        terms: dict[Monomial, fmpq] = {}
        for monomial, value in polynomial.terms.items():
            kept = [numbers.setdefault((number, v), len(numbers)) for v in monomial if v in scaled]
            key = times(tuple(kept), tuple(own))
            terms[key] = max(terms.get(key, _ZERO), abs(value))
        return terms

    outlines = [
        Polynomial(
            {m: c for unknown, part in form.parts.items() for m, c in outline(n, part, unknown).items()}
        )
        for n, form in enumerate(forms)
    ]
    sets = [Polynomial(outline(n, g)) for n, form in enumerate(forms) for g in form.support.polynomials()]
    scale = balancing_scale([Polynomial.sum(outlines), *sets], len(numbers))
    logarithms = np.append(np.round(np.log2(scale)), 0.0)
    found: list[dict[int, float]] = [{} for _ in forms]
    for (number, variable), place in numbers.items():
        if number != CONSTANT:
            found[number][variable] = logarithms[place]
    for form, polynomial, own in zip(forms, outlines, found, strict=True):
        sizes = np.log2(polynomial.coefficients) + logarithms[polynomial.exponents].sum(axis=1)
        own |= {tag: own.get(tag, 0.0) - (sizes.max() / 2 if len(sizes) else 0.0) for tag in form.tags}
    return found


def _scalings(
    program: SosProgram, centres: Centres, *, is_first: bool, uses_boxes: bool
) -> tuple[Scaling, ...]:
    boxes, placed, free = cache(enclose), [], []
    for condition, given in zip(program.conditions, centres, strict=True):
        scaling, size = unscaled(condition), len(program.variables)
        places: list[tuple[fmpq, fmpq | None]] = [(_ZERO, None)] * size
        if uses_boxes and condition.has_multipliers and not (box := boxes(condition.support).box).empty:
            keeps_origin = not is_first or _is_zero_at_origin(condition)
            places = [_placed(interval, keeps_origin=keeps_origin) for interval in box.ranges]
        centre, scale = (
            tuple(given.get(i, c) for i, (c, _) in enumerate(places)),
            tuple(s or _ONE for _, s in places),
        )
        placed.append(replace(scaling, centre=centre, scale=scale))
        free.append({variable for variable, (_, s) in enumerate(places) if s is None})
    forms = list(map(Form, program.conditions, placed))
    balanced = _balanced(forms, free, by_variables=is_first)
    constants = [
        np.log2(abs(to_float(value))) + sum(own.get(v, 0.0) for v in m + m[-1:] * form.condition.is_identity)
        for form, own in zip(forms, balanced, strict=True)
        for m, value in form.parts.get(CONSTANT, Polynomial()).terms.items()
    ]
    largest = max(filter(np.isfinite, constants), default=0.0)
    return tuple(
        Scaling(
            scaling.centre,
            tuple(s * _power_of_two(own.get(i, 0.0)) for i, s in enumerate(scaling.scale)),
            tuple(_power_of_two(own[tag] - largest / 2) for tag in form.tags),
        )
        for scaling, form, own in zip(placed, forms, balanced, strict=True)
    )


def scalings(program: SosProgram, centres: Centres) -> Iterator[tuple[Scaling, ...]]:
    """First with centred boxes, and with the other variables balanced by the coefficients. Those can mislead,
    so the second keeps the user's units where there is no box, and the origin where the box holds it. So can
    the box of an empty set, and the third does without."""
    for is_first, uses_boxes in ((True, True), (False, True), (False, False)):
        yield _scalings(program, centres, is_first=is_first, uses_boxes=uses_boxes)


def centres_at(means: Sequence[Mapping[int, float]], scaled: Sequence[Scaling]) -> Centres:
    """The simple points that these stand for, which are given in the coordinates of a scaling.

    Squares that must vanish at a point, as at an equilibrium, lie in a face that is hard to guess. If that
    point is the origin, they only lack some monomials.
    """
    return [
        {
            i: likeliest(value, size)
            for i, mean in point.items()
            if 1 / _RANGE < (size := to_float(own.scale[i])) < _RANGE
            and abs(value := to_float(own.centre[i]) + size * mean) < _RANGE
        }
        for point, own in zip(means, scaled, strict=True)
    ]
