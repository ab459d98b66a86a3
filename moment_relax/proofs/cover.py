"""Small boxes that hold every minimizer, from the squares of a checked dual solution.

At a minimizer the certificate's terms g p^2 sum to at most the gap. So every polynomial in the span of the
g p, or of the equations, is small there. Take polynomials l_a, one for each known point p_a, that sum to
1. At a minimizer z one of them is at least 1/r in size, for r points. If ``(z_i - p_ai)^k l_a`` is small
for every i, then z is close to that p_a. This is the flat extension argument read from the dual side, and
it needs no rank.

Least squares only guesses the combinations. What a guess misses is bounded over the box, with its rounding.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import linalg, sparse
from scipy.linalg import lapack

from moment_relax.extraction.cliques import join
from moment_relax.model.clock import checkpoint
from moment_relax.model.monomials import Table, evaluate, graded, keys, products
from moment_relax.model.polynomial import (
    ONE,
    Floats,
    Indices,
    Monomial,
    Polynomial,
    PolynomialMatrix,
    exponent_array,
    to_float,
)
from moment_relax.proofs.floating import SLACK, UNIT_ROUNDOFF, CheckedDual, rewriting_sizes
from moment_relax.relaxation.layout import Rule
from moment_relax.relaxation.rewriting import caps, rewrite

_EXTRA_DEGREES = 3
"""How far the squared polynomials are multiplied beyond the relaxation's order."""

_MOST_MONOMIALS = (1500, 500)
"""The largest basis examined at the relaxation's own degree, and at a higher one."""

_MOST_WORK = 2e10
"""Operations in one least-squares problem."""

_ROWS_AT_ONCE = 400
"""A tall matrix is factored in parts of this many rows, which stay in the cache."""

_HIGHEST_POWER = 3
"""The largest k above: enough for a minimum as flat as z^6."""

_SAME_PART = 1e-9
"""Points whose coordinates in a clique are this close share that part."""

_EQUATION_WEIGHT = 1e9
"""Equations hold exactly; least squares can lean on them about this far."""

_TELLING = 10.0
"""A constraint's term that is smaller than this, beside the gap, is left out."""

_MANY_POINTS = 16
"""Around more points so is a moment matrix's, since it has such a term for each point."""

_WORTH_NARROWING = 1.5
"""The argument is repeated in a box that is this many times narrower in some variable."""

_TARGETS_AT_ONCE = 64
"""Polynomials that are bounded together. That is little slower than bounding one."""

_SEPARATED = 1e-9
"""Points whose monomials have a smaller singular value than this have no usable l_a of that degree."""


@np.errstate(all="ignore")
def radii_around(dual: CheckedDual, ceiling: fmpq, points: Floats, goal: float) -> Floats | None:
    """Radii such that each feasible point up to the ceiling lies within them of one of the points.

    The points, a row each, and the radii are in the frame's coordinates. None if no radii are shown.
    No more work is done for radii that are below the ``goal``.
    """
    presolved, layout = dual.presolved, dual.assembly.layout
    if dual.level is None or presolved.feasibility:
        return None
    reach, normalizer = presolved.region.radius * SLACK, presolved.program.denominator
    gap = max(to_float((ceiling - presolved.offset) / presolved.unit - dual.level), UNIT_ROUNDOFF)
    gap *= SLACK * float(np.abs(normalizer.term_values(reach)).sum())
    blocks, equations = defaultdict(list), defaultdict(list)
    for number, localizer in enumerate(layout.localizers):
        blocks[localizer.clique].append(number)
        if localizer.source is None:
            singles = [monomial[0] for monomial in localizer.basis if len(monomial) == 1 and dual.margin]
            reach[singles] = np.minimum(reach[singles], SLACK * np.sqrt(np.divide(2 * gap, dual.margin)))
    if not (np.isfinite(reach).all() and np.isfinite(gap)):
        return None
    for equation in set(presolved.program.equations).difference(rule.equation for rule in layout.rules):
        equations[min(equation.support, default=-1)].append(equation)
    radii, parts = np.full(len(reach), np.inf), []
    widest = 0.0
    for number, clique in enumerate(layout.cliques):
        parts.append(_distinct_rows(points[:, list(clique)]))
        own = [h for variable in clique for h in equations[variable] if set(h.support) <= set(clique)]
        found = _clique_radii(
            dual, blocks[number], sorted(own, key=repr), clique, parts[-1], reach, gap, goal
        )
        found = found * SLACK + _SAME_PART + 4 * UNIT_ROUNDOFF * np.abs(parts[-1]).max(axis=0)
        if not (widest := max(widest, found.max(initial=0.0))) <= 1:
            return None
        radii[list(clique)] = np.minimum(radii[list(clique)], found)
    if len(parts) > 1:  # the cliques' parts must fit together in no other way
        joined, whole = join(layout.cliques, parts, len(reach), 2 * widest, len(points))
        if not whole or len(joined) != len(points) or _distance(points) <= 4 * widest:
            return None
    return radii if np.isfinite(radii).all() else None


def _distinct_rows(rows: Floats) -> Floats:
    close = np.abs(rows[:, None] - rows).max(axis=2, initial=0.0) <= _SAME_PART / len(rows)
    return rows[~np.tril(close, -1).any(axis=1)]


def _distance(rows: Floats) -> float:
    """The least distance between two rows."""
    return min(
        (float(np.abs(rows[:k] - rows[k]).max(axis=1).min()) for k in range(1, len(rows))), default=np.inf
    )


def _clique_radii(
    dual: CheckedDual,
    blocks: list[int],
    equations: Sequence[Polynomial],
    clique: tuple[int, ...],
    parts: Floats,
    reach: Floats,
    gap: float,
    goal: float,
) -> Floats:
    """The moment matrices' own squares are tried first, then all terms, and then multiples of them.

    Radii that are found narrow the box, and in a narrower one a guess misses less.
    """
    layout = dual.assembly.layout
    moment_blocks = [number for number in blocks if layout.localizers[number].source is None]
    degree = max((len(m) for number in moment_blocks for m in layout.localizers[number].basis), default=0)
    points, best = np.zeros((len(parts), len(reach))), np.full(len(clique), np.inf)
    points[:, list(clique)] = parts
    rounds = [(extra, blocks) for extra in range(_EXTRA_DEGREES + 1)]
    for extra, used in rounds if moment_blocks == blocks else [(0, moment_blocks), *rounds]:
        if best.max(initial=0.0) <= goal:
            break
        monomials = graded(clique, top := max(1, degree + extra), caps(layout.rules))
        if len(monomials) > _MOST_MONOMIALS[extra > 0]:
            break
        while best.max(initial=0.0) > goal:
            space = _Space(exponent_array(monomials), top, layout.rules, reach)
            terms = _merged(_terms(dual, used, clique, reach, gap, len(parts)))
            if (small := _Small.of(space, terms, equations)) is not None:
                for lagrange, lowest in _lagrange(space, points):
                    best = min(best, _radii(space, small, lagrange, lowest, points, clique, goal), key=np.max)
            narrower = np.full(len(reach), np.inf)
            narrower[list(clique)] = np.maximum(SLACK * (np.abs(parts).max(axis=0) + best + _SAME_PART), 1.0)
            if not (reach > _WORTH_NARROWING * narrower).any():
                break
            reach = np.minimum(reach, narrower)
    return best


class _Term(NamedTuple):
    """The polynomials ``constraint * (factor @ basis)``. Their squares, over all terms, sum to at most 1."""

    constraint: Polynomial
    basis: Sequence[Monomial]
    factor: Floats

    @property
    def degree(self) -> int:
        return self.constraint.degree + max(map(len, self.basis))


def _terms(
    dual: CheckedDual, blocks: list[int], clique: tuple[int, ...], reach: Floats, gap: float, points: int
) -> Iterator[_Term]:
    """By ``(g p)^2 <= max(g) * g p^2``; for a matrix, ``|G v|^2 <= max(trace G) * v'Gv``.

    A block that is no larger than the gap tells nothing.
    """
    assert dual.solution.factors is not None

    @cache
    def greatest(matrix: PolynomialMatrix) -> float | None:
        """None if the constraint leaves the clique."""
        if not all(set(g.support) <= set(clique) for row in matrix for g in row):
            return None
        return sum(np.abs(row[i].term_values(reach)).sum() for i, row in enumerate(matrix))

    for number in blocks:
        localizer = dual.assembly.layout.localizers[number]
        matrix, basis = localizer.matrix, localizer.basis
        if (top := greatest(matrix)) is None:
            continue
        factor = dual.assembly.whole.block(dual.solution.factors, number).T / np.sqrt(SLACK * gap * top)
        factor = factor[
            np.linalg.norm(factor, axis=1)
            > _TELLING * (localizer.source is not None or points > _MANY_POINTS)
        ]
        if len(factor) and len(matrix) == 1:
            yield _Term(matrix[0][0], basis, factor)
        for row in matrix if len(factor) and len(matrix) > 1 else ():
            parts = zip(np.hsplit(factor, len(matrix)), row, strict=True)
            if monomials := [tuple(sorted(a + b)) for g in row for a in basis for b in g.terms]:
                yield _Term(ONE, monomials, np.hstack([np.kron(part, g.coefficients) for part, g in parts]))


def _merged(terms: Iterable[_Term]) -> list[_Term]:
    """Term sparsity gives many small blocks, which are quicker to handle as one."""
    groups = defaultdict(list)
    for term in terms:
        groups[term.constraint, term.degree].append(term)
    return [
        _Term(g, [m for term in group for m in term.basis], _block_diagonal([term.factor for term in group]))
        for (g, _), group in groups.items()
    ]


def _block_diagonal(blocks: list[Floats]) -> sparse.csr_array:
    """`sparse.block_diag` converts each block by itself, which takes ten times as long."""
    heights, widths = np.array([block.shape for block in blocks]).T
    lengths, first_columns = np.repeat(widths, heights), np.repeat(np.cumsum(widths) - widths, heights)
    starts = np.append(0, np.cumsum(lengths))
    columns = np.arange(starts[-1]) + np.repeat(first_columns - starts[:-1], lengths)
    values = np.concatenate([block.ravel() for block in blocks])
    return sparse.csr_array((values, columns, starts), (heights.sum(), widths.sum()))


class _Space:
    """The polynomials up to the degree ``top``, modulo the rules, as vectors over monomials in graded
    order."""

    def __init__(self, exponents: Indices, top: int, rules: Sequence[Rule], reach: Floats) -> None:
        self.exponents, self.top, self._rules = exponents, top, rules
        self.degrees, self.reach = (exponents >= 0).sum(axis=1), evaluate(exponents, reach) * SLACK
        self.table, self.radius = Table(keys(exponents)), reach

    def normal_forms(self, exponents: Indices) -> tuple[sparse.csr_array, Floats]:
        """Monomials up to the top degree as vectors, and a bound on each vector's rounding over the box."""
        rounding = (len(self.exponents) + 6) * UNIT_ROUNDOFF
        if ((places := self.table.locate(keys(exponents))) >= 0).all():
            return self._units(places), rounding * self.reach[places]
        _, first, inverse = np.unique(keys(exponents), return_index=True, return_inverse=True)
        closure, rewriting = rewrite(exponents[first], self._rules)
        places = self.table.locate(keys(rewriting.irreducible(closure)))
        assert (places >= 0).all()
        sizes, roundings = rewriting_sizes(rewriting)
        errors = (rounding + roundings * UNIT_ROUNDOFF) * (sizes @ self.reach[places])
        return (rewriting.expand @ self._units(places))[inverse], errors[inverse]

    def _units(self, places: Indices) -> sparse.csr_array:
        count = len(places)
        return sparse.csr_array((np.ones(count), places, np.arange(count + 1)), (count, len(self.exponents)))


@dataclass(frozen=True, eq=False)
class _Small:
    """Rows that are small at every minimizer.

    Up to its ``errors`` each is 0, but for the first ``count``, whose squares sum to at most 1.
    """

    rows: Floats
    count: int
    errors: Floats
    reach: Floats
    triangle: Floats

    @classmethod
    def of(cls, space: _Space, terms: Sequence[_Term], equations: Sequence[Polynomial]) -> _Small | None:
        """The terms and the equations, each times every monomial that keeps it within the space."""
        width, parts, errors = len(space.exponents), [np.zeros((0, len(space.exponents)))], [np.zeros(0)]
        zeros = [_Term(h, [()], np.full((1, 1), _EQUATION_WEIGHT)) for h in equations]
        shifts = [space.degrees + term.degree <= space.top for term in (*terms, *zeros)]
        counts = [
            term.factor.shape[0] * int(chosen.sum())
            for term, chosen in zip((*terms, *zeros), shifts, strict=True)
        ]
        if sum(counts) * width**2 > _MOST_WORK:
            return None
        for term, chosen in zip((*terms, *zeros), shifts, strict=True):
            if chosen.any():
                checkpoint()
                monomials = products(
                    space.exponents[chosen], products(exponent_array(term.basis), term.constraint.exponents)
                )
                forms, roundings = space.normal_forms(monomials)
                shares = sparse.diags_array(1 / (space.reach[chosen] * np.sqrt(chosen.sum())))
                weights = sparse.kron(
                    shares, sparse.kron(term.factor, term.constraint.coefficients[None]), format="csr"
                )
                parts.append((weights @ forms).toarray())
                errors.append(abs(weights) @ roundings * len(term.constraint.terms) * 2)
        count = sum(counts[: len(terms)])
        rows = np.vstack(parts)
        if not np.isfinite(rows).all():
            return None
        triangle = np.zeros((width, width), order="F")
        for part in (
            *np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE),
            np.diag(1 / (space.reach * width)),
        ):
            checkpoint()
            if len(part):
                triangle = lapack.dtpqrt(0, min(width, 32), triangle, part, overwrite_a=True)[0]
        return cls(rows, count, np.concatenate(errors), space.reach, triangle)

    def estimate(self, targets: Floats) -> Floats:
        """About what `bound` gives, at a small part of its cost."""
        return np.linalg.norm(
            linalg.solve_triangular(self.triangle, targets.T, trans="T", check_finite=False), axis=0
        )

    def bound(self, targets: Floats) -> Floats:
        """An upper bound on the size of each polynomial, a row of ``targets``, at every minimizer."""
        checkpoint()
        weights = np.zeros((len(targets), len(self.rows)))
        for _ in range(3):  # normal equations lose digits, which refinement gives back
            missing = (targets - weights @ self.rows).T
            weights += (self.rows @ linalg.cho_solve((self.triangle, False), missing, check_finite=False)).T
        missed = np.abs(targets - weights @ self.rows) @ self.reach
        terms = np.abs(targets) @ self.reach + np.abs(weights) @ (np.abs(self.rows) @ self.reach)
        small = np.linalg.norm(weights[:, : self.count], axis=1) + np.abs(weights) @ self.errors
        return np.nan_to_num(
            SLACK * (small + missed + (len(self.rows) + 8) * UNIT_ROUNDOFF * terms), nan=np.inf
        )


def _lagrange(space: _Space, points: Floats) -> list[tuple[Floats, int]]:
    """Interpolating polynomials, a row for each point, of the two lowest degrees that tell the points
    apart."""
    values, found = evaluate(space.exponents, points), []
    for degree in range(space.top):
        low = values[:, space.degrees <= degree]
        if low.shape[1] >= len(points) and np.isfinite(low).all() and linalg.svdvals(low)[-1] > _SEPARATED:
            rows = np.zeros_like(values)
            rows[:, : low.shape[1]] = np.linalg.pinv(low).T
            rows[0] -= rows.sum(axis=0) - (space.degrees == 0)
            found.append((rows, degree))
        if len(found) == min(2, len(points)):
            break
    return found


def _radii(
    space: _Space,
    small: _Small,
    lagrange: Floats,
    degree: int,
    points: Floats,
    clique: tuple[int, ...],
    goal: float,
) -> Floats:
    """The radius in each variable of the clique, by the argument at the top."""
    sizes = np.abs(lagrange) @ space.reach
    defect = (
        np.abs(lagrange.sum(axis=0) - (space.degrees == 0)) @ space.reach
        + 2 * len(points) * UNIT_ROUNDOFF * sizes.sum()
    )
    radii, lower = np.full(len(clique), np.inf), space.degrees < space.top
    if not defect < 0.5 or len(points) * len(clique) * small.rows.size > _MOST_WORK:
        return radii

    def powers(variable: int) -> Iterator[tuple[Floats, Floats]]:
        """The polynomials ``(z - p_a)^k l_a`` for k = 1, 2, ..., and bounds on their rounding."""
        forms, roundings = space.normal_forms(products(space.exponents[lower], np.array([[variable]])))
        targets, errors, centres = lagrange, np.zeros(len(points)), points[:, variable]
        while True:
            errors = errors * (space.radius[variable] + np.abs(centres))
            errors += 2 * np.abs(targets[:, lower]) @ roundings
            errors += 4 * UNIT_ROUNDOFF * np.abs(centres) * (np.abs(targets) @ space.reach)
            targets = targets[:, lower] @ forms - centres[:, None] * targets
            yield targets, errors

    def examine(columns: Indices) -> None:
        series, found = {k: powers(clique[k]) for k in columns}, np.full((len(clique), len(points)), np.inf)
        for power in range(1, min(_HIGHEST_POWER, space.top - degree) + 1):
            if not len(columns := columns[radii[columns] > goal]):
                break
            targets, errors = map(np.array, zip(*(next(series[k]) for k in columns), strict=True))
            estimates = len(points) * small.estimate(np.concatenate(targets)).reshape(errors.shape).max(
                axis=1
            )
            if (useful := estimates ** (1 / power) < np.minimum(1.0, radii[columns])).any():
                bounds = small.bound(np.concatenate(targets[useful])).reshape(-1, len(points))
                bounds = len(points) * (bounds + SLACK * errors[useful]) / (1 - defect)
                found[columns[useful]] = np.fmin(found[columns[useful]], bounds ** (1 / power))
                radii[columns] = found[columns].max(axis=1)

    # One variable goes first, since a failure mostly shows at once.
    step = max(1, _TARGETS_AT_ONCE // len(points))
    for columns in np.split(np.arange(len(clique)), range(1, len(clique), step)):
        examine(columns)
        if not (radii[columns] < 1).all():
            break
    return radii
