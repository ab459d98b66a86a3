"""Curves x(t), and the exact signs of polynomials along them for all large t."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import arb, fmpq, fmpq_poly

from moment_relax.algebra.polynomial import Monomial, Polynomial, PolynomialMatrix, powers
from moment_relax.exact.precision import working_precision
from moment_relax.exact.ratio import ZERO, Ratio, polynomial_text
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint

_BITS = 53
"""For the sign of a leading coefficient, which must not depend on the precision that the caller has set."""


@dataclass(frozen=True)
class RealRoot:
    """The real root number ``index``, counted upwards, of an irreducible polynomial; ``ball`` holds it."""

    polynomial: fmpq_poly
    index: int
    ball: arb

    def text(self) -> str:
        if self.polynomial.degree() != 2:
            return f"CRootOf({polynomial_text(self.polynomial, 'z')}, {self.index})"
        c, b, a = self.polynomial.coeffs()
        middle = -b / (2 * a)
        radical = f"sqrt({middle**2 - c / a})"
        if not middle:
            return radical if self.index else f"-{radical}"
        return f"({middle} {'+' if self.index else '-'} {radical})"


@dataclass(frozen=True)
class Coordinate:
    """A rational function of t, times an algebraic number if ``root`` is given."""

    ratio: Ratio
    root: RealRoot | None = None

    @cached_property
    def constant(self) -> fmpq | None:
        """The value, if it is rational and does not depend on t."""
        return self.ratio.leading if self.root is None and self.ratio.degree == 0 else None

    @property
    def is_whole(self) -> bool:
        """Whether it is a polynomial in t with whole coefficients."""
        return self.root is None and self.ratio.denominator.is_one() and self.ratio.numerator.denom() == 1

    def text(self, names: Sequence[str] = ("t",)) -> str:
        """An expression that SymPy reads."""
        ratio = self.ratio.text(names[0])
        if self.root is None:
            return ratio
        return self.root.text() if ratio == "1" else f"{self.root.text()}*({ratio})"


Curve = Sequence[Coordinate]


def collect(polynomial: Polynomial, curve: Curve, free: int | None = None) -> dict[Monomial, Ratio]:
    """The polynomial along the curve, as one in the variable ``free`` and the coordinates' roots."""
    checkpoint()
    grouped: dict[Monomial, fmpq] = {}
    for monomial, value in polynomial.terms.items():
        moving: Monomial = ()
        for variable in monomial:
            if variable == free or (constant := curve[variable].constant) is None:
                moving += (variable,)
            else:
                value *= constant
        if value:
            grouped[moving] = grouped[moving] + value if moving in grouped else value
    total: dict[Monomial, Ratio] = {}
    for monomial, value in grouped.items():
        ratio = Ratio(fmpq_poly([value]))
        for variable, power in powers(monomial):
            if variable != free:
                ratio *= curve[variable].ratio ** power
        key = tuple(v for v in monomial if v == free or curve[v].root is not None)
        total[key] = total[key] + ratio if key in total else ratio
    return {key: ratio for key, ratio in total.items() if ratio}


def asymptote(polynomial: Polynomial, curve: Curve) -> tuple[int, int] | None:
    """The sign for all large t and the power of t that it grows like; None if they cannot be shown."""
    reduced: dict[Monomial, Ratio] = {}
    balls: dict[int, arb] = {}
    for monomial, ratio in collect(polynomial, curve).items():
        parts = {(): ratio} if not monomial else _reduced(monomial, ratio, curve, balls)
        for key, part in parts.items():
            reduced[key] = reduced[key] + part if key in reduced else part
    if not (orders := [ratio.order for ratio in reduced.values() if ratio]):
        return 0, 0
    order, leading = max(orders), arb(0)
    with working_precision(_BITS):
        for monomial, ratio in reduced.items():
            if ratio and ratio.order == order:
                term = arb(ratio.leading)
                for variable in monomial:
                    term *= balls[variable]
                leading += term
    return (1, order) if leading > 0 else (-1, order) if leading < 0 else None


def _reduced(monomial: Monomial, ratio: Ratio, curve: Curve, balls: dict[int, arb]) -> dict[Monomial, Ratio]:
    """A monomial in the roots, with each power reduced by its root's polynomial; notes their balls."""
    parts: dict[Monomial, Ratio] = {(): ratio}
    for variable, power in powers(monomial):
        if (root := curve[variable].root) is not None:
            balls[variable] = root.ball
            remainder = (fmpq_poly([0] * power + [1]) % root.polynomial).coeffs()
            parts = {m + (variable,) * k: r * c for m, r in parts.items() for k, c in enumerate(remainder)}
    return parts


def rational_value(polynomial: Polynomial, curve: Curve) -> Ratio | None:
    """The polynomial along the curve; None if an algebraic number is left in it."""
    parts = collect(polynomial, curve)
    return None if any(parts) else parts.get((), ZERO)


@dataclass(frozen=True)
class SignCondition:
    """A constraint: the signs that a polynomial may have, or a matrix that must be semidefinite."""

    polynomials: tuple[Polynomial, ...]
    signs: tuple[int, ...] = ()
    matrix: PolynomialMatrix | None = None

    @cached_property
    def support(self) -> tuple[int, ...]:
        return tuple(sorted({variable for p in self.polynomials for variable in p.support}))

    def holds(self, curve: Curve) -> bool:
        """Whether it is shown to hold for all large t."""
        if self.matrix is not None:
            return _is_semidefinite(self.matrix, curve)
        found = asymptote(self.polynomials[0], curve)
        return found is not None and found[0] in self.signs


def conditions(program: Program) -> list[SignCondition]:
    return [
        *(SignCondition((h,), (0,)) for h in program.equations),
        *(SignCondition((g,), (0, 1)) for g in program.inequalities),
        *(SignCondition(tuple(g for row in m for g in row), matrix=m) for m in program.matrices),
        SignCondition((program.denominator,), (1,)),
    ]


def _is_semidefinite(matrix: PolynomialMatrix, curve: Curve) -> bool:
    """Symmetric elimination in the ordered field of rational functions."""
    rows = [[value for g in row if (value := rational_value(g, curve)) is not None] for row in matrix]
    if any(len(row) != len(matrix) for row in rows):
        return False
    while rows:
        checkpoint()
        (pivot, *first), *rows = rows
        if pivot.leading < 0 or (not pivot and any(first)):
            return False
        rows = [
            [entry - head * top / pivot for entry, top in zip(rest, first, strict=True)] if head else rest
            for head, *rest in rows
        ]
    return True


def growth(program: Program, curve: Curve) -> float:
    """k if the objective tends to infinity like t^k, -k if to minus infinity, 0 if it stays finite."""
    above, below = asymptote(program.objective, curve), asymptote(program.denominator, curve)
    if above is None or below is None or below[0] <= 0:
        return float("inf")
    return above[0] * max(0, above[1] - below[1])


def proves_unbounded(program: Program, curve: Curve) -> bool:
    """Whether the curve is feasible for all large t and the objective tends to minus infinity along it.

    With integer variables, t is a whole number too.
    """
    return (
        all(curve[variable].is_whole for variable in program.integers)
        and growth(program, curve) < 0
        and all(condition.holds(curve) for condition in conditions(program))
    )
