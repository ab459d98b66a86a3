"""A program as it is seen from one frame: presolved, with its relaxations and its local solver."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import comb
from typing import Any

import numpy as np

from moment_relax.algebra.chebyshev import HIGH_DEGREE
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.permutations import Group
from moment_relax.algebra.polynomial import Floats, to_float
from moment_relax.algebra.twins import Twins
from moment_relax.hierarchy.effort import Effort
from moment_relax.model.program import Program
from moment_relax.points import LocalSolver, Point
from moment_relax.presolve import placement
from moment_relax.presolve.presolved import Presolved, Setting, presolve
from moment_relax.relaxation.cost import basis_size, estimate
from moment_relax.relaxation.lasserre import full_order
from moment_relax.relaxation.plans import (
    INVARIANT_ROWS,
    Plan,
    invariant_plan,
    plans,
    twin_plan,
    whole_matrix_work,
)
from moment_relax.relaxation.remainders import with_remainders
from moment_relax.relaxation.sparsity.correlative import variable_cliques
from moment_relax.relaxation.sparsity.permutations import permutation_group, twin_classes
from moment_relax.runtime.work import Work

FEW_VARIABLES = 30
"""Up to this many, local solves and dense relaxations of low order are cheap enough to use freely."""

DENSE = 12
"""With so few variables, a relaxation is priced as a dense one."""

WORTH_PERMUTATIONS, PERMUTATIONS_GAIN = Work(0.3), 2.0
"""Permutations must save the second factor, in a relaxation that is estimated above the first. A smaller one
is solved as it is, which can also prove the list."""

_ORDERS_IN_MONOMIALS = 3
"""A program of a low degree keeps its monomials for so many more orders, since their squares prove lists."""

_CLEAR = 1e-4
"""A denominator above this share of its terms' size is not near a pole."""


class View:
    """Everything here follows from the arguments, and is only worked out when first asked for."""

    def __init__(self, setting: Setting, effort: Effort, **variant: Any) -> None:
        """``variant`` holds the keywords of `presolve`."""
        self.setting, self.frame, self.variant, self._effort = setting, setting.frame, variant, effort
        self._plans: dict[int, tuple[list[Plan], Iterator[Plan]]] = {}
        self._invariant_plans: dict[int, Plan | None] = {}
        self._invariant_views: dict[Group, View] = {}

    @cached_property
    def presolved(self) -> Presolved:
        return presolve(self.setting, **self.variant)

    @property
    def size(self) -> int:
        return len(self.frame.kept)

    @property
    def full_order(self) -> int:
        """The first order that holds every stated constraint."""
        return full_order(self.setting.program)

    @property
    def is_small(self) -> bool:
        return self.size <= FEW_VARIABLES

    @cached_property
    def scale(self) -> Floats:
        """The size of the frame in each of the program's variables."""
        return self.frame.extent()[1]

    @property
    def variation(self) -> float:
        """The size of the objective's changes over the frame."""
        return min(max(to_float(self.presolved.unit), sys.float_info.min), sys.float_info.max)

    @cached_property
    def is_compact(self) -> bool:
        """Whether the points in the box form a compact set, so that a minimum is attained."""
        return self.setting.bounded and self.setting.denominator_floor() > 0

    @cached_property
    def is_boxed(self) -> bool:
        """Whether the variables without a definition are bounded. The others then grow only at a pole."""
        return self.setting.box.bounds(self.setting.program.undefined)

    def is_clear(self, x: Floats, scale: Floats) -> bool:
        """A guess that a point is on the way neither to infinity nor, at this scale, to a pole."""
        if self.is_compact or not self.is_boxed:
            return self.is_compact
        program, margin = self.setting.program, np.ones(len(x))
        margin[program.undefined] = scale[program.undefined]
        sizes = np.abs(x) + margin
        return all(
            abs(q(x)) > _CLEAR * np.abs(q.term_values(sizes)).sum() for q in program.pole_polynomials()
        )

    def plan(self, order: int, structure: int = 0) -> Plan | None:
        if order not in self._plans:
            (program, scalar), effort = self.presolved.at_order(order), self._effort
            offered = plans(
                program,
                order,
                effort.options.sparsity,
                scalar,
                effort.backend.cost,
                allows_first_order=self.setting.bounded,
            )
            self._plans = {
                order: (
                    [],
                    (self._in_chebyshev(plan) or self._with_remainders(plan, program) for plan in offered),
                )
            }
        known, rest = self._plans[order]
        known += islice(rest, max(structure + 1 - len(known), 0))
        return known[structure] if structure < len(known) else None

    def invariant(self, group: Group) -> View:
        """The one that an `invariant_plan` with this group is of."""
        if group not in self._invariant_views:
            self._invariant_views[group] = View(placement.invariant(self.setting, group), self._effort)
        return self._invariant_views[group]

    def invariant_plan(self, order: int) -> Plan | None:
        """The relaxation that uses permutations of the variables, if that is much quicker than the others."""
        if order not in self._invariant_plans:
            self._invariant_plans[order] = self._invariant_plan(order)
        return self._invariant_plans[order]

    def _invariant_plan(self, order: int) -> Plan | None:
        stated, effort = self.setting.program, self._effort
        if comb(stated.size + order, order) < INVARIANT_ROWS.start or effort.options.sparsity != "auto":
            return None
        if self.variant or not self.setting.box.bounds(range(stated.size)):
            return None
        rows = int(basis_size(stated, order, tuple(range(stated.size))))
        fits = rows in INVARIANT_ROWS
        if rows < INVARIANT_ROWS.start or not (fits or twin_classes(stated)):
            return None
        if (work := self.work(order)) < WORTH_PERMUTATIONS:
            return None
        plan = self._twin_plan(order)
        if fits and (plan is None or plan.work > whole_matrix_work(rows)):
            plan = self._whole_plan(order) or plan
        return plan if plan and PERMUTATIONS_GAIN * plan.work < work else None

    def _twin_plan(self, order: int) -> Plan | None:
        if not (classes := twin_classes(self.setting.program)):
            return None
        twins = Twins(self.setting.program.size, classes, order)
        program, scalar = self.invariant(twins.group).presolved.at_order(order)
        return twin_plan(program, order, scalar, twins, self._effort.backend.cost)

    def _whole_plan(self, order: int) -> Plan | None:
        if (group := permutation_group(self.setting.program)) is None:
            return None
        program, scalar = self.invariant(group).presolved.at_order(order)
        return invariant_plan(program, order, scalar, group, self._effort.backend.cost)

    def work(self, order: int) -> Work:
        """About what an order costs, without the search for its structure that a `plan` takes."""
        program, scalar = self.presolved.at_order(order)
        cliques = (
            [tuple(range(self.size))] if self.size <= DENSE else variable_cliques(program, order, scalar)
        )
        return self._effort.backend.cost(estimate(program, order, cliques, None, scalar)).work

    def _in_chebyshev(self, plan: Plan) -> Plan | None:
        """For a high degree, or a higher order still. Term sparsity is of the monomials alone."""
        is_high = 2 * max(self.full_order, plan.order - _ORDERS_IN_MONOMIALS) >= HIGH_DEGREE
        if not is_high or self.variant or "term" in plan.sparsity or self.setting.chebyshev == MONOMIALS:
            return None
        plain = plan.fallback or plan
        return replace(plain, layout=lambda: plain.layout().in_basis(self.setting.chebyshev))

    def _with_remainders(self, plan: Plan, program: Program) -> Plan:
        """An order that the user names is the textbook's relaxation, with nothing added."""
        is_dense = plan.sparsity in ("none", "symmetry") and self.is_small and self.size > 0
        if not (is_dense and self.setting.bounded) or self._effort.options.order is not None:
            return plan
        return with_remainders(plan, program, self.presolved.region.radius, self._effort.backend.cost)

    @cached_property
    def solver(self) -> LocalSolver:
        return LocalSolver(self.setting.program, *self.frame.extent())

    def refined(self, starts: Iterable[Floats], *, polish: bool, descend: bool) -> Iterator[Point]:
        """Local solves from starts in the frame's coordinates.

        With both methods, a descent follows only where Newton's method does not end at a strict minimizer.
        """
        clock = self._effort.clock
        for start in starts:
            if clock.is_overdue:
                return
            x, found = self.frame.invert(start), []
            if polish and (point := self.solver.polish(x, clock.last_call)):
                found.append(point)
            if (
                descend
                and not (found and found[0].isolated)
                and (point := self.solver.descend(x, clock.last_call))
            ):
                found.append(point)
            yield from found or filter(None, [self.solver.check(x)])


class QuickView(View):
    """Stands in until presolve has run, which on a large program may not be needed, or may not end in time.

    It knows only the objective's size. Whoever offers it must finish, or go on `after_presolve`.
    """

    def __init__(self, setting: Setting, effort: Effort) -> None:
        super().__init__(setting, effort, unconstrained=True)
