"""How long a sparse factorization will take. It cannot be interrupted, so that must be known beforehand."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Indices
from moment_relax.runtime.clock import checkpoint, seconds_to_abandon
from moment_relax.runtime.work import Work

_MULTIPLICATION = Work(5e-10)

QUICK_SIZE = 1000
"""A matrix of this order is factored within a fifth of a second, even if it fills in completely."""

_ROUNDS, _FEW_NEIGHBOURS, _HUB = 12, 16, 10
"""In each round, only nodes with few neighbours are eliminated. A hub has this many times the mean number."""


def factorization_work(rows: Indices, columns: Indices, size: int) -> Work:
    """For a symmetric matrix with entries at these places. It errs on the long side.

    Eliminating a node with d neighbours joins them all, for d^2 multiplications. The cheap nodes go first,
    which disposes of chains and trees. The rest is charged as a band, with the hubs as its border.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (size, size))
    graph = graph + graph.T + sparse.eye_array(size, dtype=bool, format="csr")
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        checkpoint()
        degrees = np.diff(graph.indptr)
        ranks = degrees + random.random(len(degrees))
        is_least = ranks == np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
        kept = ~is_least | (degrees > _FEW_NEIGHBOURS)
        if kept.all() or not kept.any():
            break
        links = graph[kept][:, ~kept]
        graph = graph[kept][:, kept] + links @ links.T
    degrees = np.diff(graph.indptr)
    is_hub = degrees > _HUB * degrees.mean()
    graph = graph[~is_hub][:, ~is_hub]
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    graph = graph[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(graph.indices, graph.indptr[:-1])
    hubs = float(is_hub.sum())
    return _MULTIPLICATION * float(((widths + hubs) ** 2).sum() + hubs**3 / 3)


def ends_in_time(matrix: sparse.sparray) -> bool:
    """Whether the factorization of a symmetric matrix is expected to end within the enforced clock."""
    if (size := matrix.shape[0]) <= QUICK_SIZE or seconds_to_abandon() == np.inf:
        return True
    entries = sparse.coo_array(matrix)
    return factorization_work(entries.row, entries.col, size) <= Work(seconds_to_abandon())
