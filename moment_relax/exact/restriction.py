"""A program on a part of its box, as a real program that the hierarchy can relax."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod

from flint import fmpq

from moment_relax.algebra.intervals import Endpoint
from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial
from moment_relax.exact.lattice import Lattice
from moment_relax.exact.narrowing import Bounds, interval
from moment_relax.model.program import Program
from moment_relax.runtime.errors import require

MOST_VALUES = 21
"""The most values that an equation lists. It needs an order of half as much."""


def bounds_of(ranges: Iterable[tuple[Endpoint, Endpoint]]) -> list[Endpoint]:
    return [side for low, high in ranges for side in (high, None if low is None else -low)]


def _values(low: Endpoint, high: Endpoint, lattice: Lattice | None, most: int) -> list[fmpq] | None:
    if low is None or high is None:
        return None
    if lattice is None:
        return [low] if low == high else None
    first = -lattice.floor(-low, -1)
    count = int(((high - first) / lattice.step).floor()) + 1
    return [first + k * lattice.step for k in range(count)] if count <= most else None


def _bound(bounds: Bounds, side: int) -> fmpq:
    require(0 <= side < len(bounds) and bounds[side] is not None, "a cut uses a bound that does not exist")
    return bounds[side] or fmpq(0)


def _slack(bounds: Bounds, side: int) -> Polynomial:
    return Polynomial({(side // 2,): 1 if side & 1 else -1, (): _bound(bounds, side)})


def cut(bounds: Bounds, chosen: Sequence[int]) -> Polynomial:
    """A quadratic that is >= 0 on the box: the product of the distances from two bounds, or the triangle
    inequality of three. That is their product plus that of the opposite bounds, in which the cubes cancel."""
    require(len(chosen) in (2, 3), "a cut has neither two nor three bounds")
    total: dict[Monomial, fmpq] = defaultdict(fmpq)
    for flip in range(len(chosen) - 1):
        terms: list[tuple[Monomial, fmpq]] = [((), fmpq(1))]
        for side in sorted(chosen):
            variable, sign, constant = side // 2, 1 if (side ^ flip) & 1 else -1, _bound(bounds, side ^ flip)
            terms = [term for m, c in terms for term in ((m, c * constant), ((*m, variable), c * sign))]
        for monomial, value in terms:
            total[monomial] += value
    return Polynomial(total)


def is_mirrored(program: Program, sums: Sequence[fmpq]) -> bool:
    """Whether the program stays the same with ``sums[i] - x[i]`` in place of each variable."""
    if len(sums) != program.size or any(sums[variable].q != 1 for variable in program.integers):
        return False
    images = [-Polynomial.variable(variable) + total for variable, total in enumerate(sums)]
    if any(p.substitute(images) != p for p in (program.objective, program.denominator)):
        return False
    other = program.substitute(images, program.size)
    return (
        set(other.inequalities) <= set(program.inequalities)
        and set(other.equations) <= {half for h in program.equations for half in (h, -h)}
        and other.matrices == program.matrices
    )


def restricted(
    program: Program,
    bounds: Bounds,
    lattices: Mapping[int, Lattice],
    most_values: int = 2,
    cuts: Iterable[Sequence[int]] = (),
) -> Program:
    """Its feasible set holds that of the program within the box of the variables' bounds.

    A variable with at most ``most_values`` values gets one equation for them, in place of the constraints on
    it alone. The others get their bounds.
    """
    require(1 <= most_values <= MOST_VALUES, "an equation lists too many values")
    alone: dict[int, list[tuple[Polynomial, bool]]] = defaultdict(list)
    for polynomials, is_equation in ((program.inequalities, False), (program.equations, True)):
        for p in polynomials:
            if len(p.support) == 1:
                alone[p.support[0]].append((p, is_equation))
    listed, slacks = {}, []
    for variable in range(program.size):
        values = _values(*interval(bounds, 2 * variable), lattices.get(variable), most_values)
        if values is None:
            slacks += [_slack(bounds, e) for e in (2 * variable + 1, 2 * variable) if bounds[e] is not None]
            continue
        for p, is_equation in alone[variable]:
            found = ((value, p.exact_value({variable: value})) for value in values)  # type: ignore[arg-type]
            values = [value for value, y in found if y == 0 or (y > 0 and not is_equation)]
        listed[variable] = prod((Polynomial.variable(variable) - value for value in values), start=ONE)

    def others(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
        return [p for p in polynomials if len(p.support) != 1 or p.support[0] not in listed]

    return replace(
        program,
        inequalities=tuple(
            dict.fromkeys([*others(program.inequalities), *slacks, *(cut(bounds, c) for c in cuts)])
        ),
        equations=(*others(program.equations), *listed.values()),
        integers=frozenset(),
    )
