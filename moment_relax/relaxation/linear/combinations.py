"""A tree's weighted sums of rows and envelopes, in exact arithmetic."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import ZERO, Endpoint, Interval
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, rational, to_float
from moment_relax.exact.lifting import Lifting
from moment_relax.exact.rows import Inequality
from moment_relax.exact.sides import (
    bound_on,
    column_of,
)
from moment_relax.functions.function import WHOLE_LINE
from moment_relax.relaxation.linear.rows import HUGE, TINY


def above(value: Endpoint) -> float:
    """The least usable bound that is at least this number."""
    if value is None or to_float(value) >= HUGE:
        return np.inf
    found = max(to_float(value), -HUGE)
    found = found if rational(found) >= value else float(np.nextafter(found, np.inf))
    return found if abs(found) >= TINY else TINY * (found > 0)


def envelope_of(source: int) -> tuple[int, bool]:
    """The column that a negative source names, and whether the envelope is that of a cube."""
    column, is_cubic = divmod(~source, 2)
    return column, bool(is_cubic)


def forms_of(lifting: Lifting, sources: Indices, roots_in_floats: Floats) -> list[Polynomial]:
    """The rows of a combination, exactly. Nothing is said of their signs."""
    roots = map(rational, roots_in_floats.tolist())
    return [
        lifting.rows[source].form
        if source >= 0
        else envelope(lifting, *envelope_of(source), next(roots), next(roots))
        for source in sources.tolist()
    ]


def implied_by_row(row: Inequality, ranges: Sequence[Interval], sides: Sequence[int]) -> list[Endpoint]:
    """The bound that a row gives each of these sides."""
    found = dict(row.narrowed(ranges, map(column_of, sides)))
    return [bound_on(found.get(column_of(side)) or WHOLE_LINE, side) for side in sides]


def envelope(lifting: Lifting, column: int, is_cubic: bool, a: fmpq, b: fmpq) -> Polynomial:
    """For the product u v, the form that is ``(u - a) (v - b)``; for a cube, ``(u - a)^2 (u - b)``."""
    u, v = lifting.products[column]
    on_u, on_v, constant = (a * (a + 2 * b), -2 * a - b, -a * a * b) if is_cubic else (-b, -a, a * b)
    slopes = {(u,): on_u + on_v} if u == v else {(u,): on_u, (v,): on_v}
    return Polynomial({(column,): fmpq(1), (): constant} | slopes)


def weighted_sum(forms: Iterable[Polynomial], weights: Iterable[fmpq]) -> Polynomial:
    total: dict[Monomial, fmpq] = {}
    for form, weight in zip(forms, weights, strict=True):
        for monomial, value in form.terms.items():
            total[monomial] = total.get(monomial, ZERO) + weight * value
    return Polynomial(total)
