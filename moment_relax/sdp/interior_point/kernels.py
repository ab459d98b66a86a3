"""Compiled loops for the Schur complement. Only large programs import this module.

For one block with scaling W, slots u and v have the Schur entry

    h[u, v] = sum over entries (a, b) of u and (c, d) of v of W[a, c] W[b, d],

and by symmetry an eighth of these products is enough. The loops release the interpreter lock;
``part`` of ``parts`` says which share of the work is the caller's.
"""

from __future__ import annotations

import numpy as np

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.compilation import compiler, within_the_limit

_compiled = compiler(nogil=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")


_CHUNK = 192
"""Entries taken at a time: long enough for vector instructions, and their columns of W stay in the cache."""

_LINE, _STRIP = 16, 256
"""The rows and the columns of a product that are summed at a time. The rows become one cache line."""


@within_the_limit
@_compiled
def add_pairs(
    w: Floats, starts: Indices, left: Indices, right: Indices, rows: Indices, factor: float, out: Floats,
    part: int, parts: int,
) -> None:  # fmt: skip
    """Add ``factor * h[u, v]`` to ``out[rows[u], rows[v]]`` for all slots.

    Slot u has the entries (left, right)[starts[u]:starts[u + 1]] on or above the diagonal, and slots
    with more entries come first. A chunk of slots v lies in layers, with the k-th entry of each in layer k.
    """
    size, count = len(w), len(rows)
    longest = max(_CHUNK, 4 * (starts[1] - starts[0])) + 8  # an odd number of cache lines spreads the rows
    p, q = np.empty((size, longest), w.dtype), np.empty((size, longest), w.dtype)
    line = np.empty(longest, w.dtype)
    first, chunk = 0, -1
    while first < count:
        layers = starts[first + 1] - starts[first]
        width, chunk = min(max(4, _CHUNK // layers), count - first), chunk + 1
        length, end = np.uintp(layers * width), first + width
        if chunk % parts == part:
            for f in range(layers * width):
                v = first + f % width
                entry = min(starts[v] + f // width, starts[v + 1] - 1)
                c, d = left[entry], right[entry]
                weight = 0.0 if entry != starts[v] + f // width else factor / 2 if c == d else factor
                for a in range(size):
                    p[a, f], q[a, f] = weight * w[c, a], w[d, a]
            lanes, columns = np.uintp(width), rows[first:end]
            for u in range(first, count):
                for k in range(length):
                    line[k] = 0.0
                for own in range(starts[u], starts[u + 1]):
                    i, j = np.uintp(left[own]), np.uintp(right[own])
                    twice = w.dtype.type(1 if i == j else 2)
                    for k in range(length):
                        line[k] += twice * (p[i, k] * q[j, k] + q[i, k] * p[j, k])
                for layer in range(1, layers):
                    offset = np.uintp(layer * width)
                    for k in range(lanes):
                        line[k] += line[offset + k]
                row = np.uintp(rows[u])
                for k in range(lanes):
                    out[row, np.uintp(columns[k])] += line[k]
                if u >= end:
                    for k in range(lanes):
                        out[np.uintp(columns[k]), row] += line[k]
        first = end


@within_the_limit
@_compiled
def add_product(
    starts: Indices,
    columns: Indices,
    values: Floats,
    dense: Floats,
    rows: Indices,
    out: Floats,
    part: int,
    parts: int,
) -> None:
    """Add the rows of ``sparse @ dense`` to ``out[rows]``."""
    width = dense.shape[1]
    for i in range(part, len(rows), parts):
        row = out[rows[i]]
        for k in range(starts[i], starts[i + 1]):
            value, source = values[k], dense[columns[k]]
            for j in range(width):
                row[j] += value * source[j]


@within_the_limit
@_compiled
def transposed_product(
    starts: Indices,
    columns: Indices,
    values: Floats,
    dense: Floats,
    rows: Indices,
    out: Floats,
    part: int,
    parts: int,
) -> None:
    """Write ``(sparse @ dense).T`` to the columns ``rows`` of ``out``, in tiles that stay in the cache."""
    tile = np.empty((_LINE, _STRIP + _LINE), out.dtype)
    for top in range(_LINE * part, len(rows), _LINE * parts):
        height = np.uintp(min(_LINE, len(rows) - top))
        places = rows[top:]
        for first in range(0, dense.shape[1], _STRIP):
            width, left = np.uintp(min(_STRIP, dense.shape[1] - first)), np.uintp(first)
            for i in range(height):
                for j in range(width):
                    tile[i, j] = 0.0
                for k in range(starts[top + np.intp(i)], starts[top + np.intp(i) + 1]):
                    value, source = values[k], np.uintp(columns[k])
                    for j in range(width):
                        tile[i, j] += value * dense[source, left + j]
            for j in range(width):
                for i in range(height):
                    out[left + j, np.uintp(places[i])] = tile[i, j]


@within_the_limit
@_compiled
def add_blocks(
    weights: Floats, sizes: Indices, first_entry: Indices, slots: Indices, first_slot: Indices,
    blocks: Indices, starts: Indices, columns: Indices, values: Floats, first_moment: Indices,
    places: Indices, out: Floats,
) -> None:  # fmt: skip
    """Add the Schur matrices of many small blocks to ``out``.

    The slots' linear forms (``starts``, ``columns``, ``values``) number each block's own moments, and
    ``places[first_moment[b]:]`` gives their rows in ``out``.
    """
    most = sizes[blocks].max() ** 2 if len(blocks) else 0
    targets, scales = np.empty(most, np.uintp), np.empty(most)
    for block in blocks:
        size, first, entry = sizes[block], first_slot[block], first_entry[block]
        count, own = first_slot[block + 1] - first, places[first_moment[block] : first_moment[block + 1]]
        w, pattern = weights[entry:], slots[entry : entry + size * size]
        is_direct = True  # if every slot is one moment, its entries go straight to their places
        for slot in range(first, first + count):
            is_direct &= starts[slot + 1] - starts[slot] == 1
        for f, slot in enumerate(pattern):
            targets[f] = own[columns[starts[slot]]] if is_direct else slot - first
            scales[f] = values[starts[slot]] if is_direct else 1.0
        schur = out if is_direct else np.zeros((count, count))
        for a in range(size):
            for b in range(a + 1):
                row, factor = schur[targets[a * size + b]], scales[a * size + b] * (1.0 if a == b else 2.0)
                wa, wb = w[a * size :], w[b * size :]
                for c in range(size):
                    ac, bc, to, by = factor * wa[c], factor * wb[c], targets[c * size :], scales[c * size :]
                    for d in range(np.uintp(c)):
                        row[to[d]] += by[d] * (ac * wb[d] + bc * wa[d])
                    row[to[c]] += by[c] * ac * wb[c]
        if is_direct:
            continue
        line = np.empty(len(own))
        for u in range(count):
            line[:] = 0.0
            for v in range(count):
                for k in range(np.uintp(starts[first + v]), np.uintp(starts[first + v + 1])):
                    line[np.uintp(columns[k])] += schur[u, v] * values[k]
            for k in range(starts[first + u], starts[first + u + 1]):
                row, value = out[own[columns[k]]], values[k]
                for j in range(len(own)):
                    row[np.uintp(own[j])] += value * line[j]


@within_the_limit
@_compiled
def add_triangle(upper: Floats, places: Indices, out: Floats) -> None:
    """Add the symmetric matrix with this upper triangle to these rows and columns of ``out``."""
    for i in range(len(places)):
        row, source = out[places[i]], upper[i]
        for j in range(i):
            row[np.uintp(places[j])] += upper[j, i]
        for j in range(i, len(places)):
            row[np.uintp(places[j])] += source[j]


def load() -> None:
    """Load each loop now, or compile it if this is its first use on this machine."""
    none, one, nothing, matrix = (
        np.zeros(0, np.intp),
        np.arange(2, dtype=np.intp),
        np.zeros(0),
        np.zeros((2, 2)),
    )
    for precision in (np.float64, np.float32):
        values: Floats = nothing.astype(precision)
        square: Floats = matrix.astype(precision)
        add_pairs(square, one, none, none, none, 1.0, square, 0, 1)
        for product in (add_product, transposed_product):
            product(none, none, values, square, none, square, 0, 1)
    add_triangle(matrix, none, matrix)
    add_blocks(nothing, none, none, none, none, none, none, none, nothing, none, none, matrix)
