"""The Newton system by a sparse factorization, for relaxations with many small blocks."""

from __future__ import annotations

import numpy as np
import qdldl
from scipy import sparse

from moment_relax.polynomial import Floats
from moment_relax.relaxation.sdp import Sdp
from moment_relax.relaxation.subspace import Projection
from moment_relax.solvers.kernels import add_blocks
from moment_relax.solvers.scaling import Scaling
from moment_relax.solvers.system import REGULARIZATIONS, NewtonSystem
from moment_relax.solvers.threads import cores

_EQUATION_SHIFT = 1e-10
"""Relative to each equation's own pivot; it makes redundant equations harmless in any pivot order."""


class SparseSystem(NewtonSystem):
    """Factors the quasi-definite matrix ``[[H, E^T], [E, -shift]]`` of the Schur complement H."""

    def __init__(self, sdp: Sdp, projection: Projection) -> None:
        super().__init__(sdp, projection)
        self._rows = projection.rows
        count = self._count = len(sdp.cost)
        total = count + self._rows.shape[0]
        shift = sdp.shift
        owner = np.repeat(np.arange(len(sdp.sizes)), np.diff(shift.indptr[sdp.first_slot]))
        distinct, local = np.unique(owner * count + shift.indices, return_inverse=True)
        widths = np.bincount(distinct // count, minlength=len(sdp.sizes))
        first_moment = np.cumsum(widths) - widths
        moments = distinct % count
        first_target = np.concatenate([[0], np.cumsum(widths * (widths + 1) // 2)])
        entries = np.empty(first_target[-1], dtype=np.intp)  # column * total + row, above the diagonal
        for width in np.unique(widths):
            alike = np.flatnonzero(widths == width)
            own = moments[first_moment[alike, None] + np.arange(width)]
            larger, smaller = np.tril_indices(width)
            entries[first_target[alike, None] + np.arange(len(larger))] = (
                own[:, larger] * total + own[:, smaller]
            )
        equations = self._rows.tocoo()
        border = (equations.row.astype(np.intp) + count) * total + equations.col
        stored, place = np.unique(
            np.concatenate([entries, border, np.arange(total) * (total + 1)]), return_inverse=True
        )
        targets, border_place, self._diagonal = np.split(place, [len(entries), len(entries) + len(border)])
        self._border = np.bincount(border_place, equations.data, len(stored))
        starts = np.searchsorted(stored, np.arange(total + 1) * total)
        self._matrix = sparse.csc_matrix((self._border.copy(), stored % total, starts), (total, total))
        self._forms = (
            shift.indptr.astype(np.intp), local - first_moment[owner], shift.data, widths, first_target, targets
        )  # fmt: skip
        self._work = float((sdp.sizes.astype(float) ** 4).sum())
        self._solver: qdldl.Solver | None = None

    def _build(self, weights: Floats) -> Floats:
        sdp, shares = self.sdp, []

        def add_share(part: int, parts: int) -> None:
            share = np.zeros(len(self._border))
            blocks = np.arange(part, len(sdp.sizes), parts)
            add_blocks(
                weights, sdp.sizes, sdp.first_entry, sdp.slots, sdp.first_slot, blocks, *self._forms, share
            )
            shares.append((part, share))

        cores.share(add_share, self._work)
        return sum((share for _, share in sorted(shares, key=lambda item: item[0])), self._border)

    def factor(self, scaling: Scaling) -> None:
        self.scaling = scaling
        with self.stage("schur"):
            values = self._build(scaling.weights())
        with self.stage("factorization"):
            own, border = self._diagonal[: self._count], self._diagonal[self._count :]
            diagonal = values[own]
            diagonal[diagonal <= 0] = diagonal.max() * _EQUATION_SHIFT
            values[own] = diagonal * (1 + REGULARIZATIONS[1])
            values[border] = -_EQUATION_SHIFT * (self._rows.multiply(self._rows) @ (1 / diagonal))
            values[border[values[border] == 0]] = -1.0
            self._matrix.data[:] = values
            try:
                if self._solver is None:
                    self._solver = qdldl.Solver(self._matrix, upper=True)
                else:
                    self._solver.update(self._matrix, upper=True)
            except (ValueError, RuntimeError) as error:
                raise np.linalg.LinAlgError(str(error)) from error

    def _invert(self, right_side: Floats) -> Floats:
        assert self._solver is not None
        with self.stage("substitution"):
            padded = np.concatenate([right_side, np.zeros(self._rows.shape[0])])
            return self.subspace.restrict(self._solver.solve(padded)[: self._count])
