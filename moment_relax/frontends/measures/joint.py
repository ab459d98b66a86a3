"""Several measures in one layout.

Each measure gets its own range of variables, and one more as a tag: its moment of x^a is the moment of
``tag * x^a``. The monomial 1 then belongs to no measure, and carries the constants. With that, the
assembly, the solvers and the check are those of polynomial optimization.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Indices, Monomial, Polynomial, weight
from moment_relax.extraction.atoms import Moments
from moment_relax.frontends.measures.model import Integral, Measure, MomentConstraint
from moment_relax.presolve.presolved import Presolved
from moment_relax.relaxation.cost import estimate
from moment_relax.relaxation.lasserre import lasserre_layout
from moment_relax.relaxation.layout import Block, Layout, RewriteRule, Vanishing
from moment_relax.sdp import Shape

MOMENT_CONSTRAINT = -1
"""The ``clique`` of a block that is a moment inequality; its ``source`` numbers the constraint.
The other localizers have their measure's tag there. A moment equation's ``source`` is its number too."""


def _tagged_moments(joint: Moments, tag: int, exponents: Indices) -> np.ndarray:
    moved = np.where(exponents >= 0, exponents + tag + 1, -1)
    return joint(np.hstack([np.full((len(moved), 1), tag), moved]))


@dataclass(frozen=True, eq=False)
class Support:
    """One measure's presolved support. Its variable j is the layout's ``tag + 1 + j``.

    The source s of one of its equations is the layout's ``first_source + s``.
    """

    presolved: Presolved
    tag: int
    first_source: int

    @property
    def size(self) -> int:
        return self.presolved.program.size

    def _moved(self, monomial: Monomial) -> Monomial:
        return tuple(self.tag + 1 + variable for variable in monomial)

    def own(self, monomial: Monomial) -> Monomial:
        """A monomial of the layout in the support's variables, without any tag."""
        return tuple(variable - self.tag - 1 for variable in monomial if variable != self.tag)

    def tagged(self, polynomial: Polynomial) -> Polynomial:
        return Polynomial({(self.tag, *self._moved(m)): c for m, c in polynomial.terms.items()})

    def moments(self, joint: Moments) -> Moments:
        return partial(_tagged_moments, joint, self.tag)

    def shape(self, order: int) -> Shape:
        return estimate(self.presolved.program, order, [tuple(range(self.size))], None, self.presolved.scalar)

    def constraints(self, order: int) -> tuple[list[Block], list[Vanishing], list[RewriteRule]]:
        own = lasserre_layout(
            self.presolved.program, order, [tuple(range(self.size))], None, self.presolved.scalar
        )
        blocks = [
            replace(
                item,
                constraint=tuple(tuple(map(self.tagged, row)) for row in item.constraint),
                words=tuple(map(self._moved, item.words)),
                clique=self.tag,
            )
            for item in own.blocks
        ]
        vanishing = [
            Vanishing(
                self.tagged(v.equation), tuple(map(self._moved, v.shifts)), self.first_source + v.source
            )
            for v in own.vanishing
        ]
        rules = [
            RewriteRule(
                Polynomial({self._moved(m): c for m, c in r.equation.terms.items()}),
                self.first_source + r.source,
            )
            for r in own.rules
        ]
        return blocks, vanishing, rules


class JointMeasures:
    """A moment problem in the measures' frames, with masses in a common unit and rows of size 1.

    A value v of the layout stands for ``objective.constant + unit * v``.
    """

    def __init__(
        self, objective: Integral, constraints: Sequence[MomentConstraint], supports: dict[Measure, Presolved]
    ) -> None:
        self.objective, self.constraints = objective, constraints
        tags = np.cumsum([0, *(presolved.program.size + 1 for presolved in supports.values())]).tolist()
        self.size = tags[-1]
        sources = np.cumsum([len(constraints), *(len(own.relations) for own in supports.values())]).tolist()
        self.parts = {m: Support(own, tags[n], sources[n]) for n, (m, own) in enumerate(supports.items())}
        rows = [self.form(constraint.expression) for constraint in constraints]
        masses = [
            abs(c.expression.constant) * weight(row) for c, row in zip(constraints, rows, strict=True) if row
        ]
        self.mass_unit: fmpq = 1 / weight(*map(Polynomial.constant, masses))
        rows = [
            row + c.expression.constant / self.mass_unit for c, row in zip(constraints, rows, strict=True)
        ]
        self.weights = [weight(row) for row in rows]
        self._rows = [row * factor for row, factor in zip(rows, self.weights, strict=True)]
        cost = self.form(objective)
        self.objective_weight = weight(cost)
        self._cost, self.unit = cost * self.objective_weight, self.mass_unit / self.objective_weight

    def form(self, integral: Integral) -> Polynomial:
        """The integrals as a polynomial in tagged variables, without their constant."""
        return Polynomial.sum(
            self.parts[measure].tagged(p.substitute(self.parts[measure].presolved.setting.frame.images))
            for measure, p in integral.integrands.items()
        )

    def shape(self, order: int) -> Shape:
        return sum((part.shape(order) for part in self.parts.values()), Shape())

    def layout(self, order: int) -> Layout:
        """Constraints of a degree above twice the order are left out. Moment equations come first."""
        blocks, vanishing = [], []
        rules: list[RewriteRule] = []
        for number, (constraint, row) in enumerate(zip(self.constraints, self._rows, strict=True)):
            if row and row.degree <= 2 * order + 1:
                if constraint.is_equation:
                    vanishing.append(Vanishing(row, ((),), number))
                else:
                    blocks.append(Block(((row,),), ((),), source=number, clique=MOMENT_CONSTRAINT))
        for part in self.parts.values():
            own = part.constraints(order)
            blocks, vanishing, rules = blocks + own[0], vanishing + own[1], rules + own[2]
        return Layout(self._cost, ONE, tuple(blocks), tuple(vanishing), tuple(rules), order=order)
