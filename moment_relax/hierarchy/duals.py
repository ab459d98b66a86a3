"""Gets the best proved bound out of a solved relaxation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import short_above
from moment_relax.algebra.polynomial import rational, to_float
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.effort import Effort
from moment_relax.presolve.bounds import enclose
from moment_relax.presolve.presolved import Presolved
from moment_relax.proofs.floating import CheckedDual, check_dual, needed_margin
from moment_relax.proofs.gap import Gap

_SMALL_LOSS, _ERRORS = 1e-11, 30.0
"""A bound that loses only the first to its residual, or the second times the solver's error, is left
alone."""

_OF_THE_TOLERANCE, _OF_THE_GAP = 0.5, 1e-3
"""Nor is it worth another solve to win back these shares of the tolerance, or of the gap that is left."""

LEAST_MARGIN, SAFETY = 1e-13, 10.0
"""A margin is the second times what the last residual needed, and at least the first."""

_MARGINS_TRIED = 2

_ROOMY = 1.5
"""A box that reaches beyond this many scales makes a residual costly."""

_ABOVE = fmpq(1, 1000)
"""A box for a relaxation's value takes in this share of the objective's variation above it."""


def checked(
    presolved: Presolved, attempt: Attempt, effort: Effort, goal: float | None, gap: Gap
) -> tuple[Attempt, CheckedDual | None]:
    """The check of the dual solution as it is; and while that loses much: in a box for its own value,
    corrected, and solved again with a margin.

    Args:
        goal: The best value known, in the presolved program's terms.
        gap: A loss is small beside what this allows.
    """

    def loss(dual: CheckedDual | None) -> float:
        if dual is None or dual.lower_bound is None or attempt.solution.multipliers is None:
            return np.inf if dual is None else 0.0
        return float(attempt.solution.multipliers[-1]) - to_float(dual.lower_bound)

    assembly, estimate = attempt.assembly, attempt.estimate
    best, small = (
        check_dual(presolved, assembly, attempt.solution),
        max(_SMALL_LOSS, _ERRORS * min(attempt.solution.accuracy, 1.0)),
    )
    if loss(best) <= small:
        return attempt.released(), best
    if estimate is not None and goal is None and (narrowed := _below(presolved, estimate)) is not presolved:
        presolved, best = narrowed, min(best, check_dual(narrowed, assembly, attempt.solution), key=loss)
        if loss(best) <= small:
            return attempt.released(), best
    latest, margin, attempt = attempt.restored(), 0.0, attempt.released()
    best = min(best, check_dual(presolved, assembly, latest.solution), key=loss)
    if estimate is None or not np.isfinite(presolved.value(estimate)):
        return attempt, best
    if presolved.feasibility or attempt.solution.moments is None:
        return attempt, best
    gap = replace(gap, variation=min(gap.variation, to_float(presolved.unit)))
    allowed = to_float(rational(gap.allowed(presolved.value(estimate))) / presolved.unit)
    small = max(small, _OF_THE_TOLERANCE * allowed, 0.0 if goal is None else _OF_THE_GAP * (goal - estimate))
    trace = sum(np.trace(part.matrices[-1]) for part in attempt.truncations if part.matrices)
    for _ in range(_MARGINS_TRIED):
        margin = max(LEAST_MARGIN, SAFETY * needed_margin(presolved, assembly, latest.solution, margin))
        if loss(best) <= small or not SAFETY * margin * trace < loss(best) or effort.clock.left <= 0:
            break
        latest = attempt.with_margin(margin, effort)
        if (dual := check_dual(presolved, assembly, latest.solution, margin)) is not None:
            return attempt, min(best, dual, key=loss)
    return attempt, best


def _below(presolved: Presolved, estimate: float) -> Presolved:
    """Read on the points whose value is at most a little above the estimate: the others are no threat."""
    if (
        presolved.feasibility
        or presolved.setting.states_cutoff
        or presolved.region.radius.max(initial=0) <= _ROOMY
    ):
        return presolved
    cutoff = short_above(presolved.offset + presolved.unit * rational(estimate), presolved.unit * _ABOVE)
    enclosure = enclose(presolved.setting.program, cutoff, presolved.enclosure)
    return presolved if enclosure.box.empty else presolved.narrowed(enclosure)
