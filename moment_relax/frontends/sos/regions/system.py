"""A vector field around its equilibrium, in coordinates that follow the shape of the region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.intervals import binary_exponent
from moment_relax.algebra.monomials import evaluate
from moment_relax.algebra.polynomial import Floats, Polynomial, weight
from moment_relax.model.parsing.numerals import decimal
from moment_relax.runtime.clock import checkpoints

_RAYS, _MOST_RAYS = 400, 8000
"""Directions in which a set is sampled: for each dimension beyond the first, and in all."""

_VALUES_AT_ONCE = 2_000_000
"""So many factors of monomials are multiplied in a few hundredths of a second."""

_RADII = np.geomspace(2.0**-12, 2.0**12, 97)
"""Where a ray is searched for a change of sign, before bisection."""

_BISECTIONS = 24

_AXIS_DIGITS, _NOISE = 3, 1e-9
"""A change of coordinates need not be accurate. An entry this far below its column's largest is zero."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The user's field and equilibrium, with the coordinates w of ``x = equilibrium + axes @ w``."""

    variables: tuple[str, ...]
    field: tuple[Polynomial, ...]
    equilibrium: tuple[fmpq, ...]
    axes: fmpq_mat

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def degree(self) -> int:
        return max(component.degree for component in self.field)

    @cached_property
    def _velocity(self) -> list[Polynomial]:
        images = affine_images(self.equilibrium, self.axes.tolist())
        moved = [component.substitute(images) for component in self.field]
        return [
            Polynomial.sum(component * entry for component, entry in zip(moved, row, strict=True) if entry)
            for row in checkpoints(self.axes.inv().tolist())
        ]

    @cached_property
    def time_root(self) -> fmpq:
        return fmpq(2) ** (binary_exponent(weight(*self._velocity)) // 2)

    @cached_property
    def flow(self) -> list[Polynomial]:
        """The field in w, with coefficients of size 1: the velocity times the square of `time_root`."""
        return [component * self.time_root**2 for component in self._velocity]

    @property
    def jacobian(self) -> fmpq_mat:
        """Of the flow, at the equilibrium."""
        return fmpq_mat([[component.coefficient((j,)) for j in range(self.size)] for component in self.flow])

    def rate(self, function: Polynomial) -> Polynomial:
        return derivative_along(function, self.flow)

    def moved(self, change: Floats, function: Polynomial) -> tuple[Dynamics, Polynomial]:
        """In coordinates near ``change @ w``, for a triangular matrix; and the function of w in them."""
        change = np.where(np.abs(change) > _NOISE * np.abs(change).max(axis=0), change, 0.0)
        back = fmpq_mat(
            [[decimal(f"{entry:.{_AXIS_DIGITS}g}") for entry in row] for row in checkpoints(change)]
        ).inv()
        images = affine_images([fmpq(0)] * self.size, back.tolist())
        return replace(self, axes=self.axes * back), function.substitute(images)

    def in_x(self, function: Polynomial) -> Polynomial:
        inverse = self.axes.inv()
        offset = inverse * fmpq_mat(self.size, 1, self.equilibrium) * -1
        return function.substitute(affine_images(offset.entries(), inverse.tolist()))


@cache
def directions(size: int) -> Floats:
    """Unit vectors, in opposite pairs."""
    if size <= 2:
        angles = np.linspace(0, np.pi, _RAYS // 2 if size == 2 else 1, endpoint=False)
        half = np.column_stack([np.cos(angles), np.sin(angles)])[:, :size]
    else:
        half = np.random.default_rng(0).normal(size=(min(_RAYS * (size - 1), _MOST_RAYS), size))
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.vstack([half, -half])


def along_rays(polynomial: Polynomial, size: int) -> Floats:
    """A column for each of the `directions`: the coefficients of the polynomial in the radius."""
    degrees, rays = (polynomial.exponents >= 0).sum(axis=1), directions(size)
    by_degree = (degrees == np.arange(polynomial.degree + 1)[:, None]) * polynomial.coefficients
    batches = np.array_split(rays, 1 + len(rays) * polynomial.exponents.size // _VALUES_AT_ONCE)
    return np.hstack([by_degree @ evaluate(polynomial.exponents, batch).T for batch in checkpoints(batches)])


def first_crossings(polynomial: Polynomial, size: int) -> Floats:
    """In each direction, about the radius at which the polynomial first turns positive, or infinity."""
    value, rays = np.polynomial.polynomial.polyval, along_rays(polynomial, size)
    is_positive = value(_RADII, rays) > 0
    first = is_positive.argmax(axis=1)
    low, high = np.append(0.0, _RADII)[first], _RADII[first]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_past = value(middle, rays, tensor=False) > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.where(is_positive.any(axis=1), high, np.inf)


def derivative_along(function: Polynomial, field: Sequence[Polynomial]) -> Polynomial:
    return Polynomial.sum(function.derivative(i) * component for i, component in enumerate(field))


def affine_images(offset: Sequence[fmpq], matrix: Sequence[Sequence[fmpq]]) -> list[Polynomial]:
    """The entries of ``offset + matrix @ w``, as polynomials in w."""
    return [
        Polynomial({(): shift} | {(j,): entry for j, entry in enumerate(row)})
        for shift, row in zip(offset, matrix, strict=True)
    ]
