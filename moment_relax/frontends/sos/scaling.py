"""Coordinates for each condition in which its variables, its rows and its constant part have size about 1."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.chebyshev import HIGH_DEGREE, on_box
from moment_relax.algebra.intervals import Interval, binary_exponent
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, exponent_array, to_float
from moment_relax.checker.squares import CONSTANT
from moment_relax.hierarchy.faces.guesses import likeliest, simplest
from moment_relax.model.balance import balancing_scale_of_terms, power_table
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


class Coordinates(NamedTuple):
    """For each condition its scaling; and if Chebyshev's basis is to be used, the ranges for that in z."""

    scalings: tuple[Scaling, ...]
    ranges: Sequence[Mapping[int, Interval]] = ()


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


class _Outline(NamedTuple):
    """The largest coefficient of each monomial in the quantities that are still to be scaled.

    Term k has the factors ``factors[k]``, an unknown and a monomial, which are numbered together.
    """

    factors: Indices
    sizes: Floats


def _outline(
    parts: Mapping[int, Polynomial], place_of: Callable[[Monomial], int], unknowns: Mapping[int, int]
) -> _Outline:
    """Of the sum of the parts times their unknowns."""
    places = np.fromiter(map(cache(place_of), chain.from_iterable(p.terms for p in parts.values())), np.intp)
    owners = np.repeat([unknowns[n] for n in parts], [len(part.terms) for part in parts.values()])
    _, first, groups = np.unique(owners * (places.max() + 1) + places, return_index=True, return_inverse=True)
    sizes = np.zeros(len(first))
    np.maximum.at(sizes, groups, np.abs(np.concatenate([part.coefficients for part in parts.values()])))
    return _Outline(np.column_stack([owners[first], places[first]]), sizes)


def _balanced(
    forms: Sequence[Form],
    parts: Sequence[Mapping[int, Polynomial]],
    free: Sequence[set[int]],
    *,
    by_variables: bool,
) -> list[dict[int, float]]:
    """For each form, the binary logarithm of the scale of each ``free`` variable and each tag."""
    numbers = {(CONSTANT, unknown): n for n, unknown in enumerate(sorted(set().union(*parts) - {CONSTANT}))}
    factors: dict[Monomial, int] = {(n,): n for n in numbers.values()} | {(): len(numbers)}
    unknowns = {unknown: n for (_, unknown), n in numbers.items()} | {CONSTANT: factors[()]}

    def place_of(number: int, monomial: Monomial) -> int:
        scaled = (v for v in monomial if v in forms[number].tags or (by_variables and v in free[number]))
        quantities = tuple(sorted(numbers.setdefault((number, v), len(numbers)) for v in scaled))
        return factors.setdefault(quantities, len(factors))

    outlines = {n: _outline(own, partial(place_of, n), unknowns) for n, own in enumerate(parts) if own}
    sets = [
        [_outline({CONSTANT: g}, partial(place_of, n), unknowns)]
        for n, form in enumerate(forms)
        for g in form.support.polynomials()
        if g and by_variables and free[n]
    ]
    powers = power_table(exponent_array(list(factors)), len(numbers))
    logarithms = _logarithms(powers, [own for own in (list(outlines.values()), *sets) if own])
    found: list[dict[int, float]] = [dict.fromkeys(form.tags, 0.0) for form in forms]
    for (number, variable), place in numbers.items():
        if number != CONSTANT:
            found[number][variable] = logarithms[place]
    of_factors = powers @ logarithms
    for number, outline in outlines.items():
        largest = (np.log2(outline.sizes) + of_factors[outline.factors].sum(axis=1)).max()
        found[number] |= {tag: found[number][tag] - largest / 2 for tag in forms[number].tags}
    return found


def _logarithms(powers: sparse.csr_array, sums: Sequence[Sequence[_Outline]]) -> Floats:
    """Whole binary ones, of the scales that balance each sum of outlines. ``powers`` has each factor's."""
    if not (sums and powers.nnz):
        return np.zeros(powers.shape[1])
    factors, sizes = map(np.concatenate, zip(*chain.from_iterable(sums), strict=True))
    counts = np.array([sum(len(outline.sizes) for outline in own) for own in sums])
    scale = balancing_scale_of_terms(powers[factors[:, 0]] + powers[factors[:, 1]], sizes, counts)
    return np.log2(scale).round().astype(float)


def _levelled(
    forms: Sequence[Form], parts: Sequence[Mapping[int, Polynomial]], balanced: Sequence[dict[int, float]]
) -> list[dict[int, float]]:
    """With other tags: where each unknown's largest coefficient is 1, so is that of each diagonal entry.

    Balancing would lift the coefficients that are tiny because a high power is tiny on a small set.
    """
    sizes: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    largest: dict[int, float] = defaultdict(lambda: -np.inf)
    for number, (form, own, logarithms) in enumerate(zip(forms, parts, balanced, strict=True)):
        for unknown, part in own.items():
            for monomial, value in part.terms.items():
                if monomial[first_tag := bisect_left(monomial, form.size)] == monomial[-1]:
                    size = binary_exponent(abs(value)) + sum(
                        logarithms.get(v, 0.0) for v in monomial[:first_tag]
                    )
                    entry = sizes[number, monomial[-1]]
                    entry[unknown] = max(entry.get(unknown, -np.inf), size)
                    largest[unknown] = max(largest[unknown], size)
    found = [own | dict.fromkeys(form.tags, 0.0) for form, own in zip(forms, balanced, strict=True)]
    for (number, tag), entry in sizes.items():
        found[number][tag] = -max(size - largest[unknown] for unknown, size in entry.items()) / 2
    return found


def _scalings(
    program: SosProgram, centres: Centres, *, is_first: bool, uses_boxes: bool, is_high: bool = False
) -> Coordinates:
    boxes, placed, free, ranges = cache(enclose), [], [], []
    for condition, given in zip(program.conditions, centres, strict=True):
        scaling, size = unscaled(condition), len(program.variables)
        places: list[tuple[fmpq, fmpq | None]] = [(_ZERO, None)] * size
        known: dict[int, Interval] = {}
        if uses_boxes and condition.has_multipliers and not (box := boxes(condition.support).box).empty:
            keeps_origin = not is_first or _is_zero_at_origin(condition)
            places = [_placed(interval, keeps_origin=keeps_origin) for interval in box.ranges]
            known = dict(enumerate(box.ranges)) if is_high and not _is_zero_at_origin(condition) else {}
        centre, scale = (
            tuple(given.get(i, c) for i, (c, _) in enumerate(places)),
            tuple(s or _ONE for _, s in places),
        )
        placed.append(replace(scaling, centre=centre, scale=scale))
        free.append({variable for variable, (_, s) in enumerate(places) if s is None})
        ranges.append(
            {
                i: ((low - centre[i]) / scale[i], (high - centre[i]) / scale[i])
                for i, (low, high) in known.items()
                if low is not None and high is not None and low < high
            }
        )
    forms = list(map(Form, program.conditions, placed))
    parts = [
        {unknown: on_box(own).expressed(part) for unknown, part in form.parts.items()}
        for form, own in zip(forms, ranges, strict=True)
    ]
    balanced = _balanced(forms, parts, free, by_variables=is_first)
    balanced = _levelled(forms, parts, balanced) if any(ranges) else balanced
    constants = [
        np.log2(abs(to_float(value))) + sum(own.get(v, 0.0) for v in m + m[-1:] * form.condition.is_identity)
        for form, listed, own in zip(forms, parts, balanced, strict=True)
        for m, value in listed.get(CONSTANT, Polynomial()).terms.items()
    ]
    largest = max(filter(np.isfinite, constants), default=0.0)
    found = tuple(
        Scaling(
            scaling.centre,
            tuple(s * _power_of_two(own.get(i, 0.0)) for i, s in enumerate(scaling.scale)),
            tuple(_power_of_two(own[tag] - largest / 2) for tag in form.tags),
        )
        for scaling, form, own in zip(placed, forms, balanced, strict=True)
    )
    return Coordinates(found, ranges if any(ranges) else ())


def scalings(program: SosProgram, centres: Centres, order: int) -> Iterator[Coordinates]:
    """First with centred boxes, and with the other variables balanced by the coefficients. Those can mislead,
    so the second keeps the user's units where there is no box, and the origin where the box holds it. So can
    the box of an empty set, and the third does without.

    At a high degree, Chebyshev's basis goes before them all.
    """
    degree = max((condition.degree for condition in program.conditions), default=0)
    if max(degree, 2 * order) >= HIGH_DEGREE:
        yield _scalings(program, centres, is_first=True, uses_boxes=True, is_high=True)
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
