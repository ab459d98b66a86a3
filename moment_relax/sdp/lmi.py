"""A semidefinite program as a plain linear matrix inequality, for other solvers and for files."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.sdp.program import Sdp


@dataclass(frozen=True, eq=False)
class Lmi:
    """Minimize ``offset + cost @ z`` with every block of ``constant + matrix @ z`` positive semidefinite.

    The symmetric blocks have the ascending ``sizes``, and lie whole, row by row, in that flat vector.
    For a problem that maximizes, ``sign`` is -1: the bound is ``sign`` times the minimum.
    """

    offset: float
    cost: Floats
    sizes: Indices
    constant: Floats
    matrix: sparse.csr_array
    sign: int = 1


def plain_lmi(sdp: Sdp, origin: Floats, basis: sparse.csr_array) -> Lmi:
    """The program in the unknowns z of ``y = origin + basis @ z``."""
    return Lmi(
        float(sdp.cost @ origin),
        sdp.cost @ basis,
        sdp.sizes,
        sdp.apply(origin),
        (sdp.shift @ basis)[sdp.slots],
    )


def with_equations(lmi: Lmi, equations: sparse.csr_array) -> Lmi:
    """The inequality with ``equations @ z = (0, ..., 0, 1)`` added, each as two blocks of size 1."""
    right_side = np.zeros(equations.shape[0])
    right_side[-1] = 1
    return replace(
        lmi,
        sizes=np.concatenate([np.ones(2 * len(right_side), dtype=np.intp), lmi.sizes]),
        constant=np.concatenate([-right_side, right_side, lmi.constant]),
        matrix=sparse.vstack([equations, -equations, lmi.matrix], format="csr"),
    )
