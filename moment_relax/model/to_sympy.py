"""Polynomials back out to SymPy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.model.definitions import Definition

if TYPE_CHECKING:
    import sympy


def to_sympy(polynomial: Polynomial, names: Sequence[str], *, exact: bool) -> sympy.Expr:
    import sympy

    return to_expression(polynomial, [sympy.Symbol(name) for name in names], exact=exact)


def to_expression(polynomial: Polynomial, symbols: Sequence[sympy.Expr], *, exact: bool) -> sympy.Expr:
    import sympy

    return sympy.Add(
        *(
            sympy.Mul(
                sympy.Rational(int(c.p), int(c.q)) if exact else sympy.Float(to_float(c)),
                *(symbols[v] for v in m),
            )
            for m, c in polynomial.terms.items()
        )
    )


def variable_expressions(
    names: Sequence[str], definitions: Sequence[Definition], size: int
) -> list[sympy.Expr]:
    """A symbol for each variable, or for a defined one its expression, such as ``Abs(x - 3)``."""
    import sympy

    variables = [sympy.Symbol(name) for name in names] + [sympy.Dummy() for _ in range(len(names), size)]
    for own in definitions:
        arguments = [to_expression(argument, variables, exact=True) for argument in own.arguments]
        variables[own.variable] = _function(own.kind, own.degree)(*arguments)
    return variables


def _function(kind: str, degree: int) -> Callable[..., sympy.Expr]:
    """One that a user has registered is SymPy's function of that name, if there is one."""
    import sympy

    known = {
        "abs": sympy.Abs,
        "max": sympy.Max,
        "min": sympy.Min,
        "root": lambda radicand: sympy.root(radicand, degree),
        "reciprocal": lambda divisor: 1 / divisor,
        "power": sympy.Pow,
        "xlogx": lambda x: x * sympy.log(x),
        "pi": lambda _: sympy.pi,
        "value": lambda value: value,
    }
    namesake = getattr(sympy, kind, None)
    return known.get(kind) or (
        namesake if isinstance(namesake, sympy.FunctionClass) else sympy.Function(kind)
    )
