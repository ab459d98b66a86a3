"""Homogeneous linear equations with rational coefficients: nearby solutions, in floats and exactly."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import cache, cached_property

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg, sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint, checkpoints

RANK = 1e-10
"""A pivot this far below the largest entry of its row is rounding."""

_SAFE_PIVOT = 1 / 16
"""An unknown that occurs in one equation alone is its pivot, if it has this share of the largest entry."""

_ROUNDS = 4
"""Enough for Chebyshev's products in a few variables. An error can grow in each round."""

ExactColumn = Callable[[int], Mapping[int, fmpq]]
"""Gives the entries in a column of a sparse matrix, by their rows."""


class Equations:
    """``matrix @ v = 0``, solved by moving a well-conditioned set of unknowns, the pivots.

    Most equations have one unknown only, or an unknown of their own; and once those are set aside, so may
    others. Only the rest, the core, is factored.

    Args:
        column: Gives the matrix exactly.
        fixed: How many of the first unknowns must not move.
    """

    def __init__(self, matrix: sparse.csr_array, column: ExactColumn, fixed: int = 0) -> None:
        checkpoint()
        self._column = cache(column)
        movable = abs(matrix[:, fixed:]).tocoo()
        sizes = np.zeros(matrix.shape[0])
        np.maximum.at(sizes, movable.row, movable.data)
        sizes[sizes == 0] = 1.0
        self._matrix = sparse.csr_array(sparse.diags_array(1 / sizes) @ matrix)
        rest = self._matrix.tocoo()
        is_lone = (np.bincount(rest.row, minlength=len(sizes)) == 1)[rest.row] & (rest.col >= fixed)
        self._zeros, first = np.unique(rest.col[is_lone], return_index=True)
        is_left = ~np.isin(rest.col, self._zeros) & (rest.col >= fixed)
        rows, columns, values = rest.row[is_left], rest.col[is_left], rest.data[is_left]
        self._own: list[tuple[Indices, Indices, Floats]] = []  # in the order in which they are solved
        for _ in range(_ROUNDS):
            own = np.flatnonzero((np.bincount(columns) == 1)[columns] & (np.abs(values) >= _SAFE_PIVOT))
            own = own[np.argsort(-np.abs(values[own]), kind="stable")]
            own = own[np.unique(rows[own], return_index=True)[1]]
            self._own.insert(0, (rows[own], columns[own], values[own]))
            is_core = ~np.isin(rows, rows[own])
            rows, columns, values = rows[is_core], columns[is_core], values[is_core]
        self._rows, self._columns = self._core(np.unique(rows), np.unique(columns))
        self.independent: Indices = np.sort(
            np.concatenate([rest.row[is_lone][first], *(own[0] for own in self._own), self._rows])
        )
        """A largest independent set of equations."""

    def _core(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
        if not len(rows):
            return rows, columns
        dense = self._matrix[rows][:, columns].toarray()
        triangle, order = linalg.qr(dense, mode="r", pivoting=True)
        order = order[: np.count_nonzero(np.abs(np.diag(triangle)) > RANK)]
        checkpoint()
        if len(order) < len(rows):
            rows = rows[linalg.qr(dense[:, order].T, mode="r", pivoting=True)[1][: len(order)]]
        return rows, columns[order]

    @cached_property
    def _factors(self) -> tuple[Floats, Indices]:
        return linalg.lu_factor(self._matrix[self._rows][:, self._columns].toarray())

    def nearest(self, values: Floats) -> Floats | None:
        """The solution with the same other unknowns, or None if there is none."""
        values = values.copy()
        values[self._zeros] = 0.0
        if len(self._rows):
            missing = (self._matrix @ values)[self._rows]
            values[self._columns] -= linalg.lu_solve(self._factors, missing, check_finite=False)
        for rows, columns, pivots in self._own:
            values[columns] -= (self._matrix @ values)[rows] / pivots
        error = np.abs(self._matrix @ values).max(initial=0.0)
        return values if error <= RANK * np.abs(values).max(initial=0.0) else None

    def exact(self, values: Sequence[fmpq]) -> list[fmpq] | None:
        """As `nearest`, in exact arithmetic. An unknown that is zero and stays so costs nothing."""
        zero, zeros = fmpq(0), set(self._zeros.tolist())
        found, missing = [zero] * len(values), [zero] * self._matrix.shape[0]

        def move(changes: Iterable[tuple[int, fmpq]], solved: Container[int] = ()) -> None:
            for column, change in checkpoints(own for own in changes if own[1]):
                found[column] += change
                for row, value in self._column(column).items():
                    missing[row] = zero if row in solved else missing[row] + value * change

        move((column, value) for column, value in enumerate(values) if column not in zeros)
        rows, columns = self._rows.tolist(), self._columns.tolist()
        if rows:
            core = fmpq_mat([[own.get(row, zero) for row in rows] for own in map(self._column, columns)])
            try:
                changes = core.transpose().solve(fmpq_mat(len(rows), 1, [-missing[row] for row in rows]))
            except ZeroDivisionError:
                return None
            move(zip(columns, changes.entries(), strict=True), solved=set(rows))
        for own in self._own:
            pivots = zip(own[0].tolist(), own[1].tolist(), strict=True)
            move((column, -missing[row] / self._column(column)[row]) for row, column in pivots)
        return None if any(missing) else found
