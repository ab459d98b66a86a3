"""Bounds by completing squares: ellipsoids, cylinders, and curved valleys such as Rosenbrock's."""

from __future__ import annotations

import heapq
from collections import defaultdict

from flint import fmpq

from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.exact.rules import CompletedSquare, Completion, Ellipsoid, Slabs
from moment_relax.presolve.bounds.coercive import bound_by_dominance
from moment_relax.presolve.bounds.propagation import LARGE_ROW, Propagator
from moment_relax.runtime.clock import checkpoint, checkpoints

WORK_WHEN_UNBOUNDED = 150_000
"""Word-sized products spent on a row with an unbounded variable: enough for a dense form in 50."""
WORK_WHEN_BOUNDED = 1_500
"""The same when there is only a finite box to improve."""
JOINT_SQUARES = 30
"""Up to this many squares bound a variable jointly, at cubic cost; more do so one by one."""


def bound_by_squares(state: Propagator, fact: int, *, eliminated: bool = False) -> list[int]:
    """Narrow the ranges by writing a fact as ``rest - sum of d_k s_k^2 >= 0``.

    With ``eliminated``, the variables that the linear equations determine are bounded too.

    Returns:
        The facts that bound each s_k, for use together with other rows.
    """
    polynomial = state.known.facts[fact]
    squares = completed_squares(state, polynomial)
    if not squares:
        return []
    (rest,) = state.infer(Completion(fact, tuple(squares)))
    state.derive([rest])
    bound_by_dominance(state, rest)
    room = state.known.row(rest).supremum(state.ranges)
    if room is None:
        return []
    forms = len(squares) + len(state.known.eliminated) * eliminated
    work = forms * sum(len(base.terms) for _, _, base in squares)
    is_joint = len(squares) <= JOINT_SQUARES and state.afford(work * (1 + room.height_bits() // 512))
    if is_joint:
        state.infer(Ellipsoid(rest, eliminated))
    is_ellipsoid = is_joint and polynomial.degree == 2 and len(squares) == len(polynomial.support)
    return [] if is_ellipsoid else state.infer(Slabs(rest))


def bound_by_leading_squares(state: Propagator, fact: int) -> None:
    """Complete the squares of monomials above the first degree, such as ``(y - x^2)^2`` and ``(x y - 1)^2``.

    A chain of such squares comes apart only this way: a variable's own square would take its neighbour's too.
    """
    polynomial, squares = state.known.facts[fact], []
    crossing: dict[Monomial, list[Monomial]] = defaultdict(list)
    for monomial in checkpoints(polynomial.terms):
        for variable in set(monomial):
            if monomial.count(variable) == 1:
                crossing[tuple(v for v in monomial if v != variable)].append(monomial)
    for monomial, value in checkpoints(polynomial.terms.items()):
        root = monomial[::2]
        if len(root) > 1 and root == monomial[1::2] and value < 0:
            others = {tuple(set(term) - set(root)): polynomial.terms[term] for term in crossing[root]}
            others |= {(): polynomial.coefficient(root)} if len(set(root)) > 1 else {}
            base = Polynomial(others) * (1 / (2 * value)) + Polynomial({root: 1})
            squares += [(root[0], -value, base)] if len(base.terms) > 1 else []
    if squares and state.afford(sum(len(base.terms) ** 2 for _, _, base in squares)):
        (rest,) = state.infer(Completion(fact, tuple(squares)))
        if not state.known.row(rest).mixed or state.known.row(rest).cost <= LARGE_ROW:
            state.derive([rest])
            if state.known.row(rest).supremum(state.ranges) is not None:
                state.derive(state.infer(Slabs(rest)))


def completed_squares(state: Propagator, polynomial: Polynomial) -> list[CompletedSquare]:
    """The triples (pivot, d, s), where s is the pivot plus terms in later variables.

    Unbounded variables are pivots first, so that those left in the rest have ranges; among them the
    one in the fewest terms, which keeps a sparse polynomial sparse.
    """
    budget = WORK_WHEN_BOUNDED if state.is_bounded(polynomial.support) else WORK_WHEN_UNBOUNDED
    if len(polynomial.terms) > budget:
        return []
    terms = dict(polynomial.terms)
    holding: dict[int, set[Monomial]] = {variable: set() for variable in polynomial.support}
    for monomial in terms:
        for variable in monomial:
            holding[variable].add(monomial)

    def rank(variable: int) -> tuple[bool, int, int]:
        return state.is_bounded([variable]), len(holding[variable]), variable

    queue = sorted(map(rank, holding))
    squares: list[CompletedSquare] = []
    while queue:
        checkpoint()
        entry = heapq.heappop(queue)
        pivot = entry[-1]
        weight = -terms.get((pivot, pivot), fmpq(0))
        linear = holding[pivot] - {(pivot, pivot)}
        if entry != rank(pivot) or weight <= 0 or any(monomial.count(pivot) > 1 for monomial in linear):
            continue
        work = len(linear) ** 2 * (1 + weight.height_bits() // 512)
        budget -= work
        if budget < 0 or not state.afford(work):
            break
        shift = Polynomial(
            {tuple(v for v in monomial if v != pivot): terms[monomial] / (-2 * weight) for monomial in linear}
        )
        changes = {monomial: -terms[monomial] for monomial in holding[pivot]} | (shift * weight * shift).terms
        for monomial, change in changes.items():
            terms[monomial] = terms.get(monomial, fmpq(0)) + change
            for variable in monomial:
                if terms[monomial] == 0:
                    holding[variable].discard(monomial)
                else:
                    holding[variable].add(monomial)
        for variable in shift.support:
            heapq.heappush(queue, rank(variable))
        squares.append((pivot, weight, shift + Polynomial.variable(pivot)))
    return squares
