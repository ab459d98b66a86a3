"""Decides linear inequalities that hold, or fail, by less than a double can tell.

This is iterative refinement (Gleixner, Steffy and Wolter, 2016). At a point that misses some rows by 1e-17,
their exact values are magnified by 1e17, and a linear program in floats finds a correction, or the rows that
contradict each other. Both are only guesses, which exact arithmetic then checks.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Polynomial, rational, to_float
from moment_relax.exact.deduction import Deduction, NoPoint
from moment_relax.exact.rules import Combination, Stated
from moment_relax.points.evaluation import PolynomialSystem
from moment_relax.presolve.presolved import Setting
from moment_relax.proofs.bounds import Bound, by_emptiness
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.linear import least_violation

_ROUNDS = 3
"""Each gains about fifteen digits."""

_CLEAR = 1e-6
"""A violation that is left at this share of the last one is taken to be there for good."""

_IDLE = 1e15
"""A row that holds by this many times the violation takes no part in a round."""

_MOST_ENTRIES = 1_000_000
"""Of the dense matrix from which the weights of a contradiction are solved."""


class Refinement(NamedTuple):
    """The corrected point, unless the rows with these numbers ``conflict``."""

    point: list[fmpq]
    conflict: Sequence[int] = ()


@np.errstate(all="ignore")
def refine(rows: Sequence[Polynomial], x: Floats, unit: Floats) -> Refinement | None:
    """Correct a point toward ``rows >= 0``, where ``unit`` is the size of each variable.

    A row that is not linear stands for its tangent. None if the linear program fails.
    """
    system, point = PolynomialSystem(rows, len(x)), list(map(rational, x.tolist()))
    slopes = sparse.csr_array((system.jacobian(x), system.jacobian_pattern), (len(rows), len(x))) * unit
    lengths = np.array([np.abs((row - row.coefficient(())).term_values(unit)).sum() for row in rows])
    lengths[lengths == 0] = 1.0
    if not np.isfinite(lengths).all():
        return None
    slopes = sparse.csr_array(sparse.diags_array(1 / lengths) @ slopes)
    for _ in range(_ROUNDS):
        checkpoint()
        values = np.array([to_float(row.exact_value(point)) for row in rows]) / lengths
        if not 0 < (miss := -values.min(initial=0.0)) < np.inf:
            break
        used = np.flatnonzero(values < _IDLE * miss)
        if (found := least_violation(slopes[used], values[used] / miss)) is None:
            return None
        step, left, multipliers = found
        if left > _CLEAR:
            return Refinement(point, used[multipliers > 0].tolist())
        point = [old + rational(move) for old, move in zip(point, (step * unit * miss).tolist(), strict=True)]
    return Refinement(point)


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
