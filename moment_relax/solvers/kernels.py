"""Compiled loops for the Schur complement. Only large programs import this module.

For one block with scaling W, slots u and v have the Schur entry

    h[u, v] = sum over entries (a, b) of u and (c, d) of v of W[a, c] W[b, d],

so a row costs a few symmetric rank-2 updates and one pass over the block's index pattern. The loops
release the interpreter lock; ``part`` of ``parts`` says which share of the rows is the caller's.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from moment_relax.polynomial import Floats, Indices

_compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")


@_compiled
def _add_row(
    w: Floats, pattern: Indices, left: Indices, right: Indices, factor: float, line: Floats, row: Floats
) -> None:
    """Add ``factor * h[u, :]`` to ``row``, where u has the entries (left, right) on or above the diagonal."""
    size, count = len(w), len(left)
    for c in range(size):
        length = c + 1
        line[:length] = 0.0
        for k in range(0, count, 2):
            other = min(k + 1, count - 1)
            a, b, e, f = w[left[k]], w[right[k]], w[left[other]], w[right[other]]
            first = factor if left[k] == right[k] else 2 * factor
            second = 0.0 if other == k else factor if left[other] == right[other] else 2 * factor
            ac, bc, ec, fc = first * a[c], first * b[c], second * e[c], second * f[c]
            for d in range(length):
                line[d] += ac * b[d] + bc * a[d] + ec * f[d] + fc * e[d]
        line[c] *= 0.5
        places = pattern[c]
        for d in range(length):
            row[places[d]] += line[d]


@_compiled
def add_rows(
    w: Floats, pattern: Indices, starts: Indices, left: Indices, right: Indices, rows: Indices,
    factor: float, out: Floats, part: int, parts: int,
) -> None:  # fmt: skip
    """Add ``factor * h[u, :]`` to ``out[rows[u]]`` for each slot u; ``pattern`` names the columns."""
    line = np.empty(len(w))
    for u in range(part, len(rows), parts):
        own = slice(starts[u], starts[u + 1])
        _add_row(w, pattern, left[own], right[own], factor, line, out[rows[u]])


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
    """Write ``(sparse @ dense).T`` to the columns ``rows`` of ``out``, in strips that stay in the cache."""
    strip = np.empty(32)
    for first in range(32 * part, dense.shape[1], 32 * parts):
        width = min(32, dense.shape[1] - first)
        for i in range(len(rows)):
            strip[:] = 0.0
            for k in range(starts[i], starts[i + 1]):
                value, source = values[k], dense[columns[k], first:]
                for j in range(width):
                    strip[j] += value * source[j]
            for j in range(width):
                out[first + j, rows[i]] = strip[j]


@_compiled
def add_blocks(
    weights: Floats, sizes: Indices, first_entry: Indices, slots: Indices, first_slot: Indices, blocks: Indices,
    starts: Indices, columns: Indices, values: Floats, first_moment: Indices, places: Indices, out: Floats,
) -> None:  # fmt: skip
    """Add the Schur matrices of many small blocks to ``out``.

    The slots' linear forms (``starts``, ``columns``, ``values``) number each block's own moments, and
    ``places[first_moment[b]:]`` gives their rows in ``out``.
    """
    for block in blocks:
        size, first, entry = sizes[block], first_slot[block], first_entry[block]
        count, own = first_slot[block + 1] - first, places[first_moment[block] : first_moment[block + 1]]
        w, pattern = weights[entry:], slots[entry:]
        schur, line = np.zeros((count, count)), np.empty(len(own))
        for a in range(size):
            for b in range(a + 1):
                row, factor = schur[pattern[a * size + b] - first], 1.0 if a == b else 2.0
                wa, wb = w[a * size :], w[b * size :]
                for c in range(size):
                    ac, bc, targets = factor * wa[c], factor * wb[c], pattern[c * size :]
                    for d in range(c):
                        row[np.uintp(targets[d] - first)] += ac * wb[d] + bc * wa[d]
                    row[targets[c] - first] += ac * wb[c]
        for u in range(count):
            line[:] = 0.0
            for v in range(count):
                for k in range(np.uintp(starts[first + v]), np.uintp(starts[first + v + 1])):
                    line[np.uintp(columns[k])] += schur[u, v] * values[k]
            for k in range(starts[first + u], starts[first + u + 1]):
                row, value = out[own[columns[k]]], values[k]
                for j in range(len(own)):
                    row[np.uintp(own[j])] += value * line[j]
