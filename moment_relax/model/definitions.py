"""Auxiliary variables, which stand for the expressions that are polynomial only after lifting."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix

EXTREMES = ("abs", "max", "min")
KINDS = (*EXTREMES, "root", "reciprocal", "value")

_LONGEST_NORM = 16
"""The cone of a longer one costs the local solves more than it saves."""

_SHOWN_TERMS, _SHOWN_CHARACTERS = 12, 200


@dataclass(frozen=True)
class Definition:
    """The variable is a function of its arguments, which are polynomials in the variables before it.

    A "root" is the nonnegative one of this ``degree``, and a "value" is its one argument itself. Points at
    which a radicand is negative or a reciprocal has a pole are not feasible.
    """

    variable: int
    kind: str
    arguments: tuple[Polynomial, ...]
    degree: int = 1

    @property
    def side(self) -> int:
        """1 if the variable is the largest of its pieces, -1 if the least, and 0 if it has none."""
        return (self.kind in EXTREMES) * (-1 if self.kind == "min" else 1)

    @property
    def pieces(self) -> tuple[Polynomial, ...]:
        return (self.arguments[0], -self.arguments[0]) if self.kind == "abs" else self.arguments

    def inequalities(self) -> list[Polynomial]:
        """With the `equation`, these hold just where the variable has its value."""
        own = Polynomial.variable(self.variable)
        return (
            [(own - piece) * self.side for piece in self.pieces]
            if self.side
            else [own] * (self.kind == "root")
        )

    def equation(self) -> Polynomial:
        own = Polynomial.variable(self.variable)
        if self.side:
            return prod((own - piece for piece in self.pieces), start=ONE)
        return (
            own * self.arguments[0] - 1 if self.kind == "reciprocal" else own**self.degree - self.arguments[0]
        )

    @property
    def has_small_equation(self) -> bool:
        """Whether the `equation` is at most the product of two linear pieces, as each one in use is."""
        return not self.side or (len(self.pieces) <= 2 and all(piece.degree <= 1 for piece in self.pieces))

    def cone(self) -> PolynomialMatrix | None:
        """For a Euclidean norm, a matrix that is semidefinite just where the variable is at least that."""
        if self.kind != "root" or self.degree != 2:
            return None
        rest, written = self.arguments[0].less_squares(lambda weight, root: weight > 0 and root.degree == 1)
        squares = [*written, *((value, Polynomial({m[:1]: 1})) for m, value in rest.terms.items())]
        is_norm = all(value > 0 and m[::2] == m[1::2] and len(m) <= 2 for m, value in rest.terms.items())
        if not is_norm or len(squares) > _LONGEST_NORM:
            return None
        own, zero = Polynomial.variable(self.variable), Polynomial()
        rows = (
            (root * weight, *(own * weight if i == j else zero for j in range(len(squares))))
            for i, (weight, root) in enumerate(squares)
        )
        return (own, *(root * weight for weight, root in squares)), *rows

    def is_cone(self, matrix: PolynomialMatrix) -> bool:
        """Whether the symmetric matrix is a `cone`, and so semidefinite where the variable has its value."""
        own, (corner, *border) = Polynomial.variable(self.variable), matrix[0]
        weights = [row[i].coefficient((self.variable,)) for i, row in enumerate(matrix)][1:]
        if (self.kind, self.degree, corner) != ("root", 2, own) or len(border) > _LONGEST_NORM:
            return False
        return (
            all(weight > 0 and p.degree <= 1 for weight, p in zip(weights, border, strict=True))
            and all(
                entry == own * (weight * (i == j))
                for i, (weight, row) in enumerate(zip(weights, matrix[1:], strict=True))
                for j, entry in enumerate(row[1:])
            )
            and Polynomial.sum(p * p * (1 / weight) for weight, p in zip(weights, border, strict=True))
            == self.arguments[0]
        )

    def moved(self, images: Mapping[int, Polynomial]) -> Definition:
        """With the variables renumbered."""
        arguments = tuple(argument.substitute(images) for argument in self.arguments)
        return replace(self, variable=images[self.variable].support[0], arguments=arguments)

    def text(self, names: Sequence[str]) -> str:
        """The expression, which can stand wherever a name can. A long one is abridged."""
        listed = ", ".join(
            argument.text(names, _SHOWN_TERMS) + " + ..." * (len(argument.terms) > _SHOWN_TERMS)
            for argument in self.arguments[:_SHOWN_CHARACTERS]
        )
        listed = listed if len(listed) <= _SHOWN_CHARACTERS else listed[:_SHOWN_CHARACTERS] + "..."
        if self.kind == "root":
            return f"sqrt({listed})" if self.degree == 2 else f"(({listed})^(1/{self.degree}))"
        return f"(1/({listed}))" if self.kind == "reciprocal" else f"{self.kind * bool(self.side)}({listed})"


def with_expressions(names: Iterable[str], definitions: Sequence[Definition]) -> list[str]:
    """The names, with each defined variable's expression in its place."""
    listed = list(names)
    listed += [""] * (max((own.variable + 1 for own in definitions), default=0) - len(listed))
    for definition in definitions:
        listed[definition.variable] = definition.text(listed)
    return listed
