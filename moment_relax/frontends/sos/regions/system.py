"""A vector field around its equilibrium, in coordinates that follow the shape of the region."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.intervals import binary_exponent
from moment_relax.algebra.monomials import evaluate
from moment_relax.algebra.polynomial import Floats, Polynomial, floats, rational, to_float, weight
from moment_relax.checker import format, regions
from moment_relax.hierarchy.faces.face import unit_columns
from moment_relax.model.definitions import Definition
from moment_relax.model.lifted import completed, values_at
from moment_relax.model.parsing.numerals import decimal
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.documents import terms_of
from moment_relax.proofs.certificates.outside import from_stated
from moment_relax.proofs.certificates.sos.data import PLAIN, RegionData, Scaling
from moment_relax.proofs.certificates.sos.documents import support_of
from moment_relax.relaxation.lasserre import half
from moment_relax.runtime.clock import checkpoints

_RAYS, _MOST_RAYS = 400, 8000
"""Directions in which a set is sampled: for each dimension beyond the first, and in all."""

_VALUES_AT_ONCE = 2_000_000
"""So many factors of monomials are multiplied in a few hundredths of a second."""

_RADII = np.geomspace(2.0**-12, 2.0**12, 97)
"""Where a ray is searched for a change of sign, before bisection."""

_BISECTIONS = 24

_STEP, _AT_REST = 2.0**-20, fmpq(1, 10**14)
"""For a difference quotient; and the rounding of a motion that is 0."""

_AXIS_DIGITS, _NOISE = 3, 1e-9
"""A change of coordinates need not be accurate. An entry this far below its column's largest is zero."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The user's field and equilibrium, with the coordinates w of ``x = equilibrium + axes @ w``.

    The variables of the ``setting`` follow the states: its parameters, which have these ``ranges``, and those
    of its functions. The last three fields are as in the checker's `format.Region`.
    """

    variables: tuple[str, ...]
    field: tuple[Polynomial, ...]
    equilibrium: tuple[fmpq, ...]
    axes: fmpq_mat
    setting: format.System = PLAIN
    ranges: tuple[tuple[fmpq, fmpq], ...] = ()
    clearances: tuple[fmpq, ...] = ()
    terms: int = 0
    root: format.Point | None = None

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.variables)

    @property
    def names(self) -> tuple[str, ...]:
        return self.variables + self.setting.others

    @property
    def stated(self) -> format.System:
        return self.setting._replace(
            variables=self.variables, field=terms_of(self.field), equilibrium=self.equilibrium
        )

    @cached_property
    def definitions(self) -> list[Definition]:
        return list(map(from_stated, self.setting.definitions))

    @property
    def is_smooth(self) -> bool:
        """Whether its only functions are sines and cosines."""
        return all(own.kind not in regions.ALGEBRAIC for own in self.definitions)

    @cached_property
    def loose(self) -> set[int]:
        """The variables that have no one value at the equilibrium: parameters, remainders, and their
        quotients."""
        found = set(range(self.size, self.size + len(self.ranges)))
        for own in self.definitions:
            is_of_loose = not found.isdisjoint(own.arguments[0].support)
            if own.kind in regions.WAVES or (own.kind == "reciprocal" and is_of_loose):
                found.add(own.variable)
        return found

    @property
    def reciprocals(self) -> set[int]:
        return {own.variable for own in self.definitions if own.kind == "reciprocal"}

    @property
    def loose_reciprocals(self) -> set[int]:
        return self.reciprocals & self.loose

    @property
    def kinks(self) -> set[int]:
        """The variables of the functions that bring inequalities."""
        return {
            own.variable for own in self.definitions if own.kind in regions.ALGEBRAIC and own.inequalities()
        }

    def multiplier_degree(self, degree: int) -> int:
        """The least whose product with a V of this degree reaches the degree of V's rate in the states."""
        own = max((bisect_left(m, self.size) for f in self.flow for m in f.terms), default=0)
        return max(2, 2 * half((degree if self.setting.discrete else 1) * (own - 1)))

    # In floats

    def with_others(self, states: Floats, shares: Floats | float = 0.5) -> Floats:
        """With each parameter at this share of its range, and the values of the functions."""
        low, high = floats(chain(*self.ranges)).reshape(-1, 2).T
        parameters = np.broadcast_to(low + shares * (high - low), (*states.shape[:-1], len(low)))
        return completed(np.concatenate([states, parameters], axis=-1), self.definitions)

    def motion(self, states: Floats, shares: Floats | float = 0.5) -> Floats:
        """The velocity, or the step."""
        whole = self.with_others(states, shares)
        return np.stack([values_at(f, whole) for f in self.field], axis=-1) - states * self.setting.discrete

    # As polynomials in w and the other variables

    @cached_property
    def _model(self) -> regions.LocalModel:
        return regions.LocalModel(self.stated, tuple(map(tuple, self.axes.tolist())), self.root, self.terms)

    @property
    def is_at_rest(self) -> bool:
        """For all parameters. Raises `Flaw` at an irrational sine. With other functions it is only a
        guess."""
        if self.is_smooth:
            return all(m and m[0] < self.size for f in self._model.field for m in f)
        is_rounded = any(own.kind == "root" for own in self.definitions)
        for share in (fmpq(1, 2), fmpq(1, 7)):
            point = self._exactly(share)
            moves = (
                f.exact_value(point) - x * int(self.setting.discrete)
                for f, x in zip(self.field, point, strict=False)
            )
            if max(map(abs, moves)) > int(is_rounded) * _AT_REST * max(map(abs, self.equilibrium)):
                return False
        return bool(self._model)

    def _exactly(self, share: fmpq) -> list[fmpq]:
        """The equilibrium, the parameters at this share of their ranges, and the functions' values or else
        0."""
        point = [*self.equilibrium, *(low + share * (high - low) for low, high in self.ranges)]
        for own in self.definitions:
            point.append(own.function.value([p.exact_value(point) for p in own.arguments]) or fmpq(0))
        return point

    @cached_property
    def facts(self) -> Program:
        """The constraints on the other variables."""
        return support_of(self._model.facts, len(self.names))

    @cached_property
    def forbidden(self) -> list[Program]:
        """The sets that the region must keep out of."""
        sets = self._model.sets_to_avoid(self.setting.within, self.clearances)
        return [support_of(own, len(self.names)) for own in sets]

    @cached_property
    def _others(self) -> list[tuple[Polynomial, fmpq]]:
        """For each other variable about its tangent at the equilibrium, and its spread on the unit ball
        and over the parameters."""
        found = [
            (Polynomial.constant((low + high) / 2), (high - low) / 2 or fmpq(1)) for low, high in self.ranges
        ]
        exact = self._exactly(fmpq(1, 2))
        steps = np.array([floats(column) for column in self.axes.transpose().tolist()])
        centre, steps = floats(self.equilibrium), np.array([steps, -steps])
        near = self.with_others(centre + _STEP * steps)
        far = np.array([self.with_others(centre + steps, share) for share in (0.0, 0.5, 1.0)])
        for own in self.definitions:
            slopes = np.nan_to_num(
                (near[0, :, own.variable] - near[1, :, own.variable]) / (2 * _STEP), posinf=0, neginf=0
            )
            tangent = Polynomial(
                {(): exact[own.variable]} | {(w,): slope for w, slope in enumerate(slopes.tolist())}
            )
            spread = np.nan_to_num(
                np.abs(far[..., own.variable] - to_float(exact[own.variable])), posinf=0
            ).max()
            unit = 1 / weight(Polynomial.constant(rational(spread) or exact[own.variable]))
            found.append((tangent, unit) if own.kind in regions.ALGEBRAIC else (Polynomial(), fmpq(1)))
        return found

    def scaling(self) -> Scaling:
        """Of a condition: the other variables get their own centres and scales."""
        centres, scales = [own.coefficient(()) for own, _ in self._others], [own for _, own in self._others]
        return Scaling((*[fmpq(0)] * self.size, *centres), (*[fmpq(1)] * self.size, *scales), (fmpq(1),))

    def nominal(self, polynomial: Polynomial) -> Polynomial:
        """In the states alone: with the parameters in their middles, and the functions as near the
        equilibrium."""
        states = map(Polynomial.variable, range(self.size))
        return (
            polynomial.substitute([*states, *(own for own, _ in self._others)])
            if self._others
            else polynomial
        )

    @cached_property
    def _velocity(self) -> list[Polynomial]:
        """Or the next w."""
        moved = [Polynomial(self._model.without_errors(f)) for f in self._model.field]
        return [
            Polynomial.sum(component * entry for component, entry in zip(moved, row, strict=True) if entry)
            for row in checkpoints(self.axes.inv().tolist())
        ]

    @cached_property
    def time_root(self) -> fmpq:
        return fmpq(2) ** (0 if self.setting.discrete else binary_exponent(weight(*self._velocity)) // 2)

    @cached_property
    def flow(self) -> list[Polynomial]:
        """The field in w, with coefficients of size 1: the velocity times the square of `time_root`."""
        return [component * self.time_root**2 for component in self._velocity]

    @property
    def jacobian(self) -> fmpq_mat:
        """Of the `nominal` flow, at the equilibrium. A step's is given by Cayley's transform, which takes the
        unit disc to the left half-plane and keeps the quadratic Lyapunov functions; or by 0 at an eigenvalue
        -1."""
        matrix = fmpq_mat(
            [[f.coefficient((j,)) for j in range(self.size)] for f in map(self.nominal, self.flow)]
        )
        if not self.setting.discrete:
            return matrix
        one = unit_columns(self.size, range(self.size))
        return (matrix - one) * (matrix + one).inv() if (matrix + one).det() else one * 0

    def rate(self, function: Polynomial) -> Polynomial:
        """How it changes along the flow, or in a step."""
        if not self.setting.discrete:
            return derivative_along(function, self.flow)
        return (
            function.substitute(
                {x: Polynomial.variable(x) for x in function.support} | dict(enumerate(self.flow))
            )
            - function
        )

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


def around_equilibrium(data: RegionData) -> Callable[[Floats], Floats]:
    """V at offsets from the equilibrium. Far from the origin, the user's terms would cancel."""
    near = data.lyapunov.substitute(
        [Polynomial.variable(i) + value for i, value in enumerate(data.equilibrium)]
    )

    def values(offsets: Floats) -> Floats:
        rows = offsets.reshape(-1, offsets.shape[-1])
        batches = np.array_split(rows, 1 + len(rows) * near.exponents.size // _VALUES_AT_ONCE)
        return np.concatenate([values_at(near, own) for own in batches]).reshape(offsets.shape[:-1])[()]

    return values
