"""Pairs of inequalities that together state an equation."""

from __future__ import annotations

from collections.abc import Sequence

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.runtime.clock import checkpoints


def opposite_pairs(inequalities: Sequence[Polynomial]) -> list[tuple[int, int]]:
    """Pairs (i, j), i < j, in which one inequality is a negative multiple of the other.

    Every nonconstant inequality that has an opposite is in some pair. A repeated inequality is paired
    with the first of its opposites only, so the list is never longer than the input.
    """
    sides: dict[Polynomial, tuple[list[int], list[int]]] = {}
    for index, inequality in enumerate(checkpoints(inequalities)):
        if inequality.degree > 0:
            leading = inequality.terms[max(inequality.terms)]
            sides.setdefault(inequality * (1 / leading), ([], []))[leading > 0].append(index)
    pairs = []
    for negative, positive in sides.values():
        if negative and positive:
            pairs += [(negative[0], index) for index in positive]
            pairs += [(index, positive[0]) for index in negative[1:]]
    return sorted((min(pair), max(pair)) for pair in pairs)
