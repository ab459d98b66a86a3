"""Powers with any rational exponent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from flint import fmpq

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats, Polynomial, to_float
from moment_relax.checker import format
from moment_relax.functions.exp import exp_at
from moment_relax.functions.log import log_at
from moment_relax.functions.smooth import Smooth, rising


@lru_cache(maxsize=256)
def _constants(exponents: tuple[fmpq, ...]) -> tuple[Intervals, Intervals]:
    """Each exponent's binomial coefficients, and the exponent less k. The first axis is k, from 0 to 3."""
    rests = [[p - k for p in exponents] for k in range(4)]
    binomials = [[fmpq(1)] * len(exponents)]
    for k, row in enumerate(rests[:-1], 1):
        binomials.append([before * rest / k for before, rest in zip(binomials[-1], row, strict=True)])
    found = (Intervals.of([(x, x) for row in rows for x in row]) for rows in (binomials, rests))
    first, second = (Intervals(own.low.reshape(4, -1), own.high.reshape(4, -1)) for own in found)
    return first, second


def power_series(x: Intervals, *exponents: fmpq) -> Iterator[Intervals]:
    """Term k is a binomial coefficient times exp((exponent - k) log x). Several go along the last axis."""
    logarithm, (binomials, rests) = rising(x, log_at), _constants(exponents)
    yield rising(logarithm * rests[0], exp_at)
    for k in (slice(1, 3), slice(3, 4)):  # most who ask for a slope also want the curvature
        own = (k, *[None] * (np.ndim(x.low) - 1))
        terms = rising(logarithm * rests[own], exp_at) * binomials[own]
        yield from (terms[number] for number in range(len(terms.low)))


@dataclass(frozen=True, eq=False)
class Powers(Smooth):
    """Several at once, each for one place along the last axis. It serves only in floats."""

    exponents: tuple[fmpq, ...] = ()

    start = 0.0

    @cached_property
    def _rounded(self) -> Floats:
        return np.array(list(map(to_float, self.exponents)))

    def series(self, x: Intervals) -> Iterator[Intervals]:
        return power_series(x, *self.exponents)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [np.where(y >= 0, y, np.nan) ** (1 / self._rounded)]

    def values(self, x: Floats) -> Floats:
        return x**self._rounded

    __hash__ = object.__hash__


@dataclass(frozen=True)
class Power(Smooth):
    """Its second argument is the exponent. The base must not be negative, nor 0 if the exponent is."""

    exponent: fmpq = field(default_factory=lambda: fmpq(1))

    name, is_callable = "power", False
    is_nonnegative, is_total, start = True, False, 0.0

    def takes(self, count: int) -> bool:
        return count == 2 and self.degree == 1

    def for_arguments(self, arguments: Sequence[Polynomial]) -> Power:
        return Power(exponent=arguments[-1].coefficient(()))

    def text(self, arguments: str) -> str:
        return f"(({arguments.removesuffix(f', {self.exponent}')})^({self.exponent}))"

    def series(self, x: Intervals) -> Iterator[Intervals]:
        return power_series(x, self.exponent)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [np.where(y >= 0, y, np.nan) ** np.divide(1.0, to_float(self.exponent))]

    def inverse(self) -> Smooth | None:
        """Below the exponent 1, the slope at 0 is infinite."""
        return Power(exponent=1 / self.exponent) if 0 < self.exponent < 1 else None

    def values(self, x: Floats) -> Floats:
        return x ** to_float(self.exponent)

    def derivatives(self, x: Floats) -> list[Floats]:
        """A local solve may cross 0. There it goes on as an odd function, or with a pole an even one."""
        p, size = to_float(self.exponent), np.abs(x)
        sign, turn = (np.where(x < 0, -1.0, 1.0), 1.0)[:: 1 if p > 0 else -1]
        return [
            sign * size**p,
            turn * p * size ** (p - 1),
            sign * p * (p - 1) / 2 * (size + 1e-16) ** (p - 2),
        ]

    def _stated(self) -> format.Definition:
        return format.Definition(0, self.name, ({}, {(): self.exponent}))

    def wants_variable_for(self, argument: Polynomial) -> bool:
        return bool(argument.degree) and super().wants_variable_for(argument)
