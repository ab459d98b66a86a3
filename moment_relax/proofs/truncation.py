"""A long polynomial around a point, up to degree 2 in floats, with a bound on all the rest.

An exact expansion of 50,000 terms takes as long as a good part of their relaxation. This one bounds the rest
term by term, which is a few times weaker.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, rationals
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.rounding import SLACK, error_of

_MANY_TERMS, _DEGREES = 1000, range(3, 9)
"""With fewer terms, an exact expansion is quick. With a higher degree, a product could underflow."""

_MODERATE = 2.0**100
"""Nine factors between this and its reciprocal neither overflow nor underflow."""


def is_long(polynomial: Polynomial) -> bool:
    """Whether it is worth truncating."""
    return len(polynomial.terms) >= _MANY_TERMS and polynomial.degree in _DEGREES


def truncated(polynomial: Polynomial, x: Floats, widths: Floats, unknown: int) -> Polynomial | None:
    """The polynomial at ``x + widths * u``, as `neighbourhood.contents` takes it; None at extreme sizes.

    The variable ``unknown`` stands for the errors and the rest.
    """
    sizes = np.abs(np.concatenate([polynomial.coefficients, x[x != 0], widths]))
    if not ((sizes > 1 / _MODERATE) & (sizes < _MODERATE)).all() or polynomial.degree > _DEGREES[-1]:
        return None
    variables, count = polynomial.exponents.T, len(x) + 1  # the filler -1 is a factor 1 that does not move
    centres, steps = np.append(x, 1.0)[variables], np.append(widths, 0.0)[variables]
    terms: dict[Monomial, float] = {}
    error, places = 0.0, range(polynomial.degree)
    for degree in (1, 2):
        checkpoint()
        choices = [list(chosen) for chosen in combinations(places, degree)]
        values = np.concatenate(
            [
                polynomial.coefficients * steps[own].prod(axis=0) * np.delete(centres, own, 0).prod(axis=0)
                for own in choices
            ]
        )
        codes = np.concatenate(
            [count ** np.arange(degree)[::-1] @ (variables[own] % count) for own in choices]
        )
        sums = _sums(codes, values)
        for code in np.flatnonzero(sums).tolist():
            terms[divmod(code, count)[-degree:]] = sums[code]
        error += error_of(polynomial.degree + 4) * np.abs(values).sum()
    rest = np.zeros(count)
    for place in places:
        others = _above_degree_one(np.abs(np.delete(centres, place, 0)), np.delete(steps, place, 0))
        rest += np.bincount(
            variables[place] % count, np.abs(polynomial.coefficients) * steps[place] * others, count
        )
    # A term of degree k is at most the mean of the squares of its k factors, and k is at least 3.
    terms |= {(j,) * polynomial.degree + (unknown,): SLACK * rest[j] / 3 for j in polynomial.support}
    return Polynomial({(): polynomial.exact_value(rationals(x)), **terms, (unknown,): SLACK * error})


def _sums(groups: Indices, values: Floats) -> Floats:
    """The sum in each group, to two roundings of the sum of all sizes. Multiples of a grid add up exactly."""
    grid = np.ldexp(1.0, np.frexp(np.abs(values).sum())[1] - 51)
    coarse = np.round(values / grid) * grid
    return np.add(np.bincount(groups, coarse), np.bincount(groups, values - coarse), dtype=float)


def _above_degree_one(centres: Floats, steps: Floats) -> Floats:
    """For each column, the sum of the coefficients of t^2 and above in ``prod(centres + steps * t)``."""
    constant, linear, rest = np.ones(centres.shape[1]), np.zeros(centres.shape[1]), np.zeros(centres.shape[1])
    for centre, step in zip(centres, steps, strict=True):
        rest = rest * (centre + step) + linear * step
        linear, constant = linear * centre + constant * step, constant * centre
    return rest
