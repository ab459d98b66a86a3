"""The Schur complement ``A^T kron(W, W) A``, built block by block from the Hankel structure."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.threads import cores
from moment_relax.sdp.tiles import clear

_CACHED_ENTRIES = 60_000
"""The NumPy route works on this many doubles at a time, so that they stay in the cache."""

_TINY, _FEW_TERMS = 4, 60
"""Up to this size, and with so few terms in all, a block takes less time than the calls for it."""

_SLOTS_PER_MOMENT, _MANY_SLOTS, _MOMENTS_AT_ONCE = 3, 200, 16
"""With more slots than the first two, a matrix of their pairs costs more than a product for each moment."""


def _pairs(pattern: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """The distinct values of a symmetric pattern, commonest first, and each one's entries in one triangle."""
    left, right = np.triu_indices(len(pattern))
    values, inverse, counts = np.unique(pattern[left, right], return_inverse=True, return_counts=True)
    ranking = np.argsort(-counts, kind="stable")
    order = np.argsort(np.argsort(ranking)[inverse], kind="stable")
    return values[ranking], np.append(0, np.cumsum(counts[ranking])), left[order], right[order]


class Scratch(dict[str, Floats]):
    """Work arrays that all blocks share, since fresh memory costs more than the arithmetic in it."""

    def zeros(self, name: str, rows: int, columns: int, dtype: np.dtype) -> Floats:
        if len(self.get(name, ())) <= rows * columns or self[name].dtype != dtype:
            self[name] = np.empty(rows * columns + 1, dtype)
        array = self[name][: rows * columns].reshape(rows, columns)
        clear(array)
        return array


class TinySchur:
    """The share of all scalars and tiny blocks, by one sparse product. The ``others`` need a `BlockSchur`."""

    def __init__(self, sdp: Sdp, shift: sparse.csr_array) -> None:
        terms = np.diff(shift.indptr[sdp.first_slot])
        is_tiny = (sdp.sizes == 1) | ((sdp.sizes <= _TINY) & (terms <= _FEW_TERMS))
        self.others: list[int] = np.flatnonzero(~is_tiny).tolist()
        entries = np.flatnonzero(np.repeat(is_tiny, sdp.sizes**2))
        self._forms = shift[sdp.slots[entries]]
        self._transposed = self._forms.T.tocsr()
        # Row (a, b) of kron(W, W) holds W[a, c] W[b, d] for each entry (c, d) of the same block.
        block, a, b = (index[entries] for index in sdp.positions)
        sizes, first = sdp.sizes[block], sdp.first_entry[block]
        self._starts = np.append(0, np.cumsum(sizes**2))
        row = np.repeat(np.arange(len(entries)), sizes**2)
        within = np.arange(len(row)) - self._starts[row]
        c, d = np.divmod(within, sizes[row])
        self._columns = row - (entries - first)[row] + within
        self._left, self._right = (first + a * sizes)[row] + c, (first + b * sizes)[row] + d

    def write_to(self, schur: Floats, weights: Floats) -> None:
        """Into a matrix of zeros."""
        if count := len(self._starts) - 1:
            values = weights[self._left] * weights[self._right]
            kronecker = sparse.csr_array((values, self._columns, self._starts), (count, count))
            product = (self._transposed @ (kronecker @ self._forms)).tocoo()
            schur[product.row, product.col] = product.data


class BlockSchur:
    """Adds one block's share to a dense Schur matrix, whose rows are the columns of ``shift``."""

    def __init__(self, sdp: Sdp, shift: sparse.csr_array, number: int, *, compiled: bool) -> None:
        checkpoint()
        first, size = sdp.first_slot[number], sdp.sizes[number]
        forms = shift[first : sdp.first_slot[number + 1]]
        pattern = sdp.slots[sdp.first_entry[number] : sdp.first_entry[number + 1]].reshape(size, size) - first
        self._compiled = compiled
        self._direct = bool((np.diff(forms.indptr) == 1).all() and (forms.data == forms.data[0]).all())
        if self._direct:  # every entry is one moment, so the pattern can point into the Schur matrix
            self._factor, pattern = float(forms.data[0]) ** 2, forms.indices[pattern].astype(np.intp)
        else:
            self._factor, self._moments = 1.0, np.unique(forms.indices).astype(np.intp)
            if (
                not compiled and 2 * len(self._moments) > shift.shape[1]
            ):  # gathering would cost more than the zeros
                self._moments = np.arange(shift.shape[1])
            self._forms = forms.T.tocsr()[self._moments]
        self._rows, self._starts, self._left, self._right = _pairs(pattern)
        self._work = float(size) ** 4
        if not compiled:
            width = shift.shape[1] if self._direct else forms.shape[0]
            entries = np.arange(pattern.size)
            self._sums = sparse.csr_array(
                (np.ones(pattern.size), (pattern.ravel(), entries)), (width, pattern.size)
            )
            self._batches = self._batch(max(1, _CACHED_ENTRIES // pattern.size))

    def _batch(self, length: int) -> list[tuple[Indices, Indices, Indices, Floats]]:
        """The slots in batches with equally many entries, for stacked matrix products."""
        counts, batches = np.diff(self._starts), []
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for start in range(0, len(alike), length):
                chosen = alike[start : start + length]
                own = self._starts[chosen, None] + np.arange(count)
                left, right = self._left[own], self._right[own]
                weights = np.where(left == right, 1.0, 2.0)[:, :, None] * self._factor
                batches.append((self._rows[chosen], left, right, weights))
        return batches

    def _add_rows(self, w: Floats, out: Floats) -> None:
        if self._compiled:
            from moment_relax.sdp.interior_point.kernels import add_pairs

            slots = self._starts, self._left, self._right, self._rows
            cores.share(partial(add_pairs, w, *slots, self._factor, out), self._work)
            return
        for rows, left, right, weights in self._batches:
            checkpoint()
            outer = ((w[left] * weights).mT @ w[right]).reshape(len(rows), -1)
            out[rows] += (self._sums @ outer.T).T

    def add_to(self, schur: Floats, w: Floats, scratch: Scratch) -> None:
        if self._direct:
            self._add_rows(w, schur)
            return
        count, forms, moments = len(self._rows), self._forms, self._moments
        by_slots = scratch.zeros("slots", count, count, w.dtype)
        self._add_rows(w, by_slots)
        if not self._compiled:
            if len(moments) < len(schur):
                schur[np.ix_(moments, moments)] += forms @ (forms @ by_slots).T
            else:
                blas.dgemm(
                    1.0, (forms @ by_slots).T, forms.toarray().T, 1.0, schur.T, trans_a=True, overwrite_c=True
                )
            return
        from moment_relax.sdp.interior_point.kernels import add_product, transposed_product

        half = scratch.zeros("half", count, moments.max(initial=-1) + 1, w.dtype)
        parts = forms.indptr.astype(np.intp), forms.indices.astype(np.intp), forms.data.astype(w.dtype)
        cores.share(partial(transposed_product, *parts, by_slots, moments, half), 4.0 * forms.nnz * count)
        cores.share(partial(add_product, *parts, half, moments, schur), 8.0 * forms.nnz * half.shape[1])


class SchurByMoments:
    """The same for a block with far more slots than moments, by the product ``W A W`` for each moment."""

    def __init__(self, sdp: Sdp, shift: sparse.csr_array, number: int) -> None:
        checkpoint()
        size = int(sdp.sizes[number])
        entries = shift[sdp.slots[sdp.first_entry[number] : sdp.first_entry[number + 1]]].tocoo()
        self._moments, moment = np.unique(entries.col, return_inverse=True)
        (row, column), count = np.divmod(entries.row, size), len(self._moments)
        stacked = sparse.csr_array((entries.data, (moment * size + row, column)), (count * size, size))
        halved = entries.data * np.where(row == column, 1.0, 2.0 * (row < column))
        sums = sparse.csr_array((halved, (moment, entries.row)), (count, size * size))
        sums.eliminate_zeros()
        step = max(_MOMENTS_AT_ONCE, _CACHED_ENTRIES // size**2)
        self._batches = [
            (start, stacked[start * size : (start + step) * size], sums[start:])
            for start in range(0, count, step)
        ]

    def add_to(self, schur: Floats, w: Floats, scratch: Scratch) -> None:
        size, count = len(w), len(self._moments)
        own = scratch.zeros("moments", count, count, w.dtype)
        for start, *parts in self._batches:
            checkpoint()
            stacked, sums = (part.astype(w.dtype, copy=False) for part in parts)
            halves = (stacked @ w).reshape(-1, size, size)  # each A W
            products = w @ np.ascontiguousarray(halves.transpose(1, 2, 0)).reshape(size, -1)
            own[start:, start : start + len(halves)] = sums @ products.reshape(size * size, -1)
        schur[np.ix_(self._moments, self._moments)] += np.tril(own) + np.tril(own, -1).T


def is_by_moments(sdp: Sdp, number: int) -> bool:
    """Whether `SchurByMoments` suits a block, which has then little of a Hankel structure."""
    first, last = sdp.first_slot[number : number + 2]
    moments = np.unique(sdp.shift.indices[sdp.shift.indptr[first] : sdp.shift.indptr[last]])
    return bool(last - first > max(_SLOTS_PER_MOMENT * len(moments), _MANY_SLOTS))
