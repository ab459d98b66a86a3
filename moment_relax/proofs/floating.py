"""The check of a solver's dual solution, in floating point with every rounding error bounded.

The dual solution states ``objective - lower_bound * normalizer = squares + multiples + residual``. Its Gram
matrices are semidefinite by construction, so only the residual can make the claim false. There are two ways
to account for a term of it, and nothing is excused.

- It is paid for: the bound is lowered by as much as the term can reach over the proved box.
- It is absorbed. The relaxation was solved with ``margin`` times the squares of the basis monomials taken
  from its objective, and ``|r a b| <= |r| (a^2 + b^2) / 2`` holds for monomials a and b of any size.

With a group, the identity is averaged over the images of a point, which are feasible and have its value. The
terms of the residual in one orbit then add up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.monomials import MONOMIALS, Table
from moment_relax.algebra.permutations import Permutation
from moment_relax.algebra.polynomial import Floats, Indices, rational
from moment_relax.algebra.twins import Twins
from moment_relax.presolve.presolved import FeasibleRange, Presolved, Setting
from moment_relax.relaxation.assembly import Assembly
from moment_relax.relaxation.rewriting import Rewriting
from moment_relax.runtime.clock import checkpoint, checkpoints
from moment_relax.runtime.rounding import SLACK, UNIT_ROUNDOFF, error_of
from moment_relax.sdp import Outcome, Sdp, Solution

_WIDE = np.longdouble
"""The residual is summed in this type, where the platform has one with more digits than a double. What
remains is the one rounding of each coefficient."""

LARGE_BLOCK, _MODERATE = 40, 1e100
"""From this size on, a product in the wide type is too slow. The way round needs rows within this range."""

_UNDERFLOW = 1e-300
"""A coefficient this small may have been rounded to 0. So no term of a residual is ever taken to be 0."""

_FEW_ENTRIES = 10_000

_RAY_SHARE = 0.5
"""The share of -1 that the residual may take from a proof of infeasibility."""

_FAR = 100.0
"""With a margin, the terms that can reach this far are absorbed, and the others are paid for."""


@dataclass(frozen=True, eq=False)
class CheckedDual:
    """At each feasible point of the box, in the terms of the presolved program,

        objective - lower_bound * normalizer >= the solution's squares + margin / 2 * the squares of their
        bases.

    A ``lower_bound`` of None says that the box has no feasible point. With a group, the right side is its
    mean over the point's orbit.
    """

    presolved: Presolved
    assembly: Assembly
    solution: Solution
    margin: float
    lower_bound: fmpq | None


def with_margin(assembly: Assembly, margin: float, *, constant_only: bool = False) -> Assembly:
    """The relaxation with ``margin`` times the traces of its moment matrices taken from the objective."""
    cost = assembly.whole.cost - margin * _traces(assembly, constant_only=constant_only)
    return replace(assembly, whole=replace(assembly.whole, cost=cost))


def _traces(assembly: Assembly, *, constant_only: bool = False) -> Floats:
    """How often each moment stands on the diagonal of a moment matrix, or else at its top."""
    block, row, column = assembly.whole.positions
    chosen = _in_moment_matrix(assembly, block) & (row == column) & ((row == 0) | (not constant_only))
    return assembly.whole.adjoint(chosen.astype(float))


def _in_moment_matrix(assembly: Assembly, blocks: Indices) -> np.ndarray:
    return np.array([item.source is None for item in assembly.layout.blocks], dtype=bool)[blocks]


def rewriting_sizes(rewriting: Rewriting) -> tuple[sparse.csr_array, int]:
    """What ``expand`` would be if no terms cancelled, and the most roundings behind one of its entries."""
    step, identity = abs(rewriting.step), sparse.eye_array(rewriting.step.shape[0], format="csr")
    sizes = moving = identity[:, np.delete(np.arange(step.shape[0]), rewriting.places)]
    roundings = 0
    while (moving := step @ moving).nnz:
        sizes, roundings = sizes + moving, roundings + int(np.diff(step.indptr).max()) + 2
    return sizes, roundings


def _wide_gram(sdp: Sdp, factors: Floats) -> tuple[np.ndarray, Floats]:
    """The blocks ``F F^T`` in the wide type, and bounds on any errors beyond that type's own rounding.

    No BLAS has the wide type. So a large F is split into H + L, where each row of H has so few bits that
    ``H H^T`` is exact in doubles, in any order of summation (Ozaki, Ogita, Oishi and Rump, 2012). The rest,
    ``L F^T + H L^T``, is tiny, and so is its rounding.
    """
    gram, errors = np.empty(len(factors), dtype=_WIDE), np.zeros(len(factors))
    for stack, out, error in zip(*map(sdp.stacks, (factors, gram, errors)), strict=True):  # type: ignore[arg-type]
        checkpoint()
        size, tops = stack.shape[1], np.abs(stack).max(axis=2, keepdims=True)
        if size < LARGE_BLOCK or not np.all((tops == 0) | ((tops > 1 / _MODERATE) & (tops < _MODERATE))):
            out[:] = stack.astype(_WIDE) @ stack.astype(_WIDE).mT
            continue
        grid = np.ldexp(1.0, np.frexp(tops)[1] - (52 - size.bit_length()) // 2)
        high = np.round(stack / grid) * grid
        low = stack - high
        out[:] = high @ high.mT
        out += low @ stack.mT + high @ low.mT
        lengths = (np.abs(stack) + np.abs(high)).sum(axis=2)[:, None, :] * np.abs(low).max(
            axis=2, keepdims=True
        )
        error[:] = error_of(size + 2) * (lengths + lengths.mT)
    return gram, errors


def _dense_if_small(matrix: sparse.csr_array) -> Any:
    """A vector times a sparse matrix has a large fixed cost. Adding zeros rounds nothing."""
    is_small = matrix.shape[0] * matrix.shape[1] <= _FEW_ENTRIES
    return matrix.toarray() if is_small and matrix.has_canonical_format else matrix


def residual_sizes(assembly: Assembly, solution: Solution, margin: float) -> Floats | None:
    """For each unknown moment, an upper bound on its exact coefficient in the residual."""
    whole, factors, multipliers = assembly.whole, solution.factors, solution.multipliers
    if factors is None or multipliers is None or solution.outcome is Outcome.UNBOUNDED:
        return None
    if factors.shape != whole.slots.shape or multipliers.shape != whole.equations.shape[:1]:
        return None
    given = 0.0 if solution.outcome is Outcome.INFEASIBLE else 1.0
    traces = _traces(assembly) if margin else 0
    cost = given * whole.cost.astype(_WIDE) - _WIDE(margin) * traces
    gram, gram_errors = _wide_gram(whole, np.asarray(factors, dtype=float))
    by_slot = np.zeros(whole.shift.shape[0], dtype=_WIDE)
    np.add.at(by_slot, whole.slots, gram)
    shift, equations = (_dense_if_small(matrix) for matrix in (whole.shift, whole.equations))
    residual = cost - by_slot @ shift - multipliers.astype(_WIDE) @ equations
    terms = given * np.abs(whole.cost) + margin * traces + np.abs(multipliers) @ abs(equations)
    terms += whole.slot_sums(whole.gram(np.abs(factors))) @ abs(shift)
    summands = sum(
        np.bincount(matrix.indices, minlength=len(cost)) for matrix in (whole.shift, whole.equations)
    )
    sums = whole.sizes.max(initial=0) + np.bincount(whole.slots).max(initial=0) + summands + 3
    errors = (sums * float(np.finfo(_WIDE).eps) + UNIT_ROUNDOFF) * terms
    errors += whole.slot_sums(gram_errors) @ abs(shift)
    errors += (
        _UNDERFLOW * summands * max(1.0, float(np.abs(gram).sum()), np.abs(multipliers).max()) + _UNDERFLOW
    )
    residual = residual.astype(float)
    if assembly.layout.rules:
        sizes, roundings = rewriting_sizes(assembly.rewriting)
        roundings += np.bincount(sizes.indices).max(initial=0) + 1
        errors += roundings * UNIT_ROUNDOFF * np.abs(residual)
        residual, errors = residual @ assembly.rewriting.expand, errors @ sizes
    if assembly.orbits is not None:
        if not np.isfinite(np.abs(residual).sum()):
            return None
        members = sparse.csr_array(assembly.orbits.matrix().T)
        terms = np.split(members.data * residual[members.indices], members.indptr[1:-1])
        residual, errors = np.array([math.fsum(own.tolist()) for own in terms]), abs(members) @ errors
    return SLACK * (np.abs(residual) + errors)


def _reach(assembly: Assembly, region: FeasibleRange) -> Floats:
    """The largest value of each unknown's word over the normalizer."""
    exponents = assembly.unknown_exponents
    reach = assembly.layout.algebra.magnitude(exponents, region.radius)
    reach = np.where((exponents >= 0).sum(axis=1) <= region.dominated, np.minimum(reach, 1.0), reach)
    return reach / region.least_normalizer if region.least_normalizer > 0 else np.full(len(reach), np.inf)


def _absorption(assembly: Assembly, residual: Floats, chosen: np.ndarray) -> tuple[float, np.ndarray]:
    """The margin that absorbs the chosen terms which are entries of a moment matrix, and which those are."""
    whole = assembly.whole
    block, row, _ = whole.positions
    is_one_moment = np.diff(whole.shift.indptr) == 1
    entries = np.flatnonzero(_in_moment_matrix(assembly, block) & is_one_moment[whole.slots])
    places, keys = whole.shift.indptr[whole.slots[entries]], assembly.layout.algebra.keys
    unknowns = Table(keys(assembly.unknown_exponents)).locate(keys(assembly.exponents))[
        whole.shift.indices[places]
    ]
    used = (unknowns >= 0) & chosen[unknowns] & (np.abs(whole.shift.data[places]) == 1)
    entries, unknowns = entries[used], unknowns[used]
    counts = np.bincount(unknowns, minlength=len(residual))
    rows = (np.cumsum(whole.sizes) - whole.sizes)[block[entries]] + row[entries]
    return 2 * SLACK * float(
        np.bincount(rows, residual[unknowns] / counts[unknowns]).max(initial=0.0)
    ), counts > 0


@np.errstate(all="ignore")
def needed_margin(presolved: Presolved, assembly: Assembly, solution: Solution, margin: float) -> float:
    """The margin that would absorb a residual like this solution's; infinite if none would give a bound."""
    if assembly.layout.group or (residual := residual_sizes(assembly, solution, margin)) is None:
        return np.inf
    reach = _reach(assembly, presolved.region)
    needed, absorbed = _absorption(assembly, residual, reach > _FAR)
    return needed if absorbed.any() and np.isfinite(reach[~absorbed & (residual > 0)]).all() else np.inf


@np.errstate(all="ignore")
def residual_loss(
    assembly: Assembly, solution: Solution, region: FeasibleRange, margin: float = 0.0
) -> float:
    """By how much the residual can lower the solution's own bound, in any algebra; infinite if by any
    amount."""
    residual = residual_sizes(assembly, solution, margin)
    if residual is None or not np.isfinite(residual).all():
        return np.inf
    reach = _reach(assembly, region)
    if margin:
        needed, absorbed = _absorption(assembly, residual, reach > _FAR)
        if solution.outcome is Outcome.INFEASIBLE or not needed <= margin:
            return np.inf
        residual = np.where(absorbed, 0.0, residual)
    return SLACK * float(np.where(residual > 0, residual * reach, 0.0).sum())


@lru_cache(maxsize=16)
def is_symmetry(own: Permutation, setting: Setting) -> bool:
    """Whether it maps the program to itself, and acts on the frame's coordinates as on the variables."""
    program, frame, every = setting.program, setting.frame, list(range(setting.program.size))
    if program.needs_tree or sorted(own.images) != every or not {1, -1}.issuperset(own.signs):
        return False
    if list(frame.kept) != every or [own(image) for image in frame.images] != [
        frame.images[image] * sign for image, sign in zip(*own, strict=True)
    ]:
        return False
    entries = (entry for matrix in program.matrices for row in matrix for entry in row)
    inequalities, equations = set(program.inequalities), set(program.equations)
    return (
        all(own(p) == p for p in (program.objective, program.denominator, *entries))
        and all(own(g) in inequalities for g in checkpoints(inequalities))
        and all((image := own(h)) in equations or -image in equations for h in checkpoints(equations))
    )


def check_dual(
    presolved: Presolved, assembly: Assembly, solution: Solution, margin: float = 0.0
) -> CheckedDual | None:
    """What a solution of ``with_margin(assembly, margin)`` proves, if anything."""
    loss = residual_loss(assembly, solution, presolved.region, margin)
    if solution.multipliers is None or not np.isfinite(loss):
        return None
    group, algebra = assembly.layout.group, assembly.layout.algebra
    if isinstance(algebra, Twins):
        if group is not algebra.group or presolved.power or not algebra.are_disjoint:
            return None
    elif algebra != MONOMIALS and (
        group or margin or presolved.power or algebra != presolved.setting.chebyshev
    ):
        return None
    if group and (margin or not all(is_symmetry(own, presolved.setting) for own in group.generators)):
        return None
    if not np.isfinite((claimed := float(solution.multipliers[-1])) - loss):
        return None
    if (
        solution.outcome is Outcome.INFEASIBLE
    ):  # with a denominator, a ray is no certificate that can be saved
        proved = loss < _RAY_SHARE * claimed and presolved.program.denominator.degree == 0
        return CheckedDual(presolved, assembly, solution, 0.0, None) if proved else None
    return CheckedDual(presolved, assembly, solution, margin, rational(claimed) - rational(loss))
