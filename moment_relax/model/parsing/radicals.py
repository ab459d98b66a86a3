"""Powers of positive rational numbers in their simplest form: 8^(1/2) is 2*sqrt(2), and 1000^(1/3) is 10."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from math import lcm, prod
from typing import NamedTuple

from flint import fmpq, fmpz

from moment_relax.model.parsing.limits import MAX_ROOT

_MOST_BITS = 1000
"""A radicand must fit a double, and so must the powers that are taken out of the root."""


class Radical(NamedTuple):
    """The positive root of this degree of a whole number. The number 1 has the degree 1."""

    radicand: int
    degree: int


def simplified(powers: Iterable[tuple[fmpq, fmpq]]) -> tuple[fmpq, Radical] | None:
    """A product of powers (base, exponent) as a rational number times a radical; None if those are huge."""
    exponents: dict[int, fmpq] = defaultdict(fmpq)
    for base, exponent in powers:
        for whole, sign in ((base.p, 1), (base.q, -1)):
            for factor, times in _factors(whole, int(exponent.q)):
                exponents[factor] += sign * times * exponent
    rests = {factor: exponent - exponent.floor() for factor, exponent in exponents.items()}
    degree = lcm(*(int(rest.q) for rest in rests.values()))
    inner_bits = sum(factor.bit_length() * rest * degree for factor, rest in rests.items())
    outer_bits = sum(factor.bit_length() * abs(exponent.floor()) for factor, exponent in exponents.items())
    if degree > MAX_ROOT or inner_bits > _MOST_BITS or outer_bits > 4 * _MOST_BITS:
        return None
    outside = (fmpq(factor) ** int(exponent.floor()) for factor, exponent in exponents.items())
    radicand = prod(factor ** int((rest * degree).p) for factor, rest in rests.items())
    return prod(outside, start=fmpq(1)), Radical(radicand, degree)


def _factors(whole: fmpz, degree: int) -> list[tuple[int, int]]:
    """The small prime factors with their powers, and the rest, which may be a power of this degree."""
    if whole.bit_length() > _MOST_BITS:
        found = [(whole, 1)]
    else:
        found = whole.factor() if whole.bit_length() <= 64 else whole.factor_smooth(15, 0)
    factors = []
    for factor, times in found:
        is_power = degree <= factor.bit_length() and (root := factor.root(degree)) ** degree == factor
        factors.append((int(root), times * degree) if is_power else (int(factor), times))
    return factors
