"""A moment problem as a whole: its constraints of every kind as rows, and its measures made ready."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.frontends.measures.model import (
    Integral,
    Measure,
    MomentConstraint,
    as_integral,
    for_measures,
    from_linear,
    prepared,
    remarks_of,
)
from moment_relax.model.parsing import MatrixConstraint, Reader
from moment_relax.runtime.errors import InputError

Table = tuple[tuple[int, ...], ...]
"""The entries of a symmetric matrix, by the numbers of their rows."""


@dataclass(frozen=True, eq=False)
class MomentModel:
    """Minimize the objective. ``given`` has for each of the user's constraints its first row, or its
    matrix."""

    objective: Integral
    constraints: tuple[MomentConstraint, ...]
    measures: tuple[Measure, ...]
    given: tuple[int | Table, ...]

    @property
    def matrices(self) -> list[Table]:
        return [own for own in self.given if isinstance(own, tuple)]

    @property
    def integrals(self) -> list[Integral]:
        return [self.objective, *(own.expression for own in self.constraints)]

    @property
    def unknowns(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.integrals for name in own.unknowns))

    def duals(self, multipliers: Floats) -> Iterator[float | Floats]:
        """For each constraint as it was given. An entry off the diagonal stands twice."""
        for own in self.given:
            if isinstance(own, tuple):
                yield multipliers[np.array(own)] / (2 - np.eye(len(own)))
            else:
                yield float(multipliers[own]) * (-1 if self.constraints[own].flipped else 1) + 0.0


def _entries(matrix: MatrixConstraint, label: str) -> dict[tuple[int, int], MomentConstraint]:
    rows, found = [list(map(as_integral, row)) for row in matrix.rows], {}
    for i, j in combinations_with_replacement(range(len(rows)), 2):
        rest = rows[i][j] - rows[j][i]
        if rest.constant or any(rest.integrands.values()) or any(rest.unknowns.values()):
            raise InputError(f"{label}: the matrix is not symmetric at the entry ({i + 1}, {j + 1})")
        found[i, j] = MomentConstraint(rows[i][j], is_equation=False, is_entry=True)
    return found


def _among_unknowns(constraint: object, label: str) -> list[MomentConstraint]:
    reader = Reader()
    try:
        found = reader.constraints([constraint], label)
    except InputError:
        found = None
    if found is None or found.matrices or not (found.inequalities or found.equations):
        raise InputError(
            f"{label} must compare integrals or unknowns, as in mu.mass == 1; found {constraint!r}"
        )
    kinds = (found.inequalities, False), (found.equations, True)
    return [MomentConstraint(from_linear(p, reader, label), kind) for listed, kind in kinds for p in listed]


def read_model(objective: Integral, constraints: Any) -> MomentModel:
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, str)
    rows: list[MomentConstraint] = []
    given: list[int | Table] = []
    labels = ["the objective"]
    for number, constraint in enumerate(constraints if is_many else [constraints], 1):
        label = f"constraint {number}"
        if isinstance(constraint, MatrixConstraint):
            entries, order = _entries(constraint, label), range(len(constraint.rows))
            places = {pair: place for place, pair in enumerate(entries, len(rows))}
            given.append(tuple(tuple(places[min(i, j), max(i, j)] for j in order) for i in order))
            rows += entries.values()
        else:
            given.append(len(rows))
            rows += (
                [constraint]
                if isinstance(constraint, MomentConstraint)
                else _among_unknowns(constraint, label)
            )
        labels += [label] * (1 + len(rows) - len(labels))
    integrals = [objective, *(own.expression for own in rows)]
    remarks = remarks_of(integrals)
    stated = dict.fromkeys(measure for integral in integrals for measure in integral.integrands)
    if not (measures := tuple(prepared(measure, remarks) for measure in stated)):
        raise InputError("the moment problem has no measure in it")
    variables = {name for measure in measures for name in measure.variables}
    for label, integral in zip(labels, integrals, strict=True):
        for name in sorted(variables.intersection(integral.unknowns)):
            raise InputError(
                f"{label}: {name!r} is a variable of a measure, and stands outside an integral; a free "
                "unknown needs another name"
            )
    ready = tuple(replace(own, expression=for_measures(own.expression, measures)) for own in rows)
    return MomentModel(for_measures(objective, measures), ready, measures, tuple(given))
