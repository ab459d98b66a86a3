"""Verifying a tree in exact arithmetic: each division covers its node, and each step follows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import ZERO, Endpoint, Interval, intersection
from moment_relax.algebra.polynomial import Floats, Polynomial, rational, to_float
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.envelopes import envelope, keeps_sign, weighted_sum
from moment_relax.exact.lifting import Lifting
from moment_relax.exact.restriction import is_mirrored, restricted
from moment_relax.exact.rows import Inequality
from moment_relax.exact.sides import (
    bound_on,
    column_of,
    direction,
    exact_bounds,
    exact_ranges,
    lower_side,
    upper_side,
)
from moment_relax.functions.function import WHOLE_LINE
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


def _exact(value: float | fmpq) -> fmpq:
    require(isinstance(value, fmpq) or abs(value) < float("inf"), "a step has a number that is not finite")
    return rational(value)


def _envelope_of(source: int) -> tuple[int, bool]:
    """The column that a negative source names, and whether the envelope is that of a cube."""
    column, is_cubic = divmod(~source, 2)
    return column, bool(is_cubic)


def forms_of(lifting: Lifting, step: RowCombination) -> list[Polynomial]:
    """The rows of a combination, exactly. Nothing is said of their signs."""
    roots = map(_exact, step.roots.tolist())
    return [
        lifting.rows[source].form
        if source >= 0
        else envelope(lifting, *_envelope_of(source), next(roots), next(roots))
        for source in step.sources.tolist()
    ]


def implied_by_row(row: Inequality, ranges: Sequence[Interval], sides: Sequence[int]) -> list[Endpoint]:
    """The bound that a row gives each of these sides."""
    found = dict(row.narrowed(ranges, map(column_of, sides)))
    return [bound_on(found.get(column_of(side)) or WHOLE_LINE, side) for side in sides]


class _Walk:
    """Takes the steps of one node after another. ``leaf_bounds`` gets a bound of t for each part set
    aside."""

    def __init__(self, program: Program, lifting: Lifting, check_lemma: LemmaCheck) -> None:
        self._program, self._lifting, self._check_lemma = program, lifting, check_lemma
        self._lattices, self._value = lifting.lattices(program), lifting.size
        self._rows: dict[int, Inequality] = {}
        self.leaf_bounds: list[fmpq] = []

    def floor(self, side: int, value: fmpq) -> fmpq:
        lattice = self._lattices.get(column_of(side))
        return value if lattice is None else lattice.floor(value, direction(side))

    def _after(self, column: int, value: fmpq) -> fmpq:
        """A lower bound of the column's values above this one."""
        lattice = self._lattices.get(column)
        return value if lattice is None else lattice.floor(value) + lattice.step

    @staticmethod
    def _set(ranges: list[Interval], side: int, value: fmpq) -> None:
        half_line = (None, value) if direction(side) > 0 else (-value, None)
        if (narrowed := intersection(ranges[column_of(side)], half_line)) is None:
            raise _Empty
        ranges[column_of(side)] = narrowed

    def _narrow(
        self, ranges: list[Interval], sides: list[int], values: Floats, implied: list[Endpoint]
    ) -> None:
        """Give each side its value, which must be no tighter than what is implied for it."""
        require(len(sides) == len(values), "a step has not one value for each bound")
        claims = list(zip(sides, map(_exact, values.tolist()), strict=True))
        for (side, value), bound in zip(claims, implied, strict=True):
            require(bound is not None and self.floor(side, bound) <= value, "a step narrows a range too far")
        for side, value in claims:
            self._set(ranges, side, value)

    def _sides(self, step: Narrowing | RowCombination) -> list[int]:
        sides: list[int] = step.sides.tolist()
        exist = all(0 <= column_of(side) < self._lifting.count for side in sides)
        require(exist, "a step narrows a column that does not exist")
        return sides

    def take(self, ranges: list[Interval], step: TreeStep) -> None:
        checkpoint()
        if isinstance(step, Narrowing):
            self._propagate(ranges, step)
        elif isinstance(step, RowCombination):
            if (combined := self._combined(ranges, step)).is_violated(ranges):
                raise _Empty
            sides = self._sides(step)
            self._narrow(ranges, sides, step.values, implied_by_row(combined, ranges, sides))
        elif isinstance(step, CutoffStep):
            self.leaf_bounds.append(self._after(self._value, value := _exact(step.value)))
            self._set(ranges, upper_side(self._value), value)
        elif isinstance(step, Relaxed):
            in_floats = np.array(
                list(map(above, exact_bounds(ranges[: self._value])))
            )  # as the search had them
            part = restricted(
                self._program, exact_ranges(in_floats), self._lattices, step.most_values, step.cuts
            )
            self._check_lemma(step.lemma, part)
            if step.lemma.level is None:
                raise _Empty
            side, bound = (
                lower_side(self._value),
                (self._lifting.origin - step.lemma.level) / self._lifting.unit,
            )
            self._set(ranges, side, self.floor(side, bound))
        else:
            raise Flaw("its tree has a step of an unknown kind")

    def _propagate(self, ranges: list[Interval], step: Narrowing) -> None:
        sides = self._sides(step)
        require(len(step.reasons) == len(sides), "a step has not one reason for each bound")
        reasons, by_reason = step.reasons.tolist(), defaultdict(list)
        for reason, side in zip(reasons, sides, strict=True):
            by_reason[reason].append(side)
        implied = {
            reason: iter(
                implied_by_row(self._row(reason), ranges, own)
                if reason >= 0
                else self._by_product(~reason, ranges, own)
            )
            for reason, own in by_reason.items()
        }
        self._narrow(ranges, sides, step.values, [next(implied[reason]) for reason in reasons])

    def _row(self, reason: int) -> Inequality:
        if reason not in self._rows:
            rows, (number, is_negated) = self._lifting.rows, divmod(reason, 2)
            is_known = number < len(rows) and (not is_negated or rows[number].is_equation)
            require(is_known, "a step uses a row that does not exist")
            self._rows[reason] = Inequality(-rows[number].form if is_negated else rows[number].form)
        return self._rows[reason]

    def _by_product(self, column: int, ranges: list[Interval], sides: list[int]) -> list[Endpoint]:
        require(column in self._lifting.products, "a step has no product")
        function, factors = self._lifting.function_of(column)
        box, columns = [ranges[factor] for factor in factors], set(map(column_of, sides))
        found = {column: function.image(box)} if column in columns else {}
        if columns != {column}:
            found |= zip(factors, function.preimage(ranges[column], box), strict=True)
        return [bound_on(found.get(column_of(side)) or WHOLE_LINE, side) for side in sides]

    def _combined(self, ranges: list[Interval], step: RowCombination) -> Inequality:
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
                (column, is_cubic), pair = _envelope_of(source), (next(roots), next(roots))
                sign = 1 if weight > 0 else -1
                holds = not weight or keeps_sign(
                    lifting.products[column], is_cubic, pair, sign, ranges, self._lattices
                )
            require(holds, "a step has a weight of the wrong sign")
        return Inequality(weighted_sum(forms, weights))

    def parts(self, ranges: list[Interval], division: Split | ZeroFactor) -> list[list[Interval] | None]:
        """Two boxes that hold all feasible points of this one; None is an empty box."""
        column = division.column
        require(0 <= column < self._lifting.count, "a node is divided by a column that does not exist")
        if isinstance(division, Split):
            below, above = _exact(division.below), _exact(division.above)
            require(above <= self._after(column, below), "the parts of a node leave a gap")
            changes = [{upper_side(column): below}, {lower_side(column): -above}]
        else:
            is_zero = ranges[column] == (ZERO, ZERO)
            require(
                is_zero and column in self._lifting.products, "a node is divided by a product that is not 0"
            )
            changes = [
                {upper_side(factor): ZERO, lower_side(factor): ZERO}
                for factor in self._lifting.products[column]
            ]
        return [self.part(ranges, change) for change in changes]

    def part(self, ranges: list[Interval], change: dict[int, fmpq]) -> list[Interval] | None:
        part = list(ranges)
        try:
            for side, value in change.items():
                self._set(part, side, self.floor(side, value))
        except _Empty:
            return None
        return part


def _root(tree: TreeProof, start: Enclosure) -> dict[int, fmpq]:
    """The bounds that are known before any step."""
    known = {side: value for side, value in enumerate(exact_bounds(start.box.ranges)) if value is not None}
    if tree.mirror is not None:
        variable, sums = tree.mirror
        require(
            is_mirrored(start.program, sums) and 0 <= variable < len(sums), "the problem lacks its symmetry"
        )
        side, middle = lower_side(variable), -sums[variable] / 2
        known[side] = min(known.get(side, middle), middle)
    return known


def proved_by_tree(tree: TreeProof, start: Enclosure, check_lemma: LemmaCheck) -> fmpq | None:
    """A lower bound of the program's value on the box; None if it has no feasible point. Raises `Flaw`."""
    lifting = tree.lifting
    lifting.check(start.program)
    walk = _Walk(start.program, lifting, check_lemma)
    waiting = [walk.part([WHOLE_LINE] * lifting.count, _root(tree, start))]
    for steps, division in tree.nodes:
        require(waiting, "its tree has a node that belongs to none")
        if (ranges := waiting.pop()) is not None:
            try:
                for step in steps:
                    walk.take(ranges, step)
            except _Empty:
                ranges = None
        if division is not None:
            waiting += [None, None] if ranges is None else reversed(walk.parts(ranges, division))
        elif ranges is not None:
            require((lowest := ranges[lifting.size][0]) is not None, "a leaf of its tree has no bound")
            walk.leaf_bounds.append(lowest or ZERO)
    require(not waiting, "the leaves of its tree do not cover the feasible set")
    return lifting.origin + lifting.unit * min(walk.leaf_bounds) if walk.leaf_bounds else None
