"""Atoms and weights from moments. They count only if they give the moments back."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Rational
from typing import Any, NamedTuple, cast

import numpy as np
from flint import fmpq

from moment_relax.algebra.monomials import evaluate, graded, products
from moment_relax.algebra.polynomial import Floats, Indices, Number, rational
from moment_relax.extraction.atoms import Moments, Truncations, diagonalize
from moment_relax.frontends.measures.central import CentralMoments
from moment_relax.relaxation.matrices import read_sequence
from moment_relax.runtime.errors import InputError

_EXACT = 1e-11
"""Atoms that reproduce the moments this well are preferred to fewer that only meet the tolerance."""

_LEAST_SCALES = (1e-13, 1e-4, 1.0)
"""Atoms are sought in units of each variable's deviation, but of at least these shares of its size: a
smaller deviation may be noise, which must not be blown up."""

_FAR = 10.0
"""With a mean so many deviations from 0, small errors in the moments are large ones about the mean."""


class Atoms(NamedTuple):
    """A measure with finite support: ``weights[i]`` sits at the row ``points[i]``."""

    points: Floats
    weights: Floats


def sorted_atoms(points: Floats, weights: Floats) -> Atoms:
    offsets = points - points[:1]
    size = np.abs(offsets).max(initial=0.0) or 1.0
    order = np.lexsort(np.round(offsets / size, 6).T[::-1]) if points.size else slice(None)
    return Atoms(points[order], weights[order])


def _misfit(found: Atoms, exponents: Indices, values: Floats) -> float:
    """The largest error in a moment, relative to the size of the measure's moments of that kind."""
    reach = np.abs(found.points).max(axis=0)
    sizes = found.weights @ evaluate(
        exponents, np.maximum(np.abs(found.points), 1e-3 * np.where(reach > 0, reach, 1.0))
    )
    return float(
        np.nan_to_num(
            np.abs(found.weights @ evaluate(exponents, found.points) - values) / sizes, nan=np.inf
        ).max()
    )


def _candidates(central: CentralMoments, scale: Floats, degree: int) -> Iterator[tuple[Floats, Floats]]:
    """The quadratures of each order and rank, with their points relative to the mean.

    Low orders matter too: far from the origin, rounding leaves nothing of the highest central moments.
    """
    moments, singles = _scaled(central, scale), np.arange(len(scale))[:, None]
    part = Truncations.of(moments, tuple(range(len(scale))), (degree - 1) // 2)
    for basis, matrix in zip(part.bases, part.matrices, strict=True):
        shifted = moments(products(singles, products(basis, basis))).reshape(-1, *matrix.shape)
        eigenvalues = np.linalg.eigvalsh(matrix)
        for rank in range(1, np.count_nonzero(eigenvalues > 1e-15 * eigenvalues[-1]) + 1):
            try:
                points, weights = diagonalize(matrix, np.nan_to_num(shifted), rank)
            except np.linalg.LinAlgError:  # the last eigenvalue is only rounding
                break
            yield scale * points, weights


def _scaled(central: CentralMoments, scale: Floats) -> Moments:
    """The moments of ``(x - mean) / scale``."""
    return lambda exponents: central.of(exponents) / evaluate(exponents, scale)


@np.errstate(all="ignore")
def atoms(moments: Any, variables: object = None, *, tolerance: float = 1e-6) -> Atoms:
    """The points and weights of the finite measure that has these moments.

    Args:
        moments: A mapping from exponents to numbers, or a vector in the order of `monomials`.
        variables: For a vector, the variables or their number.
        tolerance: The relative error within which the atoms must reproduce every moment given. About the
            mean, which magnifies their noise, its square root will do. Whole numbers and fractions are exact.

    Returns:
        The points, a row each, and their weights.

    Raises:
        InputError: If no such atoms are found: the sequence is not flat, or belongs to no measure.

    Examples:
        >>> import moment_relax as mr
        >>> points, weights = mr.atoms([1, 2, 7, 20, 61], "x")
        >>> points.round(6).tolist(), weights.round(6).tolist()
        ([[-1.0], [3.0]], [0.25, 0.75])
    """
    reader, listed, given = read_sequence(moments, variables)
    try:
        values = np.array([float(value) for value in given])
    except (TypeError, ValueError, OverflowError):
        raise InputError("the moments must be real numbers") from None
    size, known = len(reader.names), dict(zip(listed, values, strict=True))
    if not np.isfinite(values).all():
        raise InputError("the moments must be finite")
    if not size or any(monomial not in known for monomial in graded(range(size), 1)):
        raise InputError("atoms need at least the mass and the moments of degree 1")
    if not values.any():
        return Atoms(np.zeros((0, size)), np.zeros(0))
    if not known[()] > 0:
        raise InputError(f"these are the moments of no measure: the mass is {known[()]:g}")
    exact = [rational(cast(Number, v)) if isinstance(v, (Rational, fmpq)) else float(v) for v in given]
    central, degree = CentralMoments(listed, exact, size), max(map(len, listed))
    reach = np.hypot(central.mean, central.deviation)
    scale = np.maximum(central.deviation, _LEAST_SCALES[0] * reach) + (reach == 0)
    found = [
        (offsets, weights, _misfit(Atoms(central.mean + offsets, weights), central.exponents, values))
        for least in _LEAST_SCALES
        for offsets, weights in _candidates(central, np.maximum(scale, least * reach), degree)
    ]
    # Then a solver's noise may pass for the spread of a variable that is constant. Last, centring may have
    # magnified that noise, so that only half of the digits are left about the mean.
    strict, rough = min(_EXACT, tolerance), max(tolerance, tolerance**0.5)
    tries = [
        (strict, strict, 0.0),
        (tolerance, tolerance, 0.0),
        (tolerance, tolerance, 1.0),
        (tolerance, rough, 1.0),
    ]
    for level, about_mean, unit in tries:
        lengths = np.maximum(central.lengths(level, unit), _LEAST_SCALES[0] * scale)
        fitting = [
            (len(weights), misfit, number)
            for number, (offsets, weights, about_zero) in enumerate(found)
            if about_zero <= level and (misfit := central.misfit(offsets, weights, lengths)) <= about_mean
        ]
        if fitting:
            offsets, weights, _ = found[min(fitting)[2]]
            return sorted_atoms(central.mean + offsets, weights)
    is_far = bool((reach > _FAR * central.deviation)[central.deviation > 0].any())
    part = Truncations.of(_scaled(central, scale), tuple(range(size)), degree // 2)
    eigenvalues = np.linalg.eigvalsh(part.matrices[-1])
    if eigenvalues[0] < -tolerance * eigenvalues[-1] and not is_far:
        raise InputError(
            "these are the moments of no measure: their moment matrix is not positive semidefinite"
        )
    hint = "; or move the origin near their mean" if is_far else ""
    raise InputError(
        f"no atoms reproduce these moments within {tolerance:g}: the ranks of the moment matrices are "
        f"{list(part.ranks)}, and they must repeat; give moments of a higher degree, or a larger tolerance"
        + hint
    )
