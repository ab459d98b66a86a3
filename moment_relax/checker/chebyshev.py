"""Polynomials in Chebyshev's basis, whose elements keep between -1 and 1 on a box whatever their degree."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from flint import fmpq, fmpq_poly

from .flaws import Flaw, spend
from .format import Monomial, Polynomial
from .intervals import Interval
from .polynomials import ZERO, length, summed, support, times, words


def in_one_variable(
    polynomial: Polynomial, variable: int, change: Callable[[list[fmpq]], Sequence[fmpq]]
) -> Polynomial:
    """With each list of coefficients of the variable's powers changed, lowest first."""
    spend(length(polynomial))
    parts: dict[Monomial, dict[int, fmpq]] = {}
    for monomial, value in polynomial.items():
        power = monomial.count(variable)
        start = monomial.index(variable) if power else 0
        parts.setdefault(monomial[:start] + monomial[start + power :], {})[power] = value
    return {
        times(rest, (variable,) * power): value
        for rest, part in parts.items()
        for power, value in enumerate(change([part.get(k, ZERO) for k in range(max(part) + 1)]))
        if value
    }


def in_chebyshev(polynomial: Polynomial, variable: int, low: fmpq, high: fmpq) -> Polynomial:
    """The coefficient of x^k becomes that of T_k(u), where u goes from -1 to 1 as x goes from low to high.

    With u = (w + 1/w) / 2, T_k(u) is (w^k + w^-k) / 2. So Horner's scheme in w gives the coefficients.
    """
    x_times_w = fmpq_poly([(high - low) / 4, (high + low) / 2, (high - low) / 4])
    bits = low.height_bits() + high.height_bits()

    def change(coefficients: list[fmpq]) -> list[fmpq]:
        top, total = len(coefficients) - 1, fmpq_poly()
        spend(
            (1 + top + top**2 // 8)
            * (max(map(words, coefficients)) + top * bits // 1024)
            * (1 + bits // 1024)
        )
        for step, value in enumerate(reversed(coefficients)):
            total = total * x_times_w + fmpq_poly([value]).left_shift(step)
        return [total[top], *(2 * total[top + k] for k in range(1, top + 1))]

    return in_one_variable(polynomial, variable, change)


def chebyshev_top(polynomial: Polynomial, box: Sequence[Interval]) -> fmpq:
    """An upper bound on the box: the constant in that basis, plus the sizes of the other coefficients."""
    for variable in sorted(support(polynomial)):
        low, high = box[variable]
        if low is None or high is None:
            raise Flaw("a Chebyshev basis has no finite range")
        polynomial = in_chebyshev(polynomial, variable, low, high)
    return summed(abs(value) if word else value for word, value in polynomial.items())
