"""Whole points from what is known on each clique. The cliques have the running intersection property."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from moment_relax.algebra.monomials import products
from moment_relax.algebra.polynomial import Floats
from moment_relax.extraction.atoms import Moments, mean_and_covariance
from moment_relax.runtime.clock import checkpoint

_NOISE_VARIANCE = 1e-6
"""A variance this far below the largest is a solver's noise, on which no other variable should depend."""


def join(
    cliques: Sequence[tuple[int, ...]], atoms: Sequence[Floats], size: int, tolerance: float, most: int
) -> tuple[Floats, bool]:
    """Up to ``most`` points whose part in each clique is one of its atoms, and whether that is all."""
    points, known, whole = np.zeros((1, size)), np.zeros(size, dtype=bool), True
    for clique, own in zip(cliques, atoms, strict=True):
        checkpoint()
        members = np.array(clique, dtype=np.intp)
        shared = known[members]
        distances = np.abs(points[:, None, members[shared]] - own[None, :, shared]).max(axis=2, initial=0.0)
        earlier, chosen = np.nonzero(distances <= tolerance)
        whole = whole and len(earlier) <= most
        points = points[earlier[:most]]
        points[:, members[~shared]] = own[chosen[:most]][:, ~shared]
        known[members] = True
    return points, whole


def sample(
    moments: Moments, cliques: Sequence[tuple[int, ...]], size: int, count: int, random: np.random.Generator
) -> Floats:
    """The mean, and then points from the Gaussian that has the same moments up to degree 2.

    Each clique is drawn given the variables that it shares with the earlier ones. Unknown first moments
    are taken as zero, and unknown covariances too.
    """
    indices = [np.array(clique, dtype=np.intp) for clique in cliques]
    pairs = [products(members[:, None], members[:, None]) for members in indices]
    mean, covariances = mean_and_covariance(moments, size, np.vstack([np.zeros((0, 2), np.intp), *pairs]))
    parts = np.split(np.nan_to_num(covariances), np.cumsum([len(own) for own in pairs], dtype=np.intp))
    offsets, known = np.zeros((count, size)), np.zeros(size, dtype=bool)
    for members, part in zip(indices, parts[:-1], strict=True):
        checkpoint()
        covariance = part.reshape(len(members), len(members))
        old, new = known[members], ~known[members]
        cross = covariance[np.ix_(old, new)]
        gain = (
            np.linalg.pinv(covariance[np.ix_(old, old)], rcond=_NOISE_VARIANCE, hermitian=True) @ cross
            if old.any()
            else cross
        )
        variances, axes = np.linalg.eigh(covariance[np.ix_(new, new)] - cross.T @ gain)
        noise = random.normal(size=(count, len(variances))) * np.sqrt(np.maximum(variances, 0.0))
        offsets[:, members[new]] = offsets[:, members[old]] @ gain + noise @ axes.T
        known[members] = True
    return np.vstack([mean, mean + offsets])
