"""Polynomials back out to SymPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from moment_relax.algebra.polynomial import Polynomial, to_float

if TYPE_CHECKING:
    import sympy


def to_sympy(polynomial: Polynomial, names: Sequence[str], *, exact: bool) -> sympy.Expr:
    import sympy

    symbols = [sympy.Symbol(name) for name in names]
    return sympy.Add(
        *(
            sympy.Mul(
                sympy.Rational(int(c.p), int(c.q)) if exact else sympy.Float(to_float(c)),
                *(symbols[v] for v in m),
            )
            for m, c in polynomial.terms.items()
        )
    )
