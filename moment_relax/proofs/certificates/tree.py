"""Verifying a tree in exact arithmetic: each division covers its node, and each step follows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import ZERO, Endpoint
from moment_relax.algebra.polynomial import Floats, Indices, Polynomial, rational, to_float
from moment_relax.exact import narrowing
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.lifting import Lifting
from moment_relax.exact.narrowing import Inequality
from moment_relax.exact.restriction import bounds_of, is_mirrored, restricted
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import (
    CutoffStep,
    Lemma,
    Narrowing,
    Relaxed,
    RowCombination,
    Split,
    TreeProof,
    TreeStep,
    ZeroFactor,
)
from moment_relax.relaxation.linear.rows import HUGE, TINY
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import Flaw, require

LemmaCheck = Callable[[Lemma, Program], None]


class _Empty(Exception):
    """The box holds no feasible point."""


def above(value: Endpoint) -> float:
    """The least usable bound that is at least this number."""
    if value is None or to_float(value) >= HUGE:
        return np.inf
    found = max(to_float(value), -HUGE)
    found = found if rational(found) >= value else float(np.nextafter(found, np.inf))
    return found if abs(found) >= TINY else TINY * (found > 0)


def exact_bounds(bounds: Floats) -> list[Endpoint]:
    return [None if side == np.inf else rational(side) for side in bounds.tolist()]


def _exact(value: float | fmpq) -> fmpq:
    require(isinstance(value, fmpq) or abs(value) < float("inf"), "a step has a number that is not finite")
    return rational(value)


def forms_of(lifting: Lifting, step: RowCombination) -> list[Polynomial]:
    """The rows of a combination, exactly. Nothing is said of their signs."""
    roots = map(_exact, step.roots.tolist())
    return [
        lifting.rows[source].form
        if source >= 0
        else narrowing.envelope(lifting, ~source // 2, bool(~source & 1), next(roots), next(roots))
        for source in step.sources.tolist()
    ]


class _Walk:
    """Takes the steps of one node after another. ``levels`` gets a lower bound of t for each part set
    aside."""

    def __init__(self, program: Program, lifting: Lifting, check_lemma: LemmaCheck) -> None:
        self._program, self._lifting, self._check_lemma = program, lifting, check_lemma
        self._lattices, self._value = lifting.lattices(program), lifting.size
        self.levels: list[fmpq] = []

    def floor(self, side: int, value: fmpq) -> fmpq:
        lattice = self._lattices.get(side // 2)
        return value if lattice is None else lattice.floor(value, -1 if side & 1 else 1)

    def _after(self, column: int, value: fmpq) -> fmpq:
        """A lower bound of the column's values above this one."""
        lattice = self._lattices.get(column)
        return value if lattice is None else lattice.floor(value) + lattice.step

    @staticmethod
    def _set(bounds: list[Endpoint], side: int, value: fmpq) -> None:
        old, opposite = bounds[side], bounds[side ^ 1]
        bounds[side] = value = value if old is None else min(old, value)
        if opposite is not None and value + opposite < 0:
            raise _Empty

    def _narrow(
        self, bounds: list[Endpoint], chosen: Indices, values: Floats, rule: Callable[[int], Endpoint]
    ) -> None:
        """``rule`` gives what is implied for the end at each place in the list."""
        require(len(chosen) == len(values), "a step has not one value for each bound")
        claims = list(zip(chosen.tolist(), map(_exact, values.tolist()), strict=True))
        for place, (side, value) in enumerate(claims):
            require(0 <= side < len(bounds), "a step narrows a column that does not exist")
            implied = rule(place)
            require(
                implied is not None and self.floor(side, implied) <= value, "a step narrows a range too far"
            )
        for side, value in claims:
            self._set(bounds, side, value)

    def take(self, bounds: list[Endpoint], step: TreeStep) -> None:
        checkpoint()
        if isinstance(step, Narrowing):
            self._propagate(bounds, step)
        elif isinstance(step, RowCombination):
            if (combined := self._combined(bounds, step)).is_violated:
                raise _Empty
            self._narrow(
                bounds, step.sides, step.values, lambda place: combined.implied(int(step.sides[place]))
            )
        elif isinstance(step, CutoffStep):
            self.levels.append(self._after(self._value, value := _exact(step.value)))
            self._set(bounds, 2 * self._value, value)
        elif isinstance(step, Relaxed):
            own = exact_bounds(
                np.array(list(map(above, bounds[: 2 * self._value])))
            )  # as the search had them
            self._check_lemma(
                step.lemma, restricted(self._program, own, self._lattices, step.most_values, step.cuts)
            )
            if step.lemma.level is None:
                raise _Empty
            side = 2 * self._value + 1
            self._set(
                bounds, side, self.floor(side, (self._lifting.origin - step.lemma.level) / self._lifting.unit)
            )
        else:
            raise Flaw("its tree has a step of an unknown kind")

    def _propagate(self, bounds: list[Endpoint], step: Narrowing) -> None:
        rows, products = self._lifting.rows, self._lifting.products
        require(len(step.reasons) == len(step.sides), "a step has not one reason for each bound")

        @cache
        def inequality(reason: int) -> Inequality:
            is_known = reason // 2 < len(rows) and (not reason & 1 or rows[reason // 2].is_equation)
            require(is_known, "a step uses a row that does not exist")
            form = rows[reason // 2].form
            return Inequality(-form if reason & 1 else form, bounds)

        def rule(place: int) -> Endpoint:
            reason, side = int(step.reasons[place]), int(step.sides[place])
            if reason >= 0:
                return inequality(reason).implied(side)
            require(~reason in products, "a step has no product")
            return narrowing.by_product(~reason, products[~reason], bounds, side)

        self._narrow(bounds, step.sides, step.values, rule)

    def _combined(self, bounds: list[Endpoint], step: RowCombination) -> Inequality:
        lifting, sources = self._lifting, step.sources.tolist()
        fits = len(sources) == len(step.weights) and len(step.roots) == 2 * sum(s < 0 for s in sources)
        require(
            fits and max(sources, default=-1) < len(lifting.rows), "a step uses a row that does not exist"
        )
        forms, weights = forms_of(lifting, step), list(map(_exact, step.weights))
        roots = map(rational, step.roots.tolist())
        for source, weight in zip(sources, weights, strict=True):
            if source >= 0:
                holds = weight >= 0 or lifting.rows[source].is_equation
            else:
                factors, pair = lifting.products[~source // 2], (next(roots), next(roots))
                sign = 1 if weight > 0 else -1
                holds = not weight or narrowing.keeps_sign(
                    factors, bool(~source & 1), pair, sign, bounds, self._lattices
                )
            require(holds, "a step has a weight of the wrong sign")
        return Inequality(narrowing.weighted_sum(forms, weights), bounds)

    def parts(self, bounds: list[Endpoint], division: Split | ZeroFactor) -> list[list[Endpoint] | None]:
        """Two boxes that hold all feasible points of this one; None is an empty box."""
        column = division.column
        require(0 <= column < self._lifting.count, "a node is divided by a column that does not exist")
        if isinstance(division, Split):
            below, above = _exact(division.below), _exact(division.above)
            require(above <= self._after(column, below), "the parts of a node leave a gap")
            changes = [{2 * column: below}, {2 * column + 1: -above}]
        else:
            is_zero = all(side is not None and side <= 0 for side in bounds[2 * column : 2 * column + 2])
            require(
                is_zero and column in self._lifting.products, "a node is divided by a product that is not 0"
            )
            changes = [{2 * factor: ZERO, 2 * factor + 1: ZERO} for factor in self._lifting.products[column]]
        return [self.part(bounds, change) for change in changes]

    def part(self, bounds: list[Endpoint], change: dict[int, fmpq]) -> list[Endpoint] | None:
        part = list(bounds)
        try:
            for side, value in change.items():
                self._set(part, side, self.floor(side, value))
        except _Empty:
            return None
        return part


def _root(tree: TreeProof, start: Enclosure) -> dict[int, fmpq]:
    """The ends that are known before any step."""
    known = {side: value for side, value in enumerate(bounds_of(start.box.ranges)) if value is not None}
    if tree.mirror is not None:
        variable, sums = tree.mirror
        require(
            is_mirrored(start.program, sums) and 0 <= variable < len(sums), "the problem lacks its symmetry"
        )
        side, middle = 2 * variable + 1, -sums[variable] / 2
        known[side] = min(known.get(side, middle), middle)
    return known


def proved_by_tree(tree: TreeProof, start: Enclosure, check_lemma: LemmaCheck) -> fmpq | None:
    """A lower bound of the program's value on the box; None if it has no feasible point. Raises `Flaw`."""
    lifting = tree.lifting
    lifting.check(start.program)
    walk = _Walk(start.program, lifting, check_lemma)
    waiting = [walk.part([None] * (2 * lifting.count), _root(tree, start))]
    for steps, division in tree.nodes:
        require(waiting, "its tree has a node that belongs to none")
        if (bounds := waiting.pop()) is not None:
            try:
                for step in steps:
                    walk.take(bounds, step)
            except _Empty:
                bounds = None
        if division is not None:
            waiting += [None, None] if bounds is None else reversed(walk.parts(bounds, division))
        elif bounds is not None:
            require((lowest := bounds[2 * lifting.size + 1]) is not None, "a leaf of its tree has no bound")
            walk.levels.append(-(lowest or ZERO))
    require(not waiting, "the leaves of its tree do not cover the feasible set")
    return lifting.origin + lifting.unit * min(walk.levels) if walk.levels else None
