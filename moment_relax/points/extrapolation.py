"""The limit of linearly converging steps, which is how Newton's method approaches a singular point."""

from __future__ import annotations

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.points.arithmetic import largest

MAX_ORDER = 4
"""The longest recurrence that is fitted. Order k stands for k directions with rates of their own."""

RATE_AGREEMENT = 0.03
"""Convergence counts as linear when two successive rates differ by this share of 1 - rate."""

LEAST_RATE, MOST_RATE = 0.3, 0.98
"""At a root of multiplicity m the steps shrink by 1 - 1/m. These rates cover m from 2 to 50."""

SHORT_OF_LIMIT = 1e-3
"""Extrapolation stops this share short of the limit. That keeps the iterate on its line of approach
and off the singular point itself, where derivatives say nothing."""


def remaining_steps(steps: list[Floats]) -> Floats | None:
    """Nearly the sum of all later steps, if the last ones follow a contracting linear recurrence."""
    for order in range(1, min(len(steps) - 2, MAX_ORDER) + 1):
        window = np.array(steps[-order - 2 :])
        if not window[-1].any():
            return None
        window = window / largest(window[-1])
        past = np.vstack([window[:-2].T, window[1:-1].T])
        following = np.concatenate([window[-2], window[-1]])
        if not np.isfinite(past).all():
            return None
        weights = np.linalg.lstsq(past, following)[0]
        rates = np.roots(np.append(1.0, -weights[::-1]))
        slack = 1 - weights.sum()
        fits = largest(past @ weights - following) < RATE_AGREEMENT**order * slack
        if fits and LEAST_RATE < largest(rates) < MOST_RATE:
            return np.cumsum(weights) @ np.array(steps[-order:]) / slack * (1 - SHORT_OF_LIMIT)
    return None
