"""Keeps constraints of too high a degree in a relaxation, where the box makes their high terms small.

Order 2 has no moment for the last term of ``z - z^3 + z^5 / 1000 == 0``, and leaves that equation out. But
where ``|z| <= 1``, that moment is at most that of z^4 in size. With this `limit` as its only constraint, the
equation stays, and loses little: nothing at the centre, and the less the smaller the box is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from moment_relax.algebra.polynomial import Floats, Monomial, Polynomial, rational, times
from moment_relax.exact.remainders import limit
from moment_relax.model.program import Program
from moment_relax.relaxation.layout import NO_CLIQUE, OF_THE_BOX, Layout, Vanishing, localizing_matrix
from moment_relax.relaxation.plans import Plan
from moment_relax.sdp.backend import Cost
from moment_relax.sdp.shape import Blocks, Shape

_SMALL = (1e-3, 3e-2)
"""A remainder may reach this share of what the other terms do: in a constraint, and in its multiples."""

_MOST_MOMENTS = 1.0
"""The moments of the remainders may be this share of the others."""

_PADDING = 1 + 2.0**-10
"""Covers the rounding of the box, here and in the checker."""


def with_remainders(plan: Plan, program: Program, reach: Floats, price: Callable[[Shape], Cost]) -> Plan:
    """A dense plan with the constraints whose remainders are small where ``|z| <= reach``.

    An equation also enters times each variable, which confines the second moments.
    """
    top, reach = 2 * plan.order, reach * _PADDING
    variables: list[Monomial] = [(variable,) for variable in range(program.size)]
    high: dict[Monomial, None] = {}

    def is_kept(constraint: Polynomial, shifts: list[Monomial]) -> bool:
        room = top - len(shifts[0])
        if constraint.degree <= room:
            return False
        sizes, is_high = np.abs(constraint.term_values(reach)), (constraint.exponents >= 0).sum(axis=1) > room
        if not sizes[is_high].sum() <= _SMALL[len(shifts[0])] * sizes[~is_high].sum():
            return False
        new = {times(m, shift): None for m in constraint.terms if len(m) > room for shift in shifts}
        if is_affordable := len(high | new) <= _MOST_MOMENTS * plan.shape.moments:
            high.update(new)
        return is_affordable

    inequalities = {n: g for n, g in enumerate(program.inequalities) if is_kept(g, [()])}
    shifts: dict[int, list[Monomial]] = {n: [()] for n, h in enumerate(program.equations) if is_kept(h, [()])}
    for number, equation in enumerate(program.equations):
        if (number in shifts or equation.degree == top) and is_kept(equation, variables):
            shifts[number] = [(), *variables]
    if not high:
        return plan

    @cache
    def layout() -> Layout:
        plain = plan.layout()
        ruled = {rule.source for rule in plain.rules}
        exact = list(map(rational, reach.tolist()))
        limits = [limit(m, top, exact) + Polynomial({m: sign}) for m in high for sign in (1, -1)]
        return replace(
            plain,
            blocks=(
                *plain.blocks,
                *(localizing_matrix(g, [()], number) for number, g in inequalities.items()),
                *(localizing_matrix(g, [()], OF_THE_BOX, NO_CLIQUE) for g in limits),
            ),
            vanishing=(
                *(item for item in plain.vanishing if item.source not in shifts),
                *(
                    Vanishing(program.equations[n], tuple(own), n)
                    for n, own in shifts.items()
                    if n not in ruled
                ),
            ),
        )

    (unknowns,) = plan.shape.cliques
    more = unknowns._replace(moments=unknowns.moments + len(high), free=unknowns.free + len(high))
    shape = Shape((*plan.shape.blocks, Blocks(1, 2 * len(high), 3, plan.order)), (more,))
    return Plan(plan.order, plan.sparsity, shape, price(shape), layout)
