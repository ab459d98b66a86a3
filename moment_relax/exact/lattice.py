"""Which variables and polynomials take only evenly spaced values.

Saved certificates rest on this, so it must never conclude less than it does.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoints

_HIGHEST_DEGREE = 64
"""An equation of higher degree is not factored."""

_LARGEST = 2**40
"""A variable's lattice is used only with an offset and a step that are whole numbers below this."""


class Lattice(NamedTuple):
    """The numbers ``offset + step * k`` for whole k. A step of 0 leaves one number."""

    offset: fmpq
    step: fmpq

    def floor(self, value: fmpq, sign: int = 1) -> fmpq:
        """The largest member up to the value, or with sign -1 the largest negative of a member."""
        return sign * self.offset + ((value - sign * self.offset) / self.step).floor() * self.step


WHOLE = Lattice(fmpq(0), fmpq(1))


def lattice_of(polynomial: Polynomial, known: Mapping[int, Lattice]) -> Lattice | None:
    """One that holds all values of the polynomial, if each of its variables has one."""
    if not all(variable in known for variable in polynomial.support):
        return None
    offset = step = fmpq(0)
    for monomial, value in checkpoints(polynomial.terms.items()):
        a, d = value, fmpq(0)
        for b, e in map(known.__getitem__, monomial):
            a, d = a * b, (a * e).gcd(b * d).gcd(d * e)
        offset, step = offset + a, step.gcd(d)
    return Lattice(offset, step)


def in_whole_numbers(lattice: Lattice | None) -> Lattice | None:
    """The lattice with its least offset, if it holds only whole numbers, which floats represent exactly."""
    if lattice is None or lattice.offset.q != 1 or lattice.step.q != 1 or lattice.step > _LARGEST:
        return None
    return Lattice(fmpq(lattice.offset.p % lattice.step.p), lattice.step) if lattice.step else WHOLE


def _of_roots(equation: Polynomial) -> Lattice | None:
    """For an equation in one variable whose roots are all rational."""
    if equation.degree > _HIGHEST_DEGREE:
        return None
    powers = [equation.coefficient(equation.support * power) for power in range(equation.degree + 1)]
    factors = [factor for factor, _ in fmpq_poly(powers).factor()[1]]
    if any(factor.degree() > 1 for factor in factors):
        return None
    first, *others = (-factor[0] / factor[1] for factor in factors)
    step = fmpq(0)
    for root in others:
        step = step.gcd(root - first)
    return Lattice(first, step)


def _solved(equation: Polynomial, known: Mapping[int, Lattice]) -> Iterable[tuple[int, Lattice | None]]:
    """The lattice of the one variable in an equation that has none yet."""
    others = [variable for variable in equation.support if variable not in known]
    if len(others) != 1:
        return
    (variable,) = others
    if len(equation.support) == 1:
        yield variable, _of_roots(equation)
    elif slope := equation.coefficient((variable,)):
        yield variable, lattice_of(Polynomial.variable(variable) - equation * (1 / slope), known)


def lattices(program: Program, reasons: dict[int, Polynomial] | None = None) -> dict[int, Lattice]:
    """For the integer variables, and for those that the equations leave only whole numbers.

    The ``reasons`` get the equation of each of the latter.
    """
    known, before = dict.fromkeys(program.integers, WHOLE), -1
    while len(known) > before:
        before = len(known)
        for equation in checkpoints(program.equations):
            for variable, lattice in _solved(equation, known):
                if found := in_whole_numbers(lattice):
                    known[variable] = found
                    if reasons is not None:
                        reasons[variable] = equation
    return known
