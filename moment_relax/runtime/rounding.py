"""The one allowance for rounding, by which a computation in doubles becomes a bound."""

from __future__ import annotations

from typing import Any

UNIT_ROUNDOFF = 2.0**-53
"""The largest relative error of one operation."""

SLACK = 1 + 1e-6
"""Covers the rounding of any sum or product of nonnegative doubles that is used as a bound."""


def error_of(operations: Any) -> Any:
    """The largest error of so many operations in a row, as a share of the sum of their terms' sizes.

    The textbook's bound is n u / (1 - n u) (Higham, 2002, lemma 3.1). This is 2 n u, which also covers the
    rounding of the bound itself.
    """
    return 2 * UNIT_ROUNDOFF * operations
