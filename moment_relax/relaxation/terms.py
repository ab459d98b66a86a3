"""Term sparsity: keep only the entries of each block that the program's terms call for.

This is the TSSOS iteration with chordal extensions (Wang, Magron and Lasserre, 2021), and CS-TSSOS
when the layout has several cliques. It may weaken the bound.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moment_relax.polynomial import Polynomial
from moment_relax.relaxation.chordal import chordal_cliques
from moment_relax.relaxation.layout import Layout, Localizer, Vanishing
from moment_relax.relaxation.monomials import Keys, Table, keys, keys_of


def _term_keys(localizer: Localizer) -> Keys:
    return np.concatenate([keys(g.exponents) for row in localizer.matrix for g in row])


def _split(localizer: Localizer, support: Table) -> list[Localizer]:
    """Join two monomials when their entry holds a moment of the support; one block for each clique."""
    basis = localizer.basis
    single = keys_of(basis)
    left, right = np.triu_indices(len(basis), 1)
    pairs = single[left] + single[right]
    linked = np.zeros(len(pairs), dtype=bool)
    for term in _term_keys(localizer):
        linked |= support.locate(pairs + term) >= 0
    if linked.all():
        return [localizer]
    cliques = chordal_cliques(len(basis), zip(left[linked].tolist(), right[linked].tolist(), strict=True))
    return [replace(localizer, basis=tuple(basis[place] for place in clique)) for clique in cliques]


def _row_moments(vanishing: Vanishing) -> Keys:
    return keys_of(vanishing.shifts)[:, None] + keys(vanishing.equation.exponents)


def _touching(vanishing: Vanishing, support: Table) -> Vanishing:
    hit = (support.locate(_row_moments(vanishing)) >= 0).any(axis=1)
    return replace(
        vanishing, shifts=tuple(shift for shift, h in zip(vanishing.shifts, hit, strict=True) if h)
    )


def block_moments(localizer: Localizer) -> Keys:
    """The keys of the moments in a block, with repetitions."""
    single = keys_of(localizer.basis)
    return ((single[:, None] + single).reshape(-1, 1) + _term_keys(localizer)).ravel()


def term_sparse(layout: Layout, steps: int) -> Layout:
    """The layout after this many rounds of support extension."""
    polynomials: list[Polynomial] = [layout.objective, layout.normalizer]
    polynomials += [item.equation for item in (*layout.vanishing, *layout.rules)]
    parts = [keys(polynomial.exponents) for polynomial in polynomials]
    for localizer in layout.localizers:
        parts.append(2 * keys_of(localizer.basis) if localizer.source is None else _term_keys(localizer))
    blocks, vanishing = list(layout.localizers), list(layout.vanishing)
    for step in range(steps):
        if step:
            parts += [block_moments(block) for block in blocks]
            parts += [_row_moments(item).ravel() for item in vanishing]
        support = Table(np.unique(np.concatenate(parts)))
        blocks = [part for localizer in layout.localizers for part in _split(localizer, support)]
        vanishing = [_touching(item, support) for item in layout.vanishing]
    return replace(layout, localizers=tuple(blocks), vanishing=tuple(vanishing), symmetric=False)
