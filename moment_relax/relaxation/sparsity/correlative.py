"""Correlative sparsity: one moment matrix for each clique of variables (Waki et al., 2006)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from math import inf

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.program import Program
from moment_relax.relaxation.sparsity.chordal import chordal_cliques
from moment_relax.runtime.clock import checkpoint, checkpoints


def variable_cliques(
    program: Program,
    order: int,
    scalar: Collection[int] = (),
    widest: float = inf,
    together: Iterable[tuple[int, ...]] = (),
) -> list[tuple[int, ...]]:
    """Cliques that hold each term of the objective, each constraint, and each set that is ``together``.

    A constraint that is multiplied by nothing at this order only needs each of its terms in a clique. So
    does one with more than ``widest`` variables, which is then left without a multiplier. Above order 1, the
    ``scalar`` inequalities join nothing: they are implied, and are left out where they do not fit.
    """
    groups = {tuple(sorted(group)) for group in together}
    termwise: list[Polynomial] = []

    def join(polynomials: Sequence[Polynomial], *, whole: bool) -> None:
        checkpoint()
        if whole and len(support := {variable for p in polynomials for variable in p.support}) <= widest:
            groups.add(tuple(sorted(support)))
        else:
            termwise.extend(polynomials)

    join([program.objective, program.denominator], whole=False)
    for entries in [[g] for n, g in enumerate(program.inequalities) if order == 1 or n not in scalar] + [
        [g for row in m for g in row] for m in program.matrices
    ]:
        degree = max(g.degree for g in entries)
        if degree <= 2 * order:
            join(entries, whole=degree <= 2 * order - 2)
    for equation in program.equations:
        if equation.degree <= 2 * order:
            join([equation], whole=order > 1 and equation.degree < 2 * order)
    if (everything := tuple(range(program.size))) in groups:
        return [everything]
    groups.update(tuple(sorted(set(monomial))) for p in checkpoints(termwise) for monomial in p.terms)
    later: list[set[int]] = [set() for _ in everything]
    for group in groups:
        for place, variable in enumerate(checkpoints(group), 1):
            later[variable].update(group[place:])
    if 2 * sum(map(len, later)) == program.size * (program.size - 1):
        return [everything]
    edges = ((variable, other) for variable in everything for other in sorted(later[variable]))
    return _with_loners_placed(chordal_cliques(program.size, edges), program)


def _with_loners_placed(cliques: list[tuple[int, ...]], program: Program) -> list[tuple[int, ...]]:
    """A clique of one variable may stand anywhere. Next to those that it shares a constraint with, it causes
    the least fill in a factorization."""
    loners = {clique[0] for clique in cliques if len(clique) == 1}
    places = {v: n for n, clique in reversed(list(enumerate(cliques))) for v in clique if v not in loners}
    beside: dict[int, int] = {}
    for constraint in checkpoints(program.constraint_polynomials()):
        last = max((places.get(variable, -1) for variable in constraint.support), default=-1)
        beside |= {v: max(last, beside.get(v, -1)) for v in loners.intersection(constraint.support)}
    ranks = [beside.get(clique[0], -1) + 0.5 if len(clique) == 1 else n for n, clique in enumerate(cliques)]
    return [clique for _, clique in sorted(zip(ranks, cliques, strict=True))]
