"""Removes the monomials that no certificate can use.

If a moment costs nothing and occurs only on diagonals, always with one sign, then those diagonal
entries of the Gram matrices are zero, and so are their rows. Without constraints, repeating this
leaves at most the lattice points of half the Newton polytope (Loefberg, 2009; with constraints, Waki
and Muramatsu, 2011). The exact bound is unchanged, but rounding can no longer pass for a certificate.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from moment_relax.relaxation.assembly import Assembly, assemble
from moment_relax.relaxation.layout import Layout
from moment_relax.runtime.clock import checkpoint


def reduce_faces(assembly: Assembly) -> Assembly | None:
    """The smaller relaxation, or None if its terms alone show that it gives no bound."""
    if (layout := reduced_layout(assembly)) is None:
        return None
    return assembly if layout is assembly.layout else assemble(layout)


def reduced_layout(assembly: Assembly) -> Layout | None:
    """That of `reduce_faces`."""
    sdp, layout = assembly.sdp, assembly.layout
    if any(item.transform is not None for item in layout.blocks):
        return layout
    count = len(sdp.cost)
    first_row = np.concatenate([[0], np.cumsum(sdp.sizes)])
    block, row, column = sdp.positions
    entries = sdp.shift[sdp.slots].tocoo()
    rows, columns = ((first_row[block] + index)[entries.row] for index in (row, column))
    plain = np.array([len(localizer.constraint) == 1 for localizer in layout.blocks], dtype=bool)
    diagonal = (rows == columns) & plain[block[entries.row]]
    equations = sdp.equations.tocoo()
    normalizing = equations.row == equations.shape[0] - 1
    kept, kept_equations = np.ones(first_row[-1], dtype=bool), np.ones(equations.shape[0], dtype=bool)

    def occurs(selection: np.ndarray) -> np.ndarray:
        return np.bincount(entries.col[selection], minlength=count) > 0

    while True:
        checkpoint()
        live, live_equations = kept[rows] & kept[columns], kept_equations[equations.row]
        off = occurs(live & ~diagonal)
        can_add, can_subtract = (
            off | occurs(live & (entries.data > 0)),
            off | occurs(live & (entries.data < 0)),
        )
        in_equations = np.bincount(equations.col[live_equations], minlength=count)
        if ((in_equations == 0) & (((sdp.cost > 0) & ~can_add) | ((sdp.cost < 0) & ~can_subtract))).any():
            return None
        one_sided = (sdp.cost == 0) & (in_equations == 0) & (can_add != can_subtract)
        lonely = (sdp.cost == 0) & (in_equations == 1) & ~can_add & ~can_subtract
        dead = rows[live & one_sided[entries.col]]
        dead_equations = equations.row[live_equations & lonely[equations.col] & ~normalizing]
        if not len(dead) and not len(dead_equations):
            break
        kept[dead], kept_equations[dead_equations] = False, False
    if kept.all() and kept_equations.all():
        return layout

    blocks = [
        replace(localizer, words=tuple(compress(localizer.words, kept[start:])))
        for localizer, start in zip(layout.blocks, first_row[:-1], strict=True)
    ]
    starts = np.cumsum([0, *(len(item.shifts) for item in layout.vanishing)])
    vanishing = [
        replace(item, shifts=tuple(compress(item.shifts, kept_equations[start:])))
        for item, start in zip(layout.vanishing, starts[:-1], strict=True)
    ]
    return replace(layout, blocks=tuple(blocks), vanishing=tuple(vanishing))
