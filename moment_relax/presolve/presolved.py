"""A program made ready for relaxation, with what it takes to read its answers in the user's terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.chebyshev import HIGH_DEGREE, on_box
from moment_relax.algebra.interface import Algebra
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, constant_part, rational, to_float, weight
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.model.program import Program
from moment_relax.presolve.cones import Cone
from moment_relax.presolve.frame import Frame
from moment_relax.presolve.strengthening import Fact, Implied, strengthen
from moment_relax.runtime.clock import checkpoints

_IN_THE_FRAME = 1.5
"""A box that reaches further has far larger values than the frame does, and they would set the scale."""


@dataclass(frozen=True, eq=False)
class Setting:
    """Where a program is studied: the box that is proved to hold its minimizers, and the coordinates.

    ``least_denominator`` is a proved lower bound of the program's denominator. With ``states_cutoff``
    the cutoff is a constraint of the relaxations, which pays where the box is much wider than it allows.
    """

    enclosure: Enclosure
    frame: Frame
    least_denominator: fmpq
    states_cutoff: bool = False

    @property
    def program(self) -> Program:
        return self.enclosure.program

    @property
    def box(self) -> Box:
        return self.enclosure.box

    @property
    def bounded(self) -> bool:
        return self.box.bounds(self.frame.kept)

    @cached_property
    def chebyshev(self) -> Algebra:
        """That basis on the box, in z; or monomials, unless the frame takes in all of the box.

        A variable with an equation of its own keeps its powers, which that equation rewrites.
        """
        frame, ranges = self.frame, self.box.ranges
        if self.box.empty or not (frame.reach(self.box) <= _IN_THE_FRAME).all():
            return MONOMIALS
        ruled = {h.support[0] for h in frame.apply(self.program).equations if len(h.support) == 1}
        return on_box(
            {
                j: intervals.scale(intervals.add(ranges[x], (-rational(c), -rational(c))), 1 / rational(s))
                for j, (x, c, s) in enumerate(zip(frame.kept, frame.centre, frame.scale, strict=True))
                if j not in ruled
            }
        )

    def weight(self, polynomial: Polynomial) -> fmpq:
        """The factor that gives a polynomial in z the size 1. At a high degree, its terms may cancel."""
        return weight(
            self.chebyshev.expressed(polynomial) if polynomial.degree >= HIGH_DEGREE else polynomial
        )

    def denominator_floor(self) -> fmpq:
        """A lower bound of the denominator at the feasible points of the box."""
        lowest = intervals.polynomial_range(self.program.denominator, self.box.ranges)[0]
        return max(self.least_denominator, lowest or fmpq(0))


@dataclass(frozen=True, eq=False)
class FeasibleRange:
    """What is known of the feasible points: ``|z| <= radius`` and ``normalizer >= least_normalizer``.

    No monomial up to the ``dominated`` degree exceeds ``normalizer / least_normalizer``.
    """

    radius: Floats
    least_normalizer: float = 1.0
    dominated: int = 0


@dataclass(frozen=True, eq=False)
class Presolved:
    """``program`` is in the frame's coordinates, with every polynomial multiplied by its weight.

    Its value v stands for ``offset + unit * v``. Numerator and denominator were both multiplied by
    ``(1 + |z|^2)^power``, with only the z that are in ``sphere``, if that is given. ``conditions`` gives
    the facts and the weight behind each inequality and then each matrix, and ``relations`` behind each
    equation.
    """

    setting: Setting
    program: Program
    scalar: frozenset[int]
    conditions: tuple[tuple[tuple[Fact, ...], fmpq], ...]
    relations: tuple[tuple[Fact, fmpq], ...]
    offset: fmpq
    unit: fmpq
    objective_weight: fmpq
    power: int
    feasibility: bool
    region: FeasibleRange
    sphere: tuple[int, ...] | None = None
    narrower: Enclosure | None = None

    @cached_property
    def cones(self) -> tuple[Cone, ...]:
        """Those of the inequalities, highest degree first. As sources they come after the matrices."""
        found = (Cone.of(n, g) for n, g in enumerate(self.program.inequalities) if n not in self.scalar)
        return tuple(sorted(filter(None, found), key=lambda cone: -cone.degree))

    def at_order(self, order: int) -> tuple[Program, frozenset[int]]:
        """The program with a cone for each inequality that this order leaves out, and its scalar sources."""
        program, first = self.program, len(self.conditions)
        is_whole = all(g.degree <= 2 * order for g in program.inequalities)
        cones = [] if is_whole else [cone.matrix for cone in self.cones if cone.degree > 2 * order]
        scalar = self.scalar.union(range(first, first + len(cones)))
        return replace(program, matrices=(*program.matrices, *cones)), scalar

    @property
    def enclosure(self) -> Enclosure:
        """The box that ``region`` describes."""
        return self.narrower or self.setting.enclosure

    def narrowed(self, enclosure: Enclosure) -> Presolved:
        """The same program, to be read on a part of its box."""
        radius = np.minimum(self.region.radius, self.setting.frame.reach(enclosure.box))
        return replace(self, narrower=enclosure, region=replace(self.region, radius=radius))

    def value(self, inner: float) -> float:
        return to_float(self.offset + self.unit * rational(inner)) if np.isfinite(inner) else inner

    def inner(self, value: fmpq) -> float:
        return to_float((value - self.offset) / self.unit)


def _constraints(moved: Program) -> tuple[list[Implied], dict[Polynomial, Fact]]:
    """The distinct inequalities and equations that say something; opposite inequalities are an equation."""
    pairs = opposite_pairs(moved.inequalities)
    paired = {number for pair in pairs for number in pair}
    equations = {h: Fact("equation", n) for n, h in enumerate(moved.equations) if h}
    equations |= {moved.inequalities[n]: Fact("inequality", n) for n, _ in pairs if moved.inequalities[n]}
    distinct = {g: n for n, g in enumerate(moved.inequalities) if n not in paired}
    return [
        Implied(g, (Fact("inequality", n),)) for g, n in distinct.items() if g.degree or g.coefficient(()) < 0
    ], equations


def presolve(
    setting: Setting,
    *,
    power: int = 0,
    sphere: tuple[int, ...] | None = None,
    feasibility: bool = False,
    unconstrained: bool = False,
) -> Presolved:
    """With ``feasibility``, the objective is dropped: only a proof that there is no point is wanted.

    If it is ``unconstrained``, the constraints are: only the objective's size is wanted.
    """
    frame, box, whole = setting.frame, setting.box, setting.program
    moved = frame.apply(Program(whole.size, whole.objective.without_hints()) if unconstrained else whole)
    stated, equations = _constraints(moved)
    if setting.states_cutoff and (cutoff := setting.enclosure.cutoff) is not None:
        stated.append(Implied(moved.at_most(cutoff), (Fact("cutoff"),)))
    inequalities = [] if unconstrained else strengthen(stated, list(equations), frame, box)
    weights = [setting.weight(item.polynomial) for item in checkpoints(inequalities)]
    matrix_weights = [weight(*(g for row in matrix for g in row)) for matrix in moved.matrices]
    relations = {h: (fact, setting.weight(h)) for h, fact in equations.items()}

    numerator, denominator = (Polynomial(), ONE) if feasibility else (moved.objective, moved.denominator)
    offset = constant_part(numerator, denominator)
    numerator -= denominator * offset
    objective_weight, denominator_weight = setting.weight(numerator), setting.weight(denominator)
    multiplier = Polynomial({(): 1} | {(j, j): 1 for j in sphere or range(moved.size)}) ** power
    program = Program(
        moved.size,
        numerator * multiplier * objective_weight,
        tuple(item.polynomial * w for item, w in checkpoints(zip(inequalities, weights, strict=True))),
        tuple(h * w for h, (_, w) in relations.items()),
        tuple(
            tuple(tuple(g * w for g in row) for row in checkpoints(m))
            for m, w in zip(moved.matrices, matrix_weights, strict=True)
        ),
        denominator * multiplier * denominator_weight,
    )
    least = to_float((1 if feasibility else setting.denominator_floor()) * denominator_weight)
    conditions = [(item.facts, w) for item, w in zip(inequalities, weights, strict=True)]
    conditions += [((Fact("matrix", n),), w) for n, w in enumerate(matrix_weights)]
    return Presolved(
        setting,
        program,
        frozenset(n for n, item in enumerate(inequalities) if item.scalar),
        tuple(conditions),
        tuple(relations.values()),
        offset,
        denominator_weight / objective_weight,
        objective_weight,
        power,
        feasibility,
        FeasibleRange(frame.reach(box), least, 0 if sphere else 2 * power),
        sphere,
    )
