"""A short cut to squares that are well inside the cone, where a face has plenty of them.

The identity is homogeneous, so if any Gram matrices are definite, some are at least the identity matrix. The
method of Douglas and Rachford looks for those by projections, on the identity and on that shifted cone. It
need not converge: the first iterate that adds up and is definite will do, and that often comes within a few
steps. They cost about as much as one step of an interior-point method.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats
from moment_relax.hierarchy.faces.face import Face, GramTerms
from moment_relax.runtime.clock import checkpoints
from moment_relax.sdp import Sdp
from moment_relax.sdp.program import flatten
from moment_relax.sdp.splitting.affine import AffineSet, Packing
from moment_relax.sdp.subspace import Inconsistent

_STEPS, _RELAXATION = 16, 1.9
"""A program that needs more steps than the first needs hundreds. Each goes the second times as far."""

_INSIDE = 0.05
"""An iterate with no eigenvalue below this, where 1 is aimed at, has room to be rounded."""

_FEW_MOMENTS = 150
"""With so few, the most definite squares take little longer, and round to simpler numbers."""


def is_worth_projecting(face: Face) -> bool:
    """The projection factors a row for each equation and each entry that is a sum of moments. With more of
    those than moments, it would cost more than a Schur matrix."""
    sdp = face.sdp
    coupled = sdp.equations.shape[0] + np.count_nonzero(np.diff(sdp.shift.indptr) > 1)
    return len(sdp.cost) >= max(coupled, _FEW_MOMENTS)


def _homogeneous(face: Face) -> Sdp:
    """The last equation of a program sets something to 1, so it gets a moment of its own."""
    sdp = face.sdp
    return replace(
        sdp,
        cost=np.zeros(len(sdp.cost) + 1),
        equations=sparse.block_diag([sdp.equations, [[1.0]]], "csr"),
        shift=sparse.hstack([sdp.shift, sparse.csr_array((sdp.shift.shape[0], 1))], "csr"),
        weights=face.weights,
    )


def _raised(packing: Packing, packed: Floats) -> Floats:
    """The nearest blocks whose eigenvalues are at least 1."""
    spectra = map(np.linalg.eigh, packing.sdp.stacks(packing.unpack(packed)))
    blocks = [(vectors * np.maximum(values, 1.0)[:, None]) @ vectors.mT for values, vectors in spectra]
    return packing.pack(flatten(blocks))


def _least_eigenvalue(packing: Packing, packed: Floats) -> float:
    return min(np.linalg.eigvalsh(stack).min() for stack in packing.sdp.stacks(packing.unpack(packed)))


def projected_squares(face: Face) -> Iterator[GramTerms]:
    """The iterates that are definite. They add up to zero, or nearly so if a moment is no block's entry."""
    with suppress(np.linalg.LinAlgError, Inconsistent):
        packing = Packing(sdp := _homogeneous(face))
        affine, moments, point = AffineSet(packing), sdp.cost, np.zeros(len(packing.slots))
        point[packing.diagonal] = 1.0
        for _ in checkpoints(range(_STEPS)):
            moments, multipliers = affine.nearest(point, sdp.cost, moments)
            squares = point - affine.blocks(moments)
            if _least_eigenvalue(packing, squares) > _INSIDE:
                yield GramTerms(packing.unpack(squares * packing.weights), multipliers[:-1])
            point = point + _RELAXATION * (_raised(packing, 2 * squares - point) - squares)
