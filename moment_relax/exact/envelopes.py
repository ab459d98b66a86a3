"""The linear rows that bound a product, a square or a cube on a box, in exact arithmetic.

Saved certificates rest on them, so `keeps_sign` may never accept less than it does.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from flint import fmpq

from moment_relax.algebra.intervals import ZERO, Interval
from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.exact.lattice import Lattice
from moment_relax.exact.lifting import Lifting
from moment_relax.runtime.errors import require


def envelope(lifting: Lifting, column: int, is_cubic: bool, a: fmpq, b: fmpq) -> Polynomial:
    """For the product u v, the form that is ``(u - a) (v - b)``; for a cube, ``(u - a)^2 (u - b)``."""
    require(column in lifting.products and (not is_cubic or lifting.is_cube(column)), "a step has no product")
    u, v = lifting.products[column]
    on_u, on_v, constant = (a * (a + 2 * b), -2 * a - b, -a * a * b) if is_cubic else (-b, -a, a * b)
    slopes = {(u,): on_u + on_v} if u == v else {(u,): on_u, (v,): on_v}
    return Polynomial({(column,): fmpq(1), (): constant} | slopes)


def keeps_sign(
    factors: tuple[int, int],
    is_cubic: bool,
    roots: tuple[fmpq, fmpq],
    sign: int,
    ranges: Sequence[Interval],
    lattices: Mapping[int, Lattice],
) -> bool:
    """Whether ``sign`` times that `envelope` is >= 0 on the box."""
    (u, v), (a, b) = factors, roots

    def signs(column: int, root: fmpq) -> set[int]:
        """Those that ``column - root`` keeps."""
        low, high = ranges[column]
        return {s for s, end in ((1, low), (-1, high)) if end is not None and s * (end - root) >= 0}

    if is_cubic:
        return sign in signs(u, b)
    if u == v and sign > 0:  # a square, or two neighbours with no value between them
        lattice = lattices.get(u)
        if a == b or (lattice and lattice.floor(a) == a and abs(b - a) == lattice.step):
            return True
    return any(s * t == sign for s in signs(u, a) for t in signs(v, b))


def weighted_sum(forms: Iterable[Polynomial], weights: Iterable[fmpq]) -> Polynomial:
    total: dict[Monomial, fmpq] = {}
    for form, weight in zip(forms, weights, strict=True):
        for monomial, value in form.terms.items():
            total[monomial] = total.get(monomial, ZERO) + weight * value
    return Polynomial(total)
