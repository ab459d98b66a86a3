"""Several measures in one layout.

Each measure gets its own range of variables, and one more as a tag: its moment of x^a is the moment of
``tag * x^a``. The monomial 1 then belongs to no measure, and carries the constants. With that, the
assembly, the solvers and the check are those of polynomial optimization.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from flint import fmpq

from moment_relax.algebra.chebyshev import HIGH_DEGREE, Chebyshev, on_box
from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import ONE, Indices, Monomial, Polynomial, weight
from moment_relax.extraction.atoms import Moments
from moment_relax.frontends.conditioning import Column, conditioned
from moment_relax.frontends.measures.model import Integral, Measure, MomentConstraint
from moment_relax.presolve.presolved import Presolved
from moment_relax.relaxation.cost import estimate
from moment_relax.relaxation.lasserre import lasserre_layout
from moment_relax.relaxation.layout import Block, Layout, RewriteRule, Vanishing
from moment_relax.sdp import Shape

MOMENT_CONSTRAINT = -1
"""The ``clique`` of a block that is a moment inequality; its ``source`` numbers the constraint.
The other localizers have their measure's tag there. A moment equation's ``source`` is its place among
the order's `equations`."""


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

    def ranges(self) -> list[tuple[int, Interval]]:
        """Those of its Chebyshev basis, by the layout's variables."""
        algebra = self.presolved.setting.chebyshev
        listed = algebra.ranges if isinstance(algebra, Chebyshev) else ()
        return [(self.tag + 1 + variable, (low, high)) for variable, low, high in listed]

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

    A value v of the layout stands for ``objective.constant + unit * v``. Where an integrand or the ``order``
    that is asked for has a high degree, and all supports are bounded, the layout is in Chebyshev's basis.
    """

    def __init__(
        self,
        objective: Integral,
        constraints: Sequence[MomentConstraint],
        supports: dict[Measure, Presolved],
        order: int = 0,
    ) -> None:
        self.objective, self.constraints = objective, constraints
        tags = np.cumsum([0, *(presolved.program.size + 1 for presolved in supports.values())]).tolist()
        self.size = tags[-1]
        sources = np.cumsum([len(constraints), *(len(own.relations) for own in supports.values())]).tolist()
        self.parts = {m: Support(own, tags[n], sources[n]) for n, (m, own) in enumerate(supports.items())}
        integrals = [objective, *(constraint.expression for constraint in constraints)]
        degree = max(2 * order, *(p.degree for own in integrals for p in own.integrands.values()))
        is_high = degree >= HIGH_DEGREE and all(own.setting.bounded for own in supports.values())
        self.algebra = on_box(
            dict(chain(*(part.ranges() for part in self.parts.values()))) if is_high else {}
        )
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
        self._equations: dict[int, list[Column]] = {}
        cost = self.form(objective)
        self.objective_weight = weight(cost)
        self._cost, self.unit = cost * self.objective_weight, self.mass_unit / self.objective_weight

    def form(self, integral: Integral) -> Polynomial:
        """The integrals as an element of the algebra in tagged variables, without their constant."""
        moved = (
            self.parts[measure].tagged(p.substitute(self.parts[measure].presolved.setting.frame.images))
            for measure, p in integral.integrands.items()
        )
        return self.algebra.expressed(Polynomial.sum(moved))

    def shape(self, order: int) -> Shape:
        return sum((part.shape(order) for part in self.parts.values()), Shape())

    def equations(self, order: int) -> list[Column]:
        """The moment equations up to twice the order. Each is the sum of the constraints in its direction.

        Given moments of high powers are nearly dependent, so those are combined.
        """
        if order not in self._equations:
            columns = [
                Column(Polynomial.variable(number), row)
                for number, row in enumerate(self._rows)
                if self.constraints[number].is_equation and row and row.degree <= 2 * order + 1
            ]
            self._equations[order] = (
                columns if self.algebra == MONOMIALS else conditioned(columns, is_dense=True)
            )
        return self._equations[order]

    def layout(self, order: int) -> Layout:
        """Constraints of a degree above twice the order are left out. Moment equations come first."""
        equations = [
            Vanishing(own.polynomial, ((),), place)
            for place, own in enumerate(self.equations(order))
            if own.polynomial
        ]
        inequalities = [
            Block(((row,),), ((),), source=number, clique=MOMENT_CONSTRAINT)
            for number, row in enumerate(self._rows)
            if not self.constraints[number].is_equation and row and row.degree <= 2 * order + 1
        ]
        parts = [part.constraints(order) for part in self.parts.values()]
        blocks, vanishing, rules = (tuple(chain(*own)) for own in zip(*parts, strict=True))
        own = Layout(ONE, ONE, blocks, vanishing, rules, order=order).in_basis(self.algebra)
        return replace(
            own,
            objective=self._cost,
            blocks=(*inequalities, *own.blocks),
            vanishing=(*equations, *own.vanishing),
        )
