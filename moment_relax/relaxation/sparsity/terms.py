"""Term sparsity: keep only the entries of each block that the program's terms call for.

This is the TSSOS iteration with chordal extensions (Wang, Magron and Lasserre, 2021), and CS-TSSOS
when the layout has several cliques. It may weaken the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from moment_relax.algebra.monomials import Keys, Table, keys, keys_of
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.relaxation.layout import Block, Layout, Vanishing, localizing_matrix
from moment_relax.relaxation.sparsity.chordal import chordal_cliques
from moment_relax.runtime.clock import checkpoint

_ROWS_AT_ONCE = 256
"""So many rows of the largest block are looked up in about a tenth of a second."""


_NEARLY_FULL = 0.3
"""The chordal extension of a large graph with this share of all edges is slow to find, and saves little."""


def _term_keys(localizer: Block) -> Keys:
    return np.concatenate([keys(g.exponents) for row in localizer.constraint for g in row])


def _split(
    localizer: Block, support: Table, known: dict[bytes, list[tuple[int, ...]]]
) -> tuple[list[Block], Keys]:
    """Join two monomials when their entry holds a moment of the support.

    Returns one block for each clique of that graph, and the moments in them. Cliques of variables often
    repeat a graph, so those seen are kept in ``known``.
    """
    basis, terms = localizer.words, _term_keys(localizer)
    single = keys_of(basis)
    linked = np.zeros((len(basis),) * 2, dtype=bool)
    for start in range(0, len(basis), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        for term in terms:
            checkpoint()
            linked[rows] |= support.locate(single[rows, None] + (single + term)) >= 0
    graph = np.packbits(linked).tobytes() + len(basis).to_bytes(4)
    if graph not in known:
        is_full = linked.all() or (len(basis) > _ROWS_AT_ONCE and linked.mean() > _NEARLY_FULL)
        edges = ((i, j) for i, j in np.argwhere(np.triu(linked, 1)).tolist())
        known[graph] = [tuple(range(len(basis)))] if is_full else chordal_cliques(len(basis), edges)
    checkpoint()
    held = np.concatenate([np.add.outer(own := single[list(clique)], own).ravel() for clique in known[graph]])
    blocks = [
        localizing_matrix(
            localizer.constraint, tuple(basis[i] for i in clique), localizer.source, localizer.clique
        )
        for clique in known[graph]
    ]
    return blocks, (np.unique(held)[:, None] + terms).ravel()


def _row_moments(vanishing: Vanishing) -> Keys:
    checkpoint()
    return keys_of(vanishing.shifts)[:, None] + keys(vanishing.equation.exponents)


def _touching(vanishing: Vanishing, support: Table) -> Vanishing:
    hit = support.locate(_row_moments(vanishing)).max(axis=1, initial=-1) >= 0
    return replace(
        vanishing, shifts=tuple(shift for shift, h in zip(vanishing.shifts, hit, strict=True) if h)
    )


def term_sparse(layout: Layout) -> Iterator[tuple[Layout, list[int]]]:
    """The layout after each round of support extension that changes it, and each clique's moment count."""
    polynomials: list[Polynomial] = [layout.objective, layout.normalizer]
    polynomials += [item.equation for item in layout.vanishing] + [rule.equation for rule in layout.rules]
    parts = [keys(polynomial.exponents) for polynomial in polynomials]
    for localizer in layout.blocks:
        parts.append(2 * keys_of(localizer.words) if localizer.source is None else _term_keys(localizer))
    known: dict[bytes, list[tuple[int, ...]]] = {}
    previous = 0
    while True:
        parts = [np.unique(np.concatenate(parts))]
        support = Table(parts[0])
        blocks: list[Block] = []
        moments: list[list[Keys]] = [[] for _ in layout.cliques]
        for localizer in layout.blocks:
            own, held = _split(localizer, support, known)
            blocks += own
            moments[localizer.clique].append(held)
        if (entries := sum(block.size**2 for block in blocks)) == previous:
            return
        vanishing = [_touching(item, support) for item in layout.vanishing]
        distinct = [np.unique(np.concatenate(held)) for held in moments]
        sparser = replace(layout, blocks=tuple(blocks), vanishing=tuple(vanishing), symmetric=False)
        yield sparser, [len(held) for held in distinct]
        parts += distinct + [_row_moments(item).ravel() for item in vanishing]
        previous = entries
