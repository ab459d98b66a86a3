"""When a relaxation is worth solving by `Folding`. Moment problems and sum-of-squares programs ask this."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from moment_relax.hierarchy.effort import CHEAP, Effort
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.plans import PERMUTATIONS, Plan
from moment_relax.runtime.work import Work
from moment_relax.sdp import Cost, Shape
from moment_relax.sdp.block_diagonal import MOST_ENTRIES
from moment_relax.sdp.folding import Fold, Folding
from moment_relax.sdp.shape import Blocks, Unknowns

WORTH_FOLDING = CHEAP
"""A relaxation that is estimated below this is solved as it is."""

_MOST_WHOLE_ENTRIES = 1e6
"""The proof is of the whole blocks, in exact arithmetic."""

_ENTRY_WORK = Work(3e-5)
"""To build, round and check one entry of those."""


def folded_plan(plan: Plan, effort: Effort) -> Plan | None:
    """The same relaxation at the price that its symmetry allows; None if it has little."""
    whole = sum(own.number * own.size**2 for own in plan.shape.blocks)
    if effort.options.sparsity != "auto" or plan.work < WORTH_FOLDING or whole > _MOST_WHOLE_ENTRIES:
        return None
    layout = cache(plan.layout)
    if (fold := Fold.of(assemble(layout()).sdp)) is None:
        return None
    count, entries = fold.unknowns.count, 2 * fold.entries.count
    if count * entries > MOST_ENTRIES:
        return None
    shape = Shape((Blocks(entries**0.5, 1, 1, plan.order),), (Unknowns(count, count, 0.0),))
    cost = effort.backend.cost(shape)
    return Plan(
        plan.order, PERMUTATIONS, shape, Cost((cost.work + _ENTRY_WORK * whole).nominal, cost.memory), layout
    )


def effort_for(plan: Plan, effort: Effort) -> Effort:
    """With the back end that the plan was priced for."""
    return replace(effort, backend=Folding(effort.backend)) if plan.sparsity == PERMUTATIONS else effort
