"""Exact elimination of variables by the linear equations that a program states or implies."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, powers
from moment_relax.exact.box import Box
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoints

LONG_EQUATIONS_SIZE = 30
"""Up to this many variables every linear equation is used. Larger programs are only solvable through
their sparsity, which an equation in three or more variables would destroy when substituted."""
SUBSTITUTION_WORK = 2_000_000
"""An equation is not examined again when substituting into it would take more products than this."""

_LOW_DEGREE, _CHEAP_WORK, _SWELLING = 4, 5000, 300
"""Polynomials of a degree above the first number swell if the substitution takes more products than the
second, and more than the third for each of their terms. Their sparsity is then worth more than a variable."""


class Pivot(NamedTuple):
    """The equation gives the variable. It comes, by the earlier pivots, from the ``sources``: an equation of
    the program, or the first of two opposite inequalities, or with none the box."""

    variable: int
    equation: Polynomial
    sources: tuple[Polynomial, ...]


Sourced = tuple[Polynomial, tuple[Polynomial, ...]]


def eliminate(program: Program, box: Box) -> tuple[tuple[int, ...], tuple[Polynomial, ...]]:
    """Parametrize an affine space that holds every feasible point of the box.

    Uses the variables that the box fixes, the equations and the pairs of opposite inequalities, as soon
    as substitution has made them linear. An equation that contradicts the others is left unused: it
    becomes a nonzero constant under the substitution. Equations in three or more variables are left unused
    too, if their high powers would swell the program.

    Returns:
        ``kept`` and ``images``: variable i equals ``images[i]``, an affine polynomial in the new
        variables 0, ..., len(kept) - 1, and ``images[kept[j]]`` is the new variable j.
    """
    space = _space(program, box)
    if _swells(program, space):
        space = _space(program, box, takes_long=False)
    kept = tuple(space.users)
    renamed = {old: Polynomial.variable(new) for new, old in enumerate(kept)}
    return kept, tuple(image.substitute(renamed) for image in space.images)


def pivots(program: Program, box: Box) -> list[Pivot]:
    """The steps of `eliminate`, in order; also those by long equations that it leaves out."""
    return _space(program, box).pivots


def _swells(program: Program, space: _AffineSpace) -> bool:
    if all(len(pivot.equation.support) <= 2 for pivot in space.pivots):
        return False
    curved = [p for p in program.polynomials() if p.degree > _LOW_DEGREE]
    work = sum(substitution_work(p, space.images) for p in curved)
    return work > max(_CHEAP_WORK, _SWELLING * sum(len(p.terms) for p in curved))


def _space(program: Program, box: Box, *, takes_long: bool = True) -> _AffineSpace:
    space, given = _AffineSpace(box, takes_long=takes_long), program.inequalities
    space.impose(
        (Polynomial.variable(index) - low, ())
        for index, (low, high) in enumerate(zip(box.lower, box.upper, strict=True))
        if low is not None and high is not None and low == high and not box.empty
    )
    pending: list[Sourced] = [(h, (h,)) for h in program.equations]
    pending += [(given[i], (given[i], given[j])) for i, j in opposite_pairs(given)]
    linear = stated = [g for g in given if g.degree == 1]
    while True:
        before = len(space.users)
        pending = space.impose(pending)
        if len(space.users) == before and before < program.size:
            linear = [g.substitute(space.images) for g in linear]
            space.impose((linear[i], (stated[i], stated[j])) for i, j in opposite_pairs(linear))
        if len(space.users) == before:
            return space


def substitution_work(polynomial: Polynomial, images: Sequence[Polynomial]) -> int:
    """About how many products of short numbers it takes to substitute affine images."""
    bits = max((c.height_bits() for v in polynomial.support for c in images[v].terms.values()), default=0)
    variables = len({new for old in polynomial.support for new in images[old].support})
    work = 0
    if all(len(images[variable].terms) <= 1 for variable in polynomial.support):
        degrees = Counter(map(len, polynomial.terms))
        return sum(count * (1 + degree) * (1 + degree * bits // 2000) for degree, count in degrees.items())
    for monomial in polynomial.terms:
        lengths = [(max(1, len(images[variable].terms)), power) for variable, power in powers(monomial)]
        terms = math.prod(math.comb(length + power - 1, power) for length, power in lengths)
        terms = min(terms, math.comb(variables + len(monomial), variables))
        work += terms * (1 + len(monomial)) * (1 + len(monomial) * bits // 2000)
    return work


class _AffineSpace:
    """Each variable as an affine function of the free ones, which are the keys of ``users``."""

    def __init__(self, box: Box, *, takes_long: bool) -> None:
        size = len(box.lower)
        self.box = box
        self.longest = size if takes_long and size <= LONG_EQUATIONS_SIZE else 2
        self.images = [Polynomial.variable(index) for index in range(size)]
        self.users = {index: {index} for index in range(size)}
        self.pivots: list[Pivot] = []

    def impose(self, equations: Iterable[Sourced]) -> list[Sourced]:
        """Solve each equation that is linear and short enough by now; return the others."""
        unused = []
        for equation, sources in checkpoints(sorted(equations, key=lambda h: (h[0].degree, len(h[0].terms)))):
            if any(variable not in self.users for variable in equation.support):
                if substitution_work(equation, self.images) > SUBSTITUTION_WORK:
                    continue
                equation = equation.substitute(self.images)
            if equation.degree == 1 and len(equation.support) <= self.longest:
                self.pivots.append(Pivot(self._solve(equation), equation, sources))
            elif equation.degree > 0:
                unused.append((equation, sources))
        return unused

    def _solve(self, equation: Polynomial) -> int:
        pivot = max(equation.support, key=lambda variable: self._merit(equation, variable))
        change = equation * (-1 / equation.terms[(pivot,)])
        users = self.users.pop(pivot)
        for user in checkpoints(users):
            self.images[user] += change * self.images[user].coefficient((pivot,))
        for variable in equation.support:
            if variable != pivot:
                self.users[variable] |= users
        return pivot

    def _merit(self, equation: Polynomial, variable: int) -> tuple[bool, fmpq, int, int]:
        """Unbounded variables go first, then the one whose term varies most over the box."""
        low, high = self.box.lower[variable], self.box.upper[variable]
        width = fmpq(1) if low is None or high is None else high - low
        variation = abs(equation.terms[(variable,)]) * width
        return low is None or high is None, variation, -len(self.users[variable]), variable
