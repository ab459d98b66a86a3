"""The Newton system of a tiny program, with all its blocks on the diagonal of one matrix.

At this size the time goes into calls, and not into arithmetic. So each operation is one call for all blocks,
and goes to LAPACK directly. The zeros between the blocks stay exact, so the iterates are the usual ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.interior_point.square_root import SquareRootSystem
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.subspace import Echelon

MOST_JOINED = 32
"""The most rows of all blocks together."""


class _Diagonal:
    """Where the entries of a flat vector lie in the one matrix."""

    def __init__(self, sdp: Sdp) -> None:
        block, row, column = sdp.positions
        first, self.size = (np.cumsum(sdp.sizes) - sdp.sizes)[block], int(sdp.sizes.sum())
        self.rows, self.columns = first + row, first + column
        self.places, self.is_diagonal = self.rows * self.size + self.columns, 1.0 * (row == column)
        self.block_of_row: Indices = np.repeat(np.arange(len(sdp.sizes)), sdp.sizes)

    def matrix(self, flat: Floats) -> Floats:
        whole = np.zeros((self.size, self.size))
        whole.put(self.places, flat)
        return whole


def _checked(*results: Floats) -> tuple[Floats, ...]:
    """What a routine of LAPACK returns, but for its status."""
    if results[-1]:
        raise np.linalg.LinAlgError("the step left the cone")
    return results[:-1]


@dataclass(frozen=True, eq=False)
class JoinedScaling(NesterovTodd):
    """It has one map and one spectrum, which are not stacked."""

    layout: _Diagonal

    @cached_property
    def point(self) -> Floats:
        return self.spectra[0][self.layout.rows] * self.layout.is_diagonal

    @cached_property
    def inverse(self) -> Floats:
        return self.layout.is_diagonal / self.spectra[0][self.layout.rows]

    @cached_property
    def _roots(self) -> Floats:
        return 1 / np.sqrt(self.spectra[0][self.layout.rows] * self.spectra[0][self.layout.columns])

    def scale(self, primal: Floats) -> Floats:
        scaled = self.maps[0].dot(self.layout.matrix(primal)).dot(self.maps[0].T)
        return 0.5 * (scaled + scaled.T).take(self.layout.places)

    def unscale(self, dual: Floats) -> Floats:
        return self.maps[0].T.dot(self.layout.matrix(dual)).dot(self.maps[0]).take(self.layout.places)

    def second_order(self, primal: Floats, dual: Floats) -> Floats:
        layout, (d,) = self.layout, self.spectra
        product = layout.matrix(primal).dot(layout.matrix(dual))
        return (product + product.T).take(layout.places) / (d[layout.rows] + d[layout.columns])

    def extremes(self, direction: Floats) -> tuple[float, float]:
        values, _ = _checked(*lapack.dsyev(self.layout.matrix(direction * self._roots).T, 0))
        return float(values[0]), float(values[-1])

    def moved(self, primal: Floats, dual: Floats) -> JoinedScaling:
        layout = self.layout
        (root,) = _checked(*lapack.dpotrf(layout.matrix(dual), 1))
        squares, vectors = _checked(*lapack.dsyev(root.T.dot(layout.matrix(primal)).dot(root), 1, 1))
        if not squares[0] > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        by_block = layout.block_of_row[np.abs(vectors).argmax(axis=0)].argsort(kind="stable")
        spectrum = np.sqrt(squares[by_block])
        moved = (root.dot(vectors.take(by_block, axis=1)) / np.sqrt(spectrum)).T.dot(self.maps[0])
        return JoinedScaling(self.sdp, [moved], [spectrum], layout)

    def dual_factors(self) -> Floats:
        return (self.maps[0].T * np.sqrt(self.spectra[0])).take(self.layout.places)


class JoinedSystem(SquareRootSystem):
    def __init__(self, sdp: Sdp, echelon: Echelon) -> None:
        super().__init__(sdp, echelon)
        layout, count = _Diagonal(sdp), self.subspace.dimension
        self.scaling = JoinedScaling(sdp, [np.eye(layout.size)], [np.ones(layout.size)], layout)
        whole = np.zeros((layout.size**2, count))
        whole[layout.places] = self._columns
        self._whole, self._packed = whole.reshape(layout.size, -1), layout.places[self._upper]

    def apply(self, free: Floats) -> Floats:
        return self._columns.dot(free)

    def adjoint(self, flat: Floats) -> Floats:
        return flat.dot(self._columns)

    def _scaled_constraints(self) -> Floats:
        (g,), count = self.scaling.maps, self.subspace.dimension
        return (g @ g.dot(self._whole).reshape(*g.shape, count)).reshape(-1, count).take(self._packed, axis=0)
