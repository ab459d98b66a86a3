"""A relaxation of one order, with the next order on some groups of variables (Molzahn and Hiskens, 2015)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from moment_relax.model.program import Program
from moment_relax.relaxation.lasserre import lasserre_layout
from moment_relax.relaxation.layout import NO_CLIQUE, Layout, Vanishing
from moment_relax.relaxation.sparsity.correlative import variable_cliques


def selective_layout(
    program: Program, order: int, groups: Sequence[tuple[int, ...]], scalar: Collection[int]
) -> Layout:
    """Each group follows a clique that holds it, and has the blocks and equations of ``order + 1``."""
    outer, waiting = variable_cliques(program, order, scalar, together=groups), list(groups)
    cliques: list[tuple[int, ...]] = []
    for clique in outer:
        inside = [group for group in waiting if set(group) <= set(clique)]
        cliques += dict.fromkeys([clique, *inside])
        waiting = [group for group in waiting if group not in inside]
    low = lasserre_layout(program, order, outer, None, scalar)
    high = lasserre_layout(program, order + 1, groups, None, scalar)
    numbers = {clique: number for number, clique in enumerate(cliques)}
    raised = [
        replace(item, clique=numbers[groups[item.clique]])
        for item in high.blocks
        if item.clique != NO_CLIQUE and item.source not in scalar
    ]
    covered = {item.source for item in raised} - {None}
    kept = [
        item if item.clique == NO_CLIQUE else replace(item, clique=numbers[outer[item.clique]])
        for item in low.blocks
        if item.source not in covered and not (item.source is None and outer[item.clique] in groups)
    ]
    equations = {item.source: item for item in low.vanishing}
    for item in high.vanishing:
        if any(set(item.equation.support) <= set(group) for group in groups):
            shifts = equations[item.source].shifts if item.source in equations else ()
            equations[item.source] = Vanishing(
                item.equation, tuple(dict.fromkeys(shifts + item.shifts)), item.source
            )
    return replace(
        low,
        blocks=(*kept, *raised),
        vanishing=tuple(equations.values()),
        cliques=tuple(cliques),
        order=order + 1,
    )
