"""Numerical ranks of moment matrices, and the flat extension test (Curto and Fialkow, 1996)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import checkpoint

_SMALL = 1e-4
"""Only an eigenvalue this far below the largest can be a solver's noise."""

_GAP = 1e3
"""A drop by this factor to a small eigenvalue ends the rank."""

_NOISE = 1e-9
"""Without such a drop, eigenvalues count down to this share of the largest."""


def numerical_rank(matrix: Floats) -> int:
    """The number of eigenvalues of a moment matrix that stand out from a solver's noise."""
    checkpoint()
    eigenvalues = np.linalg.eigvalsh(matrix)[::-1]
    if not eigenvalues[0] > 0:
        return 0
    following = np.append(np.maximum(eigenvalues[1:], 0.0), 0.0)
    drops = (following <= _SMALL * eigenvalues[0]) & (following * _GAP <= eigenvalues)
    return int(np.argmax(drops | (following <= _NOISE * eigenvalues[0]))) + 1


def flat_orders(ranks: Sequence[int]) -> list[int]:
    """The truncations t with ``rank M_t = rank M_{t-1}``."""
    return [t for t in range(1, len(ranks)) if ranks[t] == ranks[t - 1]]
