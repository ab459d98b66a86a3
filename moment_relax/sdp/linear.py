"""Linear programs in HiGHS. Its answers are only guesses, which `proofs.boxes` checks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.work import NO_WORK, Work
from moment_relax.sdp.fill import ends_in_time
from moment_relax.sdp.highs import aside, new_highs, run
from moment_relax.sdp.subspace import factored

_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}
_DUAL, _PRIMAL = 1, 4

_NOISE = 1e-13
"""A multiplier of a scaled row below this share of the largest is rounding."""

_NEARLY, _SHIFT = 1e-8, 1e-13
"""A reduced cost below the first is meant to be 0. The second keeps the system that makes it so definite."""

_LEANING = 3e-11
"""A column with one bound gets this cost towards its open side. What the multipliers leave of it then has the
harmless sign, rounding or not."""

_SPARSE_SOLVES = 8

_CALL_WORK, _ENTRY_WORK, _PIVOT_WORK, _PIVOT_ROW_WORK = Work(3e-4), Work(4e-7), Work(5e-6), Work(6e-8)
"""For a call and each entry, and for a pivot and each row."""


class Vertex(NamedTuple):
    """An optimal ``point`` with the rows' ``multipliers``; or without a point, a ray that shows there is
    none."""

    point: Floats | None
    multipliers: Floats | None
    is_unbounded: bool = False


class LinearSolver:
    """Solves programs with one pattern: ``constants + A w >= 0``, or == 0 for an equation, on a box."""

    def __init__(self, starts: Indices, columns: Indices, is_equation: np.ndarray, count: int) -> None:
        most_pivots = 1000 + 20 * (count + len(is_equation))
        self._highs = new_highs(_OPTIONS | {"simplex_iteration_limit": most_pivots})
        self._starts, self._columns, self._is_equation = starts, columns, is_equation
        self._pattern = starts.astype(np.int32), columns.astype(np.int32)
        self._rows = np.repeat(np.arange(len(is_equation)), np.diff(starts))
        self._kinds = np.zeros(count, dtype=np.int32)
        self._cost: int | None = None
        self.work = NO_WORK

    def load(
        self,
        values: Floats,
        constants: Floats,
        box: tuple[Floats, Floats],
        centre: Floats,
        scale: Floats,
        basis: Any,
    ) -> None:
        """HiGHS gets the program in units of the scale around the centre, which suit a small box too."""
        rows, columns, count = self._rows, self._columns, len(constants)
        scaled = values * scale[columns]
        constants = constants + np.bincount(rows, values * centre[columns], count)
        sizes = np.maximum.reduceat(np.abs(scaled), self._starts[:-1]) if count else constants
        sizes = np.maximum(sizes, 1e-6 * np.bincount(rows, np.abs(values * centre[columns]), count))
        self._weights = 1 / np.where(sizes > 0, sizes, np.abs(constants) + (constants == 0))
        lowest = np.clip(-constants * self._weights, -1e19, 1e19)
        self._centre, self._scale, self._cost = centre, scale, None
        self._costs = _LEANING * (np.isinf(box[0]).astype(float) - np.isinf(box[1]))
        self._values = scaled * self._weights[rows]
        self._widths = np.clip((box[1] - box[0]) / (scale + (scale == 0)), 1.0, 1e4)
        unit = np.where(scale > 0, scale, 1.0)
        self._highs.passModel(
            *(len(centre), count, len(values), 2, 1, 0.0, self._costs),
            *((side - centre) / unit for side in box),
            *(lowest, np.where(self._is_equation, lowest, np.inf)),
            *(*self._pattern, self._values, self._kinds),
        )
        if basis is not None:
            self._highs.setBasis(basis)
        self.work += _CALL_WORK + _ENTRY_WORK * len(values)

    @property
    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def least(self, column: int, sign: int, seconds: float) -> Vertex:
        """Minimize ``sign`` times a column, within this time. Each call starts where the last one ended."""
        highs = self._highs
        highs.setOptionValue("simplex_strategy", _DUAL if self._cost is None else _PRIMAL)
        if self._cost is not None:
            highs.changeColCost(self._cost, self._costs[self._cost])
        self._cost = column
        highs.changeColCost(column, sign)
        run(highs, seconds)
        answer, pivots = highs.getInfoValue("simplex_iteration_count")
        pivots = pivots if answer.name == "kOk" else 0
        self.work += _CALL_WORK + pivots * (_PIVOT_WORK + _PIVOT_ROW_WORK * len(self._weights))
        status = highs.getModelStatus().name
        if status == "kInfeasible":
            _, has_ray, ray = aside(highs.getDualRay)
            return Vertex(None, self._unscaled(ray) if has_ray else None)
        solution = highs.getSolution()
        if "Unbounded" in status or not (solution.value_valid and solution.dual_valid):
            return Vertex(None, None, "Unbounded" in status)
        point = self._centre + self._scale * np.array(solution.col_value)
        return Vertex(point, self._unscaled(np.array(solution.row_dual)) * (self._scale[column] or 1.0))

    def refined(self, multipliers: Floats, column: int) -> Floats:
        """The same rows' multipliers, corrected so that what they nearly cancel is left only as rounding."""
        used = np.flatnonzero(multipliers)
        matrix = sparse.csr_array(
            (self._values, self._columns, self._starts), (len(multipliers), len(self._costs))
        )[used]
        weights, cost = multipliers[used] / self._weights[used], self._costs * self._scale[column]
        cost[column] = self._scale[column]
        is_near = np.abs(weights @ matrix - cost) <= _NEARLY * (
            np.abs(weights) @ abs(matrix) + self._scale[column]
        )
        widths = self._widths[is_near]
        matrix, cost = sparse.csr_array(matrix[:, is_near] * widths), cost[is_near] * widths
        if not ends_in_time(gram := matrix @ matrix.T + _SHIFT * sparse.eye_array(len(used))):
            return multipliers
        try:
            system = factored(gram)
        except (np.linalg.LinAlgError, ValueError):  # dependent rows that lose the shift, or no rows
            return multipliers
        for _ in range(3):
            weights = weights + system.solve(matrix @ (cost - weights @ matrix))
        self.work += 10 * _CALL_WORK + 3 * _ENTRY_WORK * matrix.nnz
        found = np.zeros(len(multipliers))
        found[used] = weights * self._weights[used]
        return found

    def _unscaled(self, multipliers: Floats) -> Floats:
        sizes = np.where(self._is_equation, np.abs(multipliers), multipliers)
        return np.where(sizes > _NOISE * sizes.max(initial=0.0), multipliers * self._weights, 0.0)


def _solved(
    costs: Floats,
    box: tuple[Floats, Floats],
    matrix: sparse.csr_array,
    row_ranges: tuple[Floats, Floats],
    options: dict[str, Any],
) -> Any:
    """HiGHS, after minimizing ``costs @ w`` over the w in the box that have ``matrix @ w`` in the ranges."""
    highs, (rows, columns) = new_highs(_OPTIONS | options), matrix.shape
    highs.passModel(
        *(columns, rows, matrix.nnz, 2, 1, 0.0, costs, *box, *row_ranges),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        np.zeros(columns, dtype=np.int32),
    )
    run(highs)
    return highs


def least_violation(matrix: sparse.csr_array, constants: Floats) -> tuple[Floats, float, Floats] | None:
    """The w and the least s >= 0 with ``constants + matrix @ w + s >= 0``, and the rows' multipliers."""
    count, size = matrix.shape
    matrix = sparse.hstack([matrix, np.ones((count, 1))], "csr")
    is_violation = np.arange(size + 1) == size
    box = np.where(is_violation, 0.0, -np.inf), np.full(size + 1, np.inf)
    options = {"simplex_iteration_limit": 1000 + 20 * (count + size)}
    highs = _solved(1.0 * is_violation, box, matrix, (-constants, np.full(count, np.inf)), options)
    if highs.getModelStatus().name != "kOptimal":
        return None
    solution = highs.getSolution()
    return np.array(solution.col_value[:-1]), solution.col_value[-1], np.array(solution.row_dual)


def widest_support(equations: sparse.csr_array, forms: sparse.csr_array) -> tuple[Floats, np.ndarray] | None:
    """A v with ``equations @ v = 0`` and ``forms @ v >= 0``, and which forms are positive there: all that can
    be. None if there are none."""
    lone = np.flatnonzero(np.diff(equations.indptr) == 1)
    is_free = np.ones(forms.shape[1], dtype=bool)
    is_free[equations.indices[equations.indptr[lone]]] = False
    if not forms[:, is_free].nnz:
        return None

    def factors(matrix: sparse.csr_array, axis: int) -> Floats:
        sizes = abs(matrix).max(axis=axis).toarray().ravel()
        return 1 / np.where(sizes > 0, sizes, 1.0)

    matrix, count = sparse.vstack([forms, equations], "csr")[:, is_free], forms.shape[0]
    matrix = matrix * (scale := factors(matrix, 0))
    matrix = matrix * factors(matrix, 1)[:, None]
    # Each form is at least an unknown of its own in [0, 1], and the sum of these is maximized.
    matrix = sparse.hstack([-sparse.eye_array(matrix.shape[0], count), matrix], "csr")
    is_form, is_share = (np.arange(length) < count for length in matrix.shape)
    box = np.where(is_share, 0.0, -np.inf), np.where(is_share, 1.0, np.inf)
    row_ranges = np.zeros(len(is_form)), np.where(is_form, np.inf, 0.0)
    highs = _solved(-1.0 * is_share, box, matrix, row_ranges, {"presolve": "on"})
    values = np.array(highs.getSolution().col_value)
    if highs.getModelStatus().name != "kOptimal" or not (is_positive := values[:count] > 0.5).any():
        return None
    point = np.zeros(len(is_free))
    point[is_free] = values[count:] * scale
    return point, is_positive


def sparse_solutions(matrix: Floats, target: Floats, costs: Floats) -> Iterator[Indices]:
    """The supports of some w >= 0 with ``matrix @ w = target`` whose columns cost little in all.

    The cost of a support is approached by reweighting: an unknown that was large is cheap in the next solve.
    """
    sizes = np.linalg.norm(matrix, axis=0)
    matrix, count = matrix / np.where(sizes > 0, sizes, 1.0), len(costs)
    box, random = (np.zeros(count), np.full(count, np.inf)), np.random.default_rng(0)
    options = {"simplex_iteration_limit": 1000 + 20 * len(target)}
    highs, seen = _solved(costs, box, sparse.csr_array(matrix), (target, target), options), set()
    for solves in range(1, _SPARSE_SOLVES + 1):
        if highs.getModelStatus().name != "kOptimal":
            return
        values = np.array(highs.getSolution().col_value)
        support = np.flatnonzero(values > 1e-9)
        if is_new := support.tobytes() not in seen:
            seen.add(support.tobytes())
            yield support
        if solves < _SPARSE_SOLVES:
            # Where reweighting has come to rest, random costs lead to another vertex.
            shares = 1 / (0.1 + values / values.max()) if is_new else random.uniform(0.3, 1.0, count)
            highs.changeColsCost(count, np.arange(count, dtype=np.int32), costs * shares)
            run(highs)
