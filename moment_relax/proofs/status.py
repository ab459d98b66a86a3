"""The one rule for a status, whatever the kind of problem."""

from __future__ import annotations

import math

from flint import fmpq

from moment_relax.algebra.polynomial import to_float
from moment_relax.model.result import Status
from moment_relax.proofs.gap import Gap


def status_of(
    gap: Gap, lower: fmpq | None, upper: fmpq | None, *, infeasible: bool = False, unbounded: bool = False
) -> Status:
    """What may be claimed of a minimization, from what has been proved of it.

    Args:
        gap: How close the two bounds must be.
        lower: A lower bound of the minimum, if there is one.
        upper: The value of a checked point, if there is one. The result's evidence says how it was checked.
        infeasible: That no point satisfies the constraints.
        unbounded: That feasible points have values below any number.

    Examples:
        >>> print(status_of(Gap(1e-2), fmpq(1000), fmpq(1001)), status_of(Gap(1e-6), fmpq(1000), fmpq(1001)))
        optimal bound
    """
    if unbounded:
        return Status.UNBOUNDED
    if infeasible:
        return Status.INFEASIBLE
    if lower is None or to_float(lower) == -math.inf:
        return Status.UNKNOWN
    # A point that is feasible only within rounding can lie below the bound. It must not do so by much.
    if upper is not None and gap.closed(min(lower, upper), max(lower, upper)):
        return Status.OPTIMAL
    return Status.BOUND
