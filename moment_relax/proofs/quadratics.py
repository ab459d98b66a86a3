"""Lower bounds from `Expansions`, on many boxes at once. Their tangents and squares are only guesses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from moment_relax.algebra.float_intervals import below
from moment_relax.algebra.polynomial import Floats
from moment_relax.proofs.tape import Expansions, mixed, pairs
from moment_relax.runtime.rounding import SLACK, error_of

_RIDGE = 1e-12

_PENALTY, _ROUNDS = 30.0, 3
"""A constraint's square weighs so many times the objective's changes, in each of so many rounds."""

_HINGE_ROUNDS = 8
"""With hinges there are more rounds, since their penalties are low: high ones make multipliers swing."""

_NEARLY_LINEAR = 0.1
"""A residual whose rest is below this share of its slopes shapes the model even where it is about 0."""


class SecondOrderBound(NamedTuple):
    """``rest + sum of w root^2 >= least`` where the constraints hold. The other fields are as in a `Leaf`."""

    least: Floats
    tangents: Floats
    squares: Floats
    multipliers: Floats


def least_of(function: Expansions) -> Floats:
    """On the unit box. The terms in one variable are bounded exactly, and the others by their size."""
    (i, j), slopes = pairs(function.count), np.abs(function.slopes)
    own = function.curvatures[i == j]
    alone = np.where(2 * own > slopes, -slopes * (slopes / (4 * own)), own - slopes).sum(axis=0)
    rounding = error_of(len(function.terms) + 4) * np.abs(function.terms).sum(axis=0)
    lost = (
        np.abs(function.curvatures[i < j]).sum(axis=0) + (function.third + function.error + rounding) * SLACK
    )
    return below(function.terms[0] + alone - lost)


def matrices(function: Expansions) -> Floats:
    """Of the quadratic terms, with the boxes first. One that is not finite is 0."""
    (i, j), count = pairs(function.count), function.count
    found = np.zeros((function.terms.shape[1], count, count))
    found[:, i, j] = np.where(np.abs(function.curvatures) < 1e200, function.curvatures, 0.0).T / 2
    return found + found.swapaxes(1, 2)


def least_on_box(
    matrix: Floats, slopes: Floats, low: Floats | float = -1.0, high: Floats | float = 1.0
) -> Floats:
    """About the d in the box at which ``slopes d + d matrix d`` is least, for semidefinite matrices.

    The boxes come first. A few rounds guess which ends are met, and a sweep over the variables mends that.
    """
    count, sizes = slopes.shape[1], np.einsum("bii->bi", matrix)
    ridge = _RIDGE * (sizes + np.abs(slopes)) + 1e-200
    matrix, identity = matrix + ridge[:, None] * np.eye(count), np.eye(count)
    d, is_held = np.zeros_like(slopes), np.zeros(slopes.shape, dtype=bool)
    for _ in range(min(count + 1, 4)):
        system = np.where(is_held[:, :, None], identity, matrix)
        d = np.clip(np.linalg.solve(system, np.where(is_held, d, -slopes / 2)[..., None])[..., 0], low, high)
        gradient = slopes + 2 * (matrix @ d[..., None])[..., 0]
        before, is_held = is_held, ((d <= low) & (gradient > 0)) | ((d >= high) & (gradient < 0))
        if (before == is_held).all():
            break
    for k, bounds in enumerate(zip(*(np.broadcast_to(end, d.shape).T for end in (low, high)), strict=True)):
        d[:, k] = np.clip(
            d[:, k] - (slopes[:, k] / 2 + (matrix[:, k] * d).sum(axis=1)) / matrix[:, k, k], *bounds
        )
    return np.nan_to_num(d)


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1e100, values, 0.0)


class Linearized:
    """Functions as their tangent planes. The ``blur`` of one is infinite where that says nothing."""

    def __init__(self, functions: Expansions) -> None:
        is_finite = np.abs(functions.terms).sum(axis=0) + functions.third < 1e100
        self.blur = np.where(is_finite, functions.third + functions.error, np.inf)
        terms = Expansions(functions.count, np.where(is_finite, functions.terms, 0.0), self.blur, self.blur)
        self.values, self.slopes, self.curvatures = terms.terms[0], terms.slopes, terms.curvatures
        self.reach = np.abs(self.slopes).sum(axis=0)

    def at(self, place: Floats) -> Floats:
        return self.values + np.einsum("nmb,nb->mb", self.slopes, place)

    def squared(self, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The matrix and the slopes of ``sum of weights * (values + slopes d)^2``, with the boxes first."""
        pulls = (self.slopes * weights).transpose(2, 0, 1)
        return pulls @ self.slopes.transpose(2, 1, 0), 2 * np.einsum("bnm,mb->bn", pulls, values)

    def least_with(
        self,
        matrix: Floats,
        slopes: Floats,
        place: Floats,
        multipliers: Floats,
        penalties: Floats,
        limits: tuple[Floats, Floats],
        box: tuple[Floats | float, Floats | float] = (-1.0, 1.0),
    ) -> tuple[Floats, Floats]:
        """With these as constraints, a round of the method of multipliers: a new place and multipliers.

        Those stay within their limits.
        """
        if not len(multipliers):
            return least_on_box(matrix, slopes, *box).T, multipliers
        wanted = multipliers - 2 * penalties * self.at(place)
        is_active = (limits[0] < wanted) & (wanted < limits[1])
        multipliers = np.where(is_active, multipliers, _finite(np.clip(wanted, *limits)))
        curved, pulled = self.squared(penalties * is_active, self.values)
        pulled -= np.einsum("nmb,mb->bn", self.slopes, multipliers)
        place = least_on_box(matrix + curved, slopes + pulled, *box).T
        return place, _finite(np.clip(multipliers - 2 * penalties * self.at(place) * is_active, *limits))


def multiplier_limits(is_equation: np.ndarray) -> tuple[Floats, Floats]:
    return np.where(is_equation, -np.inf, 0.0)[:, None], np.full((len(is_equation), 1), np.inf)


def second_order_bound(
    rest: Expansions,
    roots: Expansions,
    weights: Floats,
    constraints: Expansions,
    is_equation: np.ndarray,
    penalty: float = _PENALTY,
    hinge_weights: Floats | None = None,
) -> SecondOrderBound:
    """Each square gives way to a tangent, and each constraint to a multiplier.

    The convex part of what is left gives way to its tangent plane. All touch where a model of the whole is
    least. So the bound loses by the residuals' curvature times their own size, and not by how ill-conditioned
    a fit is. A residual counts for as much as exceeds its blur.

    With ``hinge_weights``, the last of the constraints g are none: each adds ``weight * max(0, -g)`` to the
    objective. That is at least ``-multiplier * g`` for any multiplier from 0 to the weight.
    """
    residuals, rows, count = Linearized(roots), Linearized(constraints), rest.count
    place, multipliers = np.zeros(rest.slopes.shape), np.zeros(rows.values.shape)
    is_linear, limits = residuals.blur < _NEARLY_LINEAR * residuals.reach, multiplier_limits(is_equation)
    size = np.abs(_finite(rest.terms[1:])).sum(axis=0)
    size += (weights * residuals.reach * (residuals.reach + np.abs(residuals.values))).sum(axis=0)
    penalties = _finite(penalty * np.where(size > 0, size, 1.0) / (rows.reach + rows.blur) ** 2)
    rounds, hinges = _ROUNDS if len(multipliers) else 1 + bool(len(weights)), slice(len(is_equation), None)
    if hinge_weights is not None and len(hinge_weights):
        rounds, own = _HINGE_ROUNDS, constraints[hinges]
        ends = hinge_weights * (least_of(-own) > 0), hinge_weights * ~(least_of(own) > 0)
        limits = tuple(np.vstack([first + 0 * end[:1], end]) for first, end in zip(limits, ends, strict=True))  # type: ignore[assignment]
        multipliers[hinges] = ends[0] / 2 + ends[1] / 2
        penalties[hinges] = _finite(hinge_weights / (4 * rows.reach[hinges]))
    for _ in range(rounds):
        shrinkage = np.clip(linear := residuals.at(place), -residuals.blur, residuals.blur)
        terms = rest.terms.copy()
        terms[1 + count :] += np.einsum(
            "kmb,mb->kb", residuals.curvatures, 2 * weights * (linear - shrinkage)
        )
        terms[1 + count :] -= np.einsum("kmb,mb->kb", rows.curvatures, multipliers)
        spectrum, axes = np.linalg.eigh(matrices(Expansions(count, terms, rest.third, rest.error)))
        factors = axes * np.sqrt(np.maximum(spectrum, 0.0))[:, None]
        matrix, slopes = residuals.squared(
            weights * ((linear != shrinkage) | is_linear), residuals.values - shrinkage
        )
        matrix, slopes = matrix + factors @ factors.swapaxes(1, 2), slopes + _finite(rest.slopes).T
        place, multipliers = rows.least_with(matrix, slopes, place, multipliers, penalties, limits)
    linear, factors = residuals.at(place), factors.transpose(1, 2, 0)
    tangents = linear - np.clip(linear, -residuals.blur, residuals.blur)
    offsets = -np.einsum("nkb,nb->kb", factors, place)
    squares = np.concatenate([offsets[None], factors])
    taken = np.concatenate([offsets[None] ** 2, 2 * offsets * factors, mixed(factors, factors)]).sum(axis=1)
    taken[0] += (constant := (weights * tangents**2).sum(axis=0))
    error = error_of(len(weights) + count + 4) * (constant + (np.abs(squares).sum(axis=0) ** 2).sum(axis=0))
    whole = rest + roots.weighted(2 * weights * tangents) + Expansions(count, -taken, 0 * error, error)
    whole += constraints.weighted(-multipliers)
    return SecondOrderBound(least_of(whole), tangents, squares, multipliers)
