"""Expressions that are read one at a time, in fixed variables, and share the variables of their functions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moment_relax.algebra.monomials import evaluate
from moment_relax.algebra.polynomial import Floats, Polynomial
from moment_relax.functions import Itself, Reciprocal, Smooth
from moment_relax.model.definitions import Definition
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.reader import rereadable
from moment_relax.model.problem import (
    Problem,
    as_read_by_roots,
    from_reader,
    problem_reader,
    roundings,
    with_rounded_roots,
)
from moment_relax.model.program import Program


class Reading(NamedTuple):
    """The ``program`` has an expression as its objective, or constraints. Its inequalities include the
    domains of its functions and the signs that its symbols assume, and its definitions are those that it
    needs."""

    program: Program
    roundings: tuple[str, ...]
    lost_signs: int


class Lifter:
    """The variables, and after them one for each function that has been read so far."""

    def __init__(self, variables: object) -> None:
        self._variables = rereadable(variables)
        self.names = problem_reader(self._variables).names
        self.definitions: list[Definition] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_variables": self.names}

    def read(
        self, expression: object, label: str, constraints: object = (), integers: object = ()
    ) -> Reading:
        """A quotient becomes a product with a reciprocal. Irrational constants are rounded where they can
        be."""
        constraints, integers = rereadable(constraints), rereadable(integers)

        def whole(reader: Reader) -> tuple[Problem, Reader]:
            polynomial, fractions = reader.rational(expression, label)
            stated = reader.constraints(constraints, label)
            reader.mark_integers(integers)
            return from_reader(reader, "min", polynomial, fractions, stated), reader

        problem, reader = problem_reader(self._variables).consistently(whole)
        problem = with_rounded_roots(as_read_by_roots(problem))
        images = list(map(Polynomial.variable, range(len(self.names))))
        for own in problem.definitions:
            images.append(
                self._defined(replace(own, arguments=tuple(p.substitute(images) for p in own.arguments)))
            )
        inverses = [
            self._defined(Definition(0, Reciprocal.name, (q.substitute(images),)))
            for _, q in problem.fractions
        ]
        quotients = (p.substitute(images) * w for (p, _), w in zip(problem.fractions, inverses, strict=True))
        stated = Program(0, problem.objective, problem.inequalities, problem.equations, problem.matrices)
        moved = stated.substitute(images, len(self.names) + len(self.definitions))
        used = sorted({own.support[0] for own in (*images[len(self.names) :], *inverses)})
        program = replace(
            moved,
            objective=Polynomial.sum([moved.objective, *quotients]),
            integers=frozenset(map(self.names.index, problem.integers)),
            definitions=tuple(self.definitions[number - len(self.names)] for number in used),
        )
        return Reading(program, roundings(problem), reader.lost_signs())

    def _defined(self, new: Definition) -> Polynomial:
        found = (own for own in self.definitions if own == replace(new, variable=own.variable))
        if (known := next(found, None)) is None:
            self.definitions.append(known := replace(new, variable=len(self.names) + len(self.definitions)))
        return Polynomial.variable(known.variable)


def joined(
    size: int, programs: Iterable[Program], constants: Mapping[int, fmpq] | None = None
) -> tuple[Program, dict[int, Polynomial]]:
    """All their constraints, and the new number of each variable: the first so many, and those defined.

    A defined variable that is among the ``constants`` gives way to that number.
    """
    listed = list(programs)
    images = {old: Polynomial.constant(value) for old, value in (constants or {}).items()}
    used = {own for part in listed for own in part.definitions if own.variable not in images}
    definitions = sorted(used, key=lambda own: own.variable)
    kept = [*range(size), *(own.variable for own in definitions)]
    images |= {old: Polynomial.variable(new) for new, old in enumerate(kept)}
    whole = Program(
        len(kept),
        Polynomial(),
        tuple(dict.fromkeys(g for part in listed for g in part.inequalities)),
        tuple(dict.fromkeys(h for part in listed for h in part.equations)),
        tuple(dict.fromkeys(matrix for part in listed for matrix in part.matrices)),
    )
    return replace(
        whole.mapped(lambda polynomial: polynomial.substitute(images), len(kept)),
        integers=frozenset().union(*(part.integers for part in listed)),
        definitions=tuple(own.moved(images) for own in definitions),
    ), images


def values_at(polynomial: Polynomial, points: Floats) -> Floats:
    """At a point, or at each of an array of points."""
    return evaluate(polynomial.exponents, points) @ polynomial.coefficients


@np.errstate(all="ignore")
def completed(points: Floats, definitions: Sequence[Definition]) -> Floats:
    """The points, along the last axis, with their defined variables after them. An argument below its
    function's domain counts as the start of that."""
    given = points.shape[-1]
    whole = np.zeros((*points.shape[:-1], max((own.variable + 1 for own in definitions), default=given)))
    whole[..., :given] = points
    for own in definitions:
        function, pieces = own.function, np.array([values_at(piece, whole) for piece in own.pieces])
        if function.side or isinstance(function, Itself):
            whole[..., own.variable] = pieces.min(axis=0) if function.side < 0 else pieces.max(axis=0)
        elif isinstance(function, Smooth):
            arguments = np.maximum(pieces[0].ravel(), function.start)
            whole[..., own.variable] = function.values(arguments).reshape(pieces[0].shape)
        else:
            whole[..., own.variable] = np.vectorize(
                lambda *x, f=function: f.settled(x, np.nan, 0.0), [float]
            )(*pieces)
    return whole
