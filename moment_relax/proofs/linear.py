"""Infeasibility by a weighted sum of the constraints that is a negative number, however small."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.deduction import Deduction, NoPoint
from moment_relax.exact.rules import Combination, Stated
from moment_relax.points.refinement import refine
from moment_relax.presolve.presolved import Setting
from moment_relax.proofs.bounds import Bound, by_emptiness

_MOST_ENTRIES = 1_000_000
"""Of the dense matrix from which the weights of a contradiction are solved."""


def negative_sum(rows: Sequence[Polynomial]) -> dict[int, fmpq] | None:
    """Weights >= 0 with which some of the rows sum to -1, if there are any.

    That is a linear question, with each monomial as a variable of its own.
    """
    columns = {m: (number,) for number, m in enumerate({m: None for row in rows for m in row.terms if m})}
    linear = [Polynomial({columns.get(m, ()): c for m, c in row.terms.items()}) for row in rows]
    if not columns:
        return None
    found = refine(linear, np.zeros(len(columns)), np.ones(len(columns)))
    if found is None or not (weights := _farkas_weights([linear[number] for number in found.conflict])):
        return None
    return dict(zip(found.conflict, weights, strict=True))


def by_linear_conflict(setting: Setting) -> Bound | None:
    """The infeasibility, if a weighted sum of the constraints is a negative number, however small."""
    known = Deduction(setting.enclosure)
    with suppress(NoPoint):
        known.apply(Stated(), _unchanged)
        if (weights := negative_sum(known.facts)) is None:
            return None
        known.apply(Combination(tuple(weights.items())), _unchanged)
    return by_emptiness(setting, known.enclosure())


def _unchanged(*_: object) -> None:
    """No range is narrowed."""


def _farkas_weights(rows: Sequence[Polynomial]) -> list[fmpq] | None:
    """Weights >= 0 with which these rows sum to -1."""
    monomials = sorted({(), *(monomial for row in rows for monomial in row.terms)})
    if not 0 < len(rows) * len(monomials) <= _MOST_ENTRIES:
        return None
    echelon, rank = fmpq_mat([[*(row.coefficient(m) for row in rows), -int(not m)] for m in monomials]).rref()
    weights = [fmpq(0)] * (len(rows) + 1)
    for equation in echelon.tolist()[:rank]:
        weights[next(place for place, value in enumerate(equation) if value)] = equation[-1]
    return weights[:-1] if not weights[-1] and min(weights) >= 0 else None
