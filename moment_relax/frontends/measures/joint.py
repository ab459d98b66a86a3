"""Several measures in one layout.

Each measure gets its own range of variables, and one more as a tag: its moment of x^a is the moment of
``tag * x^a``. The monomial 1 then belongs to no measure, and carries the constants. A free unknown is a tag
without a measure. With that, the
assembly, the solvers and the check are those of polynomial optimization.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product

import numpy as np
from flint import fmpq

from moment_relax.algebra.chebyshev import HIGH_DEGREE, Chebyshev, on_box
from moment_relax.algebra.intervals import Interval, binary_exponent
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import ONE, Indices, Monomial, Polynomial, to_float, weight
from moment_relax.extraction.atoms import Moments
from moment_relax.frontends.conditioning import Column, conditioned
from moment_relax.frontends.measures.model import Integral, Measure, support_of
from moment_relax.frontends.measures.statement import MomentModel
from moment_relax.presolve.placement import first_setting
from moment_relax.presolve.presolved import Presolved, presolve
from moment_relax.relaxation.cost import estimate
from moment_relax.relaxation.lasserre import lasserre_layout
from moment_relax.relaxation.layout import Block, Layout, RewriteRule, Vanishing
from moment_relax.relaxation.sparsity.correlative import variable_cliques
from moment_relax.runtime.clock import checkpoints
from moment_relax.sdp import Shape

MOMENT_CONSTRAINT = -1
"""The ``clique`` of a block that is a moment inequality; its ``source`` numbers the constraint.
The other localizers have there their measure's tag, plus the number of their own clique. A moment equation's
``source`` is its place among the order's `equations`."""

Cliques = Sequence[tuple[int, ...]]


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

    def owns(self, block: Block) -> bool:
        return self.tag <= block.clique <= self.tag + self.size

    def cliques(self, order: int, rows: Iterable[Polynomial] | None) -> Cliques:
        """Those that hold each of its terms in these rows of the layout; without rows, all its variables."""
        if rows is None or not self.size:
            return [tuple(range(self.size))]
        terms = {self.own(m): 1 for row in rows for m in row.terms if m[:1] == (self.tag,)}
        outline = replace(self.presolved.program, objective=Polynomial(terms))
        return variable_cliques(outline, order, self.presolved.scalar)

    def shape(self, order: int, cliques: Cliques) -> Shape:
        return estimate(self.presolved.program, order, cliques, None, self.presolved.scalar)

    def constraints(
        self, order: int, cliques: Cliques
    ) -> tuple[list[Block], list[Vanishing], list[RewriteRule]]:
        own = lasserre_layout(self.presolved.program, order, cliques, None, self.presolved.scalar)
        blocks = [
            replace(
                item,
                constraint=tuple(tuple(map(self.tagged, row)) for row in item.constraint),
                words=tuple(map(self._moved, item.words)),
                clique=self.tag + max(item.clique, 0),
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

    def __init__(self, model: MomentModel, supports: dict[Measure, Presolved], order: int = 0) -> None:
        self.model, self.objective, self.constraints = model, model.objective, model.constraints
        tags = np.cumsum([0, *(presolved.program.size + 1 for presolved in supports.values())]).tolist()
        sources = np.cumsum(
            [len(self.constraints), *(len(own.relations) for own in supports.values())]
        ).tolist()
        self.parts = {m: Support(own, tags[n], sources[n]) for n, (m, own) in enumerate(supports.items())}
        self.needs_tree = any(support_of(measure).needs_tree for measure in supports)
        degree = max(2 * order, *(p.degree for own in model.integrals for p in own.integrands.values()))
        self.is_bounded = all(own.setting.bounded for own in supports.values())
        is_high = degree >= HIGH_DEGREE and self.is_bounded
        ranges = chain(*(part.ranges() for part in self.parts.values()))
        self.algebra = on_box(dict(ranges) if is_high and not self.needs_tree else {})
        cost, *rows = map(self._form, model.integrals)
        stated = [
            (own.expression, weight(row)) for own, row in zip(self.constraints, rows, strict=True) if row
        ]
        self.mass_unit: fmpq = 1 / weight(*(Polynomial.constant(own.constant * w) for own, w in stated))
        self._unknowns = {
            name: (tag, weight(*(Polynomial.constant(own.unknowns.get(name, 0) * w) for own, w in stated)))
            for tag, name in enumerate(model.unknowns, tags[-1])
        }
        self.size = tags[-1] + len(self._unknowns)
        rows = [
            row + self.of_unknowns(own.expression) + own.expression.constant / self.mass_unit
            for own, row in zip(self.constraints, rows, strict=True)
        ]
        self.weights = [weight(row) for row in rows]
        for table in model.matrices:  # as if its rows and columns were scaled
            roots = [fmpq(2) ** (binary_exponent(self.weights[own[i]]) // 2) for i, own in enumerate(table)]
            for i, j in product(range(len(table)), repeat=2):
                self.weights[table[i][j]] = roots[i] * roots[j]
        self._rows = [row * factor for row, factor in zip(rows, self.weights, strict=True)]
        self._equations: dict[int, list[Column]] = {}
        self.objective_weight = weight(cost := cost + self.of_unknowns(self.objective))
        self._cost, self.unit = cost * self.objective_weight, self.mass_unit / self.objective_weight

    def _form(self, integral: Integral) -> Polynomial:
        """The integrals as an element of the algebra in tagged variables, without constant and unknowns."""
        moved = (
            self.parts[measure].tagged(p.substitute(self.parts[measure].presolved.setting.frame.images))
            for measure, p in integral.integrands.items()
        )
        return self.algebra.expressed(Polynomial.sum(moved))

    def of_unknowns(self, integral: Integral) -> Polynomial:
        listed = ((*self._unknowns[name], value) for name, value in integral.unknowns.items())
        return Polynomial({(tag,): value * unit for tag, unit, value in listed})

    def unknowns_at(self, moments: Moments) -> dict[str, float]:
        return {
            name: float(np.nan_to_num(moments(np.array([[tag]]))[0])) * to_float(unit * self.mass_unit)
            for name, (tag, unit) in self._unknowns.items()
        }

    def _cliques(self, order: int, *, is_sparse: bool) -> list[tuple[Support, Cliques]]:
        rows = [self._cost, *self._rows] if is_sparse else None
        return [(part, part.cliques(order, rows)) for part in self.parts.values()]

    def shape(self, order: int, *, is_sparse: bool = False) -> Shape:
        return sum(
            (part.shape(order, own) for part, own in self._cliques(order, is_sparse=is_sparse)), Shape()
        )

    def plain_equations(self, rows: Sequence[Polynomial]) -> list[Column]:
        """The equations among these rows, which stand for the constraints."""
        numbers = (number for number, own in enumerate(self.constraints) if own.is_equation)
        return [Column(Polynomial.variable(number), rows[number]) for number in numbers]

    def equations(self, order: int) -> list[Column]:
        """The moment equations up to twice the order. Each is the sum of the constraints in its direction.

        Given moments of high powers are nearly dependent, so those are combined.
        """
        if order not in self._equations:
            columns = [
                own for own in self.plain_equations(self._rows) if own.polynomial.degree <= 2 * order + 1
            ]
            self._equations[order] = (
                columns if self.algebra == MONOMIALS else conditioned(columns, is_dense=True)
            )
        return self._equations[order]

    def conditions(
        self, rows: Sequence[Polynomial], equations: Sequence[Column], degree: float = np.inf
    ) -> tuple[list[Block], tuple[Vanishing, ...]]:
        """The moment constraints with these rows, up to a degree. A matrix's source is its first entry."""
        scalars = [((n,),) for n, own in enumerate(self.constraints) if not (own.is_equation or own.is_entry)]
        blocks = [
            Block(
                tuple(tuple(rows[n] for n in row) for row in table),
                ((),),
                None,
                table[0][0],
                MOMENT_CONSTRAINT,
            )
            for table in (*scalars, *self.model.matrices)
            if any(rows[n] for n in chain(*table)) and max(rows[n].degree for n in chain(*table)) <= degree
        ]
        places = enumerate(own.polynomial for own in equations)
        return blocks, tuple(Vanishing(row, ((),), place) for place, row in places if row)

    def layout(self, order: int, *, is_sparse: bool = False) -> Layout:
        """Constraints of a degree above twice the order are left out. Moment equations come first."""
        inequalities, equations = self.conditions(self._rows, self.equations(order), 2 * order + 1)
        parts = [part.constraints(order, own) for part, own in self._cliques(order, is_sparse=is_sparse)]
        blocks, vanishing, rules = (tuple(chain(*own)) for own in zip(*parts, strict=True))
        own = Layout(ONE, ONE, blocks, vanishing, rules, order=order).in_basis(self.algebra)
        return replace(
            own,
            objective=self._cost,
            blocks=(*inequalities, *own.blocks),
            vanishing=(*equations, *own.vanishing),
        )


def in_first_frames(model: MomentModel, order: int = 0) -> JointMeasures:
    """The constraints on the moments tell of a measure's scale too."""
    hints: dict[Measure, list[Polynomial]] = {measure: [] for measure in model.measures}
    for constraint in checkpoints(model.constraints):
        for measure, integrand in constraint.expression.integrands.items():
            hints[measure].append(integrand + constraint.expression.constant)
    return JointMeasures(
        model, {m: presolve(first_setting(support_of(m), hints=hints[m])) for m in hints}, order
    )
