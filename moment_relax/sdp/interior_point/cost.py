"""The time and memory of the interior-point method, from the counts of a program."""

from __future__ import annotations

from moment_relax.runtime.work import Work
from moment_relax.sdp.backend import Cost
from moment_relax.sdp.shape import Shape

_OPERATIONS_PER_SECOND = 6e10
"""Dense linear algebra on a small desktop. A fixed rate keeps the choices the same on every machine."""

_ITERATIONS, _CHEAP = (20, 12), 1e9
"""A typical solve: for the first so many operations of an iteration, and for the rest. A costly program gets
correctors and single precision."""

LOOP_PENALTY = 10.0
"""How much slower than dense linear algebra an operation is in a loop over an index pattern."""

_CUBIC_OPERATIONS, _BLOCK_OVERHEAD = 300, 2e5
"""A block's eigenvalues and products, by its size cubed, and the calls that even the smallest one takes."""

_MANY_CLIQUES, _FILL, _MOMENT_WORK = 4, (1.3, 5.0), (Work(1e-4), Work(2.5e-4))
"""From this many cliques on, their fronts are larger than they are; and every moment takes some passes. The
second of each pair is for cliques that equations tie together. `benchmarks/estimates.py` checks them."""

_ENTRY_BYTES, _TERM_BYTES = 400, 24
"""An entry's copies in the iterates and directions, and the exponents of each of its terms, by the order."""


def interior_point_cost(shape: Shape) -> Cost:
    """An iteration builds each block's share of the Schur matrix, and projects and factors each clique's."""
    operations = memory = 0.0
    for size, number, terms, order, term_sparse in shape.blocks:
        passes = 0.5 + (terms if term_sparse and terms > 1 else 0)
        operations += number * (
            LOOP_PENALTY * passes * size**4 + _CUBIC_OPERATIONS * size**3 + _BLOCK_OVERHEAD
        )
        memory += number * size**2 * (_ENTRY_BYTES + _TERM_BYTES * terms * order)
    for moments, free, equations in shape.cliques:
        bound = moments - free
        operations += free**3 / 3 + 2 * free * bound * moments + equations**2 * (moments + equations) / 4
        memory += 8 * (moments**2 + (free**2 + 4 * bound * moments + 2 * equations**2 if bound else 0))
    cheap = min(operations, _CHEAP)
    work = Work((cheap * _ITERATIONS[0] + (operations - cheap) * _ITERATIONS[1]) / _OPERATIONS_PER_SECOND)
    is_sparse = len(shape.cliques) >= _MANY_CLIQUES
    is_tied = is_sparse and bool(shape.links or any(clique.equations for clique in shape.cliques))
    work = (_FILL[is_tied] if is_sparse else 1) * work + _MOMENT_WORK[is_tied] * shape.moments
    return Cost(work.nominal, memory)
